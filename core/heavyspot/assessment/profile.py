"""All that is learned from a machine's past. It changes slowly, so the service keeps it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from heavyspot.assessment.duty import running_shares
from heavyspot.assessment.fleet import FleetAllowance, fleet_allowance, with_allowances
from heavyspot.assessment.rotating_part import RotatingParts, rotating_parts
from heavyspot.assessment.trend import TrendedSeries, choose_trend
from heavyspot.events import cycle_start_us, job_spans_us
from heavyspot.growth import Growth, Track, track_growth
from heavyspot.history import (
    DAY_US,
    Baseline,
    History,
    Resonance,
    Runout,
    TrendPoint,
    baseline_of,
    bode_curves,
    find_resonances,
    learn_baselines,
    slow_roll_runout,
    speed_band,
)
from heavyspot.machine import Machine
from heavyspot.physics.design import Design
from heavyspot.reading import Reading
from heavyspot.unbalance import Coefficients, Influences, Twin, Unknown, with_history

_TAIL_ROLLUPS = 96
_SPEED_LAW_DAYS = 2  # over longer, growth with time would pass for growth with speed


@dataclass(frozen=True)
class MachineProfile:
    """`tail` is the end of the followed series, against which a new reading may be a step.

    `fitted` is the machine with the weights of its past balancings in their holes, and its
    allowances worked out. Where there are `pistons`, 1X must go through them before `influence`.
    """

    runout: Runout
    resonances: tuple[Resonance, ...]
    baselines: tuple[Baseline, ...]
    speed_points: tuple[TrendPoint, ...]
    cycle_us: int
    trend: TrendedSeries | None
    growth: Growth | None
    tail: Track | None
    influence: Callable[[float], Coefficients] = field(repr=False)
    fitted: Machine = field(repr=False)
    design: Design = field(repr=False)
    pistons: RotatingParts | None = field(repr=False)
    fleet: FleetAllowance | None
    job_spans_us: tuple[tuple[int, float], ...] = ()

    @property
    def job_open(self) -> bool:
        """Whether a balancing job is under way."""
        return any(end_us == math.inf for _, end_us in self.job_spans_us)

    def in_job(self, time_us: int) -> bool:
        """Say whether the rotor may have carried a job's trial weights at this time."""
        return _within(self.job_spans_us, time_us)


def learn(
    machine: Machine,
    history: History,
    *,
    baseline: Sequence[Reading] | None = None,
    twin: Twin | None = None,
    fleet: Sequence[Twin] = (),
) -> MachineProfile:
    """Return what the past teaches. `baseline` readings replace those learned from it."""
    spans = job_spans_us(history.events)
    history = _without_jobs(history, spans) if spans else history
    runout = slow_roll_runout(machine, [*history.sweeps, *history.baseline])
    if baseline is None:
        baselines = learn_baselines(machine, history.baseline, history.rollups, runout)
    else:
        steady = [reading for reading in baseline if reading.steady]
        baselines = (baseline_of(machine, steady, runout),) if steady else ()
    cycle_us = cycle_start_us(history.events)
    cycle = [trend_point for trend_point in history.rollups if trend_point.time_us >= cycle_us]
    now_us = history.rollups[-1].time_us if history.rollups else 0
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
    growth = tail = None
    if trend is not None:
        track = trend.track(cycle, running_shares(cycle))
        growth = track_growth(track, limits=trend.limits)
        end = slice(-_TAIL_ROLLUPS, None)
        tail = Track(
            track.time_s[end].copy(), track.rpm[end].copy(), track.vectors[end].copy(), track.phased
        )
    fresh = [m for m in cycle if m.x1 and m.time_us > cycle[-1].time_us - _SPEED_LAW_DAYS * DAY_US]
    allowance = fleet_allowance([Twin(machine, history.events), *filter(None, [twin]), *fleet])
    return MachineProfile(
        runout=runout,
        resonances=find_resonances(bode_curves(machine, history.sweeps, runout)),
        baselines=baselines,
        speed_points=tuple(
            {speed_band(trend_point.rpm): trend_point for trend_point in fresh}.values()
        ),
        cycle_us=cycle_us,
        trend=trend,
        growth=growth,
        tail=tail,
        influence=influence,
        fitted=with_allowances(with_history(machine, history.events), allowance),
        design=Design(machine),
        pistons=pistons,
        fleet=allowance,
        job_spans_us=spans,
    )


def _hidden_by_pistons(rpm: float) -> Coefficients:
    raise Unknown("the 1X that is followed includes the pistons' own, which no weight removes")


def _within(spans_us: Sequence[tuple[int, float]], time_us: int) -> bool:
    return any(start_us <= time_us < end_us for start_us, end_us in spans_us)


def _without_jobs(history: History, spans_us: Sequence[tuple[int, float]]) -> History:
    """Drop what trial weights did. A rollup stays, without vectors, to count the running time."""
    return replace(
        history,
        rollups=tuple(
            replace(m, x1={}) if _within(spans_us, m.time_us) else m for m in history.rollups
        ),
        baseline=tuple(r for r in history.baseline if not _within(spans_us, r.time_us)),
    )
