"""Measured quantities as the pages show them. Every value and its unit pass through `scale_of`.

All that is stored or sent is metric. Only here does it become what the reader has chosen.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property

from heavyspot.assessment import grams
from heavyspot.basics.planes import G_PER_OZ, KG_PER_LB, MM_PER_IN
from heavyspot.basics.units import GRAVITY_M_S2
from heavyspot.machine import Machine
from heavyspot.reading import ChannelReading
from heavyspot.waveform import UNCALIBRATED
from heavyspot_service.pages.words import number
from heavyspot_service.settings.units import Units

GRAM = "gram"  # as a unit, "g" is always an acceleration
PER_GMM = "mm/s rms or um pp per g·mm"
# Each unit's imperial one, and its size in the first. What follows it (rms, pk or pp) is kept.
IMPERIAL = {
    GRAM: ("oz", G_PER_OZ),
    "kg": ("lb", KG_PER_LB),
    "g·mm": ("oz·in", G_PER_OZ * MM_PER_IN),
    "N": ("lbf", KG_PER_LB * GRAVITY_M_S2),
    "mm": ("in", MM_PER_IN),
    "um": ("mil", MM_PER_IN),
    "m/s": ("in/s", MM_PER_IN / 1000),
    "cm/s": ("in/s", MM_PER_IN / 10),
    "mm/s": ("in/s", MM_PER_IN),
    "um/s": ("in/s", MM_PER_IN * 1000),
    "m/s2": ("g", GRAVITY_M_S2),
    PER_GMM: ("in/s rms or mil pp per oz·in", 1 / G_PER_OZ),
}


@dataclass(frozen=True)
class Reader:
    """Whom a page is for. `names` gives the users' own names that its sentences may hold."""

    units: Units = "metric"
    names: Callable[[], Iterable[str]] = tuple

    @cached_property
    def spaced_names(self) -> set[str]:
        """The names that could hold a figure and a unit."""
        return {name for name in self.names() if " " in name}


_METRIC = Reader()
READER = ContextVar("reader", default=_METRIC)


@contextmanager
def shown_in(units: Units, names: Iterable[str] = ()) -> Iterator[None]:
    """Show quantities in these units while the block lasts, except within these names."""
    token = READER.set(Reader(units, lambda: names))
    try:
        yield
    finally:
        READER.reset(token)


def names_of(machines: Iterable[Machine]) -> Iterator[str]:
    """Return all that users have named."""
    for one in machines:
        yield from (one.id, one.name, one.area, *one.planes, *one.channels, *one.bearings)
        yield from (alarm.name for alarm in one.alarms)
        yield from (window.name for window in one.maintenance)
        yield from (bearing.model or "" for bearing in one.bearings.values())


def is_imperial() -> bool:
    """Say whether the reader has chosen in/s, mils, ounces and inches."""
    return READER.get().units == "imperial"


@dataclass(frozen=True)
class Scale:
    """What to multiply a value by, and what to call the result."""

    factor: float
    label: str


def scale_of(unit: str) -> Scale:
    """Return how values in a unit are shown. One that has no imperial form stays as it is.

    >>> with shown_in("imperial"):
    ...     scale_of("um pp").label, scale_of("g rms").label, scale_of(GRAM).label
    ('mil pp', 'g rms', 'oz')
    """
    base, space, detector = (unit, "", "") if unit in IMPERIAL else unit.partition(" ")
    if is_imperial() and base in IMPERIAL:
        label, size = IMPERIAL[base]
        return Scale(1 / size, label + space + detector)
    label = re.sub(r"\bum\b", "µm", unit).replace("/s2", "/s²")
    return Scale(1.0, "g" if unit == GRAM else label)


def scaled(value: float, unit: str) -> str:
    """Return a value whose unit is stated beside it."""
    scale = scale_of(unit)
    shown = scale.factor * value
    as_typed = f"{shown:.4g}"  # so that 1.125 oz or 12.25 in is not rounded
    if scale.factor != 1 and 1 < shown < 1000 and math.isclose(float(as_typed), shown):
        return as_typed
    return number(shown)


def quantity(value: float, unit: str) -> str:
    """Return a value with its unit.

    >>> quantity(31.416, "um pp")
    '31.4 µm pp'
    """
    return f"{scaled(value, unit)} {scale_of(unit).label}".strip()


def mass(mass_g: float) -> str:
    """Return a weight's mass, to three figures however small it is.

    >>> with shown_in("imperial"):
    ...     mass(14.23), mass(0.0317)
    ('0.502 oz', '0.00112 oz')
    """
    return quantity(mass_g, GRAM) if is_imperial() else grams(mass_g)


def to_edit(value: float, unit: str) -> str:
    """Return a value for a field. The form sends the value itself unless the text is changed."""
    return scaled(value, unit).replace(",", "") if scale_of(unit).factor != 1 else f"{value:.10g}"


def stated_unit(machine: Machine, name: str, sent: ChannelReading | None, unit: str) -> str:
    """Return a channel's unit, unless its sensor is not calibrated or its unit was assumed."""
    declared = machine.channels.get(name)
    unknown = (declared and not declared.calibrated) or (sent and sent.unit_assumed)
    return UNCALIBRATED if unknown else unit
