"""Jobs with a crew that slips, and jobs that the gate objects to."""

import numpy as np
import pytest

from tests.balancing_rig import INFLUENCE, KNOWN, TWICE_THE_LIMIT, TWO_PLANES, gmm_of
from tests.rigs import at

OTHER = {"left": "right", "right": "left"}
SLIPS = {
    "mirrored": lambda weights, _: [{**w, "angle": -w["angle"] % 360} for w in weights],
    "plane": lambda weights, _: [{**w, "plane": OTHER[w["plane"]]} for w in weights],
    "mass": lambda weights, _: [{**w, "mass_g": 3 * w["mass_g"]} for w in weights],
    "left-on": lambda weights, before: [*before, *weights],
}


def turned(weights, _):
    return [{**w, "angle": w["angle"] + 120} for w in weights]


def slipped(workshop, text, slip, run):
    """Follow a job, but slip at one run. Return it when it next asks for no trial or weight."""
    shop, fan = workshop(fan=text)
    fan.unbalance = np.array([at(6000, 250), at(4000, 120)])
    fan.run()
    job, really = shop.post("machines/fan/jobs"), None
    while job["step"] in ("trial", "correct"):
        weights = job["advice"]["weights"]
        if len(job["runs"]) + 1 == run:
            really = weights = slip(weights, job["on_rotor"])
        fan.stop_and_fit(weights)
        shop.post("jobs/1/fit")
        fan.run()
        job = shop.get("jobs/1")
    return shop, fan, job, really


def kinds(shop):
    return [event["kind"] for event in shop.get("machines/fan/events")]


@pytest.mark.parametrize(
    ("text", "kind", "run"),
    [
        *((KNOWN, kind, 2) for kind in ("mirrored", "plane", "mass")),
        *((TWO_PLANES, kind, 4) for kind in SLIPS),
        (TWO_PLANES, "mirrored", 3),
        (TWO_PLANES, "mass", 2),
        (TWO_PLANES, "left-on", 3),
    ],
    ids=lambda value: {KNOWN: "stored", TWO_PLANES: "first"}.get(value),
)
def test_a_slip_stops_the_job_is_named_and_is_mended(workshop, text, kind, run):
    shop, fan, job, really = slipped(workshop, text, SLIPS[kind], run)
    assert (job["step"], job["advice"]["weights"]) == ("stop", [])
    assert "finish" not in job["actions"]
    number = [(slip["kind"], slip["run"]) for slip in job["slips"]].index((kind, run)) + 1
    job = shop.post("jobs/1/mend", slip=number)
    assert gmm_of(job["runs"][run - 1]["weights"]) == pytest.approx(gmm_of(really), rel=0.01)
    found = np.abs(fan.influence @ fan.unbalance).max()
    while job["advice"]:
        trial, job = job["step"] == "trial", shop.follow(fan, job)
        assert trial or np.abs(fan.influence @ (fan.unbalance + fan.added)).max() < found
    assert (job["state"], fan.utilisation < 0.8) == ("finished", True)
    assert f"run {run} has been corrected" in shop.http.get("jobs/1/card").text


def test_a_slip_that_nothing_explains_ends_with_the_rotor_as_found(workshop):
    shop, fan, job, _ = slipped(workshop, KNOWN, turned, 2)
    assert (job["step"], job["slips"], job["rougher"]) == ("stop", [], True)
    assert "Run 2 is clearly worse than predicted" in job["instruction"]
    assert "Take off every weight" in job["instruction"]
    assert "offers no slip" in shop.post("jobs/1/mend", status=409)
    fan.stop_and_fit([{"plane": "left", "mass_g": 20, "angle": 0}])  # one is overlooked
    shop.post("jobs/1/fit")
    fan.run()
    assert "Look for a weight that is still on" in shop.get("jobs/1")["instruction"]
    fan.stop_and_fit([])
    shop.post("jobs/1/retake")
    fan.run()
    assert shop.get("jobs/1")["state"] == "abandoned"
    assert kinds(shop) == ["job-opened", "job-abandoned"]


def test_a_script_may_still_finish_a_stopped_job_but_it_teaches_nothing(workshop):
    shop, _, _, _ = slipped(workshop, KNOWN, turned, 2)
    assert "left rougher" in shop.post("jobs/1/finish")["instruction"]
    assert "responded" not in kinds(shop)


