"""From stored readings to alerts, and what people do to them."""

import random
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest

from heavyspot import assess
from heavyspot.events import Balanced, JobAbandoned, JobOpened
from heavyspot_service import clock
from heavyspot_service.store.events import add_event, after_latest
from tests import rigs
from tests.databases import postgres
from tests.rigs import bare
from tests.services.alerts.bench import series


def kinds(site):
    return sorted((alert["kind"], alert["subject"]) for alert in site.listed())


def post(site, alert, verb, **body):
    return site.http.post(f"/alerts/{alert['id']}/{verb}", json=body or None)


def happen(site, event, **facts):
    with site.database.write() as connection:
        add_event(connection, "fan", event(time=after_latest(connection, "fan"), **facts))


def in_days(days):
    return (clock.now() + timedelta(days=days)).isoformat()


def test_a_slow_sensor_raises_on_its_third_reading(site):
    readings = series([1.1] * 3)
    site.each(readings[:2])
    assert site.listed() == []
    site.take(readings[2])
    (alert,) = site.listed()
    assert (alert["kind"], alert["subject"], alert["severity"]) == ("limit", "unbalance", "warning")
    assert "1.10 times the permissible" in alert["evidence"][0]
    assert "21.5 g at 31 degrees" in alert["action"]  # 1.1 x 4,878 g·mm over 250 mm, opposite 211
    assert "seen_us" not in alert


def test_a_fast_sensor_must_show_it_for_a_minute(site):
    # The minute counts from the machine's next tick, which is up to 20 s later.
    readings = series([0.8] * 20 + [1.02] * 50 + [0.8] * 70 + [1.02] * 82, every_s=1)
    site.each(readings[:198])
    assert site.actions("limit") == []
    site.each(readings[198:])
    assert site.actions("limit") == ["raised"]


@pytest.mark.parametrize("every_s", [1, 600, 8 * 3600])
def test_a_batch_raises_its_alert_though_it_ends_in_a_stop(site, every_s):
    site.take(*series([1.1] * 70, every_s=every_s), bare(0, rpm=0, hours=70 * every_s / 3600))
    assert kinds(site) == [("limit", "unbalance")]


def test_late_readings_complete_the_persistence(site):
    readings = series([1.1] * 70, every_s=1)
    site.take(readings[-1])
    site.take(*readings[:-1])
    assert kinds(site) == [("limit", "unbalance")]


def test_wild_readings_among_sound_ones_raise_no_limit(site):
    site.each(series([0.4] * 8 + [3, 0.4, 0.4]))
    assert site.heard == []
    site.each(series([2, 3.5, 0.4, 0.4], after_h=88))
    assert site.actions("limit") == []


@pytest.mark.parametrize("every_s", [20, 8 * 3600])
def test_a_value_wandering_round_the_limit_gives_one_alert(site, every_s):
    chance = random.Random(5)
    wander = [1 + 0.08 * np.sin(index / 4) + chance.gauss(0, 0.04) for index in range(120)]
    assert np.count_nonzero(np.diff(np.array(wander) > 1)) > 15
    site.each(series(wander, every_s=every_s))
    assert site.actions("limit") == ["raised"]


def test_it_clears_below_the_margin_and_is_slower_to_the_second_time(site):
    readings = series([1.1] * 3 + [0.9] * 4 + [0.8] * 3 + [1.1] * 3 + [0.8] * 10)
    site.each(readings[:9])
    assert site.actions("limit") == ["raised"]
    site.each(readings[9:-1])
    assert site.actions("limit") == ["raised", "cleared", "raised"]
    site.take(readings[-1])
    assert site.actions("limit")[-1] == "cleared"


def test_stops_run_ups_and_a_lost_tach_neither_clear_nor_raise_again(site):
    site.take(*series([1.1] * 3))
    site.each(bare(0, rpm=0, hours=24 + 8 * index) for index in range(15))
    site.each(bare(0.1, rpm=700, state="run-up", hours=150 + index) for index in range(4))
    for reading in series([1.1] * 4, after_h=160):
        reading["channels"]["de-h"]["x1"]["phase"] = None
        site.take(reading)
    site.restart()
    site.each(series([1.1] * 3, after_h=200))
    assert [a["state"] for a in site.listed(state="all", kind="limit")] == ["raised"]


