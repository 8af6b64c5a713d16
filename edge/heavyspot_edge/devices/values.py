"""From a place in a message to a number, a series, a text or a time."""

import base64
import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from heavyspot.basics.userfile import suggest
from heavyspot.machine import EACH, MAX_SAMPLES, Check, Step, Value, path_steps
from heavyspot_edge.block import Floats
from heavyspot_edge.devices import packing
from heavyspot_edge.devices.message import (
    NO_VALUE,
    NO_WAVEFORM,
    AbsentError,
    Message,
    UnusableError,
)

_NUMBER_IN_TEXT = re.compile(r"(?i)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%|hz|g|rpm)?\s*")
_LARGEST_POWER = 20
# A clock that was never set shows 1970 or 2000.
_YEARS = range(2001, 2200)
# What a register holds when its sensor is over range or has no value, read with or without a sign.
_MARKS = {sign * count for top in (2**15, 2**31) for count in (top - 1, top) for sign in (1, -1)}
_MARKS |= {2**16 - 1, 2**32 - 1}
_TOP = {"int8": 127, "uint8": 255, "int16": 32_760}  # IO-Link has a few codes


def located(message: Message, value: Value) -> Any:
    """Return what stands at a value's place, with hex or base64 turned into bytes."""
    found = message.find(value)
    if value.path:
        found = _at_first_path(found, value.path)
    if found is None:
        raise AbsentError("it is null")
    if value.encoding is None or isinstance(found, bytes):
        return found
    try:
        if value.encoding == "hex":
            return bytes.fromhex(found.removeprefix("0x"))
        return base64.b64decode(found + "=" * (-len(found) % 4), validate=True)
    except (ValueError, TypeError, AttributeError):
        raise UnusableError(NO_VALUE, f"{_short(found)} is not {value.encoding}") from None


def unscaled(message: Message, value: Value) -> float:
    """Return a value as the device sends it."""
    found = located(message, value)
    if isinstance(found, bool) and not isinstance(value, Check):
        raise UnusableError(NO_VALUE, f"it is {str(found).lower()}, which is not a number")
    if isinstance(found, str):
        _check_written_unit(found, value)
    raw = packing.unpacked(found, value) if isinstance(found, bytes) else _as_number(found)
    if not math.isfinite(raw):
        raise UnusableError("out-of-range", f"it is {raw}")
    return raw if value.mask is None else int(raw) & value.mask


def number(message: Message, value: Value) -> float:
    """Return a value in its unit."""
    return scaled(message, value, unscaled(message, value))


def measured(message: Message, value: Value, *, may_fill_range: bool = True) -> float:
    """Return a value in its unit, unless its count is a device's mark for having none."""
    raw = unscaled(message, value)
    if value.range:
        if raw == value.full_scale_counts and not may_fill_range:
            raise UnusableError("clipped", "it is at the top of its range, and may be far more")
    elif raw in _MARKS or raw >= _TOP.get(value.type or "", math.inf):
        raise UnusableError(
            "out-of-range", f"it is {raw:.0f}, which a device sends for no value or over range"
        )
    return scaled(message, value, raw)


def scaled(message: Message, value: Value, raw: float) -> float:
    """Return what a raw value is in its unit."""
    if value.range and not 0 <= raw <= (value.full_scale_counts or 0):
        raise UnusableError("out-of-range", f"{raw:g} is outside of 0 to full_scale_counts")
    gain, offset = _scaling(message, value)
    return raw * gain + offset


def series(message: Message, value: Value) -> Floats:
    """Return a value's samples in their unit. One that is missing spoils them all."""
    found = located(message, value)
    return _scaled_series(message, value, _raw_series(found, value))


def samples(message: Message, value: Value) -> Floats:
    """Return a waveform as `series` does, unless it is read with the wrong byte order or sign."""
    found = located(message, value)
    if isinstance(found, list) and bool in set(map(type, found)):
        raise UnusableError(NO_VALUE, "it holds true or false, which is not a number")
    raw, better = _raw_series(found, value), None
    if isinstance(found, bytes):
        better = None if value.mask else packing.better_packing(found, value)
    elif packing.has_lost_sign(raw):
        better = 'type = "int16"'
    if better:
        raise UnusableError(NO_WAVEFORM, f"its samples are nonsense; {better} gives a waveform")
    return _scaled_series(message, value, raw)


