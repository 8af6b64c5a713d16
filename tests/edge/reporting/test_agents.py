"""Both agents keep the pace that a machine's file gives."""

import asyncio
import json

import numpy as np
import pytest

from heavyspot_edge.agent import Agent, Outcome
from heavyspot_edge.delivery import stop
from heavyspot_edge.devices.plant import PlantDevices
from tests import rigs
from tests.servers import mosquitto, mqtt_client

pytestmark = pytest.mark.usefixtures("whole_ticks")
QUIET = "[acquisition]\nquiet_every_s = 60\n"


def test_a_steady_recording_is_thinned_after_its_first_minutes(tmp_path, cli, monkeypatch):
    sent = []

    async def run(self, readings):
        sent.extend(readings)
        return Outcome(len(sent), 0, 0)

    monkeypatch.setattr(Agent, "run", run)
    (tmp_path / "fan.toml").write_text(f"{rigs.FAN}{QUIET}sample_rate_hz = 256\nwindow_s = 10\n")
    turns = rigs.turns_of(1480, seconds=900, rate_hz=256)
    np.save(tmp_path / "run.npy", 0.02 * np.cos(2 * np.pi * turns))
    flags = ("--source", tmp_path / "run.npy", "--spool", tmp_path / "spool", "--json")
    cli("edge", "--machine", tmp_path / "fan.toml", *flags, "--start", "2026-03-01T00:00Z").json()
    seconds = [(one.time - rigs.START).total_seconds() for one in sent]
    assert seconds[:49] == list(range(10, 500, 10))
    assert seconds[-4:] == [720, 780, 840, 900]


@pytest.mark.asyncio
async def test_a_devices_steady_level_is_thinned_and_its_rise_is_not(tmp_path):
    heard, start_s = [], rigs.START.timestamp()

    def send(second, level):
        field.publish("t", json.dumps({"v": level, "t": start_s + second}), qos=1)

    with mosquitto(tmp_path) as port, mqtt_client(port) as field:
        device = f'url = "mqtt://127.0.0.1:{port}"\ntopic = "t"\ntime = "t"\n'
        level = 'channels.a.overall = { path = "v", unit = "mm/s rms" }\n'
        (tmp_path / "fan.toml").write_text(f"rpm = 1480\n{QUIET}[device]\n{device}{level}")
        running = asyncio.create_task(PlantDevices(tmp_path).run(heard.append))
        async with asyncio.timeout(40):
            while not heard:  # a subscription's start can't be seen from outside
                send(0, 2.0)
                await asyncio.sleep(0.05)
            for second in range(10, 940, 10):
                send(second, 2 + second / 1e4 + (second == 930))
            while heard[-1].channels["a"].overall < 3:
                await asyncio.sleep(0.05)
        await stop(running)
    seconds = [(one.time - rigs.START).total_seconds() for one in heard]
    assert seconds[-6:] == [720, 780, 840, 900, 920, 930]
