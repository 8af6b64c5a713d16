"""Delimited text. numpy parses it in chunks; a chunk that is at all odd is read line by line."""

import copy
import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

import numpy as np

from heavyspot.errors import InputError
from heavyspot.machine import Acquisition
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import CHUNK_SAMPLES, Contents, Series, regroup
from heavyspot_edge.sources.labels import is_time_name, split_unit, stated_rate_hz
from heavyspot_edge.sources.layout import find_layout
from heavyspot_edge.sources.timing.long_rows import (
    names_sensors,
    refuse_labels_in_turn,
    refuse_several_labels,
)
from heavyspot_edge.sources.waveform import refuse_daily_rows
from heavyspot_edge.tables.cells import decimal_marks, parse_number
from heavyspot_edge.tables.lines import (
    PADDING,
    SUMMARY,
    ends_in_total,
    ends_short,
    is_remark,
    mended,
    open_text,
    split_cells,
)
from heavyspot_edge.tables.stamps import Clock, is_stamp, stamp_within

MAX_LINE_CHARACTERS = 65_536
_HEAD_BYTES = 1 << 18
_CHUNK_CHARACTERS = 1 << 18
_SLOW_LINES = 200
_TITLE_LINES = 100
_MAX_FOOTER_LINES = 50
_LABEL_COLUMNS, _LABEL_LINES = 4, 1000
_LABEL_STRIDE = 67  # a prime over the most sensors, so that it meets each in turn
_SWAP_MARKS = str.maketrans(".,", ",.")

log = logging.getLogger(__name__)


