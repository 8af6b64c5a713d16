"""The belt or the pair of gears between a motor and the monitored shaft, and their lines."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heavyspot.basics.userfile import Count, Positive, Table

Millimetres = Annotated[Positive, Field(ge=1, le=1e6)]

_BELT_SLIP = 0.01  # a sound V-belt creeps by this much, so the motor turns that much faster
# Slip varies with load and tension, and a pulley's rim is some millimetres over its pitch circle.
_BELT_SLACK = 0.03
# Beyond slip and the rounding of two nameplates, one of the facts is wrong.
_CONTRADICTION = 0.08
_MOTOR_HARMONICS, _BELT_HARMONICS, _MESH_HARMONICS, _SIDEBANDS = 3, 8, 3, 3


@dataclass(frozen=True)
class DriveLine:
    """A line that the drive makes. Slip may put it `slack_hz` to either side of `hz`."""

    part: Literal["motor", "belt", "mesh", "sideband"]
    name: str
    hz: float
    harmonic: int
    slack_hz: float = 0.0


class Drive(Table):
    """One stage. `motor_rpm` is the motor's speed while the driven shaft turns at its `rpm`."""

    motor_rpm: Annotated[Positive, Field(ge=1, le=1e6)] | None = None
    motor_pulley_mm: Millimetres | None = None
    driven_pulley_mm: Millimetres | None = None
    belt_length_mm: Millimetres | None = None
    centre_distance_mm: Millimetres | None = None
    motor_teeth: Count | None = None
    driven_teeth: Count | None = None
    belt_teeth: Count | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        pulleys = [mm for mm in (self.motor_pulley_mm, self.driven_pulley_mm) if mm]
        teeth = [count for count in (self.motor_teeth, self.driven_teeth) if count]
        if len(teeth) == 1 or (self.belt_teeth and not teeth):
            raise ValueError("give both motor_teeth and driven_teeth")
        if not (self.motor_rpm or teeth or len(pulleys) == 2):
            raise ValueError("give motor_rpm, or both pulleys, or the teeth of both wheels")
        if (self.belt_length_mm or self.centre_distance_mm) and not pulleys:
            raise ValueError(
                "a belt's rate needs motor_pulley_mm or driven_pulley_mm; "
                "for gears, leave out belt_length_mm and centre_distance_mm"
            )
        if self.belt_teeth and self.belt_teeth <= max(teeth):
            raise ValueError(f"belt_teeth: {self.belt_teeth} can't go round both pulleys")
        return self

    def check(self, rpm: float) -> None:
        """Raise ValueError if the facts contradict one another, or the driven shaft's speed."""
        (source, ratio), *others = self._ratios(rpm)
        for other_source, other in others:
            if abs(other / ratio - 1) > _CONTRADICTION:
                swapped = abs(other * ratio - 1) < _CONTRADICTION
                fix = "are motor and driven swapped?" if swapped else "rpm is the driven shaft's"
                raise ValueError(
                    f"drive: the motor turns {ratio:.3g} times as fast as the shaft by {source}, "
                    f"but {other:.3g} times by {other_source}; {fix}"
                )
        if not (pulleys := self._pulleys_mm(rpm)):
            return
        touching_mm, centre_mm = sum(pulleys) / 2, self.centre_distance_mm
        if centre_mm and centre_mm < touching_mm:
            raise ValueError(
                f"drive.centre_distance_mm: at {centre_mm:g}, the pulleys would overlap; "
                f"they need {touching_mm:.0f} at least"
            )
        if length_mm := self.belt_length_mm:
            fitting_mm = _belt_length_mm(*pulleys, centre_mm or touching_mm)
            if centre_mm and abs(length_mm / fitting_mm - 1) > _CONTRADICTION:
                raise ValueError(
                    f"drive.belt_length_mm: {length_mm:g} does not fit the pulleys and "
                    f"centre_distance_mm, which need {fitting_mm:.0f}; correct or remove one"
                )
            if not centre_mm and length_mm < fitting_mm:
                raise ValueError(
                    f"drive.belt_length_mm: {length_mm:g} can't go round both pulleys, which "
                    f"need {fitting_mm:.0f} at least; is it in inches?"
                )

    def lines(self, rpm: float, shaft_hz: float) -> list[DriveLine]:
        """Return the drive's lines at a shaft speed. `rpm` is the shaft's nominal one."""
        ratio, slack = self._ratios(rpm)[0][1], 0.0 if self.driven_teeth else _BELT_SLACK
        motor_hz, belt_hz = ratio * shaft_hz, self._belt_order(rpm) * shaft_hz
        lines = []
        if abs(ratio - 1) > _BELT_SLIP / 2:  # or the motor's lines are the shaft's own
            lines += [
                DriveLine("motor", f"motor {k}X", k * motor_hz, k, slack * k * motor_hz)
                for k in range(1, _MOTOR_HARMONICS + 1)
            ]
        if belt_hz:
            slack = 0.0 if self.belt_teeth else _BELT_SLACK
            lines += [
                DriveLine("belt", _times(k, "belt"), k * belt_hz, k, slack * k * belt_hz)
                for k in range(1, _BELT_HARMONICS + 1)
            ]
        if self.driven_teeth:
            for k in range(1, _MESH_HARMONICS + 1):
                lines += _mesh(k, k * self.driven_teeth * shaft_hz, shaft_hz, motor_hz)
        return lines

    @property
    def has_belt(self) -> bool:
        """Whether the wheels are pulleys. With teeth as well, the belt is a toothed one."""
        return bool(self.motor_pulley_mm or self.driven_pulley_mm or self.belt_teeth)

    def _ratios(self, rpm: float) -> list[tuple[str, float]]:
        """Return the motor's turns for one of the shaft by each source, the surest first."""
        ratios = []
        if self.motor_teeth and self.driven_teeth:
            ratios.append(("the teeth", self.driven_teeth / self.motor_teeth))
        if self.motor_pulley_mm and self.driven_pulley_mm:
            ratio = self.driven_pulley_mm / self.motor_pulley_mm
            ratios.append(("the pulleys", ratio * (1 + _BELT_SLIP)))
        if self.motor_rpm:
            ratios.append(("motor_rpm and rpm", self.motor_rpm / rpm))
        return ratios

    def _pulleys_mm(self, rpm: float) -> tuple[float, float] | None:
        ratio, motor_mm = self._ratios(rpm)[0][1], self.motor_pulley_mm
        driven_mm = self.driven_pulley_mm or (motor_mm and motor_mm * ratio)
        return (motor_mm or driven_mm / ratio, driven_mm) if driven_mm else None

    def _belt_order(self, rpm: float) -> float:
        """Return the belt's passes for one turn of the shaft, or 0 if that is not known."""
        if self.belt_teeth and self.driven_teeth:
            return self.driven_teeth / self.belt_teeth
        pulleys, centre_mm = self._pulleys_mm(rpm), self.centre_distance_mm
        if not pulleys:
            return 0.0
        length_mm = self.belt_length_mm or (centre_mm and _belt_length_mm(*pulleys, centre_mm))
        return math.pi * pulleys[1] / length_mm if length_mm else 0.0


