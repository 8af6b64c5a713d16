"""Silent machines, outages, clocks and spools."""

import json
from contextlib import closing

import pytest

from heavyspot_service.ingest.imported import Import
from tests import rigs
from tests.rigs import bare, fan_x1

NAMES = tuple("abcdef")


@pytest.fixture
def site(open_site):
    site = open_site(dict.fromkeys(NAMES, rigs.FAN) | {"never": rigs.FAN}, clear_s=100)
    site.wait(15, live=NAMES)
    return site


def test_one_silent_machine_is_offline_until_it_is_heard(site):
    site.wait(60, live=NAMES[1:])
    assert site.listed() == []
    site.wait(10, live=NAMES[1:])
    site.wait(5, live=NAMES)
    assert site.posted() == [("a", "offline", "raised"), ("a", "offline", "cleared")]


def test_an_import_ends_an_offline_alert_only_with_a_recent_reading(site):
    site.wait(75, live=NAMES[1:])
    for age_s, actions in ((3600, ["raised"]), (20, ["raised", "cleared"])):
        payload = json.dumps(bare(fan_x1(0.3), hours=site.clock.hours - age_s / 3600, name="a"))
        with closing(Import(site.database, site.ingest)) as importing:
            importing.store([site.ingest.check("heavyspot/v1/a/reading", payload.encode())])
        site.alerts.call_roll()
        assert site.actions("offline") == actions


def test_a_flapping_link_stays_one_alert_from_its_second_time(open_site):
    site = open_site(dict.fromkeys(NAMES, "offline_after_s = 60\n" + rigs.FAN), clear_s=100)
    site.wait(5, live=NAMES)
    for silent_s in (70, 200, 70):
        site.wait(silent_s, live=NAMES[1:])
        site.wait(5, live=NAMES)
    assert site.actions("offline") == ["raised", "cleared", "raised"]
    site.wait(110, live=NAMES)
    assert site.listed() == []


def test_an_outage_is_one_message_and_its_end_another(site):
    site.wait(15, live=NAMES[3:])  # they don't all fall silent in the same moment
    site.wait(200)
    assert len(site.listed(kind="offline")) == 6
    site.restart()
    site.wait(20)
    assert site.posted() == [(None, "outage", "raised")]
    for back in range(1, 7):
        site.wait(5, live=NAMES[:back])
    site.wait(70, live=NAMES)
    assert site.posted() == [(None, "outage", "raised"), (None, "outage", "cleared")]
    assert site.listed() == []


def test_a_machine_that_stays_away_after_an_outage_gets_its_own_message(site):
    site.wait(100)
    site.wait(80, live=NAMES[1:])
    assert site.posted()[1:] == [(None, "outage", "cleared"), ("a", "offline", "raised")]


def test_the_services_own_downtime_is_no_silence(site):
    site.clock.us += 86_400_000_000
    site.restart()
    site.wait(55)
    assert site.heard == []
    site.problem = "mqtt://broker:1883: Connection refused"
    site.wait(10)
    assert site.problem in site.listed(kind="outage")[0]["evidence"]


def test_a_clock_far_ahead(site):
    site.take(bare(fan_x1(0.3), name="a", hours=site.clock.hours + 2))
    site.wait(5)
    assert "2:00:00 ahead" in site.listed(kind="clock", machine="a")[0]["evidence"][0]
    site.wait(5, live=NAMES)
    assert site.posted() == [("a", "clock", "raised"), ("a", "clock", "cleared")]


def test_each_spell_of_dropped_readings_is_told_once(site):
    def report(dropped, times=1):
        for _ in range(times):
            site.wait(5, live=NAMES[1:])
            spool = {"dropped": dropped}
            site.take(bare(fan_x1(0.3), name="a", hours=site.clock.hours, spool=spool))
            site.alerts.call_roll()

    report(40)
    report(55, times=25)
    site.restart()
    report(55)
    assert site.listed() == []
    report(62, times=2)
    assert "dropped 7 readings" in site.listed()[0]["evidence"][0]
    assert site.posted() == [("a", "spool", "raised")] * 2


def test_a_removed_machines_alerts_end(site):
    site.wait(70, live=NAMES[1:])
    (site.plant.folder / "a.toml").unlink()
    site.plant.reload(site.database)
    site.wait(5)
    site.clock.us += 600_000_000
    site.wait(5)
    assert site.actions("offline") == ["raised", "cleared"]
