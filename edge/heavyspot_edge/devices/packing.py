"""Numbers packed into bytes, and the signs that samples are unpacked the wrong way."""

import struct
from functools import lru_cache

import numpy as np

from heavyspot.machine import MAX_SAMPLES, TYPE_BYTES, WORD_ORDERS, Value
from heavyspot_edge.block import Floats
from heavyspot_edge.devices.message import UnusableError

_CODES = dict(zip(TYPE_BYTES, "bBhHiIfd", strict=True))
# Bytes in the wrong order give a float any exponent. No instrument means one outside of these.
_SMALLEST_FLOAT, LARGEST_FLOAT = 1e-12, 1e15
_SOUND_SHARE = 0.9
# A wrong order or sign makes samples leap over their type's range. Read rightly, not even a
# full-scale tone at the top of the band leaps this many times as far as the wrong reading does.
_ROUGHER = 2.5
_TRIED_SAMPLES, _LEAST_SAMPLES = 4096, 32


def unpacked(frame: bytes, value: Value) -> float:
    """Return the number at a value's byte."""
    kind, start = value.type or "uint16", value.byte or 0
    size = TYPE_BYTES[kind]
    if start + size > len(frame):
        raise UnusableError("lost-packets", f"the frame ends after {len(frame)} bytes")
    ordered = frame[start : start + size]
    if value.word_order != "ABCD":
        ordered = bytes([ordered[at] for at in _big_endian(size, value.word_order)])
    raw: float = struct.unpack(">" + _CODES[kind], ordered)[0]
    if isinstance(raw, float) and raw and not _SMALLEST_FLOAT < abs(raw) < LARGEST_FLOAT:
        raise UnusableError("out-of-range", f"it is {raw:.3g}")
    return raw


def unpacked_series(frame: bytes, value: Value, most: int = MAX_SAMPLES + 1) -> Floats:
    """Return the samples from a value's byte on."""
    kind = value.type or "uint16"
    size, octets = TYPE_BYTES[kind], np.frombuffer(frame, np.uint8)[value.byte or 0 :]
    if value.stride is None and value.count is None and len(octets) % size:
        raise UnusableError("lost-packets", "the frame ends inside a sample")
    if len(octets) < size:
        return np.empty(0)
    rows = np.lib.stride_tricks.sliding_window_view(octets, size)[:: value.stride or size]
    ordered = np.ascontiguousarray(rows[:most, _big_endian(size, value.word_order)])
    with np.errstate(invalid="ignore"):
        return ordered.view(">" + _CODES[kind])[:, 0].astype(float)


def better_packing(frame: bytes, value: Value) -> str | None:
    """Return the keys under which the bytes are a waveform, if under the value's they are none."""
    kind, order = value.type or "uint16", value.word_order or "ABCD"

    def tried(packing: tuple[str, str]) -> Floats:
        other = value.model_copy(update={"type": packing[0], "word_order": packing[1]})
        return unpacked_series(frame, other, min(value.count or _TRIED_SAMPLES, _TRIED_SAMPLES))

    if len(own := tried((kind, order))) < _LEAST_SAMPLES:
        return None
    orders = dict.fromkeys((order, *(WORD_ORDERS if TYPE_BYTES[kind] > 2 else ("ABCD", "DCBA"))))
    best: tuple[str, str]
    if kind.startswith("float"):
        sound = (one for one in orders if _are_sound_floats(tried((kind, one))))
        best = kind, next(sound, order)
    else:
        kinds = kind, kind.removeprefix("u") if kind.startswith("u") else f"u{kind}"
        leaps = {(k, one): _leap_counts(tried((k, one))) for k in kinds for one in orders}
        best = min(leaps, key=leaps.__getitem__)
        if _leap_counts(own) <= _ROUGHER * leaps[best]:
            return None
    keys = zip(("type", "word_order"), best, (kind, order), strict=True)
    return " and ".join(f'{key} = "{new}"' for key, new, old in keys if new != old) or None


def as_int16(counts: Floats) -> Floats:
    """Return registers that a gateway lists without their sign, with it."""
    return np.where((counts >= 2**15) & (counts < 2**16), counts - 2**16, counts)


def has_lost_sign(listed: Floats) -> bool:
    """Say whether listed samples are 16-bit registers that wrap around at each pass through 0."""
    head = listed[:_TRIED_SAMPLES]
    if len(head) < _LEAST_SAMPLES or not (head.min() >= 0 and 2**15 <= head.max() < 2**16):
        return False
    return not np.any(head % 1) and _leap_counts(head) > _ROUGHER * _leap_counts(as_int16(head))


def _leap_counts(counts: Floats) -> float:
    """Return the rms step between samples. Low bits that only pad a sample don't count."""
    used = int(np.bitwise_or.reduce(counts.astype(np.int64)))
    return float(np.sqrt(np.mean(np.diff(counts) ** 2))) / (used & -used or 1)


def _are_sound_floats(samples: Floats) -> bool:
    sizes = np.abs(samples[samples != 0])
    sound = np.count_nonzero((sizes > _SMALLEST_FLOAT) & (sizes < LARGEST_FLOAT))
    return bool(sound >= _SOUND_SHARE * len(sizes))


@lru_cache(maxsize=32)
def _big_endian(size: int, word_order: str | None) -> list[int]:
    """Return the order in which to take a number's bytes.

    >>> _big_endian(4, "CDAB"), _big_endian(2, "DCBA")
    ([2, 3, 0, 1], [1, 0])
    """
    words = [list(range(at, min(at + 2, size))) for at in range(0, size, 2)]
    if word_order in ("CDAB", "DCBA"):
        words.reverse()
    return [at for word in words for at in (word[::-1] if word_order in ("BADC", "DCBA") else word)]