class TextContents(Contents):
    """A text file's columns, by name and number.

    Of a copy that was made to be read, `where` names the original, and `added` counts the lines
    in front of the original's.
    """

    def __init__(
        self,
        path: Path,
        file: BinaryIO,
        acquisition: Acquisition,
        *,
        where: str = "",
        added: int = 0,
    ) -> None:
        self.where, self._path, self._added = where or str(path), path, added
        self._warned: set[str] = set()
        head, size = file.read(_HEAD_BYTES), file.seek(0, 2)
        self._encoding = acquisition.encoding
        try:
            with open_text(path, self._encoding) as opened:
                raw = head.decode(opened.encoding, opened.errors or "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"{self.where}: acquisition.encoding: {str(self._encoding)[:40]!r} is unknown; "
                'use one such as "utf-8", "cp1252" or "shift-jis"'
            ) from None
        text = raw.removeprefix("\ufeff").rstrip(PADDING)
        if not text:
            raise InputError(f"{self.where}: is empty")
        if text.count("\0", 0, 1024) > 1:
            raise InputError(
                f"{self.where}: is not text, nor a WAV, MAT, NPY, TDMS, UFF or xlsx file; "
                "raw samples can be piped to `heavyspot edge`"
            )
        written = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        lines = written if text.isascii() else [mended(line) for line in written]
        self._refuse_long(lines, 1)
        is_mended = lines != written
        if size > len(head):
            lines.pop()
        lines = self._head(lines)
        self._layout = layout = find_layout(self.where, lines, acquisition.decimal)
        body = list(filter(str.strip, lines[layout.skip :]))
        self._first_rows = "\n".join(body[:_SLOW_LINES])
        words = [at for at, column in enumerate(layout.columns) if column.kind == "text"]
        refuse_daily_rows(self.where, [split_cells(s, layout.separator) for s in body[:20]], words)
        above = sum(len(line) + 1 for line in lines[: layout.skip]) / len(text) * len(head)
        length = round(len(body) * (size - above) / max(len(head) - above, 1))
        series = []
        for number, column in enumerate(layout.columns, start=1):
            name = column.names[0] if column.names else ""
            bare, unit = split_unit(name)
            is_time = column.kind == "date" or is_time_name(name)
            is_date = column.kind == "date" and is_stamp(column.first)
            series.append(
                Series(
                    max(length, 1),
                    name=name,
                    number=number,
                    aliases=(bare, *column.names[1:]),
                    unit=_likeliest(column.unit, unit, column.title_unit * (not is_time)),
                    rate_hz=stated_rate_hz(layout.facts),
                    started=Clock(column.first).started if is_date else None,
                    is_date=is_date,
                    is_text=column.kind == "text",
                )
            )
        remark = layout.remark
        if is_mended and not acquisition.encoding:
            remark += "; " * bool(remark) + "if those names look wrong, give acquisition.encoding"
        dates = [column.first for column in layout.columns if column.kind == "date"]
        stamp = _stamp([*dates, *lines[: layout.skip][:_TITLE_LINES]])
        super().__init__(self.where, series, scalars=layout.facts, remark=remark, stamp=stamp)
        # A logger that starts again repeats its header, and only a time can show the pause.
        has_time = any(item.is_date or is_time_name(item.name) for item in series)
        titles = [line.strip() for line in lines[: layout.skip][-_TITLE_LINES:] if line.strip()]
        self._titles = titles if has_time else []
        for at in words[:_LABEL_COLUMNS]:
            labels = self._labels(at, body[:_LABEL_LINES])
            refuse_labels_in_turn(self.where, series[at], labels)
            if names_sensors(series[at].name):
                spread = (s for _, text in self._texts() for s in text.split("\n")[::_LABEL_STRIDE])
                refuse_several_labels(self.where, series[at], self._labels(at, spread))

    def _labels(self, at: int, lines: Iterable[str]) -> Iterator[str]:
        """Yield a column's text in these lines of samples."""
        for line in lines:
            cells = split_cells(line, self._layout.separator)
            if at < len(cells) >= len(self.series) - 1 and any(map(decimal_marks, cells)):
                yield "" if is_remark(line) or SUMMARY.match(line) else cells[at]

    def chunks(self, picked: Sequence[Series]) -> Iterator[Floats]:
        """Yield the columns, all from one pass, and any series that is worked out beside them."""
        if all(item.number for item in picked):
            return self._parsed([(item.number or 1) - 1 for item in picked])
        parsed = self._parsed([item.number - 1 for item in picked if item.number] or [0])
        return (
            self._with_others(picked, parsed)
            if any(s.number for s in picked)
            else super().chunks(picked)
        )

    def first_samples(self, picked: Sequence[Series]) -> Floats:
        """A whole chunk would take a third as long as a short record does."""
        columns = [(item.number or 1) - 1 for item in picked]
        plain = all(item.number and not item.is_date for item in picked)
        rows = self._parse_fast(self._first_rows, columns, {}) if plain else None
        return super().first_samples(picked) if rows is None or len(rows) < 2 else rows.T

    def _with_others(self, picked: Sequence[Series], parsed: Iterator[Floats]) -> Iterator[Floats]:
        others = super().chunks([item for item in picked if not item.number])
        order = np.argsort(np.argsort([not item.number for item in picked], kind="stable"))
        for own, other in zip(regroup(parsed, CHUNK_SAMPLES), others, strict=False):
            yield np.vstack([own, other[:, : own.shape[1]]])[order]

    def _head(self, lines: list[str]) -> list[str]:
        """Return the first lines, by which the layout is judged."""
        return lines

    def _body(self, text: str) -> str:
        """Return lines of samples, with any header among them made blank."""
        if any(title in text for title in self._titles[-1:]):
            titles = set(self._titles)
            return "\n".join("" if line.strip() in titles else line for line in text.split("\n"))
        return text

    def _parsed(self, columns: list[int]) -> Iterator[Floats]:
        clocks = {
            at: Clock(self._layout.columns[at].first) for at in columns if self.series[at].is_date
        }
        footer: list[InputError] = []

        def parse(first: int, text: str) -> Iterator[Floats]:
            before = {at: copy.copy(clock) for at, clock in clocks.items()}
            if not footer and (rows := self._parse_fast(text, columns, clocks)) is not None:
                yield rows
                return
            clocks.update(before)
            if len(lines := text.split("\n")) <= _SLOW_LINES:
                yield self._parse_lines(first, lines, columns, clocks, footer)
                return
            for start in range(0, len(lines), _SLOW_LINES):
                yield from parse(first + start, "\n".join(lines[start : start + _SLOW_LINES]))

        for number, text in self._texts():
            yield from (rows.T for rows in parse(number, text) if len(rows))
        if footer:
            self._warn("footer", f"{footer[0]}; no sample follows, so it is read as a footer")

    def place(self, index: int) -> str:
        """Return a sample's line."""
        for first, text in self._texts():
            for number, line in enumerate(text.split("\n"), start=first):
                if line.strip(' \t,;|"') and not is_remark(line):
                    if index == 0:
                        return f"line {number}"
                    index -= 1
        return "the last line"

    def _texts(self) -> Iterator[tuple[int, str]]:
        """Yield whole lines of samples, with the number of the first."""
        with open_text(self._path, self._encoding) as file:
            for _ in range(self._layout.skip):
                file.readline()
            number = self._layout.skip + 1 - self._added
            while text := file.read(_CHUNK_CHARACTERS):
                rest = file.readline(MAX_LINE_CHARACTERS + 1)
                text = mended((text + rest).removeprefix("\ufeff"))
                if not rest.endswith("\n"):
                    text = text.rstrip(PADDING)
                if len(rest) > MAX_LINE_CHARACTERS:
                    self._refuse_long(text.split("\n"), number)
                count = text.count("\n")
                is_closed, text = text.endswith("\n"), text.removesuffix("\n")
                is_last = not rest.endswith("\n")
                if is_last and ends_short(text, self._layout.separator, is_closed=is_closed):
                    if not self.is_unfinished:
                        self.note_unfinished(f"line {number + count - is_closed} stops short")
                    text = text.rpartition("\n")[0]
                if is_last and ends_in_total(text, self._layout.decimal):
                    self._warn("total", f"{self.where}: its last, lone figure is read as a footer")
                    text = text.rstrip().rpartition("\n")[0]
                yield number, self._body(text)
                number += count

    def _parse_fast(self, text: str, columns: list[int], clocks: dict[int, Clock]) -> Floats | None:
        """Return the rows, if every line has just the cells that it should have."""
        layout = self._layout
        separator, width = layout.separator, len(layout.columns)
        if layout.decimal == ",":
            text = text.translate(_SWAP_MARKS)
            separator = separator and separator.translate(_SWAP_MARKS)
        lines = text.split("\n")
        if separator and any(separator + end in text + "\n" for end in ("\n", " \n")):
            lines = [kept for line in lines if (kept := line.rstrip(separator + " "))]
        # Every column gets a field, so that numpy counts the cells; unused ones aren't converted.
        fields = np.dtype([(f"c{at}", "f8" if at in columns else "U1") for at in range(width)])
        if "#" in text or "%" in text or "//" in text or text.count('"') % 2:
            return None
        if SUMMARY.search(text, max(0, len(text) - 4096)):
            return None
        try:
            with warnings.catch_warnings(action="ignore"):  # numpy's, on a chunk of blank lines
                table = np.loadtxt(
                    lines,
                    fields,
                    comments=None,
                    delimiter=separator,
                    converters={at: clocks[at] for at in clocks},
                    quotechar='"',
                    ndmin=1,
                )
        except ValueError:
            return None
        if '"' in text and len(table) != sum(bool(line.strip()) for line in lines):
            return None  # a stray quote has swallowed lines
        return np.stack([table[f"c{at}"] for at in columns]).T

    def _parse_lines(
        self,
        first: int,
        lines: list[str],
        columns: list[int],
        clocks: dict[int, Clock],
        footer: list[InputError],
    ) -> Floats:
        """Return the rows. A line without numbers joins `footer`, and fails if samples follow."""
        layout, rows = self._layout, []
        width = len(layout.columns)
        for number, line in enumerate(lines, start=first):
            cells = split_cells(line, layout.separator)
            if not cells or is_remark(line):
                continue
            if len(footer) > _MAX_FOOTER_LINES:
                raise footer[0]
            if SUMMARY.match(line) and layout.columns[0].kind != "text":
                footer.append(InputError(f"{self.where}: line {number}: is a summary"))
                continue
            try:
                row = [self._value(number, cells, at, clocks.get(at)) for at in columns]
            except InputError as error:
                if any(decimal_marks(cell) or is_stamp(cell) for cell in cells):
                    raise (footer[0] if footer else error) from None
                footer.append(self._header_error(number, cells) or error)
                continue
            if footer:
                raise footer[0]
            if len(cells) < width and layout.separator is None:
                raise InputError(
                    f"{self.where}: line {number}: has {len(cells)} of {width} values, "
                    "and blanks don't show which is missing"
                )
            if (
                len(cells) > width
                and number > layout.skip + 1 - self._added
                and decimal_marks(cells[width])
            ):
                self._warn(
                    "ragged",
                    f"{self.where}: line {number}: has {len(cells)} values where {width} are "
                    "usual; the extra ones at the end of such lines are left out",
                )
            rows.append(row)
        return np.array(rows, dtype=np.float64)

    def _header_error(self, number: int, cells: list[str]) -> InputError | None:
        """Return the refusal of a line that names the columns again."""
        bare = {split_unit(item.name)[0] for item in self.series if item.name}
        if not bare & {split_unit(cell)[0] for cell in cells}:
            return None
        changed = [(c, s) for c, s in zip(cells, self.series, strict=False) if c != s.name]
        how = "is repeated, and no time shows the pause"
        if changed:
            how = f"differs from the first, with {changed[0][0][:60]!r} for {changed[0][1]}"
        return InputError(f"{self.where}: line {number}: the header {how}; split the file there")

    def _value(self, number: int, cells: list[str], at: int, clock: Clock | None) -> float:
        cell = cells[at] if at < len(cells) else ""
        layout = self._layout
        if clock is None:
            value = parse_number(cell, layout.decimal, grouped=layout.grouped)
        else:
            value = clock(cell) if is_stamp(cell) else None
        if value is not None:
            return value
        if not cell:
            cause = "is blank; if the file was cut short, remove that line"
        elif clock is None and decimal_marks(cell):
            cause = (
                f'holds {cell[:40]!r}, but the decimal mark so far is "{layout.decimal}"; '
                "correct the cell, or give acquisition.decimal"
            )
        else:
            cause = f"holds {cell[:40]!r}, which is not a {'time' if clock else 'number'}"
        raise InputError(f"{self.where}: line {number}: {self.series[at]} {cause}")

    def _refuse_long(self, lines: list[str], first: int) -> None:
        if max(map(len, lines)) <= MAX_LINE_CHARACTERS:
            return
        for number, line in enumerate(lines, start=first):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{self.where}: line {number}: is over the limit of {MAX_LINE_CHARACTERS:,} "
                    "characters; write one row per sample and one column per sensor"
                )

    def _warn(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s", message)


def _likeliest(*units: str) -> str:
    """Return the first unit that says something."""
    return next((unit for unit in units if unit.strip("-")), "")


def _stamp(texts: list[str]) -> str | None:
    """Return the first date and time. Titles may give them on two lines, as LabVIEW's do."""
    for text, following in pairwise([*texts, ""]):
        if re.search("calib|cal\\b|due", text, re.I):
            continue
        time = re.match(r"\W*(?:start.?)?time\W+(\d\d?:\d\d.*)", following[:200], re.I)
        whole = f"{text[:200].rstrip(',; ').strip()} {time[1]}" if time else text[:200]
        if (stamp := stamp_within(whole)) and ":" in stamp:
            return stamp
    return None
