"""Faults of the measuring chain, which say nothing about the machine."""

from heavyspot.diagnosis.finding import Finding, finding
from heavyspot.history import Baseline, Point
from heavyspot.machine import Machine
from heavyspot.reading import Reading

# A repair lowers the level of a running machine several times, not thirty.
FADED_SHARE = 0.03

_FLAGS = {
    "clipped": "is clipped: its range is too small",
    "dead": "is dead: it shows no vibration",
    "ski-slope": "shows a ski slope: drift at the lowest frequencies swamps it",
    "mains-hum": "is swamped by mains hum",
}


def has_faded(point: Point, baseline: Baseline | None) -> bool:
    """Return whether a channel has all but fallen silent since its baseline."""
    usual = baseline.channels.get(point.name) if baseline else None
    return bool(usual and point.overall is not None and point.overall < FADED_SHARE * usual.level)


def sensor_fault(machine: Machine, reading: Reading, faded: list[str]) -> Finding | None:
    """Return one finding for every channel that is left out, and for a failed tach."""
    problems = [
        f"channel {name} {_FLAGS.get(flag, f'is flagged {flag!r}')}; it is left out"
        for name, channel in reading.channels.items()
        if name in machine.channels
        for flag in channel.quality
    ]
    problems += [f"channel {name} has fallen silent; it is left out" for name in faded]
    if reading.speed.tach_problem and reading.speed.source != "tach":
        problems.append(f"there is no phase, because {reading.speed.tach_problem}")
    if not problems:
        return None
    return finding("sensor", *problems).model_copy(update={"confidence": 0.9})
