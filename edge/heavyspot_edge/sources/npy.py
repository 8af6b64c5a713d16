"""NumPy's .npy files. Only the header goes through numpy, so nothing is ever unpickled."""

import math
import tokenize
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.arrays import (
    FileBytes,
    Matrix,
    as_floats,
    raw_column,
    seconds_from_first,
)
from heavyspot_edge.sources.contents import MAX_SERIES, Contents, Series
from heavyspot_edge.sources.labels import split_unit

_REAL = "fiub"
_TIMES = "mM"
_MAX_HEADER_BYTES = 10_000  # numpy's own limit
_SAVE = "save real numbers, one column a sensor: numpy.save(path, numpy.asarray(samples, float))"


def read_npy(where: str, file: BinaryIO) -> Contents:
    """Return the columns of a matrix in either orientation, or a structured array's fields."""
    try:
        major, _ = npy_format.read_magic(file)
        if major == 1:
            shape, fortran, dtype = npy_format.read_array_header_1_0(file)
        else:
            if int.from_bytes(file.read(4), "little") > _MAX_HEADER_BYTES:
                raise ValueError("its header is too long")
            file.seek(-4, 1)
            shape, fortran, dtype = npy_format.read_array_header_2_0(file)
        if min(shape, default=0) < 0:
            raise ValueError("its shape is negative")
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{where}: is damaged, or no NPY file: {str(error)[:100]}") from None
    offset, source = file.tell(), FileBytes(where, file)
    if dtype.hasobject:
        raise InputError(f"{where}: holds pickled objects, which are never loaded; {_SAVE}")
    shape, declared = _whole_shape(shape, fortran, source.size - offset, dtype.itemsize), shape
    source.require(offset + math.prod(shape) * dtype.itemsize)
    contents = _contents(source, dtype, shape, offset=offset, fortran=fortran, utf8=major > 2)
    if shape != declared:
        contents.note_unfinished(f"its header gives the shape {declared}, and it holds {shape}")
    return contents


def _whole_shape(shape: tuple[int, ...], fortran: bool, size: int, width: int) -> tuple[int, ...]:
    """Return the shape that is there, if the file grows by whole rows and was left unfinished."""
    declared, *others = (shape[::-1] if fortran else shape) or (1,)
    rows = size // max(math.prod(others) * width, 1)
    if not shape or not (rows < declared or declared == 0) or rows <= math.prod(others):
        return shape
    return (*others[::-1], rows) if fortran else (rows, *others)


def _contents(
    source: FileBytes,
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    *,
    offset: int,
    fortran: bool,
    utf8: bool,
) -> Contents:
    where = source.where
    sides = [side for side in (shape if fortran else shape[::-1]) if side != 1]
    if len(sides) > (1 if dtype.names else 2):
        raise InputError(f"{where}: has the shape {shape}, with too many dimensions; {_SAVE}")
    if dtype.names:
        fields = _fields(source, dtype, offset=offset, length=math.prod(shape), utf8=utf8)
        return Contents(where, list(fields), remark="only fields of single numbers are read")
    if dtype.kind not in _REAL:
        raise InputError(f"{where}: holds values of type {dtype}; {_SAVE}")
    fast, slow = [*sides, 1, 1][:2]
    matrix = Matrix(dtype, offset, (fast, slow))
    if matrix.width > MAX_SERIES:
        raise InputError(f"{where}: has the shape {shape}; the limit is {MAX_SERIES} columns")
    series = [
        Series(matrix.length, number=index + 1, chunks=partial(matrix.series, source, index))
        for index in range(matrix.width)
    ]
    return Contents(where, series)


def _fields(
    source: FileBytes, record: np.dtype[Any], *, offset: int, length: int, utf8: bool
) -> Iterator[Series]:
    def chunks(dtype: np.dtype[Any], start: int) -> Iterator[Floats]:
        raw = raw_column(source, dtype, offset=start, length=length, stride=record.itemsize)
        return seconds_from_first(raw) if dtype.kind in _TIMES else map(as_floats, raw)

    for number, (name, (dtype, start, *_)) in enumerate((record.fields or {}).items(), start=1):
        if dtype.kind in _REAL + _TIMES:
            label = name.encode("latin-1", "replace").decode(errors="replace") if utf8 else name
            bare, unit = split_unit(label)
            yield Series(
                length,
                name=label,
                number=number,
                aliases=(bare,),
                unit=unit,
                is_date=dtype.kind in _TIMES,
                chunks=partial(chunks, dtype, offset + start),
            )
