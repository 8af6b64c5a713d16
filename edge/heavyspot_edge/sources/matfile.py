"""Where the arrays lie in a MAT file of level 4 or 5 (MATLAB's -v4, -v6 and -v7).

scipy loads whole variables, which a long recording has no room for, so this walks the file.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.arrays import Bytes, FileBytes, Matrix
from heavyspot_edge.sources.contents import Progress

SAVE_AGAIN = "in MATLAB, save plain matrices with save('run.mat', 'samples', '-v7')"
MAX_ARRAYS = 20_000
_MAX_DEPTH = 16
_MAX_NAME_BYTES = 1 << 20
_STEP_BYTES = 1 << 18
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _TEXT, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800


@dataclass(frozen=True)
class Variable:
    """A real array, by its MATLAB expression. `series` yields one of them, counted from 0."""

    name: str
    matrix: Matrix
    series: Callable[[int], Iterator[Floats]]


def _stored(name: str, matrix: Matrix, reopen: Callable[[], Bytes]) -> Variable:
    """Each series gets a reader of its own."""
    return Variable(name, matrix, lambda index: matrix.series(reopen(), index))


@dataclass
class Index:
    """A file's real arrays, and what each of the others is."""

    variables: list[Variable] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)
    visited: int = 0
    is_cut: bool = False

    def count(self, where: str, depth: int = 0) -> None:
        """Count one more array, and refuse too many."""
        self.visited += 1
        if self.visited > MAX_ARRAYS or depth > _MAX_DEPTH:
            raise InputError(
                f"{where}: is over the limit of {MAX_ARRAYS:,} arrays, nested {_MAX_DEPTH} deep; "
                + SAVE_AGAIN
            )

    def ends_before(self, source: FileBytes, end: int) -> bool:
        """Return whether the file is cut short here. That is refused if no samples came before."""
        if end > source.size and not any(item.matrix.length > 1 for item in self.variables):
            source.require(end)
        self.is_cut = end > source.size
        return self.is_cut


class _Inflated:
    """A compressed element, inflated as it is read. Reading backwards starts it again."""

    def __init__(self, source: FileBytes, start: int, end: int) -> None:
        self._source, self._start, self._end = source, start, end
        self._rewind()

    def _rewind(self) -> None:
        self._inflater = zlib.decompressobj()
        self.consumed, self._position = self._start, 0

    def _next(self, most: int) -> bytes:
        raw = self._inflater.unconsumed_tail
        if not raw:
            raw = self._source.read_at(self.consumed, min(1 << 16, self._end - self.consumed))
            self.consumed += len(raw)
        try:
            piece = self._inflater.decompress(raw, most)
        except zlib.error:
            raise _damaged(self._source.where, self._start) from None
        if not piece and not raw and not self._inflater.eof:
            raise _damaged(self._source.where, self._start)
        self._position += len(piece)
        return piece

    def read_at(self, offset: int, count: int) -> bytes:
        if offset < self._position:
            self._rewind()
        pieces = []
        while self._position < offset + count:
            if self._inflater.eof:
                raise _damaged(self._source.where, self._start)
            if self._position < offset:
                self._next(min(offset - self._position, _STEP_BYTES))
            else:
                pieces.append(self._next(offset + count - self._position))
        return b"".join(pieces)

    def verify(self, progress: Progress | None) -> None:
        """Read to the end, where the checksum is: damage before it inflates to wrong samples."""
        size = self._source.size
        while not self._inflater.eof:
            self._next(_STEP_BYTES)
            if progress:
                progress(self.consumed / size)


def index_mat(source: FileBytes, progress: Progress | None = None) -> Index:
    """Return what a MAT file holds, without loading it."""
    head = source.read_at(0, min(128, source.size))
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(head[124:])
    if order is None:
        return _index_level_4(source)
    index, start = Index(), 128
    while start < source.size and not index.ends_before(source, start + 8):
        kind, size = struct.unpack(order + "II", source.read_at(start, 8))
        end = start + 8 + size
        if index.ends_before(source, end):
            break
        try:
            if kind == _COMPRESSED:
                reopen = partial(_Inflated, source, start + 8, end)
                _Walk(source.where, index, order, inflated := reopen(), reopen).array(0)
                inflated.verify(progress)
            else:
                _Walk(source.where, index, order, source, lambda: source).array(start)
        except InputError:
            raise
        except (ValueError, KeyError, struct.error):
            raise _damaged(source.where, start) from None
        start = end
    return index


