"""Samples put on an even grid: from uneven times, across short gaps, and from other starts."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from heavyspot.basics import fft
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import regroup
from heavyspot_edge.sources.timing.pace import GAP_STEPS, straightened

_PIECE, _CONTEXT = 8192, 512
_HALF_TAPS, _PHASES = 12, 512  # flat within 0.1 % up to 0.4 of the rate
_EVEN_STEPS = 0.05
# Tones are fitted on a finer grid and read off a finer one still, along straight lines.
_FINE, _FINEST = 4, 16
_ROUNDS, _SETTLING_ROUNDS = 40, 10
_TONE_OVER_FLOOR = 4.0


def resampled(
    chunks: Iterable[Floats], *, channels: int, step: float, as_written: bool
) -> Iterator[Floats]:
    """Yield evenly spaced rows. The last comes as the time, and leaves as 1 where a gap is filled.

    Rows after the `channels` are a tach's. Unless stamps are taken `as_written`, their rounding
    is taken out.
    """
    pieces = regroup(chunks, _PIECE)
    rows, origin, done = next(pieces, None), None, 0
    while rows is not None:
        following = next(pieces, None)
        places = _rising(rows[-1] if as_written else straightened(rows[-1])) / step
        origin = places[0] if origin is None else origin
        places -= origin
        stop = max(done, int(places[-1 if following is None else -_CONTEXT] + 1e-6) + 1)
        yield _on_grid(rows[:-1], places, np.arange(done, stop, dtype=float), channels)
        done = stop
        rows = None if following is None else np.hstack([rows[:, -2 * _CONTEXT :], following])


def aligned(chunks: Iterable[Floats], skips: Sequence[float]) -> Iterator[Floats]:
    """Yield the rows, each from so many samples in. A fraction of one is interpolated."""
    reach, held, start = int(np.ceil(max(skips))), None, 0
    pieces = iter(chunks)
    following = next(pieces, None)
    while following is not None:
        held = following if held is None else np.hstack([held, following])
        following = next(pieces, None)
        stop = held.shape[1] - reach - (0 if following is None else _HALF_TAPS)
        if stop > start:
            index = np.arange(start, stop)
            yield np.vstack(
                [
                    _between(row[None], index + skip) if skip % 1 else row[index + int(skip)]
                    for row, skip in zip(held, skips, strict=True)
                ]
            )
            start = min(stop, _HALF_TAPS)
            held = held[:, stop - start :]


def _rising(stamps: Floats) -> Floats:
    """Spread out samples that share a stamp."""
    is_new = np.diff(np.maximum.accumulate(stamps), prepend=-np.inf) > 0
    index = np.arange(len(stamps))
    return np.asarray(np.interp(index, index[is_new], stamps[is_new]))


def _on_grid(rows: Floats, places: Floats, grid: Floats, channels: int) -> Floats:
    """Tones are fitted at the true times, and run on through gaps. The rest is interpolated."""
    index, steps = np.interp(grid, places, np.arange(len(places))), np.diff(places)
    before = index.astype(int).clip(0, len(steps) - 1)
    inside = np.minimum(grid - places[before], places[before + 1] - grid)
    filled = (steps[before] > GAP_STEPS) & (inside > 0.5)
    level = rows[:channels].mean(axis=1, keepdims=True)
    rest, tones = rows[:channels] - level, np.zeros((channels, len(grid)))
    if np.ptp(steps) > _EVEN_STEPS:
        for row in range(channels):
            fine = _tones(rest[row], places - places[0])
            fine_places = places[0] + np.arange(len(fine)) / _FINEST
            rest[row] -= np.interp(places, fine_places, fine)
            tones[row] = np.interp(grid, fine_places, fine)
    # Silence in a gap would lower the level, and repeat like impacts. So it mirrors what led to it.
    mirrored = np.abs(before - np.floor(grid - places[before])) % len(places)
    samples = level + tones + _between(rest, np.where(filled, mirrored, index))
    return np.vstack([samples, *(np.interp(grid, places, row) for row in rows[channels:]), filled])


def _tones(samples: Floats, places: Floats) -> Floats:
    """Return the lines that fit the samples, on the finest grid, by iterative hard thresholding."""
    size = fft.next_fast_len(int(1.25 * places[-1]) + 16, real=True)
    below, share = np.divmod(places * _FINE, 1)
    below = below.astype(int)
    weight = np.gradient(places).clip(0, 1) * _FINE  # crowded samples share one place
    fine, spectrum = np.zeros(size * _FINE), np.zeros(size // 2, complex)
    tallest = 0.0
    for done in range(_ROUNDS + _SETTLING_ROUNDS):
        miss = (samples - fine[below] * (1 - share) - fine[below + 1] * share) * weight
        spread = np.bincount(below, miss * (1 - share), len(fine))
        spread += np.bincount(below + 1, miss * share, len(fine))
        spectrum += fft.rfft(spread)[: len(spectrum)]
        amp = np.abs(spectrum)
        tallest = tallest or float(amp.max())
        # The threshold sinks slowly, so each tone is taken out before its ghosts could pass.
        sunk = tallest * 1e-3 ** min((done + 1) / _ROUNDS, 1)
        spectrum *= amp > max(sunk, _TONE_OVER_FLOOR * float(np.median(amp)))
        fine = fft.irfft(spectrum, len(fine))
    return np.asarray(fft.irfft(spectrum, size * _FINEST) * (_FINEST / _FINE))


def _between(rows: Floats, index: Floats) -> Floats:
    """Return the rows at fractional indices, by a windowed sinc."""
    whole, phase = np.divmod(np.rint(index * _PHASES).astype(int), _PHASES)
    if not phase.any():
        return np.asarray(rows.take(whole, axis=1, mode="clip"))
    found = np.zeros((len(rows), len(index)))
    for tap, weights in enumerate(_kernel(), start=1 - _HALF_TAPS):
        found += rows.take(whole + tap, axis=1, mode="clip") * weights[phase]
    return found


@cache
def _kernel() -> Floats:
    off = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)[:, None] - np.arange(_PHASES) / _PHASES
    weights = np.sinc(off) * np.i0(7 * np.sqrt(1 - (off / _HALF_TAPS) ** 2))  # Kaiser's window
    return np.asarray(weights / weights.sum(axis=0))
