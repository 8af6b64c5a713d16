"""The release's machine, job and settings files load, and mean what they meant."""

import base64
import json
import ssl
import subprocess
from datetime import UTC, datetime, timedelta

import httpx
import pytest

import heavyspot
from heavyspot.balancing.job import load_job
from tests.release import kept
from tests.release.kept import RELEASE, lost
from tests.servers import HEAVYSPOT, free_port, listens, mqtt_client, process, program, wait_for

FACTS = kept.facts()


@pytest.mark.parametrize("name", sorted(FACTS["plant"]))
def test_a_machine_file_keeps_its_values(name):
    machine = heavyspot.load_machine(RELEASE / "plant" / name)
    assert lost(FACTS["plant"][name], kept.plain(machine)) == []


def test_a_saved_whirl_threshold_still_counts():
    machine = heavyspot.load_machine(RELEASE / "plant" / "turbo.toml")
    sent = (one for one in FACTS["readings"] if one["machine"] == "turbo")
    assessment = heavyspot.assess(machine, [heavyspot.parse_reading(json.dumps(r)) for r in sent])
    was = FACTS["machines"]["turbo"][""]["assessment"]["whirl_margin"]
    assert assessment.whirl_margin.threshold_rpm == was["threshold_rpm"]


@pytest.mark.parametrize("name", sorted(FACTS["job_files"]))
def test_a_job_file_keeps_its_values_and_its_answer(name, cli):
    was, path = FACTS["job_files"][name], RELEASE / "jobs" / name
    assert lost(was["job"], kept.plain(load_job(path))) == []
    today = cli("balance", path, "--json").json()["corrections"]
    for plane, weight in was["answer"]["corrections"].items():
        assert today[plane]["mass_g"] == pytest.approx(weight["mass_g"], rel=0.02)
        assert today[plane]["angle"] == pytest.approx(weight["angle"], abs=1)


def test_a_settings_file_with_every_table_takes_effect(tmp_path, monkeypatch):
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test "
        "-addext subjectAltName=IP:127.0.0.1 -keyout monitor.key -out monitor.pem"
    )
    openssl = [program("openssl"), *request.split()]
    subprocess.run(openssl, cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "fan.password").write_text("the-agents-test-password\n")
    monkeypatch.setenv("OPERATOR_TOKEN", "the-operators-test-token")
    ca_file, http_port, mqtt_port = tmp_path / "monitor.pem", free_port(), free_port()
    plant, data = kept.site(tmp_path)
    command = [*HEAVYSPOT, "serve", "--plant", plant, "--data", data]
    command += ["--http", f"127.0.0.1:{http_port}", "--mqtt-listen", f"127.0.0.1:{mqtt_port}"]
    http = httpx.Client(
        base_url=f"https://127.0.0.1:{http_port}",
        verify=ssl.create_default_context(cafile=ca_file),
        headers={"Authorization": "Bearer the-viewers-test-token"},
        timeout=30,
        trust_env=False,
    )
    with kept.receiver() as outside, http:
        command += ["--config", kept.settings("settings.toml", tmp_path, outside)]
        with process(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as child:
            wait_for(lambda: child.poll() is not None or listens(http_port))
            assert child.poll() is None, "the settings were refused"
            wait_for(lambda: http.get("/healthz").is_success)

            reset = "/api/v1/machines/pump/baseline/reset"
            operator = {"Authorization": "Bearer the-operators-test-token"}
            assert http.post(reset, json={}).status_code == 403
            assert http.post(reset, json={}, headers=operator).status_code == 200

            reader, agent = (
                ("scada", "the-readers-test-password"),
                ("fan", "the-agents-test-password"),
            )
            topic = "heavyspot/v1/fan/assessment"
            with mqtt_client(mqtt_port, topic, login=reader, ca_file=ca_file) as client:
                wait_for(lambda: client.received)
            # Two readings raise an alert only because the file asks for no persistence.
            with mqtt_client(mqtt_port, login=agent, ca_file=ca_file) as client:
                for seconds in (2, 1):
                    time = datetime.now(UTC) - timedelta(seconds=seconds)
                    payload = json.dumps(kept.bare("fan", time, kept.UNBALANCE))
                    client.publish("heavyspot/v1/fan/reading", payload, 1).wait_for_publish(30)
            wait_for(lambda: http.get("/api/v1/alerts?machine=fan&kind=limit").json())

            notice = wait_for(lambda: str(outside.notices() or ""))
            assert "Cooling fan" in notice
            assert "https://monitor.plant.example:8470/" in notice
            path, headers, _ = wait_for(outside.writes)[0]
            assert path.startswith("/write?")
            assert "db=vibration" in path
            login = base64.b64encode(b"monitor:the-mirrors-test-password").decode()
            assert headers["Authorization"] == f"Basic {login}"
