"""heavyspot export and heavyspot import"""

import sys
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.output import JsonFlag, print_json, say
from heavyspot_service.cli.store_flags import DatabaseFlag, DataFlag, OverwriteFlag, PlantFlag

_LINES_SHOWN = 20


def register(app: typer.Typer) -> None:
    app.command("export")(export_readings)
    app.command("import")(import_readings)


def export_readings(
    file: Annotated[
        Path, typer.Argument(help="A .csv file gets 1X vectors; any other, or -, JSON lines.")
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
    file: Annotated[Path, typer.Argument(help="JSON lines, or a CSV of speed and 1X vectors.")],
    plant: PlantFlag,
    data: DataFlag,
    database: DatabaseFlag = None,
    config: Annotated[
        Path | None, typer.Option(help="The service's settings, so that InfluxDB gets them too.")
    ] = None,
    machine: Annotated[
        str | None, typer.Option(metavar="ID", help="CSV: the machine, if no column names it.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help='CSV: the amplitudes\' unit, like "mm/s rms".')
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="CSV: the zone of times that state none.")
    ] = None,
    dates: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="CSV: the order of day and month.")
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="CSV: the decimal mark.")
    ] = None,
    phase: Annotated[
        Literal["lag", "lead"], typer.Option(help="CSV: how phase is counted.")
    ] = "lag",
    as_json: JsonFlag = False,
) -> None:
    """Store readings from a file. Doing it twice changes nothing; the service may keep running."""
    from sqlalchemy.exc import SQLAlchemyError

    from heavyspot.basics.units import amplitude_unit
    from heavyspot.basics.userfile import suggest
    from heavyspot_edge.tables.stamps import parse_zone
    from heavyspot_service.influx.readings import post_readings
    from heavyspot_service.ingest.batches import Ingest
    from heavyspot_service.plant import Plant
    from heavyspot_service.settings import load_settings
    from heavyspot_service.store.database import Database, cause
    from heavyspot_service.upkeep.importing import import_file
    from heavyspot_service.upkeep.table import Hints

    known, settings = Plant(plant), load_settings(config)
    if machine is not None and machine not in known.machines:
        raise InputError(
            f"--machine: {plant} has no {machine!r}; {suggest(machine, known.machines)}"
        )
    if unit is not None:
        amplitude_unit(unit)
    zone = parse_zone(timezone) if timezone else None
    hints = Hints(machine, unit, zone, dates, decimal, leads=phase == "lead")
    with closing(Database(data, database)) as store:
        ingest = Ingest(known, store)
        if settings.influx:
            ingest.listeners.append(lambda into, new: post_readings(into, known.machines, new))
        try:
            known.register(store)
            outcome = import_file(file, known, ingest, hints)
        except SQLAlchemyError as error:
            raise InputError(f"{store.name}: {cause(error)}; import again to go on") from None
    if as_json:
        print_json(vars(outcome))
    else:
        say(f"Readings stored: {outcome.stored:,}. Already there: {outcome.repeated:,}.")
        if outcome.ignored_columns:
            say(f"Columns not read: {', '.join(map(repr, outcome.ignored_columns))}")
    if outcome.bad_lines:
        shown = outcome.problems[:_LINES_SHOWN]
        raise InputError(
            f"{file}: lines left out: {outcome.bad_lines:,}; correct them and import again"
            + "".join(f"\n  line {problem['line']}: {problem['reason']}" for problem in shown)
            + "\n  ..." * (outcome.bad_lines > len(shown))
        )


def _time_us(flag: str, text: str | None) -> int | None:
    from datetime import UTC, datetime

    from heavyspot.reading import microseconds

    try:
        time = datetime.fromisoformat(text) if text else None
    except ValueError:
        raise InputError(f"{flag}: write {text!r} like 2026-03-01 or 2026-03-01T08:00Z") from None
    return microseconds(time.replace(tzinfo=time.tzinfo or UTC)) if time else None
