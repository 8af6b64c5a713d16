"""The header and the rows of a table of readings."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice

from heavyspot.basics.userfile import suggest
from heavyspot.errors import InputError
from heavyspot_edge.tables.cells import letters
from heavyspot_edge.tables.lines import SEPARATORS, is_remark, split_cells, trimmed
from heavyspot_edge.tables.stamps import stamp_within
from heavyspot_service.upkeep.columns import mapped_name
from heavyspot_service.upkeep.export import FORMULA
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.layouts import MAX_NAMES, Row, has_pairs, layout_of
from heavyspot_service.upkeep.names import role_of, split_value

_TITLE_LINES, _TITLE_CHARACTERS = 50, 300
_UNITS_COUNTED = 10  # of one tag


class Rows:
    """`roles` gives the column of the time, the tag and so on. `only` picks rows by a cell."""

    def __init__(
        self, lines: Callable[[], Iterator[str]], hints: Hints, machines: Sequence[str]
    ) -> None:
        self._lines, self._machines = lines, machines
        self.separator, self.header_line, header = _find_header(lines(), hints)
        self._above = self.header_line
        self._layout = layout_of(header, self._as_written)
        self.header = self._layout.header
        self.only: dict[int, str] = {}
        number, first = next(iter(self), (0, []))
        has_units = first and not re.search(r"\d\d|\d[.,]\d", " ".join(first))
        self.units = [cell.strip("[]() ") for cell in first] if has_units else []
        self.units += [""] * len(self.header)
        self._above = number if has_units else self._above
        self.names = [mapped_name(cell, hints) for cell in self.header]
        self.only = {self._column(name): value for name, value in hints.only.items()}
        self.roles = self._roles()

    def __iter__(self) -> Iterator[Row]:
        """Yield each row's line number and cells."""
        only = self.only.items()
        for number, cells in self._layout.laid_out(self._as_written()):
            if cells != self.header and all(cells[at : at + 1] == [value] for at, value in only):
                yield number, cells

    def cell(self, cells: Sequence[str], role: str) -> str:
        """Return a row's text in the column with this role, if there is one."""
        at = self.roles.get(role, len(cells))
        cell = cells[at] if at < len(cells) else ""
        return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell

    def stamp(self, cells: Sequence[str]) -> str:
        """Return a row's date and time, as they are written."""
        return f"{self.cell(cells, 'date')} {self.cell(cells, 'time')}".strip().lstrip("'")

    def distinct(self, *roles: str) -> dict[str, str]:
        """Return the names that these columns hold together, each with its usual unit."""
        found: dict[str, Counter[str]] = defaultdict(Counter)
        for number, cells in self:
            name = self.joined(cells, *roles)
            if name and re.search(r"\d", self.stamp(cells)):
                units = found[name]
                unit = self.cell(cells, "unit") or split_value(self.cell(cells, "value"))[1]
                if unit in units or (unit and len(units) < _UNITS_COUNTED):
                    units[unit] += 1
            if len(found) > MAX_NAMES:
                raise InputError(f"line {number}: over the limit of {MAX_NAMES:,} names or tags")
        return {
            name: max(units, key=units.__getitem__, default="") for name, units in found.items()
        }

    def units_in_cells(self) -> list[str]:
        """Return the unit that follows each column's first number, as in "1.46 mm/s"."""
        units, unseen = [""] * len(self.header), set(range(len(self.header)))
        for _, cells in self:
            for at in [at for at in unseen if at < len(cells) and re.search(r"\d", cells[at])]:
                units[at] = split_value(cells[at])[1]
                unseen.remove(at)
            if not unseen:
                break
        return units

    def joined(self, cells: Sequence[str], *roles: str) -> str:
        """Return a row's text in several columns, as one name."""
        return " ".join(filter(None, (self.cell(cells, role) for role in roles)))

    def _as_written(self) -> Iterator[Row]:
        body = islice(self._lines(), self._above, None)
        reader = csv.reader(body, delimiter=self.separator, skipinitialspace=True)
        number = self._above + 1
        try:
            for cells in map(trimmed, reader):
                remark = is_remark(self.separator.join(cells)) and cells[0] not in self._machines
                if cells and not remark and not cells[0].startswith("```"):
                    yield number, cells
                number = self._above + reader.line_num + 1
        except csv.Error:
            raise InputError(f"line {number}: a quote is never closed") from None

    def _column(self, name: str) -> int:
        alike = [at for at, cell in enumerate(self.header) if letters(cell) == letters(name)]
        if not alike:
            raise InputError(f"--only: no column is named {name!r}; {suggest(name, self.header)}")
        return alike[0]

    def _roles(self) -> dict[str, int]:
        """A column that a flag names wins over one that happens to have the name."""
        found = {at: role for at, name in enumerate(self.names) if (role := role_of(name))}
        if "timestring" in map(letters, self.names):  # WinCC's Time_ms says it again, in days
            found = {at: one for at, one in found.items() if letters(self.names[at]) != "timems"}
        if not ("value" in found.values() and {"tag", "channel"} & set(found.values())):
            found = {at: role for at, role in found.items() if role not in ("tag", "value")}
        mapped = {role for at, role in found.items() if self.names[at] != self.header[at]}
        roles: dict[str, int] = {}
        for at, role in found.items():
            outranked = role in mapped and self.names[at] == self.header[at]
            if not outranked and roles.setdefault(role, at) != at:
                raise InputError(
                    f"line {self.header_line}: {self.header[roles[role]]!r} and "
                    f"{self.header[at]!r} are both {role}; leave one out, like --column "
                    f'"{self.header[at]}="'
                )
        return roles


def known(kind: str, name: str, declared: Collection[str]) -> str:
    """Return the declared name that this one is, whatever its case and punctuation."""
    if name in declared:
        return name
    alike = [other for other in declared if letters(other) == letters(name)]
    if len(alike) != 1:
        raise InputError(f"no {kind} {name[:60]!r} is declared; {suggest(name, declared)}")
    return alike[0]


def _find_header(lines: Iterator[str], hints: Hints) -> tuple[str, int, list[str]]:
    """Return the first line that names a time, unless it may be a title like Date,2026-03-01."""
    doubtful = None
    for number, line in enumerate(islice(lines, _TITLE_LINES), start=1):
        splits = {mark: split_cells(line, mark) for mark in (*SEPARATORS, ",")}
        fitting = [
            mark
            for mark, cells in splits.items()
            if any(role_of(mapped_name(cell, hints)) in ("time", "date") for cell in cells)
            or has_pairs(cells)
        ]
        if fitting:
            mark = max(fitting, key=lambda mark: len(splits[mark]))
            found = mark, number, splits[mark]
            if sum(map(bool, splits[mark])) > 2 and not stamp_within(line[:_TITLE_CHARACTERS]):
                return found
            doubtful = found if len(splits[mark]) > 1 else doubtful
    if doubtful is None:
        raise InputError(
            "is neither JSON lines nor a table whose header names the time; "
            'if a column with another name holds it, give --column "NAME=time"'
        )
    return doubtful
