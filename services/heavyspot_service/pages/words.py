"""Numbers and times as the pages write them."""

import re
from datetime import UTC, datetime
from decimal import Decimal

from markupsafe import Markup

_VERDICTS = {
    "bearing": "Bearing: part unknown",
    "bearing-outer": "Bearing: outer race",
    "bearing-inner": "Bearing: inner race",
    "bearing-ball": "Bearing: ball",
    "bearing-cage": "Bearing: cage",
    "sensor": "Sensor fault",
    "undetermined": "Cause unknown",
}
_STEPS = {
    "add [[influence]] entries to the machine file, from a balancing job": (
        "a balancing job with trial runs measures it"
    ),
    "add [[influence]] entries for this speed": "a balancing job would measure this speed's",
    ": run a balancing job, or add [[influence]]": "",
    "[[influence]] entries": "influence coefficients",
    "[[influence]] entry": "influence coefficient",
    "rotor.mass_kg and rotor.grade": "the rotor's mass and balance grade",
    " (acquisition.tach)": "",
    "severity.group": "a severity group",
    "severity.zones_mm_s": "zone boundaries",
}
_LEAST_PLAIN = 1e-7  # a smaller figure gets an exponent
_SPANS = ((2 * 86_400, 86_400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min"))


def verdict(name: str) -> str:
    """Return a verdict or a fault as a heading."""
    return _VERDICTS.get(name) or capital(name.replace("-", " "))


def capital(text: str) -> str:
    """Return the text with a first capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def unbroken(text: str) -> str:
    """Keep each mass on one line with its angle, so that none is read with its neighbour's."""
    return re.sub(r"(?<=\d) (g|oz) at (?=\d)", "\xa0\\1\xa0at\xa0", text)


def without_keys(text: str) -> str:
    """Return advice for the console, which offers the step where a command names the file's key."""
    for keys, step in _STEPS.items():
        text = text.replace(keys, step)
    return text


def number(value: float) -> str:
    """Return three figures, or a whole number from 100 on."""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{Decimal(f'{value:.3g}'):f}" if abs(value) >= _LEAST_PLAIN else f"{value:.3g}"


def percent(share: float) -> str:
    """Return a share, in the style of the assessment's own sentences."""
    return f"{share:,.0%}"


def degrees(angle: float) -> str:
    """Return a measured angle."""
    return f"{round(angle) % 360}°"


def age(time: datetime, now: datetime) -> str:
    """Return how long ago, in one unit."""
    seconds = max(0.0, (now - time).total_seconds())
    size, unit = next(((s, u) for least, s, u in _SPANS if seconds >= least), (1, "s"))
    return f"{seconds // size:,.0f} {unit}"


def days_to(time: datetime, now: datetime) -> int:
    """Return the whole days that are left."""
    return max(0, (time - now).days)


def day(time: datetime) -> str:
    """Return the date in UTC, as forecasts give it."""
    return f"{time.astimezone(UTC):%Y-%m-%d}"


def local_day(time: datetime) -> Markup:
    """Return the date of a planned stop, which the page's script turns into the reader's own."""
    utc = time.astimezone(UTC)
    return Markup(f'<time datetime="{utc:%Y-%m-%dT%H:%M:%SZ}" data-day>{utc:%Y-%m-%d} UTC</time>')


def moment(time: datetime) -> Markup:
    """Return a time in UTC, which the page's script turns into the reader's own."""
    utc = time.astimezone(UTC)
    return Markup(f'<time datetime="{utc:%Y-%m-%dT%H:%M:%SZ}">{utc:%Y-%m-%d %H:%M} UTC</time>')
