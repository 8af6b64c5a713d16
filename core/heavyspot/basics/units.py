"""Vibration units, and conversion between acceleration, velocity and displacement."""

import math
import re
import unicodedata
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from heavyspot.errors import InputError

GRAVITY_M_S2 = 9.80665
VELOCITY_UNIT = "mm/s rms"
DISPLACEMENT_UNIT = "um pp"


class Quantity(IntEnum):
    """What a sensor measures. The value counts derivatives of displacement."""

    DISPLACEMENT = 0
    VELOCITY = 1
    ACCELERATION = 2


_SIZES_SI = {
    "g": (Quantity.ACCELERATION, GRAVITY_M_S2),
    "mg": (Quantity.ACCELERATION, GRAVITY_M_S2 / 1000),
    "m/s2": (Quantity.ACCELERATION, 1.0),
    "mm/s2": (Quantity.ACCELERATION, 1e-3),
    "um/s2": (Quantity.ACCELERATION, 1e-6),
    "cm/s2": (Quantity.ACCELERATION, 1e-2),
    "in/s2": (Quantity.ACCELERATION, 0.0254),
    "ft/s2": (Quantity.ACCELERATION, 0.3048),
    "m/s": (Quantity.VELOCITY, 1.0),
    "mm/s": (Quantity.VELOCITY, 1e-3),
    "cm/s": (Quantity.VELOCITY, 1e-2),
    "um/s": (Quantity.VELOCITY, 1e-6),
    "in/s": (Quantity.VELOCITY, 0.0254),
    "mm": (Quantity.DISPLACEMENT, 1e-3),
    "um": (Quantity.DISPLACEMENT, 1e-6),
    "mil": (Quantity.DISPLACEMENT, 25.4e-6),
    "in": (Quantity.DISPLACEMENT, 0.0254),
}
_SPELLINGS = {"ips": "in/s", "ips2": "in/s2", "gs": "g", "g's": "g", "ms-2": "m/s2"}
_SPELLINGS |= {"gal": "cm/s2", "mils": "mil", "thou": "mil", "micron": "um", "microns": "um"}
_WORDS = {
    r"[\^*·\s]": "",
    r"sec(ond)?s?": "s",
    r"inch(es)?": "in",
    r"f(ee|oo)t": "ft",
    r"met(er|re)s?": "m",
    r"milli(?=[mg])-?": "m",
    r"micro(?=m)|\u03bc": "u",
    r"\u2212": "-",
    r"per": "/",
    r"/s/s|/ssquared": "/s2",
}
_PEAK_FACTORS = {"rms": math.sqrt(2), "pk": 1.0, "pp": 0.5}
_DETECTORS = {"p-p": "pp", "pk-pk": "pp", "pkpk": "pp", "peak": "pk", "0-p": "pk", "0-pk": "pk"}


@dataclass(frozen=True)
class Unit:
    """A quantity, and the SI peak value of a sine that reads 1 in this unit."""

    quantity: Quantity
    peak_si: float


def sample_unit_name(text: str) -> str:
    """Return the usual spelling of a unit of samples.

    >>> sample_unit_name("M/S²"), sample_unit_name("µm")
    ('m/s2', 'um')
    """
    name = unicodedata.normalize("NFKC", text[:40]).lower()
    for written, usual in _WORDS.items():
        name = re.sub(written, usual, name)
    name = _SPELLINGS.get(name, name)
    if name not in _SIZES_SI:
        raise InputError(f"unknown unit {text[:40]!r}; use one of {', '.join(_SIZES_SI)}")
    return name


@lru_cache(maxsize=64)
def sample_unit(text: str) -> Unit:
    """Return the unit of raw samples, such as "g"."""
    return Unit(*_SIZES_SI[sample_unit_name(text)])


@lru_cache(maxsize=256)
def amplitude_unit(text: str) -> Unit:
    """Return the unit of an amplitude, such as "mil pp".

    The second word is required: peak taken for peak-to-peak halves a trim weight.
    """
    words = text.lower().split()
    detector = _DETECTORS.get(words[-1], words[-1]) if len(words) == 2 else None
    if detector not in _PEAK_FACTORS:
        raise InputError(
            f'unit {text[:40]!r} must be a unit and then rms, pk or pp, like "mm/s rms"'
        )
    base = sample_unit(words[0])
    return Unit(base.quantity, base.peak_si * _PEAK_FACTORS[detector])


def reported_unit(quantity: Quantity) -> str:
    """Return the unit in which a sensor of this kind is reported."""
    return DISPLACEMENT_UNIT if quantity is Quantity.DISPLACEMENT else VELOCITY_UNIT


def conversion(source: Unit, target: Unit, *, hz: float) -> complex:
    """Return the factor that takes a vector at this frequency from one unit to another.

    Angles are lags, and a derivative peaks a quarter cycle earlier, hence -i.

    >>> factor = conversion(amplitude_unit("um pp"), amplitude_unit("mm/s pk"), hz=50)
    >>> round(factor.imag, 4)
    -0.1571
    """
    steps = target.quantity - source.quantity
    return source.peak_si / target.peak_si * (-2j * math.pi * hz) ** steps
