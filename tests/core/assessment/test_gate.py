"""No weight for what a weight can't cure, and no warning where it can."""

from datetime import timedelta

import numpy as np
import pytest

from heavyspot import assess
from heavyspot.assessment import assess_each
from heavyspot.events import BaselineReset, ChainChecked, JobOpened
from tests.four_sensor_fan import BEARING_LIMIT_GMM, fan, file, history, payloads, ramp, x1
from tests.rigs import START, at, readings

FAN = fan()


def fouling(index):
    return x1(0.4) + x1(1.5 * ramp(index, 40, 70), 110)


def objected(assessment):
    assert assessment.trim is None
    return [one.test for one in assessment.objections]


def added_gmm(assessment):
    return np.array([at(250 * c.mass_g, c.angle) for c in assessment.trim.corrections.values()])


def test_fouling_gets_its_weight_with_no_warning():
    found = assess(FAN, history(fouling, 80))
    assert (found.verdict, found.objections, found.caveats) == ("unbalance", (), ())
    assert found.trim.warnings == ()
    wanted = -BEARING_LIMIT_GMM * (at(0.4, 40) + at(1.5, 110))
    assert added_gmm(found) == pytest.approx([wanted] * 2, rel=0.05)


def test_the_weight_rests_on_the_last_readings_and_not_on_an_outlier():
    found = assess(FAN, history(lambda i: x1(1.6) * (at(1.1, 10) if i == 29 else 1), 30))
    assert added_gmm(found) == pytest.approx([at(1.6 * BEARING_LIMIT_GMM, 220)] * 2, rel=0.1)
    assert assess(FAN, history(lambda i: x1(1.6, 40 + 90 * (i == 29)), 30)).trim is None


def test_a_deposit_opposite_the_heavy_spot_is_no_moved_mark():
    found = assess(FAN, history(lambda i: x1(0.6) + x1(2.4 * ramp(i, 30, 40), 200), 50))
    assert (found.questions, found.trim is not None) == ((), True)


@pytest.mark.parametrize("channel", range(4))
def test_growth_in_one_direction_is_a_support(channel):
    def softening(index):
        return x1(0.6) * (1 + 6 * ramp(index, 30, 70) * (np.arange(4) == channel))

    found = assess(FAN, history(softening, 75))
    assert objected(found) == ["pattern"]
    assert (found.verdict, "hold-down bolts" in found.summary) == ("soft-support", True)


def test_a_tug_along_the_belts_is_a_sheave():
    tug = np.array([at(3.5, 15), 0, at(1.5, 15), 0])
    found = assess(FAN, history(lambda i: x1(0.3) + tug * (i >= 40), 60, stops=[40]))
    assert objected(found) == ["pattern"]
    assert found.objections[0].causes[0] == "an eccentric sheave"


def test_mounts_that_soften_all_round_are_no_deposit():
    def amplified(index):
        ratio = 1480 / (2000 - 7 * max(0, index - 20))
        return x1(0.2) / (1 - ratio**2 - 0.14j * ratio)

    assert all(one.assessment.trim is None for one in assess_each(FAN, history(amplified, 90)))


def test_a_second_harmonic_that_grows_with_it_is_a_crack():
    def twice(index, _):
        return {"x2": {"amp": 0.05 + 1.2 * ramp(index, 30, 70) ** 2, "phase": 70}}

    found = assess(FAN, history(lambda i: x1(0.4 + 1.4 * ramp(i, 30, 70) ** 2), 70, more_of=twice))
    assert (found.verdict, found.urgency, found.trim) == ("crack", "act", None)


def test_harmonics_that_were_always_there_get_a_caveat():
    def twice(_, amp):
        return {"x2": {"amp": 0.4 * amp, "phase": 70}}

    assert (
        "misalignment may make"
        in assess(FAN, history(lambda _: x1(1.5), 20, more_of=twice)).summary
    )