def _raw_series(found: Any, value: Value) -> Floats:
    if isinstance(found, bytes):
        return packing.unpacked_series(found, value)
    return packing.as_int16(_as_series(found)) if value.type == "int16" else _as_series(found)


def _scaled_series(message: Message, value: Value, samples: Floats) -> Floats:
    if len(samples) > MAX_SAMPLES:
        raise UnusableError("out-of-range", f"it has over {MAX_SAMPLES:,} samples")
    if value.count and len(samples) < value.count:
        raise UnusableError("lost-packets", f"it has {len(samples)} of {value.count} samples")
    samples = samples[: value.count]
    if not np.isfinite(samples).all():
        raise UnusableError("lost-packets", "some of its samples are null or no number")
    if value.mask:
        samples = (np.fmod(samples, 2**32).astype(np.int64) & value.mask).astype(float)
    gain, offset = _scaling(message, value)
    with np.errstate(over="ignore"):
        return samples if (gain, offset) == (1, 0) else samples * gain + offset


def time(message: Message, value: Value) -> datetime:
    """Return a time from RFC 3339 text, or from Unix seconds, ms, µs or ns."""
    found = located(message, value)
    moment = None
    if isinstance(found, datetime):
        moment = found if found.tzinfo else found.replace(tzinfo=UTC)
    elif isinstance(found, str) and not _NUMBER_IN_TEXT.fullmatch(found[:100]):
        with suppress(ValueError):
            moment = datetime.fromisoformat(found)
    else:
        moment = from_unix(number(message, value))
    if moment is None or moment.tzinfo is None or moment.year not in _YEARS:
        raise UnusableError(NO_VALUE, f"{_short(found)} is no time with an offset, after 2000")
    return moment


def from_unix(count: float) -> datetime | None:
    """Return the time that a count since 1970 means. Only one unit gives a likely year."""
    for per_s in (1, 1e3, 1e6, 1e9):
        if 1e9 < count / per_s < 7e9:
            return datetime.fromtimestamp(count / per_s, UTC)
    return None


def verify(message: Message, check: Check) -> None:
    """Raise UnusableError unless a check's value is in order."""
    try:
        found = located(message, check)
    except AbsentError:
        if check.optional or check.good == ():
            return
        raise
    if isinstance(found, bytes) or check.mask or check.least is not None or check.most is not None:
        found = number(message, check)
    if check.least is not None and found < check.least:
        raise UnusableError(check.otherwise, f"it is {found:g}, which is under {check.least:g}")
    if check.most is not None and found > check.most:
        raise UnusableError(check.otherwise, f"it is {found:g}, which is over {check.most:g}")
    if check.good is not None and _plain(found) not in map(_plain, check.good):
        wanted = " or ".join(
            f"{good:g}" if isinstance(good, float) else str(good) for good in check.good
        )
        raise UnusableError(check.otherwise, f"it is {_short(found)}, not {wanted or 'absent'}")


def _plain(found: Any) -> float | str:
    try:
        return _as_number(found)
    except UnusableError:
        return str(found).strip().lower()


def _scaling(message: Message, value: Value) -> tuple[float, float]:
    gain, offset = value.scale, value.offset
    if value.range and value.full_scale_counts:
        offset, top = (value.scale * end for end in value.range)
        gain = (top - offset) / value.full_scale_counts
    if value.scale_by:
        gain *= number(message, value.scale_by)
    if value.power_of_ten:
        power = number(message, value.power_of_ten)
        if abs(power) > _LARGEST_POWER:
            raise UnusableError("out-of-range", f"its power of ten is {power:g}")
        gain *= 10.0**power
    return gain, offset


def _at_first_path(document: Any, paths: tuple[str, ...]) -> Any:
    misses: list[tuple[int, int, str, Any]] = []
    for path in paths:
        try:
            return _follow(document, path_steps(path), 0)
        except _MissError as miss:
            misses.append((miss.depth, -len(misses), path, miss.node))
    depth, _, path, node = max(misses)
    raise _NoMatchError(path, path_steps(path)[depth], node)


