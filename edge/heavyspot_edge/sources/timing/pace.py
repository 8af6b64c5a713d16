"""How a column of time stamps or intervals runs, in its own unit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import Contents, Progress, Series, regroup
from heavyspot_edge.sources.labels import SECONDS

PIECE = 65_536
GAP_STEPS = 1.75  # a step this long has lost a sample
_EVEN_STEPS = 0.2  # stamps that stray less from a straight line change nothing that is measured
_JITTER_STEPS = 0.8  # up to here, it may be the stamps that jitter and not the samples
_STEADY_INTERVALS = 0.01  # a loop that keeps its interval within this is steadier than a motor
_PAUSE_TICKS = 2.6  # rounding makes steps of one tick or two
_COARSE_STEPS = 4
_FALLING_SHARE = 0.2


class UnevenTimeError(InputError):
    """A time column that gives no rate, and shows no gap either."""


@dataclass(frozen=True)
class Pace:
    """`step` lies between ordinary samples, and `mean_step` counts the gaps too.

    `tick` is the usual advance of the stamps, and `wander` how far they stray from a straight
    line. `fault` says where they first fail to run evenly.
    """

    step: float
    mean_step: float
    count: int
    first: float
    is_interval: bool
    tick: float = 0.0
    wander: float = 0.0
    fault: str | None = None

    def rate_hz(self, unit: str) -> float:
        """Return the rate; a whole number if that moves no sample noticeably."""
        rate_hz = float(f"{1 / self.step / SECONDS[unit]:.12g}")
        whole = round(rate_hz, 0)
        return whole if abs(whole / rate_hz - 1) < min(0.05 / self.count, 1e-4) else rate_hz

    @property
    def is_coarse(self) -> bool:
        """Whether many samples share each stamp."""
        return self.tick > _COARSE_STEPS * self.step

    @property
    def jitters(self) -> bool:
        """Whether the stamps stray enough to matter, though they may only be rounded."""
        return self.wander > _EVEN_STEPS * self.step and self.tick < GAP_STEPS * self.step


def measure_pace(
    contents: Contents, column: Series, *, known_step: float = 0.0, progress: Progress | None = None
) -> Pace:
    """Read a whole column, and note the first place where it breaks.

    `known_step` stands in where the stamps are too coarse to show one, and still show gaps.
    """
    pieces = _pieces(chunk[0] for chunk in contents.read([column]))
    values = next(pieces, np.empty(0))
    if len(values) < 2:
        raise InputError(f"{contents.where}: {column} has under two values, so it gives no rate")
    is_interval = not column.is_date and _are_intervals(values)
    line, fault = _Line(), None
    head: Floats = np.empty(0)
    for stamps in map(Elapsed(is_interval=is_interval), chain([values], pieces)):
        head = head if len(head) else stamps
        if (odd := line.add(stamps, is_interval=is_interval)) and not fault:
            origin = 0 if is_interval else float(values[0])
            fault = f"{contents.place(odd.index)}: the time in {column} {odd.described(origin)}"
        if progress:
            progress(min(line.count / max(column.length, 1), 1.0))
    if progress:
        progress(1.0)
    mean_step = float(f"{line.last / (line.count - 1) if is_interval else line.slope:.12g}")
    if np.mean(np.diff(head) < 0) > _FALLING_SHARE:
        raise UnevenTimeError(f"{contents.where}: {fault}, and often, so it is no time")
    step = _ordinary_step(head) if fault else mean_step
    if not step and line.has_gap:
        step = known_step or _step_by_ticks(head)
    if not step > 1e-30:
        why = fault or f"the time in {column} stands still"
        raise (InputError if line.has_gap else UnevenTimeError)(f"{contents.where}: {why}")
    first, tick = float(values[0]), _tick(np.diff(head))
    return Pace(step, mean_step, line.count, first, is_interval, tick, line.wander, fault)


class Elapsed:
    """Turns a column's pieces into the time since its first sample."""

    def __init__(self, *, is_interval: bool) -> None:
        self._is_interval = is_interval
        self._origin: float | None = None

    def __call__(self, piece: Floats) -> Floats:
        origin = float(piece[0]) if self._origin is None else self._origin
        # An interval is the one before its sample.
        stamps = (np.cumsum(piece) if self._is_interval else piece) - origin
        self._origin = -float(stamps[-1]) if self._is_interval else origin
        return stamps


def straightened(stamps: Floats) -> Floats:
    """Return the stamps without their rounding, where it shows between one pause and the next."""
    steps, straight = np.diff(stamps), stamps.copy()
    pauses = np.flatnonzero((steps < 0) | (steps > _PAUSE_TICKS * _tick(steps))) + 1
    for start, stop in pairwise([0, *pauses.tolist(), len(stamps)]):
        if stop - start > 6:
            run = stamps[start:stop]
            fit = _fitted(run)
            if _is_rounding(np.diff(run), float(np.ptp(run - fit))):
                straight[start:stop] = fit
    return straight


