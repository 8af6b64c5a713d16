"""Unbalances along a rigid rotor: the lever rule, and static and couple parts (ISO 1940-1)."""

from collections.abc import Sequence
from typing import Literal

from heavyspot.basics.vectors import apart_deg

Kind = Literal["static", "couple", "quasi-static", "dynamic"]

# Measured unbalances are never exactly in line, so a kind allows this much of another.
_MINOR_SHARE = 0.1
_IN_LINE_DEG = 10


def lever_shares(position_mm: float, *, to_mm: tuple[float, float]) -> tuple[float, float]:
    """Return how an unbalance divides between two planes. One share is negative outside them.

    >>> lever_shares(600, to_mm=(0, 400))
    (-0.5, 1.5)
    """
    second = (position_mm - to_mm[0]) / (to_mm[1] - to_mm[0])
    return 1 - second, second


def move_to_planes(
    unbalances: Sequence[complex], positions_mm: Sequence[float], *, to_mm: tuple[float, float]
) -> tuple[complex, complex]:
    """Return the two unbalances with the same resultant and moment as the given ones."""
    second = moment(unbalances, positions_mm, about_mm=to_mm[0]) / (to_mm[1] - to_mm[0])
    return sum(unbalances) - second, second


def moment(
    unbalances: Sequence[complex], positions_mm: Sequence[float], *, about_mm: float
) -> complex:
    """Return the moment, in the unbalances' unit times mm."""
    return sum((u * (z - about_mm) for u, z in zip(unbalances, positions_mm, strict=True)), 0j)


def centre_of_unbalance_mm(
    unbalances: Sequence[complex], positions_mm: Sequence[float]
) -> float | None:
    """Return the point of least moment, where the resultant is best corrected.

    A pure couple has the same moment about every point, so it has none.

    >>> centre_of_unbalance_mm([3, 1], [0, 400])
    100.0
    """
    resultant = sum(unbalances)
    if abs(resultant) <= 1e-9 * sum(map(abs, unbalances)):
        return None
    return (moment(unbalances, positions_mm, about_mm=0) / resultant).real


def static_and_couple(
    first: complex, second: complex, *, centre: float = 0.5
) -> tuple[complex, complex]:
    """Return the resultant, and the couple's vector in the first plane (opposite in the second).

    `centre` is where the resultant acts: 0 at the first plane, 1 at the second.

    >>> static_and_couple(5, 1)
    (6, 2.0)
    """
    resultant = first + second
    return resultant, first - (1 - centre) * resultant


def unbalance_kind(first: complex, second: complex, *, centre: float = 0.5) -> Kind:
    """Name the unbalance in two planes. `centre` places the centre of mass, from 0 to 1.

    >>> unbalance_kind(1, 1), unbalance_kind(1, -1), unbalance_kind(3, 1), unbalance_kind(1, 1j)
    ('static', 'couple', 'quasi-static', 'dynamic')
    """
    resultant, couple = static_and_couple(first, second, centre=centre)
    if 2 * abs(couple) <= _MINOR_SHARE * abs(resultant):
        return "static"
    if abs(resultant) <= _MINOR_SHARE * 2 * abs(couple):
        return "couple"
    apart = apart_deg(resultant, couple)
    return "quasi-static" if min(apart, 180 - apart) <= _IN_LINE_DEG else "dynamic"
