"""The planes in which a machine's tolerance applies, as far as its file describes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.balancing.statics import lever_shares
from heavyspot.basics.arrays import Reals
from heavyspot.basics.kept import per_object
from heavyspot.basics.units import GRAVITY_M_S2
from heavyspot.machine import Machine, journal_factor
from heavyspot.tolerance import (
    bearing_shares,
    force_limit_gmm,
    permissible_unbalance_gmm,
    steady_loads_n,
)


@dataclass(frozen=True)
class BearingPlanes:
    """`lever` takes unbalance from the correction planes to these.

    Where the geometry is missing, correction planes stand in and `at_bearings` is false.
    `centre` is the centre of mass: 0 at the first plane, 1 at the second.
    """

    names: tuple[str, ...]
    lever: Reals
    permissible_gmm: Reals | None
    loads_n: tuple[float | None, ...]
    centre: float
    at_bearings: bool
    notes: tuple[str, ...]


def rotor_limit_gmm(machine: Machine) -> float | None:
    """Return the whole rotor's permissible unbalance, if its mass and grade are known."""
    rotor = machine.rotor
    if rotor.mass_kg is None or rotor.grade is None:
        return None
    rpm = machine.max_rpm or machine.rpm
    return permissible_unbalance_gmm(grade_mm_s=rotor.grade, mass_kg=rotor.mass_kg, rpm=rpm)


def bearing_planes(machine: Machine, planes: Sequence[str]) -> BearingPlanes:
    """Return where the unbalance found in these correction planes is judged."""
    return _bearing_planes(machine, tuple(planes))


@per_object
def _bearing_planes(machine: Machine, planes: tuple[str, ...]) -> BearingPlanes:
    if len(machine.bearings) == 1:
        return _one_bearing(machine, len(planes))
    bearings = {n: b.position_mm for n, b in machine.bearings.items() if b.position_mm is not None}
    positions = [z for name in planes if (z := machine.planes[name].position_mm) is not None]
    if len(bearings) >= 2 and len(positions) == len(planes):
        return _two_bearings(machine, bearings, positions)
    return _stand_ins(machine, planes, positions)


def _two_bearings(
    machine: Machine, bearings: dict[str, float], positions: list[float]
) -> BearingPlanes:
    notes = []
    ends = sorted(bearings.values())
    a, b = (name for name, z in bearings.items() if z in (ends[0], ends[-1]))
    if len(machine.bearings) > 2:
        notes.append(f"the rotor is taken as rigid on its outer bearings, {a} and {b}")
    to_mm = bearings[a], bearings[b]
    centre_mm = machine.rotor.centre_mm
    if centre_mm is None:
        middle_mm = sum(positions) / len(positions)
        at_planes = len(positions) == 1 or not ends[0] <= middle_mm <= ends[-1]
        centre_mm = middle_mm if at_planes else sum(to_mm) / 2
        notes.append(f"the centre of mass is taken at {centre_mm:g} mm; give rotor.centre_mm")
    if len(positions) == 1:
        notes.append("one plane can't show a couple, so all unbalance is taken to lie in it")
    centre = lever_shares(centre_mm, to_mm=to_mm)[1]
    nearer = machine.bearings[b if centre > 0.5 else a]
    shares = bearing_shares(
        span_mm=1,
        centre_mm=centre,
        takes_overhung_load=nearer.takes_overhung_load,
        by_load=bool(journal_factor(machine.rotor.grade)),
    )
    weights_n = steady_loads_n(mass_kg=machine.rotor.mass_kg or 0, span_mm=1, centre_mm=centre)
    permissible = _limits(machine, (a, b), shares, notes, at_bearings=True)
    loads_n = tuple(
        machine.bearings[name].load_n or weight_n or None
        for name, weight_n in zip((a, b), weights_n, strict=True)
    )
    lever = np.array([lever_shares(z, to_mm=to_mm) for z in positions]).T
    return BearingPlanes((a, b), lever, permissible, loads_n, centre, True, tuple(notes))


def _one_bearing(machine: Machine, plane_count: int) -> BearingPlanes:
    ((name, bearing),) = machine.bearings.items()
    notes = ["with one bearing declared, the resultant is held against the whole rotor's limit"]
    permissible = _limits(machine, (name,), (1.0,), notes, at_bearings=True)
    load_n = bearing.load_n or (machine.rotor.mass_kg or 0) * GRAVITY_M_S2 or None
    lever = np.ones((1, plane_count))
    return BearingPlanes((name,), lever, permissible, (load_n,), 0.0, True, tuple(notes))


def _stand_ins(machine: Machine, planes: Sequence[str], positions: list[float]) -> BearingPlanes:
    count = len(planes)
    shares: Sequence[float] = [1 / count] * count
    centre = 0.5
    how = "takes the whole limit" if count == 1 else "takes an equal share of the limit"
    if count == len(set(positions)) == 2 and machine.rotor.centre_mm is not None:
        centre = lever_shares(machine.rotor.centre_mm, to_mm=(positions[0], positions[1]))[1]
        shares = bearing_shares(span_mm=1, centre_mm=centre)
        how = "takes its share by the centre of mass"
    notes = [
        f"unbalance is given in the correction plane{', which' if count == 1 else 's; each'} "
        f"{how}; for the bearing planes, give position_mm for two bearings and every plane"
    ]
    permissible = _limits(machine, planes, shares, notes, at_bearings=False)
    return BearingPlanes(
        tuple(planes), np.eye(count), permissible, (None,) * count, centre, False, tuple(notes)
    )


def _limits(
    machine: Machine,
    names: Sequence[str],
    shares: Sequence[float],
    notes: list[str],
    *,
    at_bearings: bool,
) -> Reals | None:
    """Return each plane's limit: the grade's share, or its bearing's force limit if less."""
    whole_gmm = rotor_limit_gmm(machine)
    limits = []
    for name, share in zip(names, shares, strict=True):
        limit = None if whole_gmm is None else share * whole_gmm
        if at_bearings and (force_n := machine.bearings[name].force_limit_n):
            by_force = force_limit_gmm(force_n=force_n, rpm=machine.max_rpm or machine.rpm)
            if limit is None or by_force < limit:
                limit = by_force
                notes.append(f"the limit at {name} comes from its force_limit_n")
        if limit is None:
            keys = [f"rotor.{k}" for k in ("mass_kg", "grade") if not getattr(machine.rotor, k)]
            notes.append(f"the limit is not known; give {' and '.join(keys)}")
            return None
        limits.append(limit)
    return np.array(limits)
