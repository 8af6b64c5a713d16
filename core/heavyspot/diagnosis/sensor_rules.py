"""Faults of the measuring chain, which say nothing about the machine."""

from heavyspot.diagnosis.finding import Finding, finding
from heavyspot.history import Baseline, Point
from heavyspot.machine import Machine
from heavyspot.reading import Reading

# A repair lowers the level of a running machine several times, not thirty.
FADED_SHARE = 0.03
# Nor does it take nine tenths of the level and of the bearings' hiss together.
_FALLEN_OFF = 0.1

_FLAGS = {
    "clipped": "is clipped: its range is too small",
    "dead": "is dead: it shows no vibration, or drops out",
    "ski-slope": "shows a ski slope: drift at the lowest frequencies swamps it",
    "mains-hum": "is swamped by mains hum",
    "stale": "is stale: its device has stopped renewing the value",
    "bad-status": "has a bad status: its device marks the value as not valid",
    "lost-packets": "has lost packets on the way from its device",
    "wrong-rate": "has a wrong sample rate",
    "too-short": "has too short a waveform to show the shaft",
    "no-waveform": "has samples that are no waveform (`heavyspot probe` shows why)",
    "no-value": "has no value in what its device sends (`heavyspot probe` shows why)",
    "out-of-range": "gives a value that no machine can (`heavyspot probe` shows why)",
    "no-birth": "waits for its Sparkplug node's birth, which `rebirth = true` asks for",
    "mixed-sensors": "gets the messages of several sensors: set the device's sender_id or topic",
}


def has_faded(point: Point, baseline: Baseline | None) -> bool:
    """Return whether a channel has all but fallen silent since its baseline."""
    usual = baseline.channels.get(point.name) if baseline else None
    if not usual or point.overall is None:
        return False
    hushed = usual.broadband_g and (point.broadband_g or 1e9) < _FALLEN_OFF * usual.broadband_g
    return point.overall < (_FALLEN_OFF if hushed else FADED_SHARE) * usual.level


def sensor_faults(machine: Machine, reading: Reading, faded: list[str]) -> list[Finding]:
    """Return a finding for each channel that is left out, and for a failed tach."""
    problems = {
        name: [
            f"channel {name} {_FLAGS.get(f, f'is flagged {f!r}')}; it is left out"
            for f in sent.quality
        ]
        for name, sent in machine.renamed(reading.channels).items()
        if name in machine.channels and sent.quality
    }
    problems |= {name: [f"channel {name} has fallen silent; it is left out"] for name in faded}
    found = [
        finding("sensor", *words, where=name, channel=name) for name, words in problems.items()
    ]
    if (problem := reading.speed.tach_problem) and reading.speed.source != "tach":
        found.append(finding("sensor", f"there is no phase, because {problem}", where="tach"))
    return [one.model_copy(update={"confidence": 0.9}) for one in found]
