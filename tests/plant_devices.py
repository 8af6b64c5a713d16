"""Machines with a [device], signals with known answers, and their readings as they come."""

import asyncio
import json
import threading
import tomllib
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np

from heavyspot.machine import Machine
from heavyspot_edge.delivery import stop
from heavyspot_edge.devices.decoder import Decoder
from heavyspot_edge.devices.feed import feed
from heavyspot_edge.devices.transports import Connections
from heavyspot_edge.devices.transports.mqtt import MqttMessage
from tests.servers import wait_for

NOW = datetime(2026, 5, 4, 10, 30, tzinfo=UTC)
NOW_MS = round(NOW.timestamp() * 1000)
MQTT = 'url = "mqtt://127.0.0.1:1"\ntopic = "t"\n'


def machine(device, *, top="rpm = 2950", name="pump"):
    head = "" if device.lstrip().startswith("[[") else "[device]\n"
    return Machine.model_validate({"id": name, **tomllib.loads(f"{top}\n{head}{device}")})


def shaking_g(mm_s, *, rpm=2940, rate_hz=1600, samples=2048, lag_deg=0):
    """Return the acceleration whose velocity is a sine of this rms, peaking `lag_deg` after 0 s."""
    omega, seconds = 2 * np.pi * rpm / 60, np.arange(samples) / rate_hz
    peak_g = mm_s * 2**0.5 * 1e-3 * omega / 9.80665
    noise = np.random.default_rng(1).normal(0, 1e-3, samples)
    return -peak_g * np.sin(omega * seconds - np.radians(lag_deg)) + noise


def pulses(*, rpm=2940, rate_hz=1600, samples=2048):
    """Return a tach that rises through its middle at 0 s, and once a turn from then on."""
    turns = (np.arange(samples) / rate_hz * rpm / 60 + 0.5) % 1 - 0.5
    return np.clip(np.minimum(0.5 + 10 * turns, 3 - 10 * turns), 0, 1)


class Mailbox:
    """Decodes payloads as if they came over MQTT, a minute apart."""

    def __init__(self, device, **options):
        self.machine = machine(MQTT + device, **options)
        self._decoder, self.now = Decoder(self.machine, self.machine.device[0]), NOW

    def decode(self, payload, *, speed=None, retained=False, after_s=60, topic="t"):
        raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.now += timedelta(seconds=after_s)
        message = MqttMessage(topic, raw, retained=retained)
        return self._decoder.decode(message, now=self.now, speed=speed)

    def __call__(self, payload, **options):
        return self.decode(payload, **options).reading


def flags(reading):
    """Return each channel's flags, after checking that a flagged one holds no number."""
    for sent in reading.channels.values():
        assert not sent.quality or sent.model_fields_set == {"unit", "quality"}
    return {name: " ".join(sent.quality) for name, sent in reading.channels.items()}


class Heard(list):
    def of(self, name):
        return [reading for reading in self if reading.machine == name]

    def next(self, fits=lambda reading: True, *, name=None):
        """Wait for a reading that fits, after the last one that was waited for."""

        def found():
            rest = enumerate(self[self.seen :], start=self.seen + 1)
            return next(((n, r) for n, r in rest if name in (None, r.machine) and fits(r)), None)

        self.seen, reading = wait_for(found, timeout_s=40)
        return reading

    seen = 0


@contextmanager
def read(*machines):
    """Read these machines' devices while the block lasts, and yield the readings."""
    heard, done = Heard(), threading.Event()

    async def run():
        connections = Connections()
        tasks = [asyncio.create_task(feed(one, connections, heard.append)) for one in machines]
        await asyncio.to_thread(done.wait)
        await stop(*tasks)

    thread = threading.Thread(target=lambda: asyncio.run(run()), daemon=True)
    thread.start()
    try:
        yield heard
    finally:
        done.set()
        thread.join(20)
        assert not thread.is_alive()
