"""Work as a user logs it, and what it does to the baseline, the coefficients and the findings."""

import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests import rigs
from tests.core.assessment.test_lasting import ORDERS, pump
from tests.servers import wait_for
from tests.services.console.test_browser import PHONE, TAG, overflows, refreshed

FAN, PUMP = "/api/v1/machines/fan", "/api/v1/machines/pump"
PUMP_FILE = "rpm = 1500\n" + "".join(
    f"[bearings.{at}]\norders = {json.dumps(ORDERS).replace(':', ' =')}\n"
    f'[channels.{at}]\nunit = "g"\nbearing = "{at}"\n'
    for at in ("de", "nde")
)


class Fan:
    """The test fan, read hourly. `turned_deg` is what a moved tach mark adds to its phase."""

    def __init__(self, site, name):
        self.site, self.name, self.hours, self.api = site, name, 0, f"/api/v1/machines/{name}"
        site.put(f"{self.api}/file", content=rigs.FAN).raise_for_status()

    def run(self, used, count=6, turned_deg=0):
        x1, hours = (
            rigs.fan_x1(used) * rigs.at(1, turned_deg),
            range(self.hours, self.hours + count),
        )
        self.site.take(*(rigs.bare(x1, hours=hour, name=self.name) for hour in hours))
        self.hours += count
        return self.site.get(self.api).json()["assessment"]

    def log(self, work, **more):
        body = {"work": work, "by": "the fitter", **more}
        return self.site.post(f"{self.api}/work", json=body).raise_for_status().json()


def angle(assessment):
    return assessment["trim"]["corrections"]["left"]["angle"]


def test_each_work_keeps_carries_or_forgets_the_coefficients(site):
    cases = {
        "aligned": ({}, True),
        "cleaned": ({}, True),
        "bearing-replaced": ({"where": "de"}, True),
        "sensor-replaced": ({"where": "de-h", "alike": True}, True),
        "sensor-replaced ": ({"where": "de-h"}, False),
        "rotor-replaced": ({}, False),
        "tach-moved": ({}, False),
    }
    for number, (work, (more, kept)) in enumerate(cases.items()):
        fan = Fan(site, f"fan-{number}")
        fan.run(0.9)
        done, after = fan.log(work.strip(), **more), fan.run(0.3)
        assert after["baseline"]["since"] > done["time"], work
        assert (after["verdict"], after["unbalance"] is not None) == ("healthy", kept), work

    # Coefficients that are entered afterwards hold, and a withdrawn entry has no effect.
    site.put(f"{fan.api}/file", content=rigs.FAN.replace("37", "38")).raise_for_status()
    assert fan.run(0.3, 1)["unbalance"]["utilisation"] == pytest.approx(0.3, abs=0.01)
    site.put(f"{fan.api}/file", content=rigs.FAN).raise_for_status()
    body = {"recorded": done["recorded"], "by": "the planner"}
    site.post(f"{fan.api}/work/withdraw", json=body).raise_for_status()
    assert fan.run(0.3, 1)["unbalance"]
    assert "Entry withdrawn: tach mark moved, by the planner" in site.get("/machines/fan-6").text

    for wrong in (
        {"by": " "},
        {"where": "dee"},
        {"moved_deg": 9},
        {"time": "2199-01-01T00:00:00Z"},
    ):
        body = {"work": "bearing-replaced", "by": "me", **wrong}
        assert site.post(f"{FAN}/work", json=body).status_code in (400, 422)


def test_a_moved_mark_leaves_the_weight_in_its_hole_or_withholds_it(site):
    # A mark 70° further with rotation passes the tach 70° sooner, so each peak lags by that more.
    fan = Fan(site, "typed")
    assert angle(fan.run(1.5)) == pytest.approx(31, abs=1)
    for turned_deg in (70, 140):
        fan.log("tach-moved", moved_deg=70, moved="with")
        after = fan.run(1.5, turned_deg=turned_deg)
        assert (angle(after), after["questions"]) == (pytest.approx(31, abs=1), [])

    fan = Fan(site, "wrong-way")
    fan.run(1.5)
    fan.log("tach-moved", moved_deg=70, moved="against")
    after = fan.run(1.5, turned_deg=70)
    assert after["trim"] is None
    assert "by -70°, but they turned by +70°" in after["trim_reason"]

    fan = Fan(site, "measured")
    fan.run(1.5)
    assert fan.run(1.5, turned_deg=70)["questions"]
    fan.log("tach-moved")
    assert angle(fan.run(1.5, turned_deg=70)) == pytest.approx(31, abs=1)


