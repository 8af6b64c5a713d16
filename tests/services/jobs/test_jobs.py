"""Whole jobs through the API, on a fan whose true unbalance is known."""

import numpy as np
import pytest

from heavyspot import assess
from heavyspot.events import EVENT
from heavyspot.history.selection import trend_point_of
from heavyspot.jobs.settling import stretch_of
from tests import rigs
from tests.balancing_rig import INFLUENCE, KNOWN, TWICE_THE_LIMIT, TWO_PLANES, Fan, gmm_of
from tests.rigs import at


def started(workshop, text=TWO_PLANES, **options):
    shop, fan = workshop(fan=text)
    fan.run()
    return shop, fan, shop.post("machines/fan/jobs", **options)


def weight(mass_g, angle, plane="left", **more):
    return {"plane": plane, "mass_g": mass_g, "angle": angle, **more}


def test_the_first_job_takes_trials_and_the_next_one_stop(workshop):
    shop, fan = workshop()
    job, steps = shop.balance(fan)
    assert steps == ["trial", "trial", "correct"]
    assert (job["state"], job["accepted"], job["warnings"]) == ("finished", True, [])
    assert fan.utilisation < 0.35
    assessment = shop.assessment()
    assert (assessment["verdict"], assessment["job_open"]) == ("healthy", False)
    assert assessment["unbalance"]["basis"] == "learned"
    assert assessment["unbalance"]["utilisation"] == pytest.approx(fan.utilisation, abs=0.03)

    fan.unbalance, fan.added = fan.unbalance + fan.added + TWICE_THE_LIMIT, 0
    second, steps = shop.balance(fan)
    assert (steps, second["state"]) == (["correct"], "finished")
    assert fan.utilisation < 0.4
    holes = [{(w["plane"], w["angle"]) for w in one["on_rotor"]} for one in (job, second)]
    assert not holes[0] & holes[1]
    events = [EVENT.validate_python(event) for event in shop.get("machines/fan/events")]
    pure = assess(rigs.machine(TWO_PLANES), rigs.readings(*fan.sent), reversed(events))
    assert pure.model_dump(mode="json") == shop.assessment()


def test_the_trial_makes_a_tenth_of_the_rotors_weight_at_most(workshop):
    _, _, job = started(workshop)
    force_n = abs(gmm_of(job["advice"]["weights"]).sum()) * 1e-6 * (np.pi * 1480 / 30) ** 2
    assert 0.05 < force_n / (120 * 9.81) <= 0.1
    assert all(w["angle"] % 30 == 0 for w in job["advice"]["weights"])


