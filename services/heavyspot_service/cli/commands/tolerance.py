"""`heavyspot tolerance` and `heavyspot grades`: how much unbalance a rotor may have."""

import re
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from heavyspot.errors import InputError
from heavyspot_service.cli.figures import figure, numbers, positive
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from heavyspot.tolerance import Limits

Maybe = float | None
Several = list[float] | None


def register(app: typer.Typer) -> None:
    app.command()(tolerance)
    app.command()(grades)


def tolerance(
    rpm: Annotated[float, Option(help="The highest service speed.")],
    mass_kg: Annotated[Maybe, Option(help="The rotor's mass.")] = None,
    mass_lb: Annotated[Maybe, Option(help="The rotor's mass, in place of --mass-kg.")] = None,
    grade: Annotated[str | None, Option(help='Such as G6.3, "class 4", 4W/N or fan.')] = None,
    span_mm: Annotated[Maybe, Option(help="From bearing A to bearing B.")] = None,
    centre_mm: Annotated[Maybe, Option(help="The centre of mass, from bearing A.")] = None,
    light_bearing: Annotated[
        bool, Option("--light-bearing", help="The bearing isn't built for the overhung load.")
    ] = False,
    plane_mm: Annotated[Several, Option(help="A correction plane, from A; once or twice.")] = None,
    radius_mm: Annotated[Maybe, Option(help="The weights' radius, to give limits in g.")] = None,
    force_n: Annotated[
        Several, Option(help="In place of a grade: a bearing's force limit; twice for A and B.")
    ] = None,
    similar: Annotated[
        str | None, Option(metavar="GMM,KG,RPM", help="In place of a grade: a proven rotor.")
    ] = None,
    vibration: Annotated[
        str | None,
        Option(metavar="LIMIT,PER_GMM", help="In place of a grade: a 1X limit and the influence."),
    ] = None,
    measured_gmm: Annotated[Several, Option(help="The unbalance found; twice, A then B.")] = None,
    error_gmm: Annotated[float, Option(help="The measuring error in each bearing plane.")] = 0.0,
    operational_share: Annotated[float, Option(help="The part kept for growth, like 0.2.")] = 0.0,
    assembly_gmm: Annotated[float, Option(help="What assembly adds after balancing.")] = 0.0,
    fit_mm: Annotated[
        Several, Option(help="A bearing's fit or runout, if balanced without it; repeat for each.")
    ] = None,
    clearance_mm: Annotated[Maybe, Option(help="The bearings' radial clearance.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a rotor's permissible unbalance, per bearing and correction plane."""
    from pydantic import ValidationError

    from heavyspot.basics.planes import KG_PER_LB
    from heavyspot.basics.userfile import describe
    from heavyspot.tolerance import RotorFacts, rotor_limits

    if (mass_kg is None) == (mass_lb is None):
        raise InputError("give the rotor's mass, with one of --mass-kg and --mass-lb")
    facts = {
        "mass_kg": mass_kg if mass_lb is None else positive(mass_lb, "--mass-lb") * KG_PER_LB,
        "rpm": rpm,
        "grade": grade,
        "span_mm": span_mm,
        "centre_mm": centre_mm,
        "light_bearing": light_bearing,
        "plane_mm": plane_mm or (),
        "radius_mm": radius_mm,
        "force_n": force_n or (),
        "similar": similar and numbers(similar, "--similar", count=3),
        "vibration": vibration and numbers(vibration, "--vibration", count=2),
        "measured_gmm": measured_gmm or (),
        "error_gmm": error_gmm,
        "operational_share": operational_share,
        "assembly_gmm": assembly_gmm,
        "fit_mm": fit_mm or (),
        "clearance_mm": clearance_mm,
    }
    try:
        limits = rotor_limits(RotorFacts.model_validate(facts))
    except ValidationError as error:
        keys = "|".join(facts)
        as_flags = re.sub(
            rf"`({keys})`|\b({keys})(?:\[\d+\])?(?=:)",
            lambda key: "--" + (key[1] or key[2]).replace("_", "-"),
            describe(error),
        )
        raise InputError(as_flags) from None
    if as_json:
        print_json(limits)
    else:
        _show(limits)


def _show(limits: "Limits") -> None:
    from heavyspot.basics.planes import G_PER_OZ, MM_PER_IN
    from heavyspot.machine import grade_name, journal_factor

    for warning in limits.warnings:
        say(f"Warning: {warning} Until that is settled, don't rely on these figures.\n")
    grams = f", or {figure(limits.permissible_g)} g at the radius" if limits.permissible_g else ""
    gost = "" if limits.gost_class is None else f" (GOST class {limits.gost_class})"
    say(f"Permissible unbalance: {figure(limits.permissible_gmm)} g·mm{grams}")
    if journal_factor(limits.grade_mm_s):
        oz_in = (
            figure(gmm / G_PER_OZ / MM_PER_IN)
            for gmm in (limits.permissible_gmm, *limits.planes.values())
        )
        say(
            "{} is {} oz·in: {} at journal A and {} at B".format(
                grade_name(limits.grade_mm_s), *oz_in
            )
        )
    say(f"Grade G{limits.grade_mm_s:.4g}{gost}; eccentricity {figure(limits.eccentricity_um)} µm\n")
    _show_bearings(limits)
    budget = limits.budget
    if budget.operational_gmm or budget.assembly_gmm:
        say(
            f"\nService takes {figure(budget.operational_gmm)} g·mm "
            f"and assembly {figure(budget.assembly_gmm)}."
        )
        if budget.feasible:
            say(
                f"Balance to under {figure(budget.upper_gmm)} g·mm; "
                f"under {figure(budget.lower_gmm)} is wasted work."
            )
    if limits.correction_planes:
        say()
        print_table(
            ["plane at mm", "limit g·mm", "upper g·mm", "lower g·mm", "upper g", "lower g"],
            ([*map(figure, plane.model_dump().values())] for plane in limits.correction_planes),
        )
    if limits.swing_rpm:
        say(f"\nThe journal swings in its clearance at {figure(limits.swing_rpm)} rpm.")
    for note in limits.notes:
        say(f"Note: {note}")


def _show_bearings(limits: "Limits") -> None:
    bearings = limits.bearings.values()
    columns = {"bearing": list(limits.planes), "limit g·mm": [*map(figure, limits.planes.values())]}
    if any(bearing.maker_gmm != bearing.customer_gmm for bearing in bearings):
        columns["maker's"] = [figure(bearing.maker_gmm) for bearing in bearings]
        columns["customer's"] = [figure(bearing.customer_gmm) for bearing in bearings]
    if any(bearing.measured_gmm is not None for bearing in bearings):
        columns["measured"] = [figure(bearing.measured_gmm) for bearing in bearings]
        columns["passes"] = [
            "yes" if b.maker_accepts else "customer only" if b.customer_accepts else "no"
            for b in bearings
        ]
    columns["force N"] = [figure(bearing.force_n) for bearing in bearings]
    columns["load factor K"] = [figure(bearing.load_factor) for bearing in bearings]
    columns["life divided by"] = [figure(bearing.life_factor) for bearing in bearings]
    print_table(list(columns), zip(*columns.values(), strict=True))


def grades(as_json: JsonFlag = False) -> None:
    """List the balance grades of machine types, with their GOST classes."""
    from heavyspot.machine import MACHINE_TYPES_MM_S, gost_class

    types = MACHINE_TYPES_MM_S.items()
    if as_json:
        print_json({name: {"grade_mm_s": g, "gost_class": gost_class(g)} for name, g in types})
    else:
        rows = ([name, f"G{grade:g}", str(gost_class(grade))] for name, grade in types)
        print_table(["machine type", "grade", "GOST class"], rows)
