"""A text file's lines, in whichever encoding it was saved, and the cells in each."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from heavyspot.basics.userfile import marked_encoding
from heavyspot.errors import InputError
from heavyspot_edge.tables.cells import parse_number

SEPARATORS = ("\t", ";", "|")  # and the comma, which also stands inside numbers
SUMMARY = re.compile(
    r'^"?(grand )?(total|sum|mean|average|min|max|count|rms|std)[a-z]*\b', re.I | re.M
)
PADDING = "\0\x1a"  # at a file's end, from loggers and from DOS
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def open_text(path: Path, encoding: str | None = None, *, newline: str | None = None) -> TextIO:
    """Open a file in the encoding that it marks, or the given one, or as UTF-8 to be `mended`."""
    with path.open("rb") as file:
        encoding = marked_encoding(file.read(400)) or encoding or "utf-8"
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    return path.open(encoding=encoding, errors=errors, newline=newline)


def mended(text: str) -> str:
    """Read what is not UTF-8 as Windows-1252. Code pages agree on digits, so only names suffer."""
    if text.isascii() or not _NOT_UTF8.search(text):
        return text
    return text.encode(errors="surrogateescape").decode("cp1252", errors="replace")


def read_lines(path: Path, *, max_bytes: int) -> Iterator[str]:
    """Yield the lines with their ends, and refuse one that is far over the limit."""
    with open_text(path, newline="") as file:
        for number, line in enumerate(iter(lambda: file.readline(2 * max_bytes), ""), start=1):
            if len(line) == 2 * max_bytes:
                raise InputError(f"line {number}: over the limit of {max_bytes:,} bytes")
            yield mended(line).rstrip(PADDING)


def ends_in_total(text: str, decimal: str) -> bool:
    """Return whether one column ends in a blank row, then a figure far beyond the others."""
    *lines, last = (line.strip(' \t"') for line in text[-4096:].rstrip().split("\n"))
    if len(lines) < 3 or lines[-1] or (total := parse_number(last, decimal)) is None:
        return False
    sizes = [abs(value) for line in lines[1:] if (value := parse_number(line, decimal))]
    return bool(sizes) and abs(total) > 5 * max(sizes)


def ends_short(text: str, separator: str | None, *, is_closed: bool) -> bool:
    """Return whether the last row of numbers was cut: 1.2e-0 is not the 1.2e-03 it was to be.

    One that `is_closed` by a line end can only lack whole cells.
    """
    *before, last = (split_cells(line, separator) for line in text.rsplit("\n", 50)[-50:])
    before = [cells for cells in before[1:] if cells]
    if not before or not last or not re.fullmatch(r"[\d+.,-][\d+.,:/ eET-]*", last[0] or "0"):
        return False
    least = min((len(cells), len(cells[-1].lstrip("+-"))) for cells in before)
    if is_closed or len(last) < least[0]:
        return len(last) < least[0]
    shapes = {re.sub(r"^[+-]?\d*|[+-]", "", re.sub(r"\d", "0", cells[-1])) for cells in before}
    is_short = len(shapes) == 1 and (len(last), len(last[-1].lstrip("+-"))) < least
    return is_short or bool(re.fullmatch(r"[\d.,+-]*[eE+-]", last[-1]))


def is_remark(line: str) -> bool:
    """Return whether a line is a comment, and not a spreadsheet's #N/A or #DIV/0!."""
    return bool(re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV|#{2,}[,;\t])|%|//)", line))


def split_cells(line: str, separator: str | None) -> list[str]:
    """Return a line's cells, trimmed and unquoted, without blank ones at the end.

    No separator means runs of blanks.
    """
    if '"' in line and len(line) < csv.field_size_limit():
        text = line if separator else " ".join(line.split())
        cells = next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [c[1:-1] if len(c) > 1 and c[0] == c[-1] == "'" else c for c in trimmed(cells)]


def trimmed(cells: list[str]) -> list[str]:
    """Return cells without the blanks around them, and without blank ones at the end."""
    cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
