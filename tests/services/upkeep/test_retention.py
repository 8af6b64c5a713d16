import random

import pytest

from heavyspot import InputError, assess
from heavyspot.events import BaselineReset
from heavyspot.history.selection import DAY_US
from heavyspot.reading import microseconds
from heavyspot_service.settings import load_settings
from heavyspot_service.store.events import add_event
from heavyspot_service.upkeep import retention
from heavyspot_service.upkeep.retention import prune
from tests import rigs
from tests.rigs import at, bare, fan_x1
from tests.servers import served, wait_for
from tests.stores import site

MUCH_LATER_US = microseconds(rigs.START) + 3650 * DAY_US


def life(count=900):
    """Bursts of readings over about 40 days, at two speeds, with stops and run-ups."""
    chance, hours, payloads = random.Random(1), 0.0, []
    for _ in range(count):
        hours += chance.choice([0.01] * 8 + [0.7, 10])
        rpm, state = chance.choices(
            [(1480, "steady"), (1200, "steady"), (0, "stopped"), (700, "run-up")], [8, 2, 1, 5]
        )[0]
        x1 = fan_x1(0.3 + hours / 2000) + at(0.05, chance.uniform(0, 360))
        payloads.append(bare(x1, hours=hours, rpm=rpm, state=state))
    return payloads


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_deleting_changes_no_assessment_and_repeats_stay_repeats(
    tmp_path, new_url, kind, monkeypatch
):
    monkeypatch.setattr(retention, "_BATCH_READINGS", 100)
    payloads = life()
    past, later = payloads[:800], payloads[800:]
    reset = BaselineReset(time=payloads[150]["time"])
    with site(tmp_path, new_url(kind)) as plant:
        plant.take(*past)
        with plant.database.write() as connection:
            add_event(connection, "fan", reset)
        before, assessment = plant.rows(), plant.judged().assessment
        assert assessment.forecast

        gone = prune(plant.database, "fan", days=2, now_us=MUCH_LATER_US)
        after = plant.rows()
        assert len(after["readings"]) == 800 - gone < 550
        assert [row[:-1] for row in after["rollups"]] == [row[:-1] for row in before["rollups"]]
        young_us = max(row[1] for row in before["readings"]) - 2 * DAY_US
        assert {row for row in before["readings"] if row[1] >= young_us} <= set(after["readings"])
        assert plant.judged().assessment == assessment
        assert prune(plant.database, "fan", days=2, now_us=MUCH_LATER_US) == 0

        assert plant.take(*past) == []
        again = plant.rows()
        assert (again["readings"], again["rollups"]) == (after["readings"], after["rollups"])

        # What is truly new is still taken, however old.
        older = bare(fan_x1(0.3), hours=-50)
        assert len(plant.take(older, *later)) == 101
        assert prune(plant.database, "fan", days=2, now_us=MUCH_LATER_US) > 0
        whole = assess(plant.plant.machines["fan"], rigs.readings(older, *payloads), [reset])
        assert plant.judged().assessment == whole


def test_a_machine_that_has_long_stood_still_keeps_its_last_run(tmp_path):
    running = [bare(fan_x1(1.5), hours=step / 200) for step in range(90)]
    stopped = [bare(0, rpm=0, hours=24 * day) for day in range(1, 30)]
    with site(tmp_path) as plant:
        plant.take(*running, *stopped)
        before = plant.judged().assessment
        assert prune(plant.database, "fan", days=1, now_us=MUCH_LATER_US) == 37
        assert plant.judged().assessment == before
    assert before.last_running.verdict == "unbalance"


def test_the_service_deletes_only_once_it_is_told_to(tmp_path):
    with site(tmp_path) as plant:
        years_ago = [
            {**one, "time": one["time"].replace("2026", "2020")}
            for one in (bare(fan_x1(0.3), hours=step / 6) for step in range(400))
        ]
        plant.take(*years_ago)
        with served(plant.folder, plant.data) as service:
            before = service.get("machines/fan")
        assert len(plant.rows()["readings"]) == 400

        config = tmp_path / "settings.toml"
        config.write_text("[retention]\nreadings_days = 1\n[disk]\ncapacity_gb = 0.1\n")
        with served(plant.folder, plant.data, "--config", config) as service:
            wait_for(lambda: "deleted_readings_total 0" not in service.http.get("/metrics").text)
            wait_for(lambda: len(plant.rows()["readings"]) < 250)
            after = service.get("machines/fan")
            wait_for(lambda: "the disk is nearly full" in str(service.get("alerts")))
            disk = service.get("disk")
            assert (disk["store_bytes"] + disk["free_bytes"], disk["retention_days"]) == (1e8, 1)
            assert "MB is free" in service.http.get("/").text
            assert "heavyspot_disk_free_bytes 9" in service.http.get("/metrics").text
    assert (after["assessment"], after["readings"]) == (before["assessment"], 400)


@pytest.mark.parametrize("line", ["", "readings_days = 0", "readings_days = true", "days = 30"])
def test_a_doubtful_setting_is_refused(tmp_path, line):
    (tmp_path / "s.toml").write_text(f"[retention]\n{line}\n")
    with pytest.raises(InputError, match="readings_days"):
        load_settings(tmp_path / "s.toml")
