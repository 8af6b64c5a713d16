"""Taking readings in from a file or a folder, by the same way as from the broker."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pydantic_core import from_json

from heavyspot.errors import InputError
from heavyspot.topics import topic
from heavyspot_service import clock
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.ingest.imported import Import
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.readings import MAX_AHEAD_US, Arrival
from heavyspot_service.upkeep.gathering import Entry
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.source import Account, Progress, naming, read_source

_BATCH_READINGS = 500


@dataclass
class Imported(Account):
    """`repeated` readings were in the store already."""

    stored: int = 0
    repeated: int = 0


def import_source(
    path: Path, plant: Plant, database: Database, ingest: Ingest, hints: Hints, progress: Progress
) -> Imported:
    """Store the good readings, and name the bad lines or files."""
    outcome = Imported()
    with closing(Import(database, ingest)) as importing, naming(path):
        entries = read_source(path, plant.machines, hints, outcome, progress)
        arrivals = _checked(entries, ingest, outcome)
        while batch := list(islice(arrivals, _BATCH_READINGS)):
            new = importing.store(batch)
            outcome.stored += new
            outcome.repeated += len(batch) - new
        if path.is_dir() and not (outcome.stored or outcome.repeated or outcome.bad_lines):
            raise InputError(f"holds no recordings{outcome.excerpt}")
    return outcome


def _checked(entries: Iterable[Entry], ingest: Ingest, outcome: Imported) -> Iterator[Arrival]:
    for place, entry in entries:
        checked = entry if isinstance(entry, InputError) else _check(ingest, entry)
        if isinstance(checked, Arrival):
            yield checked
        else:
            outcome.leave_out(place, checked)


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
