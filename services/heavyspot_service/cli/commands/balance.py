"""`heavyspot balance`: correction weights from a job file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.figures import degrees, figure
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from heavyspot.balancing.corrections import Residual
    from heavyspot.balancing.job import Job
    from heavyspot.balancing.solution import Solution
    from heavyspot.balancing.weights import Weight


def register(app: typer.Typer) -> None:
    app.command()(balance)


def balance(
    file: Annotated[Path, typer.Argument(metavar="JOB.toml", help="The planes and the runs.")],
    as_json: JsonFlag = False,
) -> None:
    """Work out correction weights from trial runs or influence coefficients."""
    from heavyspot.balancing.job import load_job
    from heavyspot.balancing.solution import solve_job

    job = load_job(file)
    try:
        solution = solve_job(job)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if as_json:
        print_json(solution)
        return
    _show_weights(job, solution)
    if _has_fixings(job):
        trials = ", with the trial weights off" if solution.from_last_run else ""
        closest = {name: plane.weights for name, plane in solution.corrections.items()}
        _show_fixings(job, f"The closest with the holes and sizes at hand{trials}", closest)
    if solution.fewer_weights:
        _show_fixings(job, "Or, with fewer weights", solution.fewer_weights.weights)
    _show_points(job, solution)
    say("\nEach ± holds 9 times in 10.")
    for warning in solution.warnings:
        say(f"Warning: {warning}")


def _has_fixings(job: "Job") -> bool:
    return any(plane.holes or plane.weights_g for plane in job.planes.values())


def _show_weights(job: "Job", solution: "Solution") -> None:
    def mass(grams: float) -> str:
        return f"{figure(grams / job.grams)} {job.mass_unit}"

    if job.name:
        say(job.name)
    first = "Take the trial weights off, then add" if solution.from_last_run else "Add"
    sense = job.angles.replace("-", " ")
    if job.method == "four-run":
        sense = "counted as for the trial weights"
    say(f"{first} ({job.method}; angles {sense}):\n")
    header = ["plane", "mass", "angle", "±"]
    rows = {
        name: [name, mass(ideal.mass_g), degrees(ideal.angle), mass(ideal.uncertainty_g)]
        for name, ideal in solution.corrections.items()
    }
    if solution.from_last_run:
        header.append("or, with the last run's weights left on")
        for name, change in solution.from_last_run.items():
            rows[name].append(f"{mass(change.mass_g)} at {degrees(change.angle)}")
    print_table(header, rows.values())
    if solution.static and solution.couple:
        static, couple = (
            f"{mass(part.mass_g)} at {degrees(part.angle)}"
            for part in (solution.static, solution.couple)
        )
        say(f"\nIts static part is {static}; its couple is {couple} in {next(iter(job.planes))}.")


def _show_fixings(job: "Job", title: str, planes: Mapping[str, Sequence["Weight"]]) -> None:
    say(f"\n{title}:")
    for name, weights in planes.items():
        steps = [
            f"{'take off ' * weight.remove}{figure(weight.mass_g / job.grams)} {job.mass_unit} "
            f"at {degrees(weight.angle)}"
            for weight in weights
        ]
        say(f"  {name}: {', '.join(steps) or 'nothing'}")


def _show_points(job: "Job", solution: "Solution") -> None:
    def reading(value: "Residual") -> str:
        phased = value.phase is not None and figure(value.amp) != "0"
        return figure(value.amp) + (f" at {degrees(value.phase)}" if phased else "")

    columns = {"first run": solution.initial, "predicted": solution.residuals}
    if _has_fixings(job):
        columns["closest"] = solution.fitted_residuals
    if solution.fewer_weights:
        columns["fewer"] = solution.fewer_weights.residuals
    say()
    print_table(
        ["point", *columns, "±"],
        (
            [point, *(reading(c[point]) for c in columns.values()), figure(last.uncertainty)]
            for point, last in solution.fitted_residuals.items()
        ),
    )
