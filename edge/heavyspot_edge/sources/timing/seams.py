"""Whether a signal runs on from one block of samples to the next, or a pause lies between."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from heavyspot_edge.block import Floats

_ORDER, _POINTS, _LEAST_POINTS = 8, 64, 6
_MOST_SEAMS, _LEAST_SEAMS = 100, 2
_WIDTHS = (1, 4, 16, 64)  # means over so many samples show the shaft under a bearing's noise


def breaks_at(samples: Floats, seams: NDArray[np.intp]) -> bool:
    """Return whether any row jumps at most of these samples, which each begin a block."""
    if len(seams) < _LEAST_SEAMS:
        return False
    before = np.diff(seams, prepend=0)
    size = int(np.median(before))
    seams = seams[before >= size][:_MOST_SEAMS]
    # Chance alone passes this less than once in ten thousand.
    limit = 2 + 8 / len(seams) ** 0.5
    return any(
        _surprise(row, seams[seams + width <= len(row)], width, min(size // width, _POINTS)) > limit
        for width in _WIDTHS
        if size // width >= _LEAST_POINTS
        for row in samples
    )


def _surprise(row: Floats, seams: NDArray[np.intp], width: int, points: int) -> float:
    """Return how much worse a block's first value is foretold than the values before it."""
    order = min(_ORDER, points // 2)
    if len(seams) < _LEAST_SEAMS or len(seams) * (points - order) < 8 * order:
        return 0.0
    around = row[seams[:, None] + np.arange(-points * width, width)] - row.mean()
    means = around.reshape(len(seams), points + 1, width).mean(axis=2)
    runs = sliding_window_view(means, order + 1, axis=1)
    within = runs[:, :-1].reshape(-1, order + 1)
    weights = np.linalg.lstsq(within[:, :-1], within[:, -1], rcond=None)[0]
    miss = np.abs(runs[..., -1] - runs[..., :-1] @ weights)
    usual = max(float(np.sqrt(np.mean(miss[:, :-1] ** 2))), 1e-4 * float(row.std()), 1e-30)
    return float(np.median(miss[:, -1])) / usual
