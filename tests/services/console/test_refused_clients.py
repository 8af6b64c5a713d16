"""What the real embedded broker turns away, as the console and the API tell it."""

import ssl
import subprocess
from contextlib import suppress
from datetime import timedelta

import pytest
from paho.mqtt.client import Client, MQTTv5, MQTTv31, MQTTv311, WebsocketConnectionError
from paho.mqtt.enums import CallbackAPIVersion

from heavyspot_service import clock
from heavyspot_service.access.listening import Endpoint
from heavyspot_service.ingest.broker import EmbeddedBroker
from heavyspot_service.ingest.refused_clients import KEPT_CLIENTS, RefusedClients
from heavyspot_service.settings import Settings
from tests.servers import program, wait_for

PASSWORD = "a-password-of-the-fan"


def knock(port, name="plc", *, protocol=MQTTv311, login=None, tls=None, then=None, **options):
    """Connect once, as a PLC would, and wait for the broker's answer or its hanging up."""
    client = Client(
        CallbackAPIVersion.VERSION2, name, protocol=protocol, reconnect_on_failure=False, **options
    )
    if login:
        client.username_pw_set(*login)
    if tls:
        client.tls_set_context(tls)
    with suppress(OSError, WebsocketConnectionError):
        client.connect("127.0.0.1", port)
        wait_for(lambda: client.loop(0.05) or client.is_connected())
        if then:
            then(client)
    return client


def reasons_given(broker, count):
    wait_for(lambda: broker.refused.read() or len(broker.refused.latest()) >= count)
    return {one.reason for one in broker.refused.latest()}


def test_the_console_shows_who_was_refused_and_the_remedy(site):
    port = site.service.broker.port
    assert "broker has refused" not in site.get("/").text
    for _ in range(2):
        knock(port, protocol=MQTTv5)
    knock(port, protocol=MQTTv31)
    for name in ("plc.line1", "<b>plc 1"):
        assert not knock(port, name).is_connected()
        wait_for(lambda name=name: name in site.get("/api/v1/refused").text)

    def told():
        clients = site.get("/api/v1/refused").json()["clients"]
        return {one["reason"]: (one["host"], one["tries"]) for one in clients}

    expected = {
        "It speaks MQTT 5.": ("127.0.0.1", 2),
        "It speaks MQTT 3.1.": ("127.0.0.1", 1),
        "Its client id has a dot, a blank, * or >.": ("127.0.0.1", 2),
    }
    wait_for(lambda: told() == expected)
    page = site.get("/refused").text
    for words in ("Set it to MQTT 3.1.1", "such as plc-line1", "--broker", "&lt;b&gt;plc 1"):
        assert words in page
    assert "broker has refused" in site.get("/").text


def test_wrong_transports_logins_and_topics_are_told_apart(tmp_path, caplog):
    settings = Settings.model_validate({"access": {"agents": {"fan": PASSWORD}}})
    with EmbeddedBroker(tmp_path, Endpoint("127.0.0.1", 0, "--mqtt-listen"), settings) as broker:
        port, login = broker.address.port, ("fan", PASSWORD)
        kept_open = [
            knock(port, transport="websockets"),
            knock(port, tls=ssl.create_default_context()),
            knock(port, login=("fan", "a-wrong-password")),
            knock(port, "a", login=login, then=lambda c: c.publish("line 1/fan")),
            knock(port, "b", login=login, then=lambda c: c.publish("heavyspot/v1/pump/reading")),
            knock(port, "c", login=login, then=lambda c: c.subscribe("#")),
        ]
        assert reasons_given(broker, len(kept_open)) == {
            "It connects by WebSocket.",
            "It uses TLS, and the broker has none.",
            "Its user name or password is wrong.",
            "Its topic has a blank.",
            "It publishes to a topic that its login may not use.",
            "It subscribes to a topic that its login may not read.",
        }
    assert "refused 'plc' at 127.0.0.1. Its user name or password is wrong." in caplog.text


def test_a_broker_with_tls_tells_of_a_client_that_distrusts_it(tmp_path):
    files = {"certificate": tmp_path / "own.pem", "key": tmp_path / "own.key"}
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=localhost"
    made = ["-out", files["certificate"], "-keyout", files["key"]]
    subprocess.run([program("openssl"), *request.split(), *made], check=True, capture_output=True)
    settings = Settings.model_validate({"tls": files})
    with EmbeddedBroker(tmp_path, Endpoint("127.0.0.1", 0, "--mqtt-listen"), settings) as broker:

        def told():  # a client that hangs up at once can be gone before its reason is read
            knock(broker.address.port, tls=ssl.create_default_context())
            broker.refused.read()
            return broker.refused.latest()

        assert [one.reason for one in wait_for(told)] == ["Its TLS handshake failed."]


def logged(host):
    said = '"" - unacceptable protocol version of 5'
    return f"[7] 2026/03/01 08:00:00.054484 [ERR] {host}:35931 - mid:6 - {said}\n"


@pytest.fixture
def log(tmp_path):
    (tmp_path / "nats.log").write_text(logged("192.0.2.1"))
    return tmp_path / "nats.log"


def hosts(refused):
    refused.read()
    return [one.host for one in refused.latest()]


def test_the_log_is_followed_through_half_a_line_and_a_rotation(log):
    refused = RefusedClients(log)
    with log.open("a", buffering=1) as file:
        print(logged("192.0.2.2")[:60], end="", file=file, flush=True)
        assert hosts(refused) == []  # what an earlier run logged may long be mended
        file.write(logged("192.0.2.2")[60:])
    assert hosts(refused) == ["192.0.2.2"]
    log.rename(log.with_suffix(".old"))
    assert hosts(refused) == ["192.0.2.2"]
    log.write_text(3 * logged("[2001:db8::1]"))
    assert hosts(refused) == ["192.0.2.2", "2001:db8::1"]
    assert [one.tries for one in refused.latest()] == [1, 3]


def test_the_list_is_bounded_and_forgets_after_a_day(log, monkeypatch):
    refused = RefusedClients(log)
    with log.open("a") as file:
        file.writelines(logged(f"192.0.2.{number}") for number in range(250))
    assert set(hosts(refused)) == {f"192.0.2.{n}" for n in range(250 - KEPT_CLIENTS, 250)}
    tomorrow = clock.now() + timedelta(hours=25)
    monkeypatch.setattr(clock, "now", lambda: tomorrow)
    assert hosts(refused) == []
