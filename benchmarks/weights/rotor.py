"""A finite-element rotor: Rayleigh beams and rigid discs, on two bearings in sprung pedestals.

Units are SI. The shaft turns from x (horizontal) towards y (vertical). Each of those directions
has a deflection and a slope at every node, followed by the two pedestals' deflections.
Loads and responses are phasors of exp(iωt).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eigh

STEEL_PA, STEEL_KG_M3 = 210e9, 7850.0


@dataclass(frozen=True)
class Disc:
    node: int
    mass_kg: float
    diametral_kg_m2: float = 0.0
    polar_kg_m2: float = 0.0


@dataclass(frozen=True)
class Support:
    """A bearing, and the pedestal under it. Each pair is (horizontal, vertical)."""

    node: int
    bearing_n_m: tuple[float, float]
    bearing_ns_m: tuple[float, float]
    pedestal_n_m: tuple[float, float]
    pedestal_ns_m: tuple[float, float]
    pedestal_kg: float


def _beam_matrices(length_m):
    """Return the integrals of N''N'', NN and N'N' over a beam with cubic shape functions."""
    bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    moving = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    tilting = [[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]
    lengths = np.outer([1, length_m, 1, length_m], [1, length_m, 1, length_m])
    return (
        lengths * bending / length_m**3,
        lengths * moving * length_m / 420,
        lengths * tilting / (30 * length_m),
    )


@dataclass(frozen=True)
class Rotor:
    """`shaft_damping_s` times the shaft's stiffness is its damping, which does not rotate."""

    nodes_m: tuple[float, ...]
    shaft_m: float
    discs: tuple[Disc, ...]
    supports: tuple[Support, Support]
    shaft_damping_s: float = 0.0
    density_kg_m3: float = STEEL_KG_M3

    @property
    def size(self):
        """The degrees of freedom in one direction."""
        return 2 * len(self.nodes_m) + 2

    @property
    def pedestals(self):
        """Where the pedestals stand in a response: first h, first v, second h, second v."""
        return [self.size - 2, 2 * self.size - 2, self.size - 1, 2 * self.size - 1]

    @cached_property
    def _shaft(self):
        """The stiffness, mass and polar inertia of the shaft and its discs, in one direction."""
        stiffness, mass, polar = np.zeros((3, self.size, self.size))
        area_m2, second_m4 = np.pi * self.shaft_m**2 / 4, np.pi * self.shaft_m**4 / 64
        for node, length_m in enumerate(np.diff(self.nodes_m)):
            bending, moving, tilting = _beam_matrices(length_m)
            ends = np.s_[2 * node : 2 * node + 4, 2 * node : 2 * node + 4]
            stiffness[ends] += STEEL_PA * second_m4 * bending
            mass[ends] += self.density_kg_m3 * (area_m2 * moving + second_m4 * tilting)
            polar[ends] += 2 * self.density_kg_m3 * second_m4 * tilting
        for disc in self.discs:
            at = 2 * disc.node
            mass[at, at] += disc.mass_kg
            mass[at + 1, at + 1] += disc.diametral_kg_m2
            polar[at + 1, at + 1] += disc.polar_kg_m2
        return stiffness, mass, polar

    def _supported(self, shaft, bearing, pedestal):
        """Return both directions' matrix, with the supports' springs or dampers of these names."""
        both = [shaft.copy(), shaft.copy()]
        for axis, matrix in enumerate(both):
            for foot, support in enumerate(self.supports, self.size - 2):
                link = np.ix_([2 * support.node, foot], [2 * support.node, foot])
                matrix[link] += getattr(support, bearing)[axis] * np.array([[1, -1], [-1, 1]])
                matrix[foot, foot] += getattr(support, pedestal)[axis]
        return block_diag(*both)

    @cached_property
    def matrices(self):
        """M, C, G and K of M q'' + (C + ΩG) q' + K q = f."""
        stiffness, mass, polar = self._shaft
        feet = np.diag([0.0] * (self.size - 2) + [one.pedestal_kg for one in self.supports])
        return (
            block_diag(mass + feet, mass + feet),
            self._supported(self.shaft_damping_s * stiffness, "bearing_ns_m", "pedestal_ns_m"),
            np.kron([[0, 1], [-1, 0]], polar),
            self._supported(stiffness, "bearing_n_m", "pedestal_n_m"),
        )

    @cached_property
    def mass_and_centre(self):
        """The rotating mass in kg, and its centre in m."""
        shift, tilt = np.zeros((2, self.size))
        shift[:-2:2], tilt[:-2:2], tilt[1:-2:2] = 1, self.nodes_m, 1
        mass = self._shaft[1]
        return float(shift @ mass @ shift), float(shift @ mass @ tilt / (shift @ mass @ shift))

    def bending_rad_s(self):
        """Return the first natural frequency at rest on rigid bearings."""
        free = np.setdiff1d(range(self.size - 2), [2 * one.node for one in self.supports])
        stiffness, mass, _ = (matrix[np.ix_(free, free)] for matrix in self._shaft)
        return float(eigh(mass, stiffness, eigvals_only=True)[-1] ** -0.5)

    def criticals_rad_s(self):
        """Return the undamped speeds at which a whirl, forward or backward, keeps pace."""
        mass, _, gyroscopic, stiffness = self.matrices
        inverse_squares = eigh(mass - 1j * gyroscopic, stiffness, eigvals_only=True)
        return inverse_squares[inverse_squares > 0][::-1] ** -0.5

    def respond(self, loads, rad_s, *, order=1, kept=(1, 1, 1, 1)):
        """Return the motion under loads at an order of the speed.

        `kept` is the share of its stiffness that each of `pedestals` still has.
        """
        mass, damping, gyroscopic, stiffness = self.matrices
        whirl = order * rad_s
        dynamic = stiffness - whirl**2 * mass + 1j * whirl * (damping + rad_s * gyroscopic)
        sound = np.ravel([one.pedestal_n_m for one in self.supports])
        dynamic[self.pedestals, self.pedestals] -= sound * (1 - np.asarray(kept))
        return np.linalg.solve(dynamic, loads)

    def force(self, node, along=(1, -1j)):
        """Return a unit force with these x and y parts. By default it turns with the shaft."""
        return np.kron(along, np.eye(self.size)[2 * node])

    def bow(self, first, last):
        """Return the turning load that bends the shaft evenly between two nodes: end moments."""
        unit = np.eye(self.size)
        return np.kron((1, -1j), unit[2 * first + 1] - unit[2 * last + 1])
