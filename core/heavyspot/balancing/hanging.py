"""The sets of weights that a fitter would hang in one plane: side by side, and none opposed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heavyspot.balancing.holes import any_angle, any_mass, free_places, most_weights
from heavyspot.balancing.weights import WIDEST_SPLIT_DEG
from heavyspot.basics.arrays import Indices, Reals
from heavyspot.basics.planes import Plane, between_deg
from heavyspot.basics.vectors import angle_deg, apart_deg, polar

# Up to a quarter turn apart, each of two weights adds to the other. Past a third of a turn, two
# equal weights do less than one of them alone: they are against each other.
_TOGETHER_DEG = 90.001
_AGAINST_DEG = 120.001
_MOVES = 700  # tried for each further weight
_MOST_HOLES = 32  # of a finer ring, only some of the far holes are tried
_KEPT = 6  # sets of each count, so that another plane can make up for this one's error
_PATIENCE = 2  # further weights tried after the last one that helped
_EXCHANGES = 3  # fitted weights that are each tried off
_ROW = 4  # weights
_ROUNDING = 1 + 1e-9

Hung = tuple[tuple[float, float], ...]  # each weight's grams and angle


class _Hole(NamedTuple):
    angle: float
    offset_deg: float  # from where the weight is wanted
    room: int


@dataclass(frozen=True)
class Face:
    """A plane. `own` are those of its `fitted` weights that the job in hand has put on."""

    plane: Plane
    own: tuple[complex, ...] = ()

    @cached_property
    def loose(self) -> tuple[complex, ...]:
        """The weights that may come off."""
        return tuple(w for w in self.plane.fitted if w and (self.plane.removable or w in self.own))

    @property
    def reach_g(self) -> float:
        """A bound on the change that can be made. Taking a weight off also frees its mass."""
        return self.plane.spare_g + 2 * sum(map(abs, self.loose))


class WeightSet(NamedTuple):
    """`total` is the change in grams. A `wide` set spans over a quarter turn, and a `strained`
    one over a third of a turn, counting the job's own weights that stay on.
    """

    total: complex
    off: tuple[complex, ...]
    on: Hung
    wide: bool = False
    strained: bool = False

    @property
    def gain_g(self) -> float:
        """The mass that the rotor gains."""
        return sum([grams for grams, _ in self.on]) - sum(map(abs, self.off))


def wrong_weights(ideal: complex, fitted: Sequence[complex]) -> list[complex]:
    """Return the weights that stand against the ideal one, and are better off than on."""
    wrong = []
    for weight in sorted(fitted, key=lambda weight: abs(ideal + weight)):
        if abs(ideal + weight) < abs(ideal) and apart_deg(ideal, weight) > _AGAINST_DEG:
            wrong.append(weight)
            ideal += weight
    return wrong


def weight_sets(ideal: complex, face: Face, *, enough_g: float) -> list[WeightSet]:
    """Return the sets that come near the ideal change. Nearer than `enough_g` is not sought."""
    sets = [WeightSet(0j, (), ())]
    for off in _removals(ideal, face) if face.loose else [()]:
        sets += _sets_without(off, ideal, face, enough_g)
        # A weight that does no harm is only moved if nothing else will do.
        if any(abs(s.total - ideal) <= enough_g and not (s.wide or s.strained) for s in sets):
            break
    return sets


def _removals(ideal: complex, face: Face) -> list[tuple[complex, ...]]:
    """Return what to try taking off: the wrong weights, then one more, then all the job's own."""
    wrong = wrong_weights(ideal, face.loose)
    others = _without(face.loose, wrong)
    rest = ideal + sum(wrong)
    # One in line with what is wanted can be exchanged for a heavier or a lighter one.
    others.sort(key=lambda weight: -abs((weight * rest.conjugate()).real) / abs(weight))
    further = [(), *((weight,) for weight in others[:_EXCHANGES])]
    further.append(tuple(weight for weight in others if weight in face.own))
    return list(dict.fromkeys((*wrong, *more) for more in further))


