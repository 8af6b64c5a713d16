"""Channels that share a unit, and what in them is in excess of normal."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from heavyspot.basics.units import DISPLACEMENT_UNIT, GRAVITY_M_S2
from heavyspot.history import (
    DOUBLING,
    FALLEN_SHARE,
    SCATTERS,
    SHARE_OF_LEVEL,
    SMOOTH_SHARE_OF_LIMIT,
    Baseline,
    ChannelBaseline,
    Point,
    least_change,
)
from heavyspot.machine import GROUPS_MM_S, SIGNIFICANT_SHARE, Machine
from heavyspot.reading import ORDERS

# With no group declared, a telling pattern counts from the strictest general B/C boundary.
_STRICTEST_MM_S = GROUPS_MM_S["medium-rigid"][1]
_LINE_SHARE_OF_LIMIT = 0.25
_LINE_SHARE_OF_LEVEL = 0.3
_LISTED_OVER_NOISE = 4.0  # a peak under this is in no reading's list, though it may be there


@dataclass(frozen=True)
class Line:
    """A spectrum peak that is in excess of normal."""

    point: Point
    hz: float
    amp: float
    usual: float | None

    def words(self) -> str:
        """Return its size, place and history."""
        then = (
            "" if self.usual is None else f", up from {self.usual:.2g}" if self.usual else ", new"
        )
        return f"{amount(self.amp, self.point)} at {self.point.name}{then}"


def amount(value: float, point: Point) -> str:
    """Return an amplitude with its unit."""
    return f"{value:.3g} {point.unit if point.calibrated else '(uncalibrated)'}"


def x1_g(x1_mm_s: float, shaft_hz: float) -> float:
    """Return a 1X velocity as an acceleration."""
    return x1_mm_s * 2 * math.pi * shaft_hz / (1000 * GRAVITY_M_S2)


def limit_of(machine: Machine, unit: str, rpm: float) -> float:
    """Return the B/C boundary. For probes it is second-hand from ISO 7919-3, unless declared."""
    if unit == DISPLACEMENT_UNIT:
        return machine.severity.limit_um_pp or 9000 / math.sqrt(rpm)
    return machine.severity.limit_mm_s


class ChannelGroup:
    """Channels that can be combined as a root sum of squares.

    With a baseline, an order's excess is its significant growth. Without one, or if the machine
    was rough from the start, the excess is the order itself, but only on a machine that is over
    a limit: healthy machines show every pattern in the book, only smaller.

    A piston machine is rough by design, in one direction more than in others. So only growth
    counts there, and each channel is held against its own baseline.
    """

    def __init__(
        self,
        machine: Machine,
        points: Sequence[Point],
        baseline: Baseline | None,
        *,
        rpm: float,
        resolution_hz: float,
        over_tolerance: bool,
        speed_known: bool,
    ) -> None:
        self.points, self.shaft_hz, self.resolution_hz = points, rpm / 60, resolution_hz
        usual = self._usual = (
            {n: u for n, u in baseline.channels.items() if u.orders} if baseline else {}
        )
        self.pairs = [(point, usual[point.name]) for point in points if point.name in usual]
        self._baseline_hz = baseline.rpm / 60 if baseline else self.shaft_hz
        self.limit = limit_of(machine, points[0].unit, rpm) if points[0].calibrated else None
        self.engine, self._speed_known = machine.engine, speed_known
        smooth = SMOOTH_SHARE_OF_LIMIT * (self.limit or 0)
        if not machine.has_severity:
            self.limit = None
        self.loudest = max(points, key=lambda point: point.level)
        self.loud = self.limit is not None and self.loudest.level > self.limit

        rough_from = self.limit or math.inf
        if self.limit and points[0].unit != DISPLACEMENT_UNIT and not machine.severity.declared:
            rough_from = _STRICTEST_MM_S
        self._rough_from = rough_from
        self.rough = self.loudest.level > rough_from
        self.usual_level = math.hypot(*(usual.level for _, usual in self.pairs))
        # No change under this is significant, which spares most orders a closer look.
        self._negligible = min(
            SHARE_OF_LEVEL * self.usual_level, SIGNIFICANT_SHARE * (self.limit or math.inf)
        )
        rises = zip(*[_rises(point, usual) for point, usual in self.pairs], strict=True)
        self.grown = [self._growth(k, math.hypot(*rise)) for k, rise in enumerate(rises, start=1)]
        if self.engine:
            self._own_growth = {p.name: _own_growth(p, usual, smooth) for p, usual in self.pairs}
            self.grown = [math.hypot(*one) for one in zip(*self._own_growth.values(), strict=True)]
        self.grown = self.grown or [0.0] * ORDERS
        rough_at_first = any(usual.level > rough_from for _, usual in self.pairs)
        unchanged = rough_at_first or not any(self.grown)
        self.absolute = (self.rough or over_tolerance) and unchanged and not self.engine

    @property
    def calm(self) -> bool:
        """Whether no order and no line is in excess, so that only a film can be at fault."""
        return not (self.absolute or self.loud or any(self.grown) or self.lines)

    def size(self, order: int) -> float:
        """Return an order's amplitude over all channels."""
        return math.hypot(*[abs(point.orders[order - 1]) for point in self.points])

    def usual_size(self, order: int) -> float:
        """Return an order's amplitude in the baseline."""
        return math.hypot(*[usual.orders[order - 1] for _, usual in self.pairs])

    def rise_at(self, point: Point, order: int) -> float:
        """Return an order's growth, significant or not. A 1X vector that turns has grown too."""
        if self.absolute:
            return abs(point.orders[order - 1])
        usual = self._usual.get(point.name)
        if self.engine:
            return self._own_growth[point.name][order - 1] if usual else 0.0
        return _rises(point, usual)[order - 1] if usual else 0.0

    def rise(self, order: int, *, axial: bool | None = None) -> float:
        """Return that growth over all channels, or over the axial or the radial ones."""
        return math.hypot(
            *[self.rise_at(p, order) for p in self.points if axial in (None, p.axial)]
        )

    def excess(self, order: int) -> float:
        """Return how much of an order is a fault's."""
        return self.size(order) if self.absolute else self.grown[order - 1]

    def words(self, order: int) -> str:
        """Return an order's size at the channel that shows it most, and its history."""
        if not self.grown[order - 1]:
            point = max(self.points, key=lambda point: abs(point.orders[order - 1]))
            return f"{order}X is {amount(abs(point.orders[order - 1]), point)} at {point.name}"
        point, usual = max(self.pairs, key=lambda pair: self.rise_at(pair[0], order))
        now, then = abs(point.orders[order - 1]), usual.orders[order - 1]
        text = f"{order}X at {point.name} went from {then:.3g} to {amount(now, point)}"
        if order == 1 and point.phased and usual.phased:
            text += f", a change of its vector by {abs(point.x1 - usual.x1):.3g}"
        return text

    def is_line(self, order: int) -> bool:
        """Return whether an order is a line of its own, not noise or a neighbour's skirt."""
        if all(point.overall is None or not point.noise for point in self.points):
            return True  # an agent that sends no spectrum
        hz = order * self.shaft_hz
        slack_hz = self.slack_hz(hz) + self.resolution_hz / 2
        return any(abs(at - hz) < slack_hz for point in self.points for at, _ in point.peaks)

    def slack_hz(self, hz: float) -> float:
        """Return how closely a peak's frequency is known."""
        return 0.25 * self.resolution_hz + 0.002 * hz

    def on_order(self, hz: float) -> bool:
        """Return whether a frequency can't be told from a shaft harmonic."""
        return abs(hz - max(1, round(hz / self.shaft_hz)) * self.shaft_hz) < self.slack_hz(hz)

    def by_design(self, hz: float) -> bool:
        """Return whether a frequency is a harmonic of a piston machine's working cycle."""
        if self.engine is None:
            return False
        cycle_hz = self.shaft_hz / self.engine.turns_per_cycle
        return abs(hz - max(1, round(hz / cycle_hz)) * cycle_hz) < self.slack_hz(hz)

    @cached_property
    def lines(self) -> list[Line]:
        """The peaks in excess of normal, the largest first."""
        found = [line for p in self.points for line in self._lines(p, self._usual.get(p.name))]
        return sorted(found, key=lambda line: -line.amp)

    def _lines(self, point: Point, usual: ChannelBaseline | None) -> Iterable[Line]:
        large = _LINE_SHARE_OF_LEVEL * point.level
        notable = max(large, _LINE_SHARE_OF_LIMIT * (self.limit or math.inf))
        for hz, amp in [peak for peak in point.peaks if peak[1] >= large / 2]:
            if abs(hz - self.shaft_hz) < self.slack_hz(hz):  # 1X has its rules
                continue
            by_integration = self.shaft_hz / max(hz, 0.01)
            noise = point.noise * max(1.0, by_integration)
            # No rise of a line is significant unless it stands out from the noise.
            if amp <= SCATTERS * noise:
                continue
            if usual is not None:
                then = self._usual_amp(usual, hz)
                least = least_change(usual=then, level=usual.level, scatter=noise, limit=self.limit)
                unlisted = _LISTED_OVER_NOISE * usual.noise * by_integration
                if amp - then > least and amp > (1 + DOUBLING) * max(then, unlisted):
                    yield Line(point, hz, amp, then)
                    continue
            if self.by_design(hz):
                continue
            # A line under 10 Hz is no part of the overall level.
            if amp > notable and (self.rough or amp > self._rough_from):
                yield Line(point, hz, amp, None)

    def _usual_amp(self, usual: ChannelBaseline, hz: float) -> float:
        """A line may keep its frequency or follow the shaft, so look in both places."""
        moved_hz, slack_hz = hz * self._baseline_hz / self.shaft_hz, self.resolution_hz + 0.01 * hz
        near = [
            amp
            for at, amp in usual.peaks
            if -slack_hz < at - hz < slack_hz or -slack_hz < at - moved_hz < slack_hz
        ]
        return max(near, default=0.0)

    def _growth(self, order: int, change: float) -> float:
        # At a speed that is only assumed, an order with no peak is a neighbouring line's skirt.
        if change <= self._negligible or not (self._speed_known or self.is_line(order)):
            return 0.0
        least = least_change(
            usual=self.usual_size(order),
            level=self.usual_level,
            scatter=math.hypot(*[max(u.scatter[order - 1], p.noise) for p, u in self.pairs]),
            limit=self.limit,
            vector=order == 1 and all(point.phased and u.phased for point, u in self.pairs),
            first_order=order == 1,
        )
        return change if change > least or (order == 1 and self._one_has_grown()) else 0.0

    def _one_has_grown(self) -> bool:
        """Say whether 1X has doubled one channel's level, which a rougher channel can hide."""
        for point, usual in self.pairs:
            least = least_change(
                usual=usual.orders[0],
                level=usual.level,
                scatter=max(usual.scatter[0], point.noise),
                limit=self.limit,
            )
            if abs(point.x1) > max((1 + DOUBLING) * usual.level, usual.orders[0] + least):
                return True
        return False


def _rises(point: Point, usual: ChannelBaseline) -> list[float]:
    sizes = zip(map(abs, point.orders), usual.orders, strict=True)
    rises = [now - then if now > then else 0.0 for now, then in sizes]
    if point.phased and usual.phased and abs(point.x1) >= FALLEN_SHARE * usual.orders[0]:
        rises[0] = abs(point.x1 - usual.x1)
    return rises


def _own_growth(point: Point, usual: ChannelBaseline, smooth: float) -> list[float]:
    """Return each order's growth where it is significant for this channel, and else 0."""

    def least(index: int) -> float:
        return least_change(
            usual=usual.orders[index],
            level=usual.level,
            scatter=max(usual.scatter[index], point.noise),
            limit=None,
            vector=index == 0 and point.phased and usual.phased,
        )

    rises = enumerate(_rises(point, usual))
    return [rise if rise > smooth and rise > least(index) else 0.0 for index, rise in rises]
