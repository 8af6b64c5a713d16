"""InfluxDB's line protocol, in the subset that versions 1, 2 and 3 read alike."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache

Value = float | str | None

# No escape exists for a line break, or for a backslash before a delimiter.
_UNWRITABLE = re.compile(r"[\x00-\x1f\x7f]|\\(?=[\\,= ]|\Z)|%(?=[01][0-9A-F]|25|5C|7F)")
_DELIMITER = re.compile(r"[,= ]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_MAX_TEXT_CHARACTERS = 4000


@lru_cache(maxsize=16_384)
def tag(text: str) -> str:
    r"""Return a tag's value. What the protocol can't hold is percent-encoded, so names stay apart.

    >>> print(tag("fan 7, left"), tag("a\nb\\"))
    fan\ 7\,\ left a%0Ab%5C
    """
    text = _UNWRITABLE.sub(lambda found: f"%{ord(found[0]):02X}", text)
    return _DELIMITER.sub(r"\\\g<0>", text)


def quoted(text: str) -> str:
    """Return a text field's value, on one line."""
    text = _CONTROL.sub(" ", text[:_MAX_TEXT_CHARACTERS])
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def line(
    measurement: str, tags: Mapping[str, str], fields: Mapping[str, Value], time_us: int
) -> str:
    """Return one point. Every number is a float, so that no field ever changes its type."""
    series = "".join(f",{key}={tag(value)}" for key, value in sorted(tags.items()) if value)
    values = ",".join(
        f"{key}={quoted(value)}" if isinstance(value, str) else f"{key}={value:.14g}"
        for key, value in fields.items()
        if isinstance(value, str) or (value is not None and math.isfinite(value))
    )
    return f"{measurement}{series} {values} {time_us * 1000}"
