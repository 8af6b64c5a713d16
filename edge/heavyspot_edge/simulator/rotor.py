"""A rigid, spinning rotor on two damped supports, in SI units.

The shaft lies along z and turns from x (horizontal) towards y (vertical). The tach looks along
x. A phasor A stands for Re(A exp(i w t)), so its angle is a lead, not the product's lag.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from heavyspot.basics.vectors import rad_s
from heavyspot.machine import Machine
from heavyspot_edge.block import Complexes, Floats

# Supports that are not declared put the first resonances at these multiples of the speed.
_HORIZONTAL, _VERTICAL, _AXIAL = 1.65, 2.45, 2.8
_DAMPING_RATIO = 0.08


@dataclass(frozen=True)
class RigidRotor:
    """Its coordinates are x, dx/dz, y, dy/dz and z, at the centre of mass."""

    mass_kg: float
    centre_m: float
    bearings_m: dict[str, float]
    inertia: Floats
    stiffness: Floats
    damping: Floats
    gyroscopic: Floats

    @classmethod
    def of(cls, machine: Machine) -> Self:
        """Build the rotor from what the machine file says, and usual values for the rest."""
        rotor, mass_kg = machine.rotor, machine.rotor.mass_kg or 100.0
        placed = {n: b for n, b in machine.bearings.items() if b.position_mm is not None}
        at_m = {name: (bearing.position_mm or 0) / 1000 for name, bearing in placed.items()}
        if len(at_m) < 2:
            first, second = [*machine.bearings, "de", "nde "][:2]
            at_m, placed = {first: 0.0, second: 0.8}, {}
        ends = sorted(at_m.values())
        centre_m = sum(ends) / len(ends) if rotor.centre_mm is None else rotor.centre_mm / 1000
        diametral = rotor.diametral_inertia_kg_m2 or mass_kg * ((ends[-1] - ends[0]) / 3.5) ** 2
        polar = rotor.polar_inertia_kg_m2 or diametral / 2

        per_mass = mass_kg / len(at_m) * rad_s(machine.rpm) ** 2
        stiffness, damping = np.zeros((5, 5)), np.zeros((5, 5))
        for name, z_m in at_m.items():
            bearing = placed.get(name)
            declared = (
                (bearing.horizontal_n_per_um, bearing.vertical_n_per_um)
                if bearing
                else (None, None)
            )
            for axis, (n_per_um, ratio) in enumerate(
                zip((*declared, None), (_HORIZONTAL, _VERTICAL, _AXIAL), strict=True)
            ):
                spring = 1e6 * n_per_um if n_per_um else per_mass * ratio**2
                shape = _shape(axis, z_m - centre_m)
                stiffness += spring * np.outer(shape, shape)
                damper = 2 * _DAMPING_RATIO * (spring * mass_kg / len(at_m)) ** 0.5
                damping += damper * np.outer(shape, shape)
        gyroscopic = np.zeros((5, 5))
        gyroscopic[1, 3], gyroscopic[3, 1] = polar, -polar
        inertia = np.diag([mass_kg, diametral, mass_kg, diametral, mass_kg])
        return cls(mass_kg, centre_m, at_m, inertia, stiffness, damping, gyroscopic)

    def along(self, axis: int, z_m: float) -> Floats:
        """Return how a point moves along x, y or z (0, 1, 2) with each coordinate."""
        return _shape(axis, z_m - self.centre_m)

    def rotating(self, z_m: float) -> Complexes:
        """Return a unit force at z that turns with the shaft, and points along x at time 0."""
        return np.asarray(self.along(0, z_m) - 1j * self.along(1, z_m))

    def respond(self, force: Complexes | Floats, *, rad_s: float, shaft_rad_s: float) -> Complexes:
        """Return the steady displacement under a harmonic force."""
        velocity_terms = self.damping + shaft_rad_s * self.gyroscopic
        dynamic = self.stiffness + 1j * rad_s * velocity_terms - rad_s**2 * self.inertia
        return np.asarray(np.linalg.solve(dynamic, force))


def _shape(axis: int, from_centre_m: float) -> Floats:
    shape = np.zeros(5)
    shape[2 * axis] = 1
    if axis < 2:
        shape[2 * axis + 1] = from_centre_m
    return shape
