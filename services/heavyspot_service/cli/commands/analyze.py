"""heavyspot analyze"""

from pathlib import Path
from typing import Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.output import JsonFlag, UnitsFlag, print_json, say
from heavyspot_service.cli.progress import progress_of


def register(app: typer.Typer) -> None:
    app.command()(analyze)


def analyze(
    recording: Annotated[
        str, typer.Argument(metavar="FILE", help="A recording; run.mat:data{2} picks a matrix.")
    ],
    machine_file: Annotated[Path, typer.Option("--machine", help="The machine file.")],
    baseline: Annotated[
        str | None, typer.Option(metavar="FILE", help="A healthy recording of the same machine.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Also write a self-contained HTML page.")
    ] = None,
    as_json: JsonFlag = False,
    report_units: UnitsFlag = None,
) -> None:
    """Assess one recording, without a broker."""
    from heavyspot.machine import load_machine
    from heavyspot_service.assessor.analysis import analyse
    from heavyspot_service.cli.assessment_text import print_analysis

    machine = load_machine(machine_file)
    twin_file = machine_file.with_name(f"{Path(machine.twin or '').name}.toml")
    twin = load_machine(twin_file) if machine.twin and twin_file.is_file() else None
    if report_units and not report:
        raise InputError("--report-units is for the page that --report writes; give that too")
    if report and report.exists() and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{report}: exists and is no HTML page; give --report a name like out.html"
        )
    with progress_of(recording) as progress:
        analysis = analyse(machine, recording, baseline=baseline, twin=twin, progress=progress)
    if report:
        from heavyspot_service.pages.report import render_report

        page = render_report(analysis, title=Path(recording).name, units=report_units or "metric")
        try:
            report.write_text(page, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{report}: {error.strerror}") from None
    if as_json:
        print_json(analysis.to_data())
    else:
        print_analysis(analysis)
        if report:
            say(f"\nThe report is in {report}.")
