"""`heavyspot residual`: workshop checks of the unbalance that is left."""

from typing import Annotated

import typer
from typer import Argument, Option

from heavyspot.basics.vectors import angle_deg
from heavyspot.errors import InputError
from heavyspot_service.cli.figures import degrees, figure, numbers, positive, vector
from heavyspot_service.cli.output import JsonFlag, print_json, say

_LARGEST_SAFE_SHARE = 0.5


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    for command in (eight_position, indexing, planes):
        group.command()(command)
    app.add_typer(group, name="residual", help="Check residual unbalance in the workshop.")


def eight_position(
    amplitudes: Annotated[str, Argument(help="At evenly spaced angles from 0°, like 12,11,9,...")],
    test_gmm: Annotated[float, Option(help="The test unbalance: 5 to 10 times the limit.")],
    as_json: JsonFlag = False,
) -> None:
    """Find residual unbalance without phase, by moving a test weight round the rotor."""
    from heavyspot.balancing import phaseless

    levels = numbers(amplitudes, "the amplitudes")
    found = phaseless.eight_position(levels, test_gmm=positive(test_gmm, "--test-gmm"))
    notes = []
    if abs(found) > _LARGEST_SAFE_SHARE * test_gmm:
        notes.append(
            "this holds only if the test unbalance is the larger; repeat with a heavier one"
        )
    _report({"residual": found}, as_json, notes=notes)


def indexing(
    first: Annotated[str, Argument(metavar="GMM@ANGLE", help="From the mandrel's mark.")],
    turned: Annotated[str, Argument(metavar="TURNED@ANGLE", help="With the part turned.")],
    turn_deg: Annotated[float, Option(help="The turn, in the angles' own sense.")] = 180.0,
    as_json: JsonFlag = False,
) -> None:
    """Tell a part's unbalance, as first mounted, from its mandrel's."""
    from heavyspot.balancing import phaseless

    if not abs(turn_deg) <= 360:
        raise InputError("--turn-deg: must be between -360 and 360")
    part, mandrel = phaseless.indexing(
        vector(first, "the first"), vector(turned, "the second"), turn_deg=turn_deg
    )
    _report({"part": part, "mandrel": mandrel}, as_json)


def planes(
    unbalances: Annotated[list[str], Argument(metavar="GMM@ANGLE...", help="One for each plane.")],
    at_mm: Annotated[str, Option(help="Their positions, like 200,700.")],
    to_mm: Annotated[str, Option(help="The two new planes, A and B, like 0,900.")],
    centre_mm: Annotated[float | None, Option(help="The centre of mass; default midway.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Move unbalances to two other planes, and give their static and couple parts."""
    from heavyspot.balancing import statics

    vectors = [vector(text, f"unbalance {n}") for n, text in enumerate(unbalances, start=1)]
    positions = numbers(at_mm, "--at-mm", count=len(vectors))
    start, end = numbers(to_mm, "--to-mm", count=2)
    if abs(end - start) < 1e-6:
        raise InputError("--to-mm: the two planes must be in different places")
    if centre_mm is not None and not abs(centre_mm) < 1e12:
        raise InputError("--centre-mm: must be a finite number")
    a, b = statics.move_to_planes(vectors, positions, to_mm=(start, end))
    centre = 0.5 if centre_mm is None else statics.lever_shares(centre_mm, to_mm=(start, end))[1]
    static, couple = statics.static_and_couple(a, b, centre=centre)
    kind = statics.unbalance_kind(a, b, centre=centre)
    least_mm = statics.centre_of_unbalance_mm(vectors, positions)
    parts = {"A": a, "B": b, "static": static, "couple": couple}
    _report(parts, as_json, kind=kind, centre_of_unbalance_mm=least_mm)
    if not as_json:
        where = "" if least_mm is None else f", with its centre at {figure(least_mm)} mm"
        say(f"The unbalance is {kind}{where}. The couple is given at A, and is opposite at B.")


def _report(
    vectors: dict[str, complex], as_json: bool, *, notes: list[str] | None = None, **more: object
) -> None:
    if as_json:
        named = {name: {"gmm": abs(v), "angle": angle_deg(v)} for name, v in vectors.items()}
        print_json({**named, **more, "notes": notes or []})
        return
    for name, value in vectors.items():
        say(f"{name}: {figure(abs(value))} g·mm at {degrees(angle_deg(value))}")
    for note in notes or ():
        say(f"Note: {note}")
