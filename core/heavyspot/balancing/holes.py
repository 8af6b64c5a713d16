"""The ways to come near one plane's ideal weight with the holes and sizes at hand."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heavyspot.balancing.weights import Weight, split_weight, spread_pair
from heavyspot.basics.arrays import Complexes, Indices, Reals
from heavyspot.basics.planes import Plane, between_deg
from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.errors import InputError

MAX_WEIGHTS = 60
_SAME_HOLE_DEG = 2.0
_PATIENCE = 3  # further weights tried after the last one that helped
_SURE_COUNT = 3  # up to this many weights, the beam leaves little for swaps to gain
_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Effort:
    """Up to `exhaustive` combinations are all tried; past that, `moves` for each added weight."""

    exhaustive: int
    moves: int
    kept: int


QUICK = Effort(exhaustive=2**13, moves=3000, kept=32)
THOROUGH = Effort(exhaustive=2**21, moves=100_000, kept=256)


@dataclass(frozen=True)
class Options:
    """Sets of weights, best first: each one's vector sum, its count, and a way to list it."""

    totals: Complexes
    counts: Indices
    weights: Callable[[int], tuple[Weight, ...]]


def plane_options(ideal: complex, plane: Plane, *, worth_g: float, effort: Effort) -> Options:
    """Return the best sets. A further weight must bring a set `worth_g` nearer to the ideal."""
    if plane.holes and plane.weights_g:
        room = free_places(plane)
        sizes = len(set(plane.weights_g))
        ways = math.prod(math.comb(sizes + max(free, 0), sizes) for free in room)
        few = ways <= effort.exhaustive and max(room) <= 2
        search = _every_set if few and not (plane.removable and plane.fitted) else _beam
        return search(ideal, plane, worth_g, effort)
    sets = [
        weights
        for off in _removals(plane)
        for weights in _free_sets(ideal, plane, off)
        if len(weights) <= most_weights(plane)
    ]
    totals = np.array([sum(weight.vector for weight in weights) for weights in sets], complex)
    counts = np.array([len(weights) for weights in sets])
    # With any mass at hand there is no reason to stop short of the ideal.
    costs = np.abs(totals - ideal) + (worth_g if plane.weights_g else 1e-9 * abs(ideal)) * counts
    best = _least(costs, effort.kept)
    return Options(totals[best], counts[best], lambda option: sets[best[option]])


def most_weights(plane: Plane) -> int:
    """Return how many weights one advice may add or take off."""
    return min(plane.max_weights or MAX_WEIGHTS, MAX_WEIGHTS)


def _hole_of(weight: complex, plane: Plane) -> int | None:
    angle = angle_deg(weight)
    gaps = [between_deg(angle, hole) for hole in plane.holes]
    return gaps.index(min(gaps)) if weight and min(gaps) <= _SAME_HOLE_DEG else None


def free_places(plane: Plane) -> list[int]:
    """Return how many more weights each hole takes."""
    room = [plane.per_hole] * len(plane.holes)
    for weight in plane.fitted:
        if (hole := _hole_of(weight, plane)) is not None:
            room[hole] -= 1
    return room


def _least(costs: Reals, count: int) -> Indices:
    """Return where the least finite costs are, in order."""
    if len(costs) > count:
        places = np.flatnonzero(costs <= np.partition(costs, count - 1)[count - 1])
    else:
        places = np.arange(len(costs))
    places = places[np.isfinite(costs[places])]
    return places[np.argsort(costs[places], kind="stable")][:count]


def _removals(plane: Plane) -> list[set[int]]:
    """Return which fitted weights to try taking off: none, any one, or all."""
    fitted = range(len(plane.fitted) if plane.removable else 0)
    return [set(), *({index} for index in fitted), *([set(fitted)] if len(fitted) > 1 else [])]


def _free_sets(ideal: complex, plane: Plane, off: set[int]) -> list[tuple[Weight, ...]]:
    """Return the sets for a plane that takes any mass or any angle, with these taken off."""
    removed = tuple(
        Weight(mass_g=abs(plane.fitted[index]), angle=angle_deg(plane.fitted[index]), remove=True)
        for index in sorted(off)
    )
    if off:
        kept = tuple(weight for index, weight in enumerate(plane.fitted) if index not in off)
        plane = plane.model_copy(update={"fitted": kept})
    rest = ideal - sum(weight.vector for weight in removed)
    return [
        removed + added
        for added in [(), *(any_angle if plane.weights_g else any_mass)(rest, plane)]
        if sum(weight.mass_g for weight in added) <= plane.spare_g * _SLACK
    ]


