"""Stretches that a logger filled with zeros, or with its last value, for want of samples."""

import numpy as np
from numpy.typing import NDArray

from heavyspot_edge.block import Floats

DROPPED_SHARE = 0.005  # less lowers no amplitude by a percent
_LEAST_RUN = 8
# A quiet signal rests on one of a converter's steps too, but leaves it for the next one.
_JUMP_STEPS = 4
_RAIL = 0.02  # of the range; what rests there is clipped
_LEAST_LIVE = 64


def find_dropouts(samples: Floats) -> NDArray[np.bool_] | None:
    """Return which samples are filled in, if any are."""
    held = samples[1:] == samples[:-1]
    for reach in (1, 2, 3):  # leaves the starts of eight equal samples
        held = held[reach:] & held[:-reach]
    if not held.any():
        return None
    starts, stops = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2).T
    stops = stops + _LEAST_RUN - 1
    live = samples[~_marked(len(samples), starts, stops)]
    if np.count_nonzero(np.diff(live)) < max(_LEAST_LIVE, len(live) / 2):
        return None
    value, low, high = samples[starts], live.min(), live.max()
    before, after = (samples.take(at, mode="clip") for at in (starts - 1, stops))
    step = np.diff(np.unique(live)).min()
    jumps = np.maximum(abs(before - value), abs(after - value)) > _JUMP_STEPS * step
    on_rail = np.minimum(abs(value - low), abs(value - high)) < _RAIL * (high - low)
    is_filled = jumps & ~on_rail
    return _marked(len(samples), starts[is_filled], stops[is_filled]) if is_filled.any() else None


def _marked(length: int, starts: NDArray[np.intp], stops: NDArray[np.intp]) -> NDArray[np.bool_]:
    changes = np.bincount(starts, minlength=length + 1) - np.bincount(stops, minlength=length + 1)
    return np.cumsum(changes[:-1]) > 0
