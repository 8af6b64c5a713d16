"""heavyspot plan"""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.arguments import check_output, time_from, write_output
from heavyspot_service.cli.client import DEFAULT_URL, CaOption, Client
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from heavyspot.plan import Entry, Plan

_FLAGS = {"overdue": "OVER ITS LIMIT", "no-window": "NO WINDOW SAVES IT", "under-way": "under way"}


def register(app: typer.Typer) -> None:
    app.command()(plan)


def plan(
    url: Annotated[
        str | None,
        typer.Option(
            "--url", metavar="URL", help=f"The service's address. [default: {DEFAULT_URL}]"
        ),
    ] = None,
    ca: CaOption = None,
    plant: Annotated[
        Path | None, typer.Option(help="With --data: read the store, not the service.")
    ] = None,
    data: Annotated[Path | None, typer.Option(help="The service's data folder.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Take this as the present.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(help="Also write it for a spreadsheet.")] = None,
    ics: Annotated[Path | None, typer.Option(help="Also write it for a calendar.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the machines that need work, each in its maintenance window, with its weights."""
    from heavyspot_service.jobs.plan_formats import plan_calendar, plan_csv

    if (plant is None) != (data is None):
        raise InputError("--plant and --data go together; leave both out to ask the service")
    if plant and (url or ca):
        raise InputError("give --url to ask the service, or --plant and --data, not both")
    now = time_from(at, "--at") if at else None
    for path, suffix in ((csv, ".csv"), (ics, ".ics")):
        if path:
            check_output(path, suffix)
    result = _stored(plant, data, now) if plant and data else _served(url or DEFAULT_URL, ca, now)
    if csv:
        write_output(csv, plan_csv(result).encode())
    if ics:
        write_output(ics, plan_calendar(result))
    if as_json:
        print_json(result)
        return
    if result.entries:
        print_table(("machine", "due by", "expected", "window", "work"), map(_row, result.entries))
        say()
    flagged = sum(entry.flagged for entry in result.entries)
    say(
        f"Work is in sight for {len(result.entries)} of {result.machines} "
        f"machines; no window saves {flagged}."
    )


def _served(url: str, ca: Path | None, now: datetime | None) -> "Plan":
    from heavyspot.basics.userfile import validate
    from heavyspot.plan import Plan

    client = Client(url, ca)
    return validate(
        Plan, client.json("GET", "plan", at=now.isoformat() if now else None), where=client.url
    )


def _stored(folder: Path, data: Path, now: datetime | None) -> "Plan":
    from contextlib import closing

    from heavyspot_service import clock
    from heavyspot_service.assessor.worker import Assessor
    from heavyspot_service.jobs.planner import make_plan
    from heavyspot_service.plant import Plant
    from heavyspot_service.store.database import FILE_NAME, Database

    plant = Plant(folder)
    if not (data / FILE_NAME).is_file():
        raise InputError(
            f"{data}: holds no {FILE_NAME}; give the service's --data folder, or ask a service "
            "that stores in PostgreSQL with --url"
        )
    with closing(Database(data)) as database:
        return make_plan(plant, database, Assessor(plant, database), now=now or clock.now())


def _row(entry: "Entry") -> tuple[str, ...]:
    window, forecast = entry.window, entry.forecast
    where = f"{window.start:%Y-%m-%d} {window.name}".rstrip() if window else _FLAGS[entry.status]
    if entry.next_window:
        where += f" (next {entry.next_window.start:%Y-%m-%d})"
    return (
        entry.machine,
        f"{entry.due:%Y-%m-%d}" if entry.due else "-",
        f"{forecast.limit_at:%Y-%m-%d}" if forecast and not entry.over_limit else "-",
        where,
        entry.instruction,
    )