def any_mass(ideal: complex, plane: Plane) -> list[tuple[Weight, ...]]:
    """Return one weight in each of the two nearest holes, and then the split between two."""
    if not ideal or not plane.spare_g:
        return []
    if not plane.holes:
        return [(Weight(mass_g=min(abs(ideal), plane.spare_g), angle=angle_deg(ideal)),)]
    free = [hole for hole, room in zip(plane.holes, free_places(plane), strict=True) if room > 0]
    along = {hole: (ideal * polar(1, -hole)).real for hole in free}
    sets: list[tuple[Weight, ...]] = [
        (Weight(mass_g=min(along[hole], plane.spare_g), angle=hole),)
        for hole in sorted(free, key=lambda hole: -along[hole])[:2]
        if along[hole] > 0
    ]
    try:
        parts = split_weight(ideal, free) if free else ()
    except InputError:
        return sets
    excess_g = sum(part.mass_g for part in parts) - plane.spare_g
    if excess_g > 0:  # the nearest point within the cap takes the same from both
        parts = tuple(Weight(mass_g=p.mass_g - excess_g / 2, angle=p.angle) for p in parts)
    return [*sets, parts] if all(part.mass_g > 0 for part in parts) else sets


def any_angle(ideal: complex, plane: Plane) -> list[tuple[Weight, ...]]:
    """Return the largest size as often as it is needed, and one or two more to finish."""
    if not ideal:
        return []
    sizes, angle = sorted(set(plane.weights_g)), angle_deg(ideal)
    full = int(min(min(abs(ideal), plane.spare_g) / sizes[-1], most_weights(plane)))
    sets: list[tuple[Weight, ...]] = []
    for count in sorted({max(full - 1, 0), full}):
        stack = (Weight(mass_g=sizes[-1], angle=angle),) * count
        rest = polar(abs(ideal) - count * sizes[-1], angle)
        sets += [stack, *((*stack, Weight(mass_g=size, angle=angle)) for size in sizes)]
        pairs = sorted(itertools.combinations_with_replacement(sizes, 2), key=sum)
        short = [pair for pair in pairs if sum(pair) < abs(rest)]
        exact = [(a, b) for a, b in pairs if b - a <= abs(rest) <= a + b]
        if rest:
            sets += [stack + spread_pair(rest, *pair) for pair in exact[:1] + short]
    return sets


def _every_set(ideal: complex, plane: Plane, worth_g: float, effort: Effort) -> Options:
    sizes = sorted(set(plane.weights_g))
    loads = [
        [
            load
            for count in range(max(free, 0) + 1)
            for load in itertools.combinations_with_replacement(sizes, count)
        ]
        for free in free_places(plane)
    ]
    totals, masses, counts = np.zeros(1, complex), np.zeros(1), np.zeros(1, np.intp)
    for hole, choices in zip(plane.holes, loads, strict=True):
        added = np.array([sum(load) for load in choices], float)
        totals = np.add.outer(added * polar(1, hole), totals).ravel()
        masses = np.add.outer(added, masses).ravel()
        counts = np.add.outer([len(load) for load in choices], counts).ravel()
    # Among equals, the lighter set wins.
    costs = np.abs(totals - ideal) + worth_g * counts + 1e-9 * masses
    costs[(masses > plane.spare_g * _SLACK) | (counts > most_weights(plane))] = np.inf
    best = _least(costs, effort.kept)

    def weights(option: int) -> tuple[Weight, ...]:
        index, found = int(best[option]), list[Weight]()
        for hole, choices in zip(plane.holes, loads, strict=True):
            index, choice = divmod(index, len(choices))
            found += [Weight(mass_g=size, angle=hole) for size in choices[choice]]
        return tuple(found)

    return Options(totals[best], counts[best], weights)


@dataclass(frozen=True)
class _Moves:
    """Each move adds a size to a hole or takes a fitted weight off (a negative mass).

    It uses a place in one slot and frees one in another. The last slot is a dummy.
    """

    masses: Reals
    angles: Reals
    uses: Indices
    frees: Indices
    room: Indices

    @property
    def steps(self) -> Complexes:
        return np.asarray(self.masses * np.exp(1j * np.radians(self.angles)), complex)


