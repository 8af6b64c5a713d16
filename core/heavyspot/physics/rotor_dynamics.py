"""A rotor at its speed in one report: resonances, deflection, bearing loads and how to balance."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from heavyspot.basics.units import GRAVITY_M_S2
from heavyspot.basics.userfile import NonNegative
from heavyspot.basics.vectors import rad_s
from heavyspot.machine import BEST_PLANES, Machine, Mounted, Rpm, Size, Supports
from heavyspot.tolerance import bearing_load

# Standards ask for this margin from a resonance: within it, 1X is amplified 3.6 times or more.
RESONANCE_MARGIN = 0.15
# "Near 1": the initial unbalance behind the index is not known to better than this.
_NEAR_ONE = (0.8, 1.25)

Balancing = Literal["rigid", "service-speed", "three-planes"]
BALANCING_WORDS = {
    "rigid": "it may be balanced as a rigid rotor, in two planes at any speed",
    "service-speed": "two planes will do only if it is balanced at its service speed",
    "three-planes": "two planes won't do: balance it at speed in three or more",
}


class RotorCase(Supports):
    """A symmetric rotor, with its unbalance at mid-span. `load_n` is on each bearing."""

    mass_kg: Size
    rpm: Rpm
    span_mm: Annotated[Size, Field(ge=1)] | None = None
    unbalance_gmm: NonNegative | None = None
    load_n: Size | None = None
    clearance_mm: Size | None = None
    journal_bearings: bool = False

    @model_validator(mode="after")
    def _has_a_span(self) -> Self:
        if self.shaft_mm and not self.span_mm:
            raise ValueError("`shaft_mm` needs `span_mm`, the distance between the bearings")
        if self.shaft_mm and self.span_mm and self.shaft_mm >= self.span_mm:
            raise ValueError(
                f"shaft_mm: {self.shaft_mm:g} is no beam on a span of {self.span_mm:g}"
            )
        return self

    @property
    def mounted(self) -> Mounted:
        """The two masses and springs."""
        return _mounted(self, self.mass_kg, self.span_mm, self.support_n_per_um)


class RotorDynamics(BaseModel):
    """Deflections are negative when opposite the heavy spot. Loads are on each bearing.

    `bending_index` is the unbalance that bending induces over the permissible one.
    `best_planes_mm` count from each bearing, by how the unbalance is spread on a uniform shaft.
    """

    model_config = ConfigDict(frozen=True)

    resonances_rpm: tuple[float, ...]
    margin: float | None
    bending_index: float | None
    balancing: Balancing
    best_planes_mm: dict[str, float] | None
    swing_rpm: float | None
    eccentricity_um: float | None = None
    deflection_um: float | None = None
    support_deflection_um: float | None = None
    bearing_force_n: float | None = None
    load_factor: float | None = None
    life_factor: float | None = None
    notes: tuple[str, ...]


def balancing_for(bending_index: float | None) -> Balancing:
    """Return how a rotor with this index must be balanced."""
    if bending_index is None or bending_index > _NEAR_ONE[1]:
        return "three-planes"
    return "rigid" if bending_index < _NEAR_ONE[0] else "service-speed"


def rotor_dynamics(case: RotorCase) -> RotorDynamics:
    """Return everything that follows from these facts."""
    mounted, rpm, span_mm = case.mounted, case.rpm, case.span_mm
    resonances = mounted.resonances_rpm()
    load_n = case.load_n or case.mass_kg * GRAVITY_M_S2 / 2
    swing_rpm = None
    if case.clearance_mm:
        swing_rpm = bearing_load.swing_rpm(
            clearance_mm=case.clearance_mm, load_n_per_kg=2 * load_n / case.mass_kg
        )
    notes = _near(rpm, [("", r) for r in resonances], [("", swing_rpm)] if swing_rpm else [])
    if not mounted.bends:
        notes.append("no stiffness of the rotor is given, so it is taken not to bend")
    index = mounted.bending_index(rpm, initial_ratio=case.initial_ratio, shape=case.shape)
    loads = _loads(case, load_n, notes)
    return RotorDynamics(
        resonances_rpm=resonances,
        margin=min((abs(rpm / resonance - 1) for resonance in resonances), default=None),
        bending_index=index,
        balancing=balancing_for(index),
        best_planes_mm={k: share * span_mm for k, share in BEST_PLANES.items()}
        if span_mm
        else None,
        swing_rpm=swing_rpm,
        notes=tuple(notes),
        **loads,
    )


def _loads(case: RotorCase, load_n: float, notes: list[str]) -> dict[str, float | None]:
    response = case.mounted.response(case.rpm)
    if response is None:
        notes.append("at a resonance only damping limits the motion, and this model has none")
    if response is None or case.unbalance_gmm is None:
        return {}
    n_per_um = 1e-6 * case.mass_kg / 2 * rad_s(case.rpm) ** 2 * abs(1 + sum(response))
    eccentricity_um = case.unbalance_gmm / case.mass_kg
    if eccentricity_um * n_per_um / load_n > bearing_load.STRIKING_LOAD_FACTORS[1]:
        eccentricity_um += 1000 * (case.clearance_mm or 0) / 2
    factor, rolling = eccentricity_um * n_per_um / load_n, not case.journal_bearings
    if warning := bearing_load.load_warning(factor, rolling=rolling):
        notes.append(warning)
    return {
        "eccentricity_um": eccentricity_um,
        "deflection_um": eccentricity_um * response[0],
        "support_deflection_um": eccentricity_um * response[1],
        "bearing_force_n": eccentricity_um * n_per_um,
        "load_factor": factor,
        "life_factor": bearing_load.life_factor(factor) if rolling else None,
    }


@dataclass(frozen=True)
class Dynamics:
    """What a machine file's [supports] and clearances say, ready for any speed."""

    supports: Supports
    mounts: tuple[Mounted, ...]
    resonances: tuple[tuple[str, float], ...]
    swings: tuple[tuple[str, float], ...]

    def warnings(self, rpm: float) -> list[str]:
        """Return the computed resonances that this speed is near."""
        return _near(rpm, self.resonances, self.swings)

    def bending_warning(self, rpm: float) -> str | None:
        """Return why this rotor can't be balanced as a rigid one, if so."""
        ratio, shape = self.supports.initial_ratio, self.supports.shape
        indices = [m.bending_index(rpm, initial_ratio=ratio, shape=shape) for m in self.mounts]
        worst = max((inf if index is None else index for index in indices), default=0.0)
        if (balancing := balancing_for(worst)) == "rigid":
            return None
        size = "over 100" if worst > 100 else f"{worst:.1f}"
        return (
            f"at {rpm:,.0f} rpm the rotor's bending can add {size} times its permissible "
            f"unbalance, so {BALANCING_WORDS[balancing]}"
        )


