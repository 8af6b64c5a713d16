"""National Instruments' TDMS files, through nptdms."""

import io
import logging
import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, BinaryIO

from nptdms import TdmsFile
from nptdms.base_segment import RawChannelDataChunk
from nptdms.log import log_manager
from nptdms.reader import TdmsReader
from nptdms.timestamp import TdmsTimestamp
from numpy.typing import NDArray

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.arrays import (
    FileBytes,
    FilePart,
    as_floats,
    raw_column,
    seconds_from_first,
)
from heavyspot_edge.sources.contents import Contents, Series
from heavyspot_edge.sources.labels import (
    SECONDS,
    rate_from_step_hz,
    split_unit,
    stated_rate_hz,
    time_unit,
    vibration_unit,
)
from heavyspot_edge.sources.timing.gaps import burst_times
from heavyspot_edge.sources.waveform import is_frequency

_SMALL_BYTES = 1 << 21
MAX_DAQMX_CHUNK_BYTES = 1 << 23
_INTERLEAVED, _BIG_ENDIAN, _DAQMX = 1 << 5, 1 << 6, 1 << 7
_LEAD_BYTES = 28
_RESERVED_BYTES = 1 << 16  # fewer zeros at the end may be a tach at rest
_UNIX_FROM_1904_S = 2_082_844_800
_MEANING = re.compile(r"unit_string|NI_UnitDescription|wf_increment|NI_Scale\[\d+\]_Linear_Slope")

log_manager.set_level(logging.ERROR)  # its warnings are of unfinished files, which ours describe


def read_tdms(where: str, file: BinaryIO) -> Contents:
    """Return the numeric channels, named group/channel, with their scaling applied."""
    source = FileBytes(where, file)
    with _refusing(where):
        end, is_cut = _segments_end(source)
        whole = file if end == source.size else io.BufferedReader(FilePart(file, 0, end))
        whole.seek(0)
        tdms = TdmsFile.open(whole)
        whole.seek(0)
        (starts := _Starts(whole)).read_metadata()
        series: list[Series] = []
        scalars = _numbers(tdms.properties)
        for group in tdms.groups():
            scalars |= _numbers(group.properties)
            for channel in group.channels():
                if len(channel) and channel.dtype.kind in "fiubM":
                    shared = _numbers({**tdms.properties, **group.properties})
                    found = _series(source, channel, len(series) + 1, shared)
                    if change := starts.changes.get(channel.path):
                        found = replace(found, chunks=partial(_refuse_change, where, found, change))
                    series.append(_dated(found, starts.marks[channel.path]))
    if any(item.started for item in series):  # beside a date, the year 1904 says nothing
        series = [item if item.started else replace(item, start_s=None) for item in series]
    contents = Contents(where, series, scalars=scalars, remark="it is cut short" * is_cut)
    if is_cut:
        contents.note_unfinished("its last segment was never closed")
    return contents


def _segments_end(source: FileBytes) -> tuple[int, bool]:
    """Return where the segments end, and whether the last is unfinished."""
    size, at = source.size, 0
    while at + _LEAD_BYTES <= size:
        lead = source.read_at(at, _LEAD_BYTES)
        if not lead.startswith(b"TDSm"):  # room that was reserved, or else damage for nptdms
            return (at, True) if source.written_size() <= at else (size, False)
        length, metadata = struct.unpack(">QQ" if lead[4] & _BIG_ENDIAN else "<QQ", lead[12:])
        if at + _LEAD_BYTES + length > size:
            written = source.written_size()
            end = written if size - written > _RESERVED_BYTES else size
            return (end if at + _LEAD_BYTES + metadata < end else at), True
        at += _LEAD_BYTES + length
    return at, at < size


class _Starts(TdmsReader):  # type: ignore[misc]
    """Notes each segment's start, as (sample, Unix seconds). nptdms itself keeps only the last."""

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self.marks: dict[str, list[tuple[int, float]]] = defaultdict(list)
        self.changes: dict[str, str] = {}

    def _update_object_properties(self, properties: Any, *more: Any) -> None:
        for path, pairs in (properties or {}).items():
            self._note_change(path, pairs)
        super()._update_object_properties(properties, *more)
        for path, pairs in (properties or {}).items():
            if any(key in ("wf_start_time", "wf_start_offset") for key, _ in pairs):
                known = self.object_metadata[path]
                start_s = _numbers(known.properties).get("wf_start_offset", 0.0)
                start = known.properties.get("wf_start_time")
                if isinstance(start, TdmsTimestamp):
                    start_s += start.seconds - _UNIX_FROM_1904_S + start.second_fractions / 2**64
                else:
                    start_s -= _UNIX_FROM_1904_S
                if math.isfinite(start_s):
                    self.marks[path].append((self._before.get(path, 0), start_s))

    def _note_change(self, path: str, pairs: list[tuple[str, Any]]) -> None:
        """nptdms would apply a later segment's unit, step or scale to the earlier samples too."""
        if not (done := self._before.get(path, 0)):
            return
        known = self.object_metadata[path].properties
        for key, value in pairs:
            if _MEANING.fullmatch(key) and known.get(key) and not _is_same(known[key], value):
                self.changes.setdefault(
                    path, f"its {key} from {known[key]!r:.40} to {value!r:.40} at sample {done + 1}"
                )

    def _update_object_metadata(self, segment: Any, *more: Any) -> None:
        self._before = {path: known.num_values for path, known in self.object_metadata.items()}
        super()._update_object_metadata(segment, *more)


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-4)
    return bool((vibration_unit(str(old)) or old) == (vibration_unit(str(new)) or new))


