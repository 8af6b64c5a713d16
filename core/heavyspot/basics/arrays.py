"""Array types, and medians and lengths that are quick on the short arrays of an assessment."""

import math

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


def norm(vector: Complexes | Reals) -> float:
    """Return the root sum of squares of all entries, without `np.linalg.norm`'s overhead."""
    return math.sqrt(np.vdot(vector, vector).real)


def row_norms(matrix: Complexes | Reals) -> Reals:
    """Return each row's root sum of squares."""
    norms: Reals = np.hypot.reduce(np.abs(matrix), axis=1, initial=0.0)
    return norms


def middle(values: Reals) -> Reals:
    """Return the median along the first axis, without `np.median`'s overhead. NaN ranks highest."""
    ranked, count = np.sort(values, axis=0), len(values)
    return np.asarray((ranked[(count - 1) // 2] + ranked[count // 2]) / 2)


def middle_vector(vectors: Complexes) -> Complexes:
    """Return the median of the real and imaginary parts along the first axis."""
    return middle(np.ascontiguousarray(vectors).view(np.float64)).view(np.complex128)


def spells(flags: Flags) -> list[tuple[int, int]]:
    """Return where each unbroken run of true values starts, and where it has ended.

    >>> spells(np.array([True, True, False, True]))
    [(0, 2), (3, 4)]
    """
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def running_medians(values: Reals, count: int = 3) -> Reals:
    """Return the median of each so many values in a row; nothing if there are fewer.

    >>> running_medians(np.array([1.0, 9.0, 2.0, 3.0])).tolist()
    [2.0, 3.0]
    """
    windows = len(values) - count + 1
    if windows < 1 or count < 1:
        return values[:0]
    return middle(np.array([values[first : first + windows] for first in range(count)]))
