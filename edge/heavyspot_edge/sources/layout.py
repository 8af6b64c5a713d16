"""How a delimited text file is laid out, judged from its first lines."""

import logging
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise
from statistics import median_high

from heavyspot.errors import InputError
from heavyspot_edge.sources.contents import MAX_SERIES
from heavyspot_edge.sources.labels import is_unit
from heavyspot_edge.sources.titles import is_fact, stated_facts, stated_units
from heavyspot_edge.tables.cells import ABSENT, decimal_marks, parse_number
from heavyspot_edge.tables.lines import SEPARATORS, is_remark, split_cells
from heavyspot_edge.tables.stamps import is_stamp

_MAX_SETTINGS = 4
_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 20_000
_MISSING = re.compile(ABSENT.pattern + r"|\?+|#.*|err(or)?|over.*|ovl?d?", re.I)
_SET_DECIMAL = 'set acquisition.decimal to "," or "." (for `heavyspot init`, --decimal)'

log = logging.getLogger(__name__)
Rows = list[list[str]]


@dataclass(frozen=True)
class Column:
    """One column. `kind` is number, date or text. `title_unit` is from a line above the header."""

    kind: str
    first: str
    names: tuple[str, ...]
    unit: str
    title_unit: str


@dataclass(frozen=True)
class Layout:
    """Samples begin after `skip` lines. `grouped` allows marks between thousands."""

    separator: str | None
    decimal: str
    grouped: bool
    skip: int
    columns: list[Column]
    facts: dict[str, float]
    remark: str


def find_layout(where: str, lines: list[str], decimal: str | None) -> Layout:
    """Return the layout, or say what is ambiguous."""
    sample = _sample(lines)
    separator = _separator(sample)
    if separator == "," and _comma_is_decimal(where, lines, sample, decimal):
        separator = None
    rows = [split_cells(line, separator) for line in sample]
    kinds = _kinds(where, rows)
    skip = _first_row(where, lines, separator, kinds)
    decimal, grouped = _decimal(where, lines, skip, separator, kinds, decimal)
    above = [line for line in lines[:skip] if split_cells(line, separator)]
    names, units, remark = _header(above, separator, kinds)
    if separator == "," and not names:
        _refuse_split_numbers(where, rows, skip)
    first = split_cells(lines[skip], separator) + [""] * len(kinds)
    titled = stated_units(above, separator, len(kinds))
    columns = [
        Column(kind, first[at], tuple(row[at] for row in names), units[at], titled[at])
        for at, kind in enumerate(kinds)
    ]
    facts = stated_facts(above, separator, len(kinds))
    return Layout(separator, decimal, grouped, skip, columns, facts, remark)


def _kind(cell: str) -> str:
    return "number" if decimal_marks(cell) else "date" if is_stamp(cell) else "text"


def _sample(lines: list[str]) -> list[str]:
    """Return lines from the end of what was read, which is the furthest from any title."""
    sample: list[str] = []
    size = 0
    for line in reversed(lines):
        if len(sample) == _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 2):
            break
        if re.search(r"\d", line) and not is_remark(line):
            sample.append(line)
            size += len(line)
    return sample[::-1]


def _separator(sample: list[str]) -> str | None:
    """Return the separator that leaves most of a typical line's digits in cells that make sense."""

    def digits_read(line: str, separator: str | None) -> int:
        if separator and separator not in line.strip():
            return -1
        cells = split_cells(line, separator)[:MAX_SERIES]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if _kind(cell) != "text")

    others = Counter(re.findall(r"[^\w\s.,;|+\"'\u2019\u2212-]", "".join(sample))).most_common(2)
    scores = {
        mark: median_high([digits_read(line, mark) for line in sample] or [0])
        for mark in (*SEPARATORS, ",", None, *(mark for mark, _ in others))
    }
    # Blanks and commas also stand inside cells, as in "pump 7", so they can score too well.
    sure = [mark for mark in SEPARATORS if 2 * scores[mark] >= max(*scores.values(), 1)]
    return max(sure or scores, key=lambda mark: scores[mark])


