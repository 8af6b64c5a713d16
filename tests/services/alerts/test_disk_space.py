"""The alert before the disk is full, and the deleting of old alerts."""

from datetime import timedelta

from sqlalchemy import select

from heavyspot.history import DAY_US, HOUR_US
from heavyspot_service import clock
from heavyspot_service.alerts import pruning
from heavyspot_service.alerts.alert import Condition, shelved
from heavyspot_service.service.disk_alert import DiskAlert
from heavyspot_service.store.schema import alert_history
from heavyspot_service.upkeep.disk import DiskWatch, Sample


def test_a_filling_disk_warns_a_month_ahead_then_a_week_and_clears_with_room(site, tmp_path):
    watch, start_us, told = DiskWatch(site.database, tmp_path, site.settings), site.clock.us, []
    alert = DiskAlert(watch, site.alerts, warn_days=30, shared=False)
    disk_bytes = 40.1e9

    def measure(now_us):
        used = round(1e9 * (now_us - start_us) / DAY_US)
        return Sample(now_us, used, round(disk_bytes - used))

    watch._measure = measure
    for hour in range(0, 36 * 24, 6):
        site.clock.us, disk_bytes = start_us + hour * HOUR_US, 400e9 if hour >= 840 else disk_bytes
        alert.look()
        told += [(hour / 24, one.action, one.alert.severity) for one in site.heard[len(told) :]]
    assert told == [
        (10.25, "raised", "warning"),
        (33.25, "escalated", "critical"),
        (35, "cleared", "critical"),
    ]
    assert site.heard[0].alert.title == "the disk will be full in 30 days"


def test_only_alerts_that_cleared_long_ago_are_deleted(site, monkeypatch):
    monkeypatch.setattr(pruning, "_BATCH_ALERTS", 2)
    names, condition = ["old", "older", "shelved", "lately", "open"], Condition("info", "t", (), "")
    for name in names:
        site.alerts.report(name, condition)
    site.alerts.change(3, lambda one: shelved(one, clock.now() + timedelta(60), "", clock.now()))
    for name in names[:3]:
        site.alerts.report(name, None)
    site.clock.us += 31 * DAY_US
    site.alerts.report("lately", None)
    assert pruning.prune_alerts(site.database, days=30, now=clock.now()) == 2
    kept = [*site.listed(state="cleared"), *site.listed()]
    assert {one["subject"] for one in kept} == {"shelved", "lately", "open"}
    with site.database.read() as connection:
        assert set(connection.scalars(select(alert_history.c.alert))) == {3, 4, 5}
