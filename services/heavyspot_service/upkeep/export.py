"""Writing stored readings as JSON lines or CSV."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

from sqlalchemy import Connection, select

from heavyspot.basics.userfile import suggest
from heavyspot.errors import InputError
from heavyspot.reading import from_microseconds, parse_reading
from heavyspot_service.store.schema import machines, readings

# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r\n]")
_HEADER = (
    "machine,time,rpm,state,speed_source,channel,unit,x1_amp,x1_phase,flags,"
    "overall,broadband_g,kurtosis,unit_assumed"
)


def stored_payloads(
    connection: Connection, ids: Sequence[str], *, since_us: int | None, until_us: int | None
) -> Iterator[bytes]:
    """Yield these machines' readings (everyone's, if none is named), by machine and time."""
    known = connection.scalars(select(machines.c.id)).all()
    for name in ids:
        if name not in known:
            raise InputError(f"--machine: the store has no {name!r}; {suggest(name, known)}")
    query = select(readings.c.payload).order_by(readings.c.time_us)
    if since_us is not None:
        query = query.where(readings.c.time_us >= since_us)
    if until_us is not None:
        query = query.where(readings.c.time_us < until_us)
    for name in sorted(set(ids or known)):
        own = query.where(readings.c.machine == name)
        yield from connection.scalars(own.execution_options(yield_per=500))


def write_json_lines(file: BinaryIO, payloads: Iterable[bytes]) -> int:
    """Write each reading as it was sent, with keys that we don't know. Return how many."""
    written = 0
    for payload in payloads:
        # In valid JSON, a raw line break is only ever white space.
        text = payload.removeprefix(codecs.BOM_UTF8).rstrip(b"\x00").translate(None, b"\r\n")
        file.write(text + b"\n")
        written += 1
    return written


def write_csv(file: BinaryIO, payloads: Iterable[bytes]) -> int:
    """Write a row per reading and channel, and return how many readings."""
    file.write(codecs.BOM_UTF8)  # without it, Excel garbles names
    table, written = csv.writer(codecs.getwriter("utf-8")(file)), 0
    table.writerow(_HEADER.split(","))
    for reading in map(parse_reading, payloads):
        time = from_microseconds(reading.time_us).isoformat().replace("+00:00", "Z")
        source = reading.speed.source if "speed" in reading.model_fields_set else ""
        # With no speed and no state, the levels say whether it ran.
        said = reading.rpm is not None or "state" in reading.model_fields_set
        shared = (_text(reading.machine), time, reading.rpm, reading.state * said, source)
        for name, sent in reading.channels.items():
            flags = _text(" ".join(sent.quality))
            x1 = (sent.x1.amp, sent.x1.phase) if sent.x1 else (None, None)
            levels = (sent.overall, sent.broadband_g, sent.kurtosis, "true" * sent.unit_assumed)
            table.writerow((*shared, _text(name), _text(sent.unit), *x1, flags, *levels))
        written += 1
    return written


def _text(cell: str) -> str:
    return f"'{cell}" if FORMULA.match(cell) else cell
