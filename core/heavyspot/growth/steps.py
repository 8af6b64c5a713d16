"""Sudden changes that stay, such as a lost blade or a shed deposit."""

from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import middle, middle_vector
from heavyspot.growth.swings import RESOLUTION, remove_swings
from heavyspot.growth.track import (
    ABSURD,
    Complexes,
    Flags,
    Floats,
    Series,
    Track,
    largest,
    measured,
    running_series,
    usable_limits,
)

# Of the limit. A smaller change alters no plan, and load alone can cause it.
MIN_STEP = 0.15
# In rms changes from one reading to the next: 1 in 2,000 by chance for an amplitude and
# 1 in 200,000 for a vector, before the readings on both sides have to agree.
JUMP_RMS = 3.5
# The levels on each side are medians, so they scatter less than single readings.
SHIFT_RMS = 3.0
# Readings that make a level, and that the usual change is learned from.
LEVEL_READINGS = 5
USUAL_READINGS = 96
MIN_READINGS_BEFORE = 4
# 1X follows the square of the speed or more, so 3 % of speed moves it well under MIN_STEP.
SAME_SPEED = 0.03
# A change that is undone within this many readings or running days was a disturbance.
EXCURSION_READINGS = 5
EXCURSION_DAYS = 0.5
# Two wild readings in a row can agree by chance. Where such readings occur, wait for a third
# if it is due within this time.
AFFORDABLE_WAIT_DAYS = 0.1
# A rotor that has just started may be bowed by heat, by up to this much of its limit.
WARMING_S = 3 * 3600.0
MAX_BOW = 0.5
# A step is news for this many readings.
FRESH_READINGS = 12
# Hourly, this spans two weekends, from which a warm-up can be learned.
SEARCHED_POINTS = 400
# Bounds the work on a history that is all jumps.
MAX_CANDIDATES = 16


@dataclass(frozen=True)
class Step:
    """A sudden change, in the track's units."""

    time_s: float  # the first reading after it
    before: Complexes
    after: Complexes
    share: float  # the largest change over its limit; over its usual size if that is larger
    confirmed: bool  # False: it may yet prove to be a wild reading or a warm-up

    @property
    def size(self) -> Floats:
        """The magnitude of the change in each column."""
        return np.abs(self.after - self.before)


@dataclass(frozen=True)
class Jump:
    """A step by its place in a series, on that series' scale."""

    index: int
    before: Complexes
    after: Complexes
    confirmed: bool

    def step(self, series: Series) -> Step:
        return Step(
            time_s=float(series.time_s[self.index]),
            before=series.unscaled(self.before),
            after=series.unscaled(self.after),
            share=float(np.abs(self.after - self.before).max()),
            confirmed=self.confirmed,
        )


def find_step(track: Track, *, limits: Floats | None) -> Step | None:
    """Return the step among the last 12 running readings, if there is one.

    A glance at the latest readings clears most calls; the rest get a search.
    """
    if _plainly_level(track, limits):
        return None
    series = running_series(track.last(SEARCHED_POINTS), limits)
    if series is None:
        return None
    jumps, _ = find_jumps(series, remove_swings(series).settled)
    if jumps and jumps[-1].index >= len(series.time_s) - FRESH_READINGS:
        return jumps[-1].step(series)
    return None


def _plainly_level(track: Track, limits: Floats | None) -> bool:
    """Whether the latest reading is close to the recent ones at its speed, by half the bar."""
    if limits is not None and _all_near(track, limits):
        return True
    rpm, vectors = track.rpm[-USUAL_READINGS:], track.vectors[-USUAL_READINGS:]
    seen = measured(vectors) & (rpm > 0)[:, None]
    live = seen.any(axis=0)
    rows = np.flatnonzero(seen[:, live].all(axis=1))
    if not live.any() or len(rows) <= MIN_READINGS_BEFORE:
        return False
    speeds = rpm[rows] * (1 - SAME_SPEED)
    rows = rows[(speeds <= rpm[rows[-1]]) & (rpm[rows] >= speeds[-1])]
    if len(rows) <= MIN_READINGS_BEFORE:
        return False
    values = vectors[rows][:, live]
    moves = np.abs(values[1:] - values[:-1])
    bounds = usable_limits(limits, vectors.shape[1])[live]
    scale = np.where(np.isfinite(bounds), bounds, np.abs(values).min(axis=0))
    bar = np.maximum(MIN_STEP / 2 * scale, JUMP_RMS * 0.75 * middle(moves))
    # Far from two readings in a row, so that the return from a wild one is no news.
    far = np.abs(values[-FRESH_READINGS - 2 : -1] - values[-1]) > bar
    return not (far[1:] & far[:-1] & (moves[1 - len(far) :] > bar)).any()


