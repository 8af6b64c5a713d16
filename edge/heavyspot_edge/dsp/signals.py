"""A block in physical units, with the spectrum and the levels that every later step shares."""

import math

import numpy as np

from heavyspot.basics.units import Quantity, amplitude_unit, reported_unit, sample_unit
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.block import Block, Complexes, Floats
from heavyspot_edge.dsp.spectrum import Spectrum, amplitude_spectrum, find_lines, noise_floor

MIN_SAMPLES = 64
_MAX_SAMPLE = 1e9  # its fourth power, for kurtosis, must fit single precision
OVERALL_HZ = (10.0, 1000.0)
_TOP_ORDER = 40
_OVERSPEED = 1.1
_WEAK_LINE_OVER_FLOOR = 3.0  # too weak to report, but a vote in the search for the speed
# Higher up, only a sharp line with a hundredth of the whole power is worth reporting.
_TONE_SHARE_OF_RMS, _TONE_OVER_FLOOR, _MOST_TONES = 0.14, 12.0, 16


class Signals:
    """Scaled samples without their mean, one row per channel."""

    def __init__(self, machine: Machine, block: Block) -> None:
        if block.samples.shape[1] < MIN_SAMPLES:
            raise InputError(
                f"{block.samples.shape[1]} samples are too few; {MIN_SAMPLES} at least"
            )
        channels = machine.channels.values()
        scales = np.array([[channel.scale] for channel in channels])
        largest = np.maximum(float(block.samples.max()), -float(block.samples.min()))
        if not largest * np.abs(scales).max() < _MAX_SAMPLE:
            raise InputError(
                f"a sample is no number or is over {_MAX_SAMPLE:g}; check the format and scale"
            )
        self.samples = np.empty(block.samples.shape, np.float32)
        np.subtract(block.samples, block.samples.mean(axis=1, keepdims=True), out=self.samples)
        self.samples *= scales.astype(np.float32)
        self.units = [sample_unit(channel.unit or "g") for channel in channels]
        self.reported = [reported_unit(unit.quantity) for unit in self.units]
        targets = [amplitude_unit(name) for name in self.reported]
        pairs = list(zip(self.units, targets, strict=True))
        self._gain = np.array([unit.peak_si / target.peak_si for unit, target in pairs])
        self._integrate = np.array([unit.quantity > target.quantity for unit, target in pairs])

        squared = np.square(self.samples)
        self.rms = np.sqrt(squared.mean(axis=1).astype(float))
        squared /= np.maximum(self.rms[:, None] ** 2, 1e-30).astype(np.float32)
        self.kurtosis = np.einsum("ij,ij->i", squared, squared) / squared.shape[1]
        self.spectrum = amplitude_spectrum(self.samples, block.sample_rate_hz)
        top_order = max([_TOP_ORDER, *(_OVERSPEED * line.hz for line in machine.drive_lines(1.0))])
        top_hz = max(OVERALL_HZ[1], top_order * (machine.max_rpm or machine.rpm) / 60)
        # A slow machine's harmonics crowd the bins, so the floor is read from the lower part.
        self.floor = noise_floor(
            self.spectrum.amp[:, : self.spectrum.bins(0, top_hz).stop], rank=0.3
        )
        self.floor *= math.sqrt(math.log(2) / -math.log(0.7))  # Rayleigh: back to the median
        self.lines = find_lines(self.spectrum, self.floor, over_floor=_WEAK_LINE_OVER_FLOOR)

    def is_accelerometer(self, row: int) -> bool:
        """Return whether a row's samples are acceleration."""
        return self.units[row].quantity is Quantity.ACCELERATION

    def high_tones(self, row: int) -> list[tuple[float, float]]:
        """Return strong tones beyond `lines`, such as a drive's, in the row's reported unit."""
        spectrum, first = self.spectrum, self.floor.shape[1]
        amp, least = spectrum.amp[row : row + 1], _TONE_SHARE_OF_RMS * self.rms[row]
        if amp[0, first:].max(initial=0) <= least:
            return []
        alone = Spectrum(amp, spectrum.bin_hz, spectrum.resolution_hz)
        tones = find_lines(alone, noise_floor(amp), over_floor=_TONE_OVER_FLOOR)
        kept = np.flatnonzero((tones.hz > first * spectrum.bin_hz) & (tones.amp > least))
        kept = np.sort(kept[np.argsort(-tones.amp[kept])[:_MOST_TONES]])
        sizes = tones.amp[kept] * np.abs(self.to_reported(tones.hz[kept])[row])
        return list(zip(tones.hz[kept].tolist(), sizes.tolist(), strict=True))

    def noise_at(self, hz: Floats) -> Floats:
        """Return the rms amplitude that noise alone would show at these frequencies."""
        bins = np.rint(hz / self.spectrum.bin_hz).astype(int)
        return np.asarray(
            self.floor.take(bins, axis=1, mode="clip") / math.sqrt(math.log(2)), float
        )

    def to_reported(self, hz: Floats) -> Complexes:
        """Return what turns peak vectors at these frequencies into each row's reported unit."""
        integral = 1j / (2 * np.pi * np.maximum(hz, 1e-9))  # a quarter cycle more lag
        return np.asarray(self._gain[:, None] * np.where(self._integrate[:, None], integral, 1))

    def overall(self, shaft_hz: float) -> Floats:
        """Return each row's level from 10 to 1000 Hz, and from lower down where 1X needs it."""
        spectrum = self.spectrum
        low_hz, high_hz = OVERALL_HZ
        if shaft_hz < low_hz + 2 * spectrum.resolution_hz:
            low_hz = max(min(2.0, shaft_hz / 2), min(2 * spectrum.resolution_hz, shaft_hz / 2))
        # Probes watch whirl too, far under 1X, and are not integrated, so low bins are safe.
        bins = spectrum.bins(min(low_hz, shaft_hz / 5), high_hz)
        hz = spectrum.hz[bins]
        probe = np.array([[unit.quantity is Quantity.DISPLACEMENT] for unit in self.units])
        weight = np.abs(self.to_reported(hz)) * (probe | (hz >= low_hz))
        return spectrum.sine_amp(spectrum.amp[:, bins] * weight)
