import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.balancing import phaseless, statics
from heavyspot.basics.vectors import polar

vectors = st.builds(polar, st.floats(1, 100), st.floats(0, 360))
places = st.floats(-500, 1500)


@given(vectors, vectors, places, places)
def test_moving_keeps_the_resultant_and_the_moment(u1, u2, z1, z2):
    a, b = statics.move_to_planes([u1, u2], [z1, z2], to_mm=(100, 700))
    assert a + b == pytest.approx(u1 + u2, abs=1e-6)
    assert 100 * a + 700 * b == pytest.approx(z1 * u1 + z2 * u2, abs=1e-6)


def test_the_centre_of_unbalance_has_the_least_moment():
    unbalances, positions = [polar(5, 10), polar(3, 100)], [0, 600]
    centre = statics.centre_of_unbalance_mm(unbalances, positions)
    moments = [abs(statics.moment(unbalances, positions, about_mm=centre + d)) for d in (-1, 0, 1)]
    assert min(moments) == moments[1]
    assert statics.centre_of_unbalance_mm([5, -5], positions) is None


@given(vectors)
def test_eight_positions_find_a_residual_between_them(residual):
    amplitudes = [0.03 * abs(residual + polar(500, 45 * step)) for step in range(8)]
    assert phaseless.eight_position(amplitudes, test_gmm=500) == pytest.approx(residual)


@given(vectors, vectors, st.sampled_from([180, 120, 90]))
def test_indexing_parts_the_two(part, mandrel, turn):
    found = phaseless.indexing(mandrel + part, mandrel + part * polar(1, turn), turn_deg=turn)
    assert found == pytest.approx((part, mandrel))
