"""The squared-envelope spectrum, which shows the rate of impacts.

Each impact rings the structure at a high frequency. The signal is whitened first, so that tones
can't beat with each other and pass for impacts. It is then demodulated in four bands. These
add up to two halves and the whole, and each line is reported from the band that shows it deepest.
Nothing here knows a bearing's orders.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heavyspot.basics import fft
from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.spectrum import Singles, Spectrum, find_lines, hann, noise_floor
from heavyspot_edge.dsp.tach import Shaft

_LOWEST_ORDER = 12  # below this the rotor's own harmonics fill the band
_TOP_ORDER = 32  # three harmonics of the fastest usual fault rate
_SEGMENT_TURNS = 50  # resolves 0.02 X, and keeps slip from smearing a line
_MIN_TURNS = 4
_BAND_COUNTS = (1, 2, 4)
_WHITENING_HZ = 80.0
# A tone is cut to three times the floor. A train of impacts keeps its many lines, and so its shape.
_TONE_CAP = 3.0
_SIGMAS = 3.6  # noise puts about one line in 6,000 bins above this
_MAX_LINES = 40
# A repeat must recover this share of the envelope's variance: several times what noise does.
_MIN_REPEAT = 0.05
_OCTAVE_SHARE = 0.7


@dataclass(frozen=True)
class EnvelopeSpectrum:
    """One channel's result. `depth` is the spectrum in its best band, for plots."""

    band_hz: tuple[float, float]
    resolution_hz: float
    peaks: list[tuple[float, float]]
    repeat_hz: float | None
    depth: Singles
    bin_hz: float