def test_a_changed_scale_is_no_unbalance():
    def levels(index, amp):
        gain = 2.8 if index >= 30 else 1
        return {"overall": float(np.hypot(amp, 0.5 * gain)), "broadband_g": 0.3 * gain}

    found = assess(FAN, history(lambda i: x1(0.6 * (2.8 if i >= 30 else 1)), 40, more_of=levels))
    assert found.objections[-1].causes == ("a changed scale or unit",)


def test_what_follows_the_flow_holds_one_verdict():
    def daily(index):
        return x1(0.4) + x1(1.5, 100) * (index % 12 > 6)

    seen = [one.assessment for one in assess_each(FAN, history(daily, 72, every_h=2))][30:]
    assert {(one.verdict, one.trim) for one in seen} == {("undetermined", None)}
    assert "flow" in seen[-1].summary


def test_a_neighbours_beat_withholds_the_weight():
    found = assess(FAN, history(lambda i: x1(1.6) + x1(0.7, 67 * i), 60, every_h=1))
    assert objected(found) == ["steadiness"]


def test_a_bow_after_each_start_is_learned():
    def bowed(index):
        return x1(0.4) + x1(1.5 * np.exp(-(index % 24) / 2), 120)

    taken = history(bowed, 24 * 4 + 2, every_h=0.25, stops=range(0, 200, 24))
    seen = [one.assessment for one in assess_each(FAN, taken)][26:]
    assert not any(one.trim for one in seen)
    assert (seen[-1].verdict, "bowed after its start" in seen[-1].summary) == ("healthy", True)


def test_coefficients_do_not_cross_a_resonance():
    beside = fan(resonances_rpm=[1400], min_rpm=1200)
    found = assess(beside, history(lambda _: x1(2), 20, rpm_of=lambda _: 1425.0))
    assert found.trim is None


def test_few_sensors_are_said_in_the_headline():
    pair = ("de-h", "nde-h")
    found = assess(fan(pair), history(fouling, 80, names=pair))
    assert found.trim is not None
    assert "though one direction at a bearing can't tell" in found.summary


def test_a_rotor_above_its_critical_speed_is_said_in_the_headline():
    found = assess(fan(resonances_rpm=[950]), history(fouling, 80))
    assert "its run through 950 rpm may get rougher" in found.summary


CHAINS = {
    "mark": (lambda v: v * at(1, 110), {"turned_deg": pytest.approx(110, abs=3)}),
    "reversed": (lambda v: v * [1, 1, -1, 1], {"reversed": ("nde-h",)}),
    "swapped": (lambda v: v[[1, 0, 2, 3]], {"swapped": ("de-h", "de-v")}),
    "both swapped": (lambda v: v[[1, 0, 3, 2]], {"swapped": ("de-h", "de-v", "nde-h", "nde-v")}),
}


def rewired(how, count=80, **more):
    change = CHAINS[how][0]
    return history(
        lambda i: change(fouling(i)) if i >= 20 else fouling(i), count, stops=[20], **more
    )


@pytest.mark.parametrize("how", CHAINS)
def test_a_changed_chain_is_asked_about_and_carried_over(how):
    found = assess(FAN, rewired(how))
    assert objected(found)[-1] == "chain"
    (asked,) = found.questions
    assert {name: getattr(asked, name) for name in CHAINS[how][1]} == CHAINS[how][1]
    answer = ChainChecked(**asked.model_dump(exclude={"resized"}))
    carried, untouched = assess(FAN, rewired(how), [answer]), assess(FAN, history(fouling, 80))
    assert carried.questions == ()
    assert added_gmm(carried) == pytest.approx(added_gmm(untouched), rel=0.08)


def test_the_doubt_outlasts_months_and_a_new_baseline():
    reset = BaselineReset(time=START + timedelta(days=60))
    assert objected(assess(FAN, rewired("mark", 200, every_h=48), [reset])) == ["chain"]


