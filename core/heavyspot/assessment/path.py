"""The way by which the 1X came to where it is: at a jump, along a line, or round a circle."""

from collections.abc import Sequence

import numpy as np

from heavyspot.assessment.chain import middle_vector
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.pattern import SOFT_SUPPORT
from heavyspot.assessment.series import IndicatorSeries
from heavyspot.basics.arrays import Complexes, Reals

_SPEED_REACH = 0.08
_ON_THE_WAY = (0.2, 0.8)  # of the whole change
# A deposit's heavy spot wanders, which bends its path by a few hundredths of its length.
_LEAST_POINTS, _LEAST_BEND, _BETTER = 6, 0.06, 2.5
_LEAST_LAG_DEG = 15.0


def path_of(series: IndicatorSeries, columns: Sequence[int]) -> Complexes:
    """Return these channels' vectors, at about the present speed."""
    x1, speed = series.x1[:, columns], series.rpm / series.rpm[-1]
    rows = ~np.isnan(x1).any(axis=1) & (np.abs(speed - 1) < _SPEED_REACH)
    return np.asarray(x1[rows] / speed[rows, None] ** 3)


def came_suddenly(path: Complexes) -> bool:
    """Say whether most of the change came between two readings."""
    return len(_on_the_way(path)) < 2


def curved(path: Complexes) -> Objection | None:
    """Return an objection to a 1X that has grown and lagged along a circle through zero.

    Mass adds to the vector, which makes a line. Lost stiffness takes from its reciprocal.
    """
    between = _on_the_way(path)
    if len(between) < _LEAST_POINTS:
        return None
    first, now = middle_vector(path[:3]), middle_vector(path[-3:])
    shape = now.conj() / np.vdot(now, now)
    start, way = complex(first @ shape), between @ shape
    alike = np.linalg.norm(first - start * now) < 0.3 * np.linalg.norm(first)
    if not (alike and 0 < abs(start) < 1 and np.angle(start, deg=True) < -_LEAST_LAG_DEG):
        return None
    line = np.median(_off_line(way, start))
    circle = np.median(_off_line(1 / way, 1 / start) * np.abs(way) ** 2)
    if line < max(_LEAST_BEND * abs(1 - start), _BETTER * circle):
        return None
    return Objection(
        test="pattern",
        reason="every 1X has grown and lagged along a circle, as when a resonance comes nearer",
        causes=(SOFT_SUPPORT, "ageing isolators"),
        check="check the mounts and the base, and find the resonance with a bump test",
    )


def _on_the_way(path: Complexes) -> Complexes:
    change = np.linalg.norm(path[-1] - middle_vector(path[:3]))
    left = np.linalg.norm(path - path[-1], axis=1)
    return np.asarray(path[(left > _ON_THE_WAY[0] * change) & (left < _ON_THE_WAY[1] * change)])


def _off_line(points: Complexes, start: complex) -> Reals:
    """Return each point's distance from the line through `start` and 1."""
    return np.asarray(np.abs(((points - start) / (1 - start)).imag) * abs(1 - start))
