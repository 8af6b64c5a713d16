"""One sheet of an Excel workbook, as the lines of a text file with a row on each."""

import csv
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any, TextIO

from heavyspot.basics.userfile import suggest
from heavyspot.errors import InputError

# A sheet is loaded whole, as a rectangle of cells, however few of them are filled.
MAX_UNPACKED_BYTES = 400_000_000
MAX_CELLS = 10_000_000
_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?r=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")
_SAVE = "save the sheet as CSV"


@dataclass(frozen=True)
class Sheet:
    """The sheet that was read, and the other ones that hold something."""

    name: str
    others: list[str]

    def remark(self, path: Path) -> str:
        """Return what to say if the choice was not the user's."""
        others = ", ".join(repr(name) for name in self.others[:8])
        return (
            f"The longest sheet, {self.name!r}, is read, and not {others}. "
            f"To pick another, write {path.name}:{self.others[0]}."
        )


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """Return the file and the sheet of a name like "levels.xlsx:March"."""
    picks = re.fullmatch(r"(.+\.xls[xm]):([^/\\]+)", str(path), re.I | re.S)
    return (Path(picks[1]), picks[2]) if picks and not os.path.lexists(path) else (path, None)


def is_workbook(path: Path) -> bool:
    """Return whether a file is an xlsx or xlsm workbook, whatever its name."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return path.suffix.lower() in (".xlsx", ".xlsm")


def write_sheet(path: Path, name: str | None, out: TextIO, *, separator: str) -> Sheet:
    """Write the sheet with this name, or else the longest that is not hidden."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
            if name is None:
                names = [one.name for one in sheets if one.visible == SheetVisibleEnum.Visible]
            elif not (names := [one.name for one in sheets if one.name.lower() == name.lower()]):
                fix = suggest(name, [one.name for one in sheets])
                raise InputError(f"has no sheet {name[:40]!r}; {fix}")
            longest, filled = None, []
            for sheet in map(book.get_sheet_by_name, names):
                filled += [sheet.name] * bool(sheet.height)
                longest = sheet if sheet.height > (longest.height if longest else 0) else longest
            if longest is None:
                raise InputError("is empty")
            writer = csv.writer(out, delimiter=separator, lineterminator="\n")
            for cells in _rows(longest):
                if len(cells) == 1:  # lines of text that were pasted into one column
                    out.write(cells[0] + "\n")
                else:
                    writer.writerow(cells)
            return Sheet(longest.name, [other for other in filled if other != longest.name])
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"is a damaged or locked workbook ({str(error)[:80]}); {_SAVE}") from None


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(f"is over the limit of 400 MB, unpacked; {_SAVE}")
        for part in parts:
            columns, rows, tail = set[bytes](), 0, b""
            with archive.open(part) as file:
                while raw := file.read(1 << 20):
                    if cells := _CELL.findall(tail + raw):
                        letters, numbers = zip(*cells, strict=True)
                        columns |= set(letters)
                        rows = max(rows, max(int(number[:12]) for number in set(numbers)))
                    tail = raw[-200:]
            width = max(map(_column_number, columns), default=0)
            if rows * width > MAX_CELLS:
                raise InputError(
                    f"has a sheet of {rows:,} rows by {width:,} columns, over the limit of "
                    f"{MAX_CELLS:,} cells; {_SAVE}"
                )


def _column_number(letters: bytes) -> int:
    return sum(26**at * (letter - 64) for at, letter in enumerate(letters.upper()[:8][::-1]))


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Yield each row from the sheet's first, so that a line's number is the row's."""
    timed = {at for row in sheet.iter_rows() for at, v in enumerate(row) if type(v) is datetime}
    for row in sheet.iter_rows():
        yield [_text(value, is_timed=at in timed) for at, value in enumerate(row)]


def _text(value: object, *, is_timed: bool) -> str:
    if isinstance(value, bool | int | float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, timedelta):
        value = (datetime.min + value % timedelta(days=1)).time()  # noqa: DTZ901
    if isinstance(value, datetime | time):
        return str(value)
    if isinstance(value, date):  # as which a date and time comes at midnight
        return f"{value} 00:00:00" if is_timed else str(value)
    return " ".join(str(value).splitlines())
