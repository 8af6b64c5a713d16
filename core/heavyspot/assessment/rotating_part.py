"""Following the unbalance of a machine whose pistons make a 1X of their own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from heavyspot.assessment.trend import Row, TrendedSeries
from heavyspot.growth import Complexes
from heavyspot.history import TrendPoint
from heavyspot.machine import Engine, Machine
from heavyspot.unbalance import (
    Coefficients,
    Separation,
    Unbalance,
    Unknown,
    estimate_unbalance,
    separate,
    shakes_once_a_turn,
    speed_step,
    step_rpm,
    unbalance_map,
)

# What the subtraction may get wrong must be under half of the limit, or of a larger unbalance.
_MOST_BLUR = 0.5
_KEPT_SPEEDS = 256


@dataclass(frozen=True)
class RotatingPart:
    """A separation at one speed. `blur` is the estimate for no unbalance at all."""

    separation: Separation
    blur: Unbalance

    def of(
        self, vectors: Mapping[str, complex], noise: Mapping[str, float]
    ) -> tuple[Coefficients, dict[str, complex], dict[str, float]]:
        """Return what to balance with, in place of the whole 1X and its noise."""
        left, doubt = self.separation.rotating(vectors), self.separation.doubt
        noises = {name: math.hypot(noise.get(name, 0.0), doubt[name]) for name in left}
        return self.separation.coefficients, left, noises

    def check(self, unbalance: Unbalance) -> None:
        """Raise Unknown if the subtraction's error could pass for this unbalance or its limit."""
        found = unbalance.planes.values()
        worst_gmm = max(plane.uncertainty_gmm for plane in self.blur.planes.values())
        if unbalance.utilisation is None:
            clear = worst_gmm < _MOST_BLUR * max(plane.gmm for plane in found)
        else:
            blur = self.blur.utilisation_uncertainty or 0.0
            clear = blur < _MOST_BLUR * max(unbalance.utilisation, 1.0)
        if not clear:
            raise Unknown(
                f"the pistons' own 1X is only known to within {worst_gmm:,.0f} g·mm, which hides "
                "the unbalance; its growth still shows against the baseline"
            )


class RotatingParts:
    """One machine's separations, by speed."""

    def __init__(
        self, machine: Machine, engine: Engine, influence: Callable[[float], Coefficients]
    ) -> None:
        self._machine, self._engine, self._influence = machine, engine, influence
        self._kept: dict[int, RotatingPart | str] = {}

    def at(self, rpm: float) -> RotatingPart:
        """Return the separation for this speed, or raise Unknown."""
        step = speed_step(rpm)
        found = self._kept.get(step)
        if found is None:
            try:
                found = self._work_out(step_rpm(step))
            except Unknown as unknown:
                found = unknown.reason
            if len(self._kept) < _KEPT_SPEEDS:
                self._kept[step] = found
        if isinstance(found, str):
            raise Unknown(found)
        return found

    def influence(self, rpm: float) -> Coefficients:
        """Return the coefficients, if an unbalance at its limit can be seen; or raise Unknown."""
        part = self.at(rpm)
        part.check(part.blur)
        return part.separation.coefficients

    def without_design(self, trend: TrendedSeries) -> TrendedSeries:
        """Return a trend of unbalance, made with `influence`, less the designed 1X."""
        offsets: dict[tuple[float, tuple[str, ...]], Complexes] = {}

        def row(trend_point: TrendPoint) -> Row | None:
            if (whole := trend.row(trend_point)) is None:
                return None
            separation = self.at(trend_point.rpm).separation
            known, designed = separation.coefficients, separation.designed
            names = tuple(
                n for n in designed if n in trend_point.x1 and trend_point.x1[n][2] is not None
            )
            if (key := (known.rpm, names)) not in offsets:
                offsets[key] = unbalance_map(self._machine, known, names)[1] @ [
                    designed[name] for name in names
                ]
            return [*(whole - offsets[key]).tolist()]

        return replace(trend, row=row)

    def _work_out(self, rpm: float) -> RotatingPart:
        separation = separate(self._machine, self._engine, self._influence(rpm))
        nothing = dict.fromkeys(separation.designed, 0j)
        blur = estimate_unbalance(
            self._machine, separation.coefficients, nothing, rpm=rpm, noise=separation.doubt
        )
        return RotatingPart(separation, blur)


def rotating_parts(
    machine: Machine, influence: Callable[[float], Coefficients]
) -> RotatingParts | None:
    """Return None for a machine whose whole 1X is unbalance."""
    engine = machine.engine
    if engine is None or not shakes_once_a_turn(engine):
        return None
    return RotatingParts(machine, engine, influence)
