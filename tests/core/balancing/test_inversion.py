"""The normal equations, which serve well-parted planes, against a decomposition."""

import numpy as np
import pytest

from heavyspot.balancing import inversion
from heavyspot.balancing.inversion import POOR_CONDITION, best_fit, invert


def complexes(chance, *shape):
    return chance.normal(size=shape) + 1j * chance.normal(size=shape)


@pytest.mark.parametrize("size", [1e-120, 1e-9, 1, 1e9])
def test_both_ways_give_one_answer_at_any_condition_and_size(monkeypatch, size):
    chance, conditions = np.random.default_rng(1), []
    for _ in range(150):
        points, planes = chance.integers(1, 7), chance.integers(1, 4)
        alike = complexes(chance, points, 1) * 10 ** chance.uniform(-1, 2)
        matrix = size * (complexes(chance, points, planes) + alike)
        vibration, noise = complexes(chance, points), chance.uniform(0, 0.2, points)
        quick = invert(matrix, 0.05 * abs(matrix), vibration, noise)
        with monkeypatch.context() as patch:
            patch.setattr(inversion, "_plain_inverse", lambda _: None)
            slow = invert(matrix, 0.05 * abs(matrix), vibration, noise)
        for own in ("cause", "condition", "explained"):
            assert getattr(quick, own) == pytest.approx(getattr(slow, own), rel=1e-9, abs=0)
        for sums in (None, np.ones((1, planes))):
            assert quick.uncertainty(sums) == pytest.approx(slow.uncertainty(sums), rel=1e-9, abs=0)
        assert (quick.damped, quick.unseen.shape) == (slow.damped, slow.unseen.shape)
        plain = np.linalg.lstsq(matrix, vibration)[0]
        assert best_fit(matrix, vibration) == pytest.approx(plain, rel=1e-8, abs=0)
        conditions += [slow.condition] if planes == 2 <= points else []
    assert min(conditions) < POOR_CONDITION < max(conditions)
