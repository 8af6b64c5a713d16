"""A machine's condition, and the forces that it makes."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from heavyspot.basics.userfile import suggest
from heavyspot.basics.vectors import rad_s
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.block import Complexes, Floats
from heavyspot_edge.simulator.pistons import piston_forces
from heavyspot_edge.simulator.rotor import RigidRotor

BEARING_FAULTS = ("bearing-outer", "bearing-inner", "bearing-ball", "bearing-cage")
FAULTS = (
    "unbalance",
    "misalignment",
    "bent-shaft",
    "looseness",
    "rub",
    "whirl",
    "blade-pass",
    "electrical",
    *BEARING_FAULTS,
)
_WHIRL_ORDER = 0.45


@dataclass(frozen=True)
class Condition:
    """`unbalance_gmm` is by plane, with angles against rotation.

    A fault's size of 1 is a force like that of a rotor at grade G16: plain to see.
    `firing` scales a piston machine's gas pressures in firing order: 0 is a dead cylinder.
    """

    unbalance_gmm: dict[str, complex] = field(default_factory=dict)
    faults: dict[str, float] = field(default_factory=dict)
    firing: tuple[float, ...] = ()


@dataclass(frozen=True)
class Tone:
    """A force at a multiple of the speed. `tilt_m` is the housings' axial travel with it."""

    order: float
    force: Complexes | Floats
    tilt_m: complex = 0j


def condition_with(fault: str | None, size: float = 1.0) -> Condition:
    """Return a machine that is sound but for one fault."""
    if fault in (None, "", "healthy"):
        return Condition()
    if fault not in FAULTS:
        raise InputError(f"the simulator has no fault {fault!r}; {suggest(fault, FAULTS)}")
    return replace(Condition(), faults={fault: size})


def tones(machine: Machine, rotor: RigidRotor, condition: Condition, rpm: float) -> Iterator[Tone]:
    """Yield the harmonic forces at this speed."""
    speed, nominal = rad_s(rpm), rad_s(machine.rpm)
    unit_n = rotor.mass_kg * 0.016 * nominal
    turning_n = unit_n * (speed / nominal) ** 2
    size = {fault: condition.faults.get(fault, 0.0) for fault in FAULTS}
    near_m, *_ = rotor.bearings_m.values()
    across, up, axial = (rotor.along(axis, near_m) for axis in range(3))

    for name, gmm in condition.unbalance_gmm.items():
        position_mm = machine.planes[name].position_mm
        z_m = rotor.centre_m if position_mm is None else position_mm / 1000
        # The heavy spot trails the mark by its angle, so its force comes that much later.
        yield Tone(1, 1e-6 * gmm.conjugate() * speed**2 * rotor.rotating(z_m))
    residual = 0.0 if condition.unbalance_gmm else 0.1
    yield Tone(
        1, (residual + 1.3j * size["unbalance"]) * turning_n * rotor.rotating(rotor.centre_m)
    )

    # A coupling is never perfect. Offset, it is bent to and fro twice a turn.
    coupling_n = (0.025 + size["misalignment"]) * unit_n
    yield Tone(1, coupling_n * (0.1 * up + 1.2j * axial))
    yield Tone(2, coupling_n * (0.3 * across + 0.35j * up + 0.9 * axial))
    yield Tone(3, coupling_n * 0.06 * (up + axial))
    if size["bent-shaft"]:
        bow_n = 0.5 * size["bent-shaft"] * turning_n
        yield Tone(1, bow_n * rotor.rotating(rotor.centre_m), size["bent-shaft"] * 0.008 / nominal)
    # A loose foot lands once a turn, every other time harder; a rub touches every third turn.
    yield from _knocks(size["looseness"] * unit_n * (up + 0.5 * across), every=1, width=0.05)
    yield from _knocks(size["looseness"] * unit_n * 0.25 * up, every=2, width=0.05)
    yield from _knocks(size["rub"] * unit_n * 5 * across, every=3, width=1.6)
    yield Tone(_WHIRL_ORDER, size["whirl"] * 3.5 * turning_n * rotor.rotating(rotor.centre_m))
    if machine.blades:
        blade_n = (0.02 + size["blade-pass"]) * turning_n * machine.blades / 4
        yield Tone(machine.blades, blade_n * rotor.along(1, rotor.centre_m))
    twice_line = 2 * (machine.line_hz or 50) * 60 / rpm
    yield Tone(twice_line, (0.01 + size["electrical"]) * unit_n * rotor.along(0, rotor.centre_m))
    if machine.engine:
        pushes = piston_forces(machine.engine, rotor, rpm=rpm, firing=condition.firing)
        yield from (Tone(order, force) for order, force in pushes)


def _knocks(force: Floats, *, every: int, width: float) -> Iterator[Tone]:
    """Yield the harmonics of a bell-shaped push that comes once in `every` turns."""
    for harmonic in range(1, 10 * every if np.any(force) else 0):
        order = harmonic / every
        share = math.exp(-((width * order) ** 2))
        if share > 0.01:
            yield Tone(order, force * share * cmath.exp(-0.7j * order))