def _comma_is_decimal(where: str, lines: list[str], sample: list[str], decimal: str | None) -> bool:
    """Return whether lines like 1,25 are one number each, and not two."""
    single = [
        line for line in sample if re.fullmatch(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*", line)
    ]
    if len(single) < max(1, 0.9 * len(sample) - 2) or any(
        re.search(r"\d,\s*-\d", s) for s in sample
    ):
        return False
    words = [line for line in lines[:200] if re.search(r"[^\d\s,eE+-]", line)]
    words = [line for line in words if not is_fact(line)]
    if decimal:
        return decimal == "," and not (words and len(split_cells(words[-1], ",")) == 2)
    if words and len(split_cells(words[-1], ",")) == 2:
        return False
    if any(re.search(r",0\d|-0,", line) for line in single):
        return True
    raise InputError(
        f"{where}: line {lines.index(single[0]) + 1}: {single[0].strip()!r} may be one number "
        f"with a decimal comma, or two columns; {_SET_DECIMAL}"
    )


def _refuse_split_numbers(where: str, rows: Rows, skip: int) -> None:
    """Refuse commas that part both the columns and the decimals."""
    cells = [cell for row in rows[2:] for cell in row]
    if not any("." in cell or "," in cell for cell in cells):
        fractions = [cell for row in rows[2:] for cell in row[1:] if re.fullmatch(r"0\d+", cell)]
        if fractions and len({len(cell) for cell in cells}) > 1:
            raise InputError(
                f"{where}: from line {skip + 1}: commas seem to part both columns and decimals "
                f"(a cell reads {fractions[0]!r}); export it with semicolons or decimal points"
            )


def _kinds(where: str, rows: Rows) -> list[str]:
    rows = [row for row in rows if any(_kind(cell) != "text" for cell in row[:MAX_SERIES])]
    if not rows:
        raise InputError(f"{where}: holds no rows of numbers; is it a recording?")
    widths = Counter(len(row) for row in reversed(rows))
    # A column that is blank now and then is still a column.
    width = max(size for size, count in widths.items() if 2 * count >= max(widths.values()))
    if width > MAX_SERIES:
        raise InputError(
            f"{where}: has {width:,} columns, over the limit of {MAX_SERIES}; "
            "write one row per sample and one column per sensor"
        )
    rows = [row for row in reversed(rows) if len(row) == width]
    return [
        Counter(_kind(cell) for cell in column if cell).most_common(1)[0][0]
        if any(column)
        else "text"
        for column in zip(*rows, strict=True)
    ]


def _first_row(where: str, lines: list[str], separator: str | None, kinds: list[str]) -> int:
    """Return the index of the first line of samples, even if that line is faulty."""
    valued = [at for at, kind in enumerate(kinds) if kind != "text"]

    def fits(line: str) -> list[bool]:
        cells = [] if is_remark(line) else split_cells(line, separator)
        return [at < len(cells) and _kind(cells[at]) == kinds[at] for at in valued]

    def take_for_title(at: int) -> None:
        log.warning(
            "%s: line %d: %r is read as a title, not as samples", where, at + 1, lines[at][:40]
        )

    full = (at for at, line in enumerate(lines) if valued and all(fits(line)))
    if (start := next(full, None)) is None:
        raise InputError(f"{where}: holds no rows of numbers; is it a recording?")
    # A few rows of figures above the header, as LabVIEW writes them, are settings.
    following = [start, *islice(full, _MAX_SETTINGS)]
    for last, after in reversed(list(pairwise(following))):
        if any(_is_header(line, separator, valued) for line in lines[last + 1 : after]):
            if valued[0] == 0:
                take_for_title(last)
            start = after
            break
    for at in range(start - 1, -1, -1):
        cells, fit = split_cells(lines[at], separator), fits(lines[at])
        if not cells:
            continue
        lead = cells[valued[0]] if valued[0] < len(cells) else "label"
        is_missing = _MISSING.fullmatch(lead) and (any(fit) or (at > 0 and not is_unit(lead)))
        is_garbled = any(fit) and re.search(r"\d[.,]\d|^\W*\d+\W*$", lead) and not is_stamp(lead)
        if len(cells) == 1 < len(valued) and fit[0]:
            take_for_title(at)
            break
        if is_remark(lines[at]) or not (fit[0] or is_missing or is_garbled):
            if at and any(fit) and len(cells) == len(kinds) and not is_fact(lines[at]):
                take_for_title(at)
            break
        start = at
    return start + _is_numbering(lines[start : start + 20], separator)


def _is_header(line: str, separator: str | None, valued: list[int]) -> bool:
    cells = [] if is_remark(line) else split_cells(line, separator)
    words = {cell for cell in cells if _kind(cell) == "text" and not _MISSING.fullmatch(cell)}
    return len(words) == len(cells) > max(valued[-1], 1)


def _is_numbering(lines: list[str], separator: str | None) -> bool:
    """Return whether a first row is the 0,1,2 that pandas writes for columns without names."""
    first = [cell for cell in split_cells(lines[0], separator) if cell]
    counts = [[str(start + at) for at in range(len(first))] for start in (0, 1)]
    below = [split_cells(line, separator)[-1:] for line in lines[1:] if line.strip()]
    fractional = all(cells and not cells[0].lstrip("-").isdigit() for cells in below)
    return len(first) > 1 and first in counts and bool(below) and fractional


def _decimal(
    where: str,
    lines: list[str],
    skip: int,
    separator: str | None,
    kinds: list[str],
    given: str | None,
) -> tuple[str, bool]:
    """Return the decimal mark, and whether the other mark parts thousands."""
    spread = lines[skip :: max(1, len(lines) * len(kinds) // 600)]
    rows = [split_cells(line, separator) for line in spread if not is_remark(line)]
    cells = [c for row in rows for c, kind in zip(row, kinds, strict=False) if kind == "number"]
    marked = {
        cell: marks
        for cell in cells
        if ("." in cell or "," in cell) and (marks := decimal_marks(cell))
    }
    votes = Counter(marks for marks in marked.values() if len(marks) == 1)
    if votes:
        decimal = votes.most_common(1)[0][0]
        if given and given not in votes:
            seen = next(cell for cell, marks in marked.items() if marks == decimal)
            raise InputError(
                f"{where}: holds numbers like {seen!r}, but the machine file's "
                f'acquisition.decimal is "{given}"; correct that key or remove it'
            )
        decimal = given or decimal
        other = "," if decimal == "." else "."
        proven = any(
            m == decimal and other in c and parse_number(c, m) is None for c, m in marked.items()
        )
        return decimal, proven or bool(given)
    if given or not marked:
        return given or ".", bool(given)
    # Only cells like 1.234 are left. Thousands show beside bare numbers, where commas are decimal.
    example = next((cell for cell in marked if "," in cell), None)
    if example is None and separator == ";" and any(re.fullmatch(r"-?\d{3}", c) for c in cells):
        example = next(iter(marked))
    if example is None:
        return ".", False
    number = next(at for at, line in enumerate(lines[skip:], start=skip + 1) if example in line)
    raise InputError(
        f"{where}: line {number}: the mark in {example!r} may be a decimal mark "
        f"or part thousands; {_SET_DECIMAL}"
    )


def _header(
    above: list[str], separator: str | None, kinds: list[str]
) -> tuple[Rows, list[str], str]:
    """Return the rows that name the columns, the likeliest first, the units, and any doubt."""
    width = len(kinds)
    needed = max(at for at, kind in enumerate(kinds) if kind != "text") + 1
    names: Rows = []
    units: list[str] = []
    remark = ""
    for line in reversed(above[-8:]):
        cells = _header_cells(line, separator, width)
        padded = (cells + [""] * width)[:width]
        if cells and not units and not names and all(map(is_unit, cells[:width])):
            units = padded
        elif len(cells) >= needed and (separator or len(cells) == width):
            if not names:
                remark = ", ".join(repr(cell[:40]) for cell in cells[width : width + 5])
                remark += " has no values under it" * bool(remark)
            names.append(padded)
        elif names:
            break
        elif len(cells) > 1 and not remark:
            remark = (
                f"the line {line.strip()[:60]!r} has {len(cells)} cells for {width} columns, "
                "so it names none; give column numbers"
            )
    if units and not names:  # "t,v" or "a,n" are names, though they could be units
        return [units], units if len(set(units)) < width else [""] * width, ""
    names.sort(key=lambda row: len(set(row)) < width or any(map(decimal_marks, row)))
    return names, [unit.strip("[]() ") for unit in units] or [""] * width, remark


def _header_cells(line: str, separator: str | None, width: int) -> list[str]:
    line = re.sub(r"^\s*(#+|%|//) *(?=\w|\")", "", line)
    cells = split_cells(line, separator)
    if separator or len(cells) == width:
        return cells
    if width == 1:
        return split_cells(line, "\t")[:1]
    wide = re.split(r"\s{2,}|\t", line.strip())
    return wide if len(wide) == width else re.split(r"\s+(?![\[(\s])", line.strip())
