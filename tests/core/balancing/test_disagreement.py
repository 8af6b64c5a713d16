import numpy as np
import pytest

from heavyspot.balancing.job import Job
from heavyspot.balancing.solution import solve_job


def solved(rng, *, sensors, planes, bad=None):
    """Return the solution and the true weights. `bad` also reads 1X that is not unbalance."""

    def scatter(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5

    def turned(*shape):
        return np.exp(2j * np.pi * rng.random(shape))

    influence, unbalance = turned(sensors, planes), 10 * turned(planes)
    foreign = 15 * turned(sensors) * (np.arange(sensors) == bad)
    runs = []
    for trial in np.vstack([np.zeros(planes), 15 * np.eye(planes)]):
        read = (influence @ (unbalance + trial) + foreign) * (1 + 0.02 * scatter(sensors))
        runs.append(
            {
                "weights": {f"p{n}": complex(grams) for n, grams in enumerate(trial)},
                "readings": {f"s{n}": complex(vector) for n, vector in enumerate(read)},
            }
        )
    return solve_job(Job(planes={f"p{n}": {} for n in range(planes)}, runs=runs)), -unbalance


@pytest.mark.parametrize(("sensors", "planes"), [(3, 1), (4, 1), (6, 2)])
def test_the_odd_sensor_is_named_and_the_rest_give_the_true_weights(sensors, planes):
    rng = np.random.default_rng(1)
    for _ in range(20):
        bad = rng.integers(sensors)
        solution, truth = solved(rng, sensors=sensors, planes=planes, bad=bad)
        odd = solution.disagreement
        assert (odd.sensor, odd.outvoted) == (f"s{bad}", True)
        found = [w.mass_g * np.exp(1j * np.radians(w.angle)) for w in odd.corrections.values()]
        assert found == pytest.approx(truth, abs=1)
        assert f"sensor s{bad} disagrees" in solution.warnings[-1]


@pytest.mark.parametrize(("sensors", "planes"), [(2, 1), (4, 1), (4, 2)])
def test_sensors_that_agree_are_left_alone(sensors, planes):
    rng = np.random.default_rng(2)
    for _ in range(30):
        assert solved(rng, sensors=sensors, planes=planes)[0].disagreement is None


def test_of_two_sensors_neither_is_outvoted():
    solution, _ = solved(np.random.default_rng(3), sensors=2, planes=1, bad=1)
    assert solution.disagreement.outvoted is False
