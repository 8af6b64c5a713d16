"""A sound card, played by ALSA's file device."""

import ctypes.util
import json
import os
import subprocess
import threading
from collections import Counter

import numpy as np
import pytest

from tests import counterparts
from tests.plant_devices import machine, pulses, shaking_g
from tests.servers import HEAVYSPOT, mosquitto, mqtt_client, process, wait_for

RATE = {"rate_hz": 8000, "samples": 8000 * 30}
MACHINE = """rpm = 2950
[acquisition]
sample_rate_hz = 8000
window_s = 0.5
tach = 2
[channels.de]
source = 1
unit = "g"
scale = 2
[device]
url = "audio:{card}"
"""


@pytest.fixture(autouse=True)
def portaudio():
    found = ctypes.util.find_library("portaudio")
    counterparts.need(found, "PortAudio is absent (Debian package libportaudio2)")
    pytest.importorskip("sounddevice")


def plug_in(home):
    frames = np.array([shaking_g(4.0, lag_deg=250, **RATE) / 2, pulses(**RATE) / 2]).T
    frames.astype("<f4").tofile(home / "in.raw")
    (home / "new").write_text(
        f'pcm.accelerometer {{ type file; slave.pcm null; file "/dev/null"; '
        f'infile "{home}/in.raw"; format raw; hint {{ description "a file" }} }}\n'
    )
    (home / "new").rename(home / ".asoundrc")


def test_a_card_is_found_when_plugged_in_and_measured_without_standard_input(tmp_path):
    (tmp_path / "fan.toml").write_text(MACHINE.format(card="accelerometer"))
    options = {"env": os.environ | {"HOME": str(tmp_path)}, "stdin": subprocess.DEVNULL}
    with mosquitto(tmp_path) as port, mqtt_client(port, "heavyspot/v1/fan/reading") as service:
        command = [*HEAVYSPOT, "edge", "--machine", tmp_path / "fan.toml"]
        command += ["--broker", f"127.0.0.1:{port}"]
        with process(
            command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, **options
        ) as agent:
            assert any(b"not exactly one sound card" in line for line in agent.stderr)
            plug_in(tmp_path)
            wait_for(lambda: len(service.received) >= 2)
    assert agent.returncode == 0
    for reading in (json.loads(message.payload) for message in service.received):
        x1 = reading["channels"]["de"]["x1"]
        assert (reading["rpm"], x1["amp"], x1["phase"]) == pytest.approx((2940, 4, 250), rel=0.01)


class ClockedCard:
    """ALSA's file device has no clock, so this stands in for a card's, and for the computer's."""

    samplerate = 48_000

    def __init__(self, true_hz, overflow_at_s):
        self._true_hz, self._overflow_at_s, self._sampled_s = true_hz, overflow_at_s, 0.0
        self._late = np.random.default_rng(0)

    def start(self):
        pass

    def read(self, count):
        before_s, self._sampled_s = self._sampled_s, self._sampled_s + count / self._true_hz
        return np.zeros((count, 1)), before_s <= self._overflow_at_s < self._sampled_s

    def monotonic(self):
        return self._sampled_s and self._sampled_s + self._late.uniform(0, 0.25)


@pytest.mark.parametrize(
    ("true_hz", "overflow_at_s", "expected"),
    [
        (48_005, -1, {None: 150}),
        (48_005, 30.3, {None: 149, "lost-packets": 1}),
        (44_100, -1, {"wrong-rate": 150}),
        (96_000, -1, {"wrong-rate": 150}),
    ],
)
def test_a_wrong_rate_or_an_overflow_spoils_its_windows(
    monkeypatch, true_hz, overflow_at_s, expected
):
    from heavyspot_edge.devices.transports import audio

    def deliver(window):
        flags.append(window.problem and window.problem[0])
        if len(flags) == 150:
            stop.set()

    card, flags, stop = ClockedCard(true_hz, overflow_at_s), [], threading.Event()
    monkeypatch.setattr(audio, "time", card)
    audio._read(machine('url = "audio:"'), "card", card, deliver, stop)
    assert Counter(flags) == expected
