"""Which gaps in a recording are bridged, and which part it into stretches."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from heavyspot.basics import fft
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import Series
from heavyspot_edge.sources.timing.pace import Pace

# Across a short gap, a stamp that is a little off does no harm. A long one is bridged only if
# too little lies between the gaps, and no further than a tach's turns can be counted.
_SHORT_GAP_TURNS, _LONG_GAP_TURNS = 0.25, 4.0
GOOD_TURNS, LEAST_TURNS, LEAST_SAMPLES = 20, 3, 64
_GOOD_SHARE, _LEAST_SHARE = 0.7, 0.3  # of the samples, that lie in stretches so long
MAX_FILLED_SHARE = 0.4
_TESTED_TURNS, _BINS_A_TURN = 200, 64
_LINE_OVER_FLOOR = 5.0
_SHAFT_BAND = (0.8, 1.1)  # of the nominal speed


@dataclass(frozen=True)
class Stretch:
    """Samples that are measured together, by their place in the file and in time."""

    first: int
    count: int
    offset_s: float
    duration_s: float
    filled_s: float = 0.0


@dataclass(frozen=True)
class Stamps:
    """A time column that is followed sample by sample, and the stretches between its gaps."""

    column: Series
    pace: Pace
    stretches: list[Stretch]

    def treatment(self, rate_hz: float) -> str:
        """Return what is done with the samples, for a warning."""
        parts = self.stretches
        filled = sum(s.filled_s for s in parts) / sum(s.duration_s for s in parts)
        left_out = self.pace.count - sum(stretch.count for stretch in parts)
        how = f"in {len(parts)} stretches between the gaps" if len(parts) > 1 else ""
        return (
            "the samples are measured at their stated times, "
            + (how or f"resampled at {rate_hz:g} Hz")
            + f", with {100 * filled:.2g} % filled in" * (filled > 0)
            + f"; {left_out:,} that lie too close between gaps are left out" * (left_out > 0)
        )


def find_stretches(
    times_s: Iterable[Floats], *, step_s: float, gap_s: float, turn_s: float, can_bridge: bool
) -> list[Stretch]:
    """Return the stretches worth measuring; none if too little lies between the gaps.

    A step over `gap_s` is a gap. One backwards starts a new stretch, as in appended bursts.
    """
    gaps = _Gaps(times_s, step_s=step_s, gap_s=gap_s)
    least_s = max(LEAST_TURNS * turn_s, LEAST_SAMPLES * step_s)
    good_s = max(GOOD_TURNS * turn_s, least_s)
    for reach_turns, shortest_s, share in (
        (_SHORT_GAP_TURNS, good_s, _GOOD_SHARE),
        (_LONG_GAP_TURNS, good_s, _GOOD_SHARE),
        (_LONG_GAP_TURNS, least_s, _GOOD_SHARE),
        (_SHORT_GAP_TURNS, least_s, _LEAST_SHARE),
    ):
        kept = gaps.stretches(reach_turns * turn_s if can_bridge else None, shortest_s=shortest_s)
        if sum(stretch.count for stretch in kept) >= share * gaps.count:
            return kept
    return []


class _Gaps:
    """The sample after each gap, the time that has run by then, and the gap's size."""

    def __init__(self, times_s: Iterable[Floats], *, step_s: float, gap_s: float) -> None:
        self._step_s, self.count = step_s, 0
        found, last_s, run_s = [], 0.0, 0.0
        for piece in times_s:
            steps = np.diff(piece, prepend=last_s)
            ran_s = run_s + np.cumsum(np.where(steps < 0, step_s, steps))
            at = np.flatnonzero((steps < 0) | (steps > gap_s))
            found.append(np.stack([self.count + at, ran_s[at], steps[at]]))
            self.count, last_s, run_s = self.count + len(piece), piece[-1], ran_s[-1]
        start, end = np.array([[0], [0], [-1]]), np.array([[self.count], [run_s + step_s], [-1]])
        self._index, self._time_s, self._size_s = np.hstack([start, *found, end])

    def stretches(self, reach_s: float | None, *, shortest_s: float) -> list[Stretch]:
        """Return the long ones. With no reach, the stamps are too coarse to give their length."""
        parts = (self._size_s < 0) | (self._size_s > (reach_s or 0))
        lost_s = (self._size_s - self._step_s).clip(0)
        first, start_s = self._index[parts].astype(int), self._time_s[parts]
        duration_s = np.diff(start_s) - lost_s[parts][1:]
        duration_s = duration_s if reach_s else np.diff(first) * self._step_s
        filled_s = np.diff(np.cumsum(lost_s * ~parts)[parts])
        kept = (duration_s >= shortest_s) & (filled_s <= MAX_FILLED_SHARE * duration_s)
        columns = (first[:-1], np.diff(first), start_s[:-1], duration_s, filled_s)
        return [Stretch(*row) for row in zip(*(c[kept].tolist() for c in columns), strict=True)]


