"""The gate, the timeline and the urgency, as the API and the plan give them."""

import pytest

from heavyspot_service.assessor import timeline
from tests.balancing_rig import Workshop
from tests.four_sensor_fan import file, payloads, ramp, x1
from tests.rigs import FAN, at, bare, fan_x1


def toml(table):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f'"{k}" = {inline(v)}' for k, v in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(inline, value)) + "]"
        return f'"{value}"' if isinstance(value, str) else str(value)

    return "".join(f"{key} = {inline(value)}\n" for key, value in table.items())


@pytest.fixture
def shop(tmp_path):
    level = 'rpm = 1480\n[channels.x]\nunit = "g"\n'
    opened = Workshop(tmp_path, fan=toml(file()), other=FAN, level=level)
    yield opened
    opened.database.close()


def planned(shop):
    shop.service.assessor.catch_up()
    return {one["machine"]: one for one in shop.get("plan?at=2026-03-25T00:00:00Z")["entries"]}


@pytest.mark.parametrize(("moved", "angle"), [(True, 220), (False, 330)])
def test_the_answer_about_a_tach_mark_settles_the_weight(shop, moved, angle):
    shop.post("machines/fan/chain", status=409, moved=True)

    def turned(index):
        return x1(0.5 + 1.1 * ramp(index, 30, 50)) * at(1, 110 * (index >= 20))

    shop.send(*payloads(turned, 60, stops=[20]))
    assert (planned(shop)["fan"]["action"], planned(shop)["fan"]["weights"]) == ("inspect", [])
    shop.post("machines/fan/chain", moved=moved, note="asked the fitter")
    assert planned(shop)["fan"]["action"] == "trim"
    assert shop.assessment()["trim"]["corrections"]["left"]["angle"] == pytest.approx(angle, abs=5)


def test_zone_d_with_no_cause_comes_before_an_overdue_trim(shop):
    shop.send(*(bare(fan_x1(1.4), hours=8 * index, name="other") for index in range(30)))
    for index in range(30):
        sent = {"x": {"unit": "mm/s rms", "overall": 2 if index < 25 else 14}}
        shop.send(bare(0, hours=8 * index, name="level") | {"channels": sent})
    plan = planned(shop)
    assert [(name, one["urgency"]) for name, one in plan.items()] == [
        ("level", "act"),
        ("other", "plan"),
    ]


def test_the_timeline_keeps_each_change_at_its_readings_time(shop, monkeypatch):
    monkeypatch.setattr(timeline, "_SETTLE_US", 0)
    sent = payloads(lambda index: x1(0.5 + 2.5 * ramp(index, 20, 60)), 60)
    for part in (sent[:10], sent[10:]):
        shop.send(*part)
        shop.service.assessor.catch_up()
    while timeline.fill_gap(shop.service.plant, shop.database, lambda _: False):
        pass
    changes = shop.get("machines/fan/timeline")
    states = [(one["verdict"], one["urgency"]) for one in changes]
    assert states == [("healthy", None), ("unbalance", "plan"), ("unbalance", "act")]
    assert changes[1]["time"][:10] in ("2026-03-10", "2026-03-11")  # the limit is at reading 28
