"""A trial weight that is safe to run with, even at the worst angle."""

from collections.abc import Mapping

import numpy as np

from heavyspot.basics.units import GRAVITY_M_S2, VELOCITY_UNIT
from heavyspot.basics.vectors import angle_deg, apart_deg, polar
from heavyspot.events import Measurement, PlaneWeight
from heavyspot.machine import Machine, machine_slips
from heavyspot.tolerance import force_limit_gmm
from heavyspot.unbalance import bearing_planes, rotor_limit_gmm, same_weight

WEIGHT_SHARE = 0.1  # the trade's rule: a force of a tenth of the rotor's weight
_LIMITS = 2.5  # on a slow rotor that rule would give many times the permissible unbalance
_FORCE_LIMIT_SHARE = 0.5
# A fast rotor's permissible unbalance alone pulls harder than its weight, and it is built for that.
_MOST_LIMITS, _MOST_FORCE_LIMITS = 8, 4


def safe_trial_gmm(machine: Machine, plane: str, rpm: float) -> float | None:
    """Return the largest first trial, or None if the file gives nothing to size it by."""
    if any(slip.topic in ("size", "response") for slip in machine_slips(machine)):
        return None  # a mass in grams or a radius in metres would make it a thousand times as heavy
    rpm = max(rpm, machine.max_rpm or machine.rpm)
    forces_n = [
        _FORCE_LIMIT_SHARE * bearing.force_limit_n
        for bearing in machine.bearings.values()
        if bearing.force_limit_n
    ]
    if machine.rotor.mass_kg:
        forces_n.append(WEIGHT_SHARE * machine.rotor.mass_kg * GRAVITY_M_S2)
    if not forces_n:
        return None
    lever = max(float(np.abs(bearing_planes(machine, [plane]).lever).max()), 1.0)  # overhung
    by_force = force_limit_gmm(force_n=min(forces_n), rpm=rpm) / lever
    return min(by_force, _LIMITS * (rotor_limit_gmm(machine) or np.inf))


def force_share(machine: Machine, gmm: Mapping[str, complex], rpm: float) -> float:
    """Return these weights' force on a bearing, over the most that one stop may add.

    That is the rotor's weight: beyond it, weights at a wrong angle would lift the journals.
    """
    rpm = max(rpm, machine.max_rpm or machine.rpm)
    most_gmm = [
        force_limit_gmm(force_n=_MOST_FORCE_LIMITS * bearing.force_limit_n, rpm=rpm)
        for bearing in machine.bearings.values()
        if bearing.force_limit_n
    ]
    if mass_kg := machine.rotor.mass_kg:
        by_weight = force_limit_gmm(force_n=mass_kg * GRAVITY_M_S2, rpm=rpm)
        most_gmm.append(max(by_weight, _MOST_LIMITS * (rotor_limit_gmm(machine) or 0.0)))
    at_bearings = bearing_planes(machine, list(gmm)).lever @ np.array(list(gmm.values()))
    return float(np.abs(at_bearings).max() / min(most_gmm, default=np.inf))


def light_side_deg(machine: Machine, plane: str, first: Measurement) -> float:
    """Return a guess at the side opposite the heavy spot, for a rotor below its resonance."""
    position_mm = machine.planes[plane].position_mm

    def rank(name: str) -> tuple[bool, float, float]:
        channel = machine.channels[name]
        bearing = machine.bearings.get(channel.bearing or "")
        at_mm = bearing.position_mm if bearing else None
        apart_mm = 0.0 if at_mm is None or position_mm is None else abs(at_mm - position_mm)
        return channel.direction == "axial", apart_mm, -first.x1[name].amp

    name = min((name for name in first.x1 if name in machine.channels), key=rank)
    vector = first.x1[name]
    high_spot = (vector.phase or 0.0) + 90 * (vector.unit == VELOCITY_UNIT)
    return (high_spot - 90 * (machine.channels[name].direction == "vertical") + 180) % 360


def trial_weights(
    machine: Machine, name: str, *, gmm: float, angle: float
) -> tuple[PlaneWeight, ...]:
    """Return real weights of at most this unbalance, near this angle; none if none can be had."""
    plane = machine.planes[name]
    left_g = min(gmm / (plane.radius_mm or np.inf), plane.spare_g)
    places = [float(round(angle) % 360)] * 3
    if plane.holes:
        taken = [polar(1, angle_deg(weight)) for weight in plane.fitted]
        places = [
            hole
            for hole in sorted(plane.holes, key=lambda h: apart_deg(polar(1, h), polar(1, angle)))
            for _ in range(plane.per_hole - sum(same_weight(polar(1, hole), on) for on in taken))
        ]
        places = [h for h in places if apart_deg(polar(1, h), polar(1, places[0])) <= 60][:3]
    whole_g, weights = left_g, []
    for place in places[: plane.max_weights]:
        sizes = plane.weights_g or (_rounded_down(left_g),)
        mass_g = max((size for size in sizes if 0 < size <= left_g * (1 + 1e-9)), default=None)
        if mass_g is None or left_g < 0.4 * whole_g:
            break
        weights.append(
            PlaneWeight(plane=name, mass_g=mass_g, angle=place, radius_mm=plane.radius_mm)
        )
        left_g -= mass_g
    return tuple(weights)


def _rounded_down(mass_g: float) -> float:
    """Return the mass to two figures."""
    if mass_g <= 0:
        return 0.0
    step = 10 ** (np.floor(np.log10(mass_g)) - 1)
    return float(f"{np.floor(mass_g / step + 1e-9) * step:.2g}")
