"""How balancing commands read numbers from their flags, and write them for people."""

import math

from heavyspot.basics.vectors import parse_vector
from heavyspot.errors import InputError


def figure(value: float | None) -> str:
    """Return a number to four figures or to the unit, never with an exponent."""
    if value is None:
        return "-"
    if abs(value) < 5e-10:
        return "0"
    text = f"{value:,.{max(3 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def degrees(angle: float | None) -> str:
    """Return an angle to a tenth of a degree."""
    return "-" if angle is None else f"{round(angle, 1) % 360:g}°"


def numbers(text: str, flag: str, *, count: int | None = None) -> list[float]:
    """Read a flag's comma-separated numbers."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if not values or not all(abs(value) < 1e12 for value in values):
        raise InputError(
            f"{flag}: {text[:40]!r} should be numbers with commas between, like 2,5,7.5"
        )
    if count is not None and len(values) != count:
        raise InputError(f"{flag}: takes {count} numbers with commas between, not {len(values)}")
    return values


def positive(value: float, flag: str) -> float:
    """Return a flag's value if it is a usable size."""
    if not 1e-9 <= value <= 1e12:
        raise InputError(f"{flag}: must be over 0 and under 1e12, not {value:g}")
    return value


def vector(text: str, place: str) -> complex:
    """Read an argument's "amplitude@angle"."""
    try:
        return parse_vector(text)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
