"""All that is learned from a machine's history. It changes slowly, so the service keeps it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from heavyspot.assessment.chain import ChainQuestion, Vectors, chain_changes, unanswered
from heavyspot.assessment.duty import running_shares
from heavyspot.assessment.evidence import Screening
from heavyspot.assessment.fleet import FleetAllowance, fleet_allowance, with_allowances
from heavyspot.assessment.lasting import witness_times
from heavyspot.assessment.levels import has_other_rise, level_trend
from heavyspot.assessment.rotating_part import RotatingParts, rotating_parts
from heavyspot.assessment.series import UNBALANCE, IndicatorSeries, Yardstick
from heavyspot.assessment.trend import TrendedSeries, choose_trend
from heavyspot.events import (
    Event,
    Responded,
    baseline_start_us,
    chain_start_us,
    cycle_start_us,
    job_spans_us,
)
from heavyspot.growth import Growth, Track, track_growth
from heavyspot.history import (
    DAY_US,
    X1,
    Baselines,
    History,
    Kept,
    LatestReadings,
    Resonance,
    Runout,
    TrendPoint,
    all_as_declared,
    apart_from,
    as_declared,
    bode_curves,
    find_resonances,
    given_baselines,
    learn_baselines,
    slow_roll_runout,
    speed_band,
    speed_curves,
    stands_still,
    steady_resonances,
    trend_point_of,
    turning_of,
)
from heavyspot.machine import Machine
from heavyspot.physics.design import Design
from heavyspot.reading import Reading
from heavyspot.unbalance import Coefficients, Influences, Twin, Unknown, with_history

_LAST_MEASURED = 3
_STOPS = 100
_ONE_SPEED = 1.04
_TAIL_ROLLUPS = 96
_SPEED_LAW_DAYS = 2  # over longer, growth with time would pass for growth with speed


@dataclass
class Ticks:
    """The last ticks' times with their indicators, and those at which all was calm."""

    known: tuple[tuple[int, ...], IndicatorSeries]
    calm_us: tuple[int, ...] | None = None
    last: dict[int, IndicatorSeries] = field(default_factory=dict)  # of readings between ticks


@dataclass
class Memo:
    """What one learning leaves for the next, of the same machine. It changes no result."""

    profile: "MachineProfile | None" = None
    baselines: Kept = field(default_factory=dict)
    rollups: Sequence[TrendPoint] = ()
    series: IndicatorSeries | None = None


