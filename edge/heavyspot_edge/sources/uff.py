"""Universal files: the time records among data sets 58 and 58b.

pyuff loads a whole file, so it is given only the headers, and the samples are read in pieces.
"""

import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyuff
from numpy.typing import NDArray

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.arrays import FileBytes, column
from heavyspot_edge.sources.contents import MAX_SERIES, Contents, Progress, Series
from heavyspot_edge.sources.labels import SECONDS, rate_from_step_hz, time_unit

_MARK = re.compile(rb"\n {4}-1 *\r?(?=\n)")
_STEP_BYTES = 1 << 18
_MAX_LINE_BYTES = 256
_HEADER_LINES = 11
_REAL_BYTES = {2: 4, 4: 8}
_TIME_FUNCTIONS = (0, 1)  # general, time response
_TIME_ABSCISSAS = (0, 1, 17)  # unknown, general, time
_DIRECTIONS = {1: "X", 2: "Y", 3: "Z"}


@dataclass(frozen=True)
class _Record:
    """One data set 58: its header's lines, and the bytes that its values lie between."""

    header: bytes
    start: int
    end: int
    abscissa_bytes: int = 4
    is_cut: bool = False


def read_uff(where: str, file: BinaryIO, progress: Progress | None) -> Contents:
    """Return the time records, by their first ID line, their node and direction, or number."""
    source = FileBytes(where, file)
    records = list(_records(source, progress))
    series, others = [], 0
    for number, (record, header) in enumerate(
        zip(records, _headers(where, records), strict=True), 1
    ):
        if (
            header["func_type"] in _TIME_FUNCTIONS
            and header["abscissa_spec_data_type"] in _TIME_ABSCISSAS
            and header["ord_data_type"] in _REAL_BYTES
        ):
            series.append(_series(source, record, header, number))
        else:
            others += 1
    remark = (
        f"{others} of its records are spectra or complex; export time records" if others else ""
    )
    is_cut = bool(records) and records[-1].is_cut
    remark = "; ".join(filter(None, [remark, "it is cut short" * is_cut]))
    contents = Contents(where, series, remark=remark if records else "it has no data set 58")
    if is_cut:
        contents.note_unfinished("its last record has no closing -1")
    return contents


def _records(source: FileBytes, progress: Progress | None) -> Iterator[_Record]:
    file, size, at = source.file, source.size, 0
    for _ in range(MAX_SERIES + 1):
        file.seek(at)
        lead = file.read(_MAX_LINE_BYTES)
        if not lead.strip(b" \r\n\0\x1a"):
            return
        opening = re.match(rb"(\xef\xbb\xbf)?\s*-1 *\r?\n", lead)
        if not opening:
            raise InputError(f"{source.where}: byte {at:,}: no data set starts here; is it UFF?")
        file.seek(at + opening.end())
        kind = file.readline(_MAX_LINE_BYTES)
        is_58 = kind[:6].strip() == b"58"
        lines = [kind, *(file.readline(_MAX_LINE_BYTES) for _ in range(_HEADER_LINES * is_58))]
        start = file.tell()
        if is_58 and not lines[-1].endswith(b"\n"):
            source.require(size + 1)
        if is_58 and kind[6:7].lower() == b"b":
            record, at = _binary_record(source, lines, start)
        else:
            end, at = _find_mark(source, start - 1, progress)
            record = _Record(b"".join(lines), start, max(start, end), is_cut=at > size)
        if is_58:
            yield record
    raise InputError(f"{source.where}: is over the limit of {MAX_SERIES} data sets; export fewer")


def _binary_record(source: FileBytes, lines: list[bytes], start: int) -> tuple[_Record, int]:
    """Return a data set 58b, and where it ends.

    Its size comes from the count of values, as writers often get the byte count wrong. An uneven
    abscissa is single precision by the specification, but some give it the ordinate's.
    """
    try:
        kind, count, is_even = (int(lines[7][at : at + 10]) for at in (0, 10, 20))
        width, parts = {2: (4, 1), 4: (8, 1), 5: (4, 2), 6: (8, 2)}[kind]
    except (ValueError, KeyError):
        raise InputError(f"{source.where}: byte {start:,}: a header is damaged") from None
    header, size = b"".join(lines), source.size
    ends = {
        abscissa: start + max(count, 0) * (width * parts + abscissa)
        for abscissa in ((0,) if is_even else (4, width))
    }
    for abscissa, end in ends.items():
        following = source.read_at(end, min(100, size - end)) if end < size else b""
        if closing := re.match(rb"\s*-1 *\r?(?=\n|\Z)", following):
            return _Record(header, start, end, abscissa), end + closing.end()
    if len(ends) == 1 and size < end + len(b"    -1"):  # of two layouts, only the end can tell
        return _Record(header, start, min(end, size), abscissa, is_cut=True), size
    raise InputError(f"{source.where}: byte {min(end, size):,}: a data set is damaged or cut short")


def _find_mark(source: FileBytes, at: int, progress: Progress | None) -> tuple[int, int]:
    """Return where the line that closes a data set starts and ends.

    If there is none, return the end of the last whole line, and a place past the file's end.
    """
    size, first = source.size, at
    while at < size:
        raw = source.read_at(at, min(_STEP_BYTES + _MAX_LINE_BYTES, size - at))
        if mark := _MARK.search(raw + b"\n" * (at + len(raw) == size)):
            return at + mark.start(), at + mark.end()
        at += _STEP_BYTES
        if progress:
            progress(min(at / size, 1.0))
    start = max(first, size - _MAX_LINE_BYTES)
    return start + source.read_at(start, size - start).rfind(b"\n"), size + 1


