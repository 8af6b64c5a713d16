import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.balancing.drilling import plan_drilling
from heavyspot.balancing.fitting import fit_weight, fit_weights, totals
from heavyspot.balancing.holes import QUICK, plane_options
from heavyspot.balancing.weights import split_weight
from heavyspot.basics.planes import Plane
from heavyspot.basics.vectors import polar
from heavyspot.errors import InputError

weights = st.builds(polar, st.floats(0.5, 40), st.floats(0, 360))


def total(parts):
    return sum(part.vector for part in parts)


@given(weights, st.integers(3, 36))
def test_a_split_adds_up(weight, count):
    assert total(split_weight(weight, Plane(holes=count).holes)) == pytest.approx(weight, rel=1e-6)


def test_a_split_across_a_gap_is_refused():
    with pytest.raises(InputError, match="either side"):
        split_weight(polar(1, 90), [0, 179])


@given(
    weights,
    st.sampled_from([(), 3, 8, 24]),
    st.sampled_from([(), (5,), (1, 2, 10)]),
    st.sampled_from([None, 12, 30]),
    st.integers(1, 3),
    st.booleans(),
)
def test_every_option_can_be_fitted(ideal, holes, sizes, max_g, per_hole, removable):
    plane = Plane(
        holes=holes,
        weights_g=sizes,
        max_g=max_g,
        per_hole=per_hole,
        max_weights=5,
        fitted=["5@0", "2@120"],
        removable=removable,
    )
    options = plane_options(ideal, plane, worth_g=0.01, effort=QUICK)
    for index, expected in enumerate(options.totals):
        parts = options.weights(index)
        assert total(parts) == pytest.approx(expected, abs=1e-6)
        assert len(parts) <= 5
        on = Counter([(5, 0), (2, 120)])
        for part in parts:
            on[round(part.mass_g, 6), round(part.angle, 6)] += -1 if part.remove else 1
            assert removable or not part.remove
            assert part.remove or not sizes or part.mass_g in sizes
            assert part.remove or not holes or part.angle in plane.holes
        assert min(on.values()) >= 0
        assert sum(mass for mass, _ in on.elements()) <= (max_g or np.inf) + 1e-5
        assert (
            not holes or max(Counter(a for _, a in on.elements()).values(), default=0) <= per_hole
        )


@pytest.mark.parametrize("keys", [{"holes": 12, "weights_g": [2, 5]}, {"holes": 12}, {}])
def test_a_full_plane_is_trimmed_by_taking_a_weight_off(keys):
    plane = Plane(fitted=["7@210"], max_g=7, removable=True, **keys)
    (part,) = fit_weight(polar(7, 30), plane)
    assert (part.remove, part.mass_g, part.angle) == (True, pytest.approx(7), pytest.approx(210))


def test_a_large_weight_is_made_of_many_small_ones():
    parts = fit_weight(polar(100, 77), Plane(holes=72, weights_g=[4, 5]))
    assert total(parts) == pytest.approx(polar(100, 77), rel=0.02)
    assert len({part.angle for part in parts}) == len(parts) > 20


@given(weights)
def test_fixed_sizes_at_free_angles_are_near_exact(weight):
    assert total(fit_weight(weight, Plane(weights_g=[3, 10]))) == pytest.approx(weight, rel=0.002)


@pytest.mark.parametrize("seed", range(5))
def test_two_planes_match_a_search_of_every_pair(seed):
    rng = np.random.default_rng(seed)
    influence = np.array([[1, 0.8], [0.7, 1]]) + 0.1j * rng.normal(size=(2, 2))
    ideal = 3 * rng.normal(size=(2, 2)) @ [1, 1j]
    initial, plane = -influence @ ideal, Plane(holes=5, weights_g=[2, 5])
    sums = np.array([*itertools.product([0, 2, 5], repeat=5)]) @ [polar(1, h) for h in plane.holes]
    pairs = np.stack(np.meshgrid(sums, sums), axis=-1)
    best = np.linalg.norm(initial + pairs @ influence.T, axis=-1).min()
    found = totals(fit_weights(influence, initial, ideal, [plane, plane], worth=0))
    assert np.linalg.norm(initial + influence @ found) == pytest.approx(best)


@pytest.mark.parametrize("radial", [True, False])
@pytest.mark.parametrize(("grams", "count"), [(5, 1), (60, 3)])
def test_drilled_holes_remove_the_unbalance(radial, grams, count):
    holes = plan_drilling(
        polar(grams, 30),
        radius_mm=150,
        diameter_mm=10,
        density_g_cm3=7.85,
        radial=radial,
        max_depth_mm=45,
    )
    removed = 0
    for hole in holes:
        depths = (np.arange(1000) + 0.5) / 1000 * hole.depth_mm
        slice_g = 7.85e-3 * np.pi * 5**2 * hole.depth_mm / 1000
        removed += polar((slice_g * (150 - radial * depths)).sum(), hole.angle)
    assert len(holes) == count
    assert removed == pytest.approx(polar(grams * 150, 210))


def test_drilling_that_cannot_do_it_is_refused():
    with pytest.raises(InputError, match="wider drill"):
        plan_drilling(500, radius_mm=50, diameter_mm=3, density_g_cm3=2.7)