def test_a_turn_across_a_stop_is_asked_about_though_it_grew_meanwhile():
    found = assess(FAN, history(lambda i: x1(0.9) if i < 30 else x1(1.4, 190), 40, stops=[30]))
    assert (found.verdict, objected(found)) == ("unbalance", ["chain"])
    lost = assess(FAN, history(lambda i: x1(0.3) if i < 30 else x1(1.6, 190), 40, stops=[30]))
    assert "check the tach mark first" in lost.summary


def test_a_daily_warm_up_is_no_moved_mark():
    def warming(index):
        return x1(0.6, 40 + 60 * (1 - np.exp(-(index % 12) / 3)))

    taken = history(warming, 64, every_h=1, stops=range(0, 64, 12))
    assert not any(one.assessment.questions for one in assess_each(FAN, taken))


def test_a_change_that_no_unbalance_makes_is_a_finding_within_the_limit_too():
    def against(index):
        return x1(0.4) + x1(1.2 * ramp(index, 20, 40)) * [0.25, -1, 0.25, -1]

    found = assess(FAN, history(against, 50))
    assert (found.unbalance.utilisation < 1, found.verdict) == (True, "soft-support")


def test_a_1x_that_has_stepped_up_and_down_gets_a_caveat():
    found = assess(FAN, history(lambda i: x1([0.9, 0.3, 1.7][i // 20]), 60))
    assert "1X has fallen by itself before" in found.summary


def test_coefficients_unlike_a_levers_tell_of_a_flexible_rotor():
    flexible = FAN.model_dump(exclude_unset=True)
    for entry in flexible["influence"]:
        if (entry["channel"][0], entry["plane"]) in (("d", "right"), ("n", "left")):
            entry["phase"] += 180
    found = assess(fan(influence=False).model_validate(flexible), history(lambda _: x1(1.5), 9))
    assert "as if above a critical speed" in found.summary


def test_a_pickup_that_creeps_round_withholds_the_weight():
    found = assess(FAN, history(lambda i: x1(1.6, 40 + 130 * ramp(i, 20, 60)), 70))
    assert (objected(found), "crept round" in found.summary) == (["chain"], True)


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (x1(1.5, 70) * [1, 1, -1, -1] * 2, "no mark or sensor was moved"),
        (x1(2), "no scale or unit"),
    ],
)
def test_a_change_at_a_stop_that_could_be_the_chains_gets_a_caveat(after, words):
    assert (
        words
        in assess(FAN, history(lambda i: after if i >= 30 else x1(0.5), 45, stops=[30])).summary
    )


def test_two_odd_readings_get_no_weight():
    assert assess(FAN, history(lambda i: x1(1.8, 150) if i >= 30 else x1(0.4), 32)).trim is None


def test_vectors_that_fit_no_unbalance_are_not_within_the_limit():
    assert assess(FAN, history(lambda _: x1(1.7)[[1, 0, 3, 2]], 20)).verdict == "undetermined"


def test_every_1x_gone_is_no_cure():
    assert assess(FAN, history(lambda i: x1(1.7 if i < 30 else 0.005), 40)).verdict == "sensor"


def test_an_open_job_keeps_the_repair():
    taken = history(lambda i: x1(0.6) * [1, 1, 1 + 6 * ramp(i, 30, 70), 1], 80)
    found = assess(FAN, taken, [JobOpened(time=taken[-4].time, job=1)])
    assert (found.job_open, found.verdict) == (True, "soft-support")


def test_an_axial_1x_that_changes_its_sign_is_no_reversed_sensor():
    sent = payloads(lambda _: x1(0.9), 40)
    for index, one in enumerate(sent):
        one["channels"]["de-a"] = {
            "unit": "mm/s rms",
            "x1": {"amp": 0.9, "phase": 180 * (index > 29)},
        }
    channels = file()["channels"] | {"de-a": {"unit": "g", "bearing": "de", "direction": "axial"}}
    assert assess(fan(channels=channels), readings(*sent)).questions == ()