@dataclass(frozen=True)
class _Walk:
    """One top-level variable of a level 5 file, read strictly forwards."""

    where: str
    index: Index
    order: str
    source: Bytes
    reopen: Callable[[], Bytes]

    def tag(self, start: int) -> tuple[int, int, int, int]:
        """Return an element's type, its data's offset and size, and the next element's offset."""
        (word,) = struct.unpack(self.order + "I", self.source.read_at(start, 4))
        if word >> 16:  # up to four bytes share the tag's eight
            return word & 0xFFFF, start + 4, word >> 16, start + 8
        (size,) = struct.unpack(self.order + "I", self.source.read_at(start + 4, 4))
        return word, start + 8, size, start + 8 + size + -size % 8

    def element(self, start: int) -> tuple[bytes, int]:
        _, offset, size, end = self.tag(start)
        if size > _MAX_NAME_BYTES:
            raise ValueError
        return self.source.read_at(offset, size), end

    def array(self, start: int, name: str | None = None, depth: int = 0) -> int:
        """Index an array and those inside it, and return where it ends."""
        self.index.count(self.where, depth)
        kind, at, size, end = self.tag(start)
        if kind != _MATRIX:
            raise ValueError
        if size == 0:
            return end
        raw, at = self.element(at)
        (flags,) = struct.unpack(self.order + "I", raw[:4])
        kind, shape = flags & 0xFF, []
        if kind != _OPAQUE:
            raw, at = self.element(at)
            shape = np.frombuffer(raw[:256], self.order + "u4").tolist()
        raw, at = self.element(at)
        name = name or _name(raw)
        count, sides = math.prod(shape), [side for side in shape if side != 1]
        if not name or kind == _TEXT:  # the nameless array is MATLAB's own store of objects
            return end
        if kind == _CELL:
            for number in range(1, count + 1):
                at = self.array(at, f"{name}{{{number}}}", depth + 1)
        elif kind == _STRUCT:
            self.fields(at, name, count, depth)
        elif kind not in _NUMERIC:
            what = "sparse" if kind == _SPARSE else "an object, such as a table or timetable"
            self.index.unread[name] = what
        elif flags & _COMPLEX_FLAG or len(sides) > 2:
            self.index.unread[name] = "complex" if flags & _COMPLEX_FLAG else "not two-dimensional"
        elif count:
            kind, offset, size, _ = self.tag(at)
            dtype = np.dtype(self.order + _NUMBER_TYPES[kind])
            if size != count * dtype.itemsize or offset + size > end:
                raise ValueError
            rows, columns = shape if len(shape) == 2 else [*sides, 1, 1][:2]
            self.keep(name, Matrix(dtype, offset, (rows, columns)))
        return end

    def fields(self, at: int, name: str, count: int, depth: int) -> None:
        raw, at = self.element(at)
        (width,) = struct.unpack(self.order + "I", raw)
        raw, at = self.element(at)
        keys = [_name(raw[start : start + width]) for start in range(0, len(raw), width or 1)]
        for number in range(1, count + 1 if keys else 0):
            parent = name if count == 1 else f"{name}({number})"
            for key in keys:
                at = self.array(at, f"{parent}.{key}", depth + 1)

    def keep(self, name: str, matrix: Matrix) -> None:
        if matrix.length > 1:
            self.index.variables.append(_stored(name, matrix, self.reopen))
        else:  # taken now, or each single number would inflate all that lies before it
            value = _Held(self.source.read_at(matrix.offset, matrix.dtype.itemsize))
            self.index.variables.append(_stored(name, matrix, lambda: value))


@dataclass(frozen=True)
class _Held:
    raw: bytes

    def read_at(self, offset: int, count: int) -> bytes:
        return self.raw


def _index_level_4(source: FileBytes) -> Index:
    index, start = Index(), 0
    while start < source.size:
        raw = source.read_at(start, min(20, source.size - start)).ljust(20, b"\xff")
        order = "<" if int.from_bytes(raw[:4], "little") < 1000 else ">"
        code, rows, columns, is_complex, name_size = struct.unpack(order + "5I", raw)
        precision, kind = divmod(code % 1000, 10)
        if code >= 2000 or precision > 5 or is_complex > 1 or not 0 < name_size < 256:
            raise _damaged(source.where, start)
        index.count(source.where)
        name = _name(source.read_at(start + 20, name_size))
        dtype = np.dtype(order + _LEVEL_4_TYPES[precision])
        matrix = Matrix(dtype, start + 20 + name_size, (rows, columns))
        start = matrix.offset + rows * columns * dtype.itemsize * (1 + is_complex)
        if start > source.size and rows < columns and not is_complex:  # a logger adds columns
            whole = (source.size - matrix.offset) // max(rows * dtype.itemsize, 1)
            if whole > rows:
                matrix = Matrix(dtype, matrix.offset, (rows, whole))
                index.variables.append(_stored(name, matrix, lambda: source))
        if index.ends_before(source, start):
            break
        if is_complex:
            index.unread[name] = "complex"
        elif kind == 0 and matrix.length:
            index.variables.append(_stored(name, matrix, lambda: source))
    return index


def _name(raw: bytes) -> str:
    return raw[:128].partition(b"\0")[0].decode(errors="replace")


def _damaged(where: str, offset: int) -> InputError:
    return InputError(f"{where}: is damaged at byte {offset:,}, or is no MAT file; {SAVE_AGAIN}")