@dataclass(frozen=True)
class MachineProfile:
    """`tail` is the end of the followed series, against which a new reading may be a step.

    `fitted` is the machine with the weights of its past balancings in their holes, and its
    allowances worked out. Where there are `pistons`, 1X must go through them before `influence`.
    `series` holds the running rollups since the last repair. `baseline_utilisation` is the
    unbalance that the baseline's 1X stands for.
    """

    machine: Machine = field(repr=False)
    runout: Runout
    resonances: tuple[Resonance, ...]
    swept_resonances: tuple[Resonance, ...]
    baselines: Baselines
    speed_points: tuple[TrendPoint, ...]
    cycle_us: int
    repaired_us: int
    trend: TrendedSeries | None
    growth: Growth | None
    tail: Track | None
    levels: tuple[TrendedSeries, Growth] | None
    yardstick: Yardstick = field(repr=False)
    series: IndicatorSeries = field(repr=False)
    baseline_utilisation: float | None
    influence: Callable[[float], Coefficients] = field(repr=False)
    fitted: Machine = field(repr=False)
    design: Design = field(repr=False)
    pistons: RotatingParts | None = field(repr=False)
    fleet: FleetAllowance | None
    job_spans_us: tuple[tuple[int, float], ...]
    events: tuple[Event, ...]
    stops_us: tuple[int, ...]
    chain_changes: tuple[ChainQuestion, ...]
    coefficients_rpm: tuple[float, ...]
    former_channels: tuple[str, ...]  # in the first readings, and not in the machine file
    # These only save work.
    screenings: dict[int, Screening] = field(repr=False)
    ticks: Ticks = field(repr=False)

    @cached_property
    def questions(self) -> tuple[ChainQuestion, ...]:
        """The changes of the measuring chain that the rollups show, and nobody has answered."""
        return unanswered(self.chain_changes, self.events)

    def is_running(self, reading: Reading) -> bool:
        """Say whether a steady reading is of a machine that turns."""
        return turning_of(reading) == "seen" or not stands_still(
            as_declared(self.machine, trend_point_of(reading)), self.baselines
        )

    def series_of(self, readings: Iterable[Reading | None]) -> IndicatorSeries:
        """Return the indicators of those readings that show the machine running as it now is."""
        closed = [span for span in self.job_spans_us if span[1] < math.inf]
        points = (
            as_declared(self.machine, trend_point_of(one))
            for one in readings
            if one and one.time_us >= self.repaired_us and not _within(closed, one.time_us)
        )
        return self.yardstick.series([p for p in points if not stands_still(p, self.baselines)])

    def tick_series(self, newest: LatestReadings) -> IndicatorSeries:
        """Return the same of the last ticks."""
        times_us, series = self.ticks.known
        if times_us != newest.ticks_us:
            new = self.series_of(map(newest.fetch, sorted({*newest.ticks_us} - {*times_us})))
            wanted = {*newest.ticks_us}
            kept = series[np.array([t in wanted for t in series.time_us.tolist()], bool)]
            series = IndicatorSeries.joined([kept, new]).in_order()
            self.ticks.known = newest.ticks_us, series
        return series

    def last_series(
        self, newest: LatestReadings, times_us: Sequence[int], reading: Reading | None
    ) -> list[IndicatorSeries]:
        """Return the same of each of these readings between ticks, and that of `reading` anyway."""
        known = self.ticks.last
        rows = {t: known.get(t) or self.series_of([newest.fetch(t)]) for t in times_us}
        last = [*rows.values()]
        if reading:
            own = rows[reading.time_us] = known.get(reading.time_us) or self.series_of([reading])
            if not len(own.time_us):
                own = self.yardstick.series([as_declared(self.machine, trend_point_of(reading))])
            last.append(own)
        self.ticks.last = {t: row for t, row in (known | rows).items() if t in newest.last_us}
        return last

    @property
    def job_open(self) -> bool:
        """Whether a balancing job is under way."""
        return any(end_us == math.inf for _, end_us in self.job_spans_us)

    def in_job(self, time_us: int) -> bool:
        """Say whether the rotor may have carried a job's trial weights at this time."""
        return bool(self.job_spans_us) and _within(self.job_spans_us, time_us)


