"""Two workers on one PostgreSQL and one broker, with one of them killed."""

import json
from contextlib import ExitStack

import sqlalchemy

from heavyspot import assess
from tests import rigs
from tests.databases import postgres
from tests.rigs import bare, fan_x1
from tests.servers import mosquitto, mqtt_client, served, wait_for

NAMES = [f"fan{n}" for n in range(6)]


def test_same_rows_and_one_alert_each(tmp_path):
    plant = rigs.write_plant(tmp_path / "plant", **dict.fromkeys(NAMES, rigs.FAN))
    sent = [
        bare(fan_x1(1.3 + n / 1000), hours=n / 3, name=name, spool={})
        for n in range(90)
        for name in NAMES
    ]
    with ExitStack() as stack:
        url, port = (
            stack.enter_context(postgres(tmp_path)),
            stack.enter_context(mosquitto(tmp_path)),
        )
        first, second = (
            stack.enter_context(
                served(
                    plant, tmp_path / name, "--database", url, "--worker", name, broker_port=port
                )
            )
            for name in "ab"
        )
        agent = stack.enter_context(mqtt_client(port, "heavyspot/v1/+/receipt"))

        def send(payloads):
            for payload in payloads:
                agent.publish(f"heavyspot/v1/{payload['machine']}/reading", json.dumps(payload), 1)

        def without_receipt():
            stored = {
                (message.topic.split("/")[2], time_us)
                for message in list(agent.received)
                for time_us in json.loads(message.payload)["stored_us"]
            }
            return [
                p
                for p, r in zip(sent, rigs.readings(*sent), strict=True)
                if (r.machine, r.time_us) not in stored
            ]

        send(sent[:180] + sent[:180][::-1])  # both workers get the same readings, in other orders
        wait_for(lambda: len(second.get("alerts")) >= len(NAMES))
        send(sent[180:360])
        first.child.kill()
        send(sent[360:])
        # The broker keeps dealing to the dead worker's session. Agents repeat what has no receipt.
        wait_for(lambda: send(waiting := without_receipt()) or not waiting, every_s=0.3)
        wait_for(lambda: len(second.get("alerts")) >= 2 * len(NAMES))

        for name in NAMES:
            own = rigs.readings(*(payload for payload in sent if payload["machine"] == name))
            state = second.get(f"machines/{name}")
            assert state["readings"] == 90
            assert state["assessment"] == assess(rigs.machine(id=name), own).model_dump(mode="json")
        engine = sqlalchemy.create_engine(url.replace("postgresql", "postgresql+psycopg", 1))
        stack.callback(engine.dispose)
        with engine.connect() as store:
            assert store.exec_driver_sql("SELECT count(*) FROM readings").scalar() == len(sent)
            counted = "SELECT sum(count) + 2 * (SELECT sum(open_count) FROM machines) FROM rollups"
            assert store.exec_driver_sql(counted).scalar() == 2 * len(sent)
            raised = store.exec_driver_sql("SELECT machine, subject FROM alerts").all()
        assert sorted(raised) == [
            (name, what) for name in NAMES for what in ("unbalance", "vibration")
        ]
