"""Finding planes that do what the others already do (Darlow, 1982)."""

from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Complexes


@dataclass(frozen=True)
class Dependence:
    """`significance` is the share of a plane's effect that those in `like` can't imitate."""

    plane: int
    significance: float
    like: tuple[int, ...]


def dependent_planes(influence: Complexes, *, least_significance: float) -> list[Dependence]:
    """Return the planes under this significance, taking the strongest planes first.

    >>> [d.plane for d in dependent_planes(np.array([[2, 1], [4, 2.1]]), least_significance=0.2)]
    [1]
    """
    norms = np.linalg.norm(influence, axis=0)
    columns = influence / norms
    kept: list[int] = []
    found = []
    for plane in np.argsort(-norms, kind="stable").tolist():
        parts = np.linalg.lstsq(columns[:, kept], columns[:, plane], rcond=None)[0]
        significance = float(np.linalg.norm(columns[:, plane] - columns[:, kept] @ parts))
        if significance >= least_significance:
            kept.append(plane)
        else:
            main = np.abs(parts) >= 0.2 * np.abs(parts).max()
            found.append(Dependence(plane, significance, tuple(np.array(kept)[main].tolist())))
    return found
