"""The deployment files: Mosquitto's on the real broker, and the rest as far as no Docker allows."""

import json
import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
import yaml
from check_jsonschema.builtin_schemas import get_builtin_schema
from jsonschema.validators import validator_for

from heavyspot.machine.file import load_plant
from heavyspot.reading import microseconds, parse_reading
from heavyspot.waveform import Capture, Sensor, Waveform, pack
from heavyspot_service.settings import load_settings
from tests import rigs
from tests.rigs import bare, fan_x1
from tests.servers import (
    HEAVYSPOT,
    free_port,
    listens,
    mosquitto,
    mqtt_client,
    process,
    program,
    served,
    wait_for,
)

ROOT = Path(__file__).parents[1]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


def test_mosquitto_queues_a_long_backlog_and_keeps_agents_apart(tmp_path, monkeypatch):
    port, plant = free_port(), rigs.write_plant(tmp_path / "plant", fan=rigs.FAN, pump=rigs.FAN)
    path = f"{Path(program('mosquitto')).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {"PATH": path, "MQTT_LOGINS": "heavyspot:one fan:two"}
    start = ["sh", ROOT / "deploy/mosquitto/start.sh", tmp_path, port, "127.0.0.1"]
    monkeypatch.setenv("HEAVYSPOT_BROKER_PASSWORD", "one")
    with process(start, env=environment, stderr=subprocess.DEVNULL):
        wait_for(lambda: listens(port))
        anonymous = [*HEAVYSPOT, "edge", "--machine", plant / "fan.toml", "--source", "simulator"]
        with process(
            [*anonymous, "--broker", f"127.0.0.1:{port}"], stderr=subprocess.PIPE
        ) as agent:
            assert b"Not authorized" in agent.stderr.readline()
        with served(plant, tmp_path / "data", broker_port=port, user="heavyspot"):
            pass
        with mqtt_client(port, login=("fan", "two")) as fan:
            fan.publish("heavyspot/v1/pump/reading", json.dumps(bare(1, name="pump")), 1)
            for n in range(1500):
                sent = fan.publish(
                    "heavyspot/v1/fan/reading", json.dumps(bare(fan_x1(0.5), hours=n / 60)), 1
                )
            sent.wait_for_publish(60)
            assert sent.is_published()
        with served(plant, tmp_path / "data", broker_port=port, user="heavyspot") as service:
            assert service.machine("fan", readings=1500)["assessment"]["verdict"] == "healthy"
            assert service.get("machines/pump")["readings"] == 0
            with mqtt_client(port, "heavyspot/v1/fan/waveform-reply", login=("fan", "two")) as fan:
                sensors = {"de-h": Sensor(unit="g")}
                for name in ("pump", "fan"):
                    of = Capture(
                        machine=name, time=rigs.START, sample_rate_hz=1e4, channels=sensors
                    )
                    largest = Waveform(of, np.random.default_rng(1).uniform(size=(1, 500_000)))
                    fan.publish(f"heavyspot/v1/{name}/waveform", pack(largest), 1)
                wait_for(lambda: fan.received)
            kept = [len(service.get(f"machines/{name}/waveforms")) for name in ("pump", "fan")]
            assert kept == [0, 1]


@pytest.mark.parametrize("name", COMPOSE["services"])
def test_each_container_is_pinned_checked_and_confined(name):
    service = COMPOSE["services"][name]
    image = (
        service.get("image")
        or re.search(r"FROM (\S+)", (ROOT / service["build"]["dockerfile"]).read_text())[1]
    )
    assert re.search(r":\d+\.\d+\.\d+", image)
    assert service["restart"] == "no" or service["healthcheck"]["test"]
    assert int(service["user"].split(":")[0]) > 0
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    for source in (volume.split(":")[0] for volume in service["volumes"]):
        assert source in COMPOSE["volumes"] or (ROOT / source).exists()
    for key, value in service["environment"].items():
        assert not re.search("PASSWORD|TOKEN", key) or re.fullmatch(r"\$\{\w+:\?.*\}", value)


def test_the_compose_file_fits_the_compose_specification():
    schema = get_builtin_schema("vendor.compose-spec")
    validator = validator_for(schema)(schema)
    validator.validate(COMPOSE)
    assert not validator.is_valid({"services": {"a": {"image": "a", "health_check": {}}}})


