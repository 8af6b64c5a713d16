"""The plant's own catalogue of rolling bearings, as a maker or a spreadsheet exports it.

A chosen bearing's orders are copied into the machine file, which so stays whole in itself.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from heavyspot.basics.planes import MM_PER_IN
from heavyspot.basics.userfile import marked_encoding, suggest, validate
from heavyspot.errors import InputError
from heavyspot.machine import BUILT_IN_BEARINGS, BearingGeometry, BearingOrders
from heavyspot_edge.tables.cells import ABSENT, letters, parse_number
from heavyspot_edge.tables.lines import PADDING, SEPARATORS, is_remark, mended, split_cells
from heavyspot_service.plant.changes import Change

FILE_NAME = "bearings.csv"
MAX_BYTES = 5_000_000
_HEADER_LINES = 30
_QUOTED_CELL = re.compile(r'(?<![^,;|\t\r\n])"(?:[^"]|""){0,1000}"(?![^,;|\t\r\n])')
_ORDERS = ("bpfo", "bpfi", "bsf", "ftf")
_SIZES = ("elements", "element_mm", "pitch_mm")
_BALL = "(element|ball|roller)"
_COLUMNS = {
    "model": r"model|designation|(bearing|part)(n(o|r|umber)|name|id|model)?|name",
    "maker": r"maker|make|manufacturer|mfr|mfg|brand",
    **{order: rf"{order}(x|orders?|xrpm)?" for order in _ORDERS},
    "twice_bsf": r"(2x?bsf|bsfx?2|bdf)(x|orders?|xrpm)?",
    "elements": rf"(n(o|umber)(of)?)?(rolling)?{_BALL}s|z|nb",
    "element_mm": rf"({_BALL}(dia(meter)?)?|bd)mm",
    "element_in": rf"({_BALL}(dia(meter)?)?|bd)in(ch)?",
    "pitch_mm": r"(pitch(dia(meter)?)?|pd)mm",
    "pitch_in": r"(pitch(dia(meter)?)?|pd)in(ch)?",
    "contact_deg": r"contact(angle)?(deg)?|angle",
}
# BPFO and BPFI add up to the number of elements, and BPFO is that number times FTF.
_COUNT_SLACK, _COUNTS = 0.15, range(3, 121)
# The cage's rate bounds the spin rate. A figure this far over the bound is twice the spin.
_TWICE_SPIN = 1.15


@dataclass(frozen=True)
class Catalogue:
    """`left_out` has a line for each row that makes no bearing."""

    bearings: dict[str, BearingOrders] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    halved: int = 0  # rows whose BSF was twice the spin rate

    def search(self, text: str, most: int) -> list[str]:
        """Return the names that hold this text, the shortest first."""
        wanted = letters(text)
        names = dict.fromkeys((*self.bearings, *BUILT_IN_BEARINGS))
        return sorted((name for name in names if wanted in letters(name)), key=len)[:most]

    def find(self, model: str) -> str | None:
        """Return a bearing's name, whatever the case, blanks and hyphens."""
        if model in self.bearings:
            return model
        return next((name for name in self.bearings if letters(name) == letters(model)), None)


@lru_cache(maxsize=2)
def read_catalogue(content: bytes) -> Catalogue:
    """Return the bearings in a delimited text."""
    if len(content) > MAX_BYTES:
        raise InputError(f"the catalogue is over the limit of {MAX_BYTES:,} bytes")
    encoding = marked_encoding(content[:400]) or "utf-8"
    text = content.decode(encoding, "surrogateescape" if "utf-8" in encoding else "replace")
    text = _QUOTED_CELL.sub(lambda cell: re.sub(r"[\r\n]+", " ", cell[0]), text)
    lines = [mended(line) for line in re.split(r"\r*\n|\r", text.rstrip(PADDING))]
    first, separator, columns = _header(lines)
    bearings: dict[str, BearingOrders] = {}
    left_out, halved, twice = [], 0, set()
    for number, line in enumerate(lines[first + 1 :], start=first + 2):
        cells = split_cells(line, separator)
        if not cells or is_remark(line):
            continue
        row = {key: cells[at] for key, at in columns.items() if at < len(cells)}
        name = " ".join(f"{row.get('maker', '')} {row.get('model', '')}".split())[:100]
        try:
            if not row.get("model"):
                raise InputError("names no bearing")
            if len(cells) > len(split_cells(lines[first], separator)):
                raise InputError("has more cells than the header; is a decimal comma unquoted?")
            orders, was_doubled = _orders(row)
            if bearings.setdefault(name, orders) != orders:
                twice.add(name)
                raise InputError("is listed twice with different figures, so both are left out")
            halved += was_doubled
        except InputError as error:
            left_out.append(f"line {number} ({name}): {str(error).removeprefix(': ')}")
    bearings = {name: orders for name, orders in bearings.items() if name not in twice}
    if not bearings:
        raise InputError("; ".join(["the catalogue holds no usable bearing", *left_out[:3]]))
    return Catalogue(bearings, tuple(left_out), halved)


