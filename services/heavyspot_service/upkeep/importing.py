"""Taking readings in from a file, by the same way as from the broker."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path

from pydantic_core import from_json

from heavyspot.errors import InputError
from heavyspot.reading import MAX_READING_BYTES
from heavyspot.topics import topic
from heavyspot_edge.tables.lines import read_lines
from heavyspot_service import clock
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.plant import Plant
from heavyspot_service.store.readings import MAX_AHEAD_US, Arrival
from heavyspot_service.upkeep.table import Entry, Hints, ReadingTable

MAX_NAMED_LINES = 100
_BATCH_READINGS = 500


@dataclass
class Imported:
    """`repeated` readings were in the store already. `problems` names the first bad lines."""

    stored: int = 0
    repeated: int = 0
    bad_lines: int = 0
    problems: list[dict[str, int | str]] = field(default_factory=list)
    ignored_columns: list[str] = field(default_factory=list)


def import_file(path: Path, plant: Plant, ingest: Ingest, hints: Hints) -> Imported:
    """Store a file's good readings, and name its bad lines."""
    outcome = Imported()
    try:
        _refuse_other_files(path)
        lines = partial(read_lines, path, max_bytes=MAX_READING_BYTES)
        first = next((line for line in lines() if line.strip()), None)
        if first is None:
            raise InputError("is empty")
        if re.match(r"\s*(\[\s*(\{|$)|\{\s*$)", first):
            raise InputError("is one JSON document; write one reading per line, as `jq -c` does")
        if any(line.lstrip().startswith("{") for line in islice(lines(), 100)):
            if hints != Hints():
                raise InputError("JSON lines say everything themselves; leave out the CSV flags")
            entries = _json_entries(lines)
        else:
            table = ReadingTable(lines, plant.machines, hints)
            outcome.ignored_columns, entries = table.columns.ignored, table.entries()
        arrivals = _checked(entries, ingest, outcome)
        while batch := list(islice(arrivals, _BATCH_READINGS)):
            new = len(ingest.store(batch))
            outcome.stored += new
            outcome.repeated += len(batch) - new
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    outcome.problems.sort(key=lambda problem: problem["line"])
    return outcome


def _checked(entries: Iterable[Entry], ingest: Ingest, outcome: Imported) -> Iterator[Arrival]:
    for number, entry in entries:
        checked = str(entry) if isinstance(entry, InputError) else _check(ingest, entry)
        if isinstance(checked, Arrival):
            yield checked
            continue
        outcome.bad_lines += 1
        if len(outcome.problems) < MAX_NAMED_LINES:
            outcome.problems.append({"line": number, "reason": checked})


def _check(ingest: Ingest, payload: bytes) -> Arrival | str:
    try:
        machine_id = str(from_json(payload)["machine"])
    except (ValueError, LookupError, TypeError):
        machine_id = ""  # the ingest says what is wrong
    checked = ingest.check(topic(machine_id), payload)
    if not isinstance(checked, Arrival):
        return checked.reason
    if checked.trend_point.time_us > clock.now_us() + MAX_AHEAD_US:
        return f"{checked.parse().time.isoformat()} is in the future"
    return checked


def _json_entries(lines: Callable[[], Iterator[str]]) -> Iterator[Entry]:
    for number, line in enumerate(lines(), start=1):
        if text := line.strip().lstrip("\ufeff"):
            yield number, text.encode()


def _refuse_other_files(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError("is not a regular file; save the readings to one first")
    with path.open("rb") as file:
        head = file.read(4)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("is a workbook or an archive; save it as CSV, or unpack it")
