"""The folder of machine files: keeping it current, and making and editing its files."""

from heavyspot_service.plant.folder import Plant

__all__ = ["Plant"]
