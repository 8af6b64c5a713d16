"""The `[device]` table: which of a device's values are which channel's level, 1X or waveform."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, StrictInt, model_validator

from heavyspot.basics.units import Quantity, amplitude_unit, sample_unit, sample_unit_name
from heavyspot.basics.userfile import AnyCase, Table
from heavyspot.machine.device_link import Link, Protocol
from heavyspot.machine.device_value import (
    PLACES,
    TYPE_BYTES,
    Address,
    Check,
    FullScale,
    NumberType,
    Text,
    Value,
    WordOrder,
    path_steps,
    unit_scaling,
)

_V = TypeVar("_V", bound=Value)
_PLACE: dict[Protocol, str] = {
    "mqtt": "path",
    "sparkplug": "metric",
    "modbus": "address",
    "opcua": "node",
    "audio": "input",
}
_OWN_LINK = frozenset(("url", "topic", "unit_id"))
AMPLITUDES = ("x1", "x2", "overall", "peak_amp")
_NEEDS = {"x1_phase": "x1", "x2_phase": "x2", "peak_hz": "peak_amp", "peak_amp": "peak_hz"}


class SpeedValue(Value, Link):
    """The shaft's speed in rpm. With a url, topic or unit_id it comes from another address."""

    source: Annotated[Literal["drive", "tach", "spectrum"], AnyCase] = "drive"


class DeviceChannel(Table):
    """One sensor's values. `unit` is that of each one that has none of its own."""

    unit: Text | None = None
    optional: bool = False
    waveform: Value | None = None
    overall: Value | None = None
    x1: Value | None = None
    x1_phase: Value | None = None
    x2: Value | None = None
    x2_phase: Value | None = None
    broadband_g: Value | None = None
    kurtosis: Value | None = None
    peak_hz: Value | None = None
    peak_amp: Value | None = None
    status: Check | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.waveform or self.overall or self.x1 or self.broadband_g):
            raise ValueError("has no waveform, overall, x1 or broadband_g; add one of them")
        for key, other in _NEEDS.items():
            if getattr(self, key) and not getattr(self, other):
                raise ValueError(f"{key} needs {other} beside it")
        values = self.values()
        if lacking := [key for key in AMPLITUDES if key in values and not self.unit_of(key)]:
            raise ValueError(f'{lacking[0]} needs a unit, like unit = "mm/s rms"')
        units = [amplitude_unit(self.unit_of(k)) for k in AMPLITUDES if k in values]
        if len({unit.quantity is Quantity.DISPLACEMENT for unit in units}) > 1:
            raise ValueError("mixes displacement with other units; make two channels of it")
        of_broadband = None if units or self.waveform else self.unit
        if self.broadband_g and (self.broadband_g.unit or of_broadband) not in (None, "g", "g rms"):
            raise ValueError("broadband_g is in g rms; give it a scale in place of a unit")
        _ = self.sample_unit
        return self

    def values(self) -> dict[str, Value]:
        """Return the values that are mapped, by key."""
        return {key: value for key, value in self if isinstance(value, Value)}

    def unit_of(self, key: str) -> str:
        """Return a value's unit, or "" if it has none."""
        value: Value = getattr(self, key)
        return value.unit or self.unit or ""

    def check_unit(self, channel: str, declared: str | None) -> None:
        """Raise ValueError if the unit of the machine's channel contradicts the device's."""
        sent = self.sample_unit
        if declared is None or sent is None or declared == sent:
            return
        probes = {sample_unit(one).quantity is Quantity.DISPLACEMENT for one in (declared, sent)}
        if self.waveform or len(probes) > 1:
            raise ValueError(
                f"channels.{channel}.unit: is {declared}, but the device sends {sent}; remove it"
            )

    @property
    def sample_unit(self) -> str | None:
        """The `unit` of the machine's channel."""
        if self.waveform:
            unit = self.unit_of("waveform")
            return sample_unit_name(unit) if unit else None
        units = [self.unit_of(key) for key in AMPLITUDES if getattr(self, key)]
        return sample_unit_name(units[0].split()[0]) if units else "g"


