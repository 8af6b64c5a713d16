"""Tables in which each source has a time column of its own."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from heavyspot.errors import InputError
from heavyspot_edge.sources.contents import Contents, Series
from heavyspot_edge.sources.labels import is_time_name, split_unit, time_unit, words

_TIME_WORDS = {"t", "time", "times", "timestamp", "zeit"}


def with_own_times(contents: Contents) -> Sequence[Series]:
    """Return the series, each with the time that bears its name or else stands before it."""
    numbers = [item for item in contents.series if not (item.is_text or item.is_date)]
    if len(numbers) < 4 or any(item.time for item in numbers):
        return contents.series
    times = [item for item in numbers if _is_time(item)] or _unnamed_times(contents, numbers)
    if len(times) < 2:
        return contents.series
    own = _by_name(numbers, times) or _by_place(numbers, times)
    return [
        replace(item, time=own[item]) if item in own and own[item].length == item.length else item
        for item in contents.series
    ]


def _words(item: Series) -> set[str]:
    return set(words(split_unit(item.name)[0]))


def _is_time(item: Series) -> bool:
    is_named = is_time_name(item.name) or _words(item) & _TIME_WORDS
    return bool(is_named and (not item.unit or time_unit(item.unit)))


def _unnamed_times(contents: Contents, numbers: list[Series]) -> list[Series]:
    """Return every other column of a bare table, if each of them only rises."""
    times = numbers[::2]
    is_bare = all(s.number and re.fullmatch(r"|.*\((:,\d+|\d+,:)\)", s.name) for s in numbers)
    if is_bare and len(numbers) % 2 == 0 and not numbers[0].rate_hz:
        with suppress(InputError):
            if _rise(contents.first_samples(times)) and _rise(next(contents.read(times))):
                return times
    return []


def _rise(samples: np.ndarray) -> bool:
    return bool(np.all(np.diff(samples) > 0))


def _by_name(numbers: list[Series], times: list[Series]) -> dict[Series, Series]:
    """As `t_tach` is the time of `tach`. A plain `t` is that of the rest."""
    shared = set.intersection(*map(_words, times))
    marks = {time: _words(time) - _TIME_WORDS - shared for time in times}
    rest = [item for item in numbers if item not in times]
    longest_first = sorted(times, key=lambda time: -len(marks[time]))
    own = {
        item: time
        for item in rest
        if (time := next((t for t in longest_first if marks[t] <= _words(item)), None))
    }
    # In `Time, Ch 1, Time.1, Ch 2`, the figure only tells two equal names apart.
    by_figures = times[0].number and all(word.isdigit() for m in marks.values() for word in m)
    is_alternating = _by_place(numbers, times)
    return own if len(set(own.values())) > 1 and not (by_figures and is_alternating) else {}


def _by_place(numbers: list[Series], times: list[Series]) -> dict[Series, Series]:
    if numbers[0] is not times[0] or not times[0].number:
        return {}
    own, time = {}, times[0]
    for item in numbers:
        if item in times:
            time = item
        else:
            own[item] = time
    sizes = {list(own.values()).count(time) for time in times}
    stems = {frozenset(word for word in _words(time) if not word.isdigit()) for time in times}
    is_alike = len(stems) == 1 or (len(sizes) == 1 and len({time.unit for time in times}) == 1)
    return own if is_alike and 0 not in sizes else {}
