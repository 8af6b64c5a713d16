import math

import pytest

from heavyspot.tolerance import bearing_load


def test_worked_forces():
    assert bearing_load.unbalance_force_n(gmm=100, rpm=6000) == pytest.approx(39.5, abs=0.05)
    assert bearing_load.unbalance_force_n(gmm=20_000 * 0.1, rpm=6000) == pytest.approx(790, abs=0.5)


@pytest.mark.parametrize(
    ("factor", "rolling", "words"),
    [(0.59, False, None), (1.0, True, "strikes"), (2, True, "eccentricity"), (2, False, "only")],
)
def test_warnings_follow_the_load_factor(factor, rolling, words):
    warning = bearing_load.load_warning(factor, rolling=rolling)
    assert warning is None if words is None else words in warning


def test_the_journal_swings_like_a_pendulum_of_half_the_clearance():
    period_s = 2 * math.pi * math.sqrt(0.04e-3 / 9.80665)
    swing = bearing_load.swing_rpm(clearance_mm=0.08)
    assert swing == pytest.approx(60 / period_s)
    shares = (1, 1 / 2, 1 / 3, 0.75, 0.2)
    excites = [bearing_load.excites_swing(rpm=swing * share, swing_rpm=swing) for share in shares]
    assert excites == [True, True, True, False, False]
