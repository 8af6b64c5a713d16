"""What a recording holds, in the same terms for every format."""

import fnmatch
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats

MAX_SERIES = 1024
MAX_VALUE = 1e30  # instruments write 9.9e37 for an overload, and squares must stay finite
CHUNK_SAMPLES = 16_384
_LISTED = 24

Progress = Callable[[float], None]

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Series:
    """One column, variable or channel of a file.

    `time` holds this series' own time stamps. Date-times are read as seconds from the first.
    `start_s` is when its first sample was taken, on a clock that the file's series share.
    """

    length: int
    name: str = ""
    number: int | None = None
    aliases: tuple[str, ...] = ()
    unit: str = ""
    rate_hz: float | None = None
    started: datetime | None = None
    start_s: float | None = None
    is_date: bool = False
    is_text: bool = False
    is_spectrum: bool = False
    time: "Series | None" = None
    chunks: Callable[[], Iterator[Floats]] = field(default=lambda: iter(()), repr=False)

    def __str__(self) -> str:
        return repr(self.name[:60]) if self.name else f"column {self.number}"


class Contents:
    """An open file's series, and its single numbers by name.

    `remark` says what else the file holds, for when a source is not found. `stamp` is the time
    of the recording as the file writes it, perhaps with no zone.
    """

    is_unfinished = False

    def __init__(
        self,
        where: str,
        series: Sequence[Series],
        *,
        scalars: dict[str, float] | None = None,
        remark: str = "",
        stamp: str | None = None,
    ) -> None:
        if not any(item.length for item in series):
            raise InputError(f"{where}: holds no samples" + (f"; {remark}" if remark else ""))
        self.where = where
        self.series = series
        self.scalars = scalars or {}
        self.remark = remark
        self.stamp = stamp

    def chunks(self, picked: Sequence[Series]) -> Iterator[Floats]:
        """Yield the series from their start, one row each, in pieces of bounded size."""
        rows = (regroup(item.chunks(), CHUNK_SAMPLES) for item in picked)
        for pieces in zip(*rows, strict=False):
            shortest = min(map(len, pieces))
            yield np.stack([piece[:shortest] for piece in pieces])

    def note_unfinished(self, sign: str) -> None:
        """Say that the file ends early, so that its series may differ in length."""
        self.is_unfinished = True
        log.warning(
            "%s: was left unfinished or cut short (%s); it is read as far as it is whole",
            *(self.where, sign),
        )

    def place(self, index: int) -> str:
        """Return where a person finds this sample, counted from 0."""
        return f"sample {index + 1}"

    def first_samples(self, picked: Sequence[Series]) -> Floats:
        """Return the first few samples of these series."""
        return next(self.read(picked))

    def read(self, picked: Sequence[Series]) -> Iterator[Floats]:
        """Yield `chunks`, and refuse what can't be a sample."""
        done = 0
        try:
            for chunk in self.chunks(picked):
                if not (chunk.min() > -MAX_VALUE and chunk.max() < MAX_VALUE):
                    index, row = np.argwhere(~(np.abs(chunk.T) < MAX_VALUE))[0]
                    raise InputError(
                        f"{self.where}: {self.place(done + int(index))}: {picked[row]} holds "
                        f"{chunk[row, index]:g}, which is no sample; cut the recording there"
                    )
                done += chunk.shape[1]
                yield chunk
        except OSError as error:
            raise InputError(f"{self.where}: after sample {done}: {error}") from None

    def find(self, source: int | str, *, key: str) -> Series:
        """Return the series that a machine file's `key` names."""
        for matches in _matches(self.series, source):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(
                    f"{self.where}: {key}: {source!r} fits more than one of {_list(matches)}; "
                    "give the full name or the column number"
                )
        wanted = f"column {source}" if isinstance(source, int) else repr(source[:60])
        raise InputError(
            f"{self.where}: {key}: there is no {wanted}; the file holds {_list(self.series)}"
            + (f"; {self.remark}" if self.remark else "")
        )


def regroup(chunks: Iterable[Floats], size: int) -> Iterator[Floats]:
    """Yield pieces of `size` along the last axis, each as soon as it is full, then the rest."""
    held: list[Floats] = []
    count = 0
    for chunk in chunks:
        while count + chunk.shape[-1] >= size:
            piece = np.concatenate([*held, chunk[..., : size - count]], axis=-1)
            chunk, held, count = chunk[..., size - count :], [], 0
            yield piece
        if chunk.shape[-1]:
            held.append(chunk)
            count += chunk.shape[-1]
    if held:
        piece, held = np.concatenate(held, axis=-1), []
        yield piece


def _fold(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name)).casefold()


def _matches(series: Sequence[Series], source: int | str) -> Iterator[list[Series]]:
    """Yield the series that fit, by ever looser rules."""
    if isinstance(source, str):
        folded = _fold(source)
        yield [item for item in series if item.name == source]
        yield [item for item in series if _fold(item.name) == folded]
        yield [item for item in series if folded in map(_fold, item.aliases)]
        if "*" in source:
            yield [item for item in series if fnmatch.fnmatchcase(_fold(item.name), folded)]
    yield [item for item in series if item.number and str(item.number) == str(source).strip()]


def _list(series: Sequence[Series]) -> str:
    names = [
        f"{item} (column {item.number})" if item.name and item.number else str(item)
        for item in series[:_LISTED]
    ]
    more = f" and {len(series) - _LISTED} more" if len(series) > _LISTED else ""
    return ", ".join(names) + more
