"""All that the rules may look at."""

from collections.abc import Sequence
from dataclasses import dataclass

from heavyspot.growth import Step
from heavyspot.history import Baseline, Point, TrendPoint
from heavyspot.machine import Machine
from heavyspot.physics.foil.margin import WhirlMargin
from heavyspot.reading import Reading
from heavyspot.unbalance import Unbalance


@dataclass(slots=True)
class Evidence:
    """One steady reading, and what is known of its machine."""

    machine: Machine
    reading: Reading
    points: Sequence[Point]
    baseline: Baseline | None = None
    unbalance: Unbalance | None = None
    step: Step | None = None  # of the unbalance, in g·mm
    resonances_rpm: Sequence[float] = ()
    speed_points: Sequence[TrendPoint] = ()  # the latest 1X in each speed band
    whirl_margin: WhirlMargin | None = None

    @property
    def rpm(self) -> float:
        """The speed, or the nominal one."""
        return self.reading.rpm_or(self.machine.rpm)

    @property
    def shaft_hz(self) -> float:
        """The speed."""
        return self.rpm / 60

    @property
    def utilisation(self) -> float | None:
        """The unbalance over its limit, if both are known."""
        return self.unbalance.utilisation if self.unbalance else None

    @property
    def worsening_step(self) -> Step | None:
        """The step, unless it halved the unbalance: then someone balanced or cleaned the rotor."""
        step = self.step
        return step if step and max(abs(step.after)) >= 0.5 * max(abs(step.before)) else None

    @property
    def overhung(self) -> bool:
        """Whether the centre of mass lies outside the bearings."""
        centre_mm = self.machine.rotor.centre_mm
        ends = [b.position_mm for b in self.machine.bearings.values() if b.position_mm is not None]
        return centre_mm is not None and len(ends) > 1 and not min(ends) <= centre_mm <= max(ends)
