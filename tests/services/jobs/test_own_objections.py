"""Jobs whose runs agree with each other, and are still no ground for a weight or a lesson."""

import re

import numpy as np
import pytest

from tests.balancing_rig import INFLUENCE, KNOWN, TWO_PLANES, gmm_of
from tests.rigs import at, vector

VERTICAL = "".join(
    f'[channels.{end}-v]\nunit = "g"\nbearing = "{end}"\ndirection = "vertical"\n'
    for end in ("de", "nde")
)
ONE_PLANE = re.sub(r"\[planes.right\].*?(?=\[channels)", "", TWO_PLANES, flags=re.DOTALL)
OTHER = {"left": "right", "right": "left"}


def rewired(shop, fan, change):
    """Pass each reading's channels through `change` on their way to the service."""

    def send(*payloads):
        for payload in payloads:
            change(payload["channels"])
        shop.send(*payloads)

    fan.send = send


def four_sensors(workshop, *, belt_mm_s, phased):
    """The supports are twice as stiff vertically. A belt pulls horizontally."""
    shop, fan = workshop(fan=TWO_PLANES + VERTICAL)

    def change(channels):
        for end, share in (("de", 1), ("nde", 0.4)):
            x1 = at(*map(channels[f"{end}-h"]["x1"].get, ("amp", "phase")))
            channels[f"{end}-v"] = {"unit": "mm/s rms", "x1": vector(x1 * at(0.5, 80))}
            channels[f"{end}-h"]["x1"] = vector(x1 + at(share * belt_mm_s, 320))
        for channel in () if phased else channels.values():
            del channel["x1"]["phase"]

    rewired(shop, fan, change)
    return shop, fan


def taught(shop):
    return "responded" in [event["kind"] for event in shop.get("machines/fan/events")]


@pytest.mark.parametrize("phased", [True, False])
def test_trials_show_a_sheave_and_an_operator_may_overrule(workshop, phased):
    shop, fan = four_sensors(workshop, belt_mm_s=4, phased=phased)
    fan.unbalance = np.array([at(700, 30), 0])
    job, steps = shop.balance(fan)
    assert (set(steps), job["step"], "finish" in job["actions"]) == ({"trial"}, "blocked", False)
    assert "eccentric sheave" in job["instruction"]
    assert "weights off, trials too" in job["instruction"]
    job = shop.post("jobs/1/overrule", note="The sheave runs true.")
    assert (job["objections"], job["overrulings"][0]["objections"][0]["test"]) == ([], "pattern")
    assert "eccentric sheave" not in job["instruction"]


@pytest.mark.parametrize("phased", [True, False])
def test_true_unbalance_passes_that_test_with_no_caveat(workshop, phased):
    shop, fan = four_sensors(workshop, belt_mm_s=0.3, phased=phased)
    fan.unbalance = np.array([at(7000, 30), 0])
    job, _ = shop.balance(fan)
    assert (job["state"], job["caveats"], fan.utilisation < 0.5) == ("finished", [], True)


def test_a_trial_that_is_lost_in_the_scatter_shows_no_sheave(workshop):
    shop, fan = workshop(fan=ONE_PLANE + VERTICAL)
    fan.noise, gains = 0, [1, 1, 1, 1]

    def change(channels):
        channels["de-v"], channels["nde-v"] = (dict(channels[f"{e}-h"]) for e in ("de", "nde"))
        for channel, gain in zip(channels.values(), gains, strict=True):
            channel["x1"] = {**channel["x1"], "amp": gain * channel["x1"]["amp"]}

    rewired(shop, fan, change)
    fan.run()
    job = shop.post("machines/fan/jobs")
    job["advice"]["weights"], gains[:] = [], [1.02, 0.98, 0.98, 1.02]
    assert "try a heavier one" in shop.follow(fan, job)["instruction"]


def test_a_first_job_says_when_it_has_no_sensor_to_spare_for_that_test(workshop):
    shop, fan = workshop(fan=TWO_PLANES)
    fan.run()
    assert "can't tell unbalance from" in shop.post("machines/fan/jobs")["caveats"][0]


def test_one_plane_does_not_chase_a_couple(workshop):
    shop, fan = four_sensors(workshop, belt_mm_s=0, phased=False)
    fan.unbalance = np.array([at(11_000, 100), at(10_000, 255)])
    job, steps = shop.balance(fan)
    assert ("refine" in steps, job["step"], job["accepted"]) == (False, "decide", False)
    assert "a job for plane right" in job["instruction"]


