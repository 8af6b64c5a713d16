"""The library: machines, readings, tolerances, balancing and diagnosis.

The names below are its stable face. They load on first use, so that commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from heavyspot.assessment import Assessment, assess
    from heavyspot.errors import HeavyspotError, InputError
    from heavyspot.machine import Machine, load_machine
    from heavyspot.reading import Reading, parse_reading
    from heavyspot.tolerance import permissible_unbalance_gmm

__all__ = [
    "Assessment",
    "HeavyspotError",
    "InputError",
    "Machine",
    "Reading",
    "assess",
    "load_machine",
    "parse_reading",
    "permissible_unbalance_gmm",
]
_MODULES = ("errors", "machine", "reading", "tolerance", "assessment")


def __getattr__(name: str) -> Any:
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(f"heavyspot.{module}"), name, None):
            return found
    raise AttributeError(f"module 'heavyspot' has no attribute {name!r}")
