"""Where the film's pressure is computed: strips round the bearing, and points across each."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from heavyspot.basics.arrays import Indices, Reals
from heavyspot.machine import Foil

_CELLS_ROUND, _LEAST_CELLS_PER_LEAF, _POINTS_ACROSS = 72, 16, 4
# Fast gas keeps its pressure up to the trailing edge and loses it there, so cells shrink to it.
_GRADING = 0.85


@dataclass(frozen=True)
class Grid:
    """Angles count with rotation from straight down. Lengths are in radii.

    A leaf's first and last strips are its edges, at ambient pressure. Face i lies between strip i
    and `ahead[i]`. `place` orders the strips so that neighbours stay close in the matrix.
    """

    angle: Reals
    along: Reals
    arc: Reals
    step: Reals
    inner: Reals
    ahead: Indices
    behind: Indices
    place: Indices
    mean_across: Reals
    curvature_across: Reals

    @classmethod
    def of(cls, foil: Foil, fineness: float = 1.0) -> Self:
        """Lay a grid on a bearing. Twice the fineness halves the cells."""
        angle, along, step, inner, place = (_leaves if foil.leaves else _sleeve)(foil, fineness)
        strips = np.arange(len(angle))
        ahead, behind = np.roll(strips, -1), np.roll(strips, 1)
        mean, curvature = _across(max(2, round(_POINTS_ACROSS * fineness**0.5)))
        half_length = foil.length_mm / (2 * foil.radius_mm)
        arc = (step + step[behind]) / 2
        return cls(
            angle, along, arc, step, inner, ahead, behind, place, mean, curvature / half_length**2
        )


def _leaves(foil: Foil, fineness: float) -> tuple[Reals, Reals, Reals, Reals, Indices]:
    cells = round(fineness * max(_CELLS_ROUND / foil.leaves, _LEAST_CELLS_PER_LEAF))
    even = np.linspace(0, 1, cells + 1)
    along = even + _GRADING * even**2 * (1 - even)
    span = 2 * np.pi / foil.leaves
    starts = np.radians(foil.narrowest_deg) + span * (np.arange(foil.leaves) - foil.narrowest_at)
    angle = (starts[:, None] + span * along).ravel()
    step = np.tile(np.append(span * np.diff(along), 0.0), foil.leaves)
    inner = np.tile((even > 0) & (even < 1), foil.leaves).astype(float)
    return angle, np.tile(along, foil.leaves), step, inner, np.arange(len(angle))


def _sleeve(foil: Foil, fineness: float) -> tuple[Reals, Reals, Reals, Reals, Indices]:
    cells = round(fineness * _CELLS_ROUND)
    strips = np.arange(cells)
    # Numbered down both sides at once, a ring stays a band.
    place = np.minimum(2 * strips, 2 * (cells - strips) - 1)
    angle = np.radians(foil.narrowest_deg) + 2 * np.pi * strips / cells
    return angle, strips / cells, np.full(cells, 2 * np.pi / cells), np.ones(cells), place


def _across(count: int) -> tuple[Reals, Reals]:
    """Return weights for the mean, and differences for the second derivative, on half the length.

    Both use every point, and are exact for even polynomials that vanish at the ends. Points
    crowd to the ends (Gauss-Lobatto), where the pressure falls.
    """
    points = np.sort(legendre.Legendre.basis(2 * count + 1).deriv().roots().real)[count:]
    ends = legendre.Legendre.fromroots([-1, 1])
    shapes = [ends * legendre.Legendre.basis(2 * k) for k in range(count)]
    from_values = np.linalg.inv(np.array([shape(points) for shape in shapes]).T)
    means = np.array([shape.coef[0] for shape in shapes])
    curvatures = np.array([shape.deriv(2)(points) for shape in shapes]).T
    return means @ from_values, curvatures @ from_values
