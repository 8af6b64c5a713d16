"""The speed at which a rotor on foil bearings starts to whirl, and the cross-coupling it bears.

Stable means that neither a small motion nor the stated disturbance grows. Small motions are
cheap to judge, so they are searched first; orbits then lower the limit if they grow under it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.errors import InputError
from heavyspot.machine import Foil, Outcome
from heavyspot.physics.foil.film import Film, NotConverged
from heavyspot.physics.foil.journal import Journal, Pose, Touches
from heavyspot.physics.foil.modes import Mode, least_damped
from heavyspot.physics.foil.orbit import WHIRLS, Orbit, integrate_orbit

Progress = Callable[[float], None]

_SCAN_RATIO = 1.1
_SMALL_MOTION_WIDTH, _ORBIT_WIDTH = 0.002, 0.02
_STEPS_DOWN = (0.98, 0.85, 0.6, 0.3, 0.0)  # of the way from the lowest stable value
_MOST_ORBITS = 9
_GRID_SLACK = 0.05
_FINENESSES = (1.0, 2.0)
_LEAST_COUPLING_SHARE = 1e-3  # of the ambient force over the clearance, where the scan starts


class Threshold(BaseModel):
    """`outcome` is "found", or "stable" up to `to_rpm`, or "unstable" already at `from_rpm`.

    `from_rpm` is raised to where the film carries the rotor. `grid_change` is the share by which
    halving the cells moves the limit for small motions.
    """

    model_config = ConfigDict(frozen=True)

    outcome: Outcome
    threshold_rpm: float | None
    small_motion_rpm: float | None
    limited_by: Literal["small motion", "disturbance"] | None
    whirl_order: float | None
    from_rpm: float
    to_rpm: float
    disturbance_um: float
    grid_change: float | None
    damping_ratios: tuple[tuple[float, float], ...]
    notes: tuple[str, ...]


class Coupling(BaseModel):
    """The largest cross-coupling at each bearing; None if the rotor whirls without any."""

    model_config = ConfigDict(frozen=True)

    cross_coupling_n_per_um: float | None
    small_motion_n_per_um: float | None
    rpm: float
    disturbance_um: float
    grid_change: float | None
    damping_ratios: tuple[tuple[float, float], ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Running:
    """A rotor at rest on its films at one speed, and its least damped mode."""

    journal: Journal
    rest: Pose
    mode: Mode

    def orbit(
        self,
        *,
        whirls: float = WHIRLS,
        eccentricity_um: float = 0.0,
        progress: Progress | None = None,
    ) -> Orbit:
        """Return the path after the disturbance."""
        return integrate_orbit(
            self.journal,
            self.rest,
            self.mode,
            whirls=whirls,
            eccentricity_um=eccentricity_um,
            progress=progress,
        )


def running(foil: Foil, *, mass_kg: float, rpm: float, fineness: float = 1.0) -> Running:
    """Return the whole rotor's state at one speed, or raise Touches or NotConverged."""
    if not 1e-4 <= mass_kg <= 1e5:
        raise InputError(f"the rotor's mass must be 0.0001 to 100,000 kg, not {mass_kg:g}")
    if not 1 <= rpm <= 1e7:
        raise InputError(f"the speed must be 1 to 10,000,000 rpm, not {rpm:g}")
    with np.errstate(all="ignore"):  # a diverging solve is caught by its result
        journal = Journal(Film(foil, rpm, fineness=fineness), mass_kg)
        rest = journal.at_rest()
        return Running(journal, rest, least_damped(journal, rest))


def threshold_speed(
    foil: Foil, *, mass_kg: float, from_rpm: float, to_rpm: float, progress: Progress | None = None
) -> Threshold:
    """Return the lowest speed in this range at which the rotor whirls."""
    if not 1 <= from_rpm < to_rpm <= min(100 * from_rpm, 1e7):
        raise InputError(
            f"can't search from {from_rpm:g} to {to_rpm:g} rpm: the end must be over the start, "
            "and at most 100 times it and 10,000,000"
        )
    count = math.ceil(math.log(to_rpm / from_rpm, _SCAN_RATIO)) + 1
    found = _search(
        lambda rpm, fineness: running(foil, mass_kg=mass_kg, rpm=rpm, fineness=fineness),
        np.geomspace(from_rpm, to_rpm, count).tolist(),
        progress,
        to_the_end=True,
    )
    lowest_rpm, notes = found.scan[0][0], []
    if lowest_rpm > from_rpm:
        notes.append(f"under about {lowest_rpm:,.0f} rpm the film can't carry the rotor")
    linear = found.small_motion or lowest_rpm
    again = [rpm for rpm, ratio in found.scan if rpm > linear and ratio > 0]
    if again and any(ratio <= 0 for _, ratio in found.scan):
        notes.append(f"small motions die away again at {again[0]:,.0f} rpm")
    by_orbit = found.limit != found.small_motion
    return Threshold(
        outcome=found.outcome,
        threshold_rpm=found.limit,
        small_motion_rpm=found.small_motion,
        limited_by=("disturbance" if by_orbit else "small motion") if found.limit else None,
        whirl_order=found.order,
        from_rpm=lowest_rpm,
        to_rpm=to_rpm,
        disturbance_um=foil.release_um,
        grid_change=found.grid_change,
        damping_ratios=found.scan,
        notes=tuple(notes),
    )