@dataclass(frozen=True)
class _Odd:
    index: int
    verb: str
    before: float
    after: float

    def described(self, origin: float) -> str:
        before, after = (round(origin + at, 9) for at in (self.before, self.after))
        return f"{self.verb} from {before:.15g} to {after:.15g}"


class _Line:
    """The straight line through stamps that come in pieces."""

    def __init__(self) -> None:
        self.count, self.last, self.wander = 0, 0.0, 0.0
        self.has_gap = False
        self._total, self._moment, self._first_slope = 0.0, 0.0, 0.0

    @property
    def slope(self) -> float:
        """By least squares, because the first and the last stamp may be rounded."""
        count = self.count
        return (self._moment - self._total * (count - 1) / 2) / (count * (count**2 - 1) / 12)

    def add(self, piece: Floats, *, is_interval: bool) -> _Odd | None:
        """Take in the next stamps, and return the first that shows a fault."""
        stamps = np.append(self.last, piece) if self.count else piece
        start = max(self.count - 1, 0)
        self._total += float(piece.sum())
        self._moment += float((np.arange(self.count, self.count + len(piece)) * piece).sum())
        self.count, self.last = self.count + len(piece), float(piece[-1])

        steps, fit = np.diff(stamps), _fitted(stamps)
        slope, wander = float(fit[1] - fit[0]), float(np.ptp(stamps - fit))
        self._first_slope = self._first_slope or slope
        drift = abs(slope - self._first_slope)
        is_steady = np.ptp(steps) < slope / 2 and steps.std() + drift < _STEADY_INTERVALS * slope
        if is_interval and is_steady:
            return None
        self.wander = max(self.wander, wander)
        is_straight = wander < _JITTER_STEPS * slope or _is_rounding(steps, wander)
        keeps_pace = drift * len(steps) <= max(slope, 4 * self.wander)
        if not steps.any() or (is_straight and keeps_pace and steps.min() >= 0):
            return None
        at, verb = _worst(steps)
        self.has_gap |= bool(steps[at] < 0 or steps[at] > GAP_STEPS * _tick(steps))
        return _Odd(start + at + 1, verb, float(stamps[at]), float(stamps[at + 1]))


def _worst(steps: Floats) -> tuple[int, str]:
    if steps.min() < 0:
        return int((steps < 0).argmax()), "steps back"
    tick, most = _tick(steps), float(steps.max())
    if most > GAP_STEPS * tick:
        return int((steps > max(GAP_STEPS * tick, 0.7 * most)).argmax()), "has a gap: it jumps"
    if np.median(steps) == 0:
        return int(steps.argmax()), "is too coarse or uneven to give a rate: it goes"
    if steps.min() == 0:
        return int(steps.argmin()), "stalls: it goes"
    return int(np.abs(steps - tick).argmax()), "is uneven: it goes"


def _ordinary_step(stamps: Floats) -> float:
    """Return the mean step between the gaps, or 0 if the stamps are too coarse to show it."""
    steps = np.diff(straightened(stamps))
    ordinary = steps[(steps >= 0) & (steps <= GAP_STEPS * _tick(steps))]
    is_coarse = _COARSE_STEPS * np.count_nonzero(ordinary) < len(ordinary)
    return 0.0 if is_coarse or not len(ordinary) else float(f"{ordinary.mean():.12g}")


def _step_by_ticks(stamps: Floats) -> float:
    """Return the step by how many samples share a whole tick, or 0 if few ticks are whole."""
    steps = np.diff(stamps)
    counts = np.diff(np.flatnonzero(steps))
    return _tick(steps) / float(np.median(counts)) if len(counts) > 2 else 0.0


def _tick(steps: Floats) -> float:
    return float(np.median(steps[steps > 0])) if steps.max(initial=0) > 0 else 0.0


def _fitted(stamps: Floats) -> Floats:
    index, mean = np.arange(len(stamps)) - (len(stamps) - 1) / 2, stamps.mean()
    return np.asarray(mean + index * (index @ (stamps - mean) / (index @ index)))


def _is_rounding(steps: Floats, wander: float) -> bool:
    """Rounding leaves steps one last digit apart, again and again, and never strays further."""
    least, most = float(steps.min()), float(steps.max())
    digit = most - least
    repeats = min((steps > most - digit / 4).sum(), (steps < least + digit / 4).sum())
    return bool(repeats >= 3 and (least == 0 or most < 2.1 * least) and wander < 1.1 * digit)


def _pieces(chunks: Iterable[Floats]) -> Iterator[Floats]:
    """Yield long pieces only: a short tail can't show what is rounding and what is a gap."""
    held: Floats = np.empty(0)
    for piece in regroup(chunks, PIECE):
        if len(piece) < PIECE:
            piece = np.concatenate([held, piece])
        elif len(held):
            yield held
        held = piece
    if len(held):
        yield held


def _are_intervals(values: Floats) -> bool:
    """Intervals are positive and fall about as often as they rise; stamps hardly ever fall."""
    steps = np.diff(values[1:])
    falls, rises = int((steps < 0).sum()), int((steps > 0).sum())
    return len(steps) > 0 and bool(values[1:].min() > 0) and 4 * falls >= rises
