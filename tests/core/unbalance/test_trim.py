from datetime import UTC, datetime

import numpy as np
import pytest

from benchmarks.rk4_coverage import coverage
from heavyspot.assessment.wording import trim_words
from heavyspot.basics.vectors import polar
from heavyspot.events import Balanced, PlaneWeight
from heavyspot.machine.file import Machine
from heavyspot.unbalance.coefficients import Unknown, coefficients_at
from heavyspot.unbalance.fitted import with_history
from heavyspot.unbalance.residual import estimate_unbalance
from heavyspot.unbalance.trim import advise_trim
from tests.core.balancing.rigid_rotor import BETWEEN, OVERHUNG, RADIUS_MM, RPM, Rotor, reactions

FOULED = [(300, polar(6000, 40)), (650, polar(4000, 110))]
HOLES = {"holes": 12, "weights_g": [2, 5, 10, 20]}


def advise(table, vectors):
    machine = Machine.model_validate(table)
    return advise_trim(machine, coefficients_at(machine, RPM), vectors, rpm=RPM, noise={})


def fitted(rotor, trim):
    return [
        (rotor.planes_mm[name], weight.vector * RADIUS_MM)
        for name, correction in trim.corrections.items()
        for weight in correction.weights
    ]


def size(unbalances):
    return np.linalg.norm(list(reactions(unbalances).values()))


def test_the_weight_goes_opposite_the_heavy_spot():
    trim = advise(BETWEEN.table(), BETWEEN.vibration([(200, polar(14 * RADIUS_MM, 211))]))
    left, right = trim.corrections.values()
    assert (left.mass_g, left.angle, right.mass_g) == pytest.approx((14, 31, 0), abs=1e-6)
    assert trim.warnings == ()


@pytest.mark.parametrize("keys", [{}, {"holes": 8}, {"weights_g": [5, 20]}, HOLES])
@pytest.mark.parametrize("rotor", [BETWEEN, OVERHUNG], ids=["between", "overhung"])
def test_fitting_the_weights_removes_the_unbalance_as_predicted(rotor, keys):
    unbalances = [(rotor.left_mm + 40, polar(6000, 40)), (rotor.right_mm, polar(4000, 110))]
    trim = advise(rotor.table(**keys), rotor.vibration(unbalances))
    after = unbalances + fitted(rotor, trim)
    assert size(after) < 0.15 * size(unbalances)
    predicted = {name: polar(point.amp, point.phase) for name, point in trim.residuals.items()}
    assert predicted == pytest.approx(rotor.vibration(after), abs=1e-6)
    assert trim.utilisation < 0.3


def test_a_taken_hole_is_not_used():
    vectors = BETWEEN.vibration([(200, polar(10 * RADIUS_MM, 210))])
    free, taken = (
        advise(BETWEEN.table(**HOLES, fitted=on), vectors).corrections["left"].weights
        for on in ([], ["5@30"])
    )
    assert [(weight.mass_g, weight.angle) for weight in free] == [(10, 30)]
    assert taken
    assert 30 not in [weight.angle for weight in taken]


WRONG = PlaneWeight(plane="left", mass_g=20, angle=210, radius_mm=RADIUS_MM)


def left_weights(machine, **keywords):
    vectors = BETWEEN.vibration([(200, WRONG.gmm)])
    known = coefficients_at(machine, RPM)
    trim = advise_trim(machine, known, vectors, rpm=RPM, noise={}, **keywords)
    assert trim.corrections["right"].weights == ()
    comes_off = trim.corrections["left"].weights[0].remove
    assert trim_words(trim).startswith("take off 20" if comes_off else "add 20")
    return [(w.mass_g, w.angle, w.remove) for w in trim.corrections["left"].weights], trim.warnings


def test_a_wrong_weight_of_the_job_comes_off_whatever_the_file_says():
    machine = Machine.model_validate(BETWEEN.table(**HOLES, removable=False))
    assert left_weights(machine, on_rotor=[WRONG]) == ([(20, 210, True)], ())


