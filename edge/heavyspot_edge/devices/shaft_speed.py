"""A speed that a drive, a rack or the sensor itself reports, and whether to believe it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from heavyspot.machine import Machine, Value
from heavyspot.reading import ChannelReading, Reading, State
from heavyspot_edge.devices import values
from heavyspot_edge.devices.message import AbsentError, Message, UnusableError
from heavyspot_edge.devices.running import shows_running
from heavyspot_edge.dsp.rotation import TRANSIENT_SHARE
from heavyspot_edge.dsp.speed import SEARCH_SHARE

_OVERSPEED = 2.0  # no rotor survives more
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
        rpm = abs(values.measured(message, value))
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


def speed_fields(
    reading: dict[str, Any],
    speed: SentSpeed,
    *,
    source: str,
    unphased: list[str],
    previous: Reading | None,
) -> dict[str, Any]:
    """Return what a sent speed changes in a reading. A tach or a clear spectrum knows better."""
    rpm, problem = speed.rpm, speed.problem
    fields: dict[str, Any] = {}
    if rpm is not None and rpm < 1 and _contradicts_standstill(reading["channels"]):
        rpm, problem = None, "the speed reads 0 while the machine shakes as if it ran"
        if source == "tach" and "speed" not in reading:
            fields["channels"] = {n: _untracked(one) for n, one in reading["channels"].items()}
    if unphased and rpm != 0:
        problem = problem or f"the device sends none that is valid for {', '.join(unphased)}"
    told = reading.get("speed", {})
    found = told.get("source") == "tach" or (rpm != 0 and told.get("source") == "spectrum")
    if rpm is not None and not (found and reading["rpm"]):
        state = state_of(rpm, reading["time"], None if source == "spectrum" else previous)
        fields |= {"rpm": rpm, "state": state}
        told = told | {"source": source}
    if problem:
        told = {"source": "nominal", **told, "tach_problem": problem[:300]}
    return fields | ({"speed": told} if told else {})


def _contradicts_standstill(channels: dict[str, dict[str, Any]]) -> bool:
    return any(shows_running(ChannelReading.model_validate(one)) for one in channels.values())


def _untracked(fields: dict[str, Any]) -> dict[str, Any]:
    """A rack that has lost its tach can't filter 1X and 2X, and sends zeros or old ones."""
    if not fields.keys() & {"overall", "broadband_g"}:
        return fields
    return {key: one for key, one in fields.items() if key not in ("x1", "x2")}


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
