"""LabVIEW's measurement files: delimited text, with a header for the file and for each segment."""

import re
from dataclasses import dataclass, replace
from itertools import product
from math import isclose
from pathlib import Path
from typing import BinaryIO

from heavyspot.errors import InputError
from heavyspot.machine import Acquisition
from heavyspot_edge.sources.contents import Series
from heavyspot_edge.sources.labels import rate_from_step_hz
from heavyspot_edge.sources.text import TextContents
from heavyspot_edge.sources.timing.gaps import burst_times
from heavyspot_edge.sources.waveform import is_frequency
from heavyspot_edge.tables.cells import parse_number
from heavyspot_edge.tables.lines import open_text, split_cells
from heavyspot_edge.tables.stamps import Clock, is_stamp

_TIME = "X_Value"
_HEADER_LINE = re.compile(r"^(?!nan|inf)[a-z*].*", re.I | re.M)
_STEP_ROUNDING_S = 5e-7  # Delta_X has six decimals, unless it has an exponent
_MEANING = ("Delta_X", "Y_Unit_Label")
MAX_SEGMENTS = 200_000


@dataclass(frozen=True)
class _Segment:
    """A header's rows by their key, each with a cell for each column, and its first sample."""

    first: int
    rows: dict[str, list[str]]

    def cell(self, key: str, at: int) -> str:
        """Return a column's cell in one of the rows."""
        row = self.rows.get(key, [])
        return row[at] if 0 < at < len(row) else ""

    def number(self, key: str, at: int) -> float:
        return parse_number(self.cell(key, at).replace(",", "."), ".") or 0.0

    def stamp(self, at: int) -> str:
        return f"{self.cell('Date', at)} {self.cell('Time', at)}"


class LvmContents(TextContents):
    """The columns, with the unit, rate and start that the headers give each."""

    def __init__(self, path: Path, file: BinaryIO, acquisition: Acquisition) -> None:
        super().__init__(path, file, acquisition)
        segments, self._count = self._segments()
        if not segments:
            return
        columns = [replace(item, length=self._count, rate_hz=None) for item in self.series]
        if segments[0].number("Delta_X", 1) != 1:
            columns = [replace(item, unit="s") if item.name == _TIME else item for item in columns]
        times = [item for item in columns if item.name == _TIME and not item.is_text]
        self.series = [
            item if item.name == _TIME else self._channel(item, segments, times) for item in columns
        ]

    def _body(self, text: str) -> str:
        return _HEADER_LINE.sub("", text)

    def _head(self, lines: list[str]) -> list[str]:
        body = next((at + 1 for at, line in enumerate(lines) if line.startswith(_TIME)), len(lines))
        return [*lines[:body], *map(self._body, lines[body:])]

    def _segments(self) -> tuple[list[_Segment], int]:
        """Return each header, and the number of samples."""
        segments, rows, count = list[_Segment](), dict[str, list[str]](), 0
        with open_text(self._path, self._encoding) as file:
            for line in iter(lambda: file.readline(1 << 17), ""):
                if not _HEADER_LINE.match(line):
                    count += bool(line.strip(" \t,\n\0"))
                elif cells := split_cells(line, self._layout.separator):
                    if cells[0] == _TIME:
                        segments.append(_Segment(count, rows))
                        rows = {}
                    elif cells[0] in ("Date", "Time", "X0", *_MEANING) or not segments:
                        rows[cells[0]] = cells
                if max(len(segments), len(rows)) > MAX_SEGMENTS:
                    raise InputError(
                        f"{self.where}: is over the limit of {MAX_SEGMENTS:,} segments"
                    )
        return segments, count

    def _channel(self, item: Series, segments: list[_Segment], times: list[Series]) -> Series:
        first, at = segments[0], (item.number or 1) - 1
        if is_frequency(first.cell("X_Dimension", at), first.cell("X_Unit_Label", at)):
            return replace(item, is_spectrum=True)
        self._refuse_change(item, segments, at)
        own = next((time for time in reversed(times) if (time.number or 0) <= at), None)
        step_s, unit = first.number("Delta_X", at), first.cell("Y_Unit_Label", at) or item.unit
        if step_s == 1:  # LabVIEW writes that when it was given no timing
            return replace(item, unit=unit)
        runs_on = len({segment.number("X0", at) for segment in segments}) > 1
        marks = _marks(segments, at, runs_on=runs_on)
        time = own
        rate_hz = None if own or step_s <= 0 else rate_from_step_hz(step_s)
        if len(segments) > 1 and step_s > 0 and not (own and runs_on):
            step_s = self._step_s(own, segments[1].first) if own else step_s
            slack = _STEP_ROUNDING_S / step_s
            time, _ = burst_times(marks, length=self._count, step_s=step_s, slack=slack)
            rate_hz = rate_from_step_hz(step_s)
        is_own_start = len(times) > 1 and time is not None and time.name == _TIME
        start_s = _start_s(first, at) + (0 if is_own_start else first.number("X0", at))
        return replace(item, unit=unit, rate_hz=rate_hz, time=time, start_s=start_s)

    def _refuse_change(self, item: Series, segments: list[_Segment], at: int) -> None:
        for segment, key in product(segments[1:], _MEANING):
            old, new = segments[0].cell(key, at), segment.cell(key, at)
            steps = segments[0].number(key, at), segment.number(key, at)
            if old and new and old != new and not (all(steps) and isclose(*steps, rel_tol=1e-4)):
                raise InputError(
                    f"{self.where}: {item} changes its {key} from {old[:40]!r} to {new[:40]!r} at "
                    f"sample {segment.first + 1}; export each part as a file of its own"
                )

    def _step_s(self, time: Series, count: int) -> float:
        """Return the first segment's step, which its time gives to more digits than its header."""
        stamps = next(self.chunks([time]))[0][: max(count, 2)]
        return max(float(stamps[-1] - stamps[0]) / max(len(stamps) - 1, 1), 1e-9)


def _marks(segments: list[_Segment], at: int, *, runs_on: bool) -> list[tuple[int, float]]:
    """Return each segment's start: by X0 if that advances, and otherwise by the clock."""
    if runs_on or not all(is_stamp(segment.stamp(at)) for segment in segments):
        return [(segment.first, segment.number("X0", at)) for segment in segments]
    clock = Clock(segments[0].stamp(at))
    return [(segment.first, clock(segment.stamp(at))) for segment in segments]


def _start_s(segment: _Segment, at: int) -> float:
    """Return how long after the first channel's this one's clock starts."""
    stamps = segment.stamp(1), segment.stamp(at)
    return Clock(stamps[0])(stamps[1]) if all(map(is_stamp, stamps)) else 0.0