def test_a_wrong_weight_of_an_earlier_balancing_comes_off_unless_the_file_forbids_it():
    events = [Balanced(time=datetime(2026, 1, 1, tzinfo=UTC), weights=(WRONG,))]
    bolted, welded = (
        with_history(Machine.model_validate(BETWEEN.table(**HOLES, **keys)), events)
        for keys in ({}, {"removable": False})
    )
    assert left_weights(bolted) == ([(20, 210, True)], ())
    weights, [warning] = left_weights(welded)
    assert weights == [(20, 30, False)]
    assert "counters 20 g at 210°" in warning


@pytest.mark.parametrize(
    "keys", [{"holes": 8}, {"holes": 12, "weights_g": [2, 5, 10, 20, 50]}, {"weights_g": [5, 20]}]
)
def test_one_stop_brings_the_rotor_within_its_limit(keys):
    machine = Machine.model_validate(BETWEEN.table(**keys))
    known, rng = coefficients_at(machine, RPM), np.random.default_rng(5)

    def scatter(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5

    def used(gmm):
        vectors = dict(zip(known.channels, known.matrix @ gmm, strict=True))
        return estimate_unbalance(machine, known, vectors, rpm=RPM, noise={}).utilisation

    left = []
    for _ in range(100):
        gmm = 1000 * scatter(2)
        gmm *= rng.uniform(1.3, 4) / used(gmm)
        read = (known.matrix * (1 + 0.05 * scatter(*known.matrix.shape))) @ gmm
        vectors = dict(zip(known.channels, read, strict=True))
        trim = advise_trim(machine, known, vectors, rpm=RPM, noise={})
        added = [sum(w.vector for w in plane.weights) for plane in trim.corrections.values()]
        left.append(used(gmm + RADIUS_MM * np.array(added)))
    assert np.mean(np.array(left) < 1) >= 0.98


def test_a_cap_is_kept_and_said():
    trim = advise(BETWEEN.table(**HOLES, max_g=15), BETWEEN.vibration(FOULED))
    for correction in trim.corrections.values():
        assert correction.mass_g <= 15 + 1e-6
        assert sum(weight.mass_g for weight in correction.weights) <= 15
    assert "planes.left.max_g leaves 15.0 g" in trim.warnings[0]


def test_planes_that_act_alike_get_no_opposed_weights():
    close = Rotor(left_mm=440, right_mm=460)
    vectors = close.vibration([(450, 5000)])
    vectors["de-casing"] *= 1.15
    trim = advise(close.table(), vectors)
    assert [c.mass_g for c in trim.corrections.values()] == pytest.approx([10, 10], rel=0.1)
    assert "the split between them" in trim.warnings[0]


@pytest.mark.parametrize(
    ("keys", "times", "words"),
    [
        ({"radius_mm": None}, 1, r"planes\.left\.radius_mm"),
        ({}, 1000, "not credible for a rotor of 120 kg"),
        ({"max_g": 1}, 1, "hardly help"),
    ],
)
def test_no_honest_trim(keys, times, words):
    vectors = {name: times * vector for name, vector in BETWEEN.vibration(FOULED).items()}
    with pytest.raises(Unknown, match=words):
        advise(BETWEEN.table(**keys), vectors)


def test_a_still_machine_needs_nothing():
    trim = advise(BETWEEN.table(**HOLES), BETWEEN.vibration([(0, 0)]))
    assert [(c.mass_g, c.weights) for c in trim.corrections.values()] == [(0, ())] * 2


def test_uncertainties_hold_on_a_real_rig(data):
    held, errors_g = coverage(data / "rk4-1x-vectors", noise=None)
    assert 0.85 <= np.mean(held["next reading"]) <= 0.95
    assert np.mean(held["weight per disk"]) >= 0.9
    assert all(held["split called doubtful"])
    assert np.median(errors_g["of the sum"]) < np.median(errors_g["per disk"]) / 2
