"""The bounded part of a machine's history that an assessment reads.

Everything is chosen by the readings' own times, so arrival order and repeats change nothing.
`select` is the definition; the service's store makes the same choice in SQL.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from heavyspot.events import Event, baseline_start_us, cycle_start_us, in_order
from heavyspot.reading import Reading

HOUR_US = 3_600_000_000
DAY_US = 24 * HOUR_US
FINE_US, COARSE_US = HOUR_US, 8 * HOUR_US
FINE_DAYS, COARSE_DAYS = 14, 550  # a year and a half, to hold a season against the one before
MAX_ROLLUPS = 1650  # of each span
ORIGIN_ROLLUPS = 6  # where the cycle began, however long ago
RECENT_READINGS = 12
SEED_READINGS = 5
LEARNING_ROLLUPS = 12  # four days of coarse rollups: days, nights and loads
LEARNING_DAYS = 7
SWEEP_READINGS = 240

# 1X goes with up to the cube of speed, so it changes by 12 % at most within a band.
BAND_RATIO = 1.04
STOPPED_BAND, TRANSIENT_BAND = -1, -2
NO_SPEED_BAND, NO_SPEED = 1000, -1.0  # of a running machine whose readings hold no speed

X1 = tuple[str, float, float | None]  # unit, amplitude, phase


@dataclass(frozen=True, slots=True)
class TrendPoint:
    """A reading's speed and sound 1X vectors.

    As a rollup, it stands for `count` readings, of which it is the first and `last_us` the last.
    """

    time_us: int
    rpm: float
    x1: dict[str, X1]
    count: int = 1
    last_us: int = 0

    def __post_init__(self) -> None:
        if self.last_us < self.time_us:
            object.__setattr__(self, "last_us", self.time_us)


@dataclass(frozen=True)
class History:
    """What changes about once an hour, so that what is learned from it can be kept."""

    rollups: tuple[TrendPoint, ...] = ()
    baseline: tuple[Reading, ...] = ()
    sweeps: tuple[Reading, ...] = ()
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class LatestReadings:
    """What changes with each reading."""

    latest: Reading
    last_steady: Reading | None
    recent: tuple[TrendPoint, ...]


def speed_band(rpm: float) -> int:
    """Return the number of a running speed's band."""
    return math.floor(math.log(rpm) / math.log(BAND_RATIO))


def band_of(reading: Reading) -> int:
    """Return a reading's speed band, or the band for stops or for run-ups and coast-downs."""
    if reading.stopped:
        return STOPPED_BAND
    if not reading.steady:
        return TRANSIENT_BAND
    return NO_SPEED_BAND if reading.rpm is None else speed_band(reading.rpm)


def trend_point_of(reading: Reading) -> TrendPoint:
    """Return what trends keep of a reading."""
    rpm = 0.0 if reading.stopped else reading.rpm_or(NO_SPEED)
    if not reading.steady or reading.speed_source == "nominal":
        return TrendPoint(reading.time_us, rpm, {})
    sound = ((n, c.unit, c.x1) for n, c in reading.channels.items() if not c.quality)
    x1 = {name: (unit, vector.amp, vector.phase) for name, unit, vector in sound if vector}
    return TrendPoint(reading.time_us, rpm, x1)


def fine_start_us(latest_us: int) -> int:
    """Return where hourly rollups take over from coarse ones."""
    return (latest_us - FINE_DAYS * DAY_US) // COARSE_US * COARSE_US


def coarse_start_us(latest_us: int) -> int:
    """Return where coarse rollups begin."""
    return (latest_us - COARSE_DAYS * DAY_US) // COARSE_US * COARSE_US


def join_rollups(
    origin: Sequence[TrendPoint],
    coarse: Sequence[TrendPoint],
    fine: Sequence[TrendPoint],
    *,
    latest_us: int,
) -> tuple[TrendPoint, ...]:
    """Return the rollups as one series. The hour still open counts once, so that it holds still."""
    kept = [*coarse, *fine]
    first_us = kept[0].time_us if kept else math.inf
    open_us = latest_us // FINE_US * FINE_US
    return (
        *(trend_point for trend_point in origin if trend_point.time_us < first_us),
        *(
            replace(trend_point, count=1, last_us=trend_point.time_us)
            if trend_point.time_us >= open_us
            else trend_point
            for trend_point in kept
        ),
    )


def select(
    readings: Iterable[Reading], events: Iterable[Event] = ()
) -> tuple[History, LatestReadings] | None:
    """Return what an assessment reads of these readings and events; None without a reading."""
    by_time: dict[int, Reading] = {}
    for reading in readings:
        by_time.setdefault(reading.time_us, reading)
    if not by_time:
        return None
    ordered = [by_time[time_us] for time_us in sorted(by_time)]
    latest_us = ordered[-1].time_us
    happened = in_order(events)
    settled = [reading for reading in ordered if band_of(reading) != TRANSIENT_BAND]
    fine, coarse = _roll_up(settled, FINE_US), _roll_up(settled, COARSE_US)
    fine_us, cycle_us = fine_start_us(latest_us), cycle_start_us(happened)
    rollups = join_rollups(
        [trend_point for trend_point in fine if trend_point.time_us >= cycle_us][:ORIGIN_ROLLUPS],
        [m for m in coarse if coarse_start_us(latest_us) <= m.time_us < fine_us][-MAX_ROLLUPS:],
        [trend_point for trend_point in fine if trend_point.time_us >= fine_us][-MAX_ROLLUPS:],
        latest_us=latest_us,
    )
    steady = [reading for reading in settled if reading.steady]
    history = History(
        rollups=rollups,
        baseline=_baseline_pool(steady, coarse, baseline_start_us(happened)),
        sweeps=tuple(r for r in ordered if band_of(r) == TRANSIENT_BAND)[-SWEEP_READINGS:],
        events=happened,
    )
    recent = tuple(trend_point_of(reading) for reading in settled[-RECENT_READINGS:])
    return history, LatestReadings(ordered[-1], steady[-1] if steady else None, recent)


def _roll_up(readings: Sequence[Reading], span_us: int) -> list[TrendPoint]:
    """Return the first reading of each span and speed band, with their count and last time."""
    groups: dict[tuple[int, int], list[Reading]] = defaultdict(list)
    for reading in readings:
        groups[reading.time_us // span_us, band_of(reading)].append(reading)
    return [
        replace(trend_point_of(group[0]), count=len(group), last_us=group[-1].time_us)
        for group in groups.values()
    ]


def _baseline_pool(
    steady: Sequence[Reading], coarse: Sequence[TrendPoint], start_us: int
) -> tuple[Reading, ...]:
    """Return each band's first readings, and a few more from its first week."""
    rolled = {trend_point.time_us for trend_point in coarse}
    bands: dict[int, list[Reading]] = defaultdict(list)
    for reading in steady:
        if reading.time_us >= start_us:
            bands[band_of(reading)].append(reading)
    pool = []
    for members in bands.values():
        end_us = members[0].time_us + LEARNING_DAYS * DAY_US
        later = [r for r in members[SEED_READINGS:] if r.time_us in rolled and r.time_us < end_us]
        pool += members[:SEED_READINGS] + later[:LEARNING_ROLLUPS]
    return tuple(sorted(pool, key=lambda reading: reading.time_us))