def sharpness_gain(
    samples: Floats, times_s: Floats, *, step_s: float, turn_s: float
) -> float | None:
    """Return the shaft's line by the stamps over the same by even steps, if they clearly differ.

    Stamps that a computer adds on arrival jitter and bunch while the samples are even, and only
    the signal can tell: the true times make its line tallest.
    """
    count = min(len(times_s), round(_TESTED_TURNS * turn_s / step_s))
    stamped = (times_s[:count] - times_s[:count].min()) / turn_s
    if count < LEAST_SAMPLES or stamped.max() > 2 * _TESTED_TURNS:
        return None
    centred = samples[:, :count] - samples[:, :count].mean(axis=1, keepdims=True)
    weighted = centred * np.hanning(count)
    (by_stamps, stamps_floor), (by_steps, steps_floor) = (
        _shaft_line(weighted, turns) for turns in (stamped, np.arange(count) * step_s / turn_s)
    )
    clearness = np.maximum(by_stamps / stamps_floor, by_steps / steps_floor)
    row = int(clearness.argmax())
    gain, clear = float(by_stamps[row] / by_steps[row]), float(clearness[row])
    # Noise moves the gain by the times' disagreement in radians, over the line's clearness.
    noise = min(1, (2 * abs(gain - 1)) ** 0.5) / clear
    return gain if clear > _LINE_OVER_FLOOR and abs(gain - 1) > 3 * noise else None


def _shaft_line(samples: Floats, turns: Floats) -> tuple[Floats, Floats]:
    """Return each row's tallest line near the nominal speed, and the floor around it."""
    bins = np.rint(turns * _BINS_A_TURN).astype(int)
    size = fft.next_fast_len(16 * max(int(bins.max()), 4 * _BINS_A_TURN))
    orders = fft.rfftfreq(size, 1 / _BINS_A_TURN)
    near, around = (orders > _SHAFT_BAND[0]) & (orders < _SHAFT_BAND[1]), abs(orders - 1.2) < 0.8
    spectra = (np.abs(fft.rfft(np.bincount(bins, row), size)) + 1e-30 for row in samples)
    lines, floors = np.array([(amp[near].max(), np.median(amp[around])) for amp in spectra]).T
    return lines, floors


def burst_times(
    marks: Sequence[tuple[int, float]], *, length: int, step_s: float, slack: float = 0.0
) -> tuple[Series, bool]:
    """Return each sample's time from the first, and whether there are gaps between the segments.

    A mark is a segment's first sample and its stated start. `slack` is the step's relative error.
    """
    index, start_s = np.array([mark for mark in marks if mark[0] < length] or [(0, 0)]).T
    # A writer that repeats the file's start with each segment says nothing by it.
    is_new = np.diff(start_s, prepend=-np.inf) != 0
    index, start_s = index[is_new].astype(int), start_s[is_new]
    lasts_s = np.diff(index) * step_s
    gaps_s = np.diff(start_s) - lasts_s
    # Segments can't overlap, so where they seem to, that is the scatter of a computer's clock.
    scatter_s = -gaps_s[gaps_s > -lasts_s / 2].min(initial=0)
    gaps_s[np.abs(gaps_s) <= step_s / 2 + slack * lasts_s + 3 * scatter_s] = 0
    shifts_s = np.concatenate(([0], np.cumsum(gaps_s)))
    chunks = partial(_shifted, index[1:], shifts_s, length, step_s)
    return Series(length, name="segment headers", unit="s", chunks=chunks), bool(gaps_s.any())


def _shifted(
    starts: NDArray[np.int_], shifts_s: Floats, length: int, step_s: float
) -> Iterator[Floats]:
    for first in range(0, length, 1 << 14):
        index = np.arange(first, min(first + (1 << 14), length))
        yield index * step_s + shifts_s[np.searchsorted(starts, index, side="right")]
