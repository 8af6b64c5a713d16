"""All that the rules may look at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from heavyspot.growth import Step
from heavyspot.history import FALLEN_SHARE, Baseline, ChannelBaseline, Point, TrendPoint
from heavyspot.machine import Machine
from heavyspot.physics.foil.margin import WhirlMargin
from heavyspot.reading import Reading
from heavyspot.unbalance import Unbalance

# With fewer turns, a line is half an order wide: the speed is not found, and orders run together.
FEW_TURNS = 8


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
    # Those that the baselines themselves show. They explain a high 1X, but not its growth.
    steady_resonances_rpm: Sequence[float] = ()
    speed_points: Sequence[TrendPoint] = ()  # the latest 1X in each speed band
    whirl_margin: WhirlMargin | None = None
    # Measured at another speed, the unbalance accounts for this 1X and is within its limit.
    within_tolerance: bool = False
    rpm: float = field(init=False)  # the nominal one, if the reading has none
    shaft_hz: float = field(init=False)
    # Each channel's broadband level less 1X, its baseline, and the level with any new tones.
    rests_g: dict[str, tuple[float, float, float]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.rpm = self.reading.rpm_or(self.machine.rpm)
        self.shaft_hz = self.rpm / 60

    @property
    def turns(self) -> float:
        """How many turns the record holds; infinite if its agent doesn't say."""
        return (self.reading.duration_s or math.inf) * self.shaft_hz

    def usual(self, point: Point) -> ChannelBaseline | None:
        """Return a channel's baseline."""
        return self.baseline.channels.get(point.name) if self.baseline else None

    @property
    def utilisation(self) -> float | None:
        """The unbalance over its limit, if both are known."""
        return self.unbalance.utilisation if self.unbalance else None

    @property
    def worsening_step(self) -> Step | None:
        """The step, unless the unbalance fell: that is worth a note, but is no fault."""
        step = self.step
        return step if step and not has_fallen(step) else None

    @property
    def overhung(self) -> bool:
        """Whether the centre of mass lies outside the bearings."""
        centre_mm = self.machine.rotor.centre_mm
        ends = [b.position_mm for b in self.machine.bearings.values() if b.position_mm is not None]
        return centre_mm is not None and len(ends) > 1 and not min(ends) <= centre_mm <= max(ends)


def has_fallen(step: Step) -> bool:
    """Say whether a step left the vectors clearly smaller."""
    return bool(
        np.nansum(abs(step.after) ** 2) < FALLEN_SHARE**2 * np.nansum(abs(step.before) ** 2)
    )