def check_run(workshop, *, background_mm_s, gains):
    """Fit the advice. The sensors then have these gains, and the weights are wrong unless 1."""
    shop, fan = workshop(fan=KNOWN)
    fan.unbalance, now = np.array([at(6500, 250), at(4200, 110)]), [1, 1]

    def change(channels):
        for channel, gain in zip(channels.values(), now, strict=True):
            if background_mm_s:
                channel["overall"] = gain * np.hypot(channel["x1"]["amp"], background_mm_s)
            channel["x1"]["amp"] *= gain

    rewired(shop, fan, change)
    fan.run()
    job = shop.post("machines/fan/jobs")
    now[:] = gains
    if max(gains) < 1:
        job["advice"]["weights"] = [{**w, "angle": -w["angle"]} for w in job["advice"]["weights"]]
    return shop, shop.follow(fan, job)


@pytest.mark.parametrize(
    ("background_mm_s", "gains", "words"),
    [
        (0, (0.005, 0.005), "far better than"),
        (1.2, (0.02, 0.02), "vanished too at de-h, nde-h"),
        (1.2, (1, 0.02), "vanished too at nde-h"),
    ],
)
def test_sensors_that_fall_silent_are_no_success(workshop, background_mm_s, gains, words):
    shop, job = check_run(workshop, background_mm_s=background_mm_s, gains=gains)
    assert (job["step"], job["accepted"], "finish" in job["actions"]) == ("blocked", None, False)
    assert words in job["instruction"]
    assert "is not known" in shop.post("jobs/1/finish")["instruction"]
    assert not taught(shop)


def test_a_good_balance_with_its_background_left_is_a_success(workshop):
    assert check_run(workshop, background_mm_s=1.2, gains=(1, 1))[1]["state"] == "finished"


def lasting_slip(workshop, kind, text=TWO_PLANES):
    shop, fan = workshop(fan=text)
    fan.unbalance = np.array([at(7000, 60), at(5000, 20)])
    fan.run()
    job = shop.post("machines/fan/jobs")
    while job["step"] in ("trial", "correct", "refine"):
        weights = job["advice"]["weights"]
        if kind == "plane":
            weights = [{**w, "plane": OTHER[w["plane"]]} for w in weights]
        elif len(job["runs"]) > 1:
            weights = [*job["runs"][1]["weights"], *weights]
        if kind == "left-on" and job["step"] == "correct":
            break
        fan.stop_and_fit(weights)
        shop.post("jobs/1/fit")
        fan.run()
        job = shop.get("jobs/1")
    return shop, fan, job


@pytest.mark.parametrize("kind", ["plane", "left-on"])
def test_the_geometry_shows_a_slip_that_lasts_through_a_first_job(workshop, kind):
    shop, fan, job = lasting_slip(workshop, kind)
    assert (job["state"], job["slips"][0]["kind"]) == ("open", kind)
    job = shop.post("jobs/1/mend")
    assert gmm_of(job["on_rotor"]) == pytest.approx(fan.added)
    while job["advice"]:
        job = shop.follow(fan, job)
    assert (job["state"], job["objections"], taught(shop)) == ("finished", [], True)


@pytest.mark.parametrize(("answer", "teaches"), [("finish", False), ("overrule", True)])
def test_it_teaches_only_once_that_is_answered(workshop, answer, teaches):
    shop, _, _ = lasting_slip(workshop, "plane")
    assert shop.post(f"jobs/1/{answer}", note="Looked.")["state"] == "finished"
    assert taught(shop) == teaches


def test_a_rotor_above_a_critical_speed_is_not_held_to_the_lever_rule(workshop):
    assert lasting_slip(workshop, "plane", "resonances_rpm = [900]\n" + TWO_PLANES)[2]["accepted"]


def test_a_mark_moved_minutes_ago_leads_to_trials_and_not_to_a_bow(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.every_s = 30
    fan.run(40)
    fan.stop_and_fit([])
    fan.influence = INFLUENCE * at(1, 75)
    fan.run(24)
    job, steps = shop.balance(fan)
    assert (steps, job["state"]) == (["trial", "trial", "correct"], "finished")


def test_recorded_weights_that_backfire_come_off_and_are_not_countered(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.every_s, weight = 3600, {"plane": "left", "mass_g": 20, "angle": 30}
    fan.run(12)
    fan.stop_and_fit([{**weight, "angle": 210}])
    shop.post("machines/fan/weights", weights=[weight])
    fan.run(12)
    assert "take them off" in shop.get("jobs/1")["instruction"]
    assert shop.assessment()["trim"] is None
    assert "take off 20 g at 30° in plane left" in shop.assessment()["summary"]
    shop.call("PUT", "jobs/1/runs/2/weights", {"weights": [{**weight, "angle": 210}]})
    fan.run(2)
    assert shop.assessment()["trim"]["corrections"]["left"]["weights"][0]["remove"]
    assert shop.get("plan")["entries"][0]["instruction"].startswith("Take off 20 g at 210°")
