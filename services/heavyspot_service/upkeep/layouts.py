"""Exports whose rows must be laid out anew before they read like a list of tags."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from heavyspot.errors import InputError
from heavyspot_service.upkeep.names import role_of, split_name

Row = tuple[int, list[str]]  # a line's number and its cells

MAX_NAMES = 10_000
_OWN_TIME = re.compile(r"(^|[\W_])(time(stamp)?|zeit(stempel)?)(\.\d+)?$", re.IGNORECASE)
_TREND_VALUE = re.compile(r"[ _]+(value ?y|y-?wert)$", re.IGNORECASE)
_INFLUX = {"_time", "_value", "_field"}
_INFLUX_OWN = {"", "result", "table", "_start", "_stop", *_INFLUX}


@dataclass(frozen=True)
class Layout:
    """The header that the rows have once they have been through `laid_out`."""

    header: list[str]
    laid_out: Callable[[Iterator[Row]], Iterator[Row]] = iter


def layout_of(header: list[str], rows: Callable[[], Iterator[Row]]) -> Layout:
    """Return how to read the rows under this header."""
    if set(header) >= _INFLUX:
        return _influx(header, rows)
    return _pairs(header) if has_pairs(header) else Layout(header)


def has_pairs(header: Sequence[str]) -> bool:
    """Return whether each column of values has its own column of times, as in a trend's export."""
    timed = [bool(_OWN_TIME.search(split_name(cell[:300])[0])) for cell in header]
    if not header or timed != [True, False] * (len(header) // 2):
        return False
    return (len(header) > 2 or not role_of(header[0])) and not any(
        role_of(cell) for cell in header[1::2]
    )


def _pairs(header: list[str]) -> Layout:
    tags = [_TREND_VALUE.sub("", cell) for cell in header[1::2]]

    def laid_out(rows: Iterator[Row]) -> Iterator[Row]:
        for number, cells in rows:
            if len(cells) > len(header):
                raise InputError(
                    f"line {number}: has {len(cells)} cells, but the header has {len(header)}"
                )
            for tag, time, value in zip(tags, cells[::2], cells[1::2], strict=False):
                if value and cells != header:
                    yield number, [tag, time, value]

    return Layout(
        ["tag", "time (UTC)" if "utc" in header[0].lower() else "time", "value"], laid_out
    )


def _influx(header: list[str], rows: Callable[[], Iterator[Row]]) -> Layout:
    """InfluxDB starts a new header where the columns change, and one field may be many series.

    The keys that tell the series apart become a path before the field, as in fan7.velocity.
    """

    def records(rows: Iterator[Row]) -> Iterator[tuple[int, dict[str, str]]]:
        names = header
        for number, cells in rows:
            if set(cells) >= _INFLUX:
                names = cells
            else:
                yield number, dict(zip(names, cells, strict=False))

    seen: dict[tuple[str, str], set[str]] = defaultdict(set)
    for number, record in records(rows()):
        for key in (key for key in record if key not in _INFLUX_OWN):
            # Fields that differ are commonly kept in different measurements.
            values = seen[key, record.get("_field", "") if key == "_measurement" else ""]
            if len(values) < 2 and record[key]:
                values.add(record[key])
        if len(seen) > MAX_NAMES:
            raise InputError(f"line {number}: over the limit of {MAX_NAMES:,} names or tags")
    varying = dict.fromkeys(key for (key, _), values in seen.items() if len(values) > 1)
    path = [key for key in varying if not role_of(key)]
    names = list(dict.fromkeys([*header, *(key for key, _ in seen)]))

    def laid_out(rows: Iterator[Row]) -> Iterator[Row]:
        for number, record in records(rows):
            record["_field"] = ".".join(filter(None, map(record.get, (*path, "_field"))))
            yield number, [record.get(name, "") for name in names]

    return Layout(names, laid_out)
