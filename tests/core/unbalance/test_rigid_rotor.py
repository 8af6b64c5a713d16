"""The rigid-rotor model, against closed forms and against the simulator's own rotor."""

import math

import numpy as np
import pytest

from benchmarks.closed_loop import draw_file, true_influence
from heavyspot import Machine, assess
from heavyspot.unbalance import rigid_rotor
from heavyspot.unbalance.coefficients import Unknown
from heavyspot.unbalance.rigid_rotor import DAMPING_RATIO, RigidRotor
from tests import rigs

NATURAL_RAD_S = math.sqrt(2 * 10e6 / 120)  # 3,898 rpm


def fan(*, unit="g", n_per_um=10, **changes):
    springs = {"horizontal_n_per_um": n_per_um, "vertical_n_per_um": n_per_um}
    directions = {"de-h": "horizontal", "de-v": "vertical"}
    return rigs.machine(
        influence=[],
        bearings={"de": {"position_mm": 0, **springs}, "nde": {"position_mm": 900, **springs}},
        channels={
            n: {"unit": unit, "bearing": "de", "direction": d} for n, d in directions.items()
        },
        **changes,
    )


@pytest.mark.parametrize("ratio", [0.3, 1.0, 3.0])
def test_a_central_unbalance_moves_it_as_one_mass_on_a_spring(ratio):
    speed = ratio * NATURAL_RAD_S
    lag = math.atan2(2 * DAMPING_RATIO * ratio, 1 - ratio**2)
    peak_um = ratio**2 / math.hypot(1 - ratio**2, 2 * DAMPING_RATIO * ratio) / 120
    horizontal, vertical = RigidRotor(fan(unit="um")).response(speed * 30 / math.pi)[:, 0]
    assert horizontal == pytest.approx(rigs.at(2 * peak_um, math.degrees(lag)))
    assert vertical == pytest.approx(1j * horizontal)
    velocity = RigidRotor(fan()).response(speed * 30 / math.pi)[0, 0]
    rms_mm_s = peak_um * speed / 1000 / math.sqrt(2)
    assert velocity == pytest.approx(rigs.at(rms_mm_s, math.degrees(lag) - 90))


def test_a_free_rotor_turns_about_its_principal_axis():
    rotor = {
        "mass_kg": 120,
        "centre_mm": 450,
        "diametral_inertia_kg_m2": 9,
        "polar_inertia_kg_m2": 4,
    }
    planes = {"a": {"position_mm": 250}, "b": {"position_mm": 650}}
    free = fan(unit="um", n_per_um=1e-12, rotor=rotor, planes=planes)
    couple = RigidRotor(free).response(1480)[0] @ [1, -1]
    tilt = 1e-6 * 0.4 / (9 - 4)
    assert couple == pytest.approx(-2 * tilt * 0.45 * 1e6, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_the_simulator(seed, monkeypatch):
    monkeypatch.setattr(rigid_rotor, "DAMPING_RATIO", 0.08)  # the simulator's
    file = draw_file(np.random.default_rng(seed))
    mass_kg = file["rotor"]["mass_kg"]
    file["rotor"] |= {"diametral_inertia_kg_m2": mass_kg / 9, "polar_inertia_kg_m2": mass_kg / 14}
    machine = Machine.model_validate(file)
    assert RigidRotor(machine).response(machine.rpm) == pytest.approx(true_influence(machine))


def test_it_refuses_near_a_resonance_and_names_what_it_lacks():
    with pytest.raises(Unknown, match="too near a resonance"):
        RigidRotor(fan()).coefficients(3300)
    with pytest.raises(Unknown, match=r"needs rotor\.mass_kg"):
        RigidRotor(fan(rotor={}))


def assessed(machine, utilisation):
    x1 = RigidRotor(fan()).response(1480)[:, 0] * rigs.at(utilisation * rigs.FAN_LIMIT_GMM, 211)
    return assess(machine, rigs.readings(rigs.bare({"de-h": x1[0], "de-v": x1[1]})))


def test_a_modelled_trim_names_its_basis_and_its_doubt():
    assessment = assessed(fan(), 2)
    weight = assessment.trim.corrections["left"]
    assert (weight.mass_g, weight.angle) == pytest.approx((39.0, 31), abs=0.3)
    assert weight.uncertainty_g > 0.4 * weight.mass_g
    assert assessment.trim.basis == assessment.unbalance.basis == "modelled"
    assert "only if the tach looks" in assessment.trim.warnings[0]
    assert assessment.forecast is None


def test_a_wrong_stiffness_makes_no_unbalance_verdict():
    assessment = assessed(fan(n_per_um=100), 0.5)
    assert assessment.unbalance.utilisation > 5
    assert (assessment.verdict, assessment.findings) == ("undetermined", ())
    assert assessment.summary.startswith("By a model, the unbalance is roughly")