def envelope_spectra(
    samples: Singles, sample_rate_hz: float, *, shaft_hz: float, shaft: Shaft | None = None
) -> list[EnvelopeSpectrum] | None:
    """Return one result per row, or None if the record is too short or too slowly sampled.

    With `shaft`, the envelope is resampled by angle, so that a drifting speed keeps lines sharp.
    """
    length = min(samples.shape[1], int(_SEGMENT_TURNS * sample_rate_hz / shaft_hz))
    length = fft.prev_fast_len(max(length, 1), real=True)
    resolution_hz = sample_rate_hz / length
    first, end = int(_LOWEST_ORDER * shaft_hz / resolution_hz), length // 2
    turn_bins = shaft_hz / resolution_hz
    # A band must hold several sidebands of the fault rate to show it at all.
    counts = [n for n in _BAND_COUNTS if (end - first) // n >= 20 * turn_bins]
    if turn_bins < _MIN_TURNS or not counts:
        return None
    top = int(min(_TOP_ORDER * turn_bins, (end - first) // counts[-1] / 2))

    segments = max(1, round(2 * samples.shape[1] / length - 1))
    power = np.zeros((len(samples), sum(counts), top), np.float32)
    for start in np.linspace(0, samples.shape[1] - length, segments).astype(int):
        white = _whiten(samples[:, start : start + length], first, resolution_hz)
        warp = (
            None if shaft is None else _even_angles(shaft, start, length, shaft_hz / sample_rate_hz)
        )
        power += _band_power(white, counts, top, warp)
    depth = np.sqrt(power / segments)

    width_hz = (end - first) * resolution_hz
    edges_hz = [first * resolution_hz + width_hz * np.arange(n + 1) / n for n in counts]
    bands_hz = [(float(e[i]), float(e[i + 1])) for e in edges_hz for i in range(len(e) - 1)]
    flat = depth.reshape(-1, top)
    # Wilson and Hilferty: the cube root of an averaged periodogram is nearly normal.
    spread = 1 / (9 * segments)
    threshold = (1 + _SIGMAS * spread**0.5 / (1 - spread)) ** 1.5
    floor = noise_floor(flat, width=max(32, int(1.5 * turn_bins)))
    lines = find_lines(Spectrum(flat, resolution_hz, resolution_hz), floor, over_floor=threshold)

    results = []
    for channel in range(len(samples)):
        own = lines.row // len(bands_hz) == channel
        band, hz, amp = lines.row[own] % len(bands_hz), lines.hz[own], lines.amp[own]
        kept = _deepest(hz, amp, resolution_hz)
        best = int(np.argmax(np.bincount(band, amp**2, len(bands_hz))))
        results.append(
            EnvelopeSpectrum(
                band_hz=bands_hz[best],
                resolution_hz=resolution_hz,
                peaks=list(zip(hz[kept].tolist(), amp[kept].tolist(), strict=True)),
                repeat_hz=_repeat_hz(depth[channel, 0], resolution_hz, shaft_hz),
                depth=depth[channel, best],
                bin_hz=resolution_hz,
            )
        )
    return results


def _whiten(segment: Singles, first: int, resolution_hz: float) -> NDArray[np.complex64]:
    # The ends are joined smoothly, or a strong 1X would leak into every band as one impact.
    ramp = max(2, segment.shape[1] // 50)
    fade = hann(2 * ramp)[:ramp] * (ramp / 2)
    faded = segment.copy()
    faded[:, :ramp] *= fade
    faded[:, -ramp:] *= fade[::-1]
    width = max(32, int(_WHITENING_HZ / resolution_hz))
    bins = fft.rfft(faded)[:, first : segment.shape[1] // 2]
    size = np.abs(bins)
    return np.asarray(bins * (1 / np.maximum(size, _TONE_CAP * noise_floor(size, width=width))))


def _even_angles(shaft: Shaft, start: int, length: int, turns_per_sample: float) -> Floats:
    """Return where in a segment, from 0 to 1, a steady shaft would be at 65 even times."""
    middle = np.interp(start + length / 2, shaft.edges, shaft.turns)
    turns = middle + np.linspace(-0.5, 0.5, 65) * length * turns_per_sample
    beyond = turns - turns.clip(shaft.turns[0], shaft.turns[-1])
    at = np.interp(turns, shaft.turns, shaft.edges) + beyond / turns_per_sample
    return np.asarray((at - start) / length)


def _band_power(
    white: NDArray[np.complex64], counts: list[int], top: int, warp: Floats | None
) -> Singles:
    """Return the squared depth in each band, the widest first."""
    width = white.shape[1] // counts[-1]
    bands = white[:, : counts[-1] * width].reshape(len(white), counts[-1], width)
    length = fft.next_fast_len(width + top, real=True)  # no alias reaches the bins that are kept
    squared = np.square(np.abs(fft.ifft(bands, length)))
    if warp is not None:
        at = np.interp(np.arange(length) * (64 / length), np.arange(65), warp * length + 0.5)
        squared = squared.take(at.astype(np.intp), axis=-1, mode="clip")
    mean = squared.mean(axis=-1, keepdims=True) + np.float32(1e-30)
    squared -= mean
    squared *= hann(length)
    lines = fft.rfft(squared)[..., :top]
    joined = [
        np.abs(lines.reshape(len(white), n, -1, top).sum(axis=2))
        / mean.reshape(len(white), n, -1, 1).sum(axis=2)
        for n in counts
    ]
    return np.asarray(np.square(np.concatenate(joined, axis=1)))


def _deepest(hz: Floats, amp: Floats, resolution_hz: float) -> list[int]:
    """Return the deepest of each group of lines that are one line seen in several bands."""
    kept: list[int] = []
    taken: set[int] = set()
    bins = np.rint(hz / resolution_hz).astype(int).tolist()
    for index in np.argsort(-amp).tolist():
        if bins[index] not in taken and len(kept) < _MAX_LINES:
            kept.append(index)
            taken.update((bins[index] - 1, bins[index], bins[index] + 1))
    return sorted(kept, key=bins.__getitem__)


def _repeat_hz(depth: Singles, resolution_hz: float, shaft_hz: float) -> float | None:
    """Return one over the lag at which the envelope best matches itself, within 2/3 of a turn."""
    power = np.square(depth)
    power[: int(2 * shaft_hz / resolution_hz)] = 0  # the bursts themselves, not what is in them
    length = fft.next_fast_len(8 * len(power), real=True)
    match = fft.irfft(power * hann(2 * len(power))[len(power) :] ** 0.5, length)
    per_turn = length * resolution_hz / shaft_hz
    first, last = int(per_turn / 12), int(per_turn / 1.5)
    lag = first + int(np.argmax(match[first:last]))
    half = max(first, int(0.47 * lag))
    half += int(np.argmax(match[half : max(half, int(0.53 * lag)) + 1]))
    if match[half] > _OCTAVE_SHARE * match[lag] and match[half] >= match[half - 1 : half + 2].max():
        lag = half  # the impact after next matches about as well as the next
    if lag in (first, last - 1) or match[lag] <= _MIN_REPEAT * match[0]:
        return None
    others = np.sort(np.abs(match[first : length // 2 : 4]))
    if match[lag] <= 4.5 * others[len(others) // 2] / 0.6745:  # sigmas of all other lags
        return None
    left, top, right = match[lag - 1 : lag + 2]
    return float(length * resolution_hz / (lag + (right - left) / (2 * (2 * top - left - right))))
