"""Each order's amplitude without a tach, from the spectrum."""

import numpy as np

from heavyspot_edge.block import Complexes, Floats
from heavyspot_edge.dsp.rows import merge_channels
from heavyspot_edge.dsp.signals import Signals
from heavyspot_edge.dsp.spectrum import LINE_OVER_FLOOR, Spectrum

WANDER = 0.004  # how far a mains-fed motor's speed strays within a record
_LOBE_BINS = 2.0  # a Hann window spreads a line this far to each side
_PARTED_BINS = 1.5  # a peak any closer to an order may be the order's own


def order_amplitudes(signals: Signals, order_hz: Floats) -> Complexes:
    """Gather each order's power from the bins over which it can wander, less other lines'."""
    spectrum, resolution_hz = signals.spectrum, signals.spectrum.resolution_hz
    reach_hz = np.maximum(_LOBE_BINS * resolution_hz, WANDER * order_hz)
    outer_hz = reach_hz + _LOBE_BINS * resolution_hz
    tones = merge_channels(
        signals.lines, top_hz=order_hz[-1] + outer_hz[-1], resolution_hz=resolution_hz
    )
    lines_hz = tones.hz[tones.over_floor > LINE_OVER_FLOOR]
    off_hz = np.abs(lines_hz - order_hz[:, None])
    parted = off_hz > np.maximum(_PARTED_BINS * resolution_hz, WANDER * order_hz)[:, None]
    beside = parted & (off_hz < outer_hz[:, None])

    power, nearest = np.empty((2, len(spectrum.amp), len(order_hz)))
    counts = np.empty(len(order_hz))
    columns = zip(order_hz.tolist(), reach_hz.tolist(), beside.any(axis=1).tolist(), strict=True)
    for order, (hz, reach, crowded) in enumerate(columns):
        bins = spectrum.bins(hz - reach, hz + reach)
        around = spectrum.amp[:, bins]
        if crowded:
            around = _without(spectrum, bins, hz, lines_hz[beside[order]])
        power[:, order], counts[order] = np.square(around, dtype=float).sum(axis=1), around.shape[1]
        middle = round(hz / spectrum.bin_hz) - bins.start
        nearest[:, order] = around.take(middle, axis=1, mode="clip") if around.size else 0
    over_hiss = np.sqrt((power - counts * signals.noise_at(order_hz) ** 2).clip(0))
    return np.maximum(spectrum.sine_amp(over_hiss[:, :, None]), nearest).astype(complex)


def _without(spectrum: Spectrum, bins: slice, hz: float, others_hz: Floats) -> Floats:
    """Return these bins' amplitudes, once the other lines are fitted and taken away."""
    assert spectrum.vectors is not None
    margin = round(2 * _LOBE_BINS * spectrum.resolution_hz / spectrum.bin_hz)
    wide = slice(max(1, bins.start - margin), bins.stop + margin)
    at = spectrum.hz[wide] / spectrum.resolution_hz
    # Referred to the middle of the record, a line's shape is real.
    values = spectrum.vectors[:, wide] * np.exp(1j * np.pi * at)
    # Two shapes close together stand for a line whose frequency is a little off, or wanders.
    others = others_hz / spectrum.resolution_hz
    off = at[:, None] - np.concatenate([[hz / spectrum.resolution_hz], others - 0.1, others + 0.1])
    shapes = np.sinc(off) + (np.sinc(off - 1) + np.sinc(off + 1)) / 2
    sizes = np.linalg.lstsq(shapes, values.T, rcond=1e-3)[0]
    rest = np.abs(values - (shapes[:, 1:] @ sizes[1:]).T)
    return np.asarray(rest[:, bins.start - wide.start : bins.stop - wide.start])
