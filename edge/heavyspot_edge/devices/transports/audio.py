"""A sound card or USB accelerometer, through PortAudio. Full scale is 1, as in a WAV file."""

import asyncio
import threading
import time
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import sounddevice

from heavyspot.machine import Link, Machine, Value
from heavyspot_edge.block import Floats
from heavyspot_edge.devices.message import Down, Message, UnusableError
from heavyspot_edge.devices.transports.sharing import Connections, Inbox
from heavyspot_edge.measure import window_s

_RETRY_S = 2.0
_BUFFER_S = 0.5  # outlasts the measuring of other machines
_PART_S = 0.1
# A crystal is within 0.01 %; the nearest wrong rate, 44.1 for 48 kHz, is 8 % off.
_SAME_RATE, _JITTER_S, _CLOCKED_S = 0.03, 0.3, 60.0
_TELLING_S = _JITTER_S / _SAME_RATE
# Samples that come this much faster than their own time are a file's or a plug-in's, with no clock.
_UNCLOCKED = 2.5
_OVERFLOW = ("lost-packets", "the card's buffer ran over, so samples are missing")

_portaudio = threading.Lock()
_streams: set[object] = set()


class Window(Message):
    """One window of all inputs, a column for each."""

    heavy = True

    def __init__(
        self, card: str, samples: Floats, rate_hz: float, problem: tuple[str, str] | None
    ) -> None:
        self._card, self._samples, self.problem = card, samples, problem
        self.time, self.sample_rate_hz = datetime.now(UTC), rate_hz

    def find(self, value: Value) -> Any:
        if self.problem:
            raise UnusableError(*self.problem)
        return self._samples[:, (value.input or 1) - 1]

    def raw(self) -> Any:
        peaks = np.abs(self._samples).max(axis=0).tolist()
        return {"card": self._card, "sample_rate_hz": self.sample_rate_hz} | {
            f"input {at}": f"peaks at {peak:.2%} of full scale" for at, peak in enumerate(peaks, 1)
        }


class RateCheck:
    """Compares the samples that a card delivers with the computer's clock."""

    def __init__(self, rate_hz: float, now_s: float) -> None:
        self._rate_hz, self._since_s, self._samples = rate_hz, now_s, 0
        self._problem: tuple[str, str] | None = None

    def count(self, samples: int, now_s: float) -> tuple[str, str] | None:
        """Note a window, and return the flag and the reason if the rate is wrong."""
        self._samples += samples
        passed_s, counted_s = now_s - self._since_s, self._samples / self._rate_hz
        wrong = abs(counted_s - passed_s) > _SAME_RATE * passed_s + _JITTER_S
        if wrong:
            why = f"the card delivers {self._samples / passed_s:.0f} Hz, not {self._rate_hz:g}"
            self._problem = "wrong-rate", why
        elif passed_s > _TELLING_S:
            self._problem = None
        if passed_s > _CLOCKED_S:
            self._since_s, self._samples = now_s, 0
        return self._problem


def _capture(
    machine: Machine,
    name: str,
    inputs: int,
    deliver: Callable[[Window | Down], None],
    stop: threading.Event,
) -> None:
    while not stop.is_set():
        token = object()
        try:
            with _portaudio:
                card, stream = _open(machine, name, inputs)
                _streams.add(token)
            try:
                _read(machine, card, stream, deliver, stop)
            finally:
                with _portaudio:
                    stream.close()
                    _streams.discard(token)
        except (sounddevice.PortAudioError, ValueError) as error:
            deliver(Down(f"audio:{name}: {error}"))
            stop.wait(_RETRY_S)
            with _portaudio, suppress(sounddevice.PortAudioError):
                if not _streams:  # PortAudio lists the cards only when it starts
                    sounddevice._terminate()
                    sounddevice._initialize()


def _open(machine: Machine, name: str, inputs: int) -> tuple[str, Any]:
    try:
        card = sounddevice.query_devices(int(name) if name.isdecimal() else name or None, "input")
    except (sounddevice.PortAudioError, ValueError):
        cards = [one["name"] for one in sounddevice.query_devices() if one["max_input_channels"]]
        known = f"the inputs are: {'; '.join(cards)}" if cards else "this computer has none"
        raise ValueError(f"not exactly one sound card has this name; {known}") from None
    if card["max_input_channels"] < inputs:
        raise ValueError(f"input {inputs} is wanted, and it has {card['max_input_channels']}")
    stream = sounddevice.InputStream(
        device=card["index"],
        channels=inputs,
        samplerate=machine.acquisition.sample_rate_hz or card["default_samplerate"],
        dtype="float32",
        latency=_BUFFER_S,
    )
    return card["name"], stream


def _read(
    machine: Machine,
    card: str,
    stream: Any,
    deliver: Callable[[Window | Down], None],
    stop: threading.Event,
) -> None:
    rate_hz = float(stream.samplerate)
    size, part = round(window_s(machine) * rate_hz), max(1, round(_PART_S * rate_hz))
    stream.start()
    began_s = time.monotonic()
    clock, clocked = RateCheck(rate_hz, began_s), True
    held: list[Window] = []  # the first ones, until the rate is known to be right
    while True:
        counts = (min(part, size - at) for at in range(0, size, part))
        parts = [stream.read(count) for count in counts if not stop.is_set()]
        if stop.is_set():
            return
        now_s, overflowed = time.monotonic(), any(lost for _, lost in parts)
        samples = np.concatenate([part for part, _ in parts])
        held.append(Window(card, samples, rate_hz, _OVERFLOW if overflowed else None))
        clocked &= now_s - began_s > len(held) * size / rate_hz / _UNCLOCKED
        if overflowed:
            clock = RateCheck(rate_hz, now_s)
        wrong_rate = clock.count(size, now_s) if clocked and not overflowed else None
        if not clocked or now_s - began_s > _TELLING_S:
            for window in held:
                window.problem = window.problem or wrong_rate
                deliver(window)
            held = []
        if not clocked:
            stop.wait(size / rate_hz)


async def messages(
    machine: Machine, link: Link, mapping: Mapping[str, Value], connections: Connections
) -> AsyncGenerator[Message | Down, None]:
    """Yield window after window."""
    inbox: Inbox[Message | Down] = Inbox(machine.id)
    loop, stop = asyncio.get_running_loop(), threading.Event()
    inputs = max(value.input or 1 for value in mapping.values())
    window_bytes = round(4 * inputs * window_s(machine) * 48_000)

    def deliver(item: Window | Down) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(inbox.put, item, window_bytes)

    arguments = (machine, link.target.path, inputs, deliver, stop)
    thread = threading.Thread(target=_capture, args=arguments, daemon=True)
    thread.start()
    try:
        while True:
            item = await inbox.within(3 * window_s(machine) + 2 * _TELLING_S)
            yield item or Down(f"{link.url}: the card delivers no samples")
    finally:
        stop.set()
        await asyncio.to_thread(thread.join, 1.5)  # a changed file opens the same card again
