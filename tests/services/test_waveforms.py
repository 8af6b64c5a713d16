"""Waveforms from a real agent, over real brokers, into the store and out of the API."""

import io
import json
import subprocess
from contextlib import ExitStack
from datetime import timedelta

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from heavyspot_service.store.thinning import KeptWaveform, surplus
from tests import rigs
from tests.rigs import START
from tests.servers import HEAVYSPOT, mosquitto, mqtt_client, process, served, wait_for

RATE_HZ = 16_000
STREAM = f"""
rpm = 1500
[acquisition]
sample_rate_hz = {RATE_HZ}
tach = 2
[channels."=h"]
source = 1
unit = "mm/s"
scale = 20
"""
DEVICE = """
rpm = 1500
[acquisition]
sample_rate_hz = 2000
[device]
url = "mqtt://127.0.0.1:{port}"
topic = "gateway/1"
[device.channels.x]
waveform = "$.x"
unit = "g"
"""


def frames(amp, seed):
    turns = rigs.turns_of(1500, rate_hz=RATE_HZ)
    noise = np.random.default_rng(seed).normal(0, 0.01, len(turns))
    return np.array(
        [rigs.velocity_tones(turns, {1: amp}) / 20 + noise, rigs.pulses(turns)], "<f4"
    ).T


@pytest.mark.parametrize("broker", ["embedded", "small mosquitto"])
def test_the_first_a_changed_and_an_asked_window_are_kept(broker, tmp_path, cli):
    plant = rigs.write_plant(tmp_path / "plant", rig=STREAM)
    (config := tmp_path / "settings.toml").write_text('[access.agents]\nrig = "0123456789abcdef"')
    with ExitStack() as stack:
        if broker == "embedded":
            service = stack.enter_context(served(plant, tmp_path / "data", "--config", config))
            url = service.broker.replace("//", "//rig:0123456789abcdef@")
        else:  # it ends the connection that sends a whole window
            port = stack.enter_context(mosquitto(tmp_path, extra="max_packet_size 40000"))
            service = stack.enter_context(served(plant, tmp_path / "data", broker_port=port))
            url = service.broker
        assert service.http.get("/api/v1/machines/rig/waveforms/latest").status_code == 404
        command = [*HEAVYSPOT, "edge", "--machine", plant / "rig.toml", "--broker", url]
        command += ["--format", "f32le", "--start", START.isoformat(), "--spool", tmp_path / "s"]
        agent = stack.enter_context(process(command, stdin=subprocess.PIPE, bufsize=0))
        windows = [frames(amp, seed) for seed, amp in enumerate((2, 2, 5, 5))]
        agent.stdin.write(np.concatenate(windows).tobytes())

        def kept():
            return service.get("machines/rig/waveforms")

        def answered():
            service.http.post("/api/v1/machines/rig/waveforms/request").raise_for_status()
            agent.stdin.write(windows[-1].tobytes())
            return len(kept()) > 2

        wait_for(lambda: len(kept()) == 2)
        wait_for(answered)
        agent.stdin.close()
        assert agent.wait(60) == 0
        assert [one["reason"] for one in kept()[:3]] == ["first", "change", "asked"]
        readings = service.get("machines/rig/readings")
        for one, at in zip(kept(), (0, 2), strict=False):
            assert one["time"] == readings[at]["time"]
            found = service.get(f"machines/rig/waveforms/{one['time']}")
            samples = found["channels"]["=h"]["samples"]
            assert (found["sample_rate_hz"], found["channels"]["=h"]["unit"]) == (RATE_HZ, "mm/s")
            assert len(samples) == 2 * RATE_HZ if broker == "embedded" else len(samples) > 5000
            assert samples == pytest.approx(20 * windows[at][: len(samples), 0], abs=1e-3)

        path = f"/api/v1/machines/rig/waveforms/{kept()[1]['time']}"
        saved = service.http.get(f"{path}?format=wav").content
        rate_hz, rows = wavfile.read(io.BytesIO(saved))
        with soundfile.SoundFile(io.BytesIO(saved)) as sound:
            assert (sound.comment, sound.frames) == ("Channels 1: =h [mm/s]; 2: tach", len(rows))
        assert (rate_hz, rows[:, 0].tolist()) == (RATE_HZ, pytest.approx(samples, abs=1e-4))
        text = service.http.get(f"{path}?format=csv").text
        assert text.startswith("time [s],'=h [mm/s],tach")
    (tmp_path / "saved.csv").write_text(text)
    again = 'rpm = 1500\n[acquisition]\ntime = 1\ntach = 3\n[channels.h]\nsource = 2\nunit = "mm/s"'
    (tmp_path / "again.toml").write_text(again)
    result = cli("analyze", tmp_path / "saved.csv", "--machine", tmp_path / "again.toml", "--json")
    assert result.json()["reading"]["channels"]["h"]["x1"]["amp"] == pytest.approx(5, rel=0.01)


def test_a_devices_waveform_is_kept_and_a_bad_message_is_refused(tmp_path):
    samples = rigs.velocity_tones(rigs.turns_of(1500, rate_hz=2000), {1: 0.1}).round(5).tolist()
    with mosquitto(tmp_path) as port:
        plant = rigs.write_plant(tmp_path / "plant", pump=DEVICE.format(port=port))
        command = [*HEAVYSPOT, "edge", "--plant", plant, "--broker", f"mqtt://127.0.0.1:{port}"]
        with (
            process(command),
            served(plant, tmp_path / "data", broker_port=port) as service,
            mqtt_client(port) as client,
        ):

            def arrived():
                client.publish("gateway/1", json.dumps({"x": samples}))
                return service.get("machines/pump/waveforms")

            wait_for(arrived)
            found = service.get("machines/pump/waveforms/latest")["channels"]["x"]
            assert found == {"unit": "g", "samples": pytest.approx(samples, abs=1e-5)}
            client.publish("heavyspot/v1/pump/waveform", b"noise", 1)
            wait_for(lambda: "the waveform's first line" in json.dumps(service.get("refused")))


def test_small_waveforms_are_bounded_by_count_and_many_findings_leave_room_for_the_present():
    facts = {"reason": "schedule", "sample_rate_hz": 1e3, "duration_s": 1, "rpm": 1480}
    facts |= {"state": "steady", "channels": ["x"], "size_bytes": 100}
    kept = [KeptWaveform(time=START + timedelta(hours=hour), **facts) for hour in range(1200)]
    assert len(surplus(kept, 50e6)) == 200
    for one in kept[:1100]:
        one.kept_for = "finding"
    kept[0].kept_for = "baseline"
    gone = set(surplus(kept, 10_000))
    left = [hour for hour, one in enumerate(kept) if one.time_us not in gone]
    assert (len(left), left[0], left[-3:]) == (100, 0, [1197, 1198, 1199])
