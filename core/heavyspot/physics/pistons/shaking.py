"""Free forces and moments by order, for cylinders in line, in a V or in a star."""

import math
from collections.abc import Iterator

from pydantic import BaseModel, ConfigDict

from heavyspot.basics.vectors import polar, rad_s
from heavyspot.machine import Engine
from heavyspot.physics.pistons.crank import harmonic

ORDERS = (1, 2, 4, 6)
CANCELLED = 1e-9  # of one cylinder's force: what rounding leaves of an exact balance


class Shake(BaseModel):
    """Peak values, with moments about the middle of the crankshaft.

    Each is the sum of a part that turns with the shaft and one that turns against it. Weights on
    the crankshaft can remove only the first order's forward part.
    """

    model_config = ConfigDict(frozen=True)

    force_n: float
    moment_nm: float
    forward_force_n: float
    backward_force_n: float
    forward_moment_nm: float
    backward_moment_nm: float


class Shaking(BaseModel):
    """`cylinder_force_n` is m R w^2."""

    model_config = ConfigDict(frozen=True)

    orders: dict[str, Shake]
    cylinders: int
    reciprocating_kg: float
    ratio: float
    cylinder_force_n: float


def turning_parts(engine: Engine, order: int) -> Iterator[tuple[float, complex, complex]]:
    """Yield each cylinder's place in mm, and its force's forward and backward parts over m R w^2.

    With the first pin f past upright, the force is F exp(i n f) + B exp(-i n f): its real part
    points up, and its imaginary part a quarter turn on.
    """
    half = harmonic(order, engine.ratio) / 2
    counterweight = (engine.balance_factor or 0.0) * (order == 1)
    for cylinder in engine.cylinders:
        bank, late = cylinder.bank_deg, order * (cylinder.throw_deg + cylinder.bank_deg)
        forward = polar(1, bank - late) * half - polar(counterweight, -cylinder.throw_deg)
        yield cylinder.along_mm, forward, polar(1, bank + late) * half


def free_forces(engine: Engine, *, rpm: float) -> Shaking:
    """Return what the moving parts do to the frame."""
    unit_n = engine.sliding_kg * engine.crank_mm / 1000 * rad_s(rpm) ** 2
    orders = {}
    for order in ORDERS:
        places, *senses = zip(*turning_parts(engine, order), strict=True)
        forces = [unit_n * net(list(parts)) for parts in senses]
        moments = [
            unit_n * net([part * z / 1000 for part, z in zip(parts, places, strict=True)])
            for parts in senses
        ]
        orders[str(order)] = Shake(
            force_n=sum(forces),
            moment_nm=sum(moments),
            forward_force_n=forces[0],
            backward_force_n=forces[1],
            forward_moment_nm=moments[0],
            backward_moment_nm=moments[1],
        )
    return Shaking(
        orders=orders,
        cylinders=len(engine.cylinders),
        reciprocating_kg=engine.sliding_kg,
        ratio=engine.ratio,
        cylinder_force_n=unit_n,
    )


def net(parts: list[complex]) -> float:
    """Return the size of a sum, as exactly 0 where its parts cancel."""
    size = abs(sum(parts))
    return size if size > CANCELLED * math.fsum(map(abs, parts)) and size > 1e-14 else 0.0
