"""Weights, times and output files, as the job and plan commands take them."""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from heavyspot.basics.vectors import angle_deg
from heavyspot.errors import InputError
from heavyspot_service.cli.figures import positive, vector

_WEIGHT = re.compile(
    r"(?P<plane>.+)=\s*(?P<off>-?)(?P<vector>[^=/]+)(?:/(?P<radius>\d+(?:\.\d+)?))?"
)


def weights_from(texts: Sequence[str]) -> list[dict[str, Any]]:
    """Read PLANE=GRAMS@ANGLE. A minus takes mass off, and /MM gives another radius."""
    weights = []
    for text in texts:
        match = _WEIGHT.fullmatch(text) if len(text) < 300 else None
        if not match:
            raise InputError(f"{text[:40]!r} is not PLANE=GRAMS@ANGLE; write it like left=20@90")
        value = vector(match["vector"], text[:40])
        weights.append(
            {
                "plane": match["plane"].strip(),
                "mass_g": float(f"{positive(abs(value), text[:40]):.12g}"),
                "angle": round(angle_deg(value), 6),
                "remove": bool(match["off"]),
                "radius_mm": match["radius"] and float(match["radius"]),
            }
        )
    return weights


def time_from(text: str, flag: str) -> datetime:
    """Read a time with its offset."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = None
    if time is None or time.tzinfo is None or not 1970 <= time.year <= 2200:
        raise InputError(
            f"{flag}: {text[:40]!r} should be a time with an offset, like 2026-03-01T08:00Z"
        )
    return time


def check_output(path: Path, *suffixes: str) -> None:
    """Refuse to write over a file of another kind."""
    if path.is_file() and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: exists and is no {suffixes[0]} file; give another name")


def write_output(path: Path, content: bytes) -> None:
    """Write a command's result."""
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
