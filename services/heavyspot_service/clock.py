"""The service's one source of the time, and the heartbeats by which its tasks keep to it."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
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


class Heartbeat:
    """Whether one part of the service gets on with its work. Any thread may ask."""

    def __init__(self, stall_s: float) -> None:
        self._stall_s = stall_s
        self._due_s = time.monotonic()
        self._failure: tuple[str, float, float] | None = None  # why, since when, and when last

    def beat(self, *, next_in_s: float = 0.0) -> None:
        """Say that the part is alive, and how long it may now rightly wait or work."""
        self._due_s = time.monotonic() + next_in_s

    def fail(self, why: str) -> None:
        """Say that a try has failed. A part that fails at every try is stalled too."""
        now_s = time.monotonic()
        _, since_s, last_s = self._failure or ("", 0.0, -math.inf)
        self._failure = why, since_s if now_s - last_s < self._stall_s else now_s, now_s

    def succeed(self) -> None:
        """Say that a try has worked."""
        self._failure = None

    @property
    def stall(self) -> str | None:
        """What is wrong with the part, if it is stalled."""
        if failure := self._failure:
            why, since_s, last_s = failure
            if since_s < time.monotonic() - self._stall_s < last_s:
                return f"keeps failing: {why}"
        if time.monotonic() - self._due_s > self._stall_s:
            return f"has not moved for over {self._stall_s:g} s"
        return None


# The service sets this in each task's thread. Elsewhere, nobody listens.
own_heartbeat = ContextVar("own_heartbeat", default=Heartbeat(math.inf))  # noqa: B039


def beat(*, next_in_s: float = 0.0) -> None:
    """Say that this thread's task is alive. One whose turn can be long calls this from its loop."""
    own_heartbeat.get().beat(next_in_s=next_in_s)