def _all_near(track: Track, limits: Floats) -> bool:
    """Whether the fresh readings are at one speed, and too close to the last for any step."""
    rpm, vectors = track.rpm[-FRESH_READINGS - 2 :].tolist(), track.vectors[-FRESH_READINGS - 2 :]
    if len(rpm) <= FRESH_READINGS + 1 or not 0 < max(rpm) * (1 - SAME_SPEED) <= min(rpm):
        return False
    moves = zip(np.maximum.reduce(np.abs(vectors - vectors[-1])).tolist(), limits, strict=True)
    return all(move < MIN_STEP / 2 * limit < ABSURD for move, limit in moves)


def find_jumps(series: Series, values: Complexes) -> tuple[list[Jump], Flags]:
    """Return the steps in time order, and which readings belong to passing disturbances."""
    jumps: list[Jump] = []
    passing = np.zeros(len(values), dtype=bool)
    for index in _candidates(values):
        start = jumps[-1].index if jumps else 0
        jump = _examine(series, values, index, start)
        if jump is None:
            continue
        if jumps and _undoes(series, jumps[-1], jump):
            passing[jumps.pop().index : index] = True
        elif jumps and index - start == 1:
            # One reading caught the change half way.
            passing[start] = True
            jumps[-1] = Jump(start, jumps[-1].before, jump.after, jump.confirmed)
        else:
            jumps.append(jump)
    ends = [*(jump.index for jump in jumps[1:]), len(values)]
    for jump, end in zip(jumps.copy(), ends, strict=False):
        if back := _faded_at(series, jump, end):
            passing[jump.index : back] = True
            jumps = [other for other in jumps if other is not jump]
    return jumps, passing


def _faded_at(series: Series, jump: Jump, end: int) -> int | None:
    """Return where the readings themselves had soon crept back, as a bow does that rolls out."""
    before = middle_vector(series.values[max(0, jump.index - LEVEL_READINGS) : jump.index])
    days = series.run_days[jump.index : end]
    soon = series.values[jump.index : end][days <= days[0] + EXCURSION_DAYS]
    back = largest(np.abs(soon - before)) < np.abs(jump.after - jump.before).max() / 3
    stays = len(back) > EXCURSION_READINGS and back[-3:].all()
    return jump.index + int(back.argmax()) if stays else None


def _candidates(values: Complexes) -> list[int]:
    """Return the places where a large move parts the two readings before from the two after."""
    if len(values) <= MIN_READINGS_BEFORE:
        return []
    moves = np.abs(np.diff(values, axis=0))
    padded = np.concatenate([values[:1], values, values[-1:]])
    old, last, first, new = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
    apart = np.minimum(np.abs(first - old), np.minimum(np.abs(new - last), np.abs(new - old)))
    usual = middle(moves)
    large = (moves > np.maximum(MIN_STEP / 2, 2 * usual)) & (apart > MIN_STEP / 2)
    strength = largest(np.minimum(moves, apart) * large / (usual + RESOLUTION))
    strength[: MIN_READINGS_BEFORE - 1] = 0
    best = np.argsort(-strength, kind="stable")[:MAX_CANDIDATES]
    return sorted(int(place) + 1 for place in best if strength[place] > 0.75 * JUMP_RMS)