def _belt_length_mm(one_mm: float, other_mm: float, centre_mm: float) -> float:
    """Return the length of an open belt: two straight runs, and an arc on each pulley."""
    tilt = math.asin(abs(one_mm - other_mm) / 2 / centre_mm)
    arcs_mm = math.pi * (one_mm + other_mm) / 2 + tilt * abs(one_mm - other_mm)
    return 2 * centre_mm * math.cos(tilt) + arcs_mm


def _mesh(harmonic: int, hz: float, shaft_hz: float, motor_hz: float) -> list[DriveLine]:
    """A worn or eccentric wheel modulates the mesh once in each of its own turns."""
    name = _times(harmonic, "mesh")
    spacings = {motor_hz: "motor ", shaft_hz: ""}
    sidebands = [
        DriveLine("sideband", f"{name} {sign} {shaft}{k}X", hz + side * k * spacing_hz, harmonic)
        for spacing_hz, shaft in spacings.items()
        for k in range(1, _SIDEBANDS + 1)
        for sign, side in (("-", -1), ("+", 1))
    ]
    return [DriveLine("mesh", name, hz, harmonic), *(line for line in sidebands if line.hz > 0)]


def _times(harmonic: int, name: str) -> str:
    return name if harmonic == 1 else f"{harmonic} × {name}"
