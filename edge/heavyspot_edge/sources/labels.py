"""What the names and units in a recording say."""

import math
import re
from collections.abc import Mapping

from heavyspot.basics.units import sample_unit_name
from heavyspot.errors import InputError
from heavyspot_edge.tables.cells import letters

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_TIME_UNITS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": "[u\u00b5\u03bc](s|secs?)|micros|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanoseconds?",
}
_OTHER_UNITS = re.compile(
    r"m?v|volts?|m?a|counts?|lsb|rpm|hz|n|h?pa|°?c|℃|°|degc?|%|-*|eu|none|sequence"
    r"|(°|deg|rad)/s|dps|[u\u00b5\u03bc]t",
    re.I,
)
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_SUFFIX_UNITS = {"ms2": "m/s2", "mps2": "m/s2", "mss": "m/s2", "mms": "mm/s", "mmps": "mm/s"}
_TIME_NAMES = re.compile(
    r"t|(rel|relative|elapsed|sample|date)?time(stamps?|s)?|elapsed|zeit(stempel)?|temps|tiempo"
    r"|xvalue|seconds?|millis|micros|nanos"
)
_TIME_WORDS = re.compile(r"t|ts|time|(time)?stamp|elapsed|uptime|epoch|unix|since|start|boot|in")
_RATE_NAMES = re.compile(r"(fs|sr|srate|fsamp|sampl(e|ing)(rate|freq|frequency))(hz)?")
_INTERVAL_NAMES = re.compile(r"tinterval|deltax|(dt|sampl(e|ing)(interval|period))s")


def vibration_unit(text: str) -> str | None:
    """Return the usual spelling, if this is a unit of vibration."""
    try:
        return sample_unit_name(text)
    except InputError:
        return None


def time_unit(text: str) -> str | None:
    """Return s, ms, us or ns, if this is one of them."""
    return next((u for u, form in _TIME_UNITS.items() if re.fullmatch(form, text, re.I)), None)


def is_unit(text: str) -> bool:
    """Return whether a header cell is a unit and not a name."""
    bracketed = re.fullmatch(r"\[.*\]|\(.*\)", text)
    return bool(
        bracketed or vibration_unit(text) or time_unit(text) or _OTHER_UNITS.fullmatch(text)
    )


def split_unit(label: str) -> tuple[str, str]:
    """Return a column's name without its unit, and the unit.

    >>> split_unit("Fan DE [m/s²]"), split_unit("time_ms"), split_unit("acc_x")
    (('Fan DE', 'm/s²'), ('time', 'ms'), ('acc_x', ''))
    """
    if bracketed := re.fullmatch(r"(.+?)[\[(]([^\[(:]+)[\])]", label.translate(_WIDE_BRACKETS)):
        return bracketed[1].strip(), bracketed[2].strip()
    plain = re.sub(r"(?<=[_ ])(m|mm|in)_(s2?)$", r"\1/\2", label)  # as names in code spell units
    suffixed = re.fullmatch(r"(.+?)[_ /]+([^_ ]+)", plain)
    if suffixed and suffixed[2].lower() != "in":  # as in "line in"
        unit = _SUFFIX_UNITS.get(suffixed[2].lower(), suffixed[2])
        if time_unit(unit) or vibration_unit(unit):
            return suffixed[1], unit
    return label, ""


def is_time_name(label: str) -> bool:
    """Return whether a column with this name can only be the time."""
    return bool(_TIME_NAMES.fullmatch(letters(split_unit(label.rpartition(".")[2])[0])))


def words(label: str) -> list[str]:
    """Return a name's words in lower case.

    >>> words("GyroX_raw"), words("AccRMS2")
    (['gyro', 'x', 'raw'], ['acc', 'rms', '2'])
    """
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold())


def named_time_unit(label: str) -> str | None:
    """Return the unit of a time whose name holds it.

    >>> named_time_unit("seconds_elapsed"), named_time_unit("timestampNanos")
    ('s', 'ns')
    """
    rest = [word for word in words(label) if not _TIME_WORDS.fullmatch(word)]
    return time_unit(rest[0]) if len(rest) == 1 else None


def stated_rate_hz(scalars: Mapping[str, float]) -> float | None:
    """Return the sample rate, if these numbers name exactly one.

    A bare "rate" is not taken: data sets use it for the shaft's.
    """
    rates = set()
    for name, value in scalars.items():
        if math.isfinite(value) and value > 0:
            if _RATE_NAMES.fullmatch(letters(name)):
                rates.add(value)
            elif _INTERVAL_NAMES.fullmatch(letters(name)):
                rates.add(rate_from_step_hz(value))
    return rates.pop() if len(rates) == 1 else None


def rate_from_step_hz(step_s: float) -> float:
    """Return the rate, undoing the rounding of a step that was written with six digits.

    >>> rate_from_step_hz(2.08333e-05)
    48000.0
    """
    rate_hz = 1 / step_s
    whole = round(rate_hz, 0)
    return whole if abs(rate_hz - whole) < 5e-6 * rate_hz else rate_hz
