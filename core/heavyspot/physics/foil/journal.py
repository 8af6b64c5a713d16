"""Half of a symmetric point-mass rotor on its film: Newton's method, and where it comes to rest."""

from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Reals
from heavyspot.basics.units import GRAVITY_M_S2
from heavyspot.basics.vectors import rad_s
from heavyspot.errors import HeavyspotError
from heavyspot.physics.foil.film import Film, NotConverged

_TOUCH_UM, _TOUCH_SHARE = 1.0, 0.1  # a film this thin is no thicker than the surfaces' roughness
_STEADY_TOLERANCE, _STEADY_ITERATIONS = 1e-9, 25
_LARGEST_FALL = 0.5  # of a pressure or a gap in one iteration, which keeps both positive
_LEAST_STRIDE = 1 / 256


class Touches(HeavyspotError):
    """The film can't carry the rotor."""


@dataclass(frozen=True, slots=True)
class Pose:
    """The film's state and the journal's centre."""

    state: Reals
    centre: Reals

    @property
    def least_gap(self) -> float:
        """The thinnest film, in clearances."""
        return float(self.state[:, -1].min())


class Journal:
    """(m / 2) x'' = W_x + m g / 2 - C y, and (m / 2) y'' = W_y + C x, in the film's units."""

    def __init__(self, film: Film, mass_kg: float) -> None:
        self.film, foil = film, film.foil
        self.mass = mass_kg / 2 * rad_s(film.rpm) ** 2 * film.clearance_m / film.force_n
        self.weight = np.array([mass_kg / 2 * GRAVITY_M_S2 / film.force_n, 0.0])
        coupling = foil.cross_coupling_n_per_um * foil.clearance_um / film.force_n
        self.coupling = np.array([[0.0, -coupling], [coupling, 0.0]])
        self.touch_gap = min(_TOUCH_UM / foil.clearance_um, _TOUCH_SHARE)

    def solve(
        self,
        guess: Pose,
        push: Reals | None,
        *,
        rate: float = 0.0,
        past: Reals | float = 0.0,
        lag: Reals | None = None,
        tolerance: float = _STEADY_TOLERANCE,
        iterations: int = _STEADY_ITERATIONS,
    ) -> Pose | None:
        """Return the pose in which film and rotor agree; None if Newton's method fails.

        `push` holds all known forces on the journal. Without it, the journal is held still.
        """
        film, state, centre = self.film, guess.state, guess.centre
        lag = np.zeros(len(state)) if lag is None else lag
        columns = np.empty((state.size, 3))
        columns[:, 1:] = film.by_centre(rate=rate, lag=lag)
        stiffness = self.mass * rate**2 * np.eye(2) - self.coupling
        for _ in range(iterations):
            columns[:, 0], factors = film.linearise(state, centre, rate=rate, past=past, lag=lag)
            solved = factors.solve(columns)
            if not np.isfinite(solved).all():
                return None
            move = np.zeros(2)
            if push is not None:
                forces = film.force_rows @ solved
                (a, b), (c, d) = (stiffness + forces[:, 1:]).tolist()
                x, y = (push + film.force(state) - stiffness @ centre - forces[:, 0]).tolist()
                if not (determinant := a * d - b * c):
                    return None
                move = np.array([d * x - b * y, a * y - c * x]) / determinant
            fall = (solved[:, 0] + solved[:, 1:] @ move).reshape(film.shape)
            change = float(np.abs(fall / state).max())
            share = min(1.0, _LARGEST_FALL / max(change, 1e-300))
            state, centre = state - share * fall, centre + share * move
            if change < tolerance:
                return Pose(state, centre)
        return None

    def held(self, centre: Reals, start: Pose | None = None) -> Pose:
        """Return the steady film round a journal that is held at this place."""
        pose = start or Pose(self.film.at_rest(), np.zeros(2))
        origin, done, stride = pose.centre, 0.0, 1.0
        while done < 1:
            share = min(1.0, done + stride)
            moved = self.solve(Pose(pose.state, origin + share * (centre - origin)), None)
            if moved is None:
                stride = self._shorter(stride)
            else:
                pose, done = self._clear(moved), share
        return pose

    def at_rest(self) -> Pose:
        """Return the equilibrium under the rotor's weight, which is put on by degrees."""
        pose = self.held(np.zeros(2))
        unloaded, done, stride = -self.film.force(pose.state), 0.0, 1.0
        while done < 1:
            share = min(1.0, done + stride)
            loaded = self.solve(pose, unloaded + share * (self.weight - unloaded))
            if loaded is None:
                stride = self._shorter(stride)
            else:
                pose, done = self._clear(loaded), share
        return pose

    def lag(self, rest: Pose, amplitude: Reals | float = 0.0) -> Reals:
        """Return the strips' damping under their mean load, at these amplitudes in clearances."""
        foil = self.film.foil
        lag = self.film.lag_per_load * np.maximum(self.film.load(rest.state), 0)
        if foil.damping_by_amplitude:
            amplitudes_um, factors = np.array(foil.damping_by_amplitude).T
            lag *= np.interp(amplitude * foil.clearance_um, amplitudes_um, factors)
        return np.asarray(lag)

    def _clear(self, pose: Pose) -> Pose:
        if pose.least_gap < self.touch_gap:
            raise Touches(
                f"at {self.film.rpm:,.0f} rpm the film can't carry the rotor: it thins to under "
                f"{self.touch_gap * self.film.foil.clearance_um:g} um"
            )
        return pose

    def _shorter(self, stride: float) -> float:
        if stride <= _LEAST_STRIDE:
            raise NotConverged(
                f"the steady film did not converge at {self.film.rpm:,.0f} rpm, so there is no "
                "result; the leaves may be too soft for this load"
            )
        return stride / 2