def test_grafana_can_only_read_and_downloads_nothing(tmp_path):
    grafana, login = (COMPOSE["services"][name] for name in ("grafana", "grafana-login"))
    assert "${INFLUX_TOKEN" not in str(grafana)
    assert grafana["environment"]["GF_PLUGINS_PREINSTALL_DISABLED"] == "true"
    assert grafana["depends_on"]["grafana-login"]["condition"] == "service_completed_successfully"
    # This answers as InfluxDB 2's command does, which Debian lacks.
    (tmp_path / "influx").write_text(f"""#!/bin/sh
        case "$*" in
        ping) echo OK ;;
        "bucket list "*) printf '9f282d63c7d3a5c0\\theavyspot\\tinfinite\\t168h0m0s\\n' ;;
        "v1 auth delete "*) rm {tmp_path}/made ;;
        "v1 auth create "*) set -C; echo "$*" >{tmp_path}/made ;;
        *) exit 1 ;;
        esac""")
    (tmp_path / "influx").chmod(0o755)
    script = ROOT / login["volumes"][0].split(":")[0]
    for secret in ("first", "changed"):
        environment = {"PATH": f"{tmp_path}:{os.defpath}", "GRAFANA_INFLUX_TOKEN": secret}
        subprocess.run(["sh", script], env=environment, check=True)
    provisioned = ROOT / "deploy/grafana/provisioning/datasources/influxdb.yaml"
    (source,) = yaml.safe_load(provisioned.read_text())["datasources"]
    assert source["secureJsonData"] == {"basicAuthPassword": "$GRAFANA_INFLUX_TOKEN"}
    assert (tmp_path / "made").read_text().split()[3:] == [
        *("--username", source["basicAuthUser"], "--password", "changed"),
        *("--read-bucket", "9f282d63c7d3a5c0"),
    ]


def test_the_secrets_script_satisfies_the_compose_file_and_the_settings(tmp_path, monkeypatch):
    script = ["sh", ROOT / "deploy/make-secrets.sh"]
    subprocess.run(script, cwd=tmp_path, check=True)
    secrets = dict(line.split("=") for line in (tmp_path / ".env").read_text().split())
    assert set(re.findall(r"\$\{(\w+):\?", (ROOT / "docker-compose.yml").read_text())) == set(
        secrets
    )
    earlier = (tmp_path / ".env").read_text().partition("\nGRAFANA_INFLUX_TOKEN=")[0]
    (tmp_path / ".env").write_text(earlier)
    subprocess.run(script, cwd=tmp_path, check=True)
    added = (tmp_path / ".env").read_text().removeprefix(earlier)
    assert re.fullmatch(r"\nGRAFANA_INFLUX_TOKEN=[0-9a-f]{48}\n", added)
    for name in COMPOSE["services"]["service"]["environment"].keys() & secrets.keys():
        monkeypatch.setenv(name, secrets[name])
    assert load_settings(ROOT / "deploy/service.toml").access.has_tokens
    assert list(load_plant(ROOT / "deploy/plant")) == ["cooling-fan"]


def test_the_agents_unit_sends_an_undated_file_once_and_not_as_live(tmp_path, monkeypatch, cli):
    unit = (ROOT / "deploy/systemd/heavyspot-edge@.service").read_text()
    assert "\nRestart=on-failure\n" in unit
    fan = f"{rigs.FAN}\n[acquisition]\nsample_rate_hz = 2048\nwindow_s = 1\n"
    plant, recording = rigs.write_plant(tmp_path / "plant", fan=fan), tmp_path / "run.csv"
    np.savetxt(recording, np.cos(np.arange(4096) / 13.2), header="de-h", comments="")
    os.utime(recording, (rigs.START.timestamp(),) * 2)
    monkeypatch.setattr("heavyspot_edge.reporting.waveforms._FINISH_S", 0)
    with mosquitto(tmp_path) as port, mqtt_client(port) as service:
        times_us = []

        def give_receipt(_client, _data, message):
            times_us.append(parse_reading(message.payload).time_us)
            service.publish("heavyspot/v1/fan/receipt", json.dumps({"stored_us": times_us}))

        service.on_message = give_receipt
        service.subscribe("heavyspot/v1/fan/reading", 1)
        command = re.search(r"ExecStart=\S+ (.*)", unit)[1]
        for word, value in {
            "/etc/heavyspot/plant": plant,
            "/var/lib/heavyspot-edge": tmp_path,
            "%i": "fan",
            "${BROKER}": f"127.0.0.1:{port}",
            "${SOURCE}": recording,
        }.items():
            command = command.replace(word, str(value))
        for _boot in range(2):
            assert cli(*shlex.split(command), "--json").json()["waiting"] == 0
    assert set(times_us) == {microseconds(rigs.START) - 1_000_000, microseconds(rigs.START)}


def test_the_agent_only_install_asks_for_the_same_versions_as_the_whole():
    whole, agent = (
        tomllib.loads((ROOT / folder / "pyproject.toml").read_text("utf-8"))["project"]
        for folder in (".", "deploy/agent")
    )
    assert set(agent["dependencies"]) < set(whole["dependencies"])
    assert agent["optional-dependencies"].items() < whole["optional-dependencies"].items()
    for key in ("name", "version", "requires-python", "scripts"):
        assert agent[key] == whole[key]


def test_containers_and_units_use_flags_that_exist(cli):
    lines = [COMPOSE["services"][name]["command"] for name in ("service", "agent")]
    units = (ROOT / "deploy/systemd").iterdir()
    lines += [re.search(r"ExecStart=\S+ (.*)", unit.read_text())[1] for unit in units]
    for command, *words in map(shlex.split, lines):
        known = cli(command, "--help").out
        assert [word for word in words if word.startswith("--") and f"{word} " not in known] == []