def learn(
    machine: Machine,
    history: History,
    *,
    baseline: Sequence[Reading] | None = None,
    twin: Twin | None = None,
    fleet: Sequence[Twin] = (),
    memo: Memo | None = None,
) -> MachineProfile:
    """Return what the history teaches. `baseline` readings replace those learned from it."""
    memo, spans = memo or Memo(), job_spans_us(history.events)
    history = _without_jobs(history, spans) if spans else history
    if chain_us := chain_start_us(history.events):
        history = replace(history, sweeps=tuple(r for r in history.sweeps if r.time_us >= chain_us))
    runout = slow_roll_runout(machine, [*history.sweeps, *history.baseline])
    previous = memo.profile if memo.profile and memo.profile.runout == runout else None
    kept = memo.baselines if previous else {}
    rollups = all_as_declared(machine, history.rollups)
    cycle_us, repaired_us = cycle_start_us(history.events), baseline_start_us(history.events)
    if baseline is None:
        since = [point for point in rollups if point.time_us >= repaired_us]
        baselines = learn_baselines(machine, history.baseline, since, runout, kept)
    else:
        baselines = given_baselines(machine, baseline, runout)
    if previous and previous.baselines.learned == baselines.learned:
        baselines = previous.baselines
    rollups = [
        replace(point, rpm=0.0, x1={}, indicators={}) if stands_still(point, baselines) else point
        for point in rollups
    ]
    cycle = [point for point in rollups if point.time_us >= cycle_us]
    now_us = rollups[-1].time_us if rollups else 0
    influences = Influences(machine, history.events, twin=twin, now_us=now_us)
    pistons, influence = rotating_parts(machine, influences.trusted), influences.at
    trusted = pistons.influence if pistons else influences.trusted
    trend = choose_trend(machine, cycle, influence=trusted, baselines=baselines, runout=runout)
    if trend and trend.of_unbalance and pistons:
        trend, influence = pistons.without_design(trend), trusted
    elif pistons:
        influence = _hidden_by_pistons
    if trend and not trend.of_unbalance and not machine.has_severity:
        trend = replace(trend, limits=None)
    swept = find_resonances(bode_curves(machine, history.sweeps, runout))
    resonances = apart_from(swept, steady_resonances(speed_curves(baselines)))
    # Learned coefficients drift with time, and a twin's with its jobs.
    fixed = twin is None and not any(isinstance(event, Responded) for event in history.events)
    alike = (
        previous and fixed and previous.baselines is baselines and previous.events == history.events
    )
    alike = (
        alike and previous and previous.swept_resonances == swept and _same(previous.trend, trend)
    )
    earlier = previous if alike else None
    if earlier and trend and trend.of_unbalance:
        trend = earlier.trend  # it has worked out each speed already
    growth = tail = None
    if trend is not None:
        track = trend.track(cycle, running_shares(cycle))
        growth = track_growth(track, limits=trend.limits)
        end = slice(-_TAIL_ROLLUPS, None)
        tail = Track(
            track.time_s[end].copy(), track.rpm[end].copy(), track.vectors[end].copy(), track.phased
        )
    yardstick = earlier.yardstick if earlier else Yardstick(machine, baselines, runout, trend)
    running = [
        p
        for p in rollups
        if p.time_us >= repaired_us and p.rpm > 0 and not _within(spans, p.time_us)
    ]
    series = _series_after(yardstick, running, memo if earlier else Memo())
    vectors = Vectors(series.time_us, series.rpm, series.x1)
    if influences.speeds_rpm and repaired_us:  # a new baseline doesn't set old coefficients right
        ran = [point for point in rollups if point.x1]
        x1 = np.array([yardstick.vectors(point) for point in ran], complex).reshape(
            len(ran), len(machine.channels)
        )
        vectors = Vectors(
            np.array([p.time_us for p in ran], np.int64), np.array([p.rpm for p in ran]), x1
        )
    levels = None
    if has_other_rise(machine, series):
        since = [point for point in cycle if point.time_us >= repaired_us]
        if followed := level_trend(machine, since):
            track = followed.track(since, running_shares(since))
            levels = followed, track_growth(track, limits=followed.limits)
    fresh = [p for p in cycle if p.x1 and p.time_us > cycle[-1].time_us - _SPEED_LAW_DAYS * DAY_US]
    allowance = fleet_allowance([Twin(machine, history.events), *filter(None, [twin]), *fleet])
    speed_points = tuple({speed_band(point.rpm): point for point in fresh}.values())
    baseline_utilisation = _baseline_utilisation(series)
    screenings = dict(earlier.screenings) if earlier else {}
    # Newer rollups reach the rules only through other speeds, and the unbalance carried from them.
    unmoved = (
        earlier is not None
        and _one_speed(earlier.series, series, (*earlier.speed_points, *speed_points))
        and (
            earlier.baseline_utilisation is baseline_utilisation is None
            or all(one.utilisation is not None for one in screenings.values())
        )
    )
    first_names = dict.fromkeys(
        n for one in history.baseline for n in machine.renamed(one.channels)
    )
    stops_us = tuple(point.last_us for point in rollups if not point.rpm)
    memo.baselines, memo.rollups, memo.series = kept, running, series
    memo.profile = MachineProfile(
        machine=machine,
        runout=runout,
        resonances=resonances,
        swept_resonances=swept,
        baselines=baselines,
        speed_points=speed_points,
        cycle_us=cycle_us,
        repaired_us=repaired_us,
        trend=trend,
        growth=growth,
        tail=tail,
        levels=levels,
        yardstick=yardstick,
        # A year of every indicator is megabytes, which only a machine that has changed needs.
        series=series if _has_changed(series) else series.thinned(),
        baseline_utilisation=baseline_utilisation,
        influence=influence,
        fitted=with_allowances(with_history(machine, history.events), allowance),
        design=previous.design if previous else Design(machine),
        pistons=pistons,
        fleet=allowance,
        job_spans_us=spans,
        events=history.events,
        stops_us=stops_us[-_STOPS:],
        chain_changes=tuple(chain_changes(vectors, yardstick.channels, history.events, stops_us)),
        coefficients_rpm=tuple(influences.speeds_rpm),
        former_channels=tuple(name for name in first_names if name not in machine.channels),
        screenings={time_us: one for time_us, one in screenings.items() if one.settled or unmoved},
        ticks=Ticks(earlier.ticks.known if earlier else ((), yardstick.series(()))),
    )
    return memo.profile


