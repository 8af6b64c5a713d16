"""What unbalance does to a bearing (guidelines to GOST 22061-76)."""

import math

from heavyspot.basics.units import GRAVITY_M_S2
from heavyspot.basics.vectors import rad_s

# Between these the rotating force about cancels the steady load once a turn.
STRIKING_LOAD_FACTORS = (0.6, 1.4)
_LIFE_EXPONENT = 3.33
_SWING_MARGIN = 0.1


def unbalance_force_n(*, gmm: float, rpm: float) -> float:
    """Return the rotating force.

    >>> round(unbalance_force_n(gmm=100, rpm=6000), 1)
    39.5
    """
    return 1e-6 * gmm * rad_s(rpm) ** 2


def steady_loads_n(*, mass_kg: float, span_mm: float, centre_mm: float) -> tuple[float, float]:
    """Return how much of a horizontal rotor's weight bears on A and on B, up or down."""
    weight_n = mass_kg * GRAVITY_M_S2
    return weight_n * abs(span_mm - centre_mm) / span_mm, weight_n * abs(centre_mm) / span_mm


def load_factor(*, gmm: float, rpm: float, load_n: float) -> float:
    """Return K, the rotating force over the steady load."""
    return unbalance_force_n(gmm=gmm, rpm=rpm) / load_n


def life_factor(load_factor: float) -> float:
    """Return how many times shorter a rolling bearing's life is than with no unbalance.

    >>> round(life_factor(0.2), 2), round(life_factor(0.5), 2)
    (1.37, 2.1)
    """
    return math.pow(1 + min(load_factor, 1e50) / 2, _LIFE_EXPONENT)


def load_warning(load_factor: float, *, rolling: bool) -> str | None:
    """Return what is wrong with running at this K, if anything."""
    lifts, circles = STRIKING_LOAD_FACTORS
    if load_factor < lifts:
        return None
    start = f"K is {load_factor:.2f}, so the journal"
    if load_factor <= circles:
        return f"{start} lifts and strikes; keep K under {lifts}"
    if rolling:
        return f"{start} circles in its clearance, half of which adds to the eccentricity"
    return f"{start} circles in its clearance, which only a rolling bearing can stand"


def swing_rpm(*, clearance_mm: float, load_n_per_kg: float = GRAVITY_M_S2) -> float:
    """Return the speed at which a journal swings like a pendulum in its radial clearance.

    >>> round(swing_rpm(clearance_mm=0.1))
    4229
    """
    return math.sqrt(load_n_per_kg / (clearance_mm / 2000)) / rad_s(1)


def excites_swing(*, rpm: float, swing_rpm: float) -> bool:
    """Say whether a speed is within 10 % of the swing, or of its half or third."""
    return any(abs(order * rpm / swing_rpm - 1) < _SWING_MARGIN for order in (1, 2, 3))
