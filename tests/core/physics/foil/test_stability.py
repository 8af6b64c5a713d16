import numpy as np
import pytest

from heavyspot.physics.foil import orbit as orbit_module
from heavyspot.physics.foil import stability
from heavyspot.physics.foil.film import NotConverged
from heavyspot.physics.foil.stability import largest_coupling, running, threshold_speed
from tests.core.physics.foil.test_film import bearing

RIGID = 1e14


def ratio(mass_kg, rpm, **changes):
    return running(bearing(**changes), mass_kg=mass_kg, rpm=rpm).mode.damping_ratio


@pytest.mark.parametrize(("rpm", "grows"), [(38_000, False), (65_000, True)])
def test_a_small_orbit_grows_or_dies_at_its_modes_rate(rpm, grows):
    state = running(bearing(disturbance_um=0.05), mass_kg=2, rpm=rpm)
    orbit = state.orbit(whirls=7)
    away = np.abs(orbit.path_um - orbit.rest_um)
    decrement = np.log(np.linalg.norm(away[-192:-128]) / np.linalg.norm(away[-64:])) / 2
    assert orbit.grows is grows
    assert decrement / (2 * np.pi) == pytest.approx(state.mode.damping_ratio, abs=0.002)


def test_far_below_resonance_unbalance_moves_the_journal_as_a_steady_force_would():
    state = running(bearing(stiffness_n_m3=RIGID, disturbance_um=0.01), mass_kg=0.1, rpm=20_000)
    once, twice = (state.orbit(whirls=3, eccentricity_um=e).final_um for e in (2, 4))
    assert 0.01 < once < 2
    assert twice == pytest.approx(2 * once, rel=0.05)


def test_the_threshold_parts_stable_speeds_from_unstable_ones():
    shares = []
    found = threshold_speed(
        bearing(), mass_kg=2, from_rpm=30_000, to_rpm=70_000, progress=shares.append
    )
    assert found.outcome == "found"
    assert ratio(2, found.small_motion_rpm) > 0 > ratio(2, 1.005 * found.small_motion_rpm)
    assert found.threshold_rpm <= found.small_motion_rpm
    assert 0.2 < found.whirl_order < 0.5
    assert abs(found.grid_change) < 0.02
    assert len(shares) > 10
    assert shares == sorted(shares)


def test_damping_that_fades_with_amplitude_lets_a_knock_start_whirl_early(monkeypatch):
    monkeypatch.setattr(stability, "_ORBIT_WIDTH", 0.2)
    fading = bearing(damping_by_amplitude=[(0.1, 1), (1, 0.05)])
    found = threshold_speed(fading, mass_kg=2, from_rpm=22_000, to_rpm=60_000)
    assert found.limited_by == "disturbance"
    assert found.threshold_rpm < 0.9 * found.small_motion_rpm


def test_a_range_without_a_threshold_gives_no_number():
    stable = threshold_speed(bearing(), mass_kg=2, from_rpm=15_000, to_rpm=20_000)
    unstable = threshold_speed(bearing(), mass_kg=2, from_rpm=80_000, to_rpm=90_000)
    assert (stable.outcome, stable.threshold_rpm) == ("stable", None)
    assert (unstable.outcome, unstable.threshold_rpm) == ("unstable", None)


def test_the_largest_coupling_uses_up_the_damping():
    limit = largest_coupling(bearing(), mass_kg=2, rpm=30_000).small_motion_n_per_um
    under, over = (ratio(2, 30_000, cross_coupling_n_per_um=k * limit) for k in (1, 1.01))
    assert under > 0 > over
    assert largest_coupling(bearing(), mass_kg=2, rpm=90_000).cross_coupling_n_per_um is None


def test_a_rigid_bearing_whirls_sooner_with_more_clearance_or_mass():
    def rigid(mass_kg, rpm, clearance_um):
        return ratio(mass_kg, rpm, stiffness_n_m3=RIGID, clearance_um=clearance_um)

    assert rigid(2, 100_000, 10) > 0 > rigid(2, 60_000, 20)
    assert rigid(2, 40_000, 20) > 0 > rigid(2, 25_000, 30)
    assert rigid(8, 40_000, 20) < 0


def test_damped_leaves_hold_a_heavy_rotor_longer_and_a_tight_rigid_bearing_more_coupling():
    assert ratio(16, 70_000) > 0 > ratio(16, 70_000, stiffness_n_m3=RIGID)
    tight = {"clearance_um": 10, "cross_coupling_n_per_um": 5}
    assert ratio(2, 20_000, stiffness_n_m3=RIGID, **tight) > 0 > ratio(2, 20_000, **tight)


def test_an_orbit_or_a_grid_that_does_not_converge_gives_no_number(monkeypatch):
    monkeypatch.setattr(orbit_module, "_TOLERANCE", 0)
    with pytest.raises(NotConverged, match="orbit did not converge"):
        running(bearing(), mass_kg=2, rpm=30_000).orbit()
    monkeypatch.setattr(stability, "_FINENESSES", (0.25,))
    monkeypatch.setattr(stability, "_GRID_SLACK", 0.005)
    with pytest.raises(NotConverged, match="as the grid is refined"):
        threshold_speed(bearing(), mass_kg=2, from_rpm=30_000, to_rpm=70_000)
