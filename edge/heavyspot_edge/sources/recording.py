"""A recording in any format, as the blocks of one machine."""

import logging
import math
import os
import re
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import BinaryIO, Self

from heavyspot.errors import InputError
from heavyspot.machine import Acquisition, Machine
from heavyspot_edge.block import Block, Floats
from heavyspot_edge.sources.contents import Contents, Progress, Series
from heavyspot_edge.sources.timebase import find_timebase
from heavyspot_edge.sources.timing.gaps import Stretch
from heavyspot_edge.sources.timing.long_rows import refuse_numbered_rows
from heavyspot_edge.sources.timing.own_times import with_own_times
from heavyspot_edge.sources.timing.resample import aligned, resampled
from heavyspot_edge.sources.waveform import (
    refuse_frequency_axis,
    refuse_other_than_waveform,
    refuse_signed_spectrum,
    refuse_slow_levels,
)
from heavyspot_edge.sources.windows import cut_blocks, live_parts, pick_series, stamped_rows
from heavyspot_edge.tables.workbook import is_workbook, split_sheet

__all__ = ["SUFFIXES", "Recording", "open_contents", "open_recording", "split_spec"]

_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm"), "text"),
    **dict.fromkeys((".wav", ".rf64", ".w64", ".flac"), "wav"),
    **dict.fromkeys((".uff", ".unv", ".uf", ".uff58", ".buff", ".bunv"), "uff"),
    ".mat": "mat",
    ".npy": "npy",
    ".tdms": "tdms",
}
SUFFIXES = frozenset([*_FORMATS, ".xlsx", ".xlsm"])
_SIGNATURES = {
    "wav": rb"(RIF[FX]|RF64)....WAVE|riff\x2e\x91|fLaC",
    "mat": rb"MATLAB \d\.\d MAT-file",
    "npy": rb"\x93NUMPY",
    "tdms": rb"TDSm",
    "uff": rb"\s*    -1 *\r?\n +(58|15|18|151|164|1858)(b| *\r?\n {0,79}[^\s\d+-])",
}
_FOREIGN = {
    rb"PK\x03\x04": "a zip archive, NPZ or a workbook other than xlsx; save the samples as CSV",
    rb"\xd0\xcf\x11\xe0": "an old or locked workbook; save it as xlsx or CSV",
    rb"\x1f\x8b": "compressed with gzip; unpack it first",
    rb"\x89HDF": "HDF5; export the samples as NPY, WAV or CSV, or save them from MATLAB",
    rb"TDSh": "the index of a TDMS file; give the .tdms file itself",
}

log = logging.getLogger(__name__)


class Recording:
    """An open recording. `length` counts samples per channel, and is an estimate for text.

    `duration_s` runs from the first sample to the last, with any gaps. Those part the recording
    into so many `stretches`.
    """

    def __init__(
        self, contents: Contents, machine: Machine, closing: ExitStack, progress: Progress | None
    ) -> None:
        self._contents, self._machine = contents, machine
        self._picked = pick_series(contents, machine)
        length = _common_length(contents, self._picked)
        self._timebase = timebase = find_timebase(
            contents, self._picked, machine.acquisition, rpm=machine.rpm, progress=progress
        )
        self.sample_rate_hz: float = timebase.rate_hz
        self.length: int = (timebase.count or length) - math.ceil(max(timebase.skips, default=0))
        self.duration_s, self.stretches = self.length / timebase.rate_hz, 1
        if timebase.stamps:
            stretches = timebase.stamps.stretches
            self.length = round(sum(item.duration_s for item in stretches) * timebase.rate_hz)
            self.duration_s = stretches[-1].offset_s + stretches[-1].duration_s
            self.stretches = len(stretches)
        self.started: datetime | None = timebase.started
        self.stamp: str | None = self.started.isoformat() if self.started else contents.stamp
        self._has_warned = False
        self._closing = closing.pop_all()

    def blocks(self, window_s: float) -> Iterator[Block]:
        """Yield consecutive windows from the start, and the short last one. None spans a gap."""
        filled = f"{self._contents.where}: has stretches that are filled with zeros or one value"
        has_dropouts, has_live = False, False
        for block in self._windows(window_s):
            parts = live_parts(block, turn_s=60 / self._machine.rpm)
            if parts is None:
                parts = [] if has_dropouts and not block.samples.any() else [block]
            has_dropouts |= not parts or parts[0] is not block
            has_live |= bool(parts)
            if has_dropouts and has_live and not self._has_warned:
                self._has_warned = True
                log.warning("%s; they are left out", filled)
            yield from parts
        if has_dropouts and not has_live:
            raise InputError(
                f"{filled}, and too little lies between them to measure; "
                "find why the logger loses samples, and record again"
            )

    def _windows(self, window_s: float) -> Iterator[Block]:
        timebase = self._timebase
        for stretch, chunks in self._stretches():
            if skips := timebase.skips:  # the marks of filled samples go with the tach
                has_marks = bool(timebase.stamps and not timebase.stamps.pace.is_coarse)
                chunks = aligned(chunks, skips + skips[-1:] * has_marks)
            yield from cut_blocks(
                chunks, self._machine, rate_hz=timebase.rate_hz, window_s=window_s, stretch=stretch
            )

    def _stretches(self) -> Iterator[tuple[Stretch | None, Iterator[Floats]]]:
        """Yield the evenly spaced rows between each gap and the next."""
        if not (stamps := self._timebase.stamps):
            yield None, self._read()
            return
        pace, channels = stamps.pace, len(self._machine.channels)
        parts = stamped_rows(self._read(stamps.column), stamps)
        for stretch, group in groupby(parts, key=lambda part: part[0]):
            if pace.is_coarse:  # such stamps show the gaps, and nothing between them
                yield stretch, (rows[:-1] for _, rows in group)
            else:
                chunks, as_written = (rows for _, rows in group), not pace.fault
                even = resampled(chunks, channels=channels, step=pace.step, as_written=as_written)
                yield stretch, even

    def _read(self, *more: Series) -> Iterator[Floats]:
        channels = self._picked[: len(self._machine.channels)]
        for number, rows in enumerate(self._contents.read([*self._picked, *more])):
            if not number:
                self._check_waveform(channels, rows[: len(channels)])
            yield rows

    def _check_waveform(self, channels: list[Series], head: Floats) -> None:
        where = self._contents.where
        refuse_other_than_waveform(where, channels, head)
        if not (self._timebase.pace or channels[0].rate_hz):
            refuse_signed_spectrum(where, channels, head)
        units = [
            channel.unit if abs(channel.scale) == 1 else None
            for channel in self._machine.channels.values()
        ]
        refuse_slow_levels(self._contents, channels, head, units, rate_hz=self.sample_rate_hz)

    def close(self) -> None:
        """Release the file."""
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_recording(
    spec: str | Path, machine: Machine, *, progress: Progress | None = None
) -> Recording:
    """Open a file, or a part such as "run.mat:data{2}" or "run.xlsx:Sheet2", for this machine.

    `progress` is told the share done, from 0 to 1, of any pass that opening has to make.
    """
    with ExitStack() as closing:
        opened = open_contents(spec, machine.acquisition, progress=progress)
        return Recording(closing.enter_context(opened), machine, closing, progress)