def with_orders(changes: Sequence[Change], catalogue: Catalogue) -> Iterator[Change]:
    """Yield the changes, and after each choice of a model the orders that it stands for."""
    typed = {c.path[:2] for c in changes if c.path[2:3] == ("orders",) and c.value is not None}
    for change in changes:
        yield change
        bearing, model = change.path[:2], change.value
        if change.path[::2] != ("bearings", "model") or model is None or bearing in typed:
            continue
        name, orders = catalogue.find(str(model)), None
        if name:
            figures = catalogue.bearings[name].model_dump(exclude_none=True)
            orders = {key: round(value, 4) for key, value in figures.items()}
            yield Change(path=change.path, value=name)
        elif (
            catalogue.bearings and letters(str(model)).removeprefix("skf") not in BUILT_IN_BEARINGS
        ):
            near = catalogue.search(str(model), 5)
            fix = suggest(str(model), near) if near else "type its orders beside it"
            raise InputError(f"bearing {bearing[1]}: {model!r} is not in the catalogue; {fix}")
        # The figures of the bearing that it replaces must not stay.
        yield Change(path=(*bearing, "geometry"))
        yield Change.model_validate({"path": (*bearing, "orders"), "value": orders})


def _header(lines: Sequence[str]) -> tuple[int, str, dict[str, int]]:
    for number, line in enumerate(lines[:_HEADER_LINES]):
        for separator in (*SEPARATORS, ","):
            columns: dict[str, int] = {}
            cells = [letters(cell.replace("×", "x")) for cell in split_cells(line, separator)]
            for key, pattern in _COLUMNS.items():
                places = [at for at, cell in enumerate(cells) if re.fullmatch(pattern, cell)]
                if len(places) > 1:
                    named = " and ".join(split_cells(line, separator)[at] for at in places[:2])
                    raise InputError(f"the columns {named} both give {key}; remove one")
                columns |= dict.fromkeys([key], places[0]) if places else {}
            metric = {key.replace("_in", "_mm") for key in columns}
            if "model" in columns and (metric >= {"bpfo", "bpfi"} or metric >= {*_SIZES}):
                return number, separator, columns
    raise InputError(
        "the catalogue needs a header with the columns model, bpfo, bpfi, bsf and ftf, in orders; "
        "or model, elements, element_mm, pitch_mm and contact_deg. Save a workbook as CSV"
    )


def _numbers(row: Mapping[str, str]) -> dict[str, Any]:
    numbers = {}
    for key, cell in row.items():
        if key in ("model", "maker") or ABSENT.fullmatch(cell):
            continue
        # No figure of a bearing reaches a thousand, so a comma can only mark decimals.
        value = parse_number(cell, "," if "," in cell else ".")
        if value is None or not math.isfinite(value):
            raise InputError(f"{key} is {cell[:20]!r}, which is no number")
        numbers[key.replace("_in", "_mm")] = value * (MM_PER_IN if key.endswith("_in") else 1)
    if "twice_bsf" in numbers:
        numbers.setdefault("bsf", numbers["twice_bsf"] / 2)
    return numbers


def _orders(row: Mapping[str, str]) -> tuple[BearingOrders, bool]:
    """Return a row's orders, and whether its BSF had to be halved."""
    numbers = _numbers(row)
    if not numbers.keys() >= {"bpfo", "bpfi"}:
        if not numbers.keys() & {*_SIZES}:
            raise InputError("lacks BPFO or BPFI, and has no sizes to work them out from")
        sizes = {key: numbers[key] for key in (*_SIZES, "contact_deg") if key in numbers}
        return validate(BearingGeometry, sizes, where="").orders(), False
    given = {key: numbers[key] for key in _ORDERS if key in numbers}
    orders = validate(BearingOrders, given, where="")
    count = given["bpfo"] + given["bpfi"]
    ftf = given["bpfo"] / count
    if (
        abs(count - round(count)) > _COUNT_SLACK
        or not 0.25 < ftf <= 0.5
        or round(count) not in _COUNTS
    ):
        raise InputError(
            f"BPFO and BPFI add up to {count:.4g}, which is no count of balls or rollers; "
            "give them in orders, and not in Hz"
        )
    ratio = 1 - 2 * ftf
    if orders.bsf and 2 * ratio * orders.bsf > _TWICE_SPIN * (1 - ratio**2):
        return orders.model_copy(update={"bsf": orders.bsf / 2}), True
    return orders, False
