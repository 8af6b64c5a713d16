"""From samples or bare readings, over a real broker, to the API's answer."""

import json
import os
import signal
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from tests import rigs
from tests.rigs import at, bare, fan_x1
from tests.servers import (
    HEAVYSPOT,
    children_of,
    free_port,
    listens,
    mosquitto,
    mqtt_client,
    process,
    served,
    wait_for,
)

BERLIN = """
rpm = 1450
[acquisition]
time = 4
time_unit = "us"
tach = 3
[channels.one]
source = 1
unit = "g"
[channels.two]
source = 2
unit = "g"
"""
LIVE = """
rpm = 1500
[acquisition]
sample_rate_hz = 8000
tach = 2
[channels.h]
source = 1
unit = "mm/s"
scale = 20
"""


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def service(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pipeline")
    tagged = rigs.FAN.replace("Fan 7", "<script>alert(1)</script>")
    plant = rigs.write_plant(folder / "plant", fan=rigs.FAN, tag=tagged, rig=BERLIN, live=LIVE)
    with ExitStack() as stack:
        port = stack.enter_context(mosquitto(folder)) if request.param == "mosquitto" else None
        running = stack.enter_context(served(plant, folder / "data", broker_port=port))
        running.plant = plant
        yield running


def edge(machine_file, broker, *flags, **options):
    command = [*HEAVYSPOT, "edge", "--machine", machine_file, "--broker", broker, *flags]
    return subprocess.run(command, capture_output=True, timeout=120, **options)


def test_bare_readings_give_unbalance_and_a_trim(service):
    late, early = bare(fan_x1(1.4), hours=1), bare(fan_x1(1.35))
    service.publish(late, late, early)
    state = service.machine("fan", readings=2)
    assessment = state["assessment"]
    assert state["readings"] == 2
    assert state["reading"]["channels"] == late["channels"]
    assert assessment["verdict"] == "unbalance"
    assert assessment["unbalance"]["utilisation"] == pytest.approx(1.4, rel=0.01)
    weight = assessment["trim"]["corrections"]["left"]
    assert weight["mass_g"] == pytest.approx(1.375 * rigs.FAN_LIMIT_GMM / 250, rel=0.01)
    assert weight["angle"] == pytest.approx(31, abs=0.1)
    wait_for(lambda: "1.4 times the G6.3 limit" in service.http.get("/").text)


def test_berlin_job_from_recording_to_weight(service, data, tmp_path, cli):
    stored = []
    for run, (peak_g, lead, rpm) in enumerate([(0.0451, -178, 1454), (0.1586, 121, 1446)], start=1):
        source = f"{data}/berlin-balancing/Urunwucht_UE2.mat:data{{{run}}}"
        result = edge(service.plant / "rig.toml", service.broker, "--source", source)
        assert b"the service has stored them" in result.stdout, result.stderr
        x1 = service.machine("rig", readings=run)["reading"]["channels"]["one"]["x1"]
        assert x1["amp"] == pytest.approx(peak_g * 9806.65 / (rpm * np.pi / 30) / 2**0.5, rel=0.03)
        assert x1["phase"] == pytest.approx((90 - lead) % 360, abs=3)
        stored.append(f"{x1['amp']}@{x1['phase']}")
    job = tmp_path / "job.toml"
    job.write_text(
        f'[planes.p]\n[[runs]]\nreadings = {{ one = "{stored[0]}" }}\n'
        f'[[runs]]\nweights = {{ p = "1@0" }}\nreadings = {{ one = "{stored[1]}" }}\n'
    )
    weight = cli("balance", job, "--json").json()["corrections"]["p"]
    assert weight["mass_g"] == pytest.approx(0.317, rel=0.03)
    assert weight["angle"] == pytest.approx(103, abs=3)


def live_samples(seconds):
    turns = rigs.turns_of(1500, seconds=seconds, rate_hz=8000)
    rows = [rigs.velocity_tones(turns, {1: at(3, 120)}) / 20, rigs.pulses(turns) / 10]
    return (np.array(rows).T * 32768).astype("<i2").tobytes()


def test_raw_samples_on_standard_input(service):
    result = edge(service.plant / "live.toml", service.broker, "--json", input=live_samples(6))
    assert json.loads(result.stdout) == {"measured": 3, "waiting": 0, "dropped": 0}
    x1 = service.machine("live", readings=3)["reading"]["channels"]["h"]["x1"]
    assert x1 == pytest.approx({"amp": 3, "phase": 120}, rel=0.01)


def test_bad_messages_are_kept_and_stop_nothing(service):
    good = bare(fan_x1(0.5), name="tag")
    bad = [
        ("tag", b"\xff\x00not json", "malformed"),
        ("tag", b"[" * 50_000, "malformed"),
        ("tag", json.dumps({**good, "rpm": float("nan")}), "malformed"),
        ("tag", json.dumps({**good, "time": "2026-03-01T08:00:00"}), "malformed"),
        ("tag", json.dumps({**good, "padding": "x" * 2_000_000}), "oversized"),
        ("ghost", json.dumps({**good, "machine": "ghost"}), "unknown-machine"),
        ("fan", json.dumps(good), "wrong-topic"),
    ]
    with mqtt_client(service.mqtt_port) as client:
        for name, payload, _ in bad:
            client.publish(f"heavyspot/v1/{name}/reading", payload, 1).wait_for_publish(30)
    service.publish(good)
    assert service.machine("tag", readings=1)["assessment"]["verdict"] == "healthy"
    refused = service.get("refused")
    assert [kept["kind"] for kept in refused["messages"]][::-1] == [kind for *_, kind in bad]
    assert refused["counts"]["malformed"] == 4
    assert "timezone" in refused["messages"][3]["reason"]
    assert len(refused["messages"][2]["head"]) == 4096
    assert "<script>alert" not in service.http.get("/").text


def test_unknown_machine_is_404_and_the_api_is_described(service):
    assert service.http.get("/api/v1/machines/ghost").status_code == 404
    assert "/api/v1/machines/{machine_id}" in service.http.get("/openapi.json").json()["paths"]


def test_agent_waits_for_a_broker_and_the_store_outlives_kill(tmp_path):
    plant, port = rigs.write_plant(tmp_path / "plant", live=LIVE), free_port()
    command = [
        *HEAVYSPOT,
        "edge",
        "--machine",
        plant / "live.toml",
        "--broker",
        f"127.0.0.1:{port}",
    ]
    with process(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as agent:
        agent.stdin.write(live_samples(4))
        agent.stdin.flush()
        assert b"trying again" in agent.stderr.readline()
        with served(plant, tmp_path / "data", mqtt_port=port) as first:
            first.machine("live", readings=2)
            first.child.kill()
            wait_for(lambda: not listens(port))
        agent.stdin.write(live_samples(4))
        agent.stdin.flush()
        with served(plant, tmp_path / "data", mqtt_port=port) as second:
            assert second.machine("live", readings=4)["readings"] == 4
            agent.stdin.close()
            assert agent.wait(60) == 0


def test_machine_files_are_taken_in_without_a_restart(tmp_path):
    plant = rigs.write_plant(tmp_path / "plant")
    with served(plant, tmp_path / "data") as service:
        service.publish(bare(fan_x1(1.4)))
        service.machine("fan", readings=1)
        rigs.write_plant(plant, fan=rigs.FAN.replace("G6.3", "G16"), new=rigs.FAN)
        wait_for(
            lambda: (
                [m["brief"] and m["brief"]["verdict"] for m in service.get("machines")]
                == ["healthy", None]
            )
        )
        rigs.write_plant(plant, fan="rpm = oops")
        assert "fan.toml" in wait_for(lambda: service.get("refused")["machine_files"])["fan"]
        assert service.get("machines/fan")["assessment"]["verdict"] == "healthy"


@pytest.mark.parametrize("flag", ["--http", "--mqtt-listen"])
def test_a_busy_port_names_its_flag(flag, tmp_path, cli):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        ports = {"--http": 0, "--mqtt-listen": 0, flag: busy.getsockname()[1]}
        flags = [part for name, port in ports.items() for part in (name, f"127.0.0.1:{port}")]
        result = cli(
            "serve", "--plant", rigs.write_plant(tmp_path / "p"), "--data", tmp_path, *flags
        )
    assert result.code == 2
    assert f"the port is in use; choose another with {flag}" in result.err


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="lists children through /proc")
def test_demo_gives_its_verdicts_and_ctrl_c_leaves_no_child():
    command = [*HEAVYSPOT, "demo", "--http", "127.0.0.1:0"]
    with process(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        lines = []
        for line in demo.stdout:
            lines.append(line.split())
            if "Ctrl-C" in line:
                break
        children = children_of(demo.pid)
        demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
        assert demo.stderr.read() == ""
    assert {words[0]: words[1] for words in lines if len(words) > 2 and "-" in words[0]} == {
        "feed-pump": "healthy",
        "cooling-fan": "unbalance",
        "exhaust-fan": "healthy",
        "mill-motor": "misalignment",
        "conveyor-drive": "bearing-outer",
        "dryer-fan": "undetermined",
    }
    assert len(children) == 2  # the broker and the judge
    for child in children:
        with pytest.raises(ProcessLookupError):
            os.kill(child, 0)
