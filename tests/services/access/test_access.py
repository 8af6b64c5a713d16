"""Closed by default: tokens, passwords, TLS and other sites' pages."""

import json
import ssl
import subprocess

import httpx
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from heavyspot_service.access.roles import SESSION_S, role_of_session, session_for
from heavyspot_service.access.settings import AccessSettings
from heavyspot_service.ingest import batches as ingest
from heavyspot_service.plant import Plant
from tests import rigs
from tests.rigs import bare, fan_x1
from tests.servers import (
    HEAVYSPOT,
    free_port,
    listens,
    mqtt_client,
    process,
    program,
    served,
    wait_for,
)

VIEWER, OPERATOR, FAN, PUMP, SCADA, FEED = (f"{name}-secret-0123456789" for name in "vofpsc")
RESET = "/api/v1/machines/fan/baseline/reset"


def bearer(token):
    return {"authorization": f"Bearer {token}"}


class Locked:
    def __init__(self, folder):
        self.folder, self.ca_file = folder, folder / "tls.pem"
        self.http_port, self.mqtt_port = free_port(), free_port()

    def client(self, **options):
        verify = ssl.create_default_context(cafile=self.ca_file)
        url = f"https://127.0.0.1:{self.http_port}"
        return httpx.Client(base_url=url, verify=verify, trust_env=False, timeout=30, **options)

    def mqtt(self, *subscriptions, login):
        return mqtt_client(self.mqtt_port, *subscriptions, login=login, ca_file=self.ca_file)


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    service = Locked(folder)
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "
        "/CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    files = ["-keyout", folder / "tls.key", "-out", service.ca_file]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    (folder / "service.toml").write_text(f"""
        tls = {{ certificate = '{service.ca_file}', key = '{folder / "tls.key"}' }}
        [access]
        viewer_tokens = ["{VIEWER}"]
        operator_tokens = ["{OPERATOR}"]
        feed_keys = ["{FEED}"]
        agents = {{ fan = "{FAN}", "pump.1" = "{PUMP}" }}
        readers = {{ scada = "{SCADA}" }}
    """)
    plant = rigs.write_plant(
        folder / "plant", **{"fan": rigs.FAN, "pump.1": rigs.FAN + '[acquisition]\ntach = "k"'}
    )
    command = [
        *HEAVYSPOT,
        "serve",
        "--plant",
        plant,
        "--data",
        folder / "data",
        "--config",
        folder / "service.toml",
    ]
    command += [
        "--http",
        f"127.0.0.1:{service.http_port}",
        "--mqtt-listen",
        f"127.0.0.1:{service.mqtt_port}",
    ]
    with (
        (folder / "log").open("w") as log,
        process(command, stdout=log, stderr=log),
        service.client() as http,
    ):
        wait_for(lambda: listens(service.http_port) and http.get("/healthz").status_code == 200)
        yield service
    logs = (folder / "log").read_text() + (folder / "data" / "broker" / "nats.log").read_text()
    assert "secret-0123" not in logs


def test_viewers_read_and_operators_change(locked):
    with locked.client() as http:
        for path in ("/api/v1/machines", "/metrics", "/openapi.json", "/"):
            codes = [
                http.get(path, headers=h).status_code for h in ({}, bearer("wrong"), bearer(VIEWER))
            ]
            assert codes == [401, 401, 200]
        codes = [
            http.post(RESET, json={}, headers=bearer(t)).status_code
            for t in ("x", VIEWER, OPERATOR)
        ]
        assert codes == [401, 403, 200]
        assert http.get("/", headers={"accept": "text/html"}).headers["location"] == "/login?next=/"
        assert http.post(RESET, content=b" " * 300_000, headers=bearer(OPERATOR)).status_code == 413
        assert (
            http.post(RESET, content=iter([b" " * 300_000]), headers=bearer(OPERATOR)).status_code
            == 413
        )


def test_a_feed_key_opens_the_calendar_and_nothing_else(locked):
    feed, key = "/api/v1/plan.ics", {"key": FEED}
    with locked.client() as http:
        assert http.get(feed, params=key).text.startswith("BEGIN:VCALENDAR")
        refused = [
            *(http.get(feed, params={"key": wrong}) for wrong in ("", "ü", FEED[:-1], OPERATOR)),
            http.get(feed, headers={"accept": "text/html"}),
            http.get("/api/v1/plan", params=key),
            http.get("/api/v1/machines", headers=bearer(FEED)),
            http.post(feed, params=key),
            http.post("/api/v1/login", json={"token": FEED}),
        ]
        assert {answer.status_code for answer in refused} == {401}
        assert f"{feed}?key={FEED}" in http.get("/plan", headers=bearer(OPERATOR)).text
        assert FEED not in http.get("/plan", headers=bearer(VIEWER)).text
    with pytest.raises(ValueError, match="can't be a token too"):
        AccessSettings(feed_keys=[VIEWER], viewer_tokens=[VIEWER])


def test_a_session_cookie_is_no_use_to_another_site(locked):
    with locked.client() as http:
        assert http.post("/api/v1/login", json={"token": "wrong"}).status_code == 401
        assert OPERATOR not in http.post("/api/v1/login", json={"tokn": OPERATOR}).text
        cookie = http.post("/api/v1/login", json={"token": OPERATOR}).headers["set-cookie"]
        assert "HttpOnly" in cookie
        assert "Secure" in cookie
        assert OPERATOR not in cookie
        assert (
            http.post(
                RESET, json={}, headers={"origin": str(http.base_url).rstrip("/")}
            ).status_code
            == 200
        )
        for header in (
            {"origin": "https://evil.example"},
            {"origin": "null"},
            {"sec-fetch-site": "same-site"},
        ):
            assert http.post(RESET, json={}, headers=header).status_code == 403
        http.post("/api/v1/logout")
        assert http.get("/api/v1/machines").status_code == 401


def test_a_session_ends_with_its_time_or_its_token():
    access, session = AccessSettings(viewer_tokens=[VIEWER]), session_for(VIEWER, now_s=1000)
    assert role_of_session(access, session, now_s=2000) == "viewer"
    assert role_of_session(access, session, now_s=1001 + SESSION_S) is None
    assert role_of_session(access, "9" + session, now_s=2000) is None
    assert role_of_session(AccessSettings(viewer_tokens=[OPERATOR]), session, now_s=2000) is None


@pytest.mark.parametrize("login", [None, ("fan", PUMP)])
def test_the_broker_refuses_strangers(locked, login):
    client, codes = Client(CallbackAPIVersion.VERSION2), []
    client.on_connect = lambda _client, _data, _flags, code, _: codes.append(code)
    client.username_pw_set(*(login or (None,)))
    client.tls_set(str(locked.ca_file))
    client.connect("127.0.0.1", locked.mqtt_port)
    wait_for(lambda: client.loop(0.1) or codes)
    assert codes[0].is_failure


def test_an_agent_publishes_only_its_own_machine(locked):
    machine_file = locked.folder / "plant" / "pump.1.toml"
    agent = [
        *HEAVYSPOT,
        "edge",
        "--machine",
        machine_file,
        "--source",
        "simulator",
        "--broker-ca",
        locked.ca_file,
    ]
    agent += ["--broker", f"mqtts://pump.1:{PUMP}@127.0.0.1:{locked.mqtt_port}"]
    with (
        locked.client(headers=bearer(VIEWER)) as http,
        locked.mqtt("heavyspot/v1/+/assessment", login=("scada", SCADA)) as scada,
        locked.mqtt("#", "heavyspot/v1/pump.1/reading", login=("fan", FAN)) as fan,
    ):
        fan.publish("heavyspot/v1/pump.1/reading", json.dumps(bare(fan_x1(9), name="pump.1")), 1)
        scada.publish("heavyspot/v1/fan/reading", json.dumps(bare(fan_x1(9), hours=1)), 1)
        fan.publish("heavyspot/v1/fan/reading", json.dumps(bare(fan_x1(0.5))), 1)
        with process(agent):
            wait_for(lambda: len(http.get("/api/v1/machines/pump.1/readings").json()) > 1)
        stored = http.get("/api/v1/machines/pump.1/readings").json()
        assert all("spool" in reading for reading in stored)
        assert stored[-1]["spool"]["waiting"] == 0  # its receipts reach it
        assert http.get("/api/v1/machines/fan").json()["readings"] == 1
        wait_for(lambda: len({message.topic for message in scada.received}) == 2)
        assert fan.received == []


def test_without_tokens_other_sites_and_names_are_still_refused(tmp_path):
    with served(rigs.write_plant(tmp_path / "plant"), tmp_path / "data") as service:
        assert service.http.post(RESET, json={}).status_code == 200
        assert (
            service.http.post(RESET, json={}, headers={"origin": "http://evil.example"}).status_code
            == 403
        )
        assert (
            service.http.get("/api/v1/machines", headers={"host": "evil.example:8470"}).status_code
            == 403
        )
        assert "default-src 'self'" in service.http.get("/").headers["content-security-policy"]


@pytest.mark.parametrize(
    ("flag", "key"), [("--http", "operator_tokens"), ("--mqtt-listen", "access.agents")]
)
def test_it_refuses_to_listen_beyond_loopback_unguarded(flag, key, tmp_path, cli):
    ports = {"--http": "127.0.0.1:0", "--mqtt-listen": "127.0.0.1:0", flag: "0.0.0.0:0"}
    flags = [part for pair in ports.items() for part in pair]
    result = cli("serve", "--plant", rigs.write_plant(tmp_path / "p"), "--data", tmp_path, *flags)
    assert result.code == 2
    assert key in result.err


@pytest.mark.parametrize(
    "line",
    ['viewer_tokens = "hush-hush-hush-hush"', "viewer_tokens = [hush]", 'viewer_tokens = ["hush"]'],
)
def test_a_mistake_in_the_settings_does_not_print_the_secret(line, tmp_path, cli):
    (tmp_path / "service.toml").write_text(f"[access]\n{line}\n")
    result = cli(
        "serve", "--plant", tmp_path, "--data", tmp_path, "--config", tmp_path / "service.toml"
    )
    assert (result.code, "service.toml" in result.err, "hush" in result.err) == (2, True, False)


def test_the_rate_limit_stops_a_flood_and_not_a_backlog(tmp_path, monkeypatch):
    monkeypatch.setattr(ingest, "MAX_READINGS_PER_HOUR", 50)
    gate = ingest.Ingest(Plant(rigs.write_plant(tmp_path)), database=None)

    def refusals(hours):
        messages = (json.dumps(bare(1, hours=hour)).encode() for hour in hours)
        return sum(hasattr(gate.check("heavyspot/v1/fan/reading", m), "kind") for m in messages)

    assert refusals(n / 40 for n in range(400)) == 0
    assert refusals(20 + n / 1000 for n in range(80)) == 30


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"channels": {f"c{n}": bare(1)["channels"]["de-h"] for n in range(65)}}, "at most 64"),
        ({"extra": json.loads("[" * 250 + "]" * 250)}, "recursion limit"),
    ],
)
def test_limits_on_channels_and_nesting(change, cause, tmp_path):
    gate = ingest.Ingest(Plant(rigs.write_plant(tmp_path)), database=None)
    assert (
        cause
        in gate.check("heavyspot/v1/fan/reading", json.dumps(bare(1) | change).encode()).reason
    )
