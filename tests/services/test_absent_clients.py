"""Workers that have gone, on Mosquitto, and sessions that are abandoned, on the embedded broker."""

import json
from contextlib import ExitStack, contextmanager
from datetime import timedelta

import httpx
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.access.listening import parse_endpoint
from heavyspot_service.ingest import broker as embedded
from heavyspot_service.service import Options, Service
from heavyspot_service.settings import Settings
from heavyspot_service.web import create_app, listen, serving
from tests import rigs
from tests.databases import postgres
from tests.servers import mosquitto, mqtt_client, wait_for

TOPIC = "heavyspot/v1/fan/reading"


@contextmanager
def lasting_client(port, name, topic=None, login=None):
    """A client whose session outlives it. `resumed` says whether the broker had one."""
    client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
    client.received, answers = [], []
    client.on_message = lambda _client, _data, message: client.received.append(message.payload)
    client.on_connect = client.on_subscribe = lambda _c, _d, answer, *_: answers.append(answer)
    client.username_pw_set(*login or (None,))
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        client.resumed = wait_for(lambda: answers)[0].session_present
        if topic:
            client.subscribe(topic, qos=1)
            wait_for(lambda: len(answers) > 1)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def test_an_absent_workers_share_is_taken_over_reported_and_retired(tmp_path, cli):
    plant, settings = rigs.write_plant(tmp_path / "plant"), Settings(health={"stall_s": 1})
    with ExitStack() as stack:
        url = stack.enter_context(postgres(tmp_path))
        port = stack.enter_context(mosquitto(tmp_path))
        plc = stack.enter_context(mqtt_client(port))

        @contextmanager
        def worker(name, folder=None, plant=plant):
            broker = BrokerAddress("127.0.0.1", port)
            shared = {"database_url": url, "worker": name, "judge_apart": False}
            data = tmp_path / (folder or name)
            with Service(Options(plant, data, broker, settings, **shared)) as service:
                assert name in [one.name for one in service.roster.listed()]
                wait_for(service.subscriber.subscribed.is_set, every_s=0.01)
                yield service

        def send(numbers):
            """A PLC sends each reading once, and asks for no receipt."""
            for number in numbers:
                payload = json.dumps(rigs.bare(rigs.fan_x1(0.3), hours=number))
                plc.publish(TOPIC, payload, 1).wait_for_publish(30)

        def stored():
            return http.get("machines/fan").json()["readings"]

        def gone(state):
            alerts = http.get("alerts", params={"kind": "service", "state": state}).json()
            return [one["title"] for one in alerts if one["subject"] == "worker"]

        with worker("a"):
            pass
        listener, address = listen(parse_endpoint("0", flag=""), settings)
        stack.enter_context(listener)
        stack.enter_context(serving(create_app(stack.enter_context(worker("b"))), listener, None))
        http = stack.enter_context(httpx.Client(base_url=f"{address}/api/v1", trust_env=False))
        send(range(60))  # well over the broker's 20 in flight
        wait_for(lambda: stored() == 60)
        assert wait_for(lambda: gone("open")) == ["the worker a has gone"]

        # This one was renamed before the store kept names, so nobody misses it.
        with lasting_client(port, "heavyspot-old", "$share/heavyspot/heavyspot/v1/+/reading"):
            pass
        send(range(60, 120))
        for name in ("old", "a"):
            assert cli("workers", "retire", name, "--url", address).code == 0
            with lasting_client(port, f"heavyspot-{name}") as late:
                assert not late.resumed
        wait_for(lambda: stored() == 120)
        wait_for(lambda: not gone("open"))
        assert "stop it first" in cli("workers", "retire", "b", "--url", address).err
        assert cli("workers", "list", "--url", address).out.startswith("b: running, last seen")

        def shared_name():
            alerts = http.get("alerts", params={"kind": "service", "state": "open"}).json()
            return "two workers run under the name b" in [one["title"] for one in alerts]

        with worker("b", folder="namesake") as namesake:
            wait_for(lambda: "own --worker name" in (namesake.problem or ""))
            wait_for(lambda: "the name b" in http.get(f"{address}/healthz").text)
            wait_for(shared_name)
        wait_for(lambda: not shared_name())

        def unlike():
            alerts = http.get("alerts", params={"kind": "service", "state": "open"}).json()
            return any("different machine files" in one["title"] for one in alerts)

        other = rigs.write_plant(tmp_path / "other", fan=rigs.FAN, pump=rigs.FAN)
        with worker("c", plant=other) as third:
            wait_for(lambda: third.roster.others == {"b"})
            wait_for(unlike)
            (other / "pump.toml").unlink()
            wait_for(lambda: not unlike())


@pytest.mark.parametrize("access", [{}, {"readers": {"scada": "secret-0123456789"}}])
def test_the_embedded_broker_ends_only_abandoned_sessions(tmp_path, monkeypatch, access):
    monkeypatch.setattr(embedded, "_SETTLE_S", 0)
    endpoint, topic = parse_endpoint("0", flag=""), "heavyspot/v1/fan/assessment"
    with embedded.EmbeddedBroker(tmp_path, endpoint, Settings(access=access)) as broker:
        address = broker.address
        port, login = address.port, access and (address.username, address.password)

        def resumed(name):
            with lasting_client(port, name, login=login) as client:
                return client.resumed

        def publish(payload):
            with mqtt_client(port, login=login) as client:
                client.publish(topic, payload, 1).wait_for_publish(30)

        for name, wanted in {"left": topic, "away": topic, "own": topic, "idle": "other"}.items():
            with lasting_client(port, name, wanted, login):
                pass
        publish(b"old")
        began = clock.now()
        monkeypatch.setattr(clock, "now", lambda: began + timedelta(days=29))
        broker.end_abandoned_sessions("own")
        monkeypatch.setattr(clock, "now", lambda: began + timedelta(days=31))
        with lasting_client(port, "away", login=login) as back:
            assert wait_for(lambda: back.received)[0] == b"old"
            wait_for(
                lambda: (
                    broker.end_abandoned_sessions("own")
                    or len(list(tmp_path.glob("jetstream/*/streams/$MQTT_msgs/obs/*"))) == 3
                )
            )
        assert [resumed(name) for name in ("away", "own", "idle")] == [True] * 3
        with lasting_client(port, "left", topic, login) as late:
            publish(b"new")
            assert (late.resumed, wait_for(lambda: late.received)) == (False, [b"new"])
