"""The readings in a folder of recordings, a file of JSON lines, a table or a workbook."""

import csv
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot.reading import MAX_READING_BYTES
from heavyspot_edge.tables.lines import read_lines
from heavyspot_edge.tables.workbook import is_workbook, split_sheet, write_sheet
from heavyspot_service.upkeep.gathering import BadCell, Entry
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.table import ReadingTable

MAX_NAMED_PROBLEMS = 100
_LISTED = 40
Progress = Callable[[float], None]


@dataclass
class Account:
    """What was assumed and left out. `problems` names the first lines or files, with reasons.

    `other_files` are a folder's files that are no recordings, which is no fault.
    `bad_cells` counts by column the cells that were left out of rows that gave a reading.
    """

    bad_lines: int = 0
    problems: list[dict[str, Any]] = field(default_factory=list)
    bad_cells: dict[str, dict[str, Any]] = field(default_factory=dict)
    ignored_columns: list[str] = field(default_factory=list)
    other_files: list[dict[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def reasons(self) -> list[str]:
        """Each problem, with its place."""
        return [
            f"line {one['line']}: {one['reason']}"
            if "line" in one
            else f"{one['file']}: {one['reason']}"
            for one in self.problems
        ]

    @property
    def cell_count(self) -> int:
        """How many cells were left out by themselves."""
        return sum(one["count"] for one in self.bad_cells.values())

    @property
    def cell_reasons(self) -> list[str]:
        """Each column's bad cells: how many, where, and what is wrong with the first."""
        return [
            f"the cell of {name[:60]!r} in line {one['first_line']}: {one['reason']}"
            if one["count"] == 1
            else f"{one['count']:,} cells of {name[:60]!r}, between lines {one['first_line']} and "
            f"{one['last_line']}; in the first, {one['reason']}"
            for name, one in self.bad_cells.items()
        ]

    @property
    def left_out(self) -> str:
        """How much was left out, such as "3 lines and 1 cell", or nothing."""
        whole = "file" if any("file" in one for one in self.problems) else "line"
        counts = {whole: self.bad_lines, "cell": self.cell_count}
        return " and ".join(f"{n:,} {what}{'s' * (n > 1)}" for what, n in counts.items() if n)

    @property
    def remarks(self) -> list[str]:
        """What was assumed, and what was passed over."""
        names = ", ".join(repr(name[:60]) for name in self.ignored_columns[:_LISTED])
        more = len(self.ignored_columns) - _LISTED
        unread = f"Columns not read: {names}" + f" and {more:,} more" * (more > 0)
        others = [f"Skipped {one['file']}: it {one['reason']}." for one in self.other_files]
        if len(others) > _LISTED:
            others[_LISTED:] = [f"Skipped {len(others) - _LISTED:,} more such files."]
        return [*self.notes, *[unread] * bool(names), *others]

    @property
    def excerpt(self) -> str:
        """The end of a message that nothing could be read."""
        return "".join(f"\n  {line}" for line in [*self.reasons, *self.remarks][:5])

    def leave_out(self, place: int | str, reason: object) -> None:
        """Count a line or a file that gave no reading, or a bad cell in a line."""
        if isinstance(reason, BadCell):
            first = {"count": 0, "first_line": place, "last_line": place, "reason": str(reason)}
            cells = self.bad_cells.setdefault(reason.column, first)
            cells["count"] += 1
            cells["last_line"] = place
            return
        self.bad_lines += 1
        key = "line" if isinstance(place, int) else "file"
        if len(self.problems) < MAX_NAMED_PROBLEMS:
            self.problems.append({key: place, "reason": str(reason)})
            self.problems.sort(key=lambda problem: problem[key])


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the source's name in front of whatever stops its reading."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def read_source(
    path: Path, plant: Mapping[str, Machine], hints: Hints, account: Account, progress: Progress
) -> Iterator[Entry]:
    """Yield each reading's JSON, or what is wrong there. Only JSON lines may be out of order."""
    if path.is_dir():
        yield from _recordings(path, plant, hints, account, progress)
        return
    book, sheet_name = split_sheet(path)
    if book.is_file() and is_workbook(book):
        with tempfile.TemporaryDirectory(prefix="heavyspot-") as folder:
            with (copy := Path(folder, "sheet.csv")).open("w", encoding="utf-8", newline="") as out:
                sheet = write_sheet(book, sheet_name, out, separator=",")
            account.notes += [sheet.remark(book)] if sheet.others else []
            yield from read_source(copy, plant, hints, account, progress)
        return
    lines = _lines(path)
    if is_json_lines(path):
        if not hints.trial and replace(hints, zone=None) != Hints():
            raise InputError("JSON lines say everything themselves; leave out the CSV flags")
        done, size = 0, path.stat().st_size
        for number, line in enumerate(lines(), start=1):
            progress((done := done + len(line)) / size)
            if text := line.strip().lstrip("\ufeff"):
                yield number, text.encode()
        return
    table = ReadingTable(lines, plant, hints)
    account.ignored_columns = table.ignored
    yield from table.entries(progress)
    account.notes += table.notes


def is_json_lines(path: Path) -> bool:
    """Return whether a source holds readings as they are sent."""
    book = split_sheet(path)[0]
    head = (
        ()
        if path.is_dir() or (book.is_file() and is_workbook(book))
        else islice(_lines(path)(), 100)
    )
    return any(line.lstrip().startswith("{") for line in head)


def _lines(path: Path) -> Callable[[], Iterator[str]]:
    if path.exists() and not path.is_file():
        raise InputError("is not a regular file; save the readings to one first")
    with path.open("rb") as file:
        if file.read(4).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise InputError(
                "is an archive, or a workbook other than xlsx; unpack it, or save it as CSV"
            )
    lines = partial(read_lines, path, max_bytes=MAX_READING_BYTES)
    first = next((line for line in lines() if line.strip()), None)
    if first is None:
        raise InputError("is empty")
    if "\0" in first:
        raise InputError("is not text; if it is a recording, give its folder, or use `analyze`")
    if re.match(r"\s*(\[\s*(\{|$)|\{\s*$)", first):
        raise InputError("is one JSON document; write one reading per line, as `jq -c` does")
    return lines


def _recordings(
    folder: Path, plant: Mapping[str, Machine], hints: Hints, account: Account, progress: Progress
) -> Iterator[Entry]:
    # Late, since a table needs none of the signal processing.
    from heavyspot_edge.archive import each_warning_once, measure_archive
    from heavyspot_edge.sources.archive import list_archive

    if hints.machine is None and len(plant) > 1:
        raise InputError("recordings don't name their machine; give --machine")
    if hints.only.keys() - {"name"}:
        raise InputError('--only picks a folder\'s files by their names, like --only "name=fan7_*"')
    machine = plant[hints.machine or next(iter(plant))]
    dating = 0.0  # the share spent on files that had to be opened for their times

    def report_dating(share: float) -> None:
        nonlocal dating
        progress(dating := 0.2 * share)

    with each_warning_once():
        archive = list_archive(
            folder,
            machine,
            zone=hints.zone,
            order=hints.order,
            trial=hints.trial,
            only=hints.only.get("name"),
            spacing=hints.spacing,
            progress=report_dating,
        )
    account.notes += archive.notes
    account.other_files = [
        {"file": path.relative_to(folder).as_posix(), "reason": reason}
        for path, reason in sorted(archive.others.items())
    ]
    for path, reason in archive.skipped.items():
        yield path.relative_to(folder).as_posix(), InputError(reason)
    measured = zip(archive.recordings, measure_archive(machine, archive.recordings), strict=True)
    for done, ((_, path), entry) in enumerate(measured, start=1):
        progress(dating + (1 - dating) * done / len(archive.recordings))
        yield path.relative_to(folder).as_posix(), entry
