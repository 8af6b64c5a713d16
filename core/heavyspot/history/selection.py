"""The bounded part of a machine's history that an assessment reads.

Everything is chosen by the readings' own times, so arrival order and repeats change nothing.
`Selection` is the definition; the service's store makes the same choice in SQL.
"""

import math
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from heavyspot.events import Event, baseline_start_us, cycle_start_us, in_order
from heavyspot.history.stagger import HOUR_US, TICKS, history_until_us, runs_on, tick_of
from heavyspot.history.trend_points import (
    SAMPLE_PARTS,
    TRANSIENT_BAND,
    TrendPoint,
    band_of,
    rolled_up,
    trend_point_of,
    vectors_of,
)
from heavyspot.reading import Reading

DAY_US = 24 * HOUR_US
FINE_US, COARSE_US = HOUR_US, 8 * HOUR_US
FINE_DAYS, COARSE_DAYS = 14, 550  # a year and a half, to hold a season against the one before
MAX_ROLLUPS = 1650  # of each span
ORIGIN_ROLLUPS = 6  # where the cycle began, however long ago
RECENT_READINGS = 12
LAST_READINGS = 5
SEED_READINGS = 5
LEARNING_ROLLUPS = 12  # of each span: half a day of hours, and four days, nights and loads
LEARNING_DAYS = 7
SWEEP_READINGS = 240


@dataclass(frozen=True)
class History:
    """What changes about once an hour, so that what is learned from it can be kept."""

    rollups: tuple[TrendPoint, ...] = ()
    baseline: tuple[Reading, ...] = ()
    sweeps: tuple[Reading, ...] = ()
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class LatestReadings:
    """What changes with each reading.

    `recent` holds the last readings' vectors, stops included. `ticks_us` dates the first steady
    reading of each of the last ticks, and `last_us` the very last steady readings.
    `fetch` returns the whole reading behind any of these or a rollup, unless it was deleted.
    """

    latest: Reading
    last_steady: Reading | None
    recent: tuple[TrendPoint, ...]
    ticks_us: tuple[int, ...]
    last_us: tuple[int, ...]
    fetch: Callable[[int], Reading | None] = field(compare=False, repr=False)


def fine_start_us(latest_us: int) -> int:
    """Return where hourly rollups take over from coarse ones."""
    return (latest_us - FINE_DAYS * DAY_US) // COARSE_US * COARSE_US


def coarse_start_us(latest_us: int) -> int:
    """Return where coarse rollups begin."""
    return (latest_us - COARSE_DAYS * DAY_US) // COARSE_US * COARSE_US


def join_rollups(
    origin: Sequence[TrendPoint], coarse: Sequence[TrendPoint], fine: Sequence[TrendPoint]
) -> tuple[TrendPoint, ...]:
    """Return the rollups as one series."""
    kept = [*coarse, *fine]
    first_us = kept[0].time_us if kept else math.inf
    return (*(point for point in origin if point.time_us < first_us), *kept)


def select(
    readings: Iterable[Reading], events: Iterable[Event] = ()
) -> tuple[History, LatestReadings] | None:
    """Return what an assessment reads of these readings and events; None without a reading."""
    by_time: dict[int, Reading] = {}
    for reading in readings:
        by_time.setdefault(reading.time_us, reading)
    selection = Selection(events)
    for time_us in sorted(by_time):
        selection.add(by_time[time_us])
    return (selection.history(), selection.latest()) if by_time else None


@dataclass(slots=True)
class _Span:
    """The readings of one span and speed band."""

    time_us: int
    sample: dict[int, int] = field(default_factory=dict)  # each part's first time
    count: int = 0
    last_us: int = 0
    closed: TrendPoint | None = None


