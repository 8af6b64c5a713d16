"""heavyspot replay"""

from pathlib import Path
from typing import Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli import source_flags as flags
from heavyspot_service.cli.output import JsonFlag, UnitsFlag, print_json, say
from heavyspot_service.cli.progress import progress_of


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    source: flags.SourceArgument,
    machine_file: Annotated[Path, typer.Option("--machine", help="The machine file.")],
    timezone: flags.ZoneFlag = None,
    report: Annotated[
        Path | None, typer.Option(help="Also write a self-contained HTML page.")
    ] = None,
    dates: flags.DatesFlag = None,
    unit: flags.UnitFlag = None,
    decimal: flags.DecimalFlag = None,
    phase: flags.PhaseFlag = "lag",
    column: flags.ColumnFlag = None,
    columns: flags.ColumnsFlag = None,
    only: flags.OnlyFlag = None,
    rpm_per_hz: flags.RpmPerHzFlag = None,
    gather_s: flags.GatherFlag = None,
    start: flags.StartFlag = None,
    every_s: flags.EveryFlag = None,
    as_json: JsonFlag = False,
    report_units: UnitsFlag = None,
) -> None:
    """Say what heavyspot would have said of old recordings or readings, and when."""
    from datetime import UTC

    from heavyspot.machine import load_machine
    from heavyspot.unbalance import Twin
    from heavyspot_service.alerts import replay as judging
    from heavyspot_service.cli.replay_text import print_replay, replay_data, say_account
    from heavyspot_service.pages.quantities import names_of, shown_in
    from heavyspot_service.pages.replay import render_replay
    from heavyspot_service.pages.replay_plots import Trends
    from heavyspot_service.upkeep.source import Account
    from heavyspot_service.upkeep.trial import trial_readings

    machine = load_machine(machine_file)
    twin_file = machine_file.with_name(f"{Path(machine.twin or '').name}.toml")
    twin = Twin(load_machine(twin_file)) if machine.twin and twin_file.is_file() else None
    if report_units and not report:
        raise InputError("--report-units is for the page that --report writes; give that too")
    if report and report.exists() and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{report}: exists and is no HTML page; give --report a name like out.html"
        )
    if report and not report.parent.is_dir():
        raise InputError(f"{report}: there is no folder {report.parent}")
    hints = flags.hints_of(
        machine.id,
        timezone=timezone,
        dates=dates,
        unit=unit,
        decimal=decimal,
        phase=phase,
        column=column,
        columns=columns,
        only=only,
        rpm_per_hz=rpm_per_hz,
        gather_s=gather_s,
        start=start,
        every_s=every_s,
        trial=True,
    )
    account, trends, zone = Account(), Trends(machine), hints.zone or UTC
    with progress_of(str(source)) as progress:
        readings = trial_readings(source, machine, hints, account, progress)
        replayed = judging.replay(
            machine, trends.noting(readings) if report else readings, twin=twin
        )
    say_account(account)
    if as_json:
        print_json(replay_data(machine, replayed, account))
    else:
        print_replay(machine, replayed, account, zone)
    if report:
        with shown_in(report_units or "metric", names_of([machine])):
            page = render_replay(replayed, trends, account, title=source.resolve().name, zone=zone)
        try:
            report.write_text(page, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{report}: {error.strerror}") from None
        say(f"\nThe report is in {report}.", err=as_json)
