"""Order tracking: each order's vector, against the shaft's measured angle."""

import math

import numpy as np
from numpy.typing import NDArray

from heavyspot_edge.block import Complexes
from heavyspot_edge.dsp.tach import Shaft

_FADE_SHARE, _FADE_TURNS = 0.1, 3
_CHUNK = 8192  # samples at a time: the table of orders stays in the processor's cache


def order_vectors(
    samples: NDArray[np.floating],
    shaft: Shaft,
    *,
    orders: int = 1,
    span_turns: tuple[float, float] | None = None,
    selective: bool = False,
) -> Complexes:
    """Return peak amplitude and lag, one row per channel and one column per order.

    This is a Fourier integral over the shaft's angle, so a drifting speed smears nothing. It
    spans whole turns, and fades in and out over whole turns: the orders can't leak into one
    another, other lines leak little, and noise averages out nearly as well as with no window.
    A `selective` one fades throughout, which shuts out a large line a few bins away.
    """
    first, last = span_turns or (shaft.turns[0], shaft.turns[-1])
    count = max(1, math.floor(last - first + 1e-9))
    start, stop = np.interp([first, first + count], shaft.turns, shaft.edges)
    start, stop = max(0, math.ceil(start)), min(samples.shape[1], math.ceil(stop))
    fade_turns = count if selective else max(_FADE_TURNS, round(count * _FADE_SHARE))
    fade_turns = min(count // 2, fade_turns)
    paces = np.diff(shaft.turns) / np.diff(shaft.edges)
    origins = shaft.turns[:-1] - paces * shaft.edges[:-1]
    bounds = np.ceil(shaft.edges).astype(np.intp)
    sums = np.zeros((len(samples), orders), complex)
    total = 0.0
    for at in range(start, stop, _CHUNK):
        end = min(at + _CHUNK, stop)
        # Each stretch between two edges turns at its own even pace.
        held = np.diff(bounds.clip(at, end))
        weight = np.repeat(paces.astype(np.float32), held)
        turns = np.repeat(origins, held) + np.repeat(paces, held) * np.arange(at, end, dtype=float)
        inside = np.minimum(turns - first, first + count - turns).astype(np.float32)
        if inside.min() < fade_turns:
            weight *= np.sin(np.minimum(inside / fade_turns, 1) * (math.pi / 2)) ** 2
        angle = (turns - np.floor(turns)).astype(np.float32) * np.float32(2 * math.pi)
        table = np.empty((orders + 1, 2, len(angle)), np.float32)
        table[0] = [[1], [0]]
        twice_cosine = 2 * np.cos(angle, out=table[1, 0])
        np.sin(angle, out=table[1, 1])
        for order in range(2, orders + 1):  # Chebyshev's recurrence, for cosine and sine alike
            np.multiply(twice_cosine, table[order - 1], out=table[order])
            table[order] -= table[order - 2]
        weighted = np.multiply(samples[:, at:end], weight, dtype=np.float32)
        parts = weighted @ table[1:].reshape(2 * orders, -1).T
        sums += parts[:, 0::2] + 1j * parts[:, 1::2]
        total += float(weight.sum())
    return np.asarray(sums * (2 / total))