def largest_coupling(
    foil: Foil, *, mass_kg: float, rpm: float, progress: Progress | None = None
) -> Coupling:
    """Return how much cross-coupling from impellers and seals each bearing can hold."""

    def at(n_per_um: float, fineness: float) -> Running:
        coupled = foil.model_copy(update={"cross_coupling_n_per_um": n_per_um})
        return running(coupled, mass_kg=mass_kg, rpm=rpm, fineness=fineness)

    at(0.0, 1.0)  # a rotor that isn't carried at all is an error, not a limit
    least = _LEAST_COUPLING_SHARE * foil.ambient_mpa * foil.radius_mm**2 / foil.clearance_um
    found = _search(at, [0.0, *(least * 1.5**k for k in range(40))], progress, to_the_end=False)
    if found.outcome == "stable":
        raise NotConverged("no cross-coupling made the rotor whirl, so there is no result")
    whirls = f"at {rpm:,.0f} rpm the rotor whirls without any cross-coupling"
    return Coupling(
        cross_coupling_n_per_um=found.limit,
        small_motion_n_per_um=found.small_motion,
        rpm=rpm,
        disturbance_um=foil.release_um,
        grid_change=found.grid_change,
        damping_ratios=found.scan,
        notes=() if found.limit is not None else (whirls,),
    )


@dataclass(frozen=True)
class _Found:
    outcome: Outcome
    scan: tuple[tuple[float, float], ...]
    limit: float | None = None
    small_motion: float | None = None
    order: float | None = None
    grid_change: float | None = None


def _search(
    at: Callable[[float, float], Running],
    values: list[float],
    progress: Progress | None,
    *,
    to_the_end: bool,
) -> _Found:
    for fineness in _FINENESSES:
        search = _Search(at, fineness, progress or (lambda share: None))
        with np.errstate(all="ignore"):
            if found := search.run(values, to_the_end=to_the_end):
                return found
    raise NotConverged(
        f"the limit moves by over {_GRID_SLACK:.0%} as the grid is refined, so there is no result"
    )


class _Search:
    """The lowest unstable value of a speed or a coupling, on one grid."""

    def __init__(
        self, at: Callable[[float, float], Running], fineness: float, progress: Progress
    ) -> None:
        self.at, self.fineness, self.progress, self.orbits = at, fineness, progress, 0

    def run(self, values: list[float], *, to_the_end: bool) -> _Found | None:
        """Return None if a finer grid disagrees."""
        scan = self._scan(values, to_the_end)
        first = next((k for k, (_, ratio) in enumerate(scan) if ratio <= 0), None)
        lowest, small_motion, change = scan[0][0], None, None
        if first == 0:
            return _Found("unstable", scan) if self._ratio(lowest, finer=2) <= 0 else None
        if first is None:
            if self._ratio(min(scan, key=lambda point: point[1])[0], finer=2) <= 0:
                return None
        else:
            bracket = scan[first - 1][0], scan[first][0]
            small_motion = _bisect(lambda v: self._ratio(v) <= 0, *bracket, _SMALL_MOTION_WIDTH)
            under, over = (self._ratio(small_motion * (1 + s * _GRID_SLACK), 2) for s in (-1, 1))
            if not under > 0 >= over:
                return None
            change = _GRID_SLACK * (under + over) / (under - over)

        limit, grew = small_motion, None
        for share in _STEPS_DOWN if first else (1.0, *_STEPS_DOWN[1:]):
            value = lowest + share * ((small_motion or scan[-1][0]) - lowest)
            if not self._grows(value):
                break
            grew = value
        else:
            return _Found("unstable", scan, small_motion=small_motion, grid_change=change)
        if grew is not None:
            limit = _bisect(self._grows, value, grew, _ORBIT_WIDTH)
        if limit is None:
            return _Found("stable", scan)
        order = self.at(small_motion or limit, self.fineness).mode.order
        return _Found("found", scan, limit, small_motion, order, change)

    def _scan(self, values: list[float], to_the_end: bool) -> tuple[tuple[float, float], ...]:
        scan: list[tuple[float, float]] = []
        for done, value in enumerate(values, start=1):
            settled = any(ratio <= 0 for _, ratio in scan)
            if settled and not to_the_end:
                break
            try:
                scan.append((value, self.at(value, self.fineness).mode.damping_ratio))
            except Touches:
                if not scan and done == len(values):
                    raise
                if scan:
                    scan.append((value, -1.0))
            except NotConverged:
                if not settled:
                    raise
                break  # past the limit, the scan only draws the curve
            self.progress(0.2 * done / len(values))
        return tuple(scan)

    def _ratio(self, value: float, finer: float = 1) -> float:
        try:
            return self.at(value, finer * self.fineness).mode.damping_ratio
        except Touches:
            return -1.0

    def _grows(self, value: float) -> bool:
        def report(share: float) -> None:
            self.progress(min(0.2 + 0.8 * (self.orbits + share) / _MOST_ORBITS, 0.99))

        grows = self.at(value, self.fineness).orbit(progress=report).grows
        self.orbits += 1
        return grows


def _bisect(fails: Callable[[float], bool], low: float, high: float, width: float) -> float:
    """Return a value that passes, within this share of one that fails."""
    for _ in range(16):
        if high - low <= width * high:
            break
        middle = (low + high) / 2
        low, high = (low, middle) if fails(middle) else (middle, high)
    return low
