"""The fewest and lightest weights whose result lies within the uncertainty of the best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.balancing.hanging import Face, WeightSet, weight_sets
from heavyspot.balancing.inversion import SINGULAR_CONDITION
from heavyspot.balancing.weights import Weight
from heavyspot.basics.arrays import Complexes, Indices, Reals, row_norms
from heavyspot.basics.vectors import angle_deg, polar

# Shares of the vibration that the ideal weights remove. Nobody hangs a weight for less than the
# first; and however rough the coefficients, a simpler set may not give up more than the second.
_SLACK_RANGE = (0.02, 0.25)
# Independent errors add as squares, so one of a third of the uncertainty widens it by only 5 %.
_UNNOTICED = 1 / 3
_WIDE_WORTH = 1.5  # uncertainties that weights over a quarter turn apart must gain
_CARRIED = 24  # combinations of each count that go on to a third plane and further


@dataclass(frozen=True)
class Margin:
    """The unbalance at each bearing as a share of its limit, and the share to get under."""

    found: Complexes
    per_gram: Reals
    uncertainty: Reals
    target: float

    def at_worst(self, grams: Complexes) -> Reals:
        """Return the largest share that each row of weights may leave."""
        left: Reals = np.abs(self.found + grams @ self.per_gram.T) + self.uncertainty
        return np.asarray(left.max(axis=-1))


@dataclass(frozen=True)
class _Combinations:
    """One set from each plane in each row. `mass_g` is what the rotor gains."""

    picks: Indices
    grams: Complexes
    misses: Reals
    counts: Reals
    mass_g: Reals
    wide: Reals
    strained: Reals


def practical_weights(
    influence: Complexes,
    ideal: Complexes,
    faces: Sequence[Face],
    *,
    uncertainty: float,
    margin: Margin | None = None,
) -> list[tuple[Weight, ...]]:
    """Return each plane's weights, with those to take off first.

    `influence` is per gram, with its rows weighted, and `uncertainty` is the length of the
    predicted vibration's error in the same measure. Simplicity is never bought with `margin`.

    >>> from heavyspot.basics.planes import Plane
    >>> face = Face(Plane(holes=12, weights_g=[2, 5, 10, 20]))
    >>> [weights] = practical_weights(np.eye(1), np.array([polar(17, 25)]), [face], uncertainty=4)
    >>> [(weight.mass_g, weight.angle) for weight in weights]
    [(20.0, 30.0)]
    """
    removed = float(np.linalg.norm(influence @ ideal))
    slack = min(max(uncertainty, _SLACK_RANGE[0] * removed), _SLACK_RANGE[1] * removed)
    enough_g = _UNNOTICED * slack / np.maximum(row_norms(influence.T), 1e-300)

    def sets_for(plane: int, aim: complex) -> list[WeightSet]:
        return weight_sets(complex(aim), faces[plane], enough_g=float(enough_g[plane]))

    def choose(options: list[list[WeightSet]]) -> list[WeightSet]:
        found = _combine(influence, ideal, options)
        row = _simplest(found, slack, _SLACK_RANGE[1] * removed, margin)
        return [sets[pick] for sets, pick in zip(options, found.picks[row], strict=True)]

    options = [sets_for(plane, aim) for plane, aim in enumerate(ideal)]
    chosen = choose(options)
    free = [plane for plane, face in enumerate(faces) if not face.plane.weights_g]
    if 0 < len(free) < len(faces):  # planes that take any mass make up for the others' error
        error = np.array([one.total for one in chosen]) - ideal
        error[free] = 0
        shifts = np.linalg.lstsq(influence[:, free], influence @ error, 1 / SINGULAR_CONDITION)[0]
        for plane, shift in zip(free, shifts, strict=True):
            options[plane] += sets_for(plane, ideal[plane] - shift)
        chosen = choose(options)
    return [_listed(one) for one in chosen]


def is_simpler(first: Sequence[Sequence[Weight]], second: Sequence[Sequence[Weight]]) -> bool:
    """Say whether the first has weights, but fewer than the second, or as many and lighter."""
    mine, others = ([w.mass_g for plane in one for w in plane] for one in (first, second))
    return bool(mine) and (len(mine), sum(mine) * 1.001) < (len(others), sum(others))


def _combine(
    influence: Complexes, ideal: Complexes, options: Sequence[Sequence[WeightSet]]
) -> _Combinations:
    """Take in one plane after another. Those still to come count as ideal."""
    picks, grams = np.zeros((1, len(ideal)), np.intp), ideal[None, :]
    sums, misses = np.zeros((1, 4)), np.zeros(1)
    for plane, sets in enumerate(options):
        row, pick = np.divmod(np.arange(len(misses) * len(sets)), len(sets))
        facts = np.array(
            [(len(s.off) + len(s.on), s.gain_g, s.wide, s.strained) for s in sets], float
        )
        picks, grams, sums = picks[row], grams[row], sums[row] + facts[pick]
        picks[:, plane], grams[:, plane] = pick, np.array([s.total for s in sets])[pick]
        misses = row_norms((grams - ideal) @ influence.T)
        if 0 < plane < len(options) - 1:
            rows = _best_of_each_count(sums[:, 0], misses)
            picks, grams, sums, misses = picks[rows], grams[rows], sums[rows], misses[rows]
    return _Combinations(picks, grams, misses, *sums.T)


def _best_of_each_count(counts: Reals, misses: Reals) -> Indices:
    order = np.lexsort((misses, counts))
    rank = np.arange(len(order)) - np.searchsorted(counts[order], counts[order])
    return order[rank < _CARRIED]


def _simplest(found: _Combinations, slack: float, poor: float, margin: Margin | None) -> int:
    """Return the row to advise. A strained set is advised only if nothing else is safe."""
    if margin is None:
        risks, safe, unnoticed = found.misses, poor, _UNNOTICED * slack
    else:
        risks, safe = margin.at_worst(found.grams), margin.target
        # A guess's wide uncertainty is no reason to leave the rotor further over its limit.
        unnoticed = _UNNOTICED * min(float(margin.uncertainty.max()), margin.target / 2)
    fit = risks <= max(safe, risks.min() + unnoticed)
    # The bearings' shares do not see all that a third plane does, so the vibration counts too.
    if not (near := fit & (found.misses <= found.misses.min() + max(slack, poor))).any():
        near = found.misses <= found.misses.min() + _UNNOTICED * slack
    near &= found.strained == found.strained[near].min()
    near &= found.misses <= found.misses[near].min() + _WIDE_WORTH * slack
    near &= found.wide == found.wide[near].min()
    rows = np.flatnonzero(near & (found.misses <= found.misses[near].min() + slack))
    order = np.lexsort((found.misses[rows], found.mass_g[rows].round(6), found.counts[rows]))
    return int(rows[order[0]])


def _listed(chosen: WeightSet) -> tuple[Weight, ...]:
    """A weight that would come off and go back into its hole stays on."""
    off, on = [], sorted(chosen.on, key=lambda weight: weight[::-1])
    for old in chosen.off:
        if same := [new for new in on if abs(polar(*new) - old) < 1e-6 * abs(old)]:
            on.remove(same[0])
        else:
            off.append(Weight(mass_g=round(abs(old), 9), angle=angle_deg(old), remove=True))
    return (*off, *(Weight(mass_g=grams, angle=angle) for grams, angle in on))
