"""Where the arrays lie in a MAT file of version 7.3, which is HDF5 behind MATLAB's header."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.arrays import Matrix, as_floats
from heavyspot_edge.sources.contents import CHUNK_SAMPLES
from heavyspot_edge.sources.matfile import SAVE_AGAIN, Index, Variable

_NUMERIC = {"double", "single", "logical", ""} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
MAX_CHUNK_BYTES = 1 << 26  # HDF5 unpacks a whole chunk to read any of it


def index_mat73(where: str, file: BinaryIO, closing: ExitStack) -> Index:
    """Return what the file holds, without loading it."""
    index = Index()
    with _refusing(where):
        root = closing.enter_context(h5py.File(file, "r"))
        for name, node in _members(root):
            if not name.startswith("#"):  # MATLAB's own store of cells and objects
                _visit(where, index, node, name, depth=0)
    return index


@contextmanager
def _refusing(where: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{where}: is damaged or cut short ({str(error)[:100]}); {SAVE_AGAIN}"
        ) from None


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield what lies in this file itself; a link may lead to any other."""
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield str(name), group[name]


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", b"")
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def _visit(where: str, index: Index, node: Any, name: str, *, depth: int) -> None:
    index.count(where, depth)
    kind = _class(node)
    if kind in ("char", "canonical empty") or "MATLAB_empty" in node.attrs:
        return
    if "MATLAB_sparse" in node.attrs:
        index.unread[name] = "sparse"
    elif isinstance(node, h5py.Group) and kind in ("struct", ""):
        for key, member in _members(node):
            if _holds_references(member) and not _class(member):  # a field of an array of structs
                for number, inner in _referred(member):
                    parent = name if member.size == 1 else f"{name}({number})"
                    _visit(where, index, inner, f"{parent}.{key}", depth=depth + 1)
            else:
                _visit(where, index, member, f"{name}.{key}", depth=depth + 1)
    elif kind == "cell" and _holds_references(node):
        for number, inner in _referred(node):
            _visit(where, index, inner, f"{name}{{{number}}}", depth=depth + 1)
    elif kind not in _NUMERIC or not isinstance(node, h5py.Dataset):
        index.unread[name] = "an object, such as a table or timetable"
    elif why := _unreadable(node):
        index.unread[name] = why
    elif node.size:
        # HDF5 lists the sides the other way round from MATLAB.
        shape = node.shape[::-1]
        rows, columns = shape if len(shape) == 2 else [*(n for n in shape if n != 1), 1, 1][:2]
        matrix = Matrix(node.dtype, 0, (rows, columns))
        index.variables.append(Variable(name, matrix, partial(_series, where, node, matrix)))


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _referred(node: Any) -> Iterator[tuple[int, Any]]:
    if node.size > MAX_CHUNK_BYTES // 64:
        raise ValueError("a cell array is too large")
    for number, reference in enumerate(np.ravel(node[()]), start=1):
        yield number, node.file[reference]


def _unreadable(node: Any) -> str | None:
    if node.dtype.kind not in "fiub":
        return "complex"
    if sum(side != 1 for side in node.shape or ()) > 2:
        return "not two-dimensional"
    if node.external or node.is_virtual:
        return "kept in another file"
    if math.prod(node.chunks or ()) * node.dtype.itemsize > MAX_CHUNK_BYTES:
        return "packed in chunks over the limit of 64 MB"
    return None


def _series(where: str, node: Any, matrix: Matrix, index: int) -> Iterator[Floats]:
    """Yield one series. Of equal sides, MATLAB's rows are the time."""
    along = max(reversed(range(node.ndim)), key=lambda axis: node.shape[axis], default=0)
    size = max(CHUNK_SAMPLES, node.chunks[along] if node.chunks else 0)
    with _refusing(where):
        for start in range(0, matrix.length, size):
            picks = tuple(
                slice(start, start + size) if axis == along else index if side > 1 else 0
                for axis, side in enumerate(node.shape)
            )
            yield as_floats(np.atleast_1d(node[picks]))
