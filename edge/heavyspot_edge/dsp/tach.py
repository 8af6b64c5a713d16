"""From tach pulses to the shaft's angle, repairing missed and doubled pulses."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import median

import numpy as np
from numpy.typing import NDArray

from heavyspot.machine import Acquisition
from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.pulses import Pulses, find_pulses

# A rotor's inertia keeps one period within this share of the last.
_STEP = 0.1
_FAST_GROWTH = 0.03  # of the period, from one pulse to the next
_MAX_GAP = 6  # pulses; further on, the count of turns is a guess
_MAX_MISSED_SHARE = 0.35
# Noise also has a few evenly spaced edges, but they are a small part of all of its edges.
_MIN_USED_SHARE = 0.35
# Edges that scatter by more than this part of a turn (7 degrees) are no phase reference.
_MAX_JITTER_TURNS = 0.02
_SMOOTH_PULSES = 9
_MARK_WIDTH_RATIO = 1.4  # a mark is told from the other pulses by being this much wider


class TachError(Exception):
    """The tach can't be trusted for speed or phase."""


class SilentTachError(TachError):
    """There is no pulse train: the shaft stands still, or the tach has failed."""


@dataclass(frozen=True)
class Shaft:
    """The shaft's angle: `turns` at each of `edges`, which count samples.

    A whole number of turns means that the mark faces the tach, unless `no_phase` says why not.
    """

    edges: Floats
    turns: Floats
    repaired: int = 0
    no_phase: str | None = None

    def hz(self, sample_rate_hz: float) -> float:
        """Return the mean speed."""
        turned = self.turns[-1] - self.turns[0]
        return float(turned / (self.edges[-1] - self.edges[0]) * sample_rate_hz)

    def speeds(self) -> Floats:
        """Return the speed in turns a sample, over up to 32 stretches of whole turns."""
        turned = self.turns[-1] - self.turns[0]
        # Over 200 samples, an edge that is one sample out is 0.5 % of speed.
        count = min(32, turned // 2, (self.edges[-1] - self.edges[0]) // 200)
        marks = np.linspace(self.turns[0], self.turns[-1], max(2, int(count)) + 1)
        return np.asarray(np.diff(marks) / np.diff(np.interp(marks, self.turns, self.edges)))


def track_shaft(
    tach: Floats, acquisition: Acquisition, *, filled: NDArray[np.bool_] | None = None
) -> Shaft:
    """Return the shaft's angle, or raise TachError. An edge among `filled` samples is missed."""
    pulses = find_pulses(tach, edge=acquisition.tach_edge)
    if filled is not None:
        before = pulses.edges.astype(int)
        seen = ~(filled[before] | filled.take(before + 1, mode="clip"))
        pulses = replace(pulses, edges=pulses.edges[seen], widths=pulses.widths[seen])
    if len(pulses.edges) < 2:
        raise SilentTachError("the tach gives no pulses")
    members, counts, doubt = _mark_train(pulses)
    if len(members) < max(2, _MIN_USED_SHARE * len(pulses.edges)):
        raise SilentTachError("the tach gives noise, not regular pulses")

    per_turn = acquisition.pulses_per_rev
    mark, toothless = _index(counts, pulses.widths[members], per_turn)
    slots = int(counts[-1]) + 1
    missed = max(0, slots - len(members) - (slots // per_turn if toothless else 0))
    if missed > _MAX_MISSED_SHARE * slots:
        raise TachError(f"the tach missed {missed} of {slots} pulses")
    turns_per_pulse = acquisition.gear_ratio / per_turn
    if counts[-1] * turns_per_pulse < 1:
        raise TachError("the window holds less than one turn; raise acquisition.window_s")

    edges, moved, jitter_pulses = _smooth(pulses.edges[members], counts)
    if jitter_pulses * turns_per_pulse > _MAX_JITTER_TURNS:
        raise TachError("the tach's pulses are unevenly spaced")
    if not pulses.polarity_clear:
        doubt = 'the tach\'s leading edge is unclear; set tach_edge to "rising" or "falling"'
    if not _whole(acquisition.gear_ratio):
        doubt = "behind this gear ratio the tach's mark is at no fixed angle of the rotor"
    elif mark is None and not _whole(turns_per_pulse):
        doubt = f"the {per_turn} pulses of a turn look alike; make one wider or leave one out"
    turns = (np.arange(slots) - (mark or 0)) * turns_per_pulse
    return Shaft(edges, turns, missed + moved + len(pulses.edges) - len(members), doubt)


def _whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-9 and number >= 1


def _mark_train(pulses: Pulses) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Return the indices of the true pulses, their counts, and any doubt about the choice."""
    everything = np.arange(len(pulses.edges))
    gaps = np.diff(pulses.edges)
    if np.all(np.abs(np.diff(gaps)) <= _STEP * gaps[1:] + 1):
        return everything, everything, None
    members, counts = _follow(pulses.edges)
    others = np.setdiff1d(everything, members)
    if len(members) < 3 or len(others) < 0.5 * len(members):
        return members, counts, None

    # A bolt head that fires on most turns makes a second train at the same rate.
    rivals, rival_counts = _follow(pulses.edges[others])
    first, second = (members, counts), (others[rivals], rival_counts)
    if abs(len(rivals) - len(members)) > 0.2 * len(members) + 1:
        members, counts = max(first, second, key=lambda train: len(train[0]))
        return members, counts, None
    widths = [float(np.median(pulses.widths[train[0]])) for train in (first, second)]
    if max(widths) > _MARK_WIDTH_RATIO * min(widths) + 1:
        members, counts = first if widths[0] > widths[1] else second
        return members, counts, None
    delay = np.median(np.interp(pulses.edges[second[0]], pulses.edges[members], counts) % 1)
    if min(delay, 1 - delay) < _STEP:  # a bounce follows the true edge closely
        members, counts = first if delay < 0.5 else second
        return members, counts, None
    return *first, "the tach fires twice a turn on marks that look alike; cover one of them"


def _follow(edges: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Follow one regular train outwards from the middle. Return indices and pulse counts."""
    start, period = _seed(edges)
    if start is None:
        return np.empty(0, int), np.empty(0, int)
    last = len(edges) - 1
    ahead = _walk(edges.tolist(), start, period)
    behind = _walk((-edges[::-1]).tolist(), last - start, period)
    train = [(last - index, -count) for index, count in reversed(behind)] + [(start, 0), *ahead]
    members, counts = np.array(train).T
    return members, counts - counts[0]


def _seed(edges: Floats) -> tuple[int | None, float]:
    """Return an edge with two regular followers, and the period that most edges share."""
    offset = max(0, len(edges) // 2 - 30)
    near = edges[offset : offset + 60]
    periods = np.concatenate([near[step:] - near[:-step] for step in (1, 2, 3)])
    if len(near) < 3:
        return None, 0.0
    fits = np.ones((len(periods), len(near)), bool)
    for step in (1, 2):
        due = near + step * periods[:, None]
        after = np.searchsorted(near, due).clip(1, len(near) - 1)
        miss = np.minimum(np.abs(near[after] - due), np.abs(near[after - 1] - due))
        fits &= miss <= np.minimum(0.03 * periods + 1, 0.1 * periods)[:, None] * step
    votes = fits.sum(axis=1)
    if not votes.any():
        return None, 0.0
    # Multiples of the true period get as many votes, so take the shortest that does well.
    shortest = periods[votes >= 0.4 * votes.max()].min()
    best = np.argmax(np.where(periods < 1.2 * shortest, votes, 0))
    starts = np.flatnonzero(fits[best])
    return offset + int(starts[len(starts) // 2]), float(periods[best])


def _walk(edges: list[float], index: int, period: float) -> list[tuple[int, int]]:
    found: list[tuple[int, int]] = []
    count, growth = 0, 1.0
    while True:
        period *= growth
        # While the speed changes fast, a late pulse and a missed one look alike.
        for gap in range(1, 2 if abs(growth - 1) > _FAST_GROWTH else _MAX_GAP + 1):
            due = edges[index] + gap * period
            after = bisect_left(edges, due, index + 1)
            around = [i for i in (after - 1, after) if index < i < len(edges)]
            if not around:
                return found
            miss, nearest = min((abs(edges[i] - due), i) for i in around)
            if miss <= _STEP * period + 1:
                break
        else:
            return found
        # Halfway, so that one false edge can't lead the walk astray.
        surprise = (edges[nearest] - edges[index]) / gap / period - 1
        period, growth = period * (1 + surprise / 2), growth + surprise / 6
        index, count = nearest, count + gap
        found.append((index, count))


def _index(counts: np.ndarray, widths: Floats, per_turn: int) -> tuple[int | None, bool]:
    """Return which of a turn's pulses is the mark, and whether a missing tooth shows it."""
    if per_turn == 1 or counts[-1] < 3 * per_turn:
        return None, False
    slot = counts % per_turn
    seen = np.bincount(slot, minlength=per_turn)
    if np.count_nonzero(seen < 0.25 * np.median(seen)) == 1:
        return int(np.argmin(seen)) + 1, True
    width = np.bincount(slot, widths, per_turn) / np.maximum(seen, 1)
    runner_up, widest = np.argsort(width)[-2:]
    wider = width[widest] > _MARK_WIDTH_RATIO * width[runner_up]
    return (int(widest) if wider else None), False


def _smooth(found: Floats, counts: np.ndarray) -> tuple[Floats, int, float]:
    """Fill the gaps, and take out sampling jitter and stray edges.

    Return the edges, how many were stray, and the scatter that sampling doesn't explain.
    """
    slots = np.arange(counts[-1] + 1)
    edges = np.interp(slots, counts, found)
    if len(edges) < 5:
        return edges, 0, 0.0
    period = _steps(edges)
    real = np.zeros(len(edges), bool)
    real[counts] = True
    moved = 0
    fit = _local_parabola(edges)
    # Where the speed changes fast, it is the parabola that strays.
    bend = 4 * np.abs(_steps(_steps(fit)))
    for _ in range(max(1, min(len(edges) // 8, 16))):
        error = np.abs(edges - fit) * real
        allowed = np.maximum(0.002 * period + bend, max(0.75, 6 * median(error[real].tolist())))
        worst = int(np.argmax(error - allowed))
        if error[worst] <= allowed[worst] or len(edges) < _SMOOTH_PULSES:
            break
        real[worst], moved = False, moved + 1
        for _ in range(8):
            edges = np.where(real, edges, fit)
            fit = _local_parabola(edges)
    jitter = median(((np.abs(edges - fit) - 0.5) / period)[real].tolist())
    edges = np.where(real, edges + (fit - edges).clip(-0.5, 0.5), fit)
    if np.any(np.diff(edges) <= 0):
        raise TachError("the tach's pulses are unevenly spaced")
    return edges, moved, float(jitter)


def _steps(values: Floats) -> Floats:
    """Return the mean of the steps before and after each value; the ends repeat."""
    inner = (values[2:] - values[:-2]) / 2
    return np.concatenate((inner[:1], inner, inner[-1:]))


def _local_parabola(values: Floats) -> Floats:
    """Savitzky-Golay smoothing; scipy.signal would double the agent's memory."""
    size = min(_SMOOTH_PULSES, (len(values) - 1) | 1)
    hat, half = _parabola_weights(size), size // 2
    middle = np.correlate(values, hat[half])
    return np.concatenate((hat[:half] @ values[:size], middle, hat[-half:] @ values[-size:]))


@lru_cache
def _parabola_weights(size: int) -> Floats:
    powers = np.vander(np.arange(size, dtype=float), 3)
    return np.asarray(powers @ np.linalg.pinv(powers))
