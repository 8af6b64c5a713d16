"""Measured quantities as the pages show them. Every value and its unit pass through `scale_of`."""

from dataclasses import dataclass

from heavyspot.machine import Machine
from heavyspot.reading import ChannelReading
from heavyspot.waveform import UNCALIBRATED
from heavyspot_service.pages.words import number

_SPELLINGS = {"um": "µm", "um pp": "µm pp", "um/s": "µm/s"}


@dataclass(frozen=True)
class Scale:
    """What to multiply a value by, and what to call the result."""

    factor: float
    label: str


def scale_of(unit: str) -> Scale:
    """Return how values in one of heavyspot's own units are shown."""
    return Scale(1.0, _SPELLINGS.get(unit, unit.replace("/s2", "/s²")))


def scaled(value: float, unit: str) -> str:
    """Return a value whose unit is stated beside it."""
    return number(scale_of(unit).factor * value)


def quantity(value: float, unit: str) -> str:
    """Return a value with its unit.

    >>> quantity(31.416, "um pp")
    '31.4 µm pp'
    """
    return f"{scaled(value, unit)} {scale_of(unit).label}".strip()


def stated_unit(machine: Machine, name: str, sent: ChannelReading | None, unit: str) -> str:
    """Return a channel's unit, unless its sensor is not calibrated or its unit was assumed."""
    declared = machine.channels.get(name)
    unknown = (declared and not declared.calibrated) or (sent and sent.unit_assumed)
    return UNCALIBRATED if unknown else unit
