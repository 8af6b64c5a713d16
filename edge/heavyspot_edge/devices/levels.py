"""A channel's part of a reading, from the levels and vectors that its device worked out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from heavyspot.basics.units import (
    Quantity,
    amplitude_unit,
    conversion,
    reported_unit,
)
from heavyspot.machine import AMPLITUDES, DeviceChannel, Value
from heavyspot.reading import MAX_PEAKS
from heavyspot_edge.devices import values
from heavyspot_edge.devices.message import AbsentError, Message, UnusableError

SIZES = ("overall", "x1", "broadband_g")
_NUMBERS = (*SIZES, "x2", "kurtosis")
# Ten times what wrecks a machine. More than this is a wrong type, scale or word order.
_MOST_SI = {Quantity.DISPLACEMENT: 0.01, Quantity.VELOCITY: 2.0, Quantity.ACCELERATION: 20_000.0}
_MOST_PLAIN = 1000.0  # of g, and of kurtosis
_SAME_LINE = 0.03  # a sensor's peak is in whole Hz, or in coarser bins


class Levels:
    """Reads one channel. Amplitudes come out in the unit that the channel is reported in."""

    def __init__(self, channel: DeviceChannel, mapping: Mapping[str, Value], scale: float) -> None:
        self._mapping, self._scale = mapping, scale
        units = {key: amplitude_unit(channel.unit_of(key)) for key in AMPLITUDES if key in mapping}
        lead = next((units[key] for key in ("overall", "x1") if key in units), None)
        # A level over all frequencies can't be integrated, so acceleration stays what it is.
        as_sent = lead is not None and lead.quantity is Quantity.ACCELERATION
        self.unit = (
            "g rms" if as_sent else reported_unit(lead.quantity if lead else Quantity.VELOCITY)
        )
        self._units, self._target = units, amplitude_unit(self.unit)

    def read(self, message: Message, note: Callable[[str, UnusableError], None]) -> dict[str, Any]:
        """Return the values as sent, by key. A phase that can't be used is noted and left out."""
        found: dict[str, Any] = {}
        absent = None
        for key, value in self._mapping.items():
            try:
                if key in _NUMBERS:
                    found[key] = self._size(message, key, value)
                elif key.endswith("_phase"):
                    found[key] = _phase(message, value)
                elif key.startswith("peak_"):
                    found[key] = tuple(values.series(message, value)[:MAX_PEAKS].tolist())
            except UnusableError as problem:
                if isinstance(problem, AbsentError) and value.optional:
                    continue
                note(key, problem)
                if key.endswith("_phase"):
                    found[key] = None
                elif isinstance(problem, AbsentError):
                    absent = absent or problem
                else:
                    raise
        if not found.keys() & SIZES:
            raise absent or AbsentError("the message holds none of its values")
        if absent:
            raise UnusableError(absent.flag, str(absent))
        return found

    def fields(self, found: Mapping[str, Any], *, rpm: float, measured: bool) -> dict[str, Any]:
        """Return the channel's part of a reading. A peak is 1X only at a `measured` speed."""
        fields: dict[str, Any] = {"unit": self.unit}
        size = abs(self._scale)
        if "overall" in found:
            fields["overall"] = _short(found["overall"] * abs(self._factor("overall", 1.0)))
        if "broadband_g" in found:
            fields["broadband_g"] = _short(found["broadband_g"] * size)
        if found.get("kurtosis"):
            fields["kurtosis"] = _short(found["kurtosis"])
        for order, key in enumerate(("x1", "x2"), start=1):
            if key in found:
                factor, phase = self._factor(key, order * rpm / 60), found.get(f"{key}_phase")
                if phase is not None:
                    phase = round(phase + float(np.angle(factor, deg=True)), 2) % 360
                fields[key] = {"amp": _short(found[key] * abs(factor)), "phase": phase}
        pairs = zip(found.get("peak_hz", ()), found.get("peak_amp", ()), strict=False)
        peaks = sorted(
            (hz, _short(amp * abs(self._factor("peak_amp", hz))))
            for hz, amp in pairs
            if hz >= 1 and amp > 0
        )
        if peaks:
            fields["peaks"] = peaks
        at_shaft = [amp for hz, amp in peaks if abs(60 * hz / rpm - 1) < _SAME_LINE]
        if measured and len(at_shaft) == 1:
            fields.setdefault("x1", {"amp": at_shaft[0], "phase": None})
        return fields

    def _factor(self, key: str, hz: float) -> complex:
        return self._scale * conversion(self._units[key], self._target, hz=hz)

    def _size(self, message: Message, key: str, value: Value) -> float:
        unit = self._units.get(key)
        if key == "kurtosis":  # one knock fills its register, and the levels are still good
            size = values.number(message, value)
        else:
            size = values.measured(message, value, may_fill_range=False)
        most = _MOST_SI[unit.quantity] / unit.peak_si if unit else _MOST_PLAIN
        if size < 0 or size * abs(self._scale) > most:
            raise UnusableError("out-of-range", f"it is {size:.4g}, which no machine gives")
        return size


def _phase(message: Message, value: Value) -> float:
    degrees = values.measured(message, value)
    if abs(degrees) > 360:
        raise UnusableError("out-of-range", f"it is {degrees:.4g}, which is no angle in degrees")
    return degrees


def _short(number: float) -> float:
    return float(f"{number:.5g}")
