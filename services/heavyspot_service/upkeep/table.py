"""Readings from a table of levels or 1X vectors, as a historian or a spreadsheet writes it."""

import math
import pickle
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import UTC
from typing import Any

from heavyspot.basics.userfile import suggest
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot.reading import microseconds
from heavyspot_edge.tables.cells import ABSENT, decimal_marks, letters, parse_number
from heavyspot_edge.tables.lines import SUMMARY
from heavyspot_edge.tables.stamps import (
    UTC_ASSUMED,
    Ambiguous,
    NoZone,
    RepeatedHour,
    order_shown,
    parse_time,
    second_passes,
)
from heavyspot_service.upkeep.columns import (
    Column,
    channel_names,
    mapped_name,
    read_columns,
)
from heavyspot_service.upkeep.gathering import Entry, Part, gather, scan_us
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.layouts import Row
from heavyspot_service.upkeep.names import meaning_of, split_name, split_value
from heavyspot_service.upkeep.rows import Rows, known
from heavyspot_service.upkeep.values import OPC_GOOD, RowValues

_SHOWN = 8


class ReadingTable:
    """A row holds one time: with columns for each channel, or for one that it names, or one tag.

    `notes` say what was assumed, and `ignored` names the columns or tags that are not read.
    """

    def __init__(
        self, lines: Callable[[], Iterator[str]], plant: Mapping[str, Machine], hints: Hints
    ) -> None:
        self._plant, self._hints = plant, hints
        self._rows = rows = Rows(lines, hints, list(plant))
        self.notes: list[str] = []
        self._is_list = "value" in rows.roles
        try:
            self._read_header()
        except InputError as error:
            raise InputError(f"line {rows.header_line}: {error}") from None
        stamps = [rows.roles[role] for role in ("date", "time") if role in rows.roles]
        in_utc = any("utc" in letters(rows.names[at] + rows.units[at]) for at in stamps)
        self._zone = UTC if in_utc else hints.zone
        self._filled: set[int] = set()  # the columns or tags that have any value
        self._survey()
        meanings = self._columns.meanings
        self.ignored = [one.written for at, one in self._given.items() if at not in meanings]
        self._note_unread_channels()

    def entries(self, progress: Callable[[float], None]) -> Iterator[Entry]:
        """Yield bad lines and cells, then each machine's readings in time order.

        A reading's rows can lie anywhere in the file, so they are sorted on disk.
        """
        with closing(sqlite3.connect("")) as staged:
            staged.execute("CREATE TABLE part (machine, time_us, line, body)")
            for count, (number, cells, placed) in enumerate(self._placed()):
                if not count % 1000:
                    progress(0.3 * count / self._count)
                if isinstance(placed, InputError):
                    if not SUMMARY.match(next(filter(None, cells))):
                        yield number, placed
                    continue
                part = Part(placed[1], number)
                try:
                    problems = self._values.fill(part, self._plant[placed[0]], cells)
                except Ambiguous as error:
                    raise InputError(f"line {number}: {error}") from None
                yield from ((number, problem) for problem in problems)
                row = (*placed, number, pickle.dumps(part))
                staged.execute("INSERT INTO part VALUES (?, ?, ?, ?)", row)
            staged.execute("CREATE INDEX by_time ON part (machine, time_us, line)")
            done = 0

            def parts(machine: str, *, counted: bool) -> Iterator[Part]:
                nonlocal done
                query = "SELECT body FROM part WHERE machine = ? ORDER BY time_us, line"
                for (body,) in staged.execute(query, (machine,)):
                    done += counted
                    yield pickle.loads(body)

            for machine in sorted(self._plant):
                if self._hints.gather_s is not None:
                    within_us = round(1e6 * self._hints.gather_s)
                elif self._columns.has_x1 and not self._is_list:
                    within_us = 0  # a row of vectors is a whole measurement
                else:
                    within_us = scan_us(parts(machine, counted=False))
                own = parts(machine, counted=True)
                for entry in gather(machine, own, within_us=within_us, holds=self._is_list):
                    progress(0.3 + 0.7 * done / self._count)
                    yield entry

    def _read_header(self) -> None:
        rows, hints = self._rows, self._hints
        machines = [one for one in self._plant.values() if hints.machine in (None, one.id)]
        strangers = self._find_machine_column(machines)
        places = None
        if self._is_list:
            tags = rows.distinct("channel", "tag")
            unit = split_name(rows.names[rows.roles["value"]])[1] or rows.units[rows.roles["value"]]
            self._given = {
                at: Column(tag, mapped_name(tag, hints), own or unit)
                for at, (tag, own) in enumerate(tags.items())
            }
            places = {tag: at for at, tag in enumerate(tags)}
        else:
            in_cells = rows.units_in_cells()
            self._given = {
                at: Column(
                    cell, rows.names[at], rows.units[at] or split_name(cell)[1] or in_cells[at]
                )
                for at, cell in enumerate(rows.header)
                if cell and at not in rows.roles.values() and at not in rows.only
            }
        written = [*rows.header, *(one.written for one in self._given.values())]
        forms = {letters(form) for name in written for form in (name, split_name(name)[0])}
        for name in hints.columns:
            if letters(name) not in forms:
                raise InputError(f"--column: the file has no {name!r}; {suggest(name, written)}")
        self._columns = read_columns(
            self._given,
            machines,
            hints,
            rows_name_channel="channel" in rows.roles and not self._is_list,
            rows_name_unit="unit" in rows.roles and not self._is_list,
        )
        if strangers and not self._columns.has_x1:
            raise strangers
        self._values = RowValues(rows, self._given, self._columns, places, hints)
        self.notes += self._columns.notes
        if "machine" not in rows.roles and hints.machine is None and len(self._plant) > 1:
            raise InputError("no column names the machine; give --machine")

    def _find_machine_column(self, machines: Sequence[Machine]) -> InputError | None:
        """Settle whether a column of sensors names channels or machines, and pick a trial's rows.

        Return the question to ask if it names several things that are neither.
        """
        rows, hints, question = self._rows, self._hints, None
        if (rows.only or self._is_list) and next(iter(rows), None) is None:
            raise InputError("no row fits --only" if rows.only else "no row follows this header")
        if "channel" in rows.roles and ("tag" in rows.roles or not self._is_list):
            names = rows.distinct("channel")
            plain = set(map(letters, names))
            if not plain & {letters(name) for one in machines for name in channel_names(one)}:
                at = rows.roles.pop("channel")
                if plain & set(map(letters, self._plant)) and "machine" not in rows.roles:
                    rows.roles["machine"] = at
                elif _has_unnamed_x1(rows) and not letters(rows.names[at]).endswith(("id", "name")):
                    rows.roles["channel"] = at  # another sensor's 1X would give a wrong weight
                elif len(names) > 1:
                    question = _which(rows.header[at], list(names))
        if "machine" in rows.roles and hints.machine and (hints.trial or rows.only):
            at, names = rows.roles["machine"], rows.distinct("machine")
            own = [name for name in names if letters(name) == letters(hints.machine)]
            if len(names) > 1 and not own:
                raise _which(rows.header[at], list(names))
            if len(names) > 1:
                self.notes.append(f"Only the rows of {own[0]!r} are read.")
            if names:
                rows.only[at] = (own or list(names))[0]
            del rows.roles["machine"]
        return question

    def _survey(self) -> None:
        """Find the date order and the decimal mark, where the whole file shows just one."""
        rows, hints, meanings = self._rows, self._hints, self._columns.meanings
        orders: Counter[str | None] = Counter()
        marks: Counter[str] = Counter()
        least: dict[int, float] = {}
        for _, cells in rows:
            orders[order_shown(rows.stamp(cells))] += 1
            self._values.opc_status |= rows.cell(cells, "status") == str(OPC_GOOD)
            for at, cell in self._values.cells(cells):
                if cell and at not in self._filled and not ABSENT.fullmatch(cell):
                    self._filled.add(at)
                if "." in cell or "," in cell:
                    marks[decimal_marks(cell) or decimal_marks(split_value(cell)[0])] += 1
                if meanings[at].kind == "kurtosis" and "excess" not in meanings[at].unit:
                    value = parse_number(cell.replace(",", "."), ".") or math.inf
                    least[at] = min(least.get(at, math.inf), value * meanings[at].scale)
        shown = [order for order in ("dmy", "mdy") if orders[order]]
        used = [mark for mark in ".," if marks[mark]] or ["."] * (rows.separator == ",")
        self._order: Any = hints.order or (shown[0] if len(shown) == 1 else None)
        self._values.decimal = hints.decimal or (used[0] if len(used) == 1 else None)
        self._count = max(orders.total(), 1)
        for at in (at for at, value in least.items() if value < 1):  # no signal's is under 1
            del meanings[at]
            self.notes.append(
                f"{self._given[at].written!r} is not read: it falls to {least[at]:g}, which no "
                'kurtosis does; with --column, give it a scale or "excess", like "[0.01 excess]".'
            )

    def _note_unread_channels(self) -> None:
        """A verdict says nothing of a channel whose column is empty or was not understood."""
        meanings = self._columns.meanings
        read = {one.channel for at, one in meanings.items() if at in self._filled}
        unused = self.ignored or meanings.keys() - self._filled
        machine = self._plant.get(self._hints.machine or next(iter(self._plant)))
        if not (machine and unused and read - {None}) or "machine" in self._rows.roles:
            return
        missing = [
            name for name, one in machine.channels.items() if read.isdisjoint({name, *one.formerly})
        ]
        if missing:
            self.notes.append(
                f"Nothing is read for {', '.join(map(repr, missing))}, and no verdict covers "
                f'that; name any such column, like --column "NAME={missing[0]} overall [mm/s rms]".'
            )

    def _placed(self) -> Iterator[tuple[int, list[str], tuple[str, int] | InputError]]:
        """Yield each row with its machine and time. Those of a repeated hour wait for the end."""
        rows = self._rows
        waiting: dict[object, list[tuple[Row, RepeatedHour]]] = defaultdict(list)
        first_us, last_us = None, 0
        for number, cells in rows:
            if self._is_list and not self._values.cells(cells):
                continue
            try:
                last_us = self._time_us(rows.stamp(cells))
                first_us = first_us or last_us
                yield number, cells, (self._machine(cells), last_us)
            except RepeatedHour as error:
                series = rows.joined(cells, "machine", "channel", "tag"), error.local.date()
                if not waiting[series] or waiting[series][-1][0][1] != cells:
                    waiting[series].append(((number, cells), error))
            except Ambiguous as error:
                raise InputError(f"line {number}: {error}") from None
            except InputError as error:
                yield number, cells, error
        for held in waiting.values():
            held = held[::-1] if last_us < (first_us or 0) else held  # the newest may come first
            passes = second_passes([error.local for _, error in held])
            for at, ((number, cells), hour) in enumerate(held):
                try:
                    if passes is None:
                        raise hour
                    time_us = microseconds(hour.local.replace(fold=passes[at]))
                    yield number, cells, (self._machine(cells), time_us)
                except InputError as error:
                    yield number, cells, error

    def _time_us(self, stamp: str) -> int:
        try:
            return microseconds(parse_time(stamp, zone=self._zone, order=self._order))
        except NoZone:
            if not self._hints.trial:
                raise
        self._zone = UTC
        self.notes.append(UTC_ASSUMED)
        return self._time_us(stamp)

    def _machine(self, cells: Sequence[str]) -> str:
        if "machine" not in self._rows.roles:
            return self._hints.machine or next(iter(self._plant))
        name = known("machine", self._rows.cell(cells, "machine"), self._plant)
        if self._hints.machine not in (None, name):
            raise InputError(f"the row is of {name!r}, but --machine is {self._hints.machine!r}")
        return name


def _has_unnamed_x1(rows: Rows) -> bool:
    return any((found := meaning_of(name, "", [])) and found.kind == "amp" for name in rows.names)


def _which(column: str, names: Sequence[str]) -> InputError:
    listed = ", ".join(repr(name[:40]) for name in sorted(names)[:_SHOWN])
    return InputError(
        f"{column!r} holds {listed}{', ...' * (len(names) > _SHOWN)}, and none is a declared "
        f'machine or channel; pick one, like --only "{column}={min(names)[:40]}"'
    )
