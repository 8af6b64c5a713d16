"""A piston machine's shaking, and the weights that go with it."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from heavyspot.errors import InputError
from heavyspot_service.cli.calc import flags
from heavyspot_service.cli.calc.flags import MachineFlag, Maybe, PlotFlag
from heavyspot_service.cli.figures import figure, numbers, positive
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from heavyspot.machine import Engine, Machine

Throws = Annotated[str | None, Option(metavar="A,B,...", help="Each throw's angle. [default: 0]")]
Places = Annotated[str | None, Option(metavar="A,B,...", help="Each throw's place, if uneven.")]
Banks = Annotated[
    str | None, Option(metavar="A,B,...", help="Each bank's angle from upright: -45,45 is a V.")
]
Radial = Annotated[int | None, Option(min=2, max=16, help="So many banks, evenly in a star.")]
Pitch = Annotated[Maybe, Option(help="From one throw to the next.")]
Crank = Annotated[Maybe, Option(help="The crank's radius: half the stroke.")]
Rod = Annotated[Maybe, Option(help="The rod's length between centres.")]
Reciprocating = Annotated[Maybe, Option(help="One cylinder's reciprocating mass.")]
Piston = Annotated[Maybe, Option(help="In its place: the piston group's mass, with --rod-kg.")]
RodMass = Annotated[Maybe, Option(help="One whole rod's mass.")]
Factor = Annotated[
    Maybe, Option(help="The share of the reciprocating mass that counterweights carry.")
]
# A flag takes the place of the file's other way to say the same.
_INSTEAD = {
    "reciprocating_kg": "piston_kg",
    "piston_kg": "reciprocating_kg",
    "pitch_mm": "throws_mm",
    "throws_mm": "pitch_mm",
}


def _engine(options: Mapping[str, Any], path: Path | None) -> tuple["Machine | None", "Engine"]:
    from heavyspot.machine import Engine

    machine, values = flags.from_machine(path, "engine")
    given = flags.given(options, Engine)
    for key in given.keys() & {"throws_deg", "throws_mm", "banks_deg"}:
        given[key] = numbers(given[key], "--" + key.replace("_", "-"))
    if count := options["radial"]:
        if "banks_deg" in given:
            raise InputError("give --radial or --banks-deg, not both")
        given["banks_deg"] = [360 * bank / count for bank in range(count)]
    kept = {key: value for key, value in values.items() if _INSTEAD.get(key) not in given}
    return machine, flags.build(Engine, kept | given)


def engine(
    throws_deg: Throws = None,
    pitch_mm: Pitch = None,
    reciprocating_kg: Reciprocating = None,
    crank_mm: Crank = None,
    rod_mm: Rod = None,
    rpm: Annotated[Maybe, Option(help="The crankshaft's speed.")] = None,
    banks_deg: Banks = None,
    radial: Radial = None,
    throws_mm: Places = None,
    piston_kg: Piston = None,
    rod_kg: RodMass = None,
    balance_factor: Factor = None,
    machine_file: MachineFlag = None,
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a piston machine's free forces and moments, by order."""
    machine, layout = _engine(locals(), machine_file)
    from heavyspot.physics.pistons.shaking import free_forces

    flags.check_plot(plot)
    shaking = free_forces(layout, rpm=flags.speed(rpm, machine))
    if plot:
        from heavyspot_service.cli.calc import page, plots

        page.write_page(plot, "Free forces and moments", plots.engine_figures(layout, shaking))
    if as_json:
        return print_json(shaking)
    say(
        f"Cylinders: {shaking.cylinders}, each with m R ω² = {figure(shaking.cylinder_force_n)} N\n"
    )
    print_table(
        [
            "order",
            "force N",
            "moment N·m",
            "forward N",
            "backward N",
            "forward N·m",
            "backward N·m",
        ],
        ([k, *map(figure, shake.model_dump().values())] for k, shake in shaking.orders.items()),
    )
    return say("\nPeak values. Weights on the crankshaft can remove only order 1's forward part.")


