"""Coefficients a few percent from their speed, against closed forms and a two-mass rotor."""

from datetime import timedelta

import numpy as np
import pytest

from heavyspot.basics.vectors import angle_deg
from heavyspot.events import Responded
from heavyspot.machine import Machine
from heavyspot.reading import microseconds
from heavyspot.unbalance import Influences, Twin, Unknown
from tests.rigs import START, vector

MASS_KG = 100


def one_mode(resonance_rpm, *, damping=0.05, probe=False):
    """Return mm/s rms or µm pp per g·mm against speed."""

    def response(rpm):
        ratio = rpm / resonance_rpm
        travel_mm = 1e-3 / MASS_KG * ratio**2 / (1 - ratio**2 - 2j * damping * ratio)
        return travel_mm * (2000 if probe else -1j * rpm * np.pi / 30 / np.sqrt(2))

    return response


def on_a_frame(rng):
    """Return a frame's response to a rotor that it carries on a spring."""
    frame_kg = MASS_KG * rng.uniform(0.3, 5)
    shaft_rad_s, frame_rad_s = np.exp(rng.uniform(np.log([80, 25]), np.log([900, 900])))
    shaft, floor = MASS_KG * shaft_rad_s**2, (MASS_KG + frame_kg) * frame_rad_s**2
    stiffness = np.array([[shaft, -shaft], [-shaft, shaft + floor]])
    stiffness = stiffness * (1 - 2j * rng.uniform(0.02, 0.1))

    def response(rpm):
        speed = rpm * np.pi / 30
        dynamic = stiffness - speed**2 * np.diag([MASS_KG, frame_kg])
        return -1j * speed * np.linalg.solve(dynamic, [1e-3 * speed**2, 0])[1] / np.sqrt(2)

    return response


def machine(response, *speeds, unit="g", **more):
    return Machine(
        rpm=1500,
        rotor={"mass_kg": MASS_KG},
        planes={"fan": {"radius_mm": 100}},
        channels={"de": {"unit": unit, "direction": "horizontal"}},
        influence=[
            {"rpm": rpm, "channel": "de", "plane": "fan", "uncertainty": 0.02}
            | {"amp": abs(response(rpm)), "phase": angle_deg(response(rpm))}
            for rpm in speeds
        ],
        **more,
    )


def error_and_sigma(influences, response, rpm):
    found = influences.at(rpm)
    size = abs(response(rpm))
    return abs(found.matrix.item() - response(rpm)) / size, found.sigma.item() / size


@pytest.mark.parametrize("rpm", [1432, 1568])
@pytest.mark.parametrize(
    ("response", "speeds", "more"),
    [
        (one_mode(15_000), [1500], {}),
        (one_mode(15_000, probe=True), [1500], {"unit": "um"}),
        (one_mode(300), [1500], {"resonances_rpm": [300]}),
        (one_mode(1900), [1500], {"resonances_rpm": [1900]}),
        (one_mode(1200, probe=True), [1500], {"resonances_rpm": [1200], "unit": "um"}),
        (one_mode(302), [1500], {"supports": {"support_n_per_um": 0.1}}),
        (one_mode(302), [1500], {"bearings": {"de": {"horizontal_n_per_um": 0.1}}}),
        (one_mode(300), [900, 1500], {}),
        (one_mode(300), [1500, 1800], {}),
        (one_mode(4000), [1250, 1500], {}),
    ],
    ids=[
        "stiff", "probe", "isolators", "under a resonance", "over one", "supports", "springs",
        "a far entry", "a near entry", "amplified",
    ],
)  # fmt: skip
def test_the_law_is_followed_where_it_can_be_known(response, speeds, more, rpm):
    error, sigma = error_and_sigma(Influences(machine(response, *speeds, **more)), response, rpm)
    assert error < min(0.01, sigma)


@pytest.mark.parametrize("resonance_rpm", [300, 900, 1150, 1900, 2300])
def test_an_undeclared_law_is_within_the_uncertainty(resonance_rpm):
    response = one_mode(resonance_rpm)
    for rpm in (1432, 1568):
        error, sigma = error_and_sigma(Influences(machine(response, 1500)), response, rpm)
        assert error < 1.5 * sigma


@pytest.mark.parametrize("declared", [[], [1440]])
def test_on_a_resonances_flank_an_entry_holds_only_at_its_own_speed(declared):
    response = one_mode(1440, damping=0.03)
    influences = Influences(machine(response, 1500, resonances_rpm=declared))
    assert error_and_sigma(influences, response, 1502)[1] < 0.05
    with pytest.raises(Unknown, match="close to a resonance"):
        influences.at(1435)


@pytest.mark.parametrize("speeds", [[1500], [1200, 1500]])
def test_the_uncertainty_holds_for_any_rotor_on_any_frame(speeds):
    rng, rows = np.random.default_rng(0), []
    for _ in range(300):
        response, rpm = on_a_frame(rng), 1500 * rng.uniform(0.95, 1.05)
        try:
            rows.append(error_and_sigma(Influences(machine(response, *speeds)), response, rpm))
        except Unknown:
            continue
    error, sigma = np.transpose(rows)
    assert len(rows) > 270
    assert np.mean(error < 1.52 * sigma) > 0.8  # the 90 % radius; hidden resonances are far out


def job(response, first_rpm, trial_rpm, *, unit="mm/s rms", runout=0):
    def run(rpm, mass_g):
        x1 = {"de": {**vector(response(rpm) * (3000j + 100 * mass_g) + runout), "unit": unit}}
        weights = [{"plane": "fan", "mass_g": mass_g, "angle": 0, "radius_mm": 100}]
        taken = {"began": START, "time": START, "rpm": rpm, "readings": 5, "x1": x1}
        return {"weights": weights if mass_g else [], "measurement": taken}

    return Responded(time=START, runs=[run(first_rpm, 0), run(trial_rpm, 20)])


def test_a_jobs_runs_are_brought_to_one_speed():
    response = one_mode(15_000)
    learned = Influences(machine(response), [job(response, 1500, 1545)])
    steady = Influences(machine(response), [job(response, 1500, 1500)])
    error, sigma = error_and_sigma(learned, response, 1500)
    assert error < 0.003
    assert sigma > error_and_sigma(steady, response, 1500)[1]


def test_runout_does_not_change_with_speed():
    response = one_mode(15_000, probe=True)
    probed = machine(response, unit="um")
    channel = probed.channels["de"].model_copy(update={"runout": 0.8 + 0j})
    events = [job(response, 1500, 1545, unit="um pp", runout=0.8)]
    learned = Influences(probed.model_copy(update={"channels": {"de": channel}}), events)
    assert error_and_sigma(learned, response, 1500)[0] < 0.003


def test_learned_and_borrowed_coefficients_are_scaled_too():
    response = one_mode(15_000)
    events = [job(response, 1500, 1500)]
    learned = Influences(machine(response), events)
    borrowed = Influences(machine(response, twin="other"), twin=Twin(machine(response), events))
    assert error_and_sigma(learned, response, 1440)[0] < 0.003
    assert error_and_sigma(borrowed, response, 1440)[0] < 0.003
    before = learned.knowledge(1440, microseconds(START + timedelta(days=9)))
    assert before.mean.item() == pytest.approx(response(1440), rel=0.003)
