"""Bob-weights for balancing a crankshaft, matching of parts, and the offset slider."""

import math
from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from heavyspot.basics.vectors import polar, rad_s
from heavyspot.errors import InputError
from heavyspot.machine import ROD_SHARE, Engine
from heavyspot.physics.pistons.shaking import net


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True)


class BobWeight(_Result):
    """What stands in for the rods on each pin. It is not `needed` if the throws cancel."""

    needed: bool
    mass_kg: float
    rotating_kg: float
    reciprocating_kg: float
    balance_factor: float


class Match(_Result):
    """What to take off each part of a set."""

    lightest_g: float
    spread_g: float
    remove_g: tuple[float, ...]


class Counterweight(_Result):
    """A weight at the crank's radius, `turn_deg` from opposite the pin, and what it leaves."""

    mass_kg: float
    turn_deg: float
    residual_share: float
    residual_n: float


class Slider(_Result):
    """The first order of an offset slider. Shares are of m R w^2."""

    gamma: float
    delta: float
    peak_force_n: float
    counterweights: dict[str, Counterweight]


def bob_weight(engine: Engine, *, rotating_kg: float | None = None) -> BobWeight:
    """Return the bob-weight. `rotating_kg` is one rod's big end, by default from `rod_kg`.

    Without a balance factor, banks whose first order is a pure rotating force (a 90-degree V, a
    star) get the half that cancels it, and others none.
    """
    if rotating_kg is None:
        if engine.rod_kg is None:
            raise InputError("a bob-weight needs `rotating_kg`, a rod's big end, or `rod_kg`")
        rotating_kg = (1 - ROD_SHARE) * engine.rod_kg
    factor, rods = engine.balance_factor, len(engine.banks_deg)
    if factor is None:
        factor = 0.0 if net([polar(1, 2 * bank) for bank in engine.banks_deg]) else 0.5
    pins = [(polar(1, c.throw_deg), c.along_mm) for c in engine.cylinders]
    return BobWeight(
        needed=bool(net([pin for pin, _ in pins]) or net([pin * z for pin, z in pins])),
        mass_kg=rods * (rotating_kg + factor * engine.sliding_kg),
        rotating_kg=rods * rotating_kg,
        reciprocating_kg=rods * factor * engine.sliding_kg,
        balance_factor=factor,
    )


def match_to_lightest(masses_g: Sequence[float], *, tolerance_g: float = 0.0) -> Match:
    """Return what to remove from pistons or rod ends. One within the tolerance is left alone.

    >>> match_to_lightest([412, 410.5, 415], tolerance_g=2).remove_g
    (0.0, 0.0, 4.5)
    """
    if len(masses_g) < 2 or min(masses_g) <= 0:
        raise InputError("matching takes two or more masses, each over 0")
    excess_g = [round(mass_g - min(masses_g), 9) for mass_g in masses_g]
    return Match(
        lightest_g=min(masses_g),
        spread_g=max(excess_g),
        remove_g=tuple(excess if excess > tolerance_g else 0.0 for excess in excess_g),
    )


def slider_residual(gamma: float, *, share: float, turn_deg: float) -> float:
    """Return the peak of (cos f + gamma sin f) along the slide, less a turning counterweight."""
    half = complex(1, -gamma) / 2
    return abs(half - polar(share, -turn_deg)) + abs(half)


def offset_slider(
    *, offset_mm: float, rod_mm: float, crank_mm: float, reciprocating_kg: float, rpm: float
) -> Slider:
    """Return the shaking of a slide that passes beside the crankshaft, as in a mower.

    The turn is against rotation if the pin moves towards the slide's side at the outer dead
    centre; a negative offset is the other side.
    """
    if abs(offset_mm) + crank_mm >= rod_mm:
        raise InputError(
            f"rod_mm: {rod_mm:g} can't reach the slide all the way round; it must be over the "
            f"crank and the offset together, {crank_mm + abs(offset_mm):g} mm"
        )
    lean = offset_mm / rod_mm
    gamma = lean * (1 + lean**2 / 2)
    delta, turn_deg = math.hypot(1, gamma), math.degrees(math.atan(gamma))
    unit_n = reciprocating_kg * crank_mm / 1000 * rad_s(rpm) ** 2
    choices = {"opposite": (0.5, 0.0), "turned": (0.5, turn_deg), "best": (delta / 2, turn_deg)}
    counterweights = {}
    for name, (share, turn) in choices.items():
        left = slider_residual(gamma, share=share, turn_deg=turn)
        counterweights[name] = Counterweight(
            mass_kg=share * reciprocating_kg,
            turn_deg=turn,
            residual_share=left,
            residual_n=left * unit_n,
        )
    return Slider(
        gamma=gamma, delta=delta, peak_force_n=delta * unit_n, counterweights=counterweights
    )