def _moves(plane: Plane) -> _Moves:
    room = free_places(plane)
    moves = [
        (size, angle, hole, -1)
        for hole, angle in enumerate(plane.holes)
        for size in sorted(set(plane.weights_g))
    ]
    for weight in filter(None, plane.fitted if plane.removable else ()):
        hole = _hole_of(weight, plane)
        moves.append((-abs(weight), angle_deg(weight), len(room), -1 if hole is None else hole))
        room.append(1)
    masses, angles, uses, frees = map(np.array, zip(*moves, strict=True))
    return _Moves(masses, angles, uses, frees, np.array([*room, 0]))


def _swap(path: Indices, ideal: complex, moves: _Moves, spare_g: float) -> Indices:
    """Exchange one added weight for another while that helps: a long set is built greedily."""
    path, steps = path.copy(), moves.steps
    for _ in range(len(path)):
        error = steps[path].sum() - ideal
        room = moves.room.copy()
        np.add.at(room, moves.uses[path], -1)
        np.add.at(room, moves.frees[path], 1)
        out = path[:, None]
        allowed = (room[moves.uses] > 0) | (moves.uses == moves.uses[out])
        allowed &= moves.masses[path].sum() - moves.masses[out] + moves.masses <= spare_g
        allowed &= (moves.masses > 0) & (moves.masses[out] > 0)
        errors = np.where(allowed, np.abs(error - steps[out] + steps), np.inf)
        place, move = np.unravel_index(errors.argmin(), errors.shape)
        if errors[place, move] * _SLACK >= abs(error):
            break
        path[place] = move
    return path


def _beam(ideal: complex, plane: Plane, worth_g: float, effort: Effort) -> Options:
    """Add one weight at a time, keeping the sets that are nearest so far."""
    moves = _moves(plane)
    steps = moves.steps
    width = max(effort.moves // len(steps), 8)
    spare_g = (plane.max_g or math.inf) * _SLACK - sum(map(abs, plane.fitted))
    totals, masses = np.zeros(1, complex), np.zeros(1)
    room, paths = moves.room[None, :], np.zeros((1, 0), np.intp)
    levels = [(totals, paths)]
    best_cost, best_count, best_path = abs(ideal), 0, paths[0]
    for count in range(1, most_weights(plane) + 1):
        if best_cost <= worth_g * count or count > best_count + _PATIENCE:
            break
        errors = np.abs(np.add.outer(totals - ideal, steps))
        too_heavy = (np.add.outer(masses, moves.masses) > spare_g) & (moves.masses > 0)
        errors[(room[:, moves.uses] <= 0) | too_heavy] = np.inf
        parent, move = np.divmod(_least(errors.ravel(), 4 * width), len(steps))
        if not len(move):
            break
        # The same weights in another order give the same sum.
        sums = np.round((totals[parent] + steps[move]) / np.abs(steps).max(), 9)
        fresh = np.sort(np.unique(sums, return_index=True)[1])[:width]
        parent, move = parent[fresh], move[fresh]
        totals, masses = totals[parent] + steps[move], masses[parent] + moves.masses[move]
        room, paths = room[parent], np.column_stack([paths[parent], move])
        room[np.arange(len(move)), moves.uses[move]] -= 1
        room[np.arange(len(move)), moves.frees[move]] += 1
        levels.append((totals[: effort.kept], paths[: effort.kept]))
        if (cost := abs(totals[0] - ideal) + worth_g * count) < best_cost:
            best_cost, best_count, best_path = cost, count, paths[0]
    if best_count > _SURE_COUNT:
        swapped = _swap(best_path, ideal, moves, spare_g)
        levels.append((steps[swapped].sum(keepdims=True), swapped[None, :]))

    totals = np.concatenate([sums for sums, _ in levels])
    sets = [path for _, level in levels for path in level]
    counts = np.array([len(path) for path in sets])
    best = _least(np.abs(totals - ideal) + worth_g * counts, effort.kept)

    def weights(option: int) -> tuple[Weight, ...]:
        return tuple(
            Weight(mass_g=abs(moves.masses[m]), angle=moves.angles[m], remove=moves.masses[m] < 0)
            for m in sorted(sets[best[option]], key=lambda m: (moves.masses[m] > 0, m))
        )

    return Options(totals[best], counts[best], weights)