def bobweight(
    throws_deg: Throws = None,
    pitch_mm: Pitch = None,
    reciprocating_kg: Reciprocating = None,
    rotating_kg: Annotated[Maybe, Option(help="One rod's big end; else from --rod-kg.")] = None,
    banks_deg: Banks = None,
    radial: Radial = None,
    throws_mm: Places = None,
    piston_kg: Piston = None,
    rod_kg: RodMass = None,
    balance_factor: Factor = None,
    machine_file: MachineFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Give the mass to clamp on each crankpin while a crankshaft is balanced."""
    # A bob-weight sits on the pin, so no length matters.
    _, layout = _engine({**locals(), "crank_mm": 1, "rod_mm": 4}, machine_file)
    from heavyspot.physics.pistons.counterweights import bob_weight

    if rotating_kg is not None:
        positive(rotating_kg, "--rotating-kg")
    try:
        weight = bob_weight(layout, rotating_kg=rotating_kg)
    except InputError as error:
        raise InputError(flags.as_flags(str(error))) from None
    if as_json:
        return print_json(weight)
    if not weight.needed:
        say("The throws cancel in force and moment, so this crankshaft needs no bob-weights.")
    return say(
        f"{'On each pin' if weight.needed else 'If fitted, each is'}: {figure(weight.mass_kg)} kg, "
        f"of which {figure(weight.rotating_kg)} is rotating and "
        f"{figure(weight.reciprocating_kg)} reciprocating "
        f"(balance factor {weight.balance_factor:g})."
    )


def match(
    masses_g: Annotated[str, Argument(metavar="G,G,...", help="A set of pistons or rod ends.")],
    tolerance_g: Annotated[float, Option(help="Leave a part this near the lightest.")] = 0.0,
    as_json: JsonFlag = False,
) -> None:
    """Say what to take off each part of a set, to match the lightest."""
    from heavyspot.physics.pistons.counterweights import match_to_lightest

    masses = numbers(masses_g, "the masses")
    result = match_to_lightest(
        masses, tolerance_g=tolerance_g and positive(tolerance_g, "--tolerance-g")
    )
    if as_json:
        return print_json(result)
    rows = enumerate(zip(masses, result.remove_g, strict=True), start=1)
    return print_table(
        ["part", "mass g", "remove g"], ([str(k), f"{g:g}", figure(off)] for k, (g, off) in rows)
    )


def slider(
    offset_mm: Annotated[float, Option(help="From the crankshaft to the slide's line.")],
    rod_mm: Annotated[float, Option(help="The rod's length between centres.")],
    crank_mm: Annotated[float, Option(help="The crank's radius.")],
    reciprocating_kg: Annotated[float, Option(help="The knife's mass, and its part of the rod.")],
    rpm: Annotated[float, Option(help="The crank's speed.")],
    as_json: JsonFlag = False,
) -> None:
    """Give an offset slider's shaking force and best counterweight, as in a mower."""
    from heavyspot.physics.pistons.counterweights import offset_slider

    if not abs(offset_mm) < 1e12:
        raise InputError(f"--offset-mm: {offset_mm:g} is no length")
    try:
        result = offset_slider(
            offset_mm=offset_mm,
            rod_mm=positive(rod_mm, "--rod-mm"),
            crank_mm=positive(crank_mm, "--crank-mm"),
            reciprocating_kg=positive(reciprocating_kg, "--reciprocating-kg"),
            rpm=flags.speed(rpm, None),
        )
    except InputError as error:
        raise InputError(flags.as_flags(str(error))) from None
    if as_json:
        return print_json(result)
    say(f"Without a counterweight: {figure(result.peak_force_n)} N, {result.delta:.3f} m R ω²\n")
    return print_table(
        ["counterweight", "kg at the crank's radius", "turned, degrees", "leaves m R ω² ×", "N"],
        ([k, *map(figure, one.model_dump().values())] for k, one in result.counterweights.items()),
    )