def _without(weights: Sequence[complex], off: Sequence[complex]) -> list[complex]:
    left = list(weights)
    for weight in off:
        left.remove(weight)
    return left


def _sets_without(
    off: tuple[complex, ...], ideal: complex, face: Face, enough_g: float
) -> list[WeightSet]:
    plane = face.plane
    if off:
        counted = [weight for weight in off if weight not in face.own]
        off = (*(w for w in off if w in face.own), *counted[: most_weights(plane)])
        plane = plane.model_copy(update={"fitted": tuple(_without(plane.fitted, off))})
    most = most_weights(plane) - sum(weight not in face.own for weight in off)
    taken = sum(off, 0j)
    staying = [angle_deg(weight) for weight in plane.fitted if weight in face.own]
    added = _additions(ideal + taken, plane, most, enough_g)
    if not off and not staying:
        return added
    sets = [WeightSet(-taken, off, ())]
    for one in added:
        against = any(between_deg(a, b) > _AGAINST_DEG for a in staying for _, b in one.on)
        sets.append(WeightSet(one.total - taken, off, one.on, one.wide, one.strained or against))
    return sets


def _additions(aim: complex, plane: Plane, most: int, enough_g: float) -> list[WeightSet]:
    if not aim or most < 1:
        return []
    if plane.holes and plane.weights_g:
        return _rows(aim, plane, _holes_towards(aim, plane), most, enough_g)
    widest_deg, found = _AGAINST_DEG, []
    if plane.weights_g:
        found = _rows(aim, plane, [_Hole(angle_deg(aim), 0, most)], most, enough_g)
        sets, together_deg = any_angle(aim, plane), _TOGETHER_DEG
        if len(set(plane.weights_g)) == 1:  # sliding weights, which are set by spreading them
            widest_deg = 180
    else:  # the nearest hole alone, or the two either side
        sets, together_deg = any_mass(aim, plane), _AGAINST_DEG
        sets = sets[:1] + [split for split in sets[1:] if len(split) > 1]
    for weights in sets:
        on = tuple((weight.mass_g, weight.angle) for weight in weights)
        pairs = itertools.combinations({angle for _, angle in on}, 2)
        apart = max((between_deg(*pair) for pair in pairs), default=0.0)
        light = sum(grams for grams, _ in on) <= plane.spare_g * _ROUNDING
        if 0 < len(on) <= most and apart <= widest_deg and light:
            total = sum((polar(*weight) for weight in on), 0j)
            found.append(WeightSet(total, (), on, apart > together_deg))
    return found


