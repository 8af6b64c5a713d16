"""Live jobs on a machine whose readings have no phase."""

import numpy as np
import pytest

from tests.balancing_rig import TWO_PLANES, gmm_of
from tests.rigs import at

HEAVY_SPOT = at(8000, 205)


@pytest.fixture
def tachless(workshop):
    shop, fan = workshop(fan=TWO_PLANES)
    shop.timed = True

    def send(*payloads):
        for payload in payloads:
            for channel in payload["channels"].values():
                del channel["x1"]["phase"]
            if not shop.timed:
                del payload["rpm"]
        shop.send(*payloads)

    fan.send, fan.unbalance = send, np.array([HEAVY_SPOT, 0])
    return shop, fan


def after_trials(shop, fan):
    fan.run()
    job = shop.post("machines/fan/jobs")
    while job["step"] == "trial":
        job = shop.follow(fan, job)
    return job


def test_one_trial_at_three_angles_gives_the_weight_and_a_card(tachless):
    shop, fan = tachless
    job = after_trials(shop, fan)
    assert (job["four_run"], job["step"], list(job["planes"])) == (True, "correct", ["left"])
    trials = np.array([gmm_of(run["weights"])[0] for run in job["runs"][1:]])
    assert trials / trials[0] == pytest.approx([1, at(1, 120), at(1, 240)], abs=0.01)
    ideal = job["advice"]["trim"]["corrections"]["left"]
    assert at(250 * ideal["mass_g"], ideal["angle"]) == pytest.approx(-HEAVY_SPOT, rel=0.05)
    assert job["live"]["channels"]["de-h"]["phase"] is None
    job = shop.follow(fan, job)
    assert (job["state"], job["accepted"]) == ("finished", True)
    assert job["runs"][-1]["unbalance"]["utilisation"] == pytest.approx(fan.utilisation, abs=0.05)
    assert "four-run method" in shop.http.get("jobs/1/card").text
    assert "responded" not in [event["kind"] for event in shop.get("machines/fan/events")]


def test_a_mirrored_correction_stops_it_and_is_found(tachless):
    shop, fan = tachless
    fan.unbalance = np.array([at(8000, 250), 0])
    job = after_trials(shop, fan)
    fan.stop_and_fit([{**w, "angle": -w["angle"]} for w in job["advice"]["weights"]])
    shop.post("jobs/1/fit")
    fan.run()
    job = shop.get("jobs/1")
    assert (job["step"], "finish" in job["actions"]) == ("stop", False)
    number = [(slip["kind"], slip["run"]) for slip in job["slips"]].index(("mirrored", 5)) + 1
    job = shop.post("jobs/1/mend", slip=number)
    while job["advice"]:
        job = shop.follow(fan, job)
    assert (job["state"], fan.utilisation < 0.8) == ("finished", True)


def test_an_amplitude_that_ignores_the_trial_gets_no_weight(tachless):
    shop, fan = tachless
    fan.run()
    job = shop.post("machines/fan/jobs")
    while job["advice"]:
        assert job["step"] == "trial"
        fan.stop_and_fit([])
        shop.post("jobs/1/fit")
        fan.run()
        job = shop.get("jobs/1")
    assert "does not follow the trial weight" in job["instruction"]


def test_without_a_speed_each_run_is_taken_by_hand(tachless):
    shop, fan = tachless
    shop.timed = False
    fan.run()
    assert "take the run as it is" in shop.post("machines/fan/jobs")["instruction"]
    job = shop.post("jobs/1/take")
    assert job["step"] == "trial"
    assert "run 1: its speed was not measured" in " ".join(job["warnings"])
