"""One channel of a waveform, as acceleration, velocity or displacement."""

import numpy as np

from heavyspot.basics import fft
from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.units import (
    DISPLACEMENT_UNIT,
    VELOCITY_UNIT,
    Quantity,
    Unit,
    amplitude_unit,
    sample_unit,
)
from heavyspot.machine import Machine
from heavyspot.waveform import UNCALIBRATED, Waveform
from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.spectrum import Spectrum, amplitude_spectrum
from heavyspot_edge.dsp.tach import Shaft, TachError, track_shaft
from heavyspot_service.pages.quantities import Scale, scale_of

AMPLITUDE_UNITS = {
    Quantity.ACCELERATION: "g rms",
    Quantity.VELOCITY: VELOCITY_UNIT,
    Quantity.DISPLACEMENT: DISPLACEMENT_UNIT,
}
# Lower down, integration turns drift into a slope that buries the lines. A cage is above it.
_LOWEST_HZ, _LOWEST_ORDER, _LOWEST_BINS = 10.0, 0.28, 3
_FADE_SHARE = 0.1


def name_in(machine: Machine, names: list[str], channel: str) -> str | None:
    """Return what a channel was called among these names, if it is there."""
    return machine.renamed({name: name for name in names}).get(channel)


class Signal:
    """`shaft_hz` is the measured speed or, failing that, the nominal one."""

    def __init__(self, machine: Machine, waveform: Waveform, channel: str) -> None:
        capture, self.waveform, self.channel = waveform.capture, waveform, channel
        name = name_in(machine, list(capture.channels), channel) or channel
        self.sensor, self.raw = capture.channels[name], waveform.row(name)
        self.machine, self.rate_hz = machine, capture.sample_rate_hz
        self.samples = (self.raw - self.raw.mean()).astype(np.float32)
        self.shaft_hz = max(1.0, capture.rpm or machine.rpm) / 60
        self.own = sample_unit(self.sensor.unit)
        self.calibrated = self.sensor.calibrated and machine.channels[channel].calibrated

    def chosen(self, name: str, usual: Quantity | None = None) -> Quantity:
        """Return a quantity by its name. The usual one is that in which the channel is judged."""
        if name != "usual":
            return Quantity[name.upper()]
        return min(self.own.quantity, Quantity.VELOCITY) if usual is None else usual

    def scale(self, unit: str) -> Scale:
        """Return how to show this channel's values in a unit."""
        return scale_of(unit if self.calibrated else UNCALIBRATED)

    def spectrum(self, quantity: Quantity) -> Spectrum:
        """Return the amplitudes, in the quantity's unit of `AMPLITUDE_UNITS`."""
        plain = amplitude_spectrum(self.samples[None], self.rate_hz)
        gain = np.abs(self._gain(plain.hz, amplitude_unit(AMPLITUDE_UNITS[quantity])))
        return Spectrum((plain.amp * gain).astype(np.float32), plain.bin_hz, plain.resolution_hz)

    def converted(self, unit: str, band_hz: tuple[float, float] = (0, np.inf)) -> Reals:
        """Return the samples in another unit. They fade in and out, or the ends would ring."""
        count = len(self.samples)
        inside = np.minimum(np.arange(count), np.arange(count)[::-1]) / (_FADE_SHARE * count)
        faded = self.samples * np.sin(np.minimum(inside, 1) * np.pi / 2) ** 2
        hz = fft.rfftfreq(count, 1 / self.rate_hz)
        gain = self._gain(hz, sample_unit(unit)) * ((hz >= band_hz[0]) & (hz <= band_hz[1]))
        return np.asarray(fft.irfft(fft.rfft(faded) * gain, count))

    def unfaded(self, turns: float) -> slice:
        """Return so many turns from the middle, as far as `converted` leaves them whole."""
        count = len(self.samples)
        wanted = int(min(turns * self.rate_hz / self.shaft_hz + 1, (1 - 2 * _FADE_SHARE) * count))
        return slice((count - wanted) // 2, (count + wanted) // 2)

    def shaft(self) -> Shaft | None:
        """Return the shaft's angle, if a tach shows where its mark is."""
        if self.waveform.tach is None:
            return None
        try:
            shaft = track_shaft(self.waveform.tach, self.machine.acquisition, filled=None)
        except TachError:
            return None
        return None if shaft.no_phase else shaft

    def marks(self, shown: slice) -> list[int]:
        """Return the samples at which the mark passes the tach."""
        if (shaft := self.shaft()) is None:
            return []
        turns = np.arange(np.ceil(shaft.turns[0]), shaft.turns[-1] + 1e-9)
        places = np.rint(np.interp(turns, shaft.turns, shaft.edges)).astype(int).tolist()
        return [at for at in places if shown.start <= at < shown.stop]

    def _gain(self, hz: Floats, unit: Unit) -> Complexes:
        steps, bin_hz = unit.quantity - self.own.quantity, self.rate_hz / len(self.samples)
        gain = self.own.peak_si / unit.peak_si * (2j * np.pi * np.maximum(hz, 1e-9)) ** steps
        lowest_hz = max(min(_LOWEST_HZ, _LOWEST_ORDER * self.shaft_hz), _LOWEST_BINS * bin_hz)
        return np.asarray(gain * (hz >= min(lowest_hz, self.shaft_hz / 2)) if steps < 0 else gain)