def _holes_towards(aim: complex, plane: Plane) -> list[_Hole]:
    """Return the free holes that are not against the aim, the nearest first."""
    angle = angle_deg(aim)
    holes = [
        _Hole(hole, offset_deg, room)
        for hole, room in zip(plane.holes, free_places(plane), strict=True)
        if room > 0 and abs(offset_deg := (hole - angle + 180) % 360 - 180) < _AGAINST_DEG
    ]
    holes.sort(key=lambda hole: abs(hole.offset_deg))
    near, far = holes[: _MOST_HOLES // 2], holes[_MOST_HOLES // 2 :]
    return near + far[:: len(far) // _MOST_HOLES + 1]


def _together_deg(holes: Sequence[_Hole]) -> float:
    """Return the arc that a set should keep to. The two holes either side belong together."""
    ahead = min((hole.offset_deg for hole in holes if hole.offset_deg >= 0), default=360.0)
    behind = max((hole.offset_deg for hole in holes if hole.offset_deg <= 0), default=-360.0)
    return _AGAINST_DEG if _TOGETHER_DEG < ahead - behind <= _AGAINST_DEG else _TOGETHER_DEG


def _widest_deg(holes: Sequence[_Hole], heaviest: float) -> float:
    """Return the arc that a set must keep to. `heaviest` is the largest size over what is wanted.

    Where nothing narrower holds the mass, a row of full holes may run on: all of it pulls one way.
    """
    row, held = [], 0.0
    for hole in holes:
        if held < 1 and abs(hole.offset_deg) < 90:
            row.append(hole.offset_deg)
            held += heaviest * hole.room * math.cos(math.radians(hole.offset_deg))
    row_deg = min(max(row) - min(row), WIDEST_SPLIT_DEG) if len(row) >= _ROW else 0.0
    return max(_AGAINST_DEG, row_deg + 0.001)


def _rows(
    aim: complex, plane: Plane, holes: Sequence[_Hole], most: int, enough_g: float
) -> list[WeightSet]:
    """Add one size at a time, keeping the nearest sets so far."""
    if not holes:
        return []
    sizes = sorted(set(plane.weights_g))
    together_deg, widest_deg = _together_deg(holes), _widest_deg(holes, sizes[-1] / abs(aim))
    moves = [(size, hole.angle) for hole in holes for size in sizes]
    hole_of = np.arange(len(holes)).repeat(len(sizes))
    (grams, angles), (_, offsets_deg, room) = np.array(moves).T, np.array(holes).T
    steps, offsets_deg = grams * np.exp(1j * np.radians(angles)), offsets_deg[hole_of]
    apart_by_deg = np.abs(offsets_deg[:, None] - offsets_deg)
    # Each move takes one place from the moves into its hole, and all from those against it.
    blocks = np.where(apart_by_deg > widest_deg, np.inf, hole_of[:, None] == hole_of)
    # A trace of cost parts different sets with the same sum, the lighter first.
    tags = 1e-5 * grams * (1 + 0.1 * np.sin(np.arange(len(moves))))
    width, spare_g = max(_MOVES // len(moves), _KEPT), plane.spare_g * _ROUNDING

    lacks, rooms, paths = np.array([aim]), room[None, hole_of], np.zeros((1, 0), np.intp)
    found: list[WeightSet] = []
    best_g, best_count = abs(aim), 0
    for count in range(1, most + 1):
        errors = np.abs(lacks[:, None] - steps)
        errors[rooms <= 0] = np.inf
        if spare_g < math.inf:
            errors[grams[paths].sum(axis=1)[:, None] + grams > spare_g] = np.inf
        parent, move = _nearest(errors + (tags[paths].sum(axis=1)[:, None] + tags), width)
        if not len(move):
            break
        lacks, rooms = lacks[parent] - steps[move], rooms[parent] - blocks[move]
        paths = np.concatenate([paths[parent], move[:, None]], axis=1)
        spread = offsets_deg[paths]
        arcs = (spread.max(axis=1) - spread.min(axis=1)).tolist()
        narrow = [row for row, arc in enumerate(arcs) if arc <= together_deg][:_KEPT]
        left, taken = lacks.tolist(), paths.tolist()
        for row in {*narrow, *range(min(_KEPT // 2, len(arcs)))}:
            on, arc = tuple([moves[m] for m in taken[row]]), arcs[row]
            if arc <= _AGAINST_DEG or count >= _ROW:
                found.append(
                    WeightSet(aim - left[row], (), on, arc > together_deg, arc > _AGAINST_DEG)
                )
        if abs(left[0]) * _ROUNDING < best_g:
            best_g, best_count = abs(left[0]), count
        if (narrow and abs(left[narrow[0]]) <= enough_g) or count >= best_count + _PATIENCE:
            break
    return found


def _nearest(costs: Reals, width: int) -> tuple[Indices, Indices]:
    """Return the sets and moves of least cost. Equal costs are one set in two orders."""
    flat = costs.ravel()
    order = flat.argpartition(3 * width)[: 3 * width] if len(flat) > 3 * width else flat.argsort()
    order = order[flat[order].argsort()]
    least = flat[order]
    fresh = least < np.inf
    fresh[1:] &= least[1:] > least[:-1] * (1 + 1e-12)
    return np.divmod(order[fresh][:width], costs.shape[1])
