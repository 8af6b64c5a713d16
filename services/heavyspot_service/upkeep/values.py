"""What the cells of one row say. A bad cell loses only itself."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from heavyspot.basics.units import Quantity, amplitude_unit, sample_unit
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.sources.labels import vibration_unit
from heavyspot_edge.tables.cells import ABSENT, letters, parse_number
from heavyspot_edge.tables.stamps import Ambiguous
from heavyspot_service.upkeep.columns import Column, Columns, amplitude_unit_of, channel_names
from heavyspot_service.upkeep.gathering import BadCell, Part
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.names import plain_unit, split_name, split_value
from heavyspot_service.upkeep.rows import Rows, known

OPC_GOOD = 192  # the least of OPC DA's good qualities
_GAUSSIAN_KURTOSIS = 3.0  # what an excess kurtosis has had taken off
# Loggers write -9999, 32767 or 3.4e38 where they have no value.
_MOST_M_S = 5.0  # a hundred times what wrecks a machine
_MOST = 1e6  # of anything else, in any unit
_FULL_WIDTH = {ord(mark) + 0xFEE0: mark for mark in "0123456789.,+-"}  # of East Asian keyboards
_SPEEDS = ("rpm", "hz")
_OF_A_VECTOR = ("amp", "phase", *_SPEEDS)


@dataclass
class RowValues:
    """`tags` gives each tag's place in a list of tags, and is None for any other table."""

    rows: Rows
    given: Mapping[int, Column]
    columns: Columns
    tags: Mapping[str, int] | None
    hints: Hints
    decimal: str | None = None
    opc_status: bool = False  # elsewhere, a quality of 0 may be the good one

    def cells(self, cells: Sequence[str]) -> list[tuple[int, str]]:
        """Return a row's cells that hold measurements, each with the place of its meaning."""
        if self.tags is None:
            return [(at, cells[at]) for at in self.columns.meanings if at < len(cells)]
        at = self.tags.get(self.rows.joined(cells, "channel", "tag"), -1)
        return [(at, self.rows.cell(cells, "value"))] if at in self.columns.meanings else []

    def fill(self, part: Part, machine: Machine, cells: Sequence[str]) -> Sequence[InputError]:
        """Put what a row says into its part, and return what is wrong with the row or its cells."""
        try:
            self._check_row(cells)
            return self._fill(part, machine, cells)
        except Ambiguous:
            raise
        except InputError as error:
            part.shared, part.values = {}, None if self._needs_whole_vectors else {}
            # Only a speed that was logged by itself holds, and so has to be called off.
            held = [self.columns.meanings[at].kind for at, cell in self.cells(cells) if cell]
            if held and set(held) <= set(_SPEEDS):
                part.shared["rpm"] = None
            return [error]

    @property
    def _needs_whole_vectors(self) -> bool:
        """A stored reading can't be completed, and balancing needs each 1X in it and the speed."""
        return not self.hints.trial and self.tags is None and self.columns.has_x1

    def _check_row(self, cells: Sequence[str]) -> None:
        rows = self.rows
        if len(cells) > len(rows.header):
            raise InputError(f"has {len(cells)} cells, but the header has {len(rows.header)}")
        for role in ("status", "opc_quality"):
            status, is_opc = rows.cell(cells, role), self.opc_status or role == "opc_quality"
            is_low = is_opc and re.fullmatch(r"\d{1,3}", status) and int(status) < OPC_GOOD
            if is_low or status.lower().startswith(("bad", "uncertain")):
                raise InputError(f"its quality is {status[:40]!r}")
        if (validity := rows.cell(cells, "validity")).lower() in ("0", "2", "false", "invalid"):
            raise InputError(f"its validity is {validity!r}")

    def _fill(self, part: Part, machine: Machine, cells: Sequence[str]) -> Sequence[InputError]:
        rows, bad = self.rows, []
        values: dict[tuple[str, str], Any] = {}
        for at, cell in self.cells(cells):
            kind = self.columns.meanings[at].kind
            try:
                values |= self._read_cell(at, cell, part, machine, cells)
            except BadCell as error:
                if self.tags is not None or (self._needs_whole_vectors and kind in _OF_A_VECTOR):
                    raise InputError(f"{error.column}: {error}") from None
                bad.append(error)
                part.shared |= {"rpm": None} if kind in _SPEEDS else {}
        if not values and bad:  # the line gives no reading, but its speed may hold
            return [InputError(f"{bad[0].column}: {bad[0]}")]
        if not values and (flags := rows.cell(cells, "flags").split()) and "channel" in rows.roles:
            name = known("channel", rows.cell(cells, "channel"), channel_names(machine))
            unit = amplitude_unit_of(rows.cell(cells, "unit"), self.hints)
            values = {(name, "unit"): unit, (name, "quality"): flags}  # as of a dead sensor
        if not values and self.columns.has_x1 and self.tags is None:
            raise InputError("the amplitude is missing")
        state = rows.cell(cells, "state").lower().replace("running", "steady")
        if state and (state != "steady" or part.shared.get("rpm") is None):
            part.shared["state"] = state
        if (source := rows.cell(cells, "speed_source").lower()) not in ("", "tach"):
            part.shared["speed"] = {"source": source}
        part.values = values
        return bad

    def _read_cell(
        self, at: int, cell: str, part: Part, machine: Machine, cells: Sequence[str]
    ) -> dict[tuple[str, str], Any]:
        """Return a cell's fields by channel and name. A speed goes into the part."""
        rows, is_list = self.rows, self.tags is not None
        meaning, value = self.columns.meanings[at], self._number(at, cell)
        unit, usual = rows.cell(cells, "unit"), self.given[at].unit
        if is_list and unit not in ("", usual) and letters(unit) != letters(usual):
            raise InputError(f"is in {unit[:40]!r}, but its tag has been in {usual[:40]!r}")
        if value is None:
            part.shared |= {"rpm": None} if is_list and meaning.kind in _SPEEDS else {}
            return {}
        if meaning.kind == "hz":  # which is negative in reverse
            part.shared |= {"rpm": self._size(at, cell, abs(value)), "speed": {"source": "drive"}}
        elif meaning.kind == "rpm":
            part.shared["rpm"] = self._size(at, cell, value)
        else:
            name = meaning.channel or ("" if is_list else rows.cell(cells, "channel"))
            if not name and len(machine.channels) == 1:
                (name,) = machine.channels
            name = known("channel", name, channel_names(machine))
            return {(name, key): sent for key, sent in self._fields(at, cell, value, cells).items()}
        return {}

    def _fields(self, at: int, cell: str, value: float, cells: Sequence[str]) -> dict[str, Any]:
        rows, hints, meaning = self.rows, self.hints, self.columns.meanings[at]
        if meaning.kind == "phase" and (hints.leads if meaning.leads is None else meaning.leads):
            value = -value % 360
        elif meaning.kind == "kurtosis" and "excess" in meaning.unit:
            value += _GAUSSIAN_KURTOSIS
        elif meaning.kind == "kurtosis" and not value:
            return {}  # as sensors say that they computed none
        fields: dict[str, Any] = {meaning.kind: value}
        if meaning.kind in ("amp", "overall"):
            own = rows.cell(cells, "unit") if self.tags is None else ""
            fields["unit"] = amplitude_unit_of(own or meaning.unit, hints)
        if at in self.columns.unit_assumed or rows.cell(cells, "unit_assumed").lower() == "true":
            fields["unit_assumed"] = True
        if meaning.kind != "phase":
            self._size(at, cell, value, None if "unit_assumed" in fields else fields.get("unit"))
        if flags := rows.cell(cells, "flags").split():
            fields["quality"] = flags
        return fields

    def _size(self, at: int, cell: str, value: float, unit: str | None = None) -> float:
        size = amplitude_unit(unit) if unit else None
        most = _MOST_M_S / size.peak_si if size and size.quantity is Quantity.VELOCITY else _MOST
        if not 0 <= value <= most:
            raise BadCell(self.given[at].written, f"{cell[:40]!r} can't be a measurement")
        return value

    def _number(self, at: int, cell: str) -> float | None:
        if ABSENT.fullmatch(cell):
            return None
        text, unit = split_value(cell.removesuffix("°").lstrip("'").translate(_FULL_WIDTH))
        values = {parse_number(text, mark, grouped=True) for mark in self.decimal or ".,"} - {None}
        if len(values) > 1:
            raise Ambiguous(f"{text!r} may have decimals or thousands; give --decimal . or ,")
        value = values.pop() if values else None
        if value is None or not math.isfinite(value):
            raise BadCell(self.given[at].written, f"{cell[:40]!r} is not a number")
        scale = self.columns.meanings[at].scale * (self._to_own_unit(at, unit) if unit else 1)
        return value if scale == 1 else float(f"{value * scale:.12g}")

    def _to_own_unit(self, at: int, unit: str) -> float:
        """Return the factor to the column's unit: a dashboard writes 980 µm, and then 1.02 mm."""
        column = self.given[at]
        usual = split_name(column.name)[1] or column.unit
        (base, _, detector), (usual_base, _, usual_detector) = (
            plain_unit(one).partition(" ") for one in (unit, usual)
        )
        if detector in ("", usual_detector):
            if letters(base) == letters(usual_base):
                return 1
            if vibration_unit(base) and vibration_unit(usual_base):
                own, wanted = sample_unit(base), sample_unit(usual_base)
                if own.quantity is wanted.quantity:
                    return own.peak_si / wanted.peak_si
        raise BadCell(column.written, f"{unit!r} is not the unit of the others, {usual[:40]!r}")
