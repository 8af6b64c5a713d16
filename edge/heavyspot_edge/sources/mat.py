"""MAT files: vectors by name, and a matrix's columns by number."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import BinaryIO

from heavyspot.errors import InputError
from heavyspot_edge.sources.arrays import FileBytes
from heavyspot_edge.sources.contents import MAX_SERIES, Contents, Progress, Series
from heavyspot_edge.sources.labels import split_unit, stated_rate_hz
from heavyspot_edge.sources.matfile import SAVE_AGAIN, Variable, index_mat

_MIN_SAMPLES = 16  # beside a recording, a shorter array is a table of settings
_MAX_SERIES = 20 * MAX_SERIES
_LISTED = 12


def read_mat(
    where: str, file: BinaryIO, part: str | None, closing: ExitStack, progress: Progress | None
) -> Contents:
    """Return the file's series, or those of one variable, cell or field."""
    if file.read(10) == b"MATLAB 7.3":
        try:
            from heavyspot_edge.sources.mat73 import index_mat73  # late, as HDF5 takes 15 MB
        except ModuleNotFoundError:
            raise InputError(
                f"{where}: a MAT 7.3 file needs h5py: pip install h5py, or save it with '-v7'"
            ) from None
        index = index_mat73(where, file, closing)
    else:
        index = index_mat(FileBytes(where, file), progress)
    scalars = {
        item.name: float(next(item.series(0))[0])
        for item in index.variables
        if item.matrix.length == 1
    }
    arrays = [item for item in index.variables if item.matrix.length > 1]
    remarks = [f"{name} is {what}" for name, what in list(index.unread.items())[:_LISTED]]
    if remarks:
        remarks[-1] += f", and so not read; {SAVE_AGAIN}"
    path = where
    if part is not None:
        where, arrays = f"{path}:{part}", _pick(path, arrays, part, remarks)
    arrays = [item for item in arrays if item.matrix.length >= _MIN_SAMPLES] or arrays
    for item in arrays:
        if item.matrix.width > MAX_SERIES:
            remarks.append(f"{item.name} is over the limit of {MAX_SERIES} columns")
    arrays = [item for item in arrays if item.matrix.width <= MAX_SERIES]
    if sum(item.matrix.width for item in arrays) > _MAX_SERIES:
        raise InputError(
            f"{where}: is over the limit of {_MAX_SERIES:,} columns in all; "
            f"pick one matrix, as in {path}:{arrays[0].name}"
        )
    matrices = [item for item in arrays if item.matrix.width > 1] or arrays
    if len(matrices) > 1:
        remarks.insert(
            0,
            f"column numbers need one matrix, so name a variable, or pick one of "
            f"{_list(matrices)}, as in {path}:{matrices[0].name}",
        )
    scopes: dict[str, dict[str, float]] = defaultdict(dict)
    for name, value in scalars.items():
        parent, _, leaf = name.rpartition(".")
        scopes[parent][leaf] = value
    rates_hz = {parent: rate for parent in scopes if (rate := stated_rate_hz(scopes[parent]))}
    series = [
        series
        for item in arrays
        for series in _series(
            item,
            _own_rate_hz(item, scalars) or _rate_hz(item, rates_hz),
            numbered=matrices == [item],
        )
    ]
    if part is not None:
        scalars = {
            name: value
            for name, value in scalars.items()
            if any(_is_within(item.name, name.rpartition(".")[0]) for item in arrays[:1])
        }
    if index.is_cut:
        remarks.append("it is cut short")
    contents = Contents(where, series, scalars=scalars, remark="; ".join(remarks))
    if index.is_cut:
        contents.note_unfinished("its last variable is not all there")
    return contents


def _is_within(name: str, parent: str) -> bool:
    return not parent or name == parent or name.startswith(tuple(parent + c for c in ".{("))


def _pick(path: str, arrays: list[Variable], part: str, remarks: list[str]) -> list[Variable]:
    wanted = part.replace(" ", "") or part
    picked = [item for item in arrays if _is_within(item.name, wanted)] or [
        item for item in arrays if _is_within(item.name.lower(), wanted.lower())
    ]
    if not picked:
        holds = f"{path}: {part} is absent or empty; the file holds {_list(arrays) or 'no array'}"
        raise InputError("; ".join([holds, *remarks]))
    return picked


def _own_rate_hz(variable: Variable, scalars: dict[str, float]) -> float | None:
    """Return a rate that bears the variable's name, as `fs_tach` does."""
    name = split_unit(variable.name)[0]
    spelt = (
        form.format(rate, name) for rate in ("fs", "Fs", "sr") for form in ("{}_{}", "{1}_{0}")
    )
    return next((stated_rate_hz({"fs": scalars[key]}) for key in spelt if key in scalars), None)


def _rate_hz(variable: Variable, rates_hz: dict[str, float]) -> float | None:
    """Return the rate in the nearest struct around a variable, or else the file's only one."""
    around = [parent for parent in rates_hz if _is_within(variable.name, parent)]
    if around:
        return rates_hz[max(around, key=len)]
    distinct = set(rates_hz.values())
    return distinct.pop() if len(distinct) == 1 else None


def _series(variable: Variable, rate_hz: float | None, *, numbered: bool) -> Iterator[Series]:
    matrix, leaf = variable.matrix, variable.name.rpartition(".")[2]
    for index in range(matrix.width):
        place = f"(:,{index + 1})" if matrix.shape[0] >= matrix.shape[1] else f"({index + 1},:)"
        suffix = place if matrix.width > 1 else ""
        yield Series(
            matrix.length,
            name=variable.name + suffix,
            number=index + 1 if numbered else None,
            aliases=(leaf + suffix,),
            unit=split_unit(leaf)[1],
            rate_hz=rate_hz,
            chunks=partial(variable.series, index),
        )


def _list(arrays: list[Variable]) -> str:
    names = ["{} ({} x {})".format(item.name, *item.matrix.shape) for item in arrays[:_LISTED]]
    return ", ".join(names) + (" and more" if len(arrays) > _LISTED else "")
