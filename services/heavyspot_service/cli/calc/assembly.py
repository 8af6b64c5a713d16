"""`heavyspot calc stack` and `heavyspot calc batch`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from heavyspot.errors import InputError
from heavyspot_service.cli.calc import flags
from heavyspot_service.cli.calc.flags import Maybe, PlotFlag
from heavyspot_service.cli.figures import figure, numbers, positive
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from heavyspot.tolerance import Budget, Clocking, StackUp


def stack(
    file: Annotated[Path, Argument(help="A machine file, or one with only [assembly] tables.")],
    method: Annotated[str | None, Option(help="worst-case or statistical.")] = None,
    reject_rate: Annotated[Maybe, Option(help="The share that may exceed it, like 0.01.")] = None,
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Add up the unbalance from fits and runouts, and name the tolerance that costs the most."""
    options = dict(locals())
    from heavyspot.basics.userfile import read_toml, validate
    from heavyspot.machine import Assembly, AssemblyFile
    from heavyspot.tolerance import best_clocking, stack_up
    from heavyspot.unbalance import machine_budget

    flags.check_plot(plot)
    data, machine = read_toml(file), None
    if {key.lower() for key in data} & {"rpm", "channels"}:
        machine, values = flags.from_machine(file, "assembly")
    else:
        values = validate(AssemblyFile, data, where=file).assembly.model_dump()
    assembly = flags.build(Assembly, values | flags.given(options, Assembly))
    result, clocking = stack_up(assembly), best_clocking(assembly.stack, overhung=assembly.overhung)
    budget = machine_budget(machine.model_copy(update={"assembly": assembly})) if machine else None
    if plot:
        from heavyspot_service.cli.calc import page, plots

        page.write_page(plot, "Assembly unbalance", plots.stack_figures(result))
    if as_json:
        parts = {"clocking": clocking, "budget": budget}
        more = {key: part and part.model_dump(mode="json") for key, part in parts.items()}
        print_json(result.model_dump(mode="json") | more)
    else:
        _show(result, clocking, budget)


def _show(result: "StackUp", clocking: "Clocking | None", budget: "Budget | None") -> None:
    say(f"Assembly allowance: {figure(result.allowance_gmm)} g·mm ({result.method})")
    say(
        f"Worst case {figure(result.worst_case_gmm)}; statistical "
        f"{figure(result.statistical_gmm)}, with {100 * result.reject_rate:.3g} % rejected"
    )
    if result.costs:
        top = result.costs[0]
        say(f"{top.tolerance} of {top.part} costs the most.\n")
        print_table(
            ["part", "tolerance", "mm", "g·mm", "share"],
            (
                [c.part, c.tolerance, f"{c.mm:g}", figure(c.gmm), f"{c.share:.0%}"]
                for c in result.costs
            ),
        )
    if clocking:
        turns = ", ".join(f"{name} by {turn:.4g}°" for name, turn in clocking.turns_deg.items())
        say(
            f"\nWith its marks in line, the stack has {figure(clocking.aligned_gmm)} g·mm. "
            f"Turning {turns}, each against the part before, leaves {figure(clocking.best_gmm)}"
            + ("." if clocking.exact else "; not every way was tried.")
        )
    if budget and budget.feasible:
        say(
            f"\nOf the permissible {figure(budget.permissible_gmm)} g·mm, "
            f"that leaves {figure(budget.upper_gmm)} to balance to."
        )
    elif budget:
        say(
            f"\nAssembly and service use up the permissible {figure(budget.permissible_gmm)} g·mm; "
            "tighten the fits, or balance the rotor assembled."
        )


def batch(
    planes: Annotated[
        list[str], Argument(metavar="GMM,GMM,...", help="Five or more rotors; a list per plane.")
    ],
    permissible_gmm: Annotated[
        list[float] | None, Option(help="A plane's limit; repeat it if they differ.")
    ] = None,
    confidence: Annotated[float, Option(help="Two-sided.")] = 0.9,
    as_json: JsonFlag = False,
) -> None:
    """Bound a batch's unbalance from a sample, and say how many rotors to check."""
    from heavyspot.tolerance import judge_batch

    if len(planes) > 2:
        raise InputError(
            "give one or two lists, each with commas and no spaces, like 41,55,38,62,47"
        )
    result = judge_batch(
        [numbers(text, f"plane {k}") for k, text in enumerate(planes, start=1)],
        [positive(limit, "--permissible-gmm") for limit in permissible_gmm or ()],
        confidence=confidence,
    )
    if as_json:
        return print_json(result)
    print_table(
        ["plane", "mean g·mm", "deviation", "t", "mean from", "to", "rotors over the limit"],
        (
            [
                str(k),
                *map(figure, (p.mean_gmm, p.deviation_gmm, p.student_t, p.lower_gmm, p.upper_gmm)),
                "-" if p.share_over is None else f"{p.share_over:.1%}",
            ]
            for k, p in enumerate(result.planes, start=1)
        ),
    )
    if result.needed:
        shown = "is" if result.mean_within_limit else "is not yet shown to be"
        say(f"\nCheck {result.needed} rotors. The batch's mean {shown} within the limit.")
        if max(plane.share_over or 0 for plane in result.planes) > (1 - confidence):
            say("That is the mean only: many single rotors are likely to be over the limit.")
    elif permissible_gmm:
        say("\nThe sample's mean is at the limit or over it, so check every rotor.")
    return None
