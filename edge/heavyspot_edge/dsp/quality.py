"""Signs that a channel shows its sensor, cable or recorder rather than the machine."""

import numpy as np

from heavyspot_edge.block import Floats
from heavyspot_edge.dropouts import DROPPED_SHARE, find_dropouts
from heavyspot_edge.dsp.spectrum import LINE_OVER_FLOOR, Singles, Spectrum
from heavyspot_edge.dsp.speed import MAINS_HZ

# Fewer samples on the rail than this change no amplitude by a percent.
_CLIPPED_SHARE = 0.005
# A sine or noise thins out towards its peak. A rail holds several times what lies just under it.
_RAIL_PILE_UP = 3.0
# Points on one machine differ tenfold, not a hundredfold.
_DEAD_SHARE = 0.01
_DRIFT_SHARE = 0.15  # of the rms; noise puts a few percent into so few bins
# At a phone's rate those bins are a sixteenth of all, so they must also stand over the noise:
# by this much in power, which a sensor's own flicker doesn't reach.
_DRIFT_OVER_NOISE = 20
_NOISE_BINS = 32
_GRID_TOLERANCE_HZ = 0.15


def is_clipped(samples: Singles) -> bool:
    """Return whether samples pile up at their highest or lowest value."""
    low, high = samples.min(), samples.max()
    span = high - low
    for rail, near in ((low, samples <= low + 1e-3 * span), (high, samples >= high - 1e-3 * span)):
        on_rail = np.count_nonzero(near)
        if span == 0 or on_rail < max(5, _CLIPPED_SHARE * len(samples)):
            continue
        distance = np.abs(samples - rail)
        step = distance[distance > 1e-3 * span].min()  # a coarse converter has wide steps
        under = np.count_nonzero(distance <= max(0.02 * span, 1.5 * step)) - on_rail
        if on_rail > _RAIL_PILE_UP * under or step > 0.99 * span:
            return True
    return False


def is_dead(samples: Singles, *, rms: float, peers_rms: float, has_lines: bool) -> bool:
    """Return whether a channel is flat, drops out, or only hisses beside live ones of its kind."""
    repeats = np.count_nonzero(samples[1:] == samples[:-1]) / len(samples)
    if repeats > 0.995 - 1 / len(samples) or (not has_lines and rms < _DEAD_SHARE * peers_rms):
        return True
    dropped = find_dropouts(samples) if repeats > DROPPED_SHARE else None
    return dropped is not None and bool(dropped.mean() > DROPPED_SHARE)


def is_ski_slope(
    spectrum: Spectrum, row: int, *, rms: float, shaft_hz: float, integrated: bool
) -> bool:
    """Return whether a casing sensor's lowest bins swamp the machine's velocity.

    No casing moves much at a hertz or two: that is a settling, hot or saturated amplifier.
    A little drift is normal, and plain noise slopes once integrated, so the bins must also be
    a large part of the raw signal, and stand clear of the noise just above them.
    """
    amp = spectrum.amp[row]
    low = spectrum.bins(0, min(max(3.0, 2.2 * spectrum.resolution_hz), 0.25 * shaft_hz))
    rest = spectrum.bins(0.3 * shaft_hz, 1000)
    if not len(amp[low]) or spectrum.sine_amp(amp[low]) < _DRIFT_SHARE * rms * 2**0.5:
        return False
    above = amp[low.stop :][: max(_NOISE_BINS, 4 * len(amp[low]))]
    noise_power = np.median(above) ** 2 / np.log(2) if len(above) else 0  # Rayleigh's mean
    if np.mean(np.square(amp[low])) < _DRIFT_OVER_NOISE * noise_power:
        return False
    slope, machine = (
        spectrum.sine_amp(amp[s] / (spectrum.hz[s] if integrated else 1)) for s in (low, rest)
    )
    return bool(slope > 2 * machine)


def is_hum(
    hz: Floats,
    amp: Floats,
    over_floor: Floats,
    *,
    rms: float,
    shaft_hz: float,
    resolution_hz: float,
    line_hz: float | None,
) -> bool:
    """Return whether a channel's largest line is at mains frequency, and no shaft order."""
    if not len(hz):
        return False
    top = int(np.argmax(amp))
    power_share = amp[top] ** 2 / 2 / rms**2
    mains = (line_hz,) if line_hz else MAINS_HZ
    slack_hz = _GRID_TOLERANCE_HZ + 0.03 * resolution_hz
    if power_share < 0.5 or all(abs(hz[top] - mains_hz) > slack_hz for mains_hz in mains):
        return False
    order = max(1, round(hz[top] / shaft_hz))
    if abs(hz[top] - order * shaft_hz) > 0.1 * resolution_hz + 0.001 * hz[top]:
        return True
    # On an order it could be the machine, but a live sensor would then show 1X as well.
    shows_1x = np.any((np.abs(hz - shaft_hz) < resolution_hz) & (over_floor > LINE_OVER_FLOOR))
    return not shows_1x
