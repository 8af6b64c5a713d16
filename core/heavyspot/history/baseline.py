"""What is normal for a machine at one speed."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median

from heavyspot.history.change import SCATTERS
from heavyspot.history.indicators import (
    BROADBAND,
    KURTOSIS,
    OVERALL,
    Indicators,
    centre_and_scatter,
)
from heavyspot.history.points import Point, Runout, points_of
from heavyspot.history.trend_points import TrendPoint, summaries_of, trend_point_of
from heavyspot.machine import Machine
from heavyspot.reading import ORDERS, Reading

SAME_SPEED = 0.05
# Further off than this, speed alone can change a level as much as a fault does.
REACH = 0.1
SPEED_EXPONENT = 3  # of a velocity, on stiff supports
SPEED_DOUBT = 3.0  # and the exponent may be this far off
_SLIP = 0.005  # a smaller difference of speed is within the scatter already
# What speed should change, times this, is allowed for: a resonance bends the curve.
_SPEED_ALLOWANCE = 2.0


@dataclass(frozen=True, slots=True)
class ChannelBaseline:
    """One channel's normal state: its indicators, and the detail that the rules compare with.

    `orders` are amplitudes, each with its `scatter`; `x1` is a vector if `phased`.
    """

    indicators: Indicators
    level: float
    x1: complex = 0j
    phased: bool = False
    orders: tuple[float, ...] = ()
    scatter: tuple[float, ...] = ()
    peaks: tuple[tuple[float, float], ...] = ()
    envelope_depths: tuple[tuple[float, float], ...] = ()  # (order, depth)
    noise: float = 0.0  # at 1X

    @property
    def broadband_g(self) -> float | None:
        """The usual broadband level."""
        return self.indicators.values[BROADBAND]

    @property
    def kurtosis(self) -> float | None:
        """The usual kurtosis."""
        return self.indicators.values[KURTOSIS]


@dataclass(frozen=True)
class Baseline:
    """The normal state at one speed, from readings between two times.

    `doubt` is the indicator by which it may hold a fault, with the reason in words.
    """

    rpm: float
    since_us: int
    until_us: int
    readings: int
    channels: Mapping[str, ChannelBaseline]
    doubt: tuple[str, str] | None = None


class Baselines:
    """A machine's baselines, the oldest first."""

    def __init__(self, learned: Sequence[Baseline] = (), *, given: bool = False) -> None:
        self.learned, self.given = tuple(one for one in learned if one.channels), given
        self._widened: dict[int, Baseline | None] = {}

    def at(self, rpm: float) -> Baseline | None:
        """Return the nearest baseline, with the scatter widened by what the other speed may do."""
        step = round(math.log(rpm) / _SLIP)
        if step not in self._widened:
            self._widened[step] = self._nearest(math.exp(step * _SLIP))
        return self._widened[step]

    def _nearest(self, rpm: float) -> Baseline | None:
        near = sorted(self.learned, key=lambda one: abs(math.log(rpm / one.rpm)))
        if not near or abs(rpm / near[0].rpm - 1) > REACH:
            return None
        own, off = near[0], math.log(rpm / near[0].rpm)
        if abs(off) <= _SLIP:
            return own
        gaps = ((math.log(other.rpm / own.rpm), other) for other in near[1:])
        gap, beyond = next(
            ((g, b) for g, b in gaps if g * off > 0 and abs(g) < 2 * REACH), (1, None)
        )
        channels = {
            name: _widened(usual, beyond.channels.get(name) if beyond else None, off, off / gap)
            for name, usual in own.channels.items()
        }
        return replace(own, channels=channels)


