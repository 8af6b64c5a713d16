import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heavyspot.balancing.hanging import Face
from heavyspot.balancing.practical import Margin, practical_weights
from heavyspot.basics.planes import Plane, between_deg
from heavyspot.basics.vectors import polar

SIZES = [2, 5, 10, 20]


def hang(ideal, *, uncertainty, own=(), margin=None, **keys):
    face = Face(Plane(**{"holes": 12, "weights_g": SIZES, **keys}), own)
    [weights] = practical_weights(
        np.eye(1), np.array([ideal]), [face], uncertainty=uncertainty, margin=margin
    )
    return weights


def listed(weights):
    return [(-w.mass_g if w.remove else w.mass_g, round(w.angle)) for w in weights]


@pytest.mark.parametrize(
    ("uncertainty", "expected"),
    [(1, [(5, 0), (10, 30), (2, 60)]), (1.7, [(10, 0), (10, 60)]), (3.5, [(20, 30)])],
)
def test_the_less_that_is_known_the_fewer_the_weights(uncertainty, expected):
    assert listed(hang(polar(17, 25), uncertainty=uncertainty)) == expected


def test_of_two_single_weights_that_will_do_the_lighter_is_hung():
    assert listed(hang(polar(11.2, 90), uncertainty=1, weights_g=[10, 12])) == [(10, 90)]


def test_simplicity_is_not_bought_with_the_limit():
    ideal = polar(17, 25)
    limit_g = 2.5
    margin = Margin(np.array([-ideal / limit_g]), np.eye(1) / limit_g, np.array([0.4]), 1.0)
    total = sum(weight.vector for weight in hang(ideal, uncertainty=3.5, margin=margin))
    assert abs(total - ideal) < 0.6 * limit_g


def test_three_blades_share_a_weight_between_two():
    weights = hang(polar(10, 60), uncertainty=1, holes=3, weights_g=[])
    assert listed(weights) == [(pytest.approx(10), 0), (pytest.approx(10), 120)]


def test_a_light_need_is_not_made_from_two_heavy_weights():
    assert hang(polar(5, 15), uncertainty=0.3, weights_g=[20]) == ()


def test_sliding_weights_are_spread():
    weights = hang(polar(10, 90), uncertainty=0.5, holes=[], weights_g=[20])
    assert sum(weight.vector for weight in weights) == pytest.approx(10j)


@pytest.mark.parametrize("keys", [{}, {"weights_g": []}, {"holes": [], "weights_g": []}])
def test_a_wrong_weight_comes_off(keys):
    wrong = polar(20, 210)
    weights = hang(polar(10, 60) - wrong, uncertainty=2, own=(wrong,), fitted=[wrong], **keys)
    assert listed(weights) == [(-20, 210), (pytest.approx(10), 60)]


def test_a_weight_that_is_too_heavy_is_exchanged():
    heavy = polar(20, 30)
    weights = hang(
        polar(5, 210), uncertainty=0.5, own=(heavy,), fitted=[heavy], weights_g=[5, 15, 20]
    )
    assert listed(weights) == [(-20, 30), (15, 30)]


def test_a_weight_that_may_not_come_off_is_countered():
    assert listed(hang(polar(20, 30), uncertainty=2, fitted=["20@210"])) == [(20, 30)]


def test_a_sound_old_weight_stays_on():
    weights = hang(polar(5, 120), uncertainty=0.5, fitted=["20@30"], removable=True)
    assert listed(weights) == [(5, 120)]


def test_a_plane_that_takes_any_mass_makes_up_for_a_coarse_one():
    influence = np.array([[1, 0.9], [0.8, 1]])
    ideal = np.array([polar(14, 0), polar(10, 0)])
    faces = [Face(Plane(holes=4, weights_g=[10])), Face(Plane())]
    coarse, fine = practical_weights(influence, ideal, faces, uncertainty=1)
    assert listed(coarse) == [(10, 0)]
    assert fine[0].mass_g == pytest.approx(10 + 4 * 1.7 / 1.81)


def test_no_set_of_fewer_weights_is_as_good():
    """Against every set of up to three weights within a quarter turn."""
    moves = [(size, hole) for hole in range(0, 360, 30) for size in SIZES]
    sets = [
        chosen
        for count in (1, 2, 3)
        for chosen in itertools.combinations(moves, count)
        if all(0 < between_deg(a[1], b[1]) <= 90 for a, b in itertools.combinations(chosen, 2))
    ]
    totals = np.array([sum(polar(*move) for move in chosen) for chosen in sets])
    counts = np.array([len(chosen) for chosen in sets])
    rng = np.random.default_rng(3)
    for ideal in map(polar, rng.uniform(8, 45, 100), rng.uniform(0, 360, 100)):
        doubt = 0.1 * abs(ideal)
        weights, misses = hang(ideal, uncertainty=doubt), np.abs(totals - ideal)
        assert abs(sum(weight.vector for weight in weights) - ideal) <= misses.min() + 1.5 * doubt
        assert len(weights) <= counts[misses <= doubt].min(initial=9)


planes = st.fixed_dictionaries(
    {
        "holes": st.sampled_from([[], 3, 5, 8, 12, 360]),
        "weights_g": st.sampled_from([[], [2, 5, 10, 20], [7, 50]]),
        "max_g": st.sampled_from([None, 30, 80]),
        "max_weights": st.sampled_from([None, 1, 3]),
        "per_hole": st.sampled_from([1, 2]),
        "fitted": st.sampled_from([[], ["10@0"], ["5@0", "20@120"]]),
        "removable": st.booleans(),
    }
)
ideals = st.builds(polar, st.floats(0, 150), st.floats(0, 360))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.tuples(planes, ideals), min_size=1, max_size=4), st.floats(0, 10))
def test_any_advice_can_be_hung_and_has_no_opposed_weights(cases, uncertainty):
    faces = [Face(Plane(**keys)) for keys, _ in cases]
    ideal = np.array([ideal for _, ideal in cases])
    chosen = practical_weights(np.eye(len(faces)), ideal, faces, uncertainty=uncertainty)
    for face, weights in zip(faces, chosen, strict=True):
        plane, added = face.plane, [weight for weight in weights if not weight.remove]
        assert plane.removable or added == list(weights)
        assert len(weights) <= (plane.max_weights or 60)
        gain_g = sum(-w.mass_g if w.remove else w.mass_g for w in weights)
        assert gain_g <= plane.spare_g + 1e-6
        for first, second in itertools.combinations(added, 2):
            assert between_deg(first.angle, second.angle) <= (120.01 if len(added) < 4 else 150.01)
        for weight in added:
            assert not plane.weights_g or weight.mass_g in plane.weights_g
            if plane.holes:
                assert weight.angle in plane.holes
                assert [w.angle for w in added].count(weight.angle) <= plane.per_hole
    totals = np.array([sum(weight.vector for weight in weights) for weights in chosen])
    assert np.linalg.norm(ideal - totals) <= np.linalg.norm(ideal) + 1e-9
