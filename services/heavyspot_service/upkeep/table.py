"""Readings from a table of speeds and 1X vectors, as a historian or a spreadsheet writes it."""

import csv
import json
import math
import re
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import groupby, islice
from typing import Any

from heavyspot.basics.units import amplitude_unit
from heavyspot.basics.userfile import suggest
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds, microseconds
from heavyspot_edge.tables.cells import ABSENT, decimal_marks, letters, parse_number
from heavyspot_edge.tables.lines import SEPARATORS, SUMMARY, is_remark, split_cells, trimmed
from heavyspot_edge.tables.stamps import Ambiguous, Order, order_shown, parse_time
from heavyspot_service.upkeep.columns import Columns, Sensor, is_header, read_header
from heavyspot_service.upkeep.export import FORMULA

_TITLE_LINES = 50

Entry = tuple[int, bytes | InputError]  # a line's number, and its reading or what is wrong


@dataclass(frozen=True)
class Hints:
    """What a table may leave unsaid."""

    machine: str | None = None
    unit: str | None = None
    zone: tzinfo | None = None
    order: Order | None = None
    decimal: str | None = None
    leads: bool = False


class ReadingTable:
    """A row holds one time, with a pair of columns per channel or a column that names one."""

    def __init__(
        self, lines: Callable[[], Iterator[str]], plant: Mapping[str, Machine], hints: Hints
    ) -> None:
        self._lines, self._plant, self._hints = lines, plant, hints
        self._separator, self._header_line, header = self._find_header()
        self._header = header
        number, first = next(self._rows(), (0, []))
        has_units = first and not re.search(r"\d\d|\d[.,]\d", " ".join(first))
        names = {
            name
            for machine in plant.values()
            if hints.machine in (None, machine.id)
            for name in machine.channels
        }
        try:
            self.columns: Columns = read_header(header, first if has_units else [], names)
            self._check_enough_is_said()
        except InputError as error:
            raise InputError(f"line {self._header_line}: {error}") from None
        if has_units:
            self._header_line = number
        self._zone = UTC if self.columns.utc else hints.zone
        self._order, self._decimal = self._conventions()

    def entries(self) -> Iterator[Entry]:
        """Yield bad lines, then readings in time order. A reading with a bad row is left out whole.

        A reading's rows can lie anywhere in the file, so they are gathered on disk.
        """
        with closing(sqlite3.connect("")) as staged:
            staged.execute("CREATE TABLE part (machine, time_us, line, body)")
            for number, cells in self._rows():
                key, body = None, None
                try:
                    key = self._identity(cells)
                    body = json.dumps(self._measured(self._plant[key[0]], cells))
                except Ambiguous as error:
                    raise InputError(f"line {number}: {error}") from None
                except InputError as error:
                    if key or not SUMMARY.match(next(filter(None, cells))):
                        yield number, error
                if key:
                    staged.execute("INSERT INTO part VALUES (?, ?, ?, ?)", (*key, number, body))
            ordered = staged.execute("SELECT * FROM part ORDER BY machine, time_us, line")
            for (machine, time_us), group in groupby(ordered, lambda row: row[:2]):
                parts = [row[2:] for row in group]
                if all(body for _, body in parts):
                    yield _joined(machine, time_us, parts)

    def _find_header(self) -> tuple[str, int, list[str]]:
        for number, line in enumerate(islice(self._lines(), _TITLE_LINES), start=1):
            splits = {mark: split_cells(line, mark) for mark in (*SEPARATORS, ",")}
            if fitting := [mark for mark, cells in splits.items() if is_header(cells)]:
                mark = max(fitting, key=lambda mark: len(splits[mark]))
                return mark, number, splits[mark]
        raise InputError(
            "is neither JSON lines nor a CSV whose header names the time, the rpm and an amplitude"
        )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        above = self._header_line
        body = islice(self._lines(), above, None)
        reader = csv.reader(body, delimiter=self._separator, skipinitialspace=True)
        number = above + 1
        try:
            for cells in map(trimmed, reader):
                remark = is_remark(self._separator.join(cells)) and cells[0] not in self._plant
                if cells and cells != self._header and not remark:
                    yield number, cells
                number = above + reader.line_num + 1
        except csv.Error:
            raise InputError(f"line {number}: a quote is never closed") from None

    def _check_enough_is_said(self) -> None:
        roles, hints = self.columns.roles, self._hints
        if "machine" not in roles and hints.machine is None and len(self._plant) > 1:
            raise InputError("no column names the machine; give --machine")
        for sensor in () if "unit" in roles else self.columns.sensors.values():
            if not (sensor.unit or hints.unit):
                raise InputError('the amplitudes have no unit; give --unit, like "mm/s rms"')
            self._unit(sensor.unit)

    def _conventions(self) -> tuple[Order | None, str | None]:
        """Return the date order and the decimal mark, where the whole file shows just one."""
        orders: Counter[Order | None] = Counter()
        marks: Counter[str] = Counter()
        numbers = self.columns.numbers
        for _, cells in self._rows():
            orders[order_shown(self._stamp(cells))] += 1
            if not self._hints.decimal:
                marks.update(decimal_marks(cells[at]) for at in numbers if at < len(cells))
        shown, used = [o for o in orders if o], [mark for mark in ".," if marks[mark]]
        if not used and self._separator == ",":
            used = ["."]
        return (
            self._hints.order or (shown[0] if len(shown) == 1 else None),
            self._hints.decimal or (used[0] if len(used) == 1 else None),
        )

    def _cell(self, cells: Sequence[str], role: str) -> str:
        at = self.columns.roles.get(role, len(cells))
        cell = cells[at] if at < len(cells) else ""
        return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell

    def _stamp(self, cells: Sequence[str]) -> str:
        return f"{self._cell(cells, 'date')} {self._cell(cells, 'time')}".strip().lstrip("'")

    def _identity(self, cells: Sequence[str]) -> tuple[str, int]:
        time = parse_time(self._stamp(cells), zone=self._zone, order=self._order)
        if "machine" not in self.columns.roles:
            return self._hints.machine or next(iter(self._plant)), microseconds(time)
        name = _known("machine", self._cell(cells, "machine"), self._plant)
        if self._hints.machine not in (None, name):
            raise InputError(f"the row is of {name!r}, but --machine is {self._hints.machine!r}")
        return name, microseconds(time)

    def _measured(self, machine: Machine, cells: Sequence[str]) -> dict[str, Any]:
        if len(cells) > len(self._header):
            raise InputError(f"has {len(cells)} cells, but the header has {len(self._header)}")
        if (status := self._cell(cells, "status")).lower().startswith(("bad", "uncertain")):
            raise InputError(f"its quality is {status[:40]!r}")
        rpm = self._number(cells, self.columns.roles["rpm"])
        if rpm is None:
            raise InputError("the speed is missing")
        measured: dict[str, Any] = {"rpm": rpm, "channels": {}}
        if (state := self._cell(cells, "state").lower()) not in ("", "steady", "running"):
            measured["state"] = state
        if (source := self._cell(cells, "speed_source").lower()) not in ("", "tach"):
            measured["speed"] = {"source": source}
        for sensor in self.columns.sensors.values():
            if sent := self._channel(sensor, cells):
                name = sensor.name or self._cell(cells, "channel")
                if not name and len(machine.channels) == 1:
                    (name,) = machine.channels
                measured["channels"][_known("channel", name, machine.channels)] = sent
        if not measured["channels"]:
            raise InputError("the amplitude is missing")
        return measured

    def _channel(self, sensor: Sensor, cells: Sequence[str]) -> dict[str, Any] | None:
        amp, phase = self._number(cells, sensor.amp), self._number(cells, sensor.phase)
        if amp is None:
            return None
        x1 = {"amp": amp}
        if phase is not None:
            leads = self._hints.leads if sensor.leads is None else sensor.leads
            x1["phase"] = -phase % 360 if leads else phase
        sent: dict[str, Any] = {"unit": self._unit(self._cell(cells, "unit") or sensor.unit)}
        if flags := self._cell(cells, "flags").split():
            sent["quality"] = flags
        return sent | {"x1": x1}

    def _unit(self, stated: str) -> str:
        """A historian's "mm/s" says nothing of rms or peak, which --unit may add."""
        given = self._hints.unit
        unit = " ".join(stated.lower().split())
        if given and unit in ("", given.lower().split()[0]):
            unit = given
        amplitude_unit(unit)
        return unit

    def _number(self, cells: Sequence[str], at: int | None) -> float | None:
        if at is None or at >= len(cells) or ABSENT.fullmatch(cells[at]):
            return None
        cell = cells[at].removesuffix("°").lstrip("'")
        values = {parse_number(cell, mark, grouped=True) for mark in self._decimal or ".,"} - {None}
        if len(values) > 1:
            raise Ambiguous(f"{cell!r} may have decimals or thousands; give --decimal . or ,")
        value = values.pop() if values else None
        if value is None or not math.isfinite(value):
            raise InputError(f"{self._header[at]}: {cells[at][:40]!r} is not a number")
        return value


def _known(kind: str, name: str, known: Mapping[str, object]) -> str:
    if name in known:
        return name
    alike = [other for other in known if letters(other) == letters(name)]
    if len(alike) != 1:
        raise InputError(f"no {kind} {name[:60]!r} is declared; {suggest(name, known)}")
    return alike[0]


def _joined(machine: str, time_us: int, parts: Sequence[tuple[int, str]]) -> Entry:
    """Return one reading from its rows. Each sensor may have noted the speed a little apart."""
    first, reading = parts[0][0], json.loads(parts[0][1])
    for number, body in parts[1:]:
        part = json.loads(body)
        channels = reading["channels"]
        if not math.isclose(part["rpm"], reading["rpm"], rel_tol=0.01) or any(
            channels.setdefault(name, sent) != sent for name, sent in part["channels"].items()
        ):
            return number, InputError(f"has the time of line {first}, but other values")
    time = from_microseconds(time_us).isoformat()
    return first, json.dumps({"machine": machine, "time": time, **reading}).encode()
