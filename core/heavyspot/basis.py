"""Where programs find `Twin`."""

from heavyspot.unbalance import Twin

__all__ = ["Twin"]
