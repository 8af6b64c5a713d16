"""The rotor's path after a disturbance, by implicit steps of the full equations."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.vectors import rad_s
from heavyspot.physics.foil.film import NotConverged
from heavyspot.physics.foil.journal import Journal, Pose, Touches
from heavyspot.physics.foil.modes import Mode

WHIRLS = 24
# Second-order backward differences then add a damping ratio of only 0.0002.
STEPS_PER_WHIRL = 64
_STEPS_PER_TURN = 32  # with unbalance, whose 1X must be followed too
_ORDERS = (0.02, 2.0)
_TOLERANCE, _ITERATIONS = 3e-3, 8  # Newton leaves the square of its last change
_RUNAWAY, _DIED = 4.0, 0.02  # of the disturbance
_HOLDS = 0.95


@dataclass(frozen=True)
class Orbit:
    """`path_um` is x + iy from the bearing's centre: x is down, and the shaft turns towards y."""

    time_s: Reals
    path_um: Complexes
    rest_um: complex
    least_film_um: float
    touched: bool
    grows: bool
    final_um: float


def integrate_orbit(
    journal: Journal,
    rest: Pose,
    mode: Mode,
    *,
    whirls: float = WHIRLS,
    steps_per_whirl: int = STEPS_PER_WHIRL,
    eccentricity_um: float = 0.0,
    progress: Callable[[float], None] | None = None,
) -> Orbit:
    """Lift the journal by the disturbance, let it go, and follow it.

    It ends early on touching, or once the motion has run away or died. `eccentricity_um` is the
    rotor's unbalance over its mass.
    """
    film, foil = journal.film, journal.film.foil
    lift = foil.release_um / foil.clearance_um
    period = 2 * math.pi / min(max(mode.order, _ORDERS[0]), _ORDERS[1])
    steps = max(
        steps_per_whirl, math.ceil(period / math.tau * _STEPS_PER_TURN * (eccentricity_um > 0))
    )
    try:
        start = journal.held(rest.centre - [lift, 0], rest)
    except Touches:
        raise Touches(
            f"at {film.rpm:,.0f} rpm a disturbance of {foil.release_um:g} um puts the journal "
            "on a leaf; give a smaller one"
        ) from None
    for finer in (1, 4):
        run = _Run(journal, rest, start, period / (finer * steps), finer * steps)
        if run.follow(whirls, lift, eccentricity_um / foil.clearance_um, progress):
            break
    else:
        raise NotConverged(
            f"the orbit did not converge at {film.rpm:,.0f} rpm, even with shorter time steps, "
            "so there is no result"
        )
    path = np.array(run.path) @ np.array([1, 1j])
    away = np.abs(path - complex(*rest.centre))
    _, second, third, last = (part.max(initial=0) for part in np.array_split(away, 4))
    touched = run.least_gap < journal.touch_gap
    # An orbit that has swollen to a steady loop grows no more, but has not come back either.
    looping = last > lift and last > _HOLDS * third
    return Orbit(
        time_s=np.arange(len(path)) * run.step / rad_s(film.rpm),
        path_um=path * foil.clearance_um,
        rest_um=complex(*rest.centre) * foil.clearance_um,
        least_film_um=run.least_gap * foil.clearance_um,
        touched=touched,
        grows=bool(touched or last > second or looping),
        final_um=float(away[-run.steps :].max()) * foil.clearance_um,
    )


class _Run:
    """One attempt, with one length of step."""

    def __init__(self, journal: Journal, rest: Pose, start: Pose, step: float, steps: int) -> None:
        self.journal, self.rest, self.start = journal, rest, start
        self.step, self.steps = step, steps
        self.path, self.least_gap = [start.centre], start.least_gap

    def follow(
        self,
        whirls: float,
        lift: float,
        eccentricity: float,
        progress: Callable[[float], None] | None,
    ) -> bool:
        """Return whether every step converged."""
        journal, film, rest, step = self.journal, self.journal.film, self.rest, self.step
        poses = [self.start] * 3
        stored = [film.stored(self.start.state, self.start.centre)] * 2
        speeds = [np.zeros(2)] * 2
        mean = film.stored(rest.state, rest.centre)[:, -1]
        swing = (stored[0][:, -1] - mean) ** 2 / 2  # each strip's mean square, over about a whirl
        lag, total = journal.lag(rest), round(whirls * self.steps)
        for done in range(1, total + 1):
            # The first step has no past, so it is a plain backward one.
            rate, last, before = np.array((1.5, -2, 0.5) if done > 1 else (1, -1, 0)) / step
            if film.foil.damping_by_amplitude:
                swing += ((stored[1][:, -1] - mean) ** 2 - swing) / self.steps
                lag = journal.lag(rest, np.sqrt(2 * swing))
            travelled = last * poses[2].centre + before * poses[1].centre
            pull = rate * travelled + last * speeds[1] + before * speeds[0]
            if eccentricity:
                pull -= eccentricity * np.array([math.cos(done * step), math.sin(done * step)])
            pose = journal.solve(
                _extrapolate(*poses),
                journal.weight - journal.mass * pull,
                rate=rate,
                past=last * stored[1] + before * stored[0],
                lag=lag,
                tolerance=_TOLERANCE,
                iterations=_ITERATIONS,
            )
            if pose is None:
                return False
            poses = [poses[1], poses[2], pose]
            stored = [stored[1], film.stored(pose.state, pose.centre)]
            speeds = [speeds[1], rate * pose.centre + travelled]
            self.path.append(pose.centre)
            self.least_gap = min(self.least_gap, pose.least_gap)
            if self.least_gap < journal.touch_gap:
                break
            if done % self.steps == 0:
                if progress:
                    progress(done / total)
                reach = np.hypot(*(np.array(self.path[-self.steps :]) - rest.centre).T).max()
                if not _DIED * lift < reach < _RUNAWAY * (lift + eccentricity):
                    break
        return True


def _extrapolate(first: Pose, second: Pose, third: Pose) -> Pose:
    """Carry a parabola on. For the state it is one of logarithms, which keeps it positive."""
    ratio = third.state / second.state
    state = first.state * ratio * ratio * ratio
    return Pose(state, first.centre + 3 * (third.centre - second.centre))
