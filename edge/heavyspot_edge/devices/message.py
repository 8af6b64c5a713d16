"""What a transport hands on: one message, poll or window of samples, or why there is none."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from heavyspot.machine import Value

NO_VALUE, NO_WAVEFORM = "no-value", "no-waveform"


class UnusableError(Exception):
    """A value that must not become a number. `flag` is its channel's quality flag."""

    def __init__(self, flag: str, why: str) -> None:
        super().__init__(why)
        self.flag = flag


class AbsentError(UnusableError):
    """The message has nothing at a value's place."""

    def __init__(self, why: str) -> None:
        super().__init__(NO_VALUE, why)


@dataclass(frozen=True)
class Down:
    """The device can't be reached. Its transport keeps trying."""

    why: str


class Message(ABC):
    """A device's values at one time. `time` and `sample_rate_hz` are the transport's own."""

    time: datetime | None = None
    sample_rate_hz: float | None = None
    topic: str | None = None
    retained = False  # a broker kept it, for nobody knows how long
    heavy = False  # too large to decode between other devices' messages

    @abstractmethod
    def find(self, value: Value) -> Any:
        """Return what is at a value's address, node, metric or input, or else the whole payload."""

    @abstractmethod
    def raw(self) -> Any:
        """Return it as it came, as plain data for a person to read."""

    def changed_at(self, value: Value) -> datetime | None:
        """Return when the device last set a value, if it says so for each one."""
        return None
