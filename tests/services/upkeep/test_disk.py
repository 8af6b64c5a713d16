"""The days until the disk is full, against disks that fill at a known rate."""

from types import SimpleNamespace

import pytest

from heavyspot.history import DAY_US, HOUR_US
from heavyspot_service.settings import Settings
from heavyspot_service.upkeep import disk
from heavyspot_service.upkeep.disk import DiskWatch, Sample, forecast
from tests.rigs import bare, fan_x1
from tests.stores import site

GB = 10**9


def week(store_gb, other_gb=lambda _: 0, *, hours=168, watched_days=7, retention_days=None):
    """Forecast a disk of 100 GB from what the store and other files take at each hour."""
    sizes = ((hour, store_gb(hour), other_gb(hour)) for hour in range(hours + 1))
    samples = [
        Sample(h * HOUR_US, int(own * GB), int((100 - own - rest) * GB)) for h, own, rest in sizes
    ]
    return forecast(samples, watched_us=watched_days * DAY_US, retention_days=retention_days)


def test_an_even_growth_gives_the_room_over_the_rate():
    found = week(lambda hour: 2 * hour / 24)
    assert (found.bytes_per_day, found.days_until_full) == pytest.approx((2 * GB, 43))
    assert found.summary == (
        "The store takes 14 GB, and 86 GB is free. At 2.0 GB a day, the disk is full in 43 days. "
        "No retention is set, so nothing is deleted."
    )


def test_a_plant_that_works_by_day_is_given_its_daily_rate():
    found = week(lambda hour: hour // 24 + min(hour % 24, 8) / 8)
    assert found.bytes_per_day == pytest.approx(GB, rel=0.02)


def test_an_import_and_a_passing_backup_are_no_trend():
    found = week(lambda hour: hour / 24 + 20 * (hour > 160))
    assert found.bytes_per_day == pytest.approx(GB)
    found = week(lambda hour: hour / 24, lambda hour: 30 * (hour == 165))
    assert found.bytes_per_day == pytest.approx(GB)


def test_new_machines_show_within_a_day_and_other_files_count():
    assert week(lambda hour: max(0, hour - 144) / 2).bytes_per_day == pytest.approx(12 * GB)
    assert week(lambda _: 1, lambda hour: hour / 8).bytes_per_day == pytest.approx(3 * GB)


def test_nothing_is_forecast_at_first_or_without_growth():
    assert "still being measured" in week(lambda hour: hour, hours=3).summary
    assert week(lambda _: 5).days_until_full is None


@pytest.mark.parametrize(
    ("retention_days", "watched_days", "levels_off"),
    [(30, 7, True), (90, 7, False), (30, 60, False)],
)
def test_retention_is_counted_on_only_if_it_starts_in_time_and_has_not_yet(
    retention_days, watched_days, levels_off
):
    found = week(lambda hour: hour / 12, retention_days=retention_days, watched_days=watched_days)
    assert (round(found.days_until_full), found.levels_off) == (43, levels_off)


def test_the_samples_outlast_a_restart_and_a_damaged_file_does_no_harm(tmp_path, monkeypatch):
    monkeypatch.setattr(disk.shutil, "disk_usage", lambda _: SimpleNamespace(free=GB))
    with site(tmp_path) as plant:
        (plant.data / disk.FILE_NAME).write_text("{")
        for hour in range(6):
            plant.take(*(bare(fan_x1(0.3), hours=hour + n / 200) for n in range(200)))
            found = DiskWatch(plant.database, plant.data, Settings()).look(hour * HOUR_US)
    assert 100 < found.bytes_per_day / (24 * 200) < 400
    assert found.days_until_full == pytest.approx(GB / found.bytes_per_day, rel=0.01)


def test_postgresqls_room_is_known_only_if_it_is_given(tmp_path, new_url):
    with site(tmp_path, new_url("postgres")) as plant:
        unknown, given = (
            DiskWatch(plant.database, plant.data, Settings(disk=table)).look(0)
            for table in ({}, {"capacity_gb": 2})
        )
    assert (unknown.free_bytes, unknown.days_until_full) == (None, None)
    assert "give capacity_gb" in unknown.summary
    assert given.free_bytes + given.store_bytes == 2 * GB
