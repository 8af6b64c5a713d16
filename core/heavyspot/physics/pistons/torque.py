"""Gas and inertia forces over a cycle, the crankshaft's torque, and the flywheel that evens it."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from heavyspot.basics.arrays import Reals
from heavyspot.basics.userfile import Positive
from heavyspot.basics.vectors import rad_s
from heavyspot.machine import Length, SliderCrank
from heavyspot.physics.pistons.crank import CrankForces, Motion, crank_forces, piston_motion
from heavyspot.physics.pistons.pressure import Mpa, Pressure

_STEP_DEG, _TABLE_STEP_DEG = 0.25, 10
_FLYWHEEL_FACTORS = (200, 350)
_NO_WORK = 1e-4  # of the swing: a mean this small is the sum's own error
_TOP_ORDER = 8


class Duty(SliderCrank):
    """Like cylinders that work at even intervals. `speed_unevenness` is (max - min) / mean."""

    bore_mm: Length
    rpm: Annotated[Positive, Field(ge=1, le=1e6)]
    cylinders: Annotated[int, Field(ge=1, le=64)] = 1
    ambient_mpa: Mpa = 0.1
    speed_unevenness: Annotated[Positive, Field(ge=1e-5, le=0.5)] = 0.01


@dataclass(frozen=True)
class Loads:
    """One cylinder at each angle. Forces on the piston count towards the crankshaft."""

    motion: Motion
    pressure_mpa: Reals
    gas_n: Reals
    inertia_n: Reals
    crank: CrankForces


class Torque(BaseModel):
    """All cylinders' indicated torque, negative if they are driven. `angles` is one cylinder's."""

    model_config = ConfigDict(frozen=True)

    mean_nm: float
    max_nm: float
    min_nm: float
    unevenness: float | None
    power_kw: float
    energy_swing_j: float
    flywheel_kg_m2: float
    flywheel_guess_kg_m2: tuple[float, float]
    orders_nm: dict[str, float]
    angles: tuple[dict[str, float], ...]


def cylinder_loads(duty: Duty, pressure: Pressure, angle_deg: Reals) -> Loads:
    """Return one cylinder's motion and forces, with the two-term acceleration."""
    motion = piston_motion(angle_deg, crank_mm=duty.crank_mm, ratio=duty.ratio, rpm=duty.rpm)
    mpa = pressure.mpa(angle_deg, motion.travel_mm / (2 * duty.crank_mm))
    gas_n = (mpa - duty.ambient_mpa) * math.pi / 4 * duty.bore_mm**2
    inertia_n = -duty.sliding_kg * motion.acceleration_m_s2
    crank = crank_forces(angle_deg, gas_n + inertia_n, crank_mm=duty.crank_mm, ratio=duty.ratio)
    return Loads(motion, mpa, gas_n, inertia_n, crank)


def total_torque_nm(duty: Duty, pressure: Pressure, angle_deg: Reals) -> Reals:
    """Return the sum over the cylinders."""
    late_deg = pressure.cycle_deg / duty.cylinders * np.arange(duty.cylinders)
    each = cylinder_loads(duty, pressure, angle_deg - late_deg[:, None]).crank.torque_nm
    return np.asarray(each.sum(axis=0))


def crankshaft_torque(duty: Duty, pressure: Pressure) -> Torque:
    """Return the torque's course, and the inertia that holds the speed's unevenness."""
    angle_deg = np.arange(_STEP_DEG / 2, pressure.cycle_deg, _STEP_DEG)
    torque_nm = total_torque_nm(duty, pressure, angle_deg)
    mean_nm, swing_nm, speed = torque_nm.mean(), np.ptp(torque_nm), rad_s(duty.rpm)
    energy_j = np.ptp(np.cumsum(torque_nm - mean_nm)) * math.radians(_STEP_DEG)
    turns = pressure.cycle_deg // 360
    sizes_nm = 2 * np.abs(np.fft.rfft(torque_nm)) / len(torque_nm)
    low, high = (factor * abs(mean_nm) / speed**2 for factor in _FLYWHEEL_FACTORS)
    return Torque(
        mean_nm=mean_nm,
        max_nm=torque_nm.max(),
        min_nm=torque_nm.min(),
        unevenness=swing_nm / abs(mean_nm) if abs(mean_nm) > _NO_WORK * swing_nm else None,
        power_kw=mean_nm * speed / 1000,
        energy_swing_j=energy_j,
        flywheel_kg_m2=energy_j / (duty.speed_unevenness * speed**2),
        flywheel_guess_kg_m2=(low, high),
        orders_nm={
            f"{k / turns:g}": sizes_nm[k]
            for k in range(
                duty.cylinders, max(_TOP_ORDER * turns, duty.cylinders) + 1, duty.cylinders
            )
        },
        angles=_table(duty, pressure),
    )


def _table(duty: Duty, pressure: Pressure) -> tuple[dict[str, float], ...]:
    angle_deg = np.arange(0.0, pressure.cycle_deg, _TABLE_STEP_DEG)
    loads = cylinder_loads(duty, pressure, angle_deg)
    columns = {
        "angle": angle_deg,
        **vars(loads.motion),
        "pressure_mpa": loads.pressure_mpa,
        "gas_n": loads.gas_n,
        "inertia_n": loads.inertia_n,
        **vars(loads.crank),
    }
    rows = np.column_stack(list(columns.values())).tolist()
    return tuple(dict(zip(columns, row, strict=True)) for row in rows)
