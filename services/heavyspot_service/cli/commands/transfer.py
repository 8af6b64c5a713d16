"""heavyspot export and heavyspot import"""

import sys
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli import source_flags as flags
from heavyspot_service.cli.output import JsonFlag, print_json, say
from heavyspot_service.cli.progress import progress_of
from heavyspot_service.cli.store_flags import DatabaseFlag, DataFlag, OverwriteFlag, PlantFlag

_LINES_SHOWN = 20


def register(app: typer.Typer) -> None:
    app.command("export")(export_readings)
    app.command("import")(import_readings)


def export_readings(
    file: Annotated[
        Path, typer.Argument(help="A .csv file gets levels and 1X; any other, or -, JSON lines.")
    ],
    data: DataFlag,
    database: DatabaseFlag = None,
    machine: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this machine; may be repeated.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this time, UTC unless it says.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Before this time.")] = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write stored readings to a file."""
    from sqlalchemy.exc import SQLAlchemyError

    from heavyspot_service.store.database import Database, cause
    from heavyspot_service.upkeep.export import stored_payloads, write_csv, write_json_lines
    from heavyspot_service.upkeep.files import existing_store, new_file

    since_us, until_us = _time_us("--since", since), _time_us("--until", until)
    if not database:
        existing_store(data)
    piped, write = (
        str(file) == "-",
        write_csv if file.suffix.lower() == ".csv" else write_json_lines,
    )
    try:
        with (
            nullcontext(sys.stdout.buffer) if piped else new_file(file, overwrite=overwrite) as out,
            closing(Database(data, database)) as store,
            store.read() as connection,
        ):
            written = write(
                out,
                stored_payloads(connection, machine or (), since_us=since_us, until_us=until_us),
            )
    except BrokenPipeError:
        raise
    except (OSError, SQLAlchemyError) as error:
        raise InputError(f"{file}: the export failed: {cause(error)}") from None
    if piped:
        return
    if as_json:
        print_json({"readings": written})
    else:
        say(f"Readings written to {file}: {written:,}.")


def import_readings(
    source: flags.SourceArgument,
    plant: PlantFlag,
    data: DataFlag,
    database: DatabaseFlag = None,
    config: Annotated[
        Path | None, typer.Option(help="The service's settings, so that InfluxDB gets them too.")
    ] = None,
    machine: Annotated[
        str | None, typer.Option(metavar="ID", help="The machine, if the source names none.")
    ] = None,
    timezone: flags.ZoneFlag = None,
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
) -> None:
    """Store old readings. Doing it twice changes nothing; the service may keep running."""
    from sqlalchemy.exc import SQLAlchemyError

    from heavyspot.basics.userfile import suggest
    from heavyspot_service.influx.readings import post_readings
    from heavyspot_service.ingest.batches import Ingest
    from heavyspot_service.plant import Plant
    from heavyspot_service.settings import load_settings
    from heavyspot_service.store.database import Database, cause
    from heavyspot_service.upkeep.importing import import_source

    known, settings = Plant(plant), load_settings(config)
    if machine is not None and machine not in known.machines:
        raise InputError(
            f"--machine: {plant} has no {machine!r}; {suggest(machine, known.machines)}"
        )
    hints = flags.hints_of(
        machine,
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
    )
    with closing(Database(data, database)) as store, progress_of(str(source)) as progress:
        ingest = Ingest(known, store)
        if settings.influx:
            ingest.listeners.append(lambda into, new: post_readings(into, known.machines, new))
        try:
            known.register(store)
            outcome = import_source(source, known, store, ingest, hints, progress)
        except SQLAlchemyError as error:
            raise InputError(f"{store.name}: {cause(error)}; import again to go on") from None
    if as_json:
        print_json(vars(outcome))
    else:
        say(f"Readings stored: {outcome.stored:,}. Already there: {outcome.repeated:,}.")
        for remark in outcome.remarks:
            say(remark)
    cells = "".join(f"\n  {reason}" for reason in outcome.cell_reasons)
    cells = f"cells left out of rows that were read: {outcome.cell_count:,}{cells}" * bool(cells)
    if outcome.bad_lines:
        shown, kind = outcome.reasons[:_LINES_SHOWN], "files" if source.is_dir() else "lines"
        raise InputError(
            f"{source}: {kind} left out: {outcome.bad_lines:,}; correct them and import again"
            + "".join(f"\n  {reason}" for reason in shown)
            + "\n  ..." * (outcome.bad_lines > len(shown))
            + f"\n{cells}" * bool(cells)
        )
    if cells:
        raise InputError(f"{source}: {cells}")


def _time_us(flag: str, text: str | None) -> int | None:
    from datetime import UTC, datetime

    from heavyspot.reading import microseconds

    try:
        time = datetime.fromisoformat(text) if text else None
    except ValueError:
        raise InputError(f"{flag}: write {text!r} like 2026-03-01 or 2026-03-01T08:00Z") from None
    return microseconds(time.replace(tzinfo=time.tzinfo or UTC)) if time else None
