"""Tables with a row for each sensor and time. Read as one channel, the sensors would cancel."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby, islice

import numpy as np

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import Contents, Series
from heavyspot_edge.tables.cells import letters

_SENSOR_NAME = re.compile(
    r"(sensor|channel|chan|ch|kanal|axis|achse|direction|dir|point|location|position|tag|node"
    r"|device|signal|variable|field|metric|probe)(id|name|no|nr|num|number|index)?|id|name"
)
_MOST_SENSORS, _RUNS = 64, 400
_MOST_UNLABELLED = 4
_ALIKE = 0.25  # a sample is this much nearer to its own sensor's last than to the row above


def names_sensors(name: str) -> bool:
    """Return whether a column with this name may say whose each row is."""
    return bool(_SENSOR_NAME.fullmatch(letters(name))) and not re.search(r"\d", name)


def refuse_labels_in_turn(where: str, column: Series, labels: Iterable[str]) -> None:
    """Refuse labels that take turns, whatever their column's name."""
    seen, lengths = _runs(filter(None, labels))
    if 1 < len(seen) <= _MOST_SENSORS and _take_turns(seen, lengths):
        raise _long_rows(where, _holds(column, seen))


def refuse_several_labels(where: str, column: Series, labels: Iterable[str]) -> None:
    """Refuse more than one sensor's name. A remark on a row now and then is none."""
    counts = Counter(labels)
    seen = [s for s, count in counts.items() if s and count > 1 + counts.total() / _RUNS]
    if len(seen) > 1:
        raise _long_rows(where, _holds(column, seen))


def refuse_numbered_rows(contents: Contents) -> None:
    """Refuse a column of sensors' numbers. A column of samples may bear the same name."""
    for item in contents.series:
        if item.is_text or item.is_date or not names_sensors(item.name.rpartition("/")[2]):
            continue
        head = next(contents.chunks([item]))[0]
        if len(np.unique(head)) > _MOST_SENSORS or not np.array_equal(head, head.round()):
            continue
        seen, lengths = _runs(f"{v:g}" for rows in contents.chunks([item]) for v in rows[0])
        is_sorted = len(lengths) == len(seen) and max(lengths) < 2 * min(lengths) > _MOST_SENSORS
        if 1 < len(seen) <= _MOST_SENSORS and (is_sorted or _take_turns(seen, lengths)):
            raise _long_rows(contents.where, _holds(item, seen))


def refuse_unlabelled_rows(where: str, samples: Floats, stamps: Floats) -> None:
    """Refuse rows that share each stamp, and continue an earlier row rather than the last."""
    counts = np.diff(np.flatnonzero(np.diff(stamps)))
    if len(counts) < _MOST_SENSORS or not 1 < (each := int(np.median(counts))) <= _MOST_UNLABELLED:
        return
    if np.std(samples[each:] - samples[:-each]) < _ALIKE * np.std(np.diff(samples)):
        raise _long_rows(where, f"each time stands in {each} rows, whose values take turns")


def _runs(labels: Iterable[str]) -> tuple[list[str], list[int]]:
    """Return the labels, and how many rows on end bear each."""
    runs = [(label, sum(1 for _ in run)) for label, run in islice(groupby(labels), _RUNS)]
    return list(dict.fromkeys(label for label, _ in runs)), [length for _, length in runs]


def _take_turns(seen: Sequence[str], lengths: Sequence[int]) -> bool:
    """Sensors have equal shares of the rows, which a status or a tach's two levels have not."""
    is_equal = np.mean(np.equal(lengths, np.median(lengths))) > 0.9
    return bool(len(lengths) >= 4 * len(seen) and is_equal)


def _holds(column: Series, seen: Sequence[str]) -> str:
    return f"{column} holds {', '.join(repr(label[:20]) for label in seen[:4])}"


def _long_rows(where: str, sign: str) -> InputError:
    return InputError(
        f"{where}: has the rows of several sensors under one another ({sign}); "
        "export or pivot it with one row per sample and one column per sensor"
    )
