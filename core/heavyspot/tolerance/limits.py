"""A rotor's limits in one report: tolerance, planes, acceptance, budget and bearing loads."""

from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from heavyspot.balancing.statics import lever_shares
from heavyspot.basics.slips import RotorSketch, rotor_slips
from heavyspot.basics.userfile import NonNegative, Number, Positive, Table
from heavyspot.basics.vectors import rad_s
from heavyspot.machine import gost_class, grade_mm_s, journal_factor
from heavyspot.tolerance import bearing_load, permissible
from heavyspot.tolerance.budget import (
    Budget,
    balancing_budget,
    bearing_fit_gmm,
    plane_shares,
    shares_within_bearings,
)

Size = Annotated[Positive, Field(ge=1e-9)]


class RotorFacts(Table):
    """What is known of a rotor. Positions count from bearing A, and pairs are A then B.

    The limit comes from one of: `grade`; `force_n` at the bearings; `similar`, a proven rotor's
    g·mm, kg and rpm; `vibration`, a 1X limit and the response per g·mm.
    """

    mass_kg: Size
    rpm: Annotated[Positive, Field(ge=1e-3, le=1e7)]
    grade: Annotated[float, BeforeValidator(grade_mm_s)] | None = None
    force_n: Annotated[tuple[Size, ...], Field(max_length=2)] = ()
    similar: tuple[Size, Size, Size] | None = None
    vibration: tuple[Size, Size] | None = None
    span_mm: Size | None = None
    centre_mm: Number | None = None
    light_bearing: bool = False
    plane_mm: Annotated[tuple[Number, ...], Field(max_length=2)] = ()
    radius_mm: Size | None = None
    error_gmm: NonNegative = 0.0
    measured_gmm: Annotated[tuple[NonNegative, ...], Field(max_length=2)] = ()
    operational_share: Annotated[NonNegative, Field(lt=1)] = 0.0
    assembly_gmm: NonNegative = 0.0
    fit_mm: tuple[NonNegative, ...] = ()
    clearance_mm: Size | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(map(bool, (self.grade, self.force_n, self.similar, self.vibration))) != 1:
            raise ValueError("give one of `grade`, `force_n`, `similar` and `vibration`")
        if self.span_mm is not None and self.centre_mm is None:
            raise ValueError("`span_mm` needs `centre_mm`, the centre of mass from bearing A")
        if self.span_mm is None and self.centre_mm is not None and len(self.plane_mm) < 2:
            raise ValueError("`centre_mm` needs `span_mm`, the distance between the bearings")
        if len(self.plane_mm) == 2:
            if self.centre_mm is None:
                raise ValueError("two of `plane_mm` need `centre_mm`")
            if abs(self.plane_mm[0] - self.plane_mm[1]) < 1e-6:
                raise ValueError("`plane_mm`: the two planes are in one place; give it once")
        if len(self.measured_gmm) == 1:
            raise ValueError("give `measured_gmm` twice: for bearing A, then B")
        return self


class BearingLimit(BaseModel):
    """One bearing. The force and factors are for the measured unbalance, or else the limit."""

    model_config = ConfigDict(frozen=True)

    maker_gmm: float
    customer_gmm: float
    measured_gmm: float | None
    maker_accepts: bool | None
    customer_accepts: bool | None
    force_n: float
    load_factor: float | None
    life_factor: float | None


class CorrectionLimit(BaseModel):
    """One correction plane: its limit, where the standard gives one, and its part of the budget."""

    model_config = ConfigDict(frozen=True)

    position_mm: float
    permissible_gmm: float | None
    upper_gmm: float
    lower_gmm: float
    upper_g: float | None
    lower_g: float | None


