"""From a table's rows, in time order, to whole readings.

Historians log the tags of one scan a little apart, and some tags only when they change. Values
that lie close together make one reading. A level is used once, since a repeat would pass for
further evidence. The speed holds until the next one is logged.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from statistics import median
from typing import Any

from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.errors import InputError
from heavyspot.reading import from_microseconds

Entry = tuple[int | str, bytes | InputError]  # a line or file, and its reading or what is wrong

_LONE_SCAN_US = 60_000_000  # where no tag comes twice, and so no interval shows
_LONGEST_SCAN_US = 3_600_000_000  # a round with a hand-held meter
_SPEED_LAG_US = 30_000_000  # a speed logged later than this after the levels is a new speed
_SAME_SPEED = 0.01  # each sensor may note the speed a little apart
_INTERVALS_COUNTED = 1000


class BadCell(InputError):
    """What is wrong with one cell of a row that is otherwise read."""

    def __init__(self, column: str, reason: str) -> None:
        super().__init__(reason)
        self.column = column


@dataclass(slots=True)
class Part:
    """What one row says. `values` is by channel and field, and None if it spoils its reading.

    `shared` has the fields of the whole reading. A speed of None there says that it is unknown.
    """

    time_us: int
    line: int
    shared: dict[str, Any] = field(default_factory=dict)
    values: dict[tuple[str, str], Any] | None = field(default_factory=dict)


def scan_us(parts: Iterable[Part]) -> int:
    """Return how far apart one reading's values may lie: under half the fastest tag's interval."""
    last: dict[tuple[str, str], int] = {}
    intervals: dict[tuple[str, str], list[int]] = defaultdict(list)
    for part in parts:
        for key in _measured(part):
            if last.get(key, part.time_us) < part.time_us:
                intervals[key].append(part.time_us - last[key])
            last[key] = part.time_us
        if any(len(seen) > _INTERVALS_COUNTED for seen in intervals.values()):
            break
    halves = [int(median(seen) / 2) - 1 for seen in intervals.values()]
    return min(*halves, _LONGEST_SCAN_US) if halves else _LONE_SCAN_US


def gather(machine: str, parts: Iterable[Part], *, within_us: int, holds: bool) -> Iterator[Entry]:
    """Yield the readings, each dated by its last value. A spoiled one is left out whole.

    The speed holds from the start if `holds`, and else once a row has given a speed alone.
    """
    lag_us = min(within_us // 5, _SPEED_LAG_US)
    speed: Part | None = None  # the one that holds
    scan: Part | None = None
    began_us, speed_gap_us = 0, math.inf
    for _, group in groupby(parts, lambda part: part.time_us):
        part = _at_one_time(list(group))
        if isinstance(part, tuple):
            yield part
            continue
        if part.values is None:
            continue
        if "rpm" in part.shared and (holds or speed or not part.values):
            speed = part
        if not part.values:
            if scan and speed is part and part.time_us - scan.time_us <= min(lag_us, speed_gap_us):
                scan.shared, speed_gap_us = scan.shared | part.shared, 0
            continue
        if speed:
            part.shared = speed.shared | part.shared
        repeats = scan and not set(_measured(scan)).isdisjoint(_measured(part))
        if scan and (repeats or part.time_us - began_us > within_us or _moved(scan, part, lag_us)):
            yield from _finished(machine, scan)
            scan = None
        if scan and scan.values:
            scan.shared |= part.shared
            scan.values |= part.values
            scan.time_us = part.time_us
        else:
            scan, began_us = Part(part.time_us, part.line, part.shared, part.values), part.time_us
        speed_gap_us = part.time_us - speed.time_us if speed else math.inf
    if scan:
        yield from _finished(machine, scan)


def _measured(part: Part) -> list[tuple[str, str]]:
    return [key for key in part.values or () if key[1] not in ("unit", "unit_assumed", "quality")]


def _speeds_differ(one: Part, other: Part) -> bool:
    rpm, other_rpm = one.shared.get("rpm"), other.shared.get("rpm")
    if rpm is None or other_rpm is None:
        return False
    return not math.isclose(rpm, other_rpm, rel_tol=_SAME_SPEED)


def _moved(scan: Part, part: Part, lag_us: int) -> bool:
    """Levels from before and after a change of speed are not one reading."""
    return part.time_us - scan.time_us > lag_us and _speeds_differ(scan, part)


def _at_one_time(parts: list[Part]) -> Part | Entry:
    """Return rows with one time as one. A row that is only repeated changes nothing."""
    first = parts[0]
    for part in parts[1:]:
        if first.values is None or part.values is None:
            first.values = None
        elif _speeds_differ(first, part) or any(
            first.values.setdefault(key, value) != value for key, value in part.values.items()
        ):
            return part.line, InputError(f"has the time of line {first.line}, but other values")
        known = {key: value for key, value in first.shared.items() if value is not None}
        first.shared = first.shared | part.shared | known
    return first


def _finished(machine: str, scan: Part) -> Iterator[Entry]:
    channels: dict[str, dict[str, Any]] = defaultdict(lambda: {"unit": VELOCITY_UNIT})
    values = scan.values or {}
    for (name, key), value in values.items():
        if not any((name, size) in values for size in ("amp", "overall", "broadband_g", "quality")):
            continue
        if key not in ("amp", "phase"):
            channels[name][key] = value
        elif (name, "amp") in values:
            channels[name].setdefault("x1", {})[key] = value
    shared = scan.shared
    if shared.get("rpm") is None:
        shared = {key: value for key, value in shared.items() if key not in ("rpm", "speed")}
    if channels:
        time = from_microseconds(scan.time_us).isoformat()
        reading = {"machine": machine, "time": time, **shared, "channels": channels}
        yield scan.line, json.dumps(reading).encode()
