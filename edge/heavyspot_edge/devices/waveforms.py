"""A device's waveforms, checked and then measured like a recording."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime

import numpy as np

from heavyspot.errors import InputError
from heavyspot.machine import Machine, Value
from heavyspot.reading import Reading
from heavyspot_edge.block import Block, Floats, check_rate
from heavyspot_edge.devices import values
from heavyspot_edge.devices.message import NO_WAVEFORM, AbsentError, Message, UnusableError
from heavyspot_edge.dsp.signals import MIN_SAMPLES
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.measure import check_length, measure
from heavyspot_edge.sources.contents import CHUNK_SAMPLES, MAX_VALUE, Contents, Series
from heavyspot_edge.sources.waveform import (
    refuse_other_than_waveform,
    refuse_signed_spectrum,
    refuse_slow_levels,
)

_SAME_RATE = 0.01
_MOST_RATE_HZ = 1e7
_NEXT_WINDOW = 1.5


def waveform_in(message: Message, value: Value, unit: str | None) -> Floats:
    """Return a value's samples, unless they are a spectrum or a trend of levels."""
    samples = values.samples(message, value)
    if message.sample_rate_hz:  # the agent has sampled it itself
        return samples
    if len(samples) < MIN_SAMPLES or np.abs(samples).max() > MAX_VALUE:
        return samples  # measuring refuses these
    name = value.node or value.metric or next(iter(value.path), "the value")
    series, head = [Series(len(samples), name=name, unit=unit or "")], samples[None, :CHUNK_SAMPLES]
    with _as_flag():
        refuse_other_than_waveform("", series, head)
        refuse_signed_spectrum("", series, head)
    return samples


def _refuse_slow_levels(machine: Machine, block: Block) -> None:
    head = block.samples[:, :CHUNK_SAMPLES]
    units = [one.unit if abs(one.scale) == 1 else None for one in machine.channels.values()]
    series = [Series(head.shape[1], name=name) for name in machine.channels]
    with _as_flag():
        refuse_slow_levels(Contents("", series), series, head, units, rate_hz=block.sample_rate_hz)


@contextmanager
def _as_flag() -> Iterator[None]:
    """Turn the refusal of a recording into a flag, with advice that fits a device."""
    try:
        yield
    except InputError as error:
        what = str(error).removeprefix(": ").partition("; ")[0]
        raise UnusableError(
            NO_WAVEFORM, f"it {what}; map the time waveform, or a level as overall"
        ) from None


class Waveforms:
    """Measures one device's captures in time order, and keeps its speed between them."""

    def __init__(self, machine: Machine) -> None:
        self._machine, self._memory = machine, SpeedMemory()
        self._previous: Reading | None = None
        self.window: tuple[Machine, Block] | None = None  # the last that was measured

    def rate_hz(self, sent_hz: float | None) -> float:
        """Return the rate to measure at, if the device's and the file's agree and will do."""
        declared_hz = self._machine.acquisition.sample_rate_hz
        rate_hz = (declared_hz or 0.0) if sent_hz is None else sent_hz
        if declared_hz and abs(rate_hz / declared_hz - 1) > _SAME_RATE:
            raise UnusableError(
                "wrong-rate",
                f"the device samples at {rate_hz:g} Hz, and acquisition.sample_rate_hz "
                f"says {declared_hz:g}",
            )
        if not 1 <= rate_hz <= _MOST_RATE_HZ:
            raise UnusableError("wrong-rate", f"{rate_hz:g} Hz is no sample rate")
        try:
            check_rate(self._machine.max_rpm or self._machine.rpm, rate_hz)
        except InputError as error:
            raise UnusableError("wrong-rate", str(error)) from None
        return rate_hz

    def measure(
        self,
        samples: Mapping[str, Floats],
        tach: Floats | None,
        *,
        rate_hz: float,
        time: datetime,
        drive_rpm: float | None,
    ) -> Reading:
        """Return the reading of these channels. The shaft is looked for near the drive's speed."""
        lengths = {len(one) for one in (*samples.values(), *([] if tach is None else [tach]))}
        if len(lengths) > 1:
            raise UnusableError(
                "lost-packets", f"its waveforms have {min(lengths)} to {max(lengths)} samples"
            )
        if min(lengths) < MIN_SAMPLES:
            raise UnusableError("too-short", f"it has {min(lengths)} samples")
        near = {"min_rpm": drive_rpm, "max_rpm": drive_rpm} if drive_rpm else {}
        channels = {name: self._machine.channels[name] for name in samples}
        machine = self._machine.model_copy(update={"channels": channels, **near})
        block = Block(np.array(list(samples.values())), rate_hz, tach)
        try:
            check_length(machine, block)
        except InputError as error:
            raise UnusableError("too-short", str(error)) from None
        _refuse_slow_levels(machine, block)
        memory = SpeedMemory(drive_rpm, sure=True) if drive_rpm else self._memory
        try:
            self._previous = measure(
                machine, block, time=time, previous_rpm=self._tracked(time, block), memory=memory
            )
        except InputError as error:
            raise UnusableError("out-of-range", str(error)) from None
        self.window = machine, block
        return self._previous

    def _tracked(self, time: datetime, block: Block) -> float | None:
        """Return the tach's speed in the window just before, if this one follows it."""
        last = self._previous
        if last is None or last.speed.source != "tach":
            return None
        follows = 0 < (time - last.time).total_seconds() < _NEXT_WINDOW * block.duration_s
        return last.rpm if follows else None


def stated(message: Message, value: Value, flag: str, otherwise: float | None) -> float | None:
    """Return what a message states of its waveforms. If it can't be read, they get the `flag`."""
    try:
        return values.number(message, value)
    except UnusableError as problem:
        if isinstance(problem, AbsentError) and otherwise:
            return otherwise
        raise UnusableError(flag, str(problem)) from None


def check_count(message: Message, value: Value, samples: dict[str, Floats]) -> None:
    """Raise UnusableError unless as many samples have come as the message states."""
    fewest = min(map(len, samples.values()))
    count = stated(message, value, "lost-packets", fewest if value.optional else None)
    if count != fewest:
        raise UnusableError("lost-packets", f"{fewest} of {count:g} samples have come")