def _refuse_change(where: str, series: Series, change: str) -> Iterator[Floats]:
    raise InputError(f"{where}: {series} changes {change}; export each part as a file of its own")


def _dated(series: Series, marks: list[tuple[int, float]]) -> Series:
    """Add the start. The first that is stated is the first sample's, wherever it is written."""
    if not marks:
        return series
    marks = list(({0: marks[0][1]} | dict(marks[1:])).items())
    start_s = marks[0][1]
    time, has_gaps = burst_times(marks, length=series.length, step_s=1 / (series.rate_hz or 1))
    started = datetime.fromtimestamp(start_s, UTC) if 86_400 < start_s < 1e10 else None
    return replace(
        series, start_s=start_s, started=started, time=time if has_gaps and series.rate_hz else None
    )


@contextmanager
def _refusing(where: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # nptdms raises every kind, Exception itself included
        raise InputError(f"{where}: is damaged, or no TDMS file: {str(error)[:100]}") from None


def _numbers(properties: dict[str, Any]) -> dict[str, float]:
    return {key: float(v) for key, v in properties.items() if isinstance(v, int | float)}


def _series(source: FileBytes, channel: Any, number: int, shared: dict[str, float]) -> Series:
    properties, numbers = channel.properties, _numbers(channel.properties)
    step = numbers.get("wf_increment", 0.0)
    step_s = step * SECONDS[time_unit(str(properties.get("wf_xunit_string", ""))) or "s"]
    # LabVIEW writes a step of 1 when it was given no timing.
    is_timed = math.isfinite(step) and step > 0 and step_s != 1
    bare, unit = split_unit(channel.name)
    axis = (str(properties.get(key, "")) for key in ("wf_xname", "wf_xunit_string"))
    return Series(
        len(channel),
        name=f"{channel.group_name}/{channel.name}",
        number=number,
        aliases=(channel.name, bare, channel.path, f"{channel.group_name}.{channel.name}"),
        unit=str(properties.get("unit_string") or properties.get("NI_UnitDescription") or unit),
        rate_hz=rate_from_step_hz(step_s) if is_timed else stated_rate_hz(shared | numbers),
        is_spectrum=is_frequency(*axis),
        is_date=channel.dtype.kind == "M",
        chunks=partial(_chunks, source, channel),
    )


def _chunks(source: FileBytes, channel: Any) -> Iterator[Floats]:
    with _refusing(source.where):
        raw = _values(source, channel)
        yield from seconds_from_first(raw) if channel.dtype.kind == "M" else map(as_floats, raw)


def _values(source: FileBytes, channel: Any) -> Iterator[NDArray[Any]]:
    """Yield a channel in pieces.

    nptdms loads each chunk whole, and a file written in one go is one chunk. It has no public way
    to read less, so in large segments its index is used to find the samples.
    """
    segments = channel._reader._segments if source.size > _SMALL_BYTES else []
    done = 0
    if all(item.next_segment_pos - item.data_position <= _SMALL_BYTES for item in segments):
        yield from _by_chunk(channel)
        return
    for segment in segments:
        stored = [item for item in segment.ordered_objects if item.has_data]
        own = next((item for item in stored if item.path == channel.path), None)
        if own is None or not own.number_values or not segment.num_chunks:
            continue
        count = own.number_values * segment.num_chunks
        if (last := segment.final_chunk_lengths_override) is not None:
            count += last.get(own.path, 0) - own.number_values
        if segment.toc_mask & _DAQMX or own.data_type.nptype is None:
            if segment._get_chunk_size() > MAX_DAQMX_CHUNK_BYTES:
                raise InputError(
                    f"{source.where}: {channel.name!r} lies in DAQmx or date chunks "
                    "over the limit of 8 MB; log in smaller blocks, or export it as WAV or NPY"
                )
            for start in range(0, count, own.number_values):
                yield channel.read_data(done + start, min(own.number_values, count - start))
        else:
            for raw in _plain_values(source, segment, stored, own, count):
                yield channel._scale_data(RawChannelDataChunk.channel_data(raw))
        done += count


def _by_chunk(channel: Any) -> Iterator[NDArray[Any]]:
    """Yield each chunk. nptdms seeks afresh for each, so the channels can share one file."""
    for chunk in channel.data_chunks():
        yield chunk[:]


def _plain_values(
    source: FileBytes, segment: Any, stored: list[Any], own: Any, count: int
) -> Iterator[NDArray[Any]]:
    dtype = own.data_type.nptype.newbyteorder(">" if segment.toc_mask & _BIG_ENDIAN else "<")
    before = stored[: stored.index(own)]
    if segment.toc_mask & _INTERLEAVED:
        yield from raw_column(
            source,
            dtype,
            offset=segment.data_position + sum(item.data_type.size for item in before),
            length=count,
            stride=sum(item.data_type.size for item in stored),
        )
        return
    first = segment.data_position + sum(item.data_size for item in before)
    size = sum(item.data_size for item in stored)
    for number in range(segment.num_chunks):
        length = min(own.number_values, count - number * own.number_values)
        yield from raw_column(source, dtype, offset=first + number * size, length=length)
