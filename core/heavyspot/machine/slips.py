"""What in a machine file is valid, but probably not what was meant."""

import re
from collections.abc import Iterator
from dataclasses import replace

from heavyspot.basics.kept import per_object
from heavyspot.basics.planes import KG_PER_LB
from heavyspot.basics.slips import RotorSketch, Slip, rotor_slips
from heavyspot.basics.units import GRAVITY_M_S2, amplitude_unit, reported_unit
from heavyspot.basics.vectors import rad_s
from heavyspot.machine.file import Machine

# A free rotor moves by its eccentricity, and only a sharp resonance multiplies that by 50.
_LARGEST_GAIN = 50
_CRANK_GRADE_MM_S = 100  # from here on, the grades are those of piston engines
_CRANK_DRIVE = re.compile("engine|diesel|crank|piston|recip|genset", re.IGNORECASE)
_WRECKING_MM_S = 70  # peak, and several times the top of any severity zone
_HERTZ_RATIO = 20  # it is 60, less what a drive may take off
_LIGHTEST_SIZE = 1 / 200  # of the limit; it would take hundreds of such weights


def machine_slips(machine: Machine, *, measured_rpm: float | None = None) -> list[Slip]:
    """Return the questions that the file raises, less those that it lists as `confirmed`."""
    if measured_rpm and measured_rpm <= _HERTZ_RATIO * (machine.max_rpm or machine.rpm):
        return [*_at_a_likely_speed(machine)]
    return _slips(machine, measured_rpm)


@per_object
def _at_a_likely_speed(machine: Machine) -> list[Slip]:
    return _slips(machine, machine.rpm)


def _slips(machine: Machine, measured_rpm: float | None) -> list[Slip]:
    rotor, planes = machine.rotor, machine.planes.values()
    sketch = RotorSketch(
        rpm=machine.max_rpm or machine.rpm,
        mass_kg=rotor.mass_kg,
        grade_mm_s=rotor.grade,
        radii_mm=tuple(plane.radius_mm for plane in planes if plane.radius_mm),
        bearings_mm=tuple(
            b.position_mm for b in machine.bearings.values() if b.position_mm is not None
        ),
        planes_mm=tuple(p.position_mm for p in planes if p.position_mm is not None),
        centre_mm=rotor.centre_mm,
    )
    slips = rotor_slips(sketch)
    if measured_rpm:  # which settles the speed either way
        slips = [slip for slip in slips if slip.topic != "speed"]
    if not any(slip.topic == "speed" for slip in slips):
        slips += _hertz(machine, measured_rpm)
    slips = [slip for slip in slips if slip.topic not in machine.confirmed]
    # One slip upsets these comparisons too, and should raise one question.
    if not slips:
        found = [*_response(machine), *_loads(machine), *_weights(machine)]
        slips = [slip for slip in found if slip.topic not in machine.confirmed][:1]
    return [replace(slip, question=f"{slip.question} {_if_right(slip)}") for slip in slips]


def _if_right(slip: Slip) -> str:
    return f'If the machine file is right, write confirmed = ["{slip.topic}"] at its top.'


def _hertz(machine: Machine, measured_rpm: float | None) -> Iterator[Slip]:
    top_rpm = machine.max_rpm or machine.rpm
    ran_rpm = measured_rpm or max((entry.rpm for entry in machine.influence), default=0)
    if machine.rotor.grade and (ratio := ran_rpm / top_rpm) > _HERTZ_RATIO:
        words = f"The file gives {top_rpm:,g} rpm for a rotor that runs at {ran_rpm:,.0f}."
        yield Slip("speed", f"{words} Is that in Hz?", ratio)


def _gain(machine: Machine, mass_kg: float) -> float:
    """Return the sensors' typical travel over the rotor's eccentricity, or 0 if none tells."""
    gains = []
    for entry in machine.influence:
        channel = machine.channels[entry.channel]
        if channel.calibrated and channel.quantity is not None:
            unit = amplitude_unit(reported_unit(channel.quantity))
            travel_m = entry.amp * unit.peak_si / rad_s(entry.rpm) ** unit.quantity
            gains.append(1e6 * travel_m * mass_kg)
    return sorted(gains)[len(gains) // 2] if gains else 0.0


def _response(machine: Machine) -> Iterator[Slip]:
    mass_kg, grade = machine.rotor.mass_kg, machine.rotor.grade
    gain = _gain(machine, mass_kg) if mass_kg else 0.0
    if gain > _LARGEST_GAIN:
        yield Slip(
            "response",
            f"By [[influence]], a rotor of {mass_kg:,.7g} kg would move {gain:,.0f} times its "
            "eccentricity. Is the mass in grams, or amp per gram and not per g·mm?",
        )
    coarse = grade and grade >= _CRANK_GRADE_MM_S and machine.engine is None
    # A crank drive is seldom trimmed in place, so planes speak against one, unless it is named so.
    trimmed = machine.planes and not _CRANK_DRIVE.search(machine.title)
    if grade and coarse and (machine.blades or trimmed or gain * grade > _WRECKING_MM_S):
        yield Slip(
            "grade",
            f"G{grade:g} is a grade for piston engines. Is it G{grade / 100:.1f}, "
            "with its decimal point lost?",
            100,
        )


def _loads(machine: Machine) -> Iterator[Slip]:
    """Pounds are too near to kilograms to show in the rotor's size, but the loads can tell."""
    loads_n, mass_kg = [b.load_n or 0 for b in machine.bearings.values()], machine.rotor.mass_kg
    if not (mass_kg and loads_n and all(loads_n)):
        return
    carried_kg = sum(loads_n) / GRAVITY_M_S2
    if abs(carried_kg / (mass_kg * KG_PER_LB) - 1) < 0.03:
        yield Slip(
            "loads",
            f"The bearings' load_n add up to {carried_kg:,.4g} kg, not {mass_kg:,g} kg. "
            "Is the mass in pounds, which is rotor.mass_lb?",
            1 / KG_PER_LB,
        )


def _weights(machine: Machine) -> Iterator[Slip]:
    rotor = machine.rotor
    if not (rotor.mass_kg and rotor.grade):
        return
    limit_gmm = 1000 * rotor.grade * rotor.mass_kg / rad_s(machine.max_rpm or machine.rpm)
    for name, plane in machine.planes.items():
        heaviest_g = max(plane.weights_g, default=0)
        if 0 < heaviest_g * (plane.radius_mm or 0) < _LIGHTEST_SIZE * limit_gmm:
            yield Slip(
                "weights",
                f"The heaviest weight for plane {name}, {heaviest_g:g} g, would hardly change a "
                f"rotor of {rotor.mass_kg:,.7g} kg. Is weights_g in kg, or the mass in grams?",
            )
