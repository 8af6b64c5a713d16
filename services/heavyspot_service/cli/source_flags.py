"""The flags that say what a source of readings leaves unsaid, for import and replay."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from heavyspot.errors import InputError

if TYPE_CHECKING:
    from heavyspot_service.upkeep.hints import Hints

SourceArgument = Annotated[
    Path,
    typer.Argument(
        metavar="SOURCE", help="A folder of recordings, JSON lines, or a CSV or xlsx table."
    ),
]
ZoneFlag = Annotated[
    str | None,
    typer.Option("--timezone", metavar="ZONE", help="The zone of local times."),
]
DatesFlag = Annotated[
    Literal["dmy", "mdy"] | None, typer.Option("--dates", help="The order of day and month.")
]
UnitFlag = Annotated[
    str | None, typer.Option("--unit", help='Table: the amplitudes\' unit, like "mm/s rms".')
]
DecimalFlag = Annotated[
    Literal[".", ","] | None, typer.Option("--decimal", help="Table: the decimal mark.")
]
PhaseFlag = Annotated[
    Literal["lag", "lead"], typer.Option("--phase", help="Table: how phase is counted.")
]
ColumnFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=MEANING",
        help='Table: read a column or tag as, say, "x overall [0.01 mm/s rms]"; may be repeated.',
    ),
]
ColumnsFlag = Annotated[
    Path | None,
    typer.Option("--columns", metavar="FILE", help='Table: a TOML file of "NAME" = "MEANING".'),
]
OnlyFlag = Annotated[
    list[str] | None,
    typer.Option(
        "--only",
        metavar="COLUMN=VALUE",
        help="Read only these rows, or with name=fan7_* these files.",
    ),
]
RpmPerHzFlag = Annotated[
    float | None,
    typer.Option("--rpm-per-hz", metavar="N", help="Table: the speed for each Hz of the drive."),
]
GatherFlag = Annotated[
    float | None,
    typer.Option(
        "--gather-s", metavar="N", help="Table: how far apart one reading's values may be logged."
    ),
]
StartFlag = Annotated[
    str | None,
    typer.Option("--start", metavar="TIME", help="Undated recordings: the time of the first."),
]
EveryFlag = Annotated[
    float | None,
    typer.Option("--every-s", metavar="N", help="Undated recordings: the time to each next."),
]

_LARGEST = 1e7  # a season in seconds, and far over any rpm per Hz


def hints_of(
    machine: str | None,
    *,
    timezone: str | None,
    dates: Literal["dmy", "mdy"] | None,
    unit: str | None,
    decimal: str | None,
    phase: str,
    column: list[str] | None,
    columns: Path | None,
    only: list[str] | None,
    rpm_per_hz: float | None,
    gather_s: float | None,
    start: str | None,
    every_s: float | None,
    trial: bool = False,
) -> "Hints":
    """Return the flags, checked."""
    from datetime import UTC

    from heavyspot.basics.units import amplitude_unit
    from heavyspot.basics.userfile import read_toml
    from heavyspot_edge.tables.stamps import parse_time, parse_zone
    from heavyspot_service.upkeep.hints import Hints
    from heavyspot_service.upkeep.names import plain_unit

    if unit is not None:
        amplitude_unit(unit := plain_unit(unit))
    for flag, number in (("rpm-per-hz", rpm_per_hz), ("gather-s", gather_s), ("every-s", every_s)):
        least = 0 if flag == "gather-s" else math.ulp(0)
        if number is not None and not least <= number <= _LARGEST:
            raise InputError(f"--{flag}: {number:g} is outside 0 to {_LARGEST:,.0f}")
    if (start is None) != (every_s is None):
        raise InputError("--start and --every-s date recordings together; give both")
    zone, spacing = parse_zone(timezone) if timezone else None, None
    if start and every_s:
        first = parse_time(start, zone=zone or (UTC if trial else None), order=dates)
        spacing = first.astimezone(UTC), every_s
    names = read_toml(columns) if columns else {}
    for name, meaning in names.items():
        if not isinstance(meaning, str):
            raise InputError(f'{columns}: {name}: write "NAME" = "MEANING", both in quotes')
    return Hints(
        machine,
        unit,
        zone,
        dates,
        decimal,
        leads=phase == "lead",
        columns=names | _pairs("--column", "NAME=x overall [mm/s rms]", column),
        only=_pairs("--only", "SensorID=7", only),
        rpm_per_hz=rpm_per_hz,
        gather_s=gather_s,
        spacing=spacing,
        trial=trial,
    )


def _pairs(flag: str, example: str, given: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        name, _, value = text.rpartition("=")  # an OPC UA tag has = in it
        if not name.strip():
            raise InputError(f'{flag}: write {text[:60]!r} like "{example}"')
        pairs[name.strip()] = value.strip()
    return pairs
