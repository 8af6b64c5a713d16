import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from heavyspot import tolerance
from heavyspot.errors import InputError


def test_the_standards_worked_turbine():
    whole = tolerance.permissible_unbalance_gmm(grade_mm_s=2.5, mass_kg=3600, rpm=3000)
    shares = tolerance.bearing_shares(span_mm=2400, centre_mm=1500)
    assert [round(whole * share) for share in (1, *shares)] == [28_648, 10_743, 17_905]
    forces = [tolerance.force_limit_gmm(force_n=force, rpm=3000) for force in (1200, 2000)]
    assert forces == approx([12_159, 20_264], abs=0.5)


@pytest.mark.parametrize(
    ("centre_mm", "sturdy", "shares"),
    [
        (50, True, (0.7, 0.3)),
        (1000, True, (0.3, 0.7)),
        (1100, True, (0.3, 1.1)),
        (1500, True, (0.5, 1.3)),
        (-200, True, (1.2, 0.3)),
        (1500, False, (0.5, 0.7)),
    ],
)
def test_shares_are_clamped(centre_mm, sturdy, shares):
    found = tolerance.bearing_shares(span_mm=1000, centre_mm=centre_mm, takes_overhung_load=sturdy)
    assert found == approx(shares)


@given(st.floats(0, 1))
def test_shares_between_the_bearings_make_a_whole(centre):
    assert sum(tolerance.bearing_shares(span_mm=1, centre_mm=centre)) == approx(1)


@pytest.mark.parametrize(
    ("planes_mm", "limits"),
    [((100, 400), (10, 20)), ((400, 100), (20, 10)), ((-250, 750), (5, 10)), ((100, 750), None)],
)
def test_correction_planes(planes_mm, limits):
    assert tolerance.correction_limits_gmm((10, 20), span_mm=500, planes_mm=planes_mm) == limits


@pytest.mark.parametrize(("error", "limits"), [(49, [1000, 1000]), (50, [950, 1050])])
def test_a_small_measuring_error_is_ignored(error, limits):
    assert limits == [
        tolerance.acceptance_limit_gmm(permissible_gmm=1000, error_gmm=error, party=party)
        for party in ("maker", "customer")
    ]


def test_a_family_is_not_extrapolated():
    with pytest.raises(InputError, match="one larger"):
        tolerance.interpolated_limit_gmm({10: 100, 20: 200}, size=30)
