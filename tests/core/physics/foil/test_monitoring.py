import numpy as np
import pytest

from heavyspot import assess
from heavyspot.physics.foil.stability import running
from tests import rigs
from tests.core.physics.foil.test_keeping import BLOWER, kept_for

PROBES = {
    "channels": {
        "x": {"unit": "um", "direction": "horizontal"},
        "y": {"unit": "um", "direction": "vertical"},
    },
    "acquisition": {"tach": "key"},
}


def blower(threshold_rpm=49_500, **changes):
    plain = rigs.machine(BLOWER, **PROBES | changes)
    return rigs.machine(BLOWER, **PROBES | changes, foil_threshold=kept_for(plain, threshold_rpm))


def probed(machine, rpm, whirls=12):
    """The settled end of the solver's orbit, as two probes and a tach would record it."""
    state = running(machine.foil, mass_kg=machine.rotor.mass_kg, rpm=rpm)
    orbit = state.orbit(whirls=whirls, eccentricity_um=0.5)
    kept = slice(len(orbit.time_s) // 3, None)
    time_s, path = orbit.time_s[kept], orbit.path_um[kept]
    rows = [path.imag, -path.real] + 0.02 * np.random.default_rng(0).standard_normal((2, len(path)))
    tach = np.clip(5 * np.sin(2 * np.pi * rpm / 60 * time_s), -2, 2)
    return rigs.measured(machine, rows, tach=tach, rate_hz=1 / (time_s[1] - time_s[0]))


@pytest.mark.parametrize(
    ("mass_kg", "threshold_rpm", "rpm"), [(2, 49_500, 56_000), (4, 28_300, 50_000)]
)
def test_the_whirl_rule_names_the_solvers_unstable_orbit(mass_kg, threshold_rpm, rpm):
    machine = blower(threshold_rpm, rpm=rpm, rotor={"mass_kg": mass_kg})
    got = assess(machine, [probed(machine, rpm)])
    assert (got.verdict, got.trim) == ("whirl", None)
    assert any("past the computed threshold" in piece for piece in got.findings[0].evidence)


def test_a_stable_orbit_is_healthy_and_shows_its_margin():
    machine = blower(rpm=25_000)
    got = assess(machine, [probed(machine, 25_000)])
    assert got.verdict == "healthy"
    assert got.whirl_margin.margin == pytest.approx(49_500 / 25_000 - 1, abs=0.01)


def quiet(machine, rpm):
    return assess(machine, rigs.readings(rigs.bare({"x": 0.1}, rpm=rpm)))


def test_a_speed_near_the_threshold_is_warned_of():
    assert "within 10% of the computed whirl threshold" in quiet(blower(), 45_000).summary
    assert "threshold" not in quiet(blower(), 36_000).summary


def test_a_missing_or_stale_threshold_gives_its_reason_and_no_margin():
    stale = rigs.machine(BLOWER, rotor={"mass_kg": 3}, foil_threshold=blower().foil_threshold)
    undescribed = rigs.machine(BLOWER, foil=None, bearings={"de": {"type": "foil"}})
    for machine, reason in (
        (stale, "other [foil] values or mass"),
        (rigs.machine(BLOWER), "has not been computed"),
        (undescribed, "describe the bearings"),
    ):
        got = quiet(machine, 36_000)
        assert got.whirl_margin is None
        assert reason in got.whirl_margin_reason
