"""The service's settings file, and each of its tables."""

from heavyspot_service.settings.file import Settings, load_settings

__all__ = ["Settings", "load_settings"]
