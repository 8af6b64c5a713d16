"""One weight made practical: split, combined or moved to another radius."""

import cmath
import math
from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.errors import InputError

WIDEST_SPLIT_DEG = 150  # wider apart, two weights mostly cancel each other


class Weight(BaseModel):
    """A mass at an angle, to add or, if `remove`, to take off."""

    model_config = ConfigDict(frozen=True)

    mass_g: float
    angle: float
    remove: bool = False

    @property
    def vector(self) -> complex:
        """The change that it makes to the rotor."""
        return polar(-self.mass_g if self.remove else self.mass_g, self.angle)


def credible_g(rotor_mass_kg: float | None) -> float:
    """Return the mass past which a correction means a wrong unit or coefficient.

    Real ones are well under 1 % of the rotor, so 5 % leaves room; 20 kg stands in without it.
    """
    return 0.05 * 1000 * rotor_mass_kg if rotor_mass_kg else 20_000


def split_weight(weight: complex, holes_deg: Sequence[float]) -> tuple[Weight, ...]:
    """Return the masses in the two holes either side that together equal the weight.

    >>> [round(part.mass_g, 2) for part in split_weight(polar(15, 40), [0, 60, 120])]
    [5.92, 11.13]
    """
    if not weight:
        return ()
    angle = angle_deg(weight)
    before = min(holes_deg, key=lambda hole: (angle - hole) % 360)
    after = min(holes_deg, key=lambda hole: (hole - angle) % 360)
    back, on = (angle - before) % 360, (after - angle) % 360
    if min(back, on) < 1e-6:
        return (Weight(mass_g=abs(weight), angle=before if back < on else after),)
    if back + on > WIDEST_SPLIT_DEG:
        raise InputError(
            f"no two holes within {WIDEST_SPLIT_DEG} degrees of each other lie either side of "
            f"{angle:.1f} degrees; use a nearer hole, or remove mass opposite"
        )
    per_sine = abs(weight) / math.sin(math.radians(back + on))
    return (
        Weight(mass_g=per_sine * math.sin(math.radians(on)), angle=before),
        Weight(mass_g=per_sine * math.sin(math.radians(back)), angle=after),
    )


def spread_pair(weight: complex, first_g: float, second_g: float) -> tuple[Weight, Weight]:
    """Return the angles at which two given masses come nearest to the weight (law of cosines).

    >>> [round(part.angle) for part in spread_pair(10j, 10, 10)]
    [150, 30]
    """
    cosine = (abs(weight) ** 2 + first_g**2 - second_g**2) / (2 * abs(weight) * first_g)
    first = cmath.rect(first_g, cmath.phase(weight) + math.acos(max(-1.0, min(cosine, 1.0))))
    return (
        Weight(mass_g=first_g, angle=angle_deg(first)),
        Weight(mass_g=second_g, angle=angle_deg(weight - first)),
    )


def combine_weights(weights: Sequence[complex]) -> complex:
    """Return the one weight that replaces several at the same radius."""
    total = sum(weights, 0j)
    return total if abs(total) > 1e-12 * sum(map(abs, weights)) else 0j


def change_radius(weight: complex, *, from_mm: float, to_mm: float) -> complex:
    """Return the weight that has the same effect at another radius."""
    return weight * from_mm / to_mm
