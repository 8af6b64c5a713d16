"""`heavyspot weights`: make one correction weight practical."""

from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from heavyspot.basics.vectors import angle_deg
from heavyspot.errors import InputError
from heavyspot_service.cli.figures import degrees, figure, numbers, positive, vector
from heavyspot_service.cli.output import JsonFlag, print_json, say

if TYPE_CHECKING:
    from heavyspot.balancing.weights import Weight

_USUAL_DOUBT = 0.05  # a correction is seldom known better than this


class Units(StrEnum):
    METRIC = "metric"
    IMPERIAL = "imperial"

    @property
    def names(self) -> tuple[str, str]:
        return ("g", "mm") if self is Units.METRIC else ("oz", "in")

    @property
    def sizes(self) -> tuple[float, float]:
        from heavyspot.basics.planes import G_PER_OZ, MM_PER_IN

        return (1.0, 1.0) if self is Units.METRIC else (G_PER_OZ, MM_PER_IN)


Wanted = Annotated[str, Argument(metavar="MASS@ANGLE", help="The weight to add, like 14@31.")]
UnitsFlag = Annotated[Units, Option(help="Grams and mm, or ounces and inches. JSON is metric.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    for command in (split, combine, radius, drill):
        group.command()(command)
    app.add_typer(group, name="weights", help="Split, combine, move or drill a weight.")


def split(
    weight: Wanted,
    holes: Annotated[str | None, Option(help="A count from 0°, or angles like 0,45,120.")] = None,
    sizes: Annotated[str | None, Option(help="The masses at hand, like 2,5,10.")] = None,
    fitted: Annotated[
        list[str] | None, Option(help="A weight already on; repeat for each.")
    ] = None,
    removable: Annotated[bool, Option("--removable", help="Fitted ones may come off.")] = False,
    per_hole: Annotated[int, Option(min=1, help="How many weights a hole takes.")] = 1,
    max_weights: Annotated[int | None, Option(min=1, help="The most weights to use.")] = None,
    max_mass: Annotated[float | None, Option(help="The most that the plane may carry.")] = None,
    units: UnitsFlag = Units.METRIC,
    as_json: JsonFlag = False,
) -> None:
    """Share a weight among the holes, exactly or with the sizes at hand."""
    import numpy as np

    from heavyspot.balancing.fitting import fit_weight
    from heavyspot.balancing.hanging import Face
    from heavyspot.balancing.practical import is_simpler, practical_weights
    from heavyspot.basics.planes import Plane
    from heavyspot.basics.userfile import validate

    if holes is None and sizes is None:
        raise InputError("give --holes, --sizes or both")
    grams = units.sizes[0]
    wanted = vector(weight, "the weight") * grams
    masses = [positive(size, "--sizes") for size in numbers(sizes, "--sizes")] if sizes else []
    table = {
        "holes": numbers(holes, "--holes") if holes and "," in holes else holes or (),
        "weights_g": [mass * grams for mass in masses],
        "fitted": [vector(text, "--fitted") * grams for text in fitted or ()],
        "removable": removable,
        "per_hole": per_hole,
        "max_weights": max_weights,
        "max_g": None if max_mass is None else positive(max_mass, "--max-mass") * grams,
    }
    plane = validate(Plane, table, where="weights split")
    closest = fit_weight(wanted, plane)
    [fewer] = practical_weights(
        np.eye(1, dtype=complex),
        np.array([wanted]),
        [Face(plane)],
        uncertainty=_USUAL_DOUBT * abs(wanted),
    )
    has_fewer = is_simpler([fewer], [closest])
    if as_json:
        other = _described(wanted, fewer) if has_fewer else None
        print_json({**_described(wanted, closest), "fewer_weights": other})
        return
    if has_fewer:
        _show(wanted, fewer, units)
        say("\nOr, to come closest:")
    _show(wanted, closest, units)


def combine(
    weights: Annotated[list[str], Argument(metavar="MASS@ANGLE...", help="At one radius.")],
    units: UnitsFlag = Units.METRIC,
    as_json: JsonFlag = False,
) -> None:
    """Replace several weights by one."""
    from heavyspot.balancing.weights import combine_weights

    parts = [vector(text, f"weight {n}") for n, text in enumerate(weights, start=1)]
    _report_one(combine_weights(parts), units, as_json)


def radius(
    weight: Wanted,
    old: Annotated[float, Option("--from", help="The radius that the weight was meant for.")],
    new: Annotated[float, Option("--to", help="The radius where it will go.")],
    units: UnitsFlag = Units.METRIC,
    as_json: JsonFlag = False,
) -> None:
    """Move a weight to another radius."""
    from heavyspot.balancing.weights import change_radius

    moved = change_radius(
        vector(weight, "the weight"), from_mm=positive(old, "--from"), to_mm=positive(new, "--to")
    )
    _report_one(moved, units, as_json)


def drill(
    weight: Wanted,
    radius: Annotated[float, Option(help="The weight's radius, where the holes start.")],
    diameter: Annotated[float, Option(help="The drill's diameter.")],
    material: Annotated[str, Option(help="A metal's name, or a density in g/cm3.")] = "steel",
    axial: Annotated[bool, Option("--axial", help="Drill into a face, not the rim.")] = False,
    max_depth: Annotated[
        float | None, Option(help="Past this, use more holes. Default: 5 diameters.")
    ] = None,
    units: UnitsFlag = Units.METRIC,
    as_json: JsonFlag = False,
) -> None:
    """Remove mass opposite, in place of adding a weight."""
    from heavyspot.balancing.drilling import density_g_cm3, plan_drilling

    grams, mm = units.sizes
    holes = plan_drilling(
        vector(weight, "the weight") * grams,
        radius_mm=positive(radius, "--radius") * mm,
        diameter_mm=positive(diameter, "--diameter") * mm,
        density_g_cm3=density_g_cm3(material),
        radial=not axial,
        max_depth_mm=None if max_depth is None else positive(max_depth, "--max-depth") * mm,
    )
    if as_json:
        print_json({"holes": [hole.model_dump() for hole in holes]})
        return
    mass, length = units.names
    for hole in holes:
        say(
            f"Drill {figure(hole.depth_mm / mm)} {length} deep at {degrees(hole.angle)}, "
            f"removing {figure(hole.mass_g / grams)} {mass}"
        )
    say("Depths are for a flat bottom." if holes else "Nothing to remove.")


def _report_one(weight: complex, units: Units, as_json: bool) -> None:
    if as_json:
        print_json({"mass_g": abs(weight) * units.sizes[0], "angle": angle_deg(weight)})
    else:
        say(f"{figure(abs(weight))} {units.names[0]} at {degrees(angle_deg(weight))}")


def _error_g(wanted: complex, parts: Sequence["Weight"]) -> float:
    return abs(wanted - sum(part.vector for part in parts))


def _described(wanted: complex, parts: Sequence["Weight"]) -> dict[str, Any]:
    return {"weights": [part.model_dump() for part in parts], "error_g": _error_g(wanted, parts)}


def _show(wanted: complex, parts: Sequence["Weight"], units: Units) -> None:
    def mass(grams: float) -> str:
        return f"{figure(grams / units.sizes[0])} {units.names[0]}"

    for part in parts:
        say(f"{'Take off' if part.remove else 'Add'} {mass(part.mass_g)} at {degrees(part.angle)}")
    if not parts:
        say("Add nothing.")
    if (error_g := _error_g(wanted, parts)) > 1e-6 * abs(wanted):
        say(f"That is off by {mass(error_g)} ({error_g / abs(wanted):.1%}).")
