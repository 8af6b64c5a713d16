"""The plan, on fans whose unbalance grows at a known rate."""

import csv
import io
from datetime import datetime, timedelta

import pytest
from icalendar import Calendar

from tests import rigs
from tests.balancing_rig import Workshop, gmm_of
from tests.rigs import FAN, FAN_LIMIT_GMM, START, bare, fan_x1

TODAY = "at=2026-03-31T00:00:00Z"  # day 30
HOSTILE = "=cmd|' /C calc'!A0;@SUM(1)\\n\\u0007END:VEVENT"


def day(number):
    return START + timedelta(days=number)


def windows(*days):
    return "".join(
        f'[[maintenance]]\nname = "day {d}"\nstart = {day(d).isoformat()}\n'
        f"end = {day(d + 0.5).isoformat()}\n"
        for d in days
    )


def growing(name, limit_day, days=range(31)):
    return [bare(fan_x1(0.2 + 0.8 * d / limit_day), hours=24 * d, name=name) for d in days]


def open_plant(folder):
    shop = Workshop(
        folder,
        late=FAN + windows(20, 40, 60, 95),
        soon=FAN.replace("Fan 7", HOSTILE) + windows(20, 60),
        over=FAN + windows(40),
        unknown=FAN.partition("[[influence]]")[0] + windows(35),
        skewed=FAN + windows(40, 60),
        sound=FAN + windows(40),
        silent=FAN,
    )
    skewed = growing("skewed", 90)
    for reading in skewed[-3:]:
        reading["channels"]["de-h"]["x2"] = {"amp": 2.5, "phase": 10}
    shop.send(*growing("late", 80), *growing("soon", 45), *growing("over", 20), *skewed)
    shop.send(*growing("unknown", 55), *growing("sound", 1e9))
    return shop


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    opened = open_plant(tmp_path_factory.mktemp("plan"))
    opened.service.assessor.catch_up()
    yield opened
    opened.database.close()


def entries(shop, query=TODAY):
    return {entry["machine"]: entry for entry in shop.get(f"plan?{query}")["entries"]}


def test_machines_are_listed_by_the_cautious_end_and_placed_before_it(shop):
    plan = entries(shop)
    assert list(plan) == ["over", "skewed", "soon", "unknown", "late"]
    late = plan["late"]
    assert late["due"] == late["forecast"]["earliest"]
    assert (late["status"], late["window"]["name"]) == ("planned", "day 60")
    assert {name for name, entry in plan.items() if entry["flagged"]} == {"over", "soon"}
    assert (plan["soon"]["status"], plan["soon"]["next_window"]["name"]) == ("no-window", "day 60")
    assert plan["over"]["status"] == "overdue"


def test_weights_are_those_of_the_day_they_are_fitted(shop):
    plan = entries(shop)
    assert datetime.fromisoformat(plan["late"]["projected_to"]) == day(60)
    for name, utilisation in (("late", 0.8), ("soon", 1.0), ("over", 1.4)):
        wanted = rigs.at(utilisation * FAN_LIMIT_GMM, 31)
        assert gmm_of(plan[name]["weights"])[0] == pytest.approx(wanted, rel=0.03)


def test_other_work_stands_in_place_of_weights(shop):
    plan = entries(shop)
    assert (plan["skewed"]["action"], plan["skewed"]["weights"]) == ("repair", [])
    assert plan["skewed"]["window"]["name"] == "day 40"  # not the last before its unbalance is due
    assert "Repair the misalignment first" in plan["skewed"]["instruction"]
    assert (plan["unknown"]["action"], plan["unknown"]["limit"]) == ("balance", "vibration")


def test_a_missed_window_flags_its_machine(shop):
    assert entries(shop, "at=2026-04-30T06:00:00Z")["late"]["status"] == "planned"
    missed = entries(shop, "at=2026-05-01T00:00:00Z")["late"]
    assert (missed["status"], missed["next_window"]["name"]) == ("no-window", "day 95")
    assert missed["projected_to"] == missed["due"]


def test_csv_cells_stay_text(shop):
    text = shop.http.get(f"plan.csv?{TODAY}").content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["machine"] for row in rows] == list(entries(shop))
    assert rows[2]["name"] == "'=cmd|' /C calc'!A0;'@SUM(1)\n END:VEVENT"


def test_an_event_keeps_its_uid_until_the_machine_is_balanced(tmp_path):
    shop = Workshop(tmp_path, fan=FAN.replace("Fan 7", HOSTILE) + windows(35, 60))

    def event():
        shop.service.assessor.catch_up()
        (found,) = Calendar.from_ical(shop.http.get(f"plan.ics?{TODAY}").content).walk("VEVENT")
        return found["uid"], found["dtstart"].dt

    shop.send(*growing("fan", 80))
    uid, start = event()
    assert start == day(60)
    shop.send(*(bare(fan_x1(0.5 + 0.04 * d), hours=24 * (30 + d)) for d in range(1, 9)))
    assert event() == (uid, day(35))
    shop.post("machines/fan/weights", weights=[{"plane": "left", "mass_g": 5, "angle": 31}])
    shop.send(bare(fan_x1(1.5), hours=24 * 45))
    assert event()[0] != uid
    shop.post("machines/fan/jobs")
    assert [entries(shop)["fan"][key] for key in ("status", "job")] == ["under-way", 2]
    shop.database.close()


def test_the_command_reads_the_store_and_an_edited_file(shop, cli, tmp_path):
    stored = ("plan", "--data", shop.folder, "--at", "2026-03-31T00:00Z")
    exports = ("--csv", tmp_path / "plan.csv", "--ics", tmp_path / "plan.ics")
    printed = cli(*stored, "--plant", shop.folder / "plant", *exports, "--json").json()
    assert printed == shop.get(f"plan?{TODAY}")
    for name in ("plan.csv", "plan.ics"):
        assert (tmp_path / name).read_bytes() == shop.http.get(f"{name}?{TODAY}").content
    edited = rigs.write_plant(tmp_path / "plant", soon=FAN + windows(38))
    assert "2026-04-08 day 38" in cli(*stored, "--plant", edited).out


def test_the_command_refuses_what_it_cannot_use(shop, cli, tmp_path):
    plant = ("--plant", shop.folder / "plant")
    for args, cause in (
        (plant, "go together"),
        ((*plant, "--data", tmp_path / "none"), "holds no heavyspot.sqlite"),
        ((*plant, "--data", shop.folder, "--at", "2026-03-31"), "with an offset"),
        ((*plant, "--data", shop.folder, "--csv", shop.folder / "plant/late.toml"), "no .csv file"),
    ):
        outcome = cli("plan", *args)
        assert (outcome.code, cause in outcome.err) == (2, True)
    assert not (tmp_path / "none").exists()
