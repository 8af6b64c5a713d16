import random

import pytest

from heavyspot import assess
from tests import rigs
from tests.rigs import at, bare

RUNOUT = at(18, 70)
PROBE = rigs.machine('rpm = 3000\n[channels.de-h]\nunit = "um"')


def probe_reading(rpm, hours, state):
    """One mass on a spring, resonant at 1,800 rpm with an amplification of 10."""
    ratio = rpm / 1800
    payload = bare(
        RUNOUT + 5 * ratio**2 / (1 - ratio**2 - 0.1j * ratio), hours=hours, rpm=rpm, state=state
    )
    payload["channels"]["de-h"]["unit"] = "um pp"
    return payload


def test_a_run_up_gives_the_resonance_and_the_runout():
    sweep = [probe_reading(rpm, rpm / 1e5, "run-up") for rpm in range(100, 3000, 15)]
    assessment = assess(PROBE, rigs.readings(*sweep, probe_reading(3000, 1, "steady")))
    (resonance,) = assessment.resonances
    assert resonance.rpm == pytest.approx(1800, rel=0.015)
    assert resonance.amplification == pytest.approx(10, rel=0.1)
    assert any("runout of 18" in note for note in assessment.notes)


def test_runout_is_taken_out_before_unbalance():
    influence = [{"rpm": 1480, "channel": "de-h", "plane": "left", "amp": 0.01, "phase": 0}]
    spec = rigs.machine(channels={"de-h": {"unit": "um", "runout": "18@70"}}, influence=influence)
    payload = bare(RUNOUT + at(10, 200))
    payload["channels"]["de-h"]["unit"] = "um pp"
    plane = assess(spec, rigs.readings(payload)).unbalance.planes["de"]
    assert (plane.gmm, plane.angle) == pytest.approx((500, 200), rel=0.001)


@pytest.mark.parametrize("seed", range(8))
def test_noise_makes_no_resonance_and_hides_no_clear_one(seed):
    chance, sweep = random.Random(seed), []
    for rpm in range(500, 3000, 15):
        sweep.append(payload := probe_reading(rpm, rpm / 1e5, "run-up"))
        x1 = payload["channels"]["de-h"]["x1"]
        noise = complex(chance.gauss(0, 1), chance.gauss(0, 1)) * 8 * (500 / rpm) ** 2
        x1.update(rigs.vector(at(x1["amp"], x1["phase"]) - RUNOUT + noise))
    found = assess(PROBE, rigs.readings(*sweep)).resonances
    assert [resonance.rpm for resonance in found] == [pytest.approx(1800, rel=0.02)]