class Device(Link):
    """A sensor, gateway, rack or PLC. The keys from `word_order` on hold for all its values."""

    preset: Text | None = None
    name: Annotated[str, Field(max_length=32)] = ""
    unconfirmed: Annotated[tuple[Text, ...], Field(max_length=16)] = ()
    channels: Annotated[dict[str, DeviceChannel], Field(min_length=1, max_length=64)]
    speed: SpeedValue | None = None
    time: Value | None = None
    sample_rate: Value | None = None
    sample_count: Value | None = None
    tach: Value | None = None
    sender: Value | None = None
    sender_id: Text | None = None
    checks: Annotated[dict[str, Check], Field(max_length=32)] = {}
    also_show: Annotated[dict[str, Value], Field(max_length=32)] = {}
    word_order: WordOrder = "ABCD"
    type: NumberType = "uint16"
    function: Literal[3, 4] = 3
    first_address: Address = 0
    full_scale_counts: FullScale | None = None
    port: Annotated[StrictInt, Field(ge=0, le=9999)] = 1
    frame: Value | None = None

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.check_link()
        if self.sender_id and not self.sender:
            raise ValueError("sender_id: needs sender, which says where a message names its sensor")
        self.mapping()
        self.shown()
        self.speed_elsewhere()
        return self

    def check_open_to_service(self) -> None:
        """Raise ValueError for a path that is no serial port: the service opens no other file."""
        speed = self.speed_elsewhere()
        for target in (self.target, *([speed[0].target] if speed else [])):
            is_port = re.fullmatch(
                r"(?i)/dev/(tty[\w.-]+|serial/by-\w+/\w[\w.:-]*)|COM\d+", target.path
            )
            if target.scheme == "modbus-rtu" and not (target.host or is_port):
                raise ValueError("read_by: the service opens only serial ports like /dev/ttyUSB0")

    def channel_name(self, own: str) -> str:
        """Return what the machine calls one of the device's channels, unless it renames it."""
        return f"{self.name}-{own}" if self.name else own

    def mapping(self) -> dict[str, Value]:
        """Return all that is read from the device's own address, complete, by its key."""
        return {key: self._completed(key, value, self) for key, value in self._written()}

    def shown(self) -> dict[str, Value]:
        """Return the values that only help a person to check the connection."""
        return {
            name: self._completed(f"also_show.{name}", value, self)
            for name, value in self.also_show.items()
        }

    def speed_elsewhere(self) -> tuple[Link, Value] | None:
        """Return the link and the value of a speed that has an address of its own."""
        speed = self.speed
        if speed is None or not speed.model_fields_set & _OWN_LINK:
            return None
        given = Link.model_fields.keys() & speed.model_fields_set
        shared = () if speed.url else Link.model_fields.keys() - {"every_s", "stale_after_s"}
        link = Link(
            **{key: getattr(speed if key in given else self, key) for key in {*given, *shared}}
        )
        try:
            link.check_link()
        except ValueError as error:
            raise ValueError(f"speed.{error}") from None
        # A drive shares nothing with the sensor's layout.
        return link, Device.model_construct(channels={})._completed("speed", speed, link)

    def _written(self) -> Iterator[tuple[str, Value]]:
        for key in ("time", "sender", "sample_rate", "sample_count", "tach"):
            if value := getattr(self, key):
                yield key, value
        if self.speed and not self.speed.model_fields_set & _OWN_LINK:
            yield "speed", self.speed
        yield from ((f"checks.{name}", check) for name, check in self.checks.items())
        for name, channel in self.channels.items():
            yield from ((f"channels.{name}.{key}", one) for key, one in channel.values().items())

    def _completed(self, key: str, value: _V, link: Link, within: Value | None = None) -> _V:
        """Fill in what the device, or the value that this is a factor of, says for it."""
        protocol = link.target.protocol
        try:
            value = value.model_copy(update=self._place(value, protocol, within))
            value = value.model_copy(update=self._layout(value, protocol, within))
            value = value.model_copy(update=self._unit(key, value, within))
            _check(value, protocol, is_series=key.endswith((".waveform", "tach")))
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        factors = {
            name: self._completed(f"{key}.{name}", factor, link, value)
            for name in ("scale_by", "power_of_ten")
            if (factor := getattr(value, name))
        }
        return value.model_copy(update=factors) if factors else value

    def _unit(self, key: str, value: Value, within: Value | None) -> dict[str, Any]:
        table, _, rest = key.partition(".")
        if within or table == "checks":
            return unit_scaling("", value)
        if table == "also_show":
            return {}
        own, _, part = rest.rpartition(".")
        if part in (*AMPLITUDES, "waveform"):
            return {"unit": self.channels[own].unit_of(part) or None}
        return {"unit": "g rms"} if part == "broadband_g" else unit_scaling(part or key, value)

    def _place(self, value: Value, protocol: Protocol, within: Value | None) -> dict[str, Any]:
        place, port = _PLACE[protocol], str(self.port)
        paths = tuple(path.replace("{port}", port) for path in value.path)
        update: dict[str, Any] = {"path": paths}
        if value.address is not None:
            update["address"] = self.first_address + value.address
        elif getattr(value, place) in (None, ()):
            if outer := within or (self.frame if value.byte is not None else None):
                outer = within or outer.model_copy(update=self._place(outer, protocol, None))
                update |= {place: getattr(outer, place), "encoding": outer.encoding}
            elif len(paths) == 1 and place in ("node", "metric"):
                update = {place: paths[0], "path": ()}
        if isinstance(value, Check) and value.good:
            update["good"] = tuple(port if good == "{port}" else good for good in value.good)
        return update

    def _layout(self, value: Value, protocol: Protocol, within: Value | None) -> dict[str, Any]:
        kind = value.type or self.type
        # Modbus fixes the order within one register; devices only differ over several.
        fixed = protocol == "modbus" and TYPE_BYTES[kind] <= 2
        order = "ABCD" if fixed else (within and within.word_order) or self.word_order
        packed = value.type or value.encoding or "type" in self.model_fields_set
        return {
            "type": kind if packed or protocol == "modbus" or value.byte is not None else None,
            "word_order": value.word_order or order,
            "function": value.function or self.function,
            "full_scale_counts": value.full_scale_counts or self.full_scale_counts,
        }


def _check(value: Value, protocol: Protocol, *, is_series: bool) -> None:
    place = _PLACE[protocol]
    foreign = [key for key in PLACES[1:] if key != place and getattr(value, key) is not None]
    if value.path and protocol in ("modbus", "audio"):
        foreign.append("path")
    if foreign:
        raise ValueError(
            f"has {foreign[0]}, but this url's values are found by {place}; "
            "correct it, or the url or the preset"
        )
    if getattr(value, place) in (None, ()) and (protocol != "mqtt" or value.byte is None):
        raise ValueError(f"{place} is missing; add it")
    for path in value.path:
        path_steps(path)
    if value.range and not value.full_scale_counts:
        raise ValueError(
            "range needs full_scale_counts, the count at its top; "
            "that is set in the device, often to 4095 or 65535"
        )
    if value.address is not None:
        if is_series and not value.count:
            raise ValueError("count is missing; say how many samples the registers hold")
        if value.address + value.registers > 65536:
            raise ValueError("reaches past the last address, 65535")
