"""One slider-crank. Angles count from top dead centre; `ratio` is crank radius over rod length."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from heavyspot.basics.arrays import Reals
from heavyspot.basics.vectors import rad_s

_SAMPLES = 2048


@dataclass(frozen=True)
class Motion:
    """The piston, counted towards the crankshaft."""

    travel_mm: Reals
    speed_m_s: Reals
    acceleration_m_s2: Reals


@dataclass(frozen=True)
class CrankForces:
    """What a force on the piston, towards the crankshaft, becomes."""

    side_n: Reals
    rod_n: Reals
    radial_n: Reals
    tangential_n: Reals
    torque_nm: Reals


def piston_motion(angle_deg: Reals, *, crank_mm: float, ratio: float, rpm: float) -> Motion:
    """Return the usual two-term motion.

    >>> piston_motion(np.array([90.0]), crank_mm=40, ratio=0.25, rpm=1).travel_mm.round(9)
    array([45.])
    """
    angle, speed, crank_m = np.radians(angle_deg), rad_s(rpm), crank_mm / 1000
    return Motion(
        crank_mm * (1 - np.cos(angle) + ratio * (1 - np.cos(2 * angle)) / 4),
        crank_m * speed * (np.sin(angle) + ratio * np.sin(2 * angle) / 2),
        crank_m * speed**2 * (np.cos(angle) + ratio * np.cos(2 * angle)),
    )


def crank_forces(
    angle_deg: Reals, piston_n: Reals, *, crank_mm: float, ratio: float
) -> CrankForces:
    """Return the forces on the wall, the rod and the crankpin."""
    angle = np.radians(angle_deg)
    lean = np.arcsin(ratio * np.sin(angle))
    rod_n = piston_n / np.cos(lean)
    tangential_n = rod_n * np.sin(angle + lean)
    return CrankForces(
        side_n=piston_n * np.tan(lean),
        rod_n=rod_n,
        radial_n=rod_n * np.cos(angle + lean),
        tangential_n=tangential_n,
        torque_nm=tangential_n * crank_mm / 1000,
    )


@lru_cache(maxsize=256)
def harmonic(order: int, ratio: float) -> float:
    """Return the exact A_n in the shaking force m R w^2 (cos f + A2 cos 2f + A4 cos 4f + ...).

    >>> round(harmonic(2, 0.25), 4), round(harmonic(4, 0.25), 4)
    (0.254, -0.0041)
    """
    if order % 2:
        return float(order == 1)
    angle = 2 * np.pi * np.arange(_SAMPLES) / _SAMPLES
    rod_reach = np.sqrt(1 / ratio**2 - np.sin(angle) ** 2)
    return float(2 * order**2 * np.mean((rod_reach - rod_reach.mean()) * np.cos(order * angle)))
