"""Columns of a binary array in a file, read in pieces.

Nothing is memory-mapped, because mapped pages count towards a process's resident memory.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, Protocol

import numpy as np
from numpy.typing import NDArray

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import CHUNK_SAMPLES

_READ_BYTES = 1 << 20


class Bytes(Protocol):
    """Bytes that can be read at any offset."""

    def read_at(self, offset: int, count: int) -> bytes:
        """Return exactly `count` bytes, or raise InputError."""


@dataclass(frozen=True)
class FileBytes:
    """A file that several columns read by turns."""

    where: str
    file: BinaryIO

    @property
    def size(self) -> int:
        """The file's length."""
        return self.file.seek(0, 2)

    def require(self, end: int) -> None:
        """Refuse a file that is shorter than its own header says."""
        if end > self.size:
            raise InputError(
                f"{self.where}: is cut short: it has {self.size:,} bytes of at least {end:,}; "
                "copy or export it again"
            )

    def written_size(self) -> int:
        """Return the length without the zeros at the end, which a logger may have reserved."""
        end = self.size
        while end:
            start = max(0, end - _READ_BYTES)
            if kept := len(self.read_at(start, end - start).rstrip(b"\0")):
                return start + kept
            end = start
        return 0

    def read_at(self, offset: int, count: int) -> bytes:
        """Return exactly `count` bytes."""
        self.require(offset + count)
        self.file.seek(offset)
        return self.file.read(count)


class FilePart(io.RawIOBase):
    """Some of a file's bytes, as a file of their own for a library to read."""

    def __init__(self, file: BinaryIO, start: int, end: int) -> None:
        self._file, self._start, self._size, self._at = file, start, end - start, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(0, offset + (0, self._at, self._size)[whence])
        return self._at

    def readinto(self, buffer: Any) -> int:
        room = memoryview(buffer).cast("B")
        self._file.seek(self._start + self._at)
        raw = self._file.read(max(0, min(len(room), self._size - self._at)))
        room[: len(raw)] = raw
        self._at += len(raw)
        return len(raw)


def raw_column(
    source: Bytes, dtype: np.dtype[Any], *, offset: int, length: int, stride: int | None = None
) -> Iterator[NDArray[Any]]:
    """Yield `length` values that lie `stride` bytes apart."""
    stride = stride or dtype.itemsize
    size = max(1, min(CHUNK_SAMPLES, _READ_BYTES // stride))
    for start in range(0, length, size):
        count = min(size, length - start)
        raw = source.read_at(offset + start * stride, (count - 1) * stride + dtype.itemsize)
        yield np.ndarray((count,), dtype, raw, strides=(stride,))


def as_floats(values: NDArray[Any]) -> Floats:
    """Return the values as doubles; a signalling NaN passes, to be named by the caller."""
    with np.errstate(invalid="ignore", over="ignore"):
        return values.astype(np.float64)


def column(
    source: Bytes, dtype: np.dtype[Any], *, offset: int, length: int, stride: int | None = None
) -> Iterator[Floats]:
    """Yield a column of numbers."""
    return map(as_floats, raw_column(source, dtype, offset=offset, length=length, stride=stride))


def seconds_from_first(chunks: Iterator[NDArray[Any]]) -> Iterator[Floats]:
    """Yield numpy date-times or durations as seconds."""
    first = None
    for chunk in chunks:
        if len(chunk):
            first = chunk[0] if first is None else first
            yield (chunk - first) / np.timedelta64(1, "s")


@dataclass(frozen=True)
class Matrix:
    """An array whose longer side is the time. `shape` has the side that varies fastest first."""

    dtype: np.dtype[Any]
    offset: int
    shape: tuple[int, int]

    @property
    def length(self) -> int:
        """Samples per series."""
        return max(self.shape) if min(self.shape) else 0

    @property
    def width(self) -> int:
        """The number of series."""
        return min(self.shape)

    def series(self, source: Bytes, index: int) -> Iterator[Floats]:
        """Yield one series, counted from 0."""
        size = self.dtype.itemsize
        if self.shape[0] >= self.shape[1]:
            offset, stride = self.offset + index * self.length * size, size
        else:
            offset, stride = self.offset + index * size, self.width * size
        return column(source, self.dtype, offset=offset, length=self.length, stride=stride)
