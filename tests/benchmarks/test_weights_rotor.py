"""The benchmark's truth against closed forms."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.weights.machines import SENSOR_SETS, draw_machine
from benchmarks.weights.rotor import STEEL_KG_M3, STEEL_PA, Disc, Rotor, Support

SHAFT_M = 0.02
EI = STEEL_PA * np.pi * SHAFT_M**4 / 64
RIGID = (1e13, 1e13)


def rotor(*discs, shaft_m=SHAFT_M, density=1e-3, pedestal=RIGID, damping=(0, 0), kg=1e-3):
    supports = tuple(Support(node, RIGID, (0, 0), pedestal, damping, kg) for node in (0, 8))
    return Rotor(tuple(np.linspace(0, 1, 9)), shaft_m, discs, supports, density_kg_m3=density)


def test_a_uniform_shaft_has_the_pinned_beams_frequency():
    kg_m = STEEL_KG_M3 * np.pi * SHAFT_M**2 / 4
    shaft = rotor(density=STEEL_KG_M3)
    assert shaft.bending_rad_s() == pytest.approx(np.pi**2 * np.sqrt(EI / kg_m), rel=1e-3)
    assert shaft.mass_and_centre == pytest.approx((kg_m, 0.5))


@pytest.mark.parametrize("ratio", [0.5, 0.9, 2])
def test_a_jeffcott_rotor_whirls_in_a_forward_circle(ratio):
    jeffcott, rad_s = rotor(Disc(4, 10)), ratio * np.sqrt(48 * EI / 10)
    moved = jeffcott.respond(10 * rad_s**2 * jeffcott.force(4), rad_s)
    whirl = ratio**2 / (1 - ratio**2)
    assert moved[[8, jeffcott.size + 8]] == pytest.approx([whirl, -1j * whirl], rel=1e-4)


def test_a_spinning_disc_stiffens_forward_tilt_and_softens_backward():
    criticals = rotor(Disc(4, 10, diametral_kg_m2=0.3, polar_kg_m2=0.1)).criticals_rad_s()
    wanted = np.sqrt([48 * EI / 10, 48 * EI / 10, 12 * EI / (0.3 + 0.1), 12 * EI / (0.3 - 0.1)])
    assert criticals[:4] == pytest.approx(wanted, rel=1e-4)
    tilting, rad_s = rotor(Disc(4, 10, 0.3, 0.1)), 100
    tilt = tilting.respond(np.roll(tilting.force(4), 1), rad_s)[9]
    assert tilt == pytest.approx(1 / (12 * EI - (0.3 - 0.1) * rad_s**2), rel=1e-4)


def test_a_rigid_rotor_moves_on_each_directions_own_spring():
    springs, dampers, rad_s = np.array([2e6, 7e6]), np.array([900, 1500]), 150
    stiff = rotor(Disc(4, 100), shaft_m=1, pedestal=springs, damping=dampers, kg=20)
    moved = stiff.respond(stiff.force(4), rad_s, kept=(0.5, 1, 0.5, 1))[stiff.pedestals]
    wanted = [1, -1j] / (2 * springs * [0.5, 1] - 140 * rad_s**2 + 2j * rad_s * dampers)
    assert moved == pytest.approx(np.tile(wanted, 2), rel=1e-3)


def test_end_moments_bow_the_shaft_into_an_arc():
    shaft = rotor()
    assert shaft.respond(shaft.bow(0, 8), 0)[8] == pytest.approx(1 / (8 * EI))


def test_well_below_resonance_velocity_leads_the_heavy_spot_by_a_quarter_turn():
    machine = draw_machine(np.random.default_rng(1), SENSOR_SETS[-1], 1)
    stiff = rotor(Disc(4, 100), shaft_m=1, pedestal=(1e9, 1e9))
    machine = replace(machine, rotor=stiff, rpm=300 / np.pi, grade_mm_s=6.3)
    mm_s = 1000 * 10 * (1e-6 * 10**2 / 2e9) / np.sqrt(2)
    assert machine.influence()[:2, 4] / mm_s == pytest.approx([-1j, 1], rel=1e-3)
    assert machine.utilisation(63_000 * np.eye(9)[4]) == pytest.approx(1, rel=1e-3)
    assert machine.utilisation(63_000 * np.eye(9)[0]) == pytest.approx(2, rel=1e-3)


def test_the_truth_imports_nothing_of_the_product():
    code = "import sys, benchmarks.weights.cases; sys.exit('heavyspot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