def _examine(series: Series, values: Complexes, index: int, start: int) -> Jump | None:
    """Test for a step just before `index`, looking back no further than `start` for its level."""
    days = series.run_days
    earlier = np.arange(max(start, index - USUAL_READINGS), index)
    earlier = earlier[
        np.abs(series.rpm[earlier] - series.rpm[index]) <= SAME_SPEED * series.rpm[index]
    ]
    if len(earlier) < (1 if start else 2):
        return None  # a new speed has nothing to be compared with
    earlier = earlier[-LEVEL_READINGS:]
    later = np.arange(index, min(index + LEVEL_READINGS, len(values)))
    gap_days = float(days[index] - days[earlier[-1]])
    drift_per_day, usual, wild = _usual_change(days, values, index, gap_days)

    old = values[earlier] - np.outer(days[earlier] - days[index], drift_per_day)
    new = values[later] - np.outer(days[later] - days[index], drift_per_day)
    before, after = middle_vector(old), middle_vector(new)
    shift, jump = np.abs(after - before), np.abs(new[0] - old[-1])
    moved = (shift > np.maximum(MIN_STEP, SHIFT_RMS * usual)) & (jump > JUMP_RMS * usual)
    # A steep ramp moves nearly as fast on either side.
    moved &= jump > np.maximum(0.4 * shift, 2 * np.maximum(_pace(old[::-1]), _pace(new)))
    # The readings next to it must be on their own sides of the change.
    moved &= np.abs(new[0] - before) > 0.4 * shift
    moved &= np.abs(old[-1] - after) > 0.4 * shift
    if not moved.any():
        return None

    agreeing = int((np.abs(new - after) < shift / 4 + usual / 2)[:, moved].all(axis=1).sum())
    soon = days[index] - days[index - 1] < AFFORDABLE_WAIT_DAYS
    confirmed = agreeing >= (3 if wild and soon else 2) or len(later) == LEVEL_READINGS
    restarted = series.since_start_s[index] <= series.time_s[index] - series.time_s[index - 1]
    if restarted and series.since_start_s[-1] < WARMING_S and shift.max() < MAX_BOW:
        confirmed &= series.time_s[-1] - series.time_s[index] >= WARMING_S
    return Jump(index, before, after, bool(confirmed))


def _pace(values: Complexes) -> Floats:
    """Return the change per reading over the first three, which one wild reading can't raise."""
    if len(values) < 3:
        return np.zeros(values.shape[1])
    return np.asarray(np.abs(np.diff(values[:3], axis=0)).min(axis=0))


def _usual_change(
    days: Floats, values: Complexes, index: int, gap_days: float
) -> tuple[Complexes, Floats, bool]:
    """Return the drift near `index`, the rms change over such a gap, and if wild readings occur.

    Correlated noise moves further in a long gap, so the change is taken at the gap's own lag.
    """
    near = slice(max(0, index - USUAL_READINGS), index + USUAL_READINGS // 4)
    index -= near.start
    days, values = days[near], values[near]
    lag = max(1, index // 4)
    spans = days[lag:index] - days[: index - lag]
    slopes = (values[lag:index] - values[: index - lag]) / np.maximum(spans, 1e-6)[:, None]
    drift_per_day = middle_vector(slopes) * (middle(spans) > gap_days / 50)
    values = values - np.outer(days - days[index], drift_per_day)

    ends = np.arange(1, len(days))
    lag_days = min(0.75 * gap_days, (days[index - 1] - days[0]) / 3)
    begins = np.minimum(np.searchsorted(days, days[1:] - lag_days, side="right") - 1, ends - 1)
    pairs = (begins >= 0) & ((ends < index) | (begins >= index))
    changes = np.abs(values[ends[pairs]] - values[begins[pairs]])
    # Five medians are 3.4 sigma of an amplitude's change; anything larger is a wild reading.
    tame = changes <= 5 * middle(changes) + RESOLUTION
    rms = np.sqrt((changes**2 * tame).sum(axis=0) / tame.sum(axis=0))
    # Few pairs give an uncertain rms: widen it as Student's t does.
    rms *= 1 + 3 / len(changes)
    return drift_per_day, rms + RESOLUTION, bool((~tame & (changes > MIN_STEP)).any())


def _undoes(series: Series, first: Jump, second: Jump) -> bool:
    brief = (
        second.index - first.index <= EXCURSION_READINGS
        or series.run_days[second.index] - series.run_days[first.index] <= EXCURSION_DAYS
    )
    left = np.abs(second.after - first.before).max()
    return bool(brief and left < np.abs(first.after - first.before).max() / 2)
