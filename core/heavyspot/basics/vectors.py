"""Vibration and weights as complex numbers: amplitude x exp(i x angle)."""

import cmath
import math
import re

from heavyspot.errors import InputError

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_POLAR = re.compile(rf"\s*({_NUMBER})\s*[@∠]\s*({_NUMBER})\s*(?:°|deg)?\s*", re.IGNORECASE)
_CLOCK = re.compile(
    rf"\s*({_NUMBER})\s*[@∠]\s*(\d\d?)(?::(\d\d)|(?=\s*[ho]))\s*(?:h|o['\u2019]?clock)?\s*",
    re.IGNORECASE,
)
_DEG_PER_HOUR = 30
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def polar(amp: float, angle_deg: float) -> complex:
    """Return the vector of this size and angle."""
    return cmath.rect(amp, math.radians(angle_deg))


def angle_deg(vector: complex) -> float:
    """Return the vector's angle, from 0 up to but not including 360.

    >>> angle_deg(-1j)
    270.0
    """
    return round(math.degrees(cmath.phase(vector)), 9) % 360.0


def apart_deg(first: complex, second: complex) -> float:
    """Return the smaller angle between two vectors, 0 to 180.

    >>> round(apart_deg(polar(1, 350), polar(5, 10)))
    20
    """
    return abs(math.degrees(cmath.phase(first * second.conjugate())))


def parse_vector(text: str) -> complex:
    """Read "amplitude@angle", with a decimal point or a decimal comma, or "0.45@2:30".

    >>> round(angle_deg(parse_vector("1,5 @ 90°")))
    90
    >>> round(angle_deg(parse_vector("0.45@2:30")))
    75
    """
    if len(text) < 100 and (clock := _CLOCK.fullmatch(text)):
        hours, minutes = int(clock[2]), int(clock[3] or 0)
        if hours > 12 or minutes > 59:
            raise InputError(f"{text!r} has no clock angle; they run from 0:00 to 12:59")
        return parse_vector(f"{clock[1]}@{_DEG_PER_HOUR * (hours % 12 + minutes / 60)}")
    match = _POLAR.fullmatch(text) if len(text) < 100 else None
    if not match:
        raise InputError(f'{text[:40]!r} is not amplitude@angle; write it like "170@112"')
    if _MAYBE_THOUSANDS.fullmatch(match[1]):
        raise InputError(
            f"the comma in {text!r} could mark decimals or thousands; "
            "use a decimal point and no thousands mark"
        )
    amp, angle = (float(part.replace(",", ".")) for part in match.groups())
    if not 0 <= amp < 1e12 or not math.isfinite(angle):
        raise InputError(f"{text!r} needs an amplitude from 0 to 1e12 and a finite angle")
    return polar(amp, angle)


def is_clock(text: object) -> bool:
    """Say whether this is a vector with a clock angle."""
    return isinstance(text, str) and len(text) < 100 and bool(_CLOCK.fullmatch(text))


def clock_words(angle: float) -> str:
    """Return an angle as a clock's hour hand shows it.

    >>> clock_words(41.7), clock_words(359.9)
    ('1:23', '12:00')
    """
    hours, minutes = divmod(round(60 * angle / _DEG_PER_HOUR), 60)
    return f"{hours % 12 or 12}:{minutes:02}"


def rad_s(rpm: float) -> float:
    """Return the angular speed."""
    return math.pi * rpm / 30
