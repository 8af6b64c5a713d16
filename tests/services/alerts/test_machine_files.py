"""Machine files that go missing or go wrong while nobody looks."""

import json
import shutil

import pytest

from heavyspot_service.access.listening import parse_endpoint
from heavyspot_service.alerts import records
from heavyspot_service.assessor.headline import machine_lines
from heavyspot_service.plant import Plant
from heavyspot_service.service import Options, Service
from heavyspot_service.service.plant_alert import PlantAlert
from tests import rigs, stores
from tests.servers import mqtt_client, wait_for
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


def test_the_service_starts_despite_a_faulty_file_and_loses_none_of_its_readings(tmp_path):
    with stores.site(tmp_path, fan=rigs.FAN, pump=rigs.FAN) as before:
        before.take(*series([0.3]))
    rigs.write_plant(before.folder, fan="rpm = ", new="rpm = ")
    options = Options(before.folder, before.data, parse_endpoint("0", flag=""), judge_apart=False)
    with Service(options) as service, mqtt_client(service.broker.port) as plc:

        def ask(question, *more, **named):
            with service.database.read() as connection:
                return question(connection, *more, **named)

        def listed():
            lines = ask(machine_lines, service.plant.machines, now_us=0)
            return {one.id: (one.readings, one.brief and one.brief.verdict) for one in lines}

        (alert,) = wait_for(lambda: ask(records.find, records.IS_OPEN))
        assert (alert.severity, "fan.toml" in alert.evidence[0]) == ("critical", True)
        wait_for(service.subscriber.subscribed.is_set)
        for name in ("fan", "new", "pump"):
            (reading,) = series([0.3], after_h=1, name=name)
            plc.publish(f"heavyspot/v1/{name}/reading", json.dumps(reading), 1).wait_for_publish(30)
        wait_for(lambda: listed() == {"pump": (1, "healthy")})
        assert not service.ingest.strangers
        rigs.write_plant(before.folder, fan=rigs.FAN, new=rigs.FAN)
        service.plant.reload(service.database)
        whole = {"fan": (2, "healthy"), "new": (1, "healthy"), "pump": (1, "healthy")}
        wait_for(lambda: listed() == whole)


def test_each_kind_of_mistake_costs_only_its_own_machine(tmp_path):
    files = {
        "good": rigs.FAN,
        "a b": rigs.FAN,
        "cut": "rpm = ",
        "lone": f'twin = "god"\n{rigs.FAN}',
    }
    folder = rigs.write_plant(tmp_path, **files, kin=f'twin = "cut"\n{rigs.FAN}')
    (folder / "link.toml").symlink_to(folder / "nowhere")
    (folder / "folder.toml").mkdir()
    (folder / "zeros.toml").write_bytes(bytes(512))  # as a power cut leaves a file
    plant = Plant.despite_mistakes(folder)
    assert plant.machines.keys() == {"good", "lone", "kin"}
    assert plant.unread == {"cut", "link", "folder", "zeros"}
    assert plant.problems.keys() == plant.unread | {"a b", "lone"}
    assert "did you mean 'good'" in plant.problems["lone"]


def test_a_first_start_with_no_good_file_and_other_commands_still_fail(tmp_path, cli):
    flags = ["--plant", rigs.write_plant(tmp_path / "plant", fan="rpm = "), "--data", tmp_path]
    first = cli("serve", *flags, "--http", "0", "--mqtt-listen", "0")
    rigs.write_plant(tmp_path / "plant", pump=rigs.FAN)
    for result in (first, cli("plan", *flags)):
        assert (result.code, "fan.toml" in result.err) == (2, True)


def test_a_machine_keeps_its_alerts_while_its_file_is_unread(site):
    site.take(*series([0.3] * 12 + [1.5] * 5))
    told = list(site.heard)
    site.plant = Plant.despite_mistakes(rigs.write_plant(site.plant.folder, fan="rpm = "))
    site.restart()
    for _ in range(2):
        site.alerts.call_roll()
        site.clock.us += 3_600_000_000
    assert len(site.listed(state="open")) == len(told) > 0
