"""The balancing card (GOST 22061-76): what was found, what was done, and what is left."""

from pydantic import BaseModel

from heavyspot.jobs.guide import JobView, Setting
from heavyspot.tolerance import Budget, plane_shares, shares_within_bearings
from heavyspot.unbalance import bearing_planes, machine_budget


class PlaneLimits(BaseModel):
    """A correction plane's share of the budget, and the masses that equal it at its radius."""

    upper_gmm: float
    lower_gmm: float
    upper_g: float
    lower_g: float


class Card(BaseModel):
    """A closed job with the machine's facts at that time, so that later edits don't change it."""

    job: JobView
    area: str
    mass_kg: float | None
    centre_mm: float | None
    grade_mm_s: float | None
    max_rpm: float
    resonances_rpm: tuple[float, ...]
    bearings: dict[str, tuple[str, float | None]]  # the kind, and position_mm
    budget: Budget | None
    limits: dict[str, PlaneLimits]
    interval_days: float | None  # since the balancing before


def card_of(setting: Setting, view: JobView, *, interval_days: float | None) -> Card:
    """Return a closed job's card."""
    machine, budget = setting.machine, machine_budget(setting.machine)
    positions = [p.position_mm for p in view.planes.values() if p.position_mm is not None]
    shares = [1 / len(view.planes)] * len(view.planes)
    centre_mm = machine.rotor.centre_mm
    if len(view.planes) == len(set(positions)) == 2 and centre_mm is not None:
        shares = list(plane_shares(planes_mm=(positions[0], positions[1]), centre_mm=centre_mm))
    known = view.planes and view.planes.keys() <= machine.planes.keys()
    judged = bearing_planes(machine, list(view.planes)) if budget and known else None
    if budget and judged and judged.at_bearings and judged.permissible_gmm is not None:
        allowed = (judged.permissible_gmm / budget.permissible_gmm).tolist()
        shares = [
            *shares_within_bearings(shares, lever=judged.lever.tolist(), bearing_shares=allowed)
        ]
    return Card(
        job=view,
        area=machine.area,
        mass_kg=machine.rotor.mass_kg,
        centre_mm=centre_mm,
        grade_mm_s=machine.rotor.grade,
        max_rpm=machine.max_rpm or machine.rpm,
        resonances_rpm=(*machine.resonances_rpm, *setting.resonances_rpm),
        bearings={
            name: (" ".join(filter(None, (bearing.type, bearing.model))), bearing.position_mm)
            for name, bearing in machine.bearings.items()
        },
        budget=budget,
        limits={
            name: PlaneLimits(
                upper_gmm=share * budget.upper_gmm,
                lower_gmm=share * budget.lower_gmm,
                upper_g=share * budget.upper_gmm / plane.radius_mm,
                lower_g=share * budget.lower_gmm / plane.radius_mm,
            )
            for (name, plane), share in zip(view.planes.items(), shares, strict=True)
            if budget and plane.radius_mm
        },
        interval_days=interval_days,
    )
