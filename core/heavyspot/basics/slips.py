"""Facts of a rotor that are valid one by one, but look like a slip of the pen or of the unit.

Every bound leaves room for real rotors from a dental turbine to a hydro generator, so a slip
shows only where it takes a rotor outside that whole range.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from heavyspot.basics.planes import MM_PER_IN
from heavyspot.basics.vectors import rad_s

Topic = Literal["grade", "size", "positions", "speed", "response", "loads", "weights"]

_STEEL_KG_MM3 = 7.85e-6
# A solid steel drum of twice the weights' radius. A wheel with weights on its hub is wider, but
# far from solid.
_SOLID_RADII = 2
_UNLIKE_RADII = 8  # planes that differ by more must each be able to carry the rotor
_LONGEST_RADII = 30  # a paper machine's roll
_WIDEST_SPANS = 2.5  # the side of a block that holds a wheel on close bearings
_WIDEST_SPANS_BY_RADIUS = 3.5  # where the radius can vouch for such a wheel
_SHORTEST_RADII = 1 / 30  # a cooling tower's fan on its gearbox
_SLENDEREST = 150  # a shaft's length over its diameter
_LONGEST_SHAFT_MM = 3000  # longer ones are thin tubes
_SMALLEST_MM = 5.0  # under it, only a small mass can vouch for a length
_FASTEST_RIM_M_S = 700  # steel and titanium burst
# The largest generators at 3600 rpm, with a margin. Stress keeps faster rotors smaller.
_HEAVIEST_KG, _HEAVIEST_AT_RPM, _HEAVIEST_OF_ALL_KG = 200e3, 3600, 3e6
# Only turbines and generators are heavier at such speeds, and their grade is G2.5 or finer.
_HEAVIEST_COARSE_KG_RPM, _COARSE_FROM_RPM, _FINE_GRADE_MM_S = 6e7, 900, 2.5
# Up to the mains' frequency in Hz, a rotor that has a grade is a large one.
_SLOW_RPM, _SLOW_RIM_M_S, _SLOW_KG, _SLOW_FINE_KG = 70, 10, 2000, 20_000
_FARTHEST_SPANS = 8  # no plane overhangs further
_LOST_POINT_MM_S = (10, 25, 63)  # ten times a standard grade, and none themselves


@dataclass(frozen=True)
class Slip:
    """A question for the user. If the answer is yes, the limit is `looser` times too large."""

    topic: Topic
    question: str
    looser: float | None = None


@dataclass(frozen=True)
class RotorSketch:
    """What is given of a rotor. `rpm` is its highest speed, and positions lie on one axis."""

    rpm: float | None = None
    mass_kg: float | None = None
    grade_mm_s: float | None = None
    radii_mm: tuple[float, ...] = ()
    bearings_mm: tuple[float, ...] = ()
    planes_mm: tuple[float, ...] = ()
    centre_mm: float | None = None

    @property
    def span_mm(self) -> float:
        """The distance between the outer bearings, or 0."""
        return max(self.bearings_mm, default=0) - min(self.bearings_mm, default=0)


def rotor_slips(rotor: RotorSketch) -> list[Slip]:
    """Return a question for each fact that is probably not what was meant.

    >>> rotor_slips(RotorSketch(rpm=1480, mass_kg=120, grade_mm_s=63))[0].question
    'G63 is not a standard grade. Is it G6.3, with its decimal point lost?'
    """
    lengths = [*_size(rotor)] or [*_positions(rotor)]
    return [*_grade(rotor), *lengths, *_speed(rotor)]


def _grade(rotor: RotorSketch) -> Iterator[Slip]:
    if (grade := rotor.grade_mm_s) and grade in _LOST_POINT_MM_S:
        words = f"G{grade:g} is not a standard grade. Is it G{grade / 10:.1f}"
        yield Slip("grade", f"{words}, with its decimal point lost?", 10)


def _speed(rotor: RotorSketch) -> Iterator[Slip]:
    rpm, mass_kg, grade = rotor.rpm, rotor.mass_kg, rotor.grade_mm_s
    if not (rpm and mass_kg and grade) or rpm > _SLOW_RPM:
        return
    large = mass_kg >= (_SLOW_FINE_KG if grade <= _FINE_GRADE_MM_S else _SLOW_KG)
    if not large and _rim_m_s(rotor) < _SLOW_RIM_M_S:
        words = f"{rpm:g} rpm is very slow for a balanced rotor of {mass_kg:,g} kg"
        yield Slip("speed", f"{words}. Is it in Hz, and so {60 * rpm:,.0f} rpm?", 60)


def _rim_m_s(rotor: RotorSketch) -> float:
    return max(rotor.radii_mm, default=0) / 1000 * rad_s(rotor.rpm or 0)


def _solid_kg(rotor: RotorSketch, radius_mm: float) -> float:
    """Return the mass of a steel drum round this radius, over the span and any overhang."""
    length_mm = _LONGEST_RADII * radius_mm
    if span_mm := rotor.span_mm:
        places = (*rotor.bearings_mm, *rotor.planes_mm)
        length_mm = max(min(max(places) - min(places), 2 * span_mm), 4 * radius_mm)
    return _STEEL_KG_MM3 * math.pi * (_SOLID_RADII * radius_mm) ** 2 * length_mm


def _heaviest_kg(rotor: RotorSketch) -> float:
    """Return the most that a rotor of this size and speed could weigh."""
    radius_mm, span_mm, rpm = max(rotor.radii_mm, default=0), rotor.span_mm, rotor.rpm
    bounds = [_HEAVIEST_OF_ALL_KG]
    if radius_mm:
        least_mm = min(rotor.radii_mm)
        bounds.append(
            _solid_kg(rotor, radius_mm if radius_mm < _UNLIKE_RADII * least_mm else least_mm)
        )
    if span_mm:
        spans = _WIDEST_SPANS_BY_RADIUS if radius_mm else _WIDEST_SPANS
        bounds.append(_STEEL_KG_MM3 * (spans * span_mm) ** 3)
    if rpm:
        slower = _HEAVIEST_AT_RPM / rpm
        bounds.append(_HEAVIEST_KG * slower * min(slower, 1) ** 2)
    if rpm and rpm >= _COARSE_FROM_RPM and (rotor.grade_mm_s or 0) > _FINE_GRADE_MM_S:
        bounds.append(_HEAVIEST_COARSE_KG_RPM / rpm)
    return min(bounds)


def _could_exist(rotor: RotorSketch) -> bool:
    radii_mm, span_mm = rotor.radii_mm, rotor.span_mm
    largest_mm, least_mm = max(radii_mm, default=0), min(radii_mm, default=math.inf)
    if _rim_m_s(rotor) > _FASTEST_RIM_M_S or 0 < span_mm < _SHORTEST_RADII * largest_mm:
        return False
    if least_mm < max(largest_mm / 20, span_mm / _SLENDEREST / 2):
        return False
    if rotor.mass_kg is None:
        return min(2 * least_mm, span_mm or math.inf) >= _SMALLEST_MM
    shaft_mm = min(span_mm, _LONGEST_SHAFT_MM)
    lightest_kg = _STEEL_KG_MM3 * math.pi / 4 * (shaft_mm / _SLENDEREST) ** 2 * shaft_mm
    return lightest_kg <= rotor.mass_kg <= _heaviest_kg(rotor)


def _other_readings(rotor: RotorSketch) -> Iterator[tuple[str, RotorSketch]]:
    """Yield what else the figures could mean, the likeliest first."""

    def times(lengths: tuple[float, ...], factor: float) -> tuple[float, ...]:
        return tuple(factor * length for length in lengths)

    if rotor.mass_kg:
        yield "the mass in grams", replace(rotor, mass_kg=rotor.mass_kg / 1000)
    for unit, factor in (("metres", 1000), ("inches", MM_PER_IN), ("centimetres", 10)):
        radii, bearings = times(rotor.radii_mm, factor), times(rotor.bearings_mm, factor)
        least_mm = min(rotor.radii_mm, default=0)
        one = tuple(mm * factor if mm < 2 * least_mm else mm for mm in rotor.radii_mm)
        yield f"the radius in {unit}", replace(rotor, radii_mm=one)
        yield f"the span in {unit}", replace(rotor, bearings_mm=bearings)
        if radii and rotor.span_mm:
            yield f"every length in {unit}", replace(rotor, radii_mm=radii, bearings_mm=bearings)
    if rotor.mass_kg:
        yield "the mass in tonnes", replace(rotor, mass_kg=rotor.mass_kg * 1000)


def _size(rotor: RotorSketch) -> Iterator[Slip]:
    if _could_exist(rotor):
        return
    radii = " and ".join(f"{mm:,g} mm" for mm in sorted({*rotor.radii_mm})[:3])
    facts = [
        rotor.mass_kg and f"a mass of {rotor.mass_kg:,.7g} kg",
        rotor.span_mm and f"a span of {rotor.span_mm:,g} mm",
        radii and f"a radius of {radii}",
        rotor.rpm and f"a speed of {rotor.rpm:,g} rpm",
    ]
    *first, last = [fact for fact in facts if fact]
    given = f"{', '.join(first)} and {last}" if first else last
    meant = [words for words, other in _other_readings(rotor) if _could_exist(other)][:4]
    asked = f"Is {', or '.join(meant)}?" if meant else "Are they all in these units?"
    looser = 1000 if meant == ["the mass in grams"] else None
    yield Slip("size", f"Hardly any rotor has {given}. {asked}", looser)


def _positions(rotor: RotorSketch) -> Iterator[Slip]:
    """Positions in a larger unit than the span's huddle at the origin; in a smaller, far off."""
    if not (span_mm := rotor.span_mm):
        return
    centre = () if rotor.centre_mm is None else (rotor.centre_mm,)
    start_mm = min(rotor.bearings_mm)
    for what, places in (("the centre of mass", centre), ("the planes", rotor.planes_mm)):
        at = " and ".join(f"{mm:,g} mm" for mm in places[:3])
        words = f"With {what} at {at} and bearings {span_mm:,g} mm apart,"
        farthest_mm = max(map(abs, places), default=0)
        # One plane may well be a disc beside a bearing, but not within the bearing's own width.
        lone = places is rotor.planes_mm and len(places) == 1
        if any(abs(mm - start_mm) > _FARTHEST_SPANS * span_mm for mm in places):
            yield Slip("positions", f"{words} is the span in inches or metres?")
        elif abs(start_mm) < span_mm / 20 and 0 < farthest_mm < span_mm / 200:
            yield Slip("positions", f"{words} is a position in metres?")
        elif not (start_mm or lone) and 0 < farthest_mm < span_mm / 25 and min(places) > 0:
            yield Slip("positions", f"{words} is a position in inches?")