@pytest.mark.parametrize("work", ["tach-moved", "rotor-replaced"])
def test_an_unbalance_outlasts_the_work_that_costs_its_coefficients(site, work):
    fan = Fan(site, "forgetful")
    fan.run(1.3)
    fan.log(work)
    after = fan.run(1.3, turned_deg=70)
    assert (after["verdict"], after["unbalance"], after["trim"]) == ("unbalance", None, None)
    fan.log("cleaned")
    assert fan.run(0.3)["verdict"] == "healthy"


class Pump:
    def __init__(self, site, name="pump"):
        self.site, self.name, self.count, self.api = site, name, 0, f"/api/v1/machines/{name}"
        site.put(f"{self.api}/file", content=PUMP_FILE).raise_for_status()

    log = Fan.log

    def run(self, broadband_g, depth, count):
        self.count += count
        taken = pump(lambda _, at: (broadband_g, depth) if at == "de" else (0.3, 0), self.count)
        sent = (json.loads(one.to_json()) | {"machine": self.name} for one in taken[-count:])
        self.site.take(*sent)
        found = self.site.get(self.api).json()["assessment"]
        return [(one["fault"], one["where"]) for one in found["findings"]]


@pytest.mark.parametrize("depth", [0.9, 0.0])
def test_only_the_readings_end_a_finding_whatever_work_is_logged(site, depth):
    machine = Pump(site)
    machine.run(0.3, 0, 14)
    machine.run(1.2, depth, 8)

    def seen(*state):
        machine.run(*state)
        found = site.get(PUMP).json()["assessment"]
        return found["verdict"], found["urgency"]

    damaged = seen(1.2, depth, 1)
    assert damaged[0] != "healthy"
    machine.log("cleaned")
    machine.log("aligned")
    assert seen(1.2, depth, 20) == damaged  # the new baseline is learned by now
    machine.log("bearing-replaced", where="nde")
    assert seen(1.2, depth, 6) == damaged
    machine.log("bearing-replaced", where="de")
    assert seen(0.35, 0, 1) == seen(0.35, 0, 6) == ("healthy", None)
    rows = site.get(f"{PUMP}/work").json()[0]["levels"]
    (row,) = (one for one in rows if (one["channel"], one["indicator"]) == ("de", "broadband"))
    assert (row["before"], row["after"]) == pytest.approx((1.2, 0.35), rel=0.06)


def test_work_that_leaves_a_machine_much_rougher_is_not_learned_as_normal(site):
    machine = Pump(site)

    def after(work, broadband_g):
        machine.log(work)
        machine.run(broadband_g, 0, 8)
        return site.get(PUMP).json()["assessment"]

    machine.run(0.15, 0, 8)
    assert after("bearing-replaced", 0.3)["verdict"] == "healthy"
    for work in ("bearing-replaced", "aligned"):
        rough = after(work, 1.8)
        assert rough["verdict"] == "undetermined"
        ratio = re.search(r"at de is (\S+) times what it was before the work", rough["summary"])
        assert float(ratio[1]) == pytest.approx(6, rel=0.1)
    assert after("bearing-replaced", 0.35)["verdict"] == "healthy"


def test_a_fault_that_began_after_work_which_was_logged_late_is_not_dated_before_it(site):
    machine = Pump(site)
    machine.run(0.3, 0, 12)
    stop = datetime.fromisoformat(site.get(PUMP).json()["reading"]["time"]) + timedelta(seconds=1)
    machine.run(1.2, 0, 8)
    machine.log("aligned", time=stop.isoformat())
    machine.run(1.2, 0, 20)
    assert "after the work, broadband" in site.get(PUMP).json()["assessment"]["summary"]


