"""From one device's messages to readings. What can't be trusted becomes a flag, never a number."""

import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from heavyspot.machine import Check, Device, Machine, Value
from heavyspot.reading import ChannelReading, Reading
from heavyspot_edge.block import Block, Floats
from heavyspot_edge.devices import values
from heavyspot_edge.devices.freshness import Freshness
from heavyspot_edge.devices.levels import SIZES, Levels
from heavyspot_edge.devices.message import AbsentError, Message, UnusableError
from heavyspot_edge.devices.running import without_false_zeros
from heavyspot_edge.devices.shaft_speed import SentSpeed, sent_speed, speed_fields
from heavyspot_edge.devices.waveforms import Waveforms, check_count, stated, waveform_in

# Gateways also publish joins and status. So many of those, and nothing else, mean a wrong mapping.
_FOREIGN_MESSAGES, _FOREIGN_S = 3, 48 * 3600.0
_SAME_CAPTURE_S = 1.0
_TICK = timedelta(milliseconds=1)


@dataclass
class Decoded:
    """A message's reading, or else why it was `skipped`. `problems` are by the mapping's keys."""

    reading: Reading | None = None
    skipped: str | None = None
    problems: dict[str, UnusableError] = field(default_factory=dict)
    foreign: bool = False  # none of the channels' values is in it
    window: tuple[Machine, Block] | None = None  # its samples, and the channels that they are of


@dataclass
class _Channel:
    name: str
    key: str
    optional: bool
    mapping: dict[str, Value]
    levels: Levels


@dataclass
class _Taken:
    """What one message holds for each channel, by the machine's name for it."""

    levels: dict[str, dict[str, Any]] = field(default_factory=dict)
    samples: dict[str, Floats] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    absent: list[_Channel] = field(default_factory=list)


class _SkipError(Exception):
    """The message is another sensor's, or of another kind."""


