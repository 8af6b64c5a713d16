"""A rotor that bends, on supports that give (guidelines to GOST 22061-76). Nothing is damped."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heavyspot.basics.userfile import AnyCase, NonNegative, Positive, Table
from heavyspot.basics.vectors import rad_s

Shape = Literal["stiff-body", "uniform", "two-halves"]
Size = Annotated[Positive, Field(ge=1e-6, le=1e7)]

# How much more unbalance bending induces than in a stiff body on flexible ends.
BENDING_FACTORS = {"stiff-body": 1.0, "uniform": 4 / math.pi, "two-halves": 1.5}
# Weights this far from each bearing cancel the resultant and the first mode's part together.
BEST_PLANES = {
    "even": math.asin(2 / math.pi) / math.pi,
    "half-sine": math.asin(math.pi / 4) / math.pi,
}


class Supports(Table):
    """How a rotor bends, and what it stands on. The supports' values are for both together.

    Its bending comes from one of: `rotor_n_per_um` at mid-span; `critical_rpm` on rigid supports;
    the diameter `shaft_mm`. With none it doesn't bend. `initial_ratio` is the unbalance before
    balancing over the permissible one.
    """

    rotor_n_per_um: Size | None = None
    critical_rpm: Annotated[Size, Field(ge=1)] | None = None
    shaft_mm: Annotated[Size, Field(ge=0.1)] | None = None
    modulus_gpa: Size = 210.0
    shape: Annotated[Shape, AnyCase] = "stiff-body"
    support_n_per_um: Size | None = None
    support_kg: NonNegative = 0.0
    initial_ratio: Size = 10.0

    @model_validator(mode="after")
    def _one_stiffness(self) -> Self:
        if sum(map(bool, (self.rotor_n_per_um, self.critical_rpm, self.shaft_mm))) > 1:
            raise ValueError("give one of `rotor_n_per_um`, `critical_rpm` and `shaft_mm`")
        return self

    def rotor_n_m(self, *, mass_kg: float, span_mm: float | None) -> float:
        """Return the rotor's stiffness; for a uniform shaft, that which gives its first mode."""
        if self.critical_rpm:
            return mass_kg * rad_s(self.critical_rpm) ** 2
        modal = math.pi**4 / 48 if self.shape == "uniform" else 1.0
        if self.shaft_mm and span_mm:
            bending = 1e9 * self.modulus_gpa * math.pi / 64 * (self.shaft_mm / 1000) ** 4
            return modal * 48 * bending / (span_mm / 1000) ** 3
        return modal * 1e6 * (self.rotor_n_per_um or math.inf)


class Mounted:
    """Mass and stiffness of a rotor, in series with those of its supports. Rigid is infinite."""

    def __init__(
        self, *, rotor_kg: float, rotor_n_m: float, support_kg: float, support_n_m: float
    ) -> None:
        self.rotor_kg, self.support_kg = rotor_kg, support_kg
        self._rotor_give, self._support_give = 1 / rotor_n_m, 1 / support_n_m

    @property
    def bends(self) -> bool:
        """Whether the rotor has any give of its own."""
        return self._rotor_give > 0

    def resonances_rpm(self) -> tuple[float, ...]:
        """Return the roots of m_r m_s w^4 - (m_r (C_s + C_r) + m_s C_r) w^2 + C_r C_s."""
        fourth, second = self._terms()
        root = second + math.sqrt(max(second**2 - 4 * fourth, 0.0))
        squares = ([2 / root] if root else []) + ([root / (2 * fourth)] if fourth else [])
        return tuple(math.sqrt(square) / rad_s(1) for square in squares)

    def response(self, rpm: float) -> tuple[float, float] | None:
        """Return the rotor's and the supports' deflection over the eccentricity.

        They are negative when opposite the heavy spot. At a resonance there is no answer.
        """
        (fourth, second), square = self._terms(), rad_s(rpm) ** 2
        divisor = fourth * square**2 - second * square + 1
        if abs(divisor) < 1e-9:
            return None
        pull = self.rotor_kg * square / divisor
        softened = 1 - self.support_kg * self._support_give * square
        return pull * self._rotor_give * softened, pull * self._support_give

    def bending_index(self, rpm: float, *, initial_ratio: float, shape: Shape) -> float | None:
        """Return the unbalance that bending induces, over the permissible one.

        Under the first resonance this is the guidelines' rule; above, it is from the deflection.
        """
        if not self.bends:
            return 0.0
        if (response := self.response(rpm)) is None:
            return None
        bent, first_rpm = abs(response[0]), self.resonances_rpm()[0]
        if rpm < first_rpm:
            of_critical = rad_s(first_rpm) ** 2 * self.rotor_kg * self._rotor_give
            bent = of_critical / ((first_rpm / rpm) ** 2 - 1)
        return BENDING_FACTORS[shape] * initial_ratio * bent

    def _terms(self) -> tuple[float, float]:
        """Return the equation's coefficients over C_r C_s, which stay finite for rigid parts."""
        rotor, support = self.rotor_kg * self._rotor_give, self.support_kg * self._support_give
        return rotor * support, rotor + support + self.rotor_kg * self._support_give