def test_a_finding_is_overruled_work_logged_and_an_alarm_set_on_a_phone(visit_site, site):
    def alerts():
        return {one["subject"] for one in site.get("/api/v1/alerts").json()}

    machine = Pump(site)
    machine.run(0.3, 0, 14)
    machine.run(0.8, 0.9, 8)
    wait_for(lambda: "bearing-outer" in alerts())
    page = visit_site("/machines/pump", expected=["400"], **PHONE)
    reviews = page.locator("#reviews")
    reviews.locator("summary").click()
    reviews.get_by_label("Your name").fill("the analyst")
    reviews.get_by_role("button", name="Overrule").click()
    expect(reviews).to_contain_text("say why")
    reviews.get_by_label("What you found").fill(TAG)
    reviews.get_by_role("button", name="Overrule").click()
    expect(page.locator("#answer")).to_contain_text(re.compile("Healthy.*Overruled: bearing"))
    expect(page.locator("#history")).to_contain_text(f"by the analyst {TAG}")
    wait_for(lambda: not alerts())

    page.get_by_text("Log a repair or a change").click()
    page.get_by_label("Bearing replaced").check()
    refreshed(page)
    page.locator("#work-bearing-replaced select").select_option("de")
    page.get_by_role("button", name="Log it").click()
    expect(page.locator(".done > summary")).to_contain_text(
        "Bearing replaced at de, by the analyst"
    )
    machine.run(0.32, 0, 5)
    refreshed(page)
    expect(page.locator(".compared")).to_contain_text(re.compile(r"down (59|60|61)%"))

    page.get_by_text("Your own alarms").click()
    page.locator("#new-alarm [name=on]").select_option("broadband")
    page.get_by_label("Limit, g rms").fill("0.25")
    page.get_by_role("button", name="Set the alarm").click()
    expect(page.locator("#answer")).to_contain_text("over your alarm at 0.25")
    assert wait_for(alerts) == {"alarm: the broadband level, 0.25 g rms"}
    assert "[[alarms]]" in site.get(f"{PUMP}/file").text
    assert overflows(page) == []
    page.locator("#alarm-1").get_by_role("button").click()
    expect(page.locator("#own-alarms summary")).to_contain_text("none")
    assert site.get(f"{PUMP}/file").text == PUMP_FILE


def test_the_plan_names_no_limit_beside_a_fault_that_has_no_forecast(site):
    def reading(day):
        sent = rigs.bare(rigs.fan_x1(0.3 + 0.01 * day), hours=24 * day)
        loose = {f"x{k}": {"amp": 3 / k if day > 30 else 0.02} for k in range(2, 9)}
        sent["channels"]["de-h"] |= loose
        return sent

    site.take(*map(reading, range(40)))
    at = (rigs.START + timedelta(days=40)).isoformat()
    (entry,) = site.get("/api/v1/plan", params={"at": at}).json()["entries"]
    assert (bool(entry["forecast"]), entry["limit"]) == (True, None)
    lane = site.get("/plan", params={"at": at}).text.partition('id="lane-fan"')[2]
    assert not re.search(r'None|should reach|class="limit"', lane.partition('id="legend"')[0])


def test_a_jobs_acts_carry_the_names_that_came_with_them(site):
    site.take(*(rigs.bare(rigs.fan_x1(1.5), hours=step / 120) for step in range(12)))
    site.post("/api/v1/machines/fan/jobs", json={"by": " Ana "}).raise_for_status()
    site.post("/api/v1/jobs/1/fit", json={"by": "<b>Bo"}).raise_for_status()
    site.post("/api/v1/jobs/1/retake").raise_for_status()  # as released programs send it
    job = site.post("/api/v1/jobs/1/finish", json={"by": "Ana"}).json()
    assert [(act["by"], act["what"]) for act in job["acts"]] == [
        ("Ana", "opened the job"),
        ("<b>Bo", "recorded the weights of run 2"),
        ("Ana", "finished the job"),
    ]
    assert "Balanced by: Ana, &lt;b&gt;Bo" in site.get("/api/v1/jobs/1/card").text
    history = site.get("/machines/fan").text
    assert ("Job opened, by Ana" in history, "left, by &lt;b&gt;Bo" in history) == (True, True)


def test_a_rising_level_of_no_known_cause_has_the_same_date_on_its_page_as_in_the_plan(site):
    now = datetime.now(UTC)

    def level(step):
        sent = {"unit": "mm/s rms", "overall": 1.5 + step / 50 + 0.02 * (step % 3)}
        time = now - timedelta(hours=6 * (100 - step))
        return {"machine": "bare", "time": time.isoformat(), "channels": {"de-h": sent}}

    site.take(*map(level, range(100)))
    assessment = site.get("/api/v1/machines/bare").json()["assessment"]
    assert assessment["verdict"] == "undetermined"
    earliest = assessment["vibration_forecast"]["earliest"][:10]
    assert f"90 % sure: {earliest}" in site.get("/machines/bare").text
    wait_for(lambda: earliest in site.get("/plan").text)
