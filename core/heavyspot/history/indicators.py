"""The short list of figures that trends keep of each channel. They depend on no machine file."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import itemgetter
from statistics import median
from typing import NamedTuple

from heavyspot.basics.units import Quantity, amplitude_unit, conversion, reported_unit
from heavyspot.reading import ORDERS, ChannelReading

INDICATORS = ("overall", "1X", "2X", "3X", "harmonics", "subsynchronous", "broadband", "kurtosis")
OVERALL, X1, X2, X3, HARMONICS, SUBSYNCHRONOUS, BROADBAND, KURTOSIS = range(len(INDICATORS))

# Enough for two faults with their harmonics. Noise makes lines up to this depth.
_MOST_IMPACTS, _LEAST_DEPTH = 8, 0.15
# Rolling elements slip by this much, and a speed from the spectrum is no surer.
SAME_RATE = 0.025
_LOWEST_ORDER, _HIGHEST_SUBSYNCHRONOUS = 0.05, 0.9
_SIGMA_PER_MAD = 1.4826
# Vibration has a long upper tail, which the median deviation misses. From this many values
# the tail can be read without resting on one of them.
_TAIL_VALUES, _TAIL_QUANTILE, _TAIL_SIGMAS = 10, 0.85, 1.04

Values = tuple[float | None, ...]
Impacts = tuple[tuple[float, float], ...]


class Indicators(NamedTuple):
    """One channel's values, in the order of `INDICATORS`; None where the sensor can't tell.

    The first six are in `unit`. `impacts` are the deepest envelope lines as (order, depth), from
    which a bearing's rates are read; None without an envelope. Over several readings these are
    medians, and `scatter` and `impact_scatter` are their standard deviations.
    """

    unit: str
    values: Values
    impacts: Impacts | None = None
    scatter: Values = ()
    impact_scatter: tuple[float, ...] = ()
    unit_assumed: bool = False  # no limit applies then

    def depth_at(self, order: float) -> float | None:
        """Return the depth of the envelope's line at an order; 0 if there is none."""
        if self.impacts is None:
            return None
        slack, deepest = SAME_RATE * order, 0.0
        for at, depth in self.impacts:
            if depth > deepest and abs(at - order) < slack:
                deepest = depth
        return deepest


def indicators_of(sent: ChannelReading, *, rpm: float | None, has_shaft: bool) -> Indicators:
    """Return a channel's indicators. Without `has_shaft`, its orders were read at a guess."""
    (unit, gain, integrated), shaft_hz = _reported(sent.unit), (rpm or 0) / 60

    def size(amp: float, hz: float) -> float:
        return gain * amp / hz if integrated else gain * amp

    orders: list[float | None] = [None] * ORDERS
    if shaft_hz or not integrated:
        orders = [
            size(one.amp, k * shaft_hz) if one else None for k, one in enumerate(sent.orders, 1)
        ]
    overall = gain * sent.overall if sent.overall is not None and not integrated else _sum(orders)
    row = subsynchronous = None
    if has_shaft:
        row = _sum(orders[3:])
        low_hz, high_hz = _LOWEST_ORDER * shaft_hz, _HIGHEST_SUBSYNCHRONOUS * shaft_hz
        if sent.peaks and shaft_hz:
            subsynchronous = math.hypot(
                *[size(a, hz) for hz, a in sent.peaks if low_hz < hz < high_hz]
            )
    lowest = orders[:3] if has_shaft else [None] * 3
    impacts = None
    if sent.envelope and shaft_hz:
        deep = [peak for peak in sent.envelope.peaks if peak[1] >= _LEAST_DEPTH]
        deep.sort(key=itemgetter(1), reverse=True)
        impacts = tuple([(round(hz / shaft_hz, 3), depth) for hz, depth in deep[:_MOST_IMPACTS]])
    values = (overall, *lowest, row, subsynchronous, sent.acceleration_g, sent.kurtosis)
    return Indicators(unit, tuple(map(_short, values)), impacts, unit_assumed=sent.unit_assumed)


@lru_cache(maxsize=256)
def _reported(sent_unit: str) -> tuple[str, float, bool]:
    """Return the reported unit, the factor to it at 1 Hz, and whether that integrates."""
    source = amplitude_unit(sent_unit)
    unit = reported_unit(source.quantity)
    gain = abs(conversion(source, amplitude_unit(unit), hz=1))
    return unit, gain, source.quantity is Quantity.ACCELERATION


def summary_of(members: Sequence[Indicators]) -> Indicators:
    """Return the robust centre and scatter of one channel's indicators."""
    alike = [one for one in members if one.unit == members[0].unit]
    if len(alike) == 1:
        return alike[0]
    columns = zip(*(one.values for one in alike), strict=True)
    centres, scatters = zip(*map(centre_and_scatter, columns), strict=True)
    heard = [one for one in alike if one.impacts is not None]
    lines: dict[float, tuple[float, float]] = {}
    for order, _ in sorted(
        (line for one in heard for line in one.impacts or ()), key=lambda p: -p[1]
    ):
        if len(lines) < 2 * _MOST_IMPACTS and all(
            abs(order - at) >= SAME_RATE * at for at in lines
        ):
            depth, scatter = centre_and_scatter(one.depth_at(order) for one in heard)
            lines[order] = depth or 0.0, scatter or 0.0
    kept = {order: line for order, line in lines.items() if any(line)}
    impacts = tuple((order, depth) for order, (depth, _) in kept.items()) if heard else None
    spread = tuple(scatter for _, scatter in kept.values())
    return alike[0]._replace(
        values=centres, impacts=impacts, scatter=scatters, impact_scatter=spread
    )


def centre_and_scatter(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    """Return the median, and a standard deviation that outliers don't raise.

    >>> centre_and_scatter([1.0, 2.0, 3.0, None, 4.0, 500.0])
    (3.0, 1.4826)
    """
    known = sorted([value for value in values if value is not None])
    if not known:
        return None, None
    centre = median(known)
    scatter = _SIGMA_PER_MAD * median([abs(value - centre) for value in known])
    if len(known) >= _TAIL_VALUES:
        scatter = max(
            scatter, (known[int(_TAIL_QUANTILE * (len(known) - 1))] - centre) / _TAIL_SIGMAS
        )
    return _short(centre), _short(scatter)


def _sum(sizes: Iterable[float | None]) -> float | None:
    known = [size for size in sizes if size is not None]
    return math.hypot(*known) if known else None


def _short(value: float | None) -> float | None:
    """Five figures are more than any sensor holds, and keep a stored rollup small."""
    return value and float(f"{value:.5g}")
