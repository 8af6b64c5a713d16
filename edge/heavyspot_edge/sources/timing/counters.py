"""A column that counts samples or packets, and so shows those that were lost."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import CHUNK_SAMPLES, Contents, Series, regroup
from heavyspot_edge.sources.labels import words
from heavyspot_edge.sources.timing.pace import Pace
from heavyspot_edge.sources.timing.seams import breaks_at

_PACKET_WORD = re.compile(r"packet|pkt|frame|block|seq|sequence|msg|message")
_COUNT_WORD = re.compile(r"samples?|index|idx|count|counter|cnt|n|no|nr|num|number|i|row")
_TURN_WORD = re.compile(r"enc|encoder|angle|deg|revs?|turns?|pulses?|tach\w*|pos|position")
_LEAST_VALUES, _MOST_TRIED = 64, 8
_REGULAR = 0.7  # of a counter's steps


@dataclass(frozen=True)
class Counter:
    """It rises by `step` after each `rows` rows, and rolls over at `modulus`, if it has one."""

    contents: Contents
    column: Series
    step: float
    rows: int
    modulus: float | None = None

    def places(self) -> Series:
        """Return each row's place in samples, which falls where the count starts again."""
        return Series(self.column.length, name=self.column.name, chunks=self._places)

    def pace(self) -> Pace:
        """Read the whole column. The pace has a fault if a sample is missing."""
        count, span, fault = 0, 0.0, None
        for values, steps in self._steps():
            if not fault and len(odd := np.flatnonzero(steps != 1)):
                at = int(odd[0])
                verb = "starts again" if steps[at] < 0 else "shows lost samples: it jumps"
                fault = (
                    f"{self.contents.place(count + at)}: the count in {self.column} {verb} "
                    f"from {values[at]:.15g} to {values[at + 1]:.15g}"
                )
            count, span = count + len(steps), span + float(steps.clip(1).sum())
        return Pace(1.0, span / count, count, 0.0, is_interval=False, tick=1.0, fault=fault)

    def _places(self) -> Iterator[Floats]:
        last = 0.0
        for _, steps in self._steps():
            places = last + np.cumsum(steps)
            last = places[-1]
            yield places

    def _steps(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the values from the one before, and the samples from each row to the next."""
        last = None
        for (piece,) in regroup(self.contents.read([self.column]), CHUNK_SAMPLES):
            values = np.append(piece[0] if last is None else last, piece)
            rises, last = np.diff(values), piece[-1]
            rises = (rises % self.modulus if self.modulus else rises) / self.step
            yield values, np.where(rises < 0, -1, 1 + (rises - 1).clip(0) * self.rows)


def find_counter(
    contents: Contents, used: Sequence[Series], time: Series | None, *, long_rows: float
) -> Counter | None:
    """Return the counter among the other columns. `long_rows` are enough to measure alone."""
    others = [
        item
        for item in contents.series
        if item not in used and item is not time and item.length == used[0].length
        if not (item.is_text or item.is_date or item.unit or _has(item, _TURN_WORD))
    ]
    others.sort(key=lambda item: not is_named_counter(item))
    for item, head in _heads(contents, others[:_MOST_TRIED]):
        if counter := as_counter(contents, item, head):
            return _with_modulus(counter, used, long_rows)
    return None


def _heads(contents: Contents, series: list[Series]) -> list[tuple[Series, Floats]]:
    """Return the first values of those that can be read. An unused column may hold anything."""
    if not series:
        return []
    try:
        rows = next(contents.read(series))[:, :CHUNK_SAMPLES].copy()
    except InputError:
        return [pair for item in series if len(series) > 1 for pair in _heads(contents, [item])]
    return list(zip(series, rows, strict=True))


def is_named_counter(item: Series) -> bool:
    """Return whether a column's name says that it counts."""
    return _has(item, _COUNT_WORD) or _has(item, _PACKET_WORD)


def _has(item: Series, form: re.Pattern[str]) -> bool:
    return any(map(form.fullmatch, words(item.name)))


def as_counter(contents: Contents, item: Series, head: Floats) -> Counter | None:
    """Return a column as a counter, if its name and its first values make it one."""
    rises = np.diff(head)
    changes = np.flatnonzero(rises)
    if len(head) < _LEAST_VALUES or len(changes) < 3 or np.any(head % 1):
        return None
    step, rows = float(np.median(rises[changes])), int(np.median(np.diff(changes)))
    is_regular = min(np.mean(rises[changes] == step), np.mean(np.diff(changes) == rows)) > _REGULAR
    is_named = _has(item, _PACKET_WORD) or (rows == 1 and _has(item, _COUNT_WORD))
    # A clock that ticks once a sample now and then skips or repeats one, with nothing lost.
    is_plain = step == rows == 1 and rises.all() and np.mean(rises == 2) < 1e-3
    is_counter = step > 0 and is_regular and not np.any(rises[rises > 0] % step)
    return Counter(contents, item, step, rows) if is_counter and (is_named or is_plain) else None


def _with_modulus(counter: Counter, used: Sequence[Series], long_rows: float) -> Counter:
    """A count that rolls over looks like one that starts again, but the signal runs on."""
    head = next(regroup(counter.contents.read([*used, counter.column]), CHUNK_SAMPLES))
    falls = np.flatnonzero(np.diff(head[-1]) < 0) + 1
    span = float(np.ptp(head[-1])) + counter.step
    if not len(falls):
        return counter
    is_short = span / counter.step * counter.rows < long_rows
    is_register = span in (1 << 8, 1 << 16)
    is_named = is_named_counter(counter.column)
    may_be_a_ramp = is_short and not is_named  # a test signal, which says nothing of pauses
    rolls = may_be_a_ramp or ((is_short or is_register) and not breaks_at(head[:-1], falls))
    return replace(counter, modulus=span if rolls else None)