def _series_after(
    yardstick: Yardstick, rollups: Sequence[TrendPoint], memo: Memo
) -> IndicatorSeries:
    """Return the rollups' series, working out only those that differ from last time."""
    if memo.series is None:
        return yardstick.series(rollups)
    rows = {point.time_us: row for row, point in enumerate(memo.rollups)}
    same = {
        p.time_us: row
        for p in rollups
        if (row := rows.get(p.time_us)) is not None and memo.rollups[row] == p
    }
    new = yardstick.series([point for point in rollups if point.time_us not in same])
    return IndicatorSeries.joined([memo.series[np.array([*same.values()], int)], new]).in_order()


def _one_speed(old: IndicatorSeries, new: IndicatorSeries, points: Sequence[TrendPoint]) -> bool:
    rpm = np.concatenate((old.rpm, new.rpm, [point.rpm for point in points]))
    return len(rpm) > 0 and bool(rpm.max() < _ONE_SPEED * rpm.min())


def _has_changed(series: IndicatorSeries) -> bool:
    month = series.time_us > series.time_us[-1:] - 30 * DAY_US
    return bool((series.strength[month] >= 1).any() or witness_times(series))


def _same(first: TrendedSeries | None, second: TrendedSeries | None) -> bool:
    def gist(trend: TrendedSeries | None) -> object:
        return trend.names if trend and trend.of_unbalance else None

    return gist(first) == gist(second)


def _baseline_utilisation(series: IndicatorSeries) -> float | None:
    now, usual = (np.sqrt(np.nansum(t[..., X1] ** 2, axis=1)) for t in (series.value, series.usual))
    used = series.value[:, 0, UNBALANCE]
    rows = np.flatnonzero((used > 0) & (now > 0) & (usual > 0))[-_LAST_MEASURED:]
    return float(np.median(used[rows] * usual[rows] / now[rows])) if len(rows) else None


def _hidden_by_pistons(rpm: float) -> Coefficients:
    raise Unknown("the 1X that is followed includes the pistons' own, which no weight removes")


def _within(spans_us: Sequence[tuple[int, float]], time_us: int) -> bool:
    return any(start_us <= time_us < end_us for start_us, end_us in spans_us)


def _without_jobs(history: History, spans_us: Sequence[tuple[int, float]]) -> History:
    """Drop what trial weights did. A rollup stays, without vectors, to count the running time."""
    return replace(
        history,
        rollups=tuple(
            replace(m, x1={}, indicators={}) if _within(spans_us, m.time_us) else m
            for m in history.rollups
        ),
        baseline=tuple(r for r in history.baseline if not _within(spans_us, r.time_us)),
    )
