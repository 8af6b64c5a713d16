"""Coefficients learned from events, and borrowed from a twin."""

from datetime import timedelta

import numpy as np
import pytest

from benchmarks.closed_loop import loop
from heavyspot import assess
from heavyspot.events import Balanced, PlaneWeight, Responded, WorkDone
from heavyspot.reading import microseconds
from heavyspot.unbalance.basis import Influences, Twin, is_guess
from heavyspot.unbalance.coefficients import Unknown
from heavyspot.unbalance.fitted import with_history
from tests import rigs
from tests.balancing_rig import CHANNELS, INFLUENCE, KNOWN, TWICE_THE_LIMIT, TWO_PLANES, gmm_of

BLANK = rigs.machine(TWO_PLANES)


def grams(plane, mass_g=30, angle=0, **more):
    return {"plane": plane, "mass_g": mass_g, "angle": angle, "radius_mm": 250, **more}


def responded(*trials, matrix=INFLUENCE, rpm=1480, day=0):
    time = rigs.START + timedelta(days=day)

    def run(weights):
        vectors = zip(CHANNELS, matrix @ (TWICE_THE_LIMIT + gmm_of(weights)) + 0.7j, strict=True)
        x1 = {name: {**rigs.vector(value), "unit": "mm/s rms"} for name, value in vectors}
        taken = {"began": time, "time": time, "rpm": rpm, "readings": 5, "x1": x1}
        return {"weights": weights, "measurement": taken}

    return Responded(time=time, runs=[run(weights) for weights in ([], *trials)])


def both(**options):
    return responded([grams("left")], [grams("right")], **options)


def test_trial_runs_give_the_coefficients_whatever_the_runout():
    learned = Influences(BLANK, [both()]).at(1480)
    assert (learned.basis, is_guess(learned)) == ("learned", False)
    assert learned.matrix == pytest.approx(INFLUENCE, rel=1e-3)
    assert (learned.sigma > 0.05 * abs(INFLUENCE)).all()  # they will have drifted


def test_they_are_kept_by_speed():
    events = [both(), both(matrix=2 * INFLUENCE, rpm=1850, day=1)]
    influences = Influences(BLANK, events)
    assert influences.at(1480).matrix == pytest.approx(INFLUENCE, rel=1e-3)
    assert influences.at(1850).matrix == pytest.approx(2 * INFLUENCE, rel=1e-3)
    assert influences.at((1480 * 1850) ** 0.5).matrix == pytest.approx(2**0.5 * INFLUENCE, rel=1e-3)
    with pytest.raises(Unknown, match="don't carry over"):
        influences.at(900)
    assert Influences(rigs.machine(KNOWN), events[1:]).at(1480).basis == "measured"


def test_one_weight_refines_its_own_plane_and_leaves_the_other():
    true = INFLUENCE * rigs.at(1.06, 4)
    learned = Influences(rigs.machine(KNOWN), [responded([grams("left", 60)], matrix=true)]).at(
        1480
    )
    assert (abs(learned.matrix - true)[:, 0] < 0.35 * abs(INFLUENCE - true)[:, 0]).all()
    assert learned.matrix[:, 1] == pytest.approx(INFLUENCE[:, 1])


def test_runs_overrule_a_file_that_is_plainly_wrong():
    learned = Influences(rigs.machine(KNOWN), [both(matrix=-2 * INFLUENCE)]).at(1480)
    assert learned.matrix == pytest.approx(-2 * INFLUENCE, rel=0.03)


def test_weights_in_two_planes_at_once_need_a_second_visit():
    first = responded([grams("left"), grams("right")])
    with pytest.raises(Unknown):
        Influences(BLANK, [first]).at(1480)
    second = responded([grams("left"), grams("right", angle=180)], day=30)
    assert Influences(BLANK, [second, first]).at(1480).matrix == pytest.approx(INFLUENCE, rel=0.01)


def test_doubt_grows_with_the_years():
    def sigma(years):
        now_us = microseconds(rigs.START + timedelta(days=365 * years))
        return Influences(BLANK, [both()], now_us=now_us).at(1480).sigma

    assert sigma(9) ** 2 - sigma(1) ** 2 == pytest.approx(
        8 * (0.05 * abs(INFLUENCE)) ** 2, rel=0.01
    )


@pytest.mark.parametrize(("times", "verdict"), [(1.15, "healthy"), (3.0, "unbalance")])
def test_a_twins_coefficients_carry_a_verdict_only_beyond_their_doubt(times, verdict):
    loose = {"zones_mm_s": [20, 40, 60]}
    x1 = dict(zip(CHANNELS, INFLUENCE @ TWICE_THE_LIMIT * times / 2, strict=True))
    assessment = assess(
        rigs.machine(TWO_PLANES, twin="other", severity=loose),
        rigs.readings(rigs.bare(x1)),
        twin=Twin(rigs.machine(KNOWN)),
    )
    assert (assessment.verdict, assessment.trim.basis) == (verdict, "twin")
    assert assessment.unbalance.utilisation == pytest.approx(times, rel=0.01)
    assert assessment.unbalance.utilisation_uncertainty > 0.25 * times


def test_a_twin_with_other_names_lends_nothing():
    unlike = rigs.machine(TWO_PLANES.replace("planes.left", "planes.hub"), twin="other")
    with pytest.raises(Unknown, match="need the same names"):
        Influences(unlike, twin=Twin(rigs.machine(KNOWN))).at(1480)


def test_a_weight_takes_its_hole_once_until_it_is_taken_off():
    machine = rigs.machine(TWO_PLANES.replace("holes = 12", 'holes = 12\nfitted = ["5@60"]', 1))

    def fitted(*weights):
        events = [Balanced(time=rigs.START, weights=[PlaneWeight(**w)]) for w in weights]
        return np.round(np.abs(with_history(machine, events).planes["left"].fitted)).tolist()

    assert fitted(grams("left", 5, 60), grams("left", 10)) == [5, 10]
    assert fitted(grams("left", 10), grams("left", 10, remove=True)) == [5]


def test_one_stop_meets_the_limit_in_closed_loop():
    loops = [loop(seed) for seed in range(10)]
    assert all(one["nothing: first job"]["stops"] > 1 for one in loops)
    for kind in ("learned: second job", "learned: third job"):
        assert all(one[kind]["one stop"] and one[kind]["by the trim"] for one in loops)
    assert all(outcome["ends within"] for one in loops for outcome in one.values())


def test_work_forgets_the_learned_coefficients_that_it_voids_until_a_job_measures_them():
    def done(work, **more):
        return WorkDone(time=rigs.START + timedelta(days=1), work=work, **more)

    sensor = done("sensor-replaced", where=CHANNELS[0])
    left = Influences(BLANK, [both(), sensor]).at(1480)
    assert left.channels == tuple(CHANNELS[1:])
    assert left.matrix == pytest.approx(INFLUENCE[1:], rel=0.02)
    turned = INFLUENCE * np.array([1j, *[1] * (len(CHANNELS) - 1)])[:, None]
    again = Influences(BLANK, [both(), sensor, both(matrix=turned, day=2)]).at(1480)
    assert again.matrix == pytest.approx(turned, rel=0.02)

    fitted = Balanced(time=rigs.START, weights=[PlaneWeight(**grams("left"))])
    events = [both(), fitted, done("rotor-replaced")]
    with pytest.raises(Unknown):
        Influences(BLANK, events).at(1480)
    assert with_history(BLANK, events).planes["left"].fitted == ()
