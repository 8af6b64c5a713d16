"""A piston machine's forces on its frame, from each piston's exact travel."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from heavyspot.basics.vectors import rad_s
from heavyspot.machine import Engine
from heavyspot.physics.pistons.crank import crank_forces
from heavyspot.physics.pistons.pressure import Polytropic
from heavyspot.physics.pistons.torque import Duty, cylinder_loads
from heavyspot_edge.block import Complexes, Floats
from heavyspot_edge.simulator.rotor import RigidRotor

_SAMPLES_PER_TURN, _TOP_ORDER = 256, 10
# The rotor has no roll of its own. The torque rolls a real frame, which moves the sensors
# sideways about as much as a force with this lever would.
_ROLL_LEVER_M = 1.0
_UNEVEN = 0.04  # no two cylinders work quite alike
_ENGINE = Polytropic(compression_ratio=8.4, intake_mpa=0.086, expansion_end_mpa=0.4)
_COMPRESSOR = Polytropic(compression_ratio=20, discharge_mpa=0.8)


def piston_forces(
    engine: Engine, rotor: RigidRotor, *, rpm: float, firing: tuple[float, ...]
) -> Iterator[tuple[float, Complexes]]:
    """Yield each order and its force, with the tach mark along x at time 0."""
    middle_m = rotor.centre_m if engine.centre_mm is None else engine.centre_mm / 1000
    for order, (across, up, across_turning, up_turning) in _harmonics(engine, rpm, firing):
        force = np.zeros(5, complex)
        for axis, push, moment in ((0, across, across_turning), (1, up, up_turning)):
            at_middle = rotor.along(axis, middle_m)
            force += push * at_middle + moment * (rotor.along(axis, middle_m + 1) - at_middle)
        yield order, force


@lru_cache(maxsize=64)
def _harmonics(
    engine: Engine, rpm: float, firing: tuple[float, ...]
) -> list[tuple[float, list[complex]]]:
    turns, crank_m, speed = engine.turns_per_cycle, engine.crank_mm / 1000, rad_s(rpm)
    shaft = 2 * np.pi * np.arange(turns * _SAMPLES_PER_TURN) / _SAMPLES_PER_TURN
    orders = np.arange(len(shaft) // 2 + 1) / turns
    force, moment = np.zeros((2, len(shaft)), complex)
    for cylinder in engine.cylinders:
        pin = shaft - np.radians((engine.pin_deg or 0) + cylinder.throw_deg)
        axis = np.radians(90 + cylinder.bank_deg)
        reach = np.cos(pin - axis) + np.sqrt(engine.ratio**-2 - np.sin(pin - axis) ** 2)
        slowing = np.fft.irfft(np.fft.rfft(reach) * orders**2 * (orders <= _TOP_ORDER))
        push = slowing * np.exp(1j * axis) - (engine.balance_factor or 0) * np.exp(1j * pin)
        push *= engine.sliding_kg * crank_m * speed**2
        force, moment = force + push, moment + push * cylinder.along_mm / 1000
    sideways = _torque_nm(engine, rpm, firing, np.degrees(shaft)) / _ROLL_LEVER_M
    parts = [force.real + sideways, force.imag, moment.real, moment.imag]
    phasors = (2 * np.fft.rfft(parts) / len(shaft)).T.tolist()
    return [(k / turns, phasors[k]) for k in range(1, _TOP_ORDER * turns + 1)]


def _torque_nm(engine: Engine, rpm: float, firing: tuple[float, ...], shaft_deg: Floats) -> Floats:
    """Return the torque of square cylinders that work at even intervals."""
    count, gas = len(engine.cylinders), _ENGINE if engine.turns_per_cycle == 2 else _COMPRESSOR
    duty = Duty(
        crank_mm=engine.crank_mm,
        rod_mm=engine.rod_mm,
        reciprocating_kg=engine.sliding_kg,
        bore_mm=2 * engine.crank_mm,
        rpm=max(rpm, 1),
    )
    first_deg = (engine.pin_deg or 0) + 90 + engine.banks_deg[0]
    torque_nm = np.zeros(len(shaft_deg))
    for k in range(count):
        angle_deg = shaft_deg - first_deg - k * gas.cycle_deg / count
        loads = cylinder_loads(duty, gas, angle_deg)
        strength = (firing[k] if k < len(firing) else 1.0) * (1 + _UNEVEN * np.sin(2.4 * k))
        piston_n = strength * loads.gas_n + loads.inertia_n
        crank = crank_forces(angle_deg, piston_n, crank_mm=engine.crank_mm, ratio=engine.ratio)
        torque_nm += crank.torque_nm
    return torque_nm