def baseline_of(machine: Machine, readings: Sequence[Reading], runout: Runout) -> Baseline:
    """Return the median state of steady readings that were taken at about one speed."""
    rpm = median(reading.rpm_or(machine.rpm) for reading in readings)
    # At an assumed speed the orders are read from the wrong places.
    timed = [one for one in readings if one.speed.source != "nominal"] or readings
    by_channel: dict[str, list[Point]] = defaultdict(list)
    for reading in timed:
        for point in points_of(machine, reading, runout):
            by_channel[point.name].append(point)
    trend_points = all_as_declared(machine, [*map(trend_point_of, readings)])
    channels = {
        name: _usual(summary, by_channel[name], rpm / 60)
        for name, summary in summaries_of(trend_points).items()
        if name in machine.channels
    }
    return Baseline(rpm, readings[0].time_us, readings[-1].time_us, len(readings), channels)


def as_declared(machine: Machine, point: TrendPoint) -> TrendPoint:
    """Return a trend point under today's channel names, and at the nominal speed if it has none."""
    x1, indicators = machine.renamed(point.x1), machine.renamed(point.indicators)
    if x1 is point.x1 and indicators is point.indicators and point.rpm >= 0:
        return point
    rpm = machine.rpm if point.rpm < 0 else point.rpm
    return replace(point, rpm=rpm, x1=x1, indicators=indicators)


def all_as_declared(machine: Machine, points: Sequence[TrendPoint]) -> list[TrendPoint]:
    """Return the same of many, most of which need no look."""
    renames = any(channel.formerly for channel in machine.channels.values())
    return [as_declared(machine, one) if renames or one.rpm < 0 else one for one in points]


def levels_alone(indicators: Indicators) -> ChannelBaseline:
    """Return the baseline of a channel of which only the indicators are known."""
    return ChannelBaseline(indicators, level=indicators.values[OVERALL] or 0.0)


def _usual(indicators: Indicators, points: Sequence[Point], shaft_hz: float) -> ChannelBaseline:
    if not (points := [point for point in points if point.has_orders]):
        return levels_alone(indicators)
    spreads = [centre_and_scatter(abs(p.orders[k]) for p in points) for k in range(ORDERS)]
    orders, scatter = [c or 0.0 for c, _ in spreads], [s or 0.0 for _, s in spreads]
    vectors = [point.x1 for point in points if point.phased]
    x1 = complex(orders[0])
    if vectors:
        x1 = complex(median(v.real for v in vectors), median(v.imag for v in vectors))
        # For round scatter, the median distance is sqrt(ln 2) of the rms distance.
        scatter[0] = median(abs(v - x1) for v in vectors) / math.sqrt(math.log(2))
    typical = sorted(points, key=lambda point: point.level)[(len(points) - 1) // 2]
    modulation = typical.envelope.peaks if typical.envelope else ()
    return ChannelBaseline(
        indicators=indicators,
        level=median(point.level for point in points),
        x1=x1,
        phased=bool(vectors),
        orders=tuple(orders),
        scatter=tuple(scatter),
        peaks=tuple(typical.peaks),
        noise=typical.noise,
        envelope_depths=tuple((hz / shaft_hz, depth) for hz, depth in modulation),
    )


def _widened(
    usual: ChannelBaseline, beyond: ChannelBaseline | None, off: float, share: float
) -> ChannelBaseline:
    """`off` is the logarithm of the speeds' ratio, and `share` how far that is to `beyond`."""

    def widen(scatter: float | None, own: complex | None, other: complex | None) -> float:
        by_speed = SPEED_EXPONENT * abs(off * (own or 0))
        if own is not None and other is not None:
            by_speed = max(by_speed, share * abs(other - own))
        return math.hypot(scatter or 0.0, _SPEED_ALLOWANCE * by_speed / SCATTERS)

    own, other = usual.indicators, (beyond or usual).indicators
    phased = usual.phased and abs(off) <= SAME_SPEED
    ours, theirs = (
        (one.x1 if phased and one.phased else one.orders[0], *one.orders[1:]) if one.orders else ()
        for one in (usual, beyond if beyond and beyond.orders else usual)
    )
    scatter = map(widen, own.scatter or [0.0] * len(own.values), own.values, other.values)
    return replace(
        usual,
        indicators=own._replace(scatter=tuple(scatter)),
        phased=phased,
        scatter=tuple(map(widen, usual.scatter, ours, theirs)),
    )
