"""From rollups to the series whose growth is followed: unbalance if it is known, else 1X."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from heavyspot.diagnosis import limit_of
from heavyspot.growth import Complexes, Floats, Track
from heavyspot.history import (
    COARSE_US,
    FINE_US,
    RECENT_READINGS,
    Baseline,
    Mark,
    Runout,
    baseline_at,
    fine_start_us,
    unit_of,
    x1_of,
)
from heavyspot.machine import Machine
from heavyspot.unbalance import Coefficients, Unknown, speed_step, step_rpm, unbalance_map

_TYPICAL_OF = 48  # the latest running rollups decide the usual speed, channels and units


@dataclass(frozen=True)
class Trend:
    """What is followed, in which unit and against which limits, and how a mark becomes a row."""

    of_unbalance: bool
    names: tuple[str, ...]
    units: tuple[str, ...]
    limits: Floats | None
    phased: bool
    row: Callable[[Mark], Complexes | None] = field(repr=False)
    _recent: dict[int, tuple[Mark, Complexes | None]] = field(default_factory=dict, repr=False)

    def track(self, marks: Sequence[Mark], duty: Floats | None = None) -> Track:
        """Return the marks as a track."""
        vectors = np.full((len(marks), len(self.names)), np.nan, complex)
        recent = {}
        for index, mark in enumerate(marks):
            known, row = self._recent.get(mark.time_us, (None, None))
            if known is not mark:
                row = self.row(mark) if mark.x1 else None
            if row is not None:
                vectors[index] = row
            recent[mark.time_us] = (mark, row)
        if len(marks) <= RECENT_READINGS:  # all but one come again with the next reading
            self._recent.clear()
            self._recent.update(recent)
        time_s = np.array([mark.time_us / 1e6 for mark in marks])
        return Track(time_s, np.array([mark.rpm for mark in marks]), vectors, self.phased, duty)


def choose_trend(
    machine: Machine,
    rollups: Sequence[Mark],
    *,
    influence: Callable[[float], Coefficients],
    baselines: Sequence[Baseline],
    runout: Runout,
) -> Trend | None:
    """Return what can be followed in these rollups; None if the machine was never seen running."""
    running = [mark for mark in rollups if mark.x1.keys() & machine.channels.keys()][-_TYPICAL_OF:]
    if not running:
        return None
    for mark in reversed(running):
        trend = _unbalance_trend(machine, mark, influence, runout)
        if trend is not None:
            return trend
    return _vibration_trend(machine, running, baselines, runout)


def _vectors(machine: Machine, mark: Mark, runout: Runout, *, phased: bool) -> dict[str, complex]:
    return {
        name: x1_of(channel, x1, rpm=mark.rpm, runout=runout.get(name, 0j))
        for name, channel in machine.channels.items()
        if (x1 := mark.x1.get(name)) and (x1[2] is not None or not phased)
    }


def _unbalance_trend(
    machine: Machine, sample: Mark, influence: Callable[[float], Coefficients], runout: Runout
) -> Trend | None:
    maps: dict[
        tuple[int, tuple[str, ...]], tuple[tuple[str, ...], Complexes, Floats | None] | None
    ] = {}

    def map_for(
        rpm: float, channels: tuple[str, ...]
    ) -> tuple[tuple[str, ...], Complexes, Floats | None] | None:
        step = speed_step(rpm)
        if (step, channels) not in maps:
            try:
                maps[step, channels] = unbalance_map(machine, influence(step_rpm(step)), channels)
            except Unknown:
                maps[step, channels] = None
        return maps[step, channels]

    first = map_for(sample.rpm, tuple(_vectors(machine, sample, runout, phased=True)))
    if first is None:
        return None
    names, _, limits = first

    def row(mark: Mark) -> Complexes | None:
        vectors = _vectors(machine, mark, runout, phased=True)
        found = map_for(mark.rpm, tuple(vectors))
        if found is None or found[0] != names:
            return None
        return np.asarray(found[1] @ np.array(list(vectors.values()), complex))

    return Trend(True, names, ("g·mm",) * len(names), limits, True, row)


def _vibration_trend(
    machine: Machine, running: Sequence[Mark], baselines: Sequence[Baseline], runout: Runout
) -> Trend:
    sent = {name: x1 for mark in running for name, x1 in mark.x1.items()}
    names = tuple(name for name in machine.channels if name in sent)
    units = tuple(unit_of(machine.channels[name], sent[name][0]) for name in names)
    phases = [x1[2] is not None for mark in running for x1 in mark.x1.values()]
    phased = sum(phases) > len(phases) / 2
    rpm = float(np.median([mark.rpm for mark in running]))
    baseline = baseline_at(baselines, rpm)

    def room(name: str, unit: str) -> float:
        """The limit is on the overall level, so 1X has what the rest leaves of it."""
        if not machine.channels[name].calibrated:
            return np.inf
        limit, usual = limit_of(machine, unit, rpm), baseline and baseline.channels.get(name)
        rest = max(0.0, usual.level**2 - usual.orders[0] ** 2) if usual else 0.0
        return float(np.sqrt(max(limit**2 - rest, (limit / 2) ** 2)))

    def row(mark: Mark) -> Complexes:
        vectors = _vectors(machine, mark, runout, phased=phased)
        values = np.array([vectors.get(name, np.nan) for name in names], complex)
        return values if phased else np.abs(values) + 0j

    limits = np.array([room(name, unit) for name, unit in zip(names, units, strict=True)])
    return Trend(False, names, units, limits if np.isfinite(limits).any() else None, phased, row)


def running_shares(rollups: Sequence[Mark]) -> Floats:
    """Return the share of the time up to each next rollup that the machine ran.

    Where a span holds both stopped and running readings, their counts decide. Otherwise a state
    lasts until the next reading: a silence is no stop.
    """
    fine_us = fine_start_us(rollups[-1].time_us)
    spans = [
        m.time_us // FINE_US if m.time_us >= fine_us else -(m.time_us // COARSE_US) for m in rollups
    ]
    running: Counter[int] = Counter()
    total: Counter[int] = Counter()
    for span, mark in zip(spans, rollups, strict=True):
        total[span] += mark.count
        running[span] += mark.count * (mark.rpm > 0)
    shares = [
        running[span] / total[span] if abs(following - span) <= 1 else float(mark.rpm > 0)
        for span, following, mark in zip(spans, [*spans[1:], spans[-1]], rollups, strict=True)
    ]
    return np.array(shares)
