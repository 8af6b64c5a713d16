"""Machine files that go missing or go wrong while nobody looks."""

import shutil

import pytest

from heavyspot_service.service.plant_alert import PlantAlert
from tests.services.alerts.bench import series


def test_a_file_that_is_away_for_a_minute_leaves_its_alerts_as_they_were(site):
    readings, path = series([0.3] * 12 + [1.5] * 5), site.plant.folder / "fan.toml"
    site.take(*readings[:-1])
    told, text = list(site.heard), path.read_text()
    assert {one.alert.kind for one in told} == {"limit", "step"}
    path.unlink()
    site.plant.reload(site.database)
    site.wait(60)
    assert len(site.listed()) == len(told)
    path.write_text(text)
    site.plant.reload(site.database)
    site.take(readings[-1])
    assert site.heard == told


@pytest.mark.parametrize(
    ("mishap", "severity", "title"),
    [
        (lambda path: path.unlink(), "critical", "no machine is watched"),
        (lambda path: shutil.rmtree(path.parent), "warning", "the plant folder is gone"),
        (lambda path: path.write_text("oops"), "warning", "a machine file has a mistake"),
    ],
)
def test_trouble_with_the_files_is_told_once_it_has_lasted(site, mishap, severity, title):
    watch, path = PlantAlert(site.plant, site.database, site.alerts), site.plant.folder / "fan.toml"

    def after(seconds):
        site.clock.us += seconds * 1_000_000
        site.plant.reload(site.database)
        watch.look()
        return [(one["severity"], one["title"]) for one in site.listed(kind="service")]

    text = path.read_text()
    site.take(*series([0.3]))
    mishap(path)
    assert after(0) == after(290) == []
    assert after(10) == after(10) == [(severity, title)]
    site.alerts.announce()
    assert site.posted() == [(None, "service", "raised")]
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    assert after(10) == []


def test_a_new_plant_without_machines_is_no_trouble(site):
    watch = PlantAlert(site.plant, site.database, site.alerts)
    (site.plant.folder / "fan.toml").unlink()
    site.plant.reload(site.database)
    for _ in range(2):
        watch.look()
        site.clock.us += 600_000_000
    assert site.listed() == []