class Limits(BaseModel):
    """`planes` are the bearing planes. `permissible_g` is the whole limit at the given radius.

    `warnings` ask about facts that look like slips, and so put every figure in doubt.
    """

    model_config = ConfigDict(frozen=True)

    permissible_gmm: float
    planes: dict[str, float]
    permissible_g: float | None
    grade_mm_s: float
    gost_class: int | None
    eccentricity_um: float
    overhung: bool
    bearings: dict[str, BearingLimit]
    correction_planes: tuple[CorrectionLimit, ...]
    budget: Budget
    swing_rpm: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def rotor_limits(rotor: RotorFacts) -> Limits:
    """Return everything that follows from these facts."""
    notes = []
    span_mm, centre_mm = rotor.span_mm, rotor.centre_mm
    if span_mm is None or centre_mm is None:
        span_mm, centre_mm = 2.0, 1.0
        notes.append("without the span, the centre of mass is taken midway between the bearings")
    shares = permissible.bearing_shares(
        span_mm=span_mm,
        centre_mm=centre_mm,
        takes_overhung_load=not rotor.light_bearing,
        by_load=bool(journal_factor(rotor.grade)),
    )
    whole_gmm, at_bearings = _permissible_gmm(rotor, shares)
    loads_n = bearing_load.steady_loads_n(
        mass_kg=rotor.mass_kg, span_mm=span_mm, centre_mm=centre_mm
    )
    bearings = {
        name: _bearing(rotor, at_bearings[side], loads_n[side], side)
        for side, name in enumerate("AB")
    }
    for name, bearing in bearings.items():
        if warning := bearing_load.load_warning(bearing.load_factor or 0, rolling=True):
            notes.append(f"at {name}, {warning}")
        if bearing.maker_gmm <= 0:
            notes.append(f"at {name}, the measuring error uses up the whole limit")

    fits_gmm = bearing_fit_gmm(mass_kg=rotor.mass_kg, tolerances_mm=rotor.fit_mm)
    budget = balancing_budget(
        whole_gmm,
        operational_share=rotor.operational_share,
        assembly_gmm=rotor.assembly_gmm + fits_gmm,
    )
    if not budget.feasible:
        notes.append("assembly and service use up the limit; balance the rotor in its own bearings")
    by_centre = _plane_shares(rotor)
    kept = _within_bearings(rotor, by_centre, [gmm / whole_gmm for gmm in at_bearings])
    correction_planes = _correction_planes(rotor, at_bearings, budget, kept)
    if kept != by_centre:
        notes.append("the planes' upper values are lowered, so that they pass at the bearings")
    if rotor.span_mm and any(plane.permissible_gmm is None for plane in correction_planes):
        notes.append("correction planes in this layout have no limits; judge at the bearings")

    swing_rpm = None
    if rotor.clearance_mm:
        swing_rpm = bearing_load.swing_rpm(clearance_mm=rotor.clearance_mm)
        if bearing_load.excites_swing(rpm=rotor.rpm, swing_rpm=swing_rpm):
            notes.append("the speed is near the journal's swing, or its half or third; avoid it")
    eccentricity_um = whole_gmm / rotor.mass_kg
    grade = rotor.grade or eccentricity_um / 1000 * rad_s(rotor.rpm)
    return Limits(
        permissible_gmm=whole_gmm,
        planes=dict(zip("AB", at_bearings, strict=True)),
        permissible_g=whole_gmm / rotor.radius_mm if rotor.radius_mm else None,
        grade_mm_s=grade,
        gost_class=gost_class(grade),
        eccentricity_um=eccentricity_um,
        overhung=not 0 <= centre_mm <= span_mm,
        bearings=bearings,
        correction_planes=correction_planes,
        budget=budget,
        swing_rpm=swing_rpm,
        notes=tuple(notes),
        warnings=tuple(slip.question for slip in rotor_slips(_sketch(rotor))),
    )


def _sketch(rotor: RotorFacts) -> RotorSketch:
    return RotorSketch(
        rpm=rotor.rpm,
        mass_kg=rotor.mass_kg,
        grade_mm_s=rotor.grade,
        radii_mm=(rotor.radius_mm,) if rotor.radius_mm else (),
        bearings_mm=(0, rotor.span_mm) if rotor.span_mm else (),
        planes_mm=rotor.plane_mm,
        centre_mm=rotor.centre_mm,
    )


