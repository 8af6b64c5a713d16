"""The unsteady compressible Reynolds equation on elastic leaves, as a banded system.

Pressure is in ambients, gaps and travel in clearances, and time in radians of shaft rotation, so
the squeeze number is twice the bearing number. x points down, and the shaft turns from x to y.
A state has a row for each strip: its pressures across half the length, and then its gap.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from heavyspot.basics.arrays import Indices, Reals
from heavyspot.basics.vectors import rad_s
from heavyspot.errors import HeavyspotError
from heavyspot.machine import Foil
from heavyspot.physics.foil.grid import Grid


class NotConverged(HeavyspotError):
    """The equations were not solved, so there is no number."""


@dataclass(frozen=True, slots=True)
class Factors:
    """A factorised Jacobian."""

    lu: Reals
    pivots: Indices
    width: int
    order: Indices
    slots: Indices

    def solve(self, columns: Reals) -> Reals:
        """Return the solution for one flattened state, or for a column of each."""
        solved, _ = dgbtrs(self.lu, self.width, self.width, columns[self.order], self.pivots)
        return np.asarray(solved[self.slots])


class Film:
    """One bearing's film at one speed.

    An implicit step writes a time derivative as `rate` x the new value + a known past part.
    `lag` is each strip's damper over its spring, in the same time.
    """

    def __init__(self, foil: Foil, rpm: float, *, fineness: float = 1.0) -> None:
        grid = self.grid = Grid.of(foil, fineness)
        self.foil, self.rpm = foil, rpm
        ambient_pa, radius_m = 1e6 * foil.ambient_mpa, foil.radius_mm / 1000
        self.clearance_m, self.force_n = 1e-6 * foil.clearance_um, ambient_pa * radius_m**2
        self.bearing_number = (
            6e-6 * foil.viscosity_upa_s * rad_s(rpm) * (radius_m / self.clearance_m) ** 2
        ) / ambient_pa
        places = np.linspace(0, 1, len(foil.stiffness_n_m3))
        springs = np.interp(grid.along, places, foil.stiffness_n_m3)
        self.compliance = ambient_pa / (springs * self.clearance_m)
        self.lag_per_load = foil.damping_s_m * ambient_pa * rad_s(rpm) / springs
        wedge = foil.wedge_um / foil.clearance_um if foil.leaves else 0.0
        self.free_gap = 1 + wedge * (grid.along / foil.narrowest_at - 1) ** 2
        self.normals = np.column_stack([np.cos(grid.angle), np.sin(grid.angle)])

        strips, points = len(grid.angle), len(grid.mean_across)
        self.shape = (strips, points + 1)
        areas = np.outer(grid.arc, np.append(grid.mean_across, 0)) * foil.length_mm / foil.radius_mm
        self.force_rows = -(self.normals.T[:, :, None] * areas).reshape(2, -1)
        self._inner = grid.inner[:, None]
        self._per_arc = self._inner / grid.arc[:, None]
        self._per_step = np.divide(1, grid.step, np.zeros(strips), where=grid.step > 0)[:, None]
        self._storage = 2 * self.bearing_number * self._inner
        self._lay_out()

    def at_rest(self) -> Reals:
        """Return the state with ambient pressure round a centred journal."""
        state = np.ones(self.shape)
        state[:, -1] = self.free_gap
        return state

    def force(self, state: Reals) -> Reals:
        """Return the film's force on the journal, in units of `force_n`."""
        return np.asarray(self.force_rows @ (state.ravel() - 1))

    def load(self, state: Reals) -> Reals:
        """Return each strip's mean pressure over ambient."""
        return np.asarray((state[:, :-1] - 1) @ self.grid.mean_across)

    def stored(self, state: Reals, centre: Reals) -> Reals:
        """Return what has a time derivative: the gas at each point, and each deflection."""
        stored = state * state[:, -1:]
        stored[:, -1] = state[:, -1] - self.free_gap + self.normals @ centre
        return stored

    def inertia(self, lag: Reals) -> Reals:
        """Return what multiplies the derivative of `stored` in each equation."""
        inertia = np.empty(self.shape)
        inertia[:, :-1], inertia[:, -1] = self._storage, lag
        return inertia

    def linearise(
        self, state: Reals, centre: Reals, *, rate: float, past: Reals | float, lag: Reals
    ) -> tuple[Reals, Factors]:
        """Return the equations' residual, and their Jacobian by the state."""
        grid, half = self.grid, self.bearing_number / 2
        ahead, behind, per_arc = grid.ahead, grid.behind, self._per_arc
        p, h = state[:, :-1], state[:, -1:]
        p_next, h_next = p[ahead], h[ahead]
        potential = (p * p - 1) / 2
        rise = potential[ahead] - potential
        face = (h + h_next) / 2
        opening = face * face * self._per_step
        conductance = opening * face
        flow = half * (p * h + p_next * h_next) - conductance * rise
        squared = h * h * self._inner
        leak = squared * (potential @ grid.curvature_across.T)

        stored = self.stored(state, centre)
        residual = self.inertia(lag) * (rate * stored + past)
        edge = 1 - self._inner
        residual[:, :-1] += (flow - flow[behind]) * per_arc - h * leak + edge * (p - 1)
        residual[:, -1] += stored[:, -1] - self.compliance * self.load(state)

        # A face's flow, by the pressure and the gap on its near and far sides.
        near_p, far_p = half * h + conductance * p, half * h_next - conductance * p_next
        pinch = 1.5 * opening * rise
        near_h, far_h = half * p - pinch, half * p_next - pinch
        storing = rate * self._storage
        own = -(squared * h * p)[:, None, :] * grid.curvature_across
        diagonal = np.einsum("ijj->ij", own)
        diagonal += (near_p - far_p[behind]) * per_arc + storing * h + edge
        entries = (
            own,
            (near_h - far_h[behind]) * per_arc + storing * p - 3 * leak,
            far_p * per_arc,
            far_h * per_arc,
            -near_p[behind] * per_arc,
            -near_h[behind] * per_arc,
            self._strip_by_pressure,
            1 + rate * lag,
        )
        band = np.zeros(self._band_size + 1)
        band[self._targets] = np.concatenate([entry.ravel() for entry in entries])
        matrix = band[:-1].reshape(state.size, -1).T
        lu, pivots, _ = dgbtrf(matrix, self._width, self._width, overwrite_ab=True)
        return residual.ravel(), Factors(lu, pivots, self._width, self._order, self._slots)

    def by_centre(self, *, rate: float, lag: Reals) -> Reals:
        """Return the equations' derivative by x and y, as two columns."""
        columns = np.zeros((*self.shape, 2))
        columns[:, -1] = (1 + rate * lag)[:, None] * self.normals
        return columns.reshape(-1, 2)

    def _lay_out(self) -> None:
        """Find each Jacobian entry's place in LAPACK's band storage, in `linearise`'s order."""
        grid, (_, size) = self.grid, self.shape
        # With the gap amid its strip's pressures, the band is narrowest.
        within = np.append(np.delete(np.arange(size), size // 2), size // 2)
        slots = grid.place[:, None] * size + within
        p, h = slots[:, :-1], slots[:, -1:]
        # An edge has no neighbours: its entries, all 0, go to a spare place past the end.
        inner = self._inner > 0
        pairs = [
            np.broadcast_arrays(rows, columns, used)
            for rows, columns, used in (
                (p[:, :, None], p[:, None, :], True),
                (p, h, True),
                (p, p[grid.ahead], inner),
                (p, h[grid.ahead], inner),
                (p, p[grid.behind], inner),
                (p, h[grid.behind], inner),
                (h, p, True),
                (h, h, True),
            )
        ]
        row, column, kept = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in range(3))
        width = self._width = int(np.abs(row - column)[kept].max())
        self._band_size = (3 * width + 1) * slots.size
        targets = column * (3 * width + 1) + 2 * width + row - column
        self._targets = np.where(kept, targets, self._band_size)
        self._slots = slots.ravel()
        self._order = np.argsort(self._slots)
        self._strip_by_pressure = -np.outer(self.compliance, grid.mean_across)
