"""Whether a reading differs from an earlier one. Each step is smaller than any the service judges.

A distance is a difference in such steps, so one of over 1 is a change.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis import limit_of
from heavyspot.history import (
    BROADBAND,
    KURTOSIS,
    OVERALL,
    Indicators,
    alarm_level,
    indicators_of,
    points_of,
)
from heavyspot.machine import Machine
from heavyspot.reading import ChannelReading, Reading

_SHARE = 0.2  # of a level or a line; of the 1X vector, that is a turn of 11 degrees
_SPEED_SHARE = 0.01  # a balancing run needs its speed this steady
# A smaller line comes and goes with the noise. The 1X is followed further down: weights rest on it.
_LINE_OF_LEVEL, _X1_OF_LEVEL, _X1_NOISES = 0.15, 0.05, 2.0
_COUNT_G = 0.015  # wireless sensors count in hundredths, and one count is no change
_KURTOSIS_SHARE, _NOISE_KURTOSIS = 0.3, 3.0
_DEPTH = 0.25  # noise alone makes envelope lines up to 0.15 deep
_LISTED_LINES = 8
# A restless figure gets wider steps: six mean distances between neighbours are five standard
# deviations. The limit keeps a machine from hiding a change behind its own unrest.
_MEANS, _WIDEST, _NEIGHBOURS = 6.0, 2.5, 100

Distances = dict[tuple[str, object], float]


@dataclass(frozen=True, slots=True)
class Figures:
    """What is compared of a reading. Any difference in `facts` is a change."""

    facts: tuple[object, ...]
    reading: Reading
    indicators: dict[str, Indicators]

    @classmethod
    def of(cls, machine: Machine, reading: Reading) -> Self:
        """Return a reading's figures. A flagged sensor's are left out, as the service does."""
        sensors = [(one.unit, one.quality) for one in reading.channels.values()]
        tach_failed = reading.speed.tach_problem is not None
        passed = () if reading.stopped else tuple(_limits_passed(machine, reading))
        facts = (
            reading.state,
            reading.stopped,
            reading.speed_source,
            tach_failed,
            passed,
            *sensors,
        )
        indicators = {
            name: indicators_of(sent, rpm=reading.rpm, has_shaft=True)
            for name, sent in reading.channels.items()
            if not sent.quality
        }
        return cls(facts, reading, indicators)


class ChangeWatch:
    """Follows the readings of one set of sensors, and learns how restless each figure is."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self.reference: Figures | None = None
        self.latest: Figures | None = None
        self._unrest: Distances = {}
        self._pairs = 0

    def has_changed(self, reading: Reading) -> bool:
        """Take the next reading, and say whether it differs from the reference."""
        before, now = self.latest, Figures.of(self._machine, reading)
        self.latest = now
        changed = self.reference is None or self._differ(self.reference, now)
        if before and before.facts == now.facts:
            self._learn(_distances(before, now))
        return changed

    def _differ(self, old: Figures, new: Figures) -> bool:
        return old.facts != new.facts or any(
            distance > min(_WIDEST, max(1.0, _MEANS * self._unrest.get(key, 0.0)))
            for key, distance in _distances(old, new).items()
        )

    def _learn(self, distances: Distances) -> None:
        """Keep a running mean, which one jump can't raise much."""
        self._pairs = min(self._pairs + 1, _NEIGHBOURS)
        for key, distance in distances.items():
            mean = self._unrest.get(key, 0.0)
            self._unrest[key] = mean + (min(distance, _WIDEST) - mean) / self._pairs


def _limits_passed(machine: Machine, reading: Reading) -> Iterator[bool]:
    """Say of each limit whether it is passed. The smallest step over one changes the verdict."""
    rpm, severity = reading.rpm_or(machine.rpm), machine.severity
    for point in points_of(machine, reading, {}):
        if point.calibrated and machine.has_severity:
            yield point.level > limit_of(machine, point.unit, rpm)
            yield point.unit == VELOCITY_UNIT and severity.zone(point.level) == "D"
        if point.calibrated and severity.broadband_g:
            yield (point.broadband_g or 0.0) > severity.broadband_g
        for alarm in machine.alarms:
            if alarm.channel == point.name:
                yield (alarm_level(alarm, point, rpm) or 0.0) > alarm.limit


def _distances(old: Figures, new: Figures) -> Distances:
    found: Distances = {("", "rpm"): _steps(old.reading.rpm, new.reading.rpm, _SPEED_SHARE)}
    for name, before in old.indicators.items():
        sent = old.reading.channels[name], new.reading.channels[name]
        if new.reading.stopped and all(one.at_rest for one in sent):
            continue
        now = new.indicators[name]
        found |= {(name, index): steps for index, steps in enumerate(_by_indicator(before, now))}
        found[name, "vector"], found[name, "impacts"] = _by_vector(*sent), _by_impacts(before, now)
    return found


def _by_indicator(old: Indicators, new: Indicators) -> Iterator[float]:
    least_line = _LINE_OF_LEVEL * (old.values[OVERALL] or 0.0)
    for index, pair in enumerate(zip(old.values, new.values, strict=True)):
        if index == KURTOSIS:
            yield _steps(*pair, _KURTOSIS_SHARE, _KURTOSIS_SHARE * _NOISE_KURTOSIS)
        elif index == BROADBAND:
            counted = all(value and round(value, 2) == value for value in pair)
            yield _steps(*pair, _SHARE, _COUNT_G * counted)
        elif None in pair and index != OVERALL:  # a line that is too small is not listed
            yield _steps(pair[0] or 0.0, pair[1] or 0.0, _SHARE, least_line)
        else:
            yield _steps(*pair, _SHARE, least_line)


def _by_vector(old: ChannelReading, new: ChannelReading) -> float:
    least = max(_X1_OF_LEVEL * (old.overall or 0.0), _X1_NOISES * (old.noise or 0.0))
    before, now = (one.x1.value if one.x1 else None for one in (old, new))
    return _steps(before, now, _SHARE, least)


def _by_impacts(old: Indicators, new: Indicators) -> float:
    orders = [order for one in (old, new) for order, _ in one.impacts or ()]
    steps = (_steps(_depth(old, at), _depth(new, at), _SHARE, _DEPTH) for at in orders)
    return max(steps, default=0.0)


def _depth(indicators: Indicators, order: float) -> float | None:
    """A line that is missing from a full list may be only just under the last one on it."""
    lines = indicators.impacts or ()
    crowded_out = lines[-1][1] if len(lines) >= _LISTED_LINES else 0.0
    return None if (depth := indicators.depth_at(order)) is None else max(depth, crowded_out)


def _steps(old: complex | None, new: complex | None, share: float, least: float = 0.0) -> float:
    """Return a difference in steps of a share of the smaller value, or of `least`."""
    if old == new:
        return 0.0
    if old is None or new is None:
        return math.inf
    step = max(share * min(abs(old), abs(new)), least)
    return abs(new - old) / step if step else math.inf