def _headers(where: str, records: list[_Record]) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        path, headers = Path(folder, "header.uff"), []
        for number, record in enumerate(records, start=1):
            try:
                text = record.header.decode()
            except UnicodeDecodeError:
                text = record.header.decode("cp1252", errors="replace")
            # pyuff takes any line that ends in -1 for a mark; a closing dot is past every field.
            lines = [line.rstrip("\r").ljust(80) + "." for line in text.split("\n")[:-1]]
            path.write_bytes("\n".join(["    -1", *lines, "    -1\n"]).encode())
            try:
                uff = pyuff.UFF(str(path))
                read = getattr(uff, "read_datasets", None) or uff.read_sets  # renamed in 2.8
                header = read(0, header_only=True)
                header["abscissa_min"] = float(header["abscissa_min"])
                header["num_pts"], header["abscissa_inc"] = (
                    int(header["num_pts"]),
                    float(header["abscissa_inc"]),
                )
            except Exception:  # pyuff raises nothing narrower
                raise InputError(f"{where}: record {number}: its header is damaged") from None
            headers.append(header)
    return headers


def _series(source: FileBytes, record: _Record, header: dict[str, Any], number: int) -> Series:
    def label(key: str) -> str:
        text = str(header.get(key, "")).strip()
        return "" if text.upper() == "NONE" else text

    if header["binary"] and header.get("fp_format") != 2:
        raise InputError(f"{source.where}: record {number}: is not IEEE 754; export it as ASCII")
    direction = header["rsp_dir"] if isinstance(header["rsp_dir"], int) else 0
    axis = ("-" if direction < 0 else "+") + _DIRECTIONS.get(abs(direction), "")
    point = f"{label('rsp_ent_name') or header['rsp_node']}:{axis}" if len(axis) > 1 else ""
    if record.is_cut:
        header["num_pts"] = min(header["num_pts"], _values_held(source, record, header))
    unit = time_unit(label("abscissa_axis_units_lab")) or "s"
    length, step_s = max(header["num_pts"], 0), header["abscissa_inc"] * SECONDS[unit]
    is_even = bool(header["abscissa_spacing"])
    is_dated = is_even and math.isfinite(header["abscissa_min"])
    read = partial(_values, source, record, header, number)
    time = Series(
        length, name=f"the abscissa of record {number}", unit=unit, chunks=partial(read, 0)
    )
    return Series(
        length,
        name=label("id1"),
        number=number,
        aliases=(point, label("rsp_ent_name"), label("ordinate_axis_lab")),
        unit=label("ordinate_axis_units_lab"),
        rate_hz=rate_from_step_hz(step_s) if is_even and 0 < step_s < math.inf else None,
        start_s=header["abscissa_min"] * SECONDS[unit] if is_dated else None,
        time=None if is_even else time,
        chunks=partial(read, 0 if is_even else 1),
    )


def _values_held(source: FileBytes, record: _Record, header: dict[str, Any]) -> int:
    """Return how many samples an unfinished record has. In text, each number has one point."""
    size, is_even = _REAL_BYTES[header["ord_data_type"]], header["abscissa_spacing"]
    if header["binary"]:
        return (record.end - record.start) // (size + record.abscissa_bytes)
    starts = range(record.start, record.end, _STEP_BYTES)
    raws = (source.read_at(at, min(_STEP_BYTES, record.end - at)) for at in starts)
    return sum(raw.count(b".") for raw in raws) // (1 if is_even else 2)


def _values(
    source: FileBytes, record: _Record, header: dict[str, Any], number: int, part: int
) -> Iterator[Floats]:
    """Yield the samples, or, where each has its time in front, the first or second of each pair."""
    size, length = _REAL_BYTES[header["ord_data_type"]], header["num_pts"]
    parts = 1 if header["abscissa_spacing"] else 2
    if header["binary"]:
        lead, order = record.abscissa_bytes, "<" if header["byte_ordering"] == 1 else ">"
        dtype = np.dtype(f"{order}f{lead if part < parts - 1 else size}")
        offset = record.start + part * lead
        yield from column(source, dtype, offset=offset, length=length, stride=lead + size)
        return
    widths = [13, 13 if size == 4 else 20][-parts:]
    fields = np.dtype([(f"f{at}", f"S{width}") for at, width in enumerate(widths)])
    at, done = record.start, 0
    while at < record.end:
        raw = source.read_at(at, min(_STEP_BYTES, record.end - at))
        if at + len(raw) < record.end:
            raw = raw[: raw.rfind(b"\n") + 1] or raw
        try:
            values = _fixed_width(raw, fields)[f"f{part}"].astype(np.float64)
        except ValueError:
            raise InputError(
                f"{source.where}: record {number}: after sample {done}, near byte {at:,}: "
                f"a value is not a number {widths[-1]} characters wide"
            ) from None
        at += len(raw)
        # Some writers fill the last line with zeros.
        if done + len(values) > length + 5:
            break
        if kept := len(values[: max(length - done, 0)]):
            yield values[:kept]
        done += len(values)
    if not length <= done <= length + 5 or at < record.end:
        raise InputError(
            f"{source.where}: record {number}: doesn't hold the {length} values it declares"
        )


def _fixed_width(raw: bytes, fields: np.dtype[Any]) -> NDArray[Any]:
    """Return Fortran's fields, which may touch one another and have D for E."""
    size, lines = fields.itemsize, map(bytes.rstrip, raw.upper().replace(b"D", b"E").splitlines())
    return np.frombuffer(b"".join(line + b" " * (-len(line) % size) for line in lines), fields)
