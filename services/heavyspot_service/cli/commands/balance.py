"""`heavyspot balance`: correction weights from a job file, or from recordings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heavyspot.basics.vectors import angle_deg, clock_words
from heavyspot.errors import InputError
from heavyspot_service.cli.figures import degrees, figure
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from heavyspot.balancing.corrections import Correction, Residual
    from heavyspot.balancing.job import Job
    from heavyspot.balancing.solution import Mass, Solution
    from heavyspot.balancing.weights import Weight
    from heavyspot_service.cli.recorded_job import RecordedJob

_COLUMNS = ("plane", "mass", "angle", "±", "or remove at")


def register(app: typer.Typer) -> None:
    app.command()(balance)


def balance(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="JOB.toml | RECORDING...",
            help="A job file; or the recording of the rotor as found, then one for each trial.",
        ),
    ],
    machine_file: Annotated[
        Path | None, typer.Option("--machine", help="The machine file, to measure recordings by.")
    ] = None,
    trial: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PLANE=GRAMS@ANGLE",
            help="What was on the rotor in each further recording. Join several weights with +; "
            "a minus takes mass away.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Work out correction weights from trial runs, their recordings or influence coefficients."""
    from heavyspot.balancing.solution import solve_job

    job, recorded, where = _job_of(files, machine_file, trial or [])
    try:
        solution = solve_job(job)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if recorded:
        solution = recorded.with_warnings(solution)
    if as_json:
        runs = {"runs": _runs_data(recorded)} if recorded else {}
        print_json(solution.model_dump(mode="json") | runs)
        return
    doubts = recorded.doubts if recorded else []
    for doubt in doubts:
        say(f"Warning: {doubt}\n")
    _show_weights(job, solution)
    _show_choices(job, solution)
    _show_points(job, solution)
    if recorded:
        _show_runs(recorded)
    say("\nEach ± holds 9 times in 10.")
    for warning in solution.warnings[len(doubts) :]:
        say(f"Warning: {warning}")


def _job_of(
    files: Sequence[str], machine_file: Path | None, trials: Sequence[str]
) -> tuple["Job", "RecordedJob | None", str]:
    """Return the job, what was measured for it, and the name that its errors go under."""
    from heavyspot.balancing.job import load_job
    from heavyspot.basics.userfile import read_toml

    first = Path(files[0])
    if machine_file is None:
        if len(files) > 1 or trials:
            raise InputError("recordings are measured by their machine file; give --machine FILE")
        return load_job(first), None, files[0]

    from heavyspot.machine import load_machine
    from heavyspot_service.cli.recorded_job import job_table, recorded_job

    machine = load_machine(machine_file)
    if first.suffix.lower() != ".toml":
        table, folder, where = job_table(files, trials, machine), Path(), "the recorded runs"
    elif len(files) > 1 or trials:
        raise InputError(
            f"{first}: a job file lists its own recordings and weights; give no others"
        )
    else:
        table = {key.strip().lower(): value for key, value in read_toml(first).items()}
        folder, where = first.parent, files[0]
    recorded = recorded_job(table, machine, folder=folder, where=where)
    return recorded.job, recorded, where


def _runs_data(recorded: "RecordedJob") -> list[dict[str, Any]]:
    return [
        {
            "recording": spec,
            "rpm": rpm,
            "x1": {
                p.name: {"amp": abs(p.x1), "phase": angle_deg(p.x1) if p.phased else None}
                | {"unit": p.unit if p.calibrated else None}
                for p in points
            },
        }
        for spec, rpm, points in recorded.measured
    ]


def _show_runs(recorded: "RecordedJob") -> None:
    units = [f"{p.name}, {p.unit}" if p.calibrated else p.name for p in recorded.measured[0][2]]
    rows = [
        [str(number), spec, f"{rpm:.0f}"]
        + [figure(abs(p.x1)) + f" at {degrees(angle_deg(p.x1))}" * p.phased for p in points]
        for number, (spec, rpm, points) in enumerate(recorded.measured, start=1)
    ]
    say()
    print_table(["run", "recording", "rpm", *units], rows)


def _has_fixings(job: "Job") -> bool:
    return any(plane.holes or plane.weights_g for plane in job.planes.values())


def _mass(job: "Job", grams: float) -> str:
    return f"{figure(grams / job.grams)} {job.mass_unit}"


def _angle(job: "Job", angle: float) -> str:
    by_clock = any(run.by_clock for run in job.runs)
    return degrees(angle) + f" ({clock_words(angle)})" * by_clock


def _starting_point(job: "Job", solution: "Solution") -> str:
    if any(run.by_removal for run in job.runs):
        return "To the rotor as it was in the first run, add"
    return "Take the trial weights off, then add" if solution.from_last_run else "Add"


def _correction_rows(job: "Job", corrections: Mapping[str, "Correction"]) -> list[list[str]]:
    return [
        [
            name,
            _mass(job, ideal.mass_g),
            _angle(job, ideal.angle),
            _mass(job, ideal.uncertainty_g),
            _angle(job, ideal.angle + 180),
        ]
        for name, ideal in corrections.items()
    ]


def _show_weights(job: "Job", solution: "Solution") -> None:
    def placed(weight: "Mass") -> str:
        return f"{_mass(job, weight.mass_g)} at {_angle(job, weight.angle)}"

    if job.name:
        say(job.name)
    sense = job.angles.replace("-", " ")
    if job.method == "four-run":
        sense = "counted as for the trial weights"
    say(f"{_starting_point(job, solution)} ({job.method}; angles {sense}):\n")
    header, rows = [*_COLUMNS], _correction_rows(job, solution.corrections)
    if solution.from_last_run:
        header.append("or, with the last run's weights left on")
        if job.runs[-1].by_removal:
            header[-1] = "or, to the rotor as in the last run"
        for row, change in zip(rows, solution.from_last_run.values(), strict=True):
            row.append(placed(change))
    print_table(header, rows)
    if solution.static and solution.couple:
        static, couple = placed(solution.static), placed(solution.couple)
        say(f"\nIts static part is {static}; its couple is {couple} in {next(iter(job.planes))}.")


def _show_choices(job: "Job", solution: "Solution") -> None:
    if _has_fixings(job):
        state = ", with the trial weights off" if solution.from_last_run else ""
        if any(run.by_removal for run in job.runs):
            state = ", on the rotor as in the first run"
        title = f"The closest with the holes and sizes at hand{state}"
        if solution.fewer_weights:
            fewest = f"The fewest weights that do as well, within the uncertainty{state}"
            _show_fixings(job, fewest, solution.fewer_weights.weights)
            title = "Or, to come closest"
        _show_fixings(job, title, {name: one.weights for name, one in solution.corrections.items()})
    if odd := solution.disagreement:
        say(f"\nSensor {odd.sensor} disagrees. Without it:\n")
        print_table(_COLUMNS, _correction_rows(job, odd.corrections))


def _show_fixings(job: "Job", title: str, planes: Mapping[str, Sequence["Weight"]]) -> None:
    say(f"\n{title}:")
    for name, weights in planes.items():
        steps = [
            f"{'take off ' * weight.remove}{_mass(job, weight.mass_g)} "
            f"at {_angle(job, weight.angle)}"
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
        columns["fewest"] = solution.fewer_weights.residuals
    if odd := solution.disagreement:
        columns[f"without {odd.sensor}"] = odd.residuals
    say()
    print_table(
        ["point", *columns, "±"],
        (
            [point, *(reading(c[point]) for c in columns.values()), figure(last.uncertainty)]
            for point, last in solution.fitted_residuals.items()
        ),
    )
