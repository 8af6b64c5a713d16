"""The running service: its parts, and the process that judges beside them."""

from heavyspot_service.service.parts import Options, Service

__all__ = ["Options", "Service"]