class _MissError(Exception):
    def __init__(self, depth: int, node: Any) -> None:
        self.depth, self.node = depth, node


class _NoMatchError(AbsentError):
    """Optional paths miss in every message, so the words are only found when asked for."""

    def __init__(self, path: str, step: Step, node: Any) -> None:
        super().__init__("")
        self._path, self._step, self._node = path, step, node

    def __str__(self) -> str:
        step, node = self._step, self._node
        if isinstance(node, dict) and node and isinstance(step, str):
            why = f"there is no key {step!r}; {suggest(step, list(node)[:200])}"
        elif isinstance(node, str) and node.lstrip().startswith("{"):
            why = "it runs into JSON inside a text, which is not read; publish it as an object"
        else:
            why = f"it ends early, at {_short(node)}"
        return f"the path {self._path} matches nothing: {why}"


def _follow(node: Any, steps: tuple[Step, ...], start: int) -> Any:
    for depth in range(start, len(steps)):
        step = steps[depth]
        if isinstance(step, slice):
            items = _items(node, step, depth)
            return items if depth + 1 == len(steps) else _follow_each(items, steps, depth + 1)
        if isinstance(node, dict) and str(step) in node:
            node = node[str(step)]
        elif isinstance(step, int) and isinstance(node, list | np.ndarray):
            if not -len(node) <= step < len(node):
                raise _MissError(depth, node)
            node = node[step]
        else:
            raise _MissError(depth, node)
    return node


def _items(node: Any, part: slice, depth: int) -> Any:
    if isinstance(node, list | np.ndarray):
        return node[part]
    numbered = isinstance(node, dict) and node and all(k.isdecimal() and len(k) < 10 for k in node)
    if part != EACH or not numbered:
        raise _MissError(depth, node)
    keys = sorted(node, key=int)
    if int(keys[-1]) - int(keys[0]) + 1 != len(keys):
        raise UnusableError("lost-packets", "its samples' numbers have a gap")
    return [node[key] for key in keys]


def _follow_each(items: Any, steps: tuple[Step, ...], start: int) -> list[Any]:
    """An item that lacks the key keeps its place as a null, so that the loss shows."""
    found: list[Any] = []
    missed = None
    for item in items:
        try:
            found.append(_follow(item, steps, start))
        except _MissError as miss:
            missed = miss
            found.append(None)
    if missed and all(one is None for one in found):
        raise missed
    return found


def _check_written_unit(text: str, value: Value) -> None:
    """A scale may be there to turn the text's unit into the value's."""
    written = _NUMBER_IN_TEXT.fullmatch(text[:100])
    if not (written and written[2] and value.unit) or value.range or abs(value.scale) != 1:
        return
    if written[2].lower() != value.unit.split()[0].lower():
        raise UnusableError(NO_VALUE, f"{_short(text)} is not in {value.unit}; correct its unit")


def _as_number(found: Any) -> float:
    if isinstance(found, str) and (written := _NUMBER_IN_TEXT.fullmatch(found[:100])):
        return float(written[1])
    if isinstance(found, int | float | np.number):
        with suppress(OverflowError):
            return float(found)
    raise UnusableError(NO_VALUE, f"{_short(found)} is not a number")


def _as_series(found: Any) -> Floats:
    if isinstance(found, np.ndarray) and found.dtype.kind == "f":
        return found
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(found, list | np.ndarray) and (samples := np.array(found, float)).ndim == 1:
            return samples
    raise UnusableError(NO_VALUE, f"{_short(found)} is not a list of numbers")


def _short(found: Any) -> str:
    if isinstance(found, dict | list | np.ndarray):
        return f"{'a table' if isinstance(found, dict) else 'a list'} of {len(found)}"
    if isinstance(found, int) and abs(found) > packing.LARGEST_FLOAT:
        return "a huge number"
    return f"{found:g}" if isinstance(found, float) else repr(found)[:40]
