"""Columns that a logger records beside the vibration, known by their names, units or values."""

import re
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import Series
from heavyspot_edge.sources.labels import split_unit, vibration_unit, words

_OTHER_UNIT = re.compile(
    r"°?[cf]|[℃℉k]|deg ?[cf]|celsius|%(rh)?|hz|n·?m|k?w|m?bar|[hkm]?pa|psi|rpm"
    r"|(°|º|deg(rees?)?|rad)(/s(ec)?)?|m?dps|[umn\u00b5\u03bc]t|m?gauss|lux",
    re.I,
)
_OTHER_NAMES = {
    "a gyroscope's": r"gyr(os?|oscope)?[xyz]?|rotation|angular",
    "a temperature": r"temp|tmp|temperat\w+|thermo\w*",
    "a compass's": r"mag[xyz]|magn[xyz]?|magnet(ic|ometer)?|compass|heading",
    "an angle": r"angle[xyz]?|roll|pitch|yaw|azimuth|euler|quat(ernion)?|orientation",
    "no vibration": r"pressure|humidity|altitude|batt(ery)?|vbat|rssi|latitude|longitude",
}
_AXES = ("x", "y", "z")
# Beside ax, ay and az, the usual short names of an inertial unit's other sensors.
_SHORT_NAMES = {"g": "a gyroscope's", "gy": "a gyroscope's", "w": "a gyroscope's"}
_SHORT_NAMES |= {"m": "a compass's", "b": "a compass's", "h": "a compass's", "mag": "a compass's"}
_MAGNITUDE = re.compile(r"mag|magnitude|abs|absolute|total|resultant|norm|svm")
_MOST_COMPARED = 12
_CLOSER = 0.3  # than the nearest single axis comes, which leaves room for rounding


def other_quantity(series: Series, values: Mapping[Series, Floats]) -> str | None:
    """Return why a series is no channel of vibration, if it isn't."""
    if _OTHER_UNIT.fullmatch(series.unit):
        return f"{series.unit!r} is no unit of vibration"
    if _is_magnitude(series, values):
        return "it is the magnitude of other columns, which distorts every line"
    if vibration_unit(series.unit):
        return None
    named = _words(series)
    for what, form in _OTHER_NAMES.items():
        is_accelerometer = any(word.startswith(("acc", "vib")) for word in named)
        if not is_accelerometer and any(re.fullmatch(form, word) for word in named):
            return f"it is {what}, by its name"
    short, others = "".join(named), {"".join(_words(item)) for item in values}
    beside_axes = any(f"{lead}{short[-1:]}" in others for lead in ("a", "ac", "acc", "accel"))
    is_triad = all(short[:-1] + axis in others for axis in _AXES)
    if short.endswith(_AXES) and beside_axes and is_triad and short[:-1] in _SHORT_NAMES:
        return f"it is {_SHORT_NAMES[short[:-1]]}, by its name"
    return None


def _words(series: Series) -> list[str]:
    return words(split_unit(series.name.rpartition("/")[2] if not series.unit else series.name)[0])


def _is_magnitude(series: Series, values: Mapping[Series, Floats]) -> bool:
    own = values[series][:2000]
    others = [v[:2000] for item, v in values.items() if item is not series and np.ptp(v)]
    if own.min() < 0 or len(others) < 2:
        return False
    if any(map(_MAGNITUDE.fullmatch, _words(series))) and not _words(series)[-1].endswith(_AXES):
        return True
    sizes = [np.abs(row) for row in others if np.all(np.abs(row) <= 1.01 * own + own.std())]
    # Under gravity, one axis alone comes close too.
    return any(
        _rms(np.linalg.norm(axes, axis=0) - own)
        < _CLOSER * min(_rms(np.max(axes, axis=0) - own), _CLOSER * own.std())
        for count in (2, 3)
        for axes in combinations(sizes[:_MOST_COMPARED], count)
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
