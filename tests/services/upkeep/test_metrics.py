from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import event

from heavyspot_service.api import metrics
from tests import rigs
from tests.rigs import bare, fan_x1
from tests.servers import served, wait_for
from tests.stores import site

ODD = 'fan"7,a=b\\'


def samples(text):
    return {
        (sample.name.removeprefix("heavyspot_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def scrape(plant):
    service = SimpleNamespace(influx=None, **vars(plant), problem=None, stalls={}, heartbeats={})
    service.disk = SimpleNamespace(latest=None)
    return samples(metrics.scrape(service).decode())


def test_prometheus_reads_the_running_service(tmp_path):
    plant = rigs.write_plant(tmp_path / "plant", **{ODD: rigs.FAN, "idle": rigs.FAN})
    with served(plant, tmp_path / "data") as service:
        sent = [bare(fan_x1(1.4), name=ODD, hours=-60_000 + step) for step in range(3)]
        service.publish({"machine": "idle"}, *sent)

        def settled():
            found = samples(service.http.get("/metrics").text)
            arrived = found["machine_readings_total", ODD] == 3
            return arrived and not found["unassessed_machines",] and found

        found = wait_for(settled)
    assert found["ready",] == 1
    assert found["refused_messages_total", "malformed"] == 1
    assert found["machine_utilisation_ratio", ODD] == pytest.approx(1.4, rel=0.01)
    assert found["machine_verdict", ODD, "unbalance"] == 1
    assert (found["machine_online", ODD], found["machine_online", "idle"]) == (1, 0)
    assert ("machine_utilisation_ratio", "idle") not in found


def test_a_scrape_asks_the_store_no_more_for_a_larger_plant(tmp_path):
    def queries(size):
        asked = []
        with site(tmp_path / str(size), **{f"m{n}": rigs.FAN for n in range(size)}) as plant:
            event.listen(plant.database.engine, "before_cursor_execute", lambda *_: asked.append(1))
            assert ("machine_online", f"m{size - 1}") in scrape(plant)
        return len(asked)

    assert queries(2) == queries(50)


def test_a_broken_store_is_reported_and_not_a_failed_scrape(tmp_path):
    with site(tmp_path) as plant:
        with plant.database.write() as connection:
            connection.exec_driver_sql("DROP TABLE machines")
        assert scrape(plant)["ready",] == 0