def _permissible_gmm(
    rotor: RotorFacts, shares: tuple[float, float]
) -> tuple[float, tuple[float, float]]:
    mass_kg, rpm = rotor.mass_kg, rotor.rpm
    if rotor.grade:
        whole = permissible.permissible_unbalance_gmm(
            grade_mm_s=rotor.grade, mass_kg=mass_kg, rpm=rpm
        )
    elif rotor.similar:
        gmm, kg, speed = rotor.similar
        whole = permissible.similar_rotor_gmm(
            known_gmm=gmm, known_mass_kg=kg, known_rpm=speed, mass_kg=mass_kg, rpm=rpm
        )
    elif rotor.vibration:
        limit, per_gmm = rotor.vibration
        whole = permissible.vibration_limit_gmm(vibration=limit, influence_per_gmm=per_gmm)
    else:
        a, b = (permissible.force_limit_gmm(force_n=rotor.force_n[i], rpm=rpm) for i in (0, -1))
        return min(a / shares[0], b / shares[1]), (a, b)
    return whole, (whole * shares[0], whole * shares[1])


def _bearing(rotor: RotorFacts, limit_gmm: float, load_n: float, side: int) -> BearingLimit:
    measured = rotor.measured_gmm[side] if rotor.measured_gmm else None
    gmm = limit_gmm if measured is None else measured
    error_gmm = rotor.error_gmm
    maker, customer = (
        permissible.acceptance_limit_gmm(
            permissible_gmm=limit_gmm, error_gmm=error_gmm, party=party
        )
        for party in permissible.PARTIES
    )
    factor = bearing_load.load_factor(gmm=gmm, rpm=rotor.rpm, load_n=load_n) if load_n else None
    return BearingLimit(
        maker_gmm=maker,
        customer_gmm=customer,
        measured_gmm=measured,
        maker_accepts=None if measured is None else measured <= maker,
        customer_accepts=None if measured is None else measured <= customer,
        force_n=bearing_load.unbalance_force_n(gmm=gmm, rpm=rotor.rpm),
        load_factor=factor,
        life_factor=None if factor is None else bearing_load.life_factor(factor),
    )


def _plane_shares(rotor: RotorFacts) -> tuple[float, ...]:
    if len(rotor.plane_mm) < 2 or rotor.centre_mm is None:
        return (1.0,) * len(rotor.plane_mm)
    return plane_shares(planes_mm=(rotor.plane_mm[0], rotor.plane_mm[1]), centre_mm=rotor.centre_mm)


def _within_bearings(
    rotor: RotorFacts, shares: tuple[float, ...], bearing_shares: list[float]
) -> tuple[float, ...]:
    if not (rotor.span_mm and shares):
        return shares
    by_plane = [lever_shares(mm, to_mm=(0, rotor.span_mm)) for mm in rotor.plane_mm]
    lever = list(zip(*by_plane, strict=True))
    return shares_within_bearings(shares, lever=lever, bearing_shares=bearing_shares)


def _correction_planes(
    rotor: RotorFacts, at_bearings: tuple[float, float], budget: Budget, shares: tuple[float, ...]
) -> tuple[CorrectionLimit, ...]:
    limits: tuple[float | None, ...] = (budget.permissible_gmm,)
    if len(rotor.plane_mm) == 2:
        pair = rotor.plane_mm[0], rotor.plane_mm[1]
        limits = (
            rotor.span_mm
            and permissible.correction_limits_gmm(
                at_bearings, span_mm=rotor.span_mm, planes_mm=pair
            )
        ) or (None, None)
    radius_mm = rotor.radius_mm
    return tuple(
        CorrectionLimit(
            position_mm=position_mm,
            permissible_gmm=limit,
            upper_gmm=share * budget.upper_gmm,
            lower_gmm=share * budget.lower_gmm,
            upper_g=share * budget.upper_gmm / radius_mm if radius_mm else None,
            lower_g=share * budget.lower_gmm / radius_mm if radius_mm else None,
        )
        for position_mm, limit, share in zip(rotor.plane_mm, limits, shares, strict=False)
    )
