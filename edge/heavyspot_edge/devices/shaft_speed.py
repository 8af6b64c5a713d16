"""A speed that a drive, a rack or the sensor itself reports, and whether to believe it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.machine import Machine, Value
from heavyspot.reading import Reading, State
from heavyspot_edge.devices import values
from heavyspot_edge.devices.message import AbsentError, Message, UnusableError
from heavyspot_edge.dsp.rotation import TRANSIENT_SHARE
from heavyspot_edge.dsp.speed import SEARCH_SHARE

_OVERSPEED = 2.0  # no rotor survives more
# A neighbour shakes a standing machine, but not to this level.
_RUNNING_MM_S = 1.8
# Further apart, two speeds are two duties and not one ramp.
_RAMP_S = 30.0
_CREEPING_SHARE = 0.02  # a drive's output at a standstill is seldom exactly 0


@dataclass(frozen=True)
class SentSpeed:
    """A speed, or why there is none although there should be."""

    rpm: float | None = None
    problem: str | None = None


def sent_speed(machine: Machine, message: Message, value: Value, source: str) -> SentSpeed:
    """Read a speed. A reversing drive sends it with a sign."""
    try:
        rpm = abs(values.number(message, value))
    except UnusableError as problem:
        if isinstance(problem, AbsentError) and value.optional:
            return SentSpeed()
        return SentSpeed(problem=f"the speed can't be read: {problem}")
    lowest, highest = machine.min_rpm or machine.rpm, machine.max_rpm or machine.rpm
    if source == "spectrum":  # a sensor takes its largest line for the shaft, or sends 0
        likely = (1 - SEARCH_SHARE) * lowest <= rpm <= (1 + SEARCH_SHARE) * highest
        return SentSpeed(rpm if likely else None)
    if rpm > _OVERSPEED * highest:
        return SentSpeed(problem=f"the speed reads {rpm:.4g} rpm, which this machine can't reach")
    return SentSpeed(0.0 if source == "drive" and rpm < _CREEPING_SHARE * lowest else round(rpm, 3))


def contradicts_standstill(channels: dict[str, dict[str, Any]]) -> bool:
    """Say whether a casing shakes too much for a speed of 0 to be believed."""
    return any(
        max(fields.get("overall", 0), fields.get("x1", {}).get("amp", 0)) > _RUNNING_MM_S
        for fields in channels.values()
        if fields["unit"] == VELOCITY_UNIT and not fields.get("unit_assumed")
    )


def state_of(rpm: float, time: datetime, previous: Reading | None) -> State:
    """Return what the shaft does, by its speed now and in the reading before."""
    if rpm < 1:
        return "stopped"
    if previous is None or previous.rpm is None:
        return "steady"
    recent = 0 < (time - previous.time).total_seconds() <= _RAMP_S
    if not recent or abs(rpm - previous.rpm) <= TRANSIENT_SHARE * rpm:
        return "steady"
    return "run-up" if rpm > previous.rpm else "coast-down"
