"""The amplitude spectrum, its noise floor and its peaks."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from heavyspot.basics import fft
from heavyspot_edge.block import Floats

Singles = NDArray[np.float32]

HANN_BANDWIDTH_BINS = 1.5
_FLOOR_BINS = 32  # wide enough that lines 8 bins apart leave the lower third to the noise
# Noise passes four times its median amplitude in one bin of 65,000 (Rayleigh: 2 ** -16).
LINE_OVER_FLOOR = 4.0


@dataclass(frozen=True)
class Lines:
    """Peaks of several rows: the row, frequency, amplitude and height over the floor of each."""

    row: NDArray[np.intp]
    hz: Floats
    amp: Floats
    over_floor: Floats


@dataclass(frozen=True)
class Spectrum:
    """Peak amplitudes under a Hann window, one row per channel, in the samples' unit."""

    amp: Singles
    bin_hz: float
    resolution_hz: float
    vectors: NDArray[np.complex64] | None = None  # what `amp` is the size of

    @cached_property
    def hz(self) -> Floats:
        """Each bin's frequency."""
        return np.arange(self.amp.shape[1]) * self.bin_hz

    def bins(self, low_hz: float, high_hz: float) -> slice:
        """Return the bins from one frequency to another, without the one at 0 Hz."""
        return slice(max(1, int(np.ceil(low_hz / self.bin_hz))), int(high_hz / self.bin_hz) + 1)

    def sine_amp(self, amp: NDArray[np.floating]) -> Floats:
        """Return the peak of the one sine that has the power of these bins, along the last axis."""
        power = np.square(amp, dtype=float).sum(axis=-1)
        return np.asarray(np.sqrt(power * self.bin_hz / self.resolution_hz / HANN_BANDWIDTH_BINS))


@lru_cache(maxsize=8)
def hann(length: int) -> Singles:
    """Return the periodic Hann window, scaled so that a sine reads its peak amplitude."""
    return np.asarray(np.sin(np.arange(length) * (np.pi / length)) ** 2 * (4 / length), np.float32)


def amplitude_spectrum(samples: Singles, sample_rate_hz: float) -> Spectrum:
    """Return the spectrum of each row."""
    length = samples.shape[1]
    padded = fft.next_fast_len(length, real=True)
    vectors = fft.rfft(samples * hann(length), padded)
    return Spectrum(np.abs(vectors), sample_rate_hz / padded, sample_rate_hz / length, vectors)


def noise_floor(amp: Singles, *, width: int = _FLOOR_BINS, rank: float = 0.5) -> Singles:
    """Return each bin's floor: a quantile of each stretch of bins, joined by straight lines."""
    rows, length = amp.shape
    width = min(width, length)
    count = length // width
    step = 1 + width // 48  # two dozen bins fix a quantile well enough
    stretches = np.sort(amp[:, : count * width].reshape(rows, count, width)[:, :, ::step])
    levels = stretches[:, :, int(rank * stretches.shape[2])]
    # Below this a floor is the rounding of single precision, and "peaks" on it mean nothing.
    levels = np.maximum(levels, 1e-6 * amp.max(axis=1, keepdims=True) + 1e-30)
    floor, half = np.empty_like(amp), width // 2
    ramps = (levels[:, 1:] - levels[:, :-1])[:, :, None] * (
        np.arange(width, dtype=np.float32) / width
    )
    ramps += levels[:, :-1, None]
    end = half + (count - 1) * width
    floor[:, :half], floor[:, half:end], floor[:, end:] = (
        levels[:, :1],
        ramps.reshape(rows, -1),
        levels[:, -1:],
    )
    return floor


def find_lines(spectrum: Spectrum, floor: Singles, *, over_floor: float) -> Lines:
    """Return the peaks as far as `floor` reaches, located and sized between the bins."""
    amp = spectrum.amp[:, : floor.shape[1]]
    middle = amp[:, 2:-1]
    is_peak = (
        (middle > amp[:, 1:-2]) & (middle >= amp[:, 3:]) & (middle > over_floor * floor[:, 2:-1])
    )
    row, at = np.nonzero(is_peak)
    at += 2
    left, top, right = (amp[row, at + step].astype(float) for step in (-1, 0, 1))
    # Exact for one sine under a Hann window without padding, and close with a little.
    stretch = spectrum.resolution_hz / spectrum.bin_hz
    shift = (2 * (right - left) / (left + 2 * top + right) * stretch**2).clip(-0.5, 0.5)
    size = top * (1 - (shift / stretch) ** 2) / np.sinc(shift / stretch)
    return Lines(row, (at + shift) * spectrum.bin_hz, size, size / floor[row, at])