def machine_dynamics(machine: Machine) -> Dynamics | None:
    """Return None if the file has neither [supports] nor a bearing's clearance."""
    mass_kg, supports, bearings = machine.rotor.mass_kg, machine.supports, machine.bearings
    swings = []
    for name, bearing in bearings.items():
        if bearing.clearance_mm:
            per_kg = (
                bearing.load_n * len(bearings) / mass_kg if bearing.load_n and mass_kg else None
            )
            swing_rpm = bearing_load.swing_rpm(
                clearance_mm=bearing.clearance_mm, load_n_per_kg=per_kg or GRAVITY_M_S2
            )
            swings.append((f" at {name}", swing_rpm))
    if supports is None or mass_kg is None:
        return Dynamics(Supports(), (), (), tuple(swings)) if swings else None
    mounts = {
        name: _mounted(supports, mass_kg, machine.span_mm, n_per_um)
        for name, n_per_um in support_stiffness(machine).items()
    }
    resonances = [(name, r) for name, mount in mounts.items() for r in mount.resonances_rpm()]
    return Dynamics(supports, tuple(mounts.values()), tuple(resonances), tuple(swings))


def support_stiffness(machine: Machine) -> dict[str, float | None]:
    """Return the N/um of all supports together: by direction, where every bearing gives its own."""
    each = {
        "horizontal": [bearing.horizontal_n_per_um for bearing in machine.bearings.values()],
        "vertical": [bearing.vertical_n_per_um for bearing in machine.bearings.values()],
    }
    both = machine.supports.support_n_per_um if machine.supports else None
    sums = {k: sum(filter(None, v)) if v and all(v) else both for k, v in each.items()}
    return {"": sums["vertical"]} if sums["vertical"] == sums["horizontal"] else sums


def _mounted(
    supports: Supports, mass_kg: float, span_mm: float | None, n_per_um: float | None
) -> Mounted:
    return Mounted(
        rotor_kg=mass_kg,
        rotor_n_m=supports.rotor_n_m(mass_kg=mass_kg, span_mm=span_mm),
        support_kg=supports.support_kg,
        support_n_m=1e6 * (n_per_um or inf),
    )


def _near(
    rpm: float, resonances: Sequence[tuple[str, float]], swings: Sequence[tuple[str, float]]
) -> list[str]:
    return [
        f"{rpm:,.0f} rpm is within {RESONANCE_MARGIN:.0%} of the computed "
        f"{f'{name} resonance'.strip()} at {at_rpm:,.0f} rpm"
        for name, at_rpm in resonances
        if abs(rpm / at_rpm - 1) < RESONANCE_MARGIN
    ] + [
        f"the journal{place} swings in its clearance at {at_rpm:,.0f} rpm; {rpm:,.0f} rpm is near "
        "that, or its half or third"
        for place, at_rpm in swings
        if bearing_load.excites_swing(rpm=rpm, swing_rpm=at_rpm)
    ]
