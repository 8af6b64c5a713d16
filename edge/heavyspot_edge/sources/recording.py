"""A recording in any format, as the blocks of one machine."""

import logging
import os
import re
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, Self

from heavyspot.errors import InputError
from heavyspot.machine import Acquisition, Machine
from heavyspot_edge.block import Block
from heavyspot_edge.sources.contents import Contents, Progress, Series
from heavyspot_edge.sources.timebase import find_timebase
from heavyspot_edge.sources.windows import cut_blocks, pick_series

__all__ = ["SUFFIXES", "Recording", "open_contents", "open_recording", "split_spec"]

_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".asc", ".lvm"), "text"),
    **dict.fromkeys((".wav", ".rf64", ".w64", ".flac"), "wav"),
    **dict.fromkeys((".uff", ".unv", ".uf", ".uff58", ".buff", ".bunv"), "uff"),
    ".mat": "mat",
    ".npy": "npy",
    ".tdms": "tdms",
}
SUFFIXES = frozenset(_FORMATS)
_SIGNATURES = {
    "wav": rb"(RIF[FX]|RF64)....WAVE|riff\x2e\x91|fLaC",
    "mat": rb"MATLAB \d\.\d MAT-file",
    "npy": rb"\x93NUMPY",
    "tdms": rb"TDSm",
    "uff": rb"\s*    -1 *\r?\n +(58|15|18|151|164|1858)(b| *\r?\n {0,79}[^\s\d+-])",
}
_FOREIGN = {
    rb"PK\x03\x04": "a workbook, NPZ or zip archive; save the samples as CSV or NPY",
    rb"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    rb"\x1f\x8b": "compressed with gzip; unpack it first",
    rb"\x89HDF": "HDF5; export the samples as NPY, WAV or CSV, or save with MATLAB's -v7",
    rb"TDSh": "the index of a TDMS file; give the .tdms file itself",
}

log = logging.getLogger(__name__)


class Recording:
    """An open recording. `length` counts samples per channel, and is an estimate for text."""

    def __init__(
        self, contents: Contents, machine: Machine, closing: ExitStack, progress: Progress | None
    ) -> None:
        self._contents, self._machine = contents, machine
        self._picked = pick_series(contents, machine)
        length = _common_length(contents, self._picked)
        timebase = find_timebase(
            contents, self._picked, machine.acquisition, rpm=machine.rpm, progress=progress
        )
        self.sample_rate_hz: float = timebase.rate_hz
        self.length: int = timebase.count or length
        self.started: datetime | None = timebase.started
        self.stamp: str | None = self.started.isoformat() if self.started else contents.stamp
        self._closing = closing.pop_all()

    def blocks(self, window_s: float) -> Iterator[Block]:
        """Yield consecutive windows from the start, and the short last one."""
        return cut_blocks(
            self._contents.read(self._picked),
            self._machine,
            rate_hz=self.sample_rate_hz,
            window_s=window_s,
        )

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
    """Open a file, or a part of a MAT file such as "run.mat:data{2}", for this machine.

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
    return Path(spec), None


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

            return read_mat(where, file, part, progress)
        case _ if part is not None:
            raise InputError(f"{path}: is no MAT file, so :{part} picks nothing")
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
            from heavyspot_edge.sources.text import TextContents

            return TextContents(path, file, acquisition)


def _format(path: Path, file: BinaryIO) -> str:
    head = file.read(512)
    file.seek(0)
    if not head:
        raise InputError(f"{path}: is empty")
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
    if shortest.length < longest.length:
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