class Decoder:
    """Decodes one device's messages, in the order of their coming."""

    def __init__(self, machine: Machine, device: Device) -> None:
        self._machine, self._device = machine, device
        self.mapping = device.mapping()
        self._channels = {
            name: self._channel(own, name) for own, name in machine.fed_by(device).items()
        }
        self._checks = {
            key: check
            for key, check in self.mapping.items()
            if key.startswith("checks.") and isinstance(check, Check)
        }
        self.sampled = any(channel.waveform for channel in device.channels.values())
        self._speed_source = device.speed.source if device.speed else "drive"
        self._freshness, self._waveforms = Freshness(device.stale_after_s), Waveforms(machine)
        self._previous: Reading | None = None
        self._own_time: datetime | None = None
        self._foreign, self._understood_s = 0, -_FOREIGN_S

    def decode(self, message: Message, *, now: datetime, speed: SentSpeed | None = None) -> Decoded:
        """Return what a message that came `now` says. `speed` is from another address."""
        decoded, now_s = Decoded(), now.timestamp()
        own_time = self.time_of(message, decoded)
        try:
            spoilt = self._vet(message, decoded, now - (own_time or now))
        except _SkipError as skip:
            return Decoded(skipped=str(skip))
        if message.retained and own_time is None:
            decoded.skipped = "the broker had kept it, and nothing says how old it is"
            return decoded
        taken = self._take(message, decoded, spoilt)
        decoded.foreign = len(taken.absent) == len(self._channels)
        if not self._is_ours(decoded.foreign, now_s):
            decoded.skipped = "it holds none of the device's values"
            return decoded
        for channel in taken.absent:
            if decoded.foreign or not channel.optional or self._freshness.has_seen(channel.name):
                taken.flags[channel.name] = "no-value"
        self._drop_mixed(message, decoded, taken)
        self._drop_old(message, decoded, taken, own_time, now)
        if not (taken.levels or taken.samples or taken.flags):
            decoded.skipped = "it repeats the one before"
            return decoded
        if "speed" in self.mapping and not spoilt:
            speed = sent_speed(self._machine, message, self.mapping["speed"], self._speed_source)
        is_old = "time" in decoded.problems and decoded.problems["time"].flag == "stale"
        time = self._dated(None if is_old else own_time, now)
        decoded.reading = self._reading(message, decoded, taken, time, speed or SentSpeed())
        self._previous = decoded.reading
        return decoded

    def time_of(self, message: Message, decoded: Decoded | None = None) -> datetime | None:
        """Return the time that a message states, if it states one that can be."""
        if value := self.mapping.get("time"):
            try:
                return values.time(message, value)
            except UnusableError as problem:
                if decoded and not (isinstance(problem, AbsentError) and value.optional):
                    decoded.problems["time"] = problem
        return message.time

    def _channel(self, own: str, name: str) -> _Channel:
        key, mapped = f"channels.{own}", self._device.channels[own]
        mapping = {part: self.mapping[f"{key}.{part}"] for part in mapped.values()}
        levels = Levels(mapped, mapping, self._machine.channels[name].scale)
        return _Channel(name, key, mapped.optional, mapping, levels)

    def _sender(self, message: Message) -> str | None:
        if value := self.mapping.get("sender"):
            with suppress(UnusableError):
                return str(values.located(message, value))[:64].lower()
        return None

    def _vet(self, message: Message, decoded: Decoded, age: timedelta) -> UnusableError | None:
        """Return what spoils the whole message, if anything does."""
        sender, found = self._sender(message), {}
        wanted = self._device.sender_id
        if wanted and sender != wanted.lower():
            raise _SkipError(f"it is from {sender or 'no named sensor'}, and not from {wanted}")
        for key, check in self._checks.items():
            try:
                values.verify(message, check)
            except UnusableError as problem:
                if check.otherwise == "skip":
                    raise _SkipError(f"{key}: {problem}") from None
                found[key] = problem
        if sender:
            try:
                self._freshness.check_sender(sender)
            except UnusableError as problem:
                found["sender"] = problem
        try:  # with `every_s`, the latest change may have waited for its turn
            self._freshness.check_age(age.total_seconds() - (self._device.every_s or 0))
        except UnusableError as problem:
            found["time"] = problem
        decoded.problems |= found
        return min(found.values(), key=lambda one: isinstance(one, AbsentError), default=None)

    def _take(self, message: Message, decoded: Decoded, spoilt: UnusableError | None) -> _Taken:
        taken = _Taken()
        for name, channel in self._channels.items():
            if spoilt and not isinstance(spoilt, AbsentError):
                if not channel.optional or self._is_there(channel, message):
                    taken.flags[name] = spoilt.flag
                continue
            try:
                self._take_channel(channel, message, decoded, taken)
            except AbsentError:
                taken.absent.append(channel)
            except UnusableError as problem:
                taken.flags[name] = problem.flag
        if spoilt:
            taken.flags |= dict.fromkeys((*taken.levels, *taken.samples), spoilt.flag)
            taken.levels, taken.samples = {}, {}
            if not taken.flags and not taken.absent:
                taken.flags = dict.fromkeys(self._channels, spoilt.flag)
        return taken

    def _is_there(self, channel: _Channel, message: Message) -> bool:
        try:
            self._take_channel(channel, message, Decoded(), _Taken())
        except UnusableError as problem:
            return not isinstance(problem, AbsentError) or self._freshness.has_seen(channel.name)
        return True

    def _take_channel(
        self, channel: _Channel, message: Message, decoded: Decoded, taken: _Taken
    ) -> None:
        def note(part: str, problem: UnusableError) -> None:
            decoded.problems[f"{channel.key}.{part}"] = problem

        part = "status"
        try:
            if isinstance(status := channel.mapping.get(part), Check):
                values.verify(message, status)
            if waveform := channel.mapping.get(part := "waveform"):
                unit = self._machine.channels[channel.name].unit
                taken.samples[channel.name] = waveform_in(message, waveform, unit)
                return
        except UnusableError as problem:
            note(part, problem)
            has_levels = part == "waveform" and channel.mapping.keys() & SIZES
            if not (has_levels and isinstance(problem, AbsentError)):
                raise
        taken.levels[channel.name] = channel.levels.read(message, note)
        decoded.problems.pop(f"{channel.key}.waveform", None)

    def _is_ours(self, foreign: bool, now_s: float) -> bool:
        if not foreign:
            self._foreign, self._understood_s = 0, now_s
            return True
        self._foreign += 1
        if self._device.target.protocol != "mqtt":  # the others bring only what was asked for
            return True
        waited_s = self._device.stale_after_s or _FOREIGN_S
        return self._foreign >= _FOREIGN_MESSAGES and now_s - self._understood_s > waited_s

    def _drop_mixed(self, message: Message, decoded: Decoded, taken: _Taken) -> None:
        """Where a message names no sender, its topic is all that tells sensors apart."""
        if not message.topic or self._sender(message):
            return
        for name in (*taken.levels, *taken.samples):
            sampled = name in taken.samples
            try:
                self._freshness.check_topic(name, message.topic, sampled=sampled)
            except UnusableError as problem:
                decoded.problems[self._channels[name].key] = problem
                taken.flags[name] = problem.flag
                (taken.samples if sampled else taken.levels).pop(name)

    def _drop_old(
        self,
        message: Message,
        decoded: Decoded,
        taken: _Taken,
        own_time: datetime | None,
        now: datetime,
    ) -> None:
        """Leave out what has been measured before, and flag what has stood for too long."""
        for name in (*taken.levels, *taken.samples):
            channel, sampled = self._channels[name], name in taken.samples
            parts = [channel.mapping["waveform"]] if sampled else channel.mapping.values()
            changed = max(filter(None, map(message.changed_at, parts)), default=None)
            content = (
                zlib.crc32(taken.samples[name].tobytes())
                if sampled
                else tuple(taken.levels[name].values())
            )
            stamp = (changed if sampled else None) or own_time
            repeat = self._freshness.is_repeat(
                name, content, stamp, now_s=now.timestamp(), sampled=sampled
            )
            age_s = ((own_time or now) - changed).total_seconds() if changed else 0.0
            try:
                self._freshness.check(name, now_s=now.timestamp(), age_s=age_s, sampled=sampled)
            except UnusableError as problem:
                if sampled or not self._at_rest(name, taken.levels[name]):
                    decoded.problems[channel.key], taken.flags[name] = problem, problem.flag
            # A poll without a time of its own is a new look, even if it finds the same level.
            if name in taken.flags or (repeat and (sampled or own_time)):
                (taken.samples if sampled else taken.levels).pop(name)

    def _at_rest(self, name: str, found: dict[str, Any]) -> bool:
        fields = self._channels[name].levels.fields(found, rpm=self._machine.rpm, measured=False)
        return ChannelReading.model_validate(fields).at_rest

    def _dated(self, own_time: datetime | None, now: datetime) -> datetime:
        """A reading's time is its identity, so no two in a row may share one."""
        last = self._previous.time if self._previous else None
        if own_time and own_time != self._own_time:
            self._own_time = own_time
            return own_time
        time = now.replace(microsecond=now.microsecond // 1000 * 1000)
        return last + _TICK if last and timedelta(0) <= last - time < 1000 * _TICK else time

    def _reading(
        self, message: Message, decoded: Decoded, taken: _Taken, time: datetime, speed: SentSpeed
    ) -> Reading:
        reading: dict[str, Any] = {"machine": self._machine.id, "time": time, "channels": {}}
        if taken.samples:
            reading |= self._measured(message, decoded, taken, time, speed)
        channels, rpm = reading["channels"], reading.get("rpm") or speed.rpm
        for name, found in taken.levels.items():
            channels[name] = self._channels[name].levels.fields(
                found, rpm=rpm or self._machine.rpm, measured=bool(speed.rpm)
            )
        for name, flag in taken.flags.items():
            channels[name] = {"unit": self._channels[name].levels.unit, "quality": [flag]}
        unphased = [name for name, one in taken.levels.items() if one.get("x1_phase", 0) is None]
        reading |= speed_fields(
            reading, speed, source=self._speed_source, unphased=unphased, previous=self._previous
        )
        return without_false_zeros(Reading.model_validate(reading))

    def _measured(
        self, message: Message, decoded: Decoded, taken: _Taken, time: datetime, speed: SentSpeed
    ) -> dict[str, Any]:
        key, sent_hz = "sample_rate", message.sample_rate_hz
        try:
            if rate := self.mapping.get(key):
                sent_hz = stated(
                    message, rate, "wrong-rate", self._machine.acquisition.sample_rate_hz
                )
            rate_hz = self._waveforms.rate_hz(sent_hz)
            if count := self.mapping.get(key := "sample_count"):
                check_count(message, count, taken.samples)
            key = "waveform"
            tach, no_tach = self._tach(message, decoded, taken, rate_hz)
            reading = self._waveforms.measure(
                taken.samples, tach, rate_hz=rate_hz, time=time, drive_rpm=speed.rpm
            )
        except UnusableError as problem:
            decoded.problems[key] = problem
            taken.flags |= dict.fromkeys(taken.samples, problem.flag)
            return {}
        decoded.window, self._waveforms.window = self._waveforms.window, None
        measured = reading.model_dump(exclude_unset=True)
        if no_tach and not reading.stopped:
            measured["speed"]["tach_problem"] = no_tach
        return measured

    def _tach(
        self, message: Message, decoded: Decoded, taken: _Taken, rate_hz: float
    ) -> tuple[Floats | None, str | None]:
        """A tach from another capture would give a phase that means nothing."""
        if (value := self.mapping.get("tach")) is None:
            return None, None
        try:
            tach = values.series(message, value)
            beside = [value, *(self._channels[name].mapping["waveform"] for name in taken.samples)]
            stamps = [at.timestamp() for at in map(message.changed_at, beside) if at]
            if stamps and max(stamps) - min(stamps) > min(_SAME_CAPTURE_S, len(tach) / rate_hz / 2):
                raise UnusableError("stale", "it is from another capture than the waveforms")
        except UnusableError as problem:
            decoded.problems["tach"] = problem
            return None, f"the tach can't be used: {problem}"[:300]
        return tach, None
