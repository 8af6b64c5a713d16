"""How much of the time between rollups a machine ran.

Each running reading stands for the time until the next one was due. What a longer silence means
depends on the machine: a stop if it falls silent by habit, and otherwise an outage of the sensor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from heavyspot.growth import Floats
from heavyspot.history import (
    COARSE_US,
    DAY_US,
    FINE_US,
    MAX_ROLLUPS,
    ORIGIN_ROLLUPS,
    TrendPoint,
    coarse_start_us,
    fine_start_us,
)

# In usual intervals. Even readings taken at random leave such a gap once in 3,000.
_SILENT_INTERVALS = 8
# A stop that is reported within this many intervals was reported as it happened.
_PROMPT_INTERVALS = 1.5
# Silences are a habit when there are this many, one for each week of running, and they take this
# share of the time. Weekends alone take 29 %.
_HABIT_SILENCES, _HABIT_RUN_US, _HABIT_SHARE = 4, 7 * DAY_US, 0.2
# A sensor that wakes for a few readings is not a machine that runs for as long.
_SHORTEST_RUN_US = 5 * 60e6
# Holidays are this much longer than weekends; a still longer silence may be anything.
_UNUSUAL_SILENCE = 8
_NEIGHBOURS = 3  # spans on each side that decide the usual interval

_Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class _Runs:
    """The spans that hold running readings. Times count from the first rollup."""

    first_us: Floats
    last_us: Floats
    counts: Floats
    pace_us: Floats  # between running readings; 0 where the span doesn't show it
    next_us: Floats  # the next reading of any kind, or the latest that it can have been
    stopped: _Flags  # whether that reading is a stop
    fine: _Flags


def running_shares(rollups: Sequence[TrendPoint]) -> Floats:
    """Return the share of the time up to each next rollup that the machine ran."""
    table = np.array([(p.time_us, p.last_us, p.count, p.rpm > 0) for p in rollups], np.int64)
    state, time_us = table[:, 3].astype(float), table[:, 0] - table[0, 0]
    if not state.any() or not time_us[-1]:
        return state
    runs = _runs(table)
    if _in_bursts(runs):
        table[:, 1], table[:, 2] = table[:, 0], 1
        runs = _runs(table)
    interval_us = _intervals_us(runs)
    inside_us, tail_us, silent = _stretches(runs, interval_us)
    if _cycles_quickly(runs, silent, inside_us + tail_us):
        # A coarse span then hides stops between its first and last reading.
        quick_us = np.where(runs.fine, np.inf, np.median(interval_us[runs.fine]))
        runs = replace(runs, pace_us=np.minimum(runs.pace_us, quick_us))
        inside_us, tail_us, silent = _stretches(runs, np.minimum(interval_us, quick_us))

    ran_us = float((inside_us + tail_us).sum())
    silence_us = (runs.next_us - runs.last_us - tail_us) * silent
    unknown_us = silence_us * _outages(silence_us, ran_us, (runs.stopped & ~silent).sum())
    usual = min(ran_us / max(time_us[-1] - unknown_us.sum(), 1.0), 1.0)
    knots = np.column_stack([runs.first_us, runs.last_us, runs.last_us + tail_us, runs.next_us])
    gains = np.column_stack([0 * tail_us, inside_us, tail_us, usual * unknown_us])
    run_us = np.diff(np.interp(time_us, knots.ravel(), gains.cumsum()))
    between_us = np.diff(time_us)
    shares = np.append(np.minimum(run_us / np.maximum(between_us, 1), 1.0), state[-1])

    # The cycle's first rollups are kept when those after them have been let go.
    cut, later_us = ORIGIN_ROLLUPS - 1, between_us[ORIGIN_ROLLUPS:]
    if later_us.sum() and (
        len(rollups) > MAX_ROLLUPS or table[cut, 0] < coarse_start_us(rollups[-1].time_us)
    ):
        shares[cut] = np.average(shares[ORIGIN_ROLLUPS:-1], weights=later_us)
    return shares


def _runs(table: NDArray[np.int64]) -> _Runs:
    fine = table[:, 0] >= fine_start_us(int(table[-1, 0]))
    span_us = np.where(fine, FINE_US, COARSE_US)
    starts = np.flatnonzero(np.diff(table[:, 0] // span_us * span_us, prepend=-1))
    first, last = (table[:, :2] - table[0, 0]).T.astype(float)
    running = table[:, 3] > 0
    run_first = np.minimum.reduceat(np.where(running, first, np.inf), starts)
    run_last = np.maximum.reduceat(np.where(running, last, -np.inf), starts)
    stop_first = np.minimum.reduceat(np.where(running, np.inf, first), starts)
    span_last = np.maximum.reduceat(last, starts)
    counts = np.add.reduceat(table[:, 2] * running, starts).astype(float)
    timed = np.logical_and.reduceat((last > first) | (table[:, 2] == 1), starts)

    # Stops that are read as often as runs may lie between them, and show in the pace of all.
    pace_of_all = (span_last - first[starts]) / np.maximum(
        np.add.reduceat(table[:, 2], starts) - 1, 1
    )
    pace_us = np.minimum((run_last - run_first) / np.maximum(counts - 1, 1), pace_of_all)
    ends_stopped = span_last > run_last
    next_us = np.where(
        ends_stopped,
        np.where(stop_first > run_last, stop_first, span_last),
        np.append(first[starts[1:]], span_last[-1]),
    )
    stopped = ends_stopped | np.append(~running[starts[1:]], False)
    ran = counts > 0
    return _Runs(
        first_us=run_first[ran],
        last_us=run_last[ran],
        counts=counts[ran],
        pace_us=pace_us[ran] * timed[ran],
        next_us=next_us[ran],
        stopped=stopped[ran],
        fine=fine[starts][ran],
    )


def _in_bursts(runs: _Runs) -> bool:
    """Say whether the readings come a few at a time, and no stop follows them."""
    timed = runs.pace_us > 0
    timed &= runs.fine | ~(timed & runs.fine).any()
    ended = runs.stopped & (runs.next_us - runs.last_us < _SHORTEST_RUN_US)
    brief = (runs.pace_us * runs.counts < _SHORTEST_RUN_US) & ~ended
    return bool(2 * (brief & timed).sum() > timed.sum() > 1)


def _intervals_us(runs: _Runs) -> Floats:
    """Return the usual time between running readings around each span; it may change with time."""
    after_us = (runs.next_us - runs.first_us) / runs.counts
    before_us = np.append(np.inf, runs.first_us[1:] - runs.last_us[:-1])
    shown_us = np.minimum(np.where(after_us > 0, after_us, np.inf), before_us)
    untimed = (runs.pace_us == 0) & (runs.counts > 1)
    shown_us = np.where(runs.pace_us > 0, runs.pace_us, shown_us)
    if untimed.any() and runs.pace_us.any():
        shown_us[untimed] = np.minimum(shown_us, np.median(runs.pace_us[runs.pace_us > 0]))[untimed]
    near = np.pad(np.minimum(shown_us, runs.next_us[-1]), _NEIGHBOURS, mode="reflect")
    return np.asarray(np.median(sliding_window_view(near, 2 * _NEIGHBOURS + 1), axis=1))


def _stretches(runs: _Runs, interval_us: Floats) -> tuple[Floats, Floats, _Flags]:
    """Return each span's running time up to its last reading and after it, and the silences."""
    inside_us = np.where(runs.pace_us > 0, runs.pace_us, interval_us) * (runs.counts - 1)
    gap_us = runs.next_us - runs.last_us
    # Where last times were pruned with the readings, the count reaches into the gap.
    lost_us = np.clip(inside_us - (runs.last_us - runs.first_us), 0, gap_us)
    overdue = np.where(runs.stopped, _PROMPT_INTERVALS, _SILENT_INTERVALS)
    silent = gap_us - lost_us > overdue * interval_us
    tail_us = np.where(silent, lost_us + interval_us, gap_us)
    return np.minimum(inside_us, runs.last_us - runs.first_us), tail_us, silent


