"""The MQTT topics, and the receipt that lets an agent drop a reading."""

import re

from pydantic import BaseModel, ConfigDict

from heavyspot.errors import InputError

ROOT = "heavyspot/v1"
READINGS = f"{ROOT}/+/reading"
WAVEFORM, WAVEFORM_REPLY = "waveform", "waveform-reply"
# Wildcards and separators of MQTT, and of the embedded broker, which also refuses blanks.
_UNFIT = re.compile(r"[\s/+#*>\x00-\x1f\x7f]")


class Receipt(BaseModel):
    """The times of readings that the service has committed, in microseconds since 1970.

    `wanted` asks a quiet agent for every reading, for some minutes.
    """

    model_config = ConfigDict(extra="ignore", frozen=True)

    stored_us: list[int]
    wanted: bool = False


class WaveformReply(BaseModel):
    """The times of waveforms that the service has taken, or that someone wants the next one."""

    model_config = ConfigDict(extra="ignore", frozen=True)

    stored_us: list[int] = []
    wanted: bool = False


def topic(machine_id: str, kind: str = "reading") -> str:
    """Return a machine's topic.

    >>> topic("fan-7")
    'heavyspot/v1/fan-7/reading'
    """
    return f"{ROOT}/{machine_id}/{kind}"


def machine_of(name: str) -> str:
    """Return the machine's id in a topic."""
    return name.removeprefix(f"{ROOT}/").rpartition("/")[0]


def check_id(machine_id: str, *, where: object) -> None:
    """Raise InputError if a machine's id can't be part of a topic."""
    if _UNFIT.search(machine_id) or not 0 < len(machine_id) <= 128:
        raise InputError(
            f"{where}: the file's name becomes an MQTT topic, so it can't hold blanks or any of "
            "/ + # * >; rename the file, and put the full name in its name key"
        )
