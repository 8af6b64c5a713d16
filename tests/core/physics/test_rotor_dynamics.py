import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.machine.supports import Mounted
from heavyspot.physics.rotor_dynamics import RotorCase, rotor_dynamics

RPM = 30 / math.pi
sizes = st.floats(0.1, 10)


def solve(**facts):
    return rotor_dynamics(RotorCase(**{"mass_kg": 100, "rpm": 3000} | facts))


@given(sizes, sizes, sizes, sizes, st.floats(0.05, 20))
def test_the_closed_forms_solve_the_two_mass_system(m_r, m_s, c_r, c_s, speed):
    mounted = Mounted(rotor_kg=m_r, rotor_n_m=c_r, support_kg=m_s, support_n_m=c_s)
    mass, springs = np.diag([m_r, m_s]), np.array([[c_r, -c_r], [-c_r, c_r + c_s]])
    natural = np.sqrt(np.sort(np.linalg.eigvals(np.linalg.solve(mass, springs))))
    assert mounted.resonances_rpm() == pytest.approx(natural * RPM)
    if abs(natural - speed).min() > 1e-3:
        rotor, support = np.linalg.solve(springs - speed**2 * mass, [m_r * speed**2, 0])
        assert mounted.response(speed * RPM) == pytest.approx((rotor - support, support), abs=1e-9)


def test_deflection_and_bearing_load_follow_the_guidelines():
    got = solve(rotor_n_per_um=50, support_n_per_um=200, support_kg=40, unbalance_gmm=1000)
    square = (3000 / RPM) ** 2
    bent_um = 10 / (50e6 / 100 / square - 1 - 50e6 / (200e6 - 40 * square))
    assert got.deflection_um == pytest.approx(bent_um)
    assert 2 * got.bearing_force_n == pytest.approx(50 * bent_um)
    assert got.life_factor == pytest.approx(
        (1 + got.bearing_force_n / 490.33 / 2) ** 3.33, rel=1e-4
    )


def test_ten_times_the_limit_needs_a_resonance_at_3_3_times_the_speed():
    plain = solve(critical_rpm=3000 * 11**0.5)
    assert plain.bending_index == pytest.approx(1)
    for shape, factor in (("uniform", 4 / math.pi), ("two-halves", 1.5)):
        assert solve(critical_rpm=3000 * 11**0.5, shape=shape).bending_index == pytest.approx(
            factor
        )
    advice = [solve(critical_rpm=3000 * times).balancing for times in (4, 3.3, 2, 0.5)]
    assert advice == ["rigid", "service-speed", "three-planes", "three-planes"]


def test_a_stiff_rotor_above_the_resonance_of_soft_supports_is_still_rigid():
    got = solve(critical_rpm=30_000, support_n_per_um=0.5)
    assert (got.resonances_rpm[0] < 1000, got.balancing) == (True, "rigid")


def test_a_uniform_shaft_resonates_as_a_pinned_beam_and_has_its_best_planes():
    mass_kg = 7850 * math.pi / 4 * 0.05**2
    got = solve(mass_kg=mass_kg, shaft_mm=50, span_mm=1000, shape="uniform")
    assert got.resonances_rpm == pytest.approx([math.pi**2 * 0.0125 * (210e9 / 7850) ** 0.5 * RPM])
    assert got.best_planes_mm == pytest.approx({"even": 220, "half-sine": 290}, abs=3)


def test_at_a_resonance_there_is_no_deflection_to_give():
    got = solve(critical_rpm=3000, unbalance_gmm=100)
    assert (got.deflection_um, got.bearing_force_n, got.bending_index) == (None, None, None)
    assert "within 15% of the computed resonance at 3,000 rpm" in got.notes[0]


def test_half_the_clearance_adds_once_the_journal_circles():
    light, heavy = (solve(unbalance_gmm=gmm, clearance_mm=0.04) for gmm in (1000, 20_000))
    assert (light.eccentricity_um, heavy.eccentricity_um) == (10, 220)
    assert light.swing_rpm == pytest.approx((9.80665 / 20e-6) ** 0.5 * RPM)
    assert any("swings" in note for note in solve(rpm=light.swing_rpm / 3, clearance_mm=0.04).notes)