def _cycles_quickly(runs: _Runs, silent: _Flags, ran_us: Floats) -> bool:
    """Say whether the hourly rollups show that it often starts again within a coarse span."""
    restarts = runs.fine[:-1] & (silent | runs.stopped)[:-1]
    idle_us = (runs.first_us[1:] - runs.last_us[:-1])[restarts]
    idle_us = idle_us[idle_us < COARSE_US]
    often = len(idle_us) >= max(_HABIT_SILENCES, restarts.sum() / 2)
    return bool(often and idle_us.sum() > ran_us[runs.fine].sum() / 2)


def _outages(silence_us: Floats, ran_us: float, reported_stops: int) -> _Flags:
    """Return which silences say nothing of the machine. The others are stops."""
    lengths_us = silence_us[silence_us > 0]
    count, total_us = len(lengths_us), lengths_us.sum()
    if count < max(
        _HABIT_SILENCES, ran_us / _HABIT_RUN_US, reported_stops
    ) or total_us < _HABIT_SHARE * (total_us + ran_us):
        return silence_us > 0
    # The ninth decile is a weekend's length where there are both nights and weekends.
    usual_us = max(np.quantile(lengths_us, 0.9, method="lower"), 2 * DAY_US)
    return np.asarray(silence_us > _UNUSUAL_SILENCE * usual_us)
