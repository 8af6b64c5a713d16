"""Influence coefficients from a rigid rotor on damped springs, for a machine never balanced.

The rotor is followed by its travel at the two outer bearings, in two directions. Vectors hold
lags, so a motion is Re(conj(X) exp(i w t)), and a time derivative is a factor of -i w.
"""

import itertools
import math

import numpy as np

from heavyspot.balancing.statics import lever_shares
from heavyspot.basics.arrays import Complexes
from heavyspot.basics.units import Quantity, amplitude_unit, reported_unit
from heavyspot.basics.vectors import rad_s
from heavyspot.machine import Machine
from heavyspot.unbalance.coefficients import Coefficients, Unknown

DAMPING_RATIO = 0.05
# A support's stiffness is seldom known better than this, and the rest is no rigid rotor on
# springs: pedestals have mass, shafts bend, and a sensor is not at the bearing's centre.
_STIFFNESS_FACTOR = 1.4
_LEFT_OUT = 0.25
_DIRECTIONS = ("horizontal", "vertical")
_ASSUMED = (
    "the coefficients are modelled, not measured. Angles hold only if the tach looks from the "
    "horizontal sensors' side and the shaft turns from there towards the vertical ones"
)


def has_supports(machine: Machine) -> bool:
    """Say whether the file gives any support stiffness, and so asks for the model."""
    return any(b.horizontal_n_per_um or b.vertical_n_per_um for b in machine.bearings.values())


class RigidRotor:
    """The model of one machine. Raises Unknown with the facts that its file lacks."""

    def __init__(self, machine: Machine) -> None:
        placed = {
            n: b.position_mm for n, b in machine.bearings.items() if b.position_mm is not None
        }
        planes = {n: p.position_mm for n, p in machine.planes.items() if p.position_mm is not None}
        springs = {
            name: (bearing.horizontal_n_per_um or 0.0, bearing.vertical_n_per_um or 0.0)
            for name, bearing in machine.bearings.items()
            if name in placed
        }
        axes = [axis for axis in (0, 1) if all(pair[axis] for pair in springs.values())]
        heard = {
            name: (channel.bearing, _DIRECTIONS.index(channel.direction))
            for name, channel in machine.channels.items()
            if channel.calibrated and channel.unit and channel.bearing and channel.bearing in placed
            if channel.direction in [_DIRECTIONS[axis] for axis in axes]
        }
        lacks = {
            "rotor.mass_kg": not machine.rotor.mass_kg,
            "position_mm for two bearings": len(placed) < 2,
            "position_mm for a plane": not planes,
            "horizontal_n_per_um or vertical_n_per_um at every bearing": not axes,
            "a calibrated channel with its unit, bearing and such a direction": not heard,
        }
        if missing := [fact for fact, lacking in lacks.items() if lacking]:
            raise Unknown(f"a rigid-rotor model needs {', and '.join(missing)}")

        ends = min(placed.values()), max(placed.values())
        shape = {name: np.array(lever_shares(z, to_mm=ends)) for name, z in placed.items()}
        rotor, mass_kg, span_m = machine.rotor, machine.rotor.mass_kg or 0, np.ptp(ends) / 1000
        centre_mm = rotor.centre_mm
        if centre_mm is None:
            centre_mm = sum(planes.values()) / len(planes)
        centre = np.array(lever_shares(centre_mm, to_mm=ends))
        self._tilt = np.outer([-1, 1], [-1, 1]) / span_m**2
        self._mass = mass_kg * np.outer(centre, centre)
        # Without an inertia: a uniform shaft, with a half and twice that as the doubt.
        self._diametral = rotor.diametral_inertia_kg_m2 or mass_kg * span_m**2 / 12
        self._inertia_factors = (1.0,) if rotor.diametral_inertia_kg_m2 else (0.5, 2.0)
        self._polar = rotor.polar_inertia_kg_m2 or 0.0
        self._stiffness, self._damping = np.zeros((2, 2, 2)), np.zeros((2, 2, 2))
        for (name, pair), axis in itertools.product(springs.items(), (0, 1)):
            spring = 1e6 * (pair[axis] or pair[1 - axis])
            damper = 2 * DAMPING_RATIO * math.sqrt(spring * mass_kg / len(springs))
            self._stiffness[axis] += spring * np.outer(shape[name], shape[name])
            self._damping[axis] += damper * np.outer(shape[name], shape[name])
        levers = np.array([lever_shares(z, to_mm=ends) for z in planes.values()]).T
        self._loads = np.vstack([levers, 1j * levers])  # vertical is a quarter turn later
        self._sensors = np.array(
            [np.kron(np.eye(2)[axis], shape[at]) for at, axis in heard.values()]
        )
        self._units = [
            amplitude_unit(reported_unit(machine.channels[name].quantity or Quantity.DISPLACEMENT))
            for name in heard
        ]
        self.channels, self.planes = tuple(heard), tuple(planes)

    def response(self, rpm: float, *, stiffness: float = 1.0, inertia: float = 1.0) -> Complexes:
        """Return 1X per g·mm, with the supports' stiffness and the inertia times these factors."""
        speed = rad_s(rpm)
        mass = self._mass + inertia * self._diametral * self._tilt
        horizontal, vertical = (
            stiffness * self._stiffness - 1j * speed * self._damping - speed**2 * mass
        )
        gyroscopic = -1j * speed**2 * self._polar * self._tilt
        dynamic = np.block([[horizontal, gyroscopic], [-gyroscopic, vertical]])
        travel_m = self._sensors @ np.linalg.solve(dynamic, 1e-6 * speed**2 * self._loads)
        gains = np.array([(-1j * speed) ** unit.quantity / unit.peak_si for unit in self._units])
        return np.asarray(gains[:, None] * travel_m, complex)

    def coefficients(self, rpm: float) -> Coefficients:
        """Return the coefficients, with the spread that doubtful inputs give them."""
        matrix = self.response(rpm)
        factors = _STIFFNESS_FACTOR ** np.linspace(-1.5, 1.5, 7)
        others = np.array(
            [
                self.response(rpm, stiffness=factor, inertia=inertia)
                for factor in factors
                for inertia in self._inertia_factors
            ]
        )
        spread = np.sqrt((np.abs(others - matrix) ** 2).mean(axis=0))
        sigma = np.hypot(spread, _LEFT_OUT * np.abs(matrix).max(axis=1, keepdims=True))
        if np.median(np.linalg.norm(sigma, axis=1) / np.linalg.norm(matrix, axis=1)) > 1:
            raise Unknown(
                f"by the supports' stiffness, {rpm:.0f} rpm is too near a resonance for a model"
            )
        # The channels share one error, so having more of them must not seem to lessen it.
        sigma *= math.sqrt(max(len(self.channels) / len(self.planes), 1))
        return Coefficients(rpm, self.channels, self.planes, matrix, sigma, "modelled", (_ASSUMED,))
