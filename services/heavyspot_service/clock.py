"""The service's one source of the time."""

import time
from collections.abc import Callable
from datetime import datetime

from heavyspot.reading import from_microseconds


def now_us() -> int:
    """Return microseconds since 1970."""
    return time.time_ns() // 1000


def now() -> datetime:
    """Return the time in UTC."""
    return from_microseconds(now_us())


# A name, something to do again and again, and the seconds to wait between two turns.
Task = tuple[str, Callable[[], object], float]