def test_an_abandoned_job_teaches_nothing_though_its_runs_were_sound(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.run()
    shop.follow(fan, shop.follow(fan, shop.post("machines/fan/jobs", trial=True)))
    shop.post("jobs/1/abandon", left_on=False)
    assert "responded" not in kinds(shop)


def test_owning_to_the_wrong_slip_costs_only_a_light_trial(workshop):
    """In a first job, a light trial and a heavy correction look the same."""
    half = lambda weights, _: [{**w, "mass_g": w["mass_g"] / 2.5} for w in weights]  # noqa: E731
    shop, _, job, _ = slipped(workshop, TWO_PLANES, half, 2)
    wrong = [slip["run"] for slip in job["slips"]].index(4) + 1
    job = shop.post("jobs/1/mend", slip=wrong)
    assert job["step"] == "trial"
    assert np.abs(gmm_of(job["advice"]["weights"])).max() <= 4900  # a tenth of the rotor's weight


def test_a_weight_far_from_the_advice_needs_confirming_and_a_script_is_warned(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.run()
    advised = shop.post("machines/fan/jobs")["advice"]["weights"]
    typed = [{**advised[0], "mass_g": 10 * advised[0]["mass_g"]}, *advised[1:]]
    assert "run 2" in shop.post("jobs/1/fit", status=428, weights=typed, confirmed=False)
    assert len(shop.get("jobs/1")["runs"]) == 1
    assert "far from the advice" in shop.post("jobs/1/fit", weights=typed)["warnings"][-1]
    fan.stop_and_fit(advised)
    fan.run()
    assert shop.get("jobs/1")["slips"][0]["kind"] == "mistyped"
    assert shop.post("jobs/1/mend")["state"] == "finished"


def test_a_job_does_not_chase_what_its_runs_cannot_show(workshop):
    shop, fan = workshop(fan=TWO_PLANES.replace("holes = 12\nweights_g = [1, 2, 5, 10, 20]", ""))
    fan.influence, fan.unbalance = np.array([[1, 1.06], [0.8j, 0.8j]]) * 6e-4, 2 * TWICE_THE_LIMIT
    fan.noise = 0.03
    job, steps = shop.balance(fan)
    assert (steps[-1], job["step"], job["accepted"]) == ("correct", "decide", False)
    assert "can't show whether the rotor is within its limit" in job["instruction"]
    assert "anywhere from 0% to" in shop.post("jobs/1/finish")["instruction"]


def test_weights_whose_force_is_unsafe_are_not_advised(workshop):
    shop, fan = workshop(fan=KNOWN.replace("holes = 12\nweights_g = [1, 2, 5, 10, 20]", ""))
    fan.unbalance = 15 * TWICE_THE_LIMIT
    fan.run()
    job = shop.post("machines/fan/jobs")
    assert (job["step"], job["advice"]) == ("blocked", None)
    assert "as hard as is safe" in job["instruction"]


def test_the_gate_withholds_trials_too_until_it_is_overruled_on_the_card(workshop):
    shop, fan = workshop(fan="resonances_rpm = [1600]\n" + TWO_PLANES)
    fan.run()
    objections = shop.assessment()["objections"]
    job = shop.post("machines/fan/jobs")
    assert (job["step"], job["advice"], job["objections"]) == ("blocked", None, objections)
    assert objections[0]["reason"] in job["instruction"]
    assert "goes on the card" in shop.post("jobs/1/overrule", status=400, note=" ")
    job = shop.post("jobs/1/overrule", note="Agreed with the <maker>.")
    while job["advice"]:
        job = shop.follow(fan, job)
    card = shop.http.get("jobs/1/card").text
    assert "Agreed with the &lt;maker&gt;." in card
    assert "resonance fault" in card


def test_after_a_moved_tach_mark_trials_measure_new_coefficients(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.every_s = 3600
    fan.run(30)
    fan.stop_and_fit([])
    fan.influence = INFLUENCE * at(1, 110)
    fan.run(12)
    job, steps = shop.balance(fan)
    assert (steps, job["state"]) == (["trial", "trial", "correct"], "finished")
    assert "the stored coefficients are not used" in " ".join(job["warnings"])
    assert fan.utilisation < 0.4
    assert job["caveats"][0].replace("'", "&#39;") in shop.http.get("jobs/1/card").text