def test_a_balancing_clears_it_without_the_margin(site):
    site.take(*series([1.1] * 3))
    happen(site, Balanced)
    site.each(series([0.92] * 3, after_h=17, every_s=40))
    assert site.actions("limit") == ["raised", "cleared"]


def test_a_step_alarms_once_it_is_confirmed_and_waits_for_a_person(site):
    readings = series([0.3] * 12 + [0.8] * 20)
    site.take(*readings[:13])
    assert site.listed() == []
    site.take(readings[13])
    (alert,) = site.listed()
    assert (alert["kind"], alert["severity"]) == ("step", "critical")
    site.each(readings[14:-1])
    assert site.actions("step") == ["raised"]
    post(site, alert, "acknowledge")
    site.take(readings[-1])
    assert site.actions("step") == ["raised", "acknowledged", "cleared"]


@pytest.mark.parametrize("step_minute", [1, 50])
def test_a_streams_step_stands_across_the_turn_of_the_hour_and_alarms_once(site, step_minute):
    site.take(*series([0.3] * 24, every_s=3600))
    stream = series(
        [0.3] * 3 * step_minute + [0.8] * 3 * (140 - step_minute), every_s=20, after_h=24
    )
    sent = 0
    for minute in (step_minute + 1, 59, 70, 73, 80, 115, 140):
        site.take(*stream[sent : 3 * minute])
        sent = 3 * minute
        so_far = rigs.readings(*series([0.3] * 24, every_s=3600), *stream[:sent])
        assessment = assess(site.plant.machines["fan"], so_far)
        assert (minute, assessment.verdict) == (minute, "unbalance")
        assert assessment.growth.step.confirmed
    assert site.actions("step") == ["raised"]


def test_a_step_long_past_is_history(site):
    site.take(*series([0.3] * 12 + [0.8] * 40))
    assert site.listed() == []


def test_trial_weights_raise_nothing_during_or_after_a_job(site):
    readings = series([0.3] * 12 + [1.1] * 6 + [0.3] * 6)
    site.take(*readings[:12])
    happen(site, JobOpened, job=1)
    site.each(readings[12:18])
    happen(site, JobAbandoned, job=1)
    site.each(readings[18:])
    assert site.heard == []


def test_a_forecast_is_raised_within_the_lead_time_and_gives_way_to_the_limit(site):
    chance = random.Random(1)
    readings = series(
        [0.2 + day / 100 + chance.gauss(0, 0.004) for day in range(90)], every_s=86_400
    )
    site.take(*readings[:35])  # the limit is reached on day 80
    assert site.listed() == []
    site.each(readings[35:60])
    (alert,) = site.listed()
    assert alert["kind"] == "forecast"
    assert abs((site.heard[0].alert.observed_at - rigs.START).days - 50) <= 2
    site.each(readings[60:])
    assert site.actions("forecast") == ["raised", "cleared"]
    assert kinds(site) == [("limit", "unbalance")]


def test_a_new_fault_and_a_bad_sensor(open_site):
    site = open_site({"fan": 'rpm = 1480\n[channels.de-h]\nunit = "g"\n[channels.b]\nunit = "g"'})
    readings = [bare({"de-h": 1, "b": 1}, hours=8 * index) for index in range(26)]
    for index, reading in enumerate(readings):
        reading["channels"]["de-h"]["x2"] = {"amp": 3.5 if index >= 20 else 0.2, "phase": 0}
        reading["channels"]["b"]["quality"] = ["dead"] * (index >= 23)
    site.take(*readings[:23])
    assert kinds(site) == [("fault", "misalignment")]
    site.take(*readings[23:])
    assert kinds(site) == [("fault", "misalignment"), ("sensor", "")]


def test_an_alert_that_gets_worse_comes_off_the_shelf(site):
    site.take(*series([1.1] * 3))
    (alert,) = site.listed()
    post(site, alert, "shelve", until=in_days(9))
    site.each(series([3] * 3, after_h=24))
    alert = site.http.get(f"/alerts/{alert['id']}").json()
    assert (alert["state"], alert["severity"]) == ("raised", "critical")


