"""The pages on which machines are added and their files edited."""

from heavyspot_service.console.setup.pages import router
from heavyspot_service.console.setup.windows import coming_windows

__all__ = ["coming_windows", "router"]