def split_spec(spec: str | Path) -> tuple[Path, str | None]:
    """Return the file, and the part of it that is picked.

    >>> path, part = split_spec("run.mat:data{2}")
    >>> path.name, part
    ('run.mat', 'data{2}')
    """
    picks = re.fullmatch(r"(.+\.mat):([^/\\]+)", str(spec), re.I | re.S)
    if picks and not os.path.lexists(spec):
        return Path(picks[1]), picks[2]
    return split_sheet(Path(spec))


@contextmanager
def open_contents(
    spec: str | Path, acquisition: Acquisition, *, progress: Progress | None = None
) -> Iterator[Contents]:
    """Open a file in whichever format it has, to see what it holds."""
    path, part = split_spec(spec)
    with ExitStack() as closing:
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                kind = "a folder" if path.is_dir() else "a pipe or device"
                raise InputError(f"{path}: is {kind}; a recording is a file")
            file = closing.enter_context(path.open("rb"))
            contents = _open(path, part, file, acquisition, closing, progress)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror or error}") from None
        refuse_frequency_axis(contents)
        refuse_numbered_rows(contents)
        contents.series = with_own_times(contents)
        yield contents


def _open(
    path: Path,
    part: str | None,
    file: BinaryIO,
    acquisition: Acquisition,
    closing: ExitStack,
    progress: Progress | None,
) -> Contents:
    """Import only the one reader that is needed, to keep the agent small."""
    where = str(path)
    match _format(path, file):
        case "mat":
            from heavyspot_edge.sources.mat import read_mat

            return read_mat(where, file, part, closing, progress)
        case "workbook":
            from heavyspot_edge.sources.textual import read_workbook

            return read_workbook(path, part, acquisition, closing)
        case _ if part is not None:
            raise InputError(f"{path}: is no MAT file or workbook, so :{part} picks nothing")
        case "wav":
            from heavyspot_edge.sources.wav import WavContents

            return WavContents(path, file, closing)
        case "npy":
            from heavyspot_edge.sources.npy import read_npy

            return read_npy(where, file)
        case "tdms":
            from heavyspot_edge.sources.tdms import read_tdms

            return read_tdms(where, file)
        case "uff":
            from heavyspot_edge.sources.uff import read_uff

            return read_uff(where, file, progress)
        case _:
            from heavyspot_edge.sources.textual import read_text

            return read_text(path, file, acquisition, closing)


def _format(path: Path, file: BinaryIO) -> str:
    head = file.read(512)
    file.seek(0)
    if not head:
        raise InputError(f"{path}: is empty")
    if is_workbook(path):
        return "workbook"
    for signature, what in _FOREIGN.items():
        if re.match(signature, head):
            raise InputError(f"{path}: is {what}")
    marked = (name for name, sign in _SIGNATURES.items() if re.match(sign, head, re.S))
    return next(marked, _FORMATS.get(path.suffix.lower(), "text"))


def _common_length(contents: Contents, picked: list[Series]) -> int:
    shortest = min(picked, key=lambda item: item.length)
    longest = max(picked, key=lambda item: item.length)
    if shortest.length == 0:
        raise InputError(f"{contents.where}: {shortest} holds no samples")
    if shortest.length < longest.length and not contents.is_unfinished:
        clash = (
            f"{contents.where}: {shortest} has {shortest.length} samples "
            f"and {longest} has {longest.length}"
        )
        # A logger that is stopped leaves its channels a little uneven.
        same_rate = shortest.rate_hz and shortest.rate_hz == longest.rate_hz
        if not same_rate or shortest.length < 0.9 * longest.length:
            raise InputError(f"{clash}; the sources must be recorded together, at one rate")
        log.warning("%s; the rest is left out", clash)
    return shortest.length