def test_a_job_started_during_the_stop_uses_the_readings_before_it(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.run()
    for rpm in (1300, 900, 400):  # a coast-down that the agent calls steady
        fan.run(1, rpm=rpm, times=0.2)
    fan.run(300, rpm=0)
    job = shop.post("machines/fan/jobs")
    assert (job["step"], job["basis"]) == ("correct", "measured")
    assert shop.follow(fan, job)["state"] == "finished"


def test_weights_recorded_before_the_stop_wait_for_it(workshop):
    shop, fan, job = started(workshop, KNOWN)
    shop.post("jobs/1/fit")
    fan.run(30)
    waiting = shop.get("jobs/1")
    assert (waiting["step"], waiting["runs"][1]["measurement"]) == ("measure", None)
    assert "has not been seen to stop" in waiting["instruction"]
    fan.added = gmm_of(job["advice"]["weights"])  # this agent is silent while the fan stands
    fan.run()
    assert shop.get("jobs/1")["state"] == "finished"


def test_a_run_waits_for_the_vector_to_settle_and_shows_it(workshop):
    shop, fan, job = started(workshop)
    fan.stop_and_fit(job["advice"]["weights"])
    fan.run()  # before the record, so of no use
    assert shop.post("jobs/1/fit")["live"]["readings"] == 0
    for factor in np.linspace(0.5, 1, 11):
        fan.run(1, times=factor)
        job = shop.get("jobs/1")
        assert job["step"] == "measure"
    assert "still moving" in job["instruction"]
    assert job["live"]["channels"]["de-h"]["trail"][-1]["amp"] == pytest.approx(
        fan.sent[-1]["channels"]["de-h"]["x1"]["amp"]
    )
    fan.run(5)
    taken = shop.get("jobs/1")["runs"][1]["measurement"]["x1"]["de-h"]
    true = INFLUENCE[0] @ (fan.unbalance + fan.added)
    assert at(taken["amp"], taken["phase"]) == pytest.approx(true, rel=0.02)


def test_settle_s_holds_a_run_back(workshop):
    shop, fan, job = started(workshop, settle_s=300)
    assert "295 s more" in job["instruction"]
    fan.run(290)
    assert shop.get("jobs/1")["step"] == "measure"
    fan.run(6)
    assert shop.get("jobs/1")["runs"][0]["measurement"]["readings"] >= 300


def test_a_slow_sensor_needs_three_readings(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.every_s = 6 * 3600
    fan.run(3)
    assert shop.post("machines/fan/jobs")["step"] == "correct"


def test_a_changed_speed_holds_the_run_and_a_resonance_is_named(workshop):
    shop, fan, job = started(workshop, "resonances_rpm = [1600]\n" + TWO_PLANES)
    assert "near the resonance at 1600" in job["warnings"][0]
    job = shop.post("jobs/1/overrule", note="It can run at no other speed.")
    fan.stop_and_fit(job["advice"]["weights"])
    shop.post("jobs/1/fit")
    fan.run(8, rpm=1380)
    job = shop.get("jobs/1")
    assert job["step"] == "measure"
    assert "1380 rpm, and run 1 was at 1480" in job["warnings"][-1]
    assert "bring the speed back" in shop.post("jobs/1/take", status=409)
    fan.run(rpm=1460)
    assert "run 2: the speed was 1460 rpm" in " ".join(shop.get("jobs/1")["warnings"])


def test_a_small_trial_is_named_and_a_heavier_one_advised(workshop):
    shop, fan, _ = started(workshop)
    fan.stop_and_fit([weight(1, 0)])
    shop.post("jobs/1/fit", weights=[weight(1, 0)])
    fan.run()
    job = shop.get("jobs/1")
    assert "run 2: the trial in plane left is too small" in job["warnings"][0]
    assert job["step"] == "trial"
    assert abs(gmm_of(job["advice"]["weights"])[0]) > 2500
    assert [w["mass_g"] for w in job["advice"]["take_off"]] == [1]


@pytest.mark.parametrize("text", [TWO_PLANES, KNOWN], ids=["by trials", "by one stop"])
def test_a_machine_that_does_not_respond_gets_no_weight_and_teaches_nothing(workshop, text):
    shop, fan, job = started(workshop, text)
    while job["advice"]:
        assert sum(w["mass_g"] for w in job["advice"]["weights"]) < 80
        fan.stop_and_fit([])
        shop.post("jobs/1/fit")
        fan.run()
        job = shop.get("jobs/1")
    assert job["step"] == "blocked"
    assert "does not respond" in job["instruction"]
    assert f"run {len(job['runs'])}" in job["instruction"]
    shop.post("jobs/1/abandon", left_on=False)
    assert [e["kind"] for e in shop.get("machines/fan/events")] == ["job-opened", "job-abandoned"]


def test_planes_that_act_alike_never_give_a_huge_weight(workshop):
    shop, fan = workshop()
    fan.influence = np.array([[1, 1.01], [0.8j, 0.8j]]) * 6e-4
    fan.run()
    job = shop.post("machines/fan/jobs")
    job = shop.follow(fan, shop.follow(fan, job))
    assert "planes left and right" in " ".join([job["instruction"], *job["warnings"]])
    assert sum(w["mass_g"] for w in job["advice"]["weights"]) < 60


def test_a_mistyped_trial_is_corrected_without_another_run(workshop):
    shop, fan, _ = started(workshop)
    fan.stop_and_fit([weight(20, 30)])
    shop.post("jobs/1/fit", weights=[weight(20, 300)])
    fan.run()
    wrong = shop.follow(fan, shop.get("jobs/1"))
    right = shop.call("PUT", "jobs/1/runs/2/weights", {"weights": [weight(20, 30)]})
    errors = [abs(gmm_of(j["advice"]["weights"]) + fan.unbalance).max() for j in (wrong, right)]
    assert errors[0] > 4000 > 700 > errors[1]


def test_angles_counted_the_wrong_way_are_recognised(workshop):
    shop, fan, job = started(workshop, KNOWN)
    fan.stop_and_fit([{**w, "angle": -w["angle"]} for w in job["advice"]["weights"]])
    shop.post("jobs/1/fit")
    fan.run()
    assert "counted with rotation" in shop.get("jobs/1")["warnings"][0]


def test_a_check_run_over_the_limit_is_refined(workshop):
    shop, fan = workshop(fan=KNOWN.replace("holes = 12", "holes = 12\nper_hole = 3"))
    fan.unbalance, fan.influence = 4 * TWICE_THE_LIMIT, INFLUENCE * at(1.05, 9)
    job, steps = shop.balance(fan)
    assert (steps, job["state"]) == (["correct", "refine"], "finished")
    assert fan.utilisation < 0.6


def test_a_rotor_that_its_holes_cannot_cure_is_not_accepted(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.unbalance = 4.5 * TWICE_THE_LIMIT
    job, _ = shop.balance(fan)
    assert (job["step"], job["accepted"], job["advice"]) == ("decide", False, None)
    shop.post("jobs/1/finish")
    assert "Not accepted." in shop.http.get("jobs/1/card").text


def test_a_run_can_be_retaken_or_taken_by_hand(workshop):
    shop, fan, job = started(workshop, KNOWN)
    fan.stop_and_fit([])
    shop.post("jobs/1/fit")
    fan.run()
    assert shop.get("jobs/1")["step"] == "blocked"
    assert shop.post("jobs/1/retake")["step"] == "measure"
    assert "no new reading" in shop.post("jobs/1/take", status=409)
    fan.stop_and_fit(job["advice"]["weights"])
    fan.run(1)
    job = shop.post("jobs/1/take")
    assert (job["state"], job["warnings"]) == (
        "finished",
        ["run 2: it was taken by hand, from 1 reading"],
    )


def test_trial_weights_are_no_lost_blade_and_leave_the_history_alone(workshop):
    shop, fan = workshop(fan=KNOWN)
    fan.unbalance, fan.every_s = TWICE_THE_LIMIT / 5, 3 * 3600
    fan.run(60)
    before = shop.assessment()
    during = shop.follow(fan, shop.post("machines/fan/jobs", trial=True))
    assert during["step"] == "trial"
    assessment = shop.assessment()
    assert (assessment["job_open"], assessment["trim"]) == (True, None)
    assert (assessment["growth"]["kind"], assessment["growth"]["step"]) == ("steady", None)
    assert "left on or have been taken off" in shop.post("jobs/1/abandon", status=400)
    fan.stop_and_fit([])
    shop.post("jobs/1/abandon", left_on=False)
    assert shop.assessment()["last_running"] is None
    fan.run(3)
    after = shop.assessment()
    assert (after["verdict"], after["job_open"]) == ("healthy", False)
    assert (after["growth"]["kind"], after["growth"]["since"]) == ("steady", None)
    assert after["baseline"] == before["baseline"]


def test_a_finished_job_starts_a_cycle_and_has_a_card(workshop):
    shop, fan = workshop(fan=KNOWN.replace("Fan 7", "<b>Fan</b>"))
    heard = []
    shop.service.jobs.listeners.append(heard.append)
    job, _ = shop.balance(fan, note="<script>x</script>")
    (told,) = heard
    assert (told.machine, told.job, told.before) == ("fan", 1, ())
    assert gmm_of(map(dict, told.after)) == pytest.approx(fan.added)
    fan.every_s = 6 * 3600
    fan.run(30)
    growth = shop.assessment()["growth"]
    assert (growth["kind"], growth["step"]) == ("steady", None)
    assert growth["since"] == job["runs"][-1]["measurement"]["began"]
    card = shop.http.get("jobs/1/card")
    assert card.headers["content-type"].startswith("text/html")
    assert "<script>" not in card.text
    for text in ("&lt;b&gt;Fan", "Accepted.", "G6.3, class 4", "4,878 g·mm", "9.76 g"):
        assert text in card.text


def test_a_job_survives_a_restart(workshop):
    shop, fan, job = started(workshop)
    job = shop.follow(fan, job)
    fan.stop_and_fit(job["advice"]["weights"])
    before = shop.post("jobs/1/fit")
    shop, _ = workshop(fan=TWO_PLANES)
    fan.send = shop.send
    assert shop.get("jobs/1") == before
    fan.run()
    assert shop.follow(fan, shop.get("jobs/1"))["state"] == "finished"


@pytest.mark.parametrize("when", ["before the stop", "days later"])
def test_weights_fitted_without_a_job_refine_the_coefficients(workshop, when):
    shop, fan = workshop(fan=rigs.FAN)
    fan.influence = np.array([[at(9e-4, 44), 0], [0, 0]])
    fan.unbalance, fan.every_s = np.array([at(9000, 210), 0]), 3600
    fan.run()
    if when == "before the stop":
        shop.post("machines/fan/weights", weights=[weight(25, 30)])
    fan.run()
    fan.stop_and_fit([weight(25, 30)])
    time = fan.sent[-1]["time"]
    fan.run(6 if when == "before the stop" else 100)
    if when == "days later":
        shop.post("machines/fan/weights", weights=[weight(25, 30)], time=time)
    assessment = shop.assessment()
    assert (assessment["unbalance"]["basis"], assessment["growth"]["step"]) == ("learned", None)
    assert assessment["unbalance"]["planes"]["de"]["angle"] == pytest.approx(210, abs=2.5)

    shop.call("PUT", "jobs/1/runs/2/weights", {"weights": [weight(25, 200)]})
    assert shop.assessment()["unbalance"]["basis"] == "measured"  # that record makes no sense


def test_a_twin_lends_what_its_job_has_learned(workshop):
    shop, fan = workshop(fan=TWO_PLANES, sister='twin = "fan"\n' + TWO_PLANES)
    sister = Fan(shop.send, name="sister")
    sister.influence = INFLUENCE * at(1.1, 8)
    sister.run()
    assert "its twin, fan, has no coefficients" in shop.assessment("sister")["unbalance_reason"]
    shop.balance(fan)
    assert shop.assessment("sister")["trim"]["basis"] == "twin"
    job, steps = shop.balance(sister)
    assert (steps, job["state"]) == (["correct"], "finished")
    assert sister.utilisation < 0.6
    assert shop.assessment("sister")["unbalance"]["basis"] == "learned"


def test_without_a_limit_the_engineer_chooses_the_trial_and_the_end(workshop):
    text = TWO_PLANES.replace('mass_kg = 120\ngrade = "G6.3"\n', "")
    shop, fan, job = started(workshop, text)
    assert "without rotor.mass_kg" in job["instruction"]
    assert "advises no weights" in shop.post("jobs/1/fit", status=409)
    for trial in ([weight(20, 0)], [weight(20, 0), weight(20, 0, "right")]):  # the first stays on
        fan.stop_and_fit(trial)
        shop.post("jobs/1/fit", weights=trial)
        fan.run()
    assert shop.follow(fan, shop.get("jobs/1"))["step"] == "decide"
    assert shop.post("jobs/1/finish")["accepted"] is None
    assert fan.utilisation < 0.3
    assert "Not judged against a limit" in shop.http.get("jobs/1/card").text


def test_what_cannot_be_done_is_refused_with_the_cause(workshop):
    bare = 'rpm = 1480\n[channels.de-h]\nunit = "g"\n'
    two = bare + "[planes.a]\nradius_mm = 9\n[planes.b]\nradius_mm = 9\n"
    shop, fan = workshop(fan=TWO_PLANES, bare=bare, flat=bare + "[planes.a]\n", two=two)
    assert "add [planes.NAME]" in shop.post("machines/bare/jobs", status=400)
    assert "planes.a.radius_mm" in shop.post("machines/flat/jobs", status=400)
    assert "planes a and b can't be told apart" in shop.post("machines/two/jobs", status=400)
    assert "did you mean 'left'" in shop.post("machines/fan/jobs", status=400, planes=["lft"])
    assert shop.post("machines/fan/jobs")["step"] == "measure"
    assert "run 1 of job 1 is not measured" in shop.post("jobs/1/fit", status=409)
    assert "has job 1 open" in shop.post("machines/fan/jobs", status=409)
    assert "has job 1 open" in shop.post("machines/fan/weights", status=409, weights=[weight(1, 0)])
    fan.run()
    assert "not credible" in shop.post("jobs/1/fit", status=400, weights=[weight(9000, 0)])
    assert "millimetres" in shop.post(
        "jobs/1/fit", status=400, weights=[weight(9, 0, radius_mm=0.25)]
    )
    assert "not a plane" in shop.post("jobs/1/fit", status=400, weights=[weight(9, 0, "mid")])
    assert "of run 1 again" in shop.post("jobs/1/fit", status=400, weights=[])
    shop.post("jobs/1/fit", status=422, weights=[weight(-1, 0)])
    assert "abandon it instead" in shop.post("jobs/1/finish", status=409)
    assert "finish it first" in shop.call("GET", "jobs/1/card", status=409)
    assert "no run 7" in shop.call("PUT", "jobs/1/runs/7/weights", {"weights": []}, status=400)
    assert "no job 2" in shop.call("GET", "jobs/2", status=404)
    warnings = shop.post("jobs/1/fit", weights=[weight(200, 45)])["warnings"]
    assert "no hole at 45°" in warnings[0]
    assert "10.2 times the usual safe trial" in warnings[1]
    shop.post("jobs/1/abandon", left_on=False)
    assert "is abandoned" in shop.post("jobs/1/retake", status=409)
    assert [line["state"] for line in shop.get("jobs?machine=fan")] == ["abandoned"]


def test_a_single_cylinders_designed_1x_is_not_trimmed_by_a_job(workshop):
    engine = "[engine]\ncrank_mm = 41\nrod_mm = 158\nreciprocating_kg = 0.82\n"
    shop = workshop(fan=TWO_PLANES + engine)[0]
    assert "pistons" in shop.post("machines/fan/jobs", status=400)


def test_a_smooth_machine_settles_though_its_vector_is_mostly_noise():
    trend_points = [
        trend_point_of(one)
        for one in rigs.readings(
            *(rigs.bare(0.15 + at(0.02, 137 * n), hours=n / 3600) for n in range(5))
        )
    ]
    assert stretch_of(rigs.machine(), trend_points).unrest(None) is None