class Selection:
    """Takes readings in time order, and says at any moment what an assessment would read."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.events = in_order(events)
        self._baseline_us = baseline_start_us(self.events)
        self._readings: dict[int, Reading] = {}
        self._points: dict[int, TrendPoint] = {}
        self._spans: dict[int, dict[tuple[int, int], _Span]] = {FINE_US: {}, COARSE_US: {}}
        self._pools: dict[int, list[list[int]]] = defaultdict(lambda: [[], [], []])
        self._sweeps: deque[Reading] = deque(maxlen=SWEEP_READINGS)
        self._recent: deque[int] = deque(maxlen=RECENT_READINGS)
        self._ticks: deque[int] = deque(maxlen=TICKS)
        self._last: deque[int] = deque(maxlen=LAST_READINGS)
        self._latest_us = -1
        self._history: History | None = None
        self._until_hour = -1

    def add(self, reading: Reading) -> None:
        """Take a reading that is later than all before it."""
        time_us, band, name = reading.time_us, band_of(reading), reading.machine
        self._readings[time_us], self._latest_us = reading, time_us
        if band == TRANSIENT_BAND:
            self._sweeps.append(reading)
            self._history = None
            return
        self._recent.append(time_us)
        opens = [self._count(span_us, time_us, band) for span_us in (FINE_US, COARSE_US)]
        if reading.steady:
            self._last.append(time_us)
            if not self._ticks or tick_of(name, self._ticks[-1]) < tick_of(name, time_us):
                self._ticks.append(time_us)
            if time_us >= self._baseline_us:
                self._pool(time_us, band, opens)

    def history(self) -> History:
        """Return the history. It is the same object for as long as it stays the same."""
        until_us = self._until_us()
        if self._history is None or until_us // HOUR_US != self._until_hour:
            self._until_hour = until_us // HOUR_US
            fine, coarse = (list(spans.values()) for spans in self._spans.values())
            fine = fine[: _index(fine, until_us + 1)]
            fine_us, cycle_us = fine_start_us(until_us), cycle_start_us(self.events)
            old = coarse[_index(coarse, coarse_start_us(until_us)) : _index(coarse, fine_us)]
            pool = {time_us for seeds, *_ in self._pools.values() for time_us in seeds}
            later = (part for _, *parts in self._pools.values() for part in parts)
            pool.update(time_us for part in later for time_us in part if time_us <= until_us)
            self._history = History(
                rollups=join_rollups(
                    self._rollups(islice(fine[_index(fine, cycle_us) :], ORIGIN_ROLLUPS)),
                    self._rollups(old[-MAX_ROLLUPS:]),
                    self._rollups(fine[_index(fine, fine_us) :][-MAX_ROLLUPS:]),
                ),
                baseline=tuple(self._readings[time_us] for time_us in sorted(pool)),
                sweeps=tuple(self._sweeps),
                events=self.events,
            )
        return self._history

    def latest(self) -> LatestReadings:
        """Return the latest readings."""
        return LatestReadings(
            latest=self._readings[self._latest_us],
            last_steady=self._readings[self._last[-1]] if self._last else None,
            recent=tuple(vectors_of(self._readings[time_us]) for time_us in self._recent),
            ticks_us=tuple(self._ticks),
            last_us=tuple(self._last),
            fetch=self._readings.get,
        )

    def _until_us(self) -> int:
        hour, firsts_us, lasts_us = self._latest_us // HOUR_US, {}, {}
        for (slot, band), span in reversed(self._spans[FINE_US].items()):
            if slot < hour - 1:
                break
            if slot == hour:
                firsts_us[band] = span.time_us
            else:
                lasts_us[band] = span.last_us
        name, ran_on = self._readings[self._latest_us].machine, runs_on(firsts_us, lasts_us)
        return history_until_us(name, self._latest_us, ran_on=ran_on)

    def _count(self, span_us: int, time_us: int, band: int) -> bool:
        """Count a reading into its span, and say whether it is the first."""
        spans, key = self._spans[span_us], (time_us // span_us, band)
        if opens := key not in spans:
            spans[key], self._history = _Span(time_us), None
        spans[key].count += 1
        spans[key].last_us = time_us
        spans[key].sample.setdefault(time_us // (span_us // SAMPLE_PARTS), time_us)
        return opens

    def _pool(self, time_us: int, band: int, opens: Sequence[bool]) -> None:
        """Keep each band's first readings, and those that open its first rollups."""
        seeds, *later = self._pools[band]
        if len(seeds) < SEED_READINGS:
            seeds.append(time_us)
            self._history = None
        elif time_us < seeds[0] + LEARNING_DAYS * DAY_US:
            for times_us, first in zip(later, opens, strict=True):
                if first and len(times_us) < LEARNING_ROLLUPS:
                    times_us.append(time_us)

    def _rollups(self, spans: Iterable[_Span]) -> list[TrendPoint]:
        """The hour still open is its first reading alone, so that it holds still."""
        open_us, points = self._until_hour * HOUR_US, []
        for span in spans:
            if span.closed is None and span.time_us < open_us:
                sample = [self._point(time_us) for time_us in span.sample.values()]
                first = replace(sample[0], count=span.count, last_us=span.last_us)
                span.closed = rolled_up(first, sample)
            closed = span.closed if span.time_us < open_us else None
            points.append(closed or self._point(span.time_us))
        return points

    def _point(self, time_us: int) -> TrendPoint:
        if time_us not in self._points:
            self._points[time_us] = trend_point_of(self._readings[time_us])
        return self._points[time_us]


def _index(spans: Sequence[_Span], time_us: int) -> int:
    return bisect_left(spans, time_us, key=lambda span: span.time_us)