def test_a_shelf_outlasts_a_clearing_and_ends_on_its_date(open_site):
    site = open_site({"fan": "offline_after_s = 1e9\n" + rigs.FAN})
    site.take(*series([1.1] * 3))
    post(site, site.listed()[0], "shelve", until=in_days(9), note="until the outage")
    site.each(series([0.8] * 3 + [1.1] * 3, after_h=24))
    site.wait(15)
    assert [a["state"] for a in site.listed(state="all", kind="limit")] == ["shelved", "cleared"]
    assert ("fan", "limit", "raised") not in site.posted()
    site.clock.us += 9 * 86_400_000_000
    site.wait(15)
    assert ("fan", "limit", "raised") in site.posted()


def test_the_api_keeps_a_history_and_refuses_what_makes_no_sense(open_site):
    site = open_site({"fan": 'area = "Kiln"\n' + rigs.FAN, "b": rigs.FAN})
    site.take(*series([1.1] * 3), *series([1.1] * 3, name="b"))
    newer, older = site.listed()
    (alert,) = site.listed(area="kiln")
    assert alert["machine"] == "fan"
    assert site.listed(limit=1) == [newer]
    assert site.listed(before=newer["id"]) == [older]
    assert site.listed(severity="critical") == []

    assert post(site, alert, "unshelve").status_code == 409
    assert post(site, alert, "shelve", until=in_days(-1)).status_code == 400
    assert post(site, alert, "shelve", until=in_days(400)).status_code == 400
    assert post(site, alert, "acknowledge", note="\0").status_code == 422
    assert post(site, {"id": 99}, "acknowledge").status_code == 404
    assert site.http.get(f"/alerts/{alert['id']}/acknowledge").status_code == 405
    assert post(site, alert, "acknowledge", note="seen").json()["state"] == "acknowledged"
    assert site.listed(state="acknowledged", machine="fan")[0]["note"] == "seen"
    assert post(site, alert, "shelve", until=in_days(2), note="parts").json()["state"] == "shelved"
    assert post(site, alert, "unshelve").json()["state"] == "raised"
    history = site.http.get(f"/alerts/{alert['id']}/history").json()
    expected = [("raised", ""), ("acknowledged", "seen"), ("shelved", "parts"), ("unshelved", "")]
    assert [(entry["action"], entry["note"]) for entry in history] == expected
    assert [(c.action, c.note) for c in site.heard if c.alert.id == alert["id"]] == expected


def test_a_replay_tells_only_what_still_stands(site):
    for reading in series(([1.05] * 4 + [0.8] * 12) * 3 + [1.05] * 3):
        site.take(reading)
        site.clock.us += 1_000_000
        site.alerts.announce()
    assert site.actions("limit").count("raised") == 4
    assert site.posted() == []
    site.wait(15)
    assert [one for one in site.posted() if one[1] == "limit"] == [("fan", "limit", "raised")]


def test_live_readings_are_told_at_once(site):
    site.take(*series([1.1] * 3, after_h=site.clock.hours - 16))
    site.alerts.announce()
    assert site.posted() == [("fan", "limit", "raised")]


def test_two_workers_on_postgresql_raise_and_post_once(open_site, tmp_path):
    files = {f"fan{n}": f"offline_after_s = {9 if n < 4 else 1e6}\n{rigs.FAN}" for n in range(10)}
    with postgres(tmp_path) as url, ThreadPoolExecutor(2) as pool:
        one, two = (open_site(files, database_url=url) for _ in range(2))
        one.store(*(r for name in files for r in series([1.1] * 3, name=name)))
        list(pool.map(lambda site: site.assessor.catch_up(), (one, two)))
        for _ in range(5):
            one.clock.us += 6_000_000
            list(pool.map(lambda site: site.alerts.call_roll(), (one, two)))
            list(pool.map(lambda site: site.alerts.announce(), (one, two)))
        expected = [(name, "limit", "raised") for name in files]
        expected += [(None, "outage", "raised")]
        assert sorted(one.posted(), key=str) == sorted(expected, key=str)
        assert [change.action for change in one.heard + two.heard] == ["raised"] * 15


def test_a_backlog_that_shows_worse_escalates_with_no_newer_reading(site):
    """An agent sends its newest reading first, and a tripped machine sends no other."""
    readings = series([1.2] * 6 + [3.0] * 6, every_s=60)
    site.take(*readings[:6], readings[-1])
    assert {alert["severity"] for alert in site.listed()} == {"warning"}
    site.take(*readings[6:-1])
    limits = {one["subject"]: one["severity"] for one in site.listed() if one["kind"] == "limit"}
    assert limits["unbalance"] == "critical"
