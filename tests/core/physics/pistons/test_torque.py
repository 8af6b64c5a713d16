import numpy as np
import pytest

from heavyspot import InputError
from heavyspot.physics.pistons.crank import piston_motion
from heavyspot.physics.pistons.pressure import Measured, Polytropic, read_pressure
from heavyspot.physics.pistons.torque import Duty, crankshaft_torque, cylinder_loads

PETROL = Polytropic(compression_ratio=8.4, intake_mpa=0.086, expansion_end_mpa=0.4)
SPEED = 565.2


def duty(**changes):
    worked = {"bore_mm": 84, "crank_mm": 41, "rod_mm": 41 / 0.26, "reciprocating_kg": 0.82}
    return Duty(**worked | {"rpm": SPEED * 30 / np.pi} | changes)


def at(*angles_deg):
    return cylinder_loads(duty(), PETROL, np.array(angles_deg, float))


def test_the_worked_engine():
    assert at(0, 30, 90).inertia_n == pytest.approx([-13_532, -10_697, 2792], abs=1)
    assert at(270, 300, 330).pressure_mpa == pytest.approx([0.167, 0.321, 0.823], abs=1e-3)
    assert at(390, 420, 450).pressure_mpa == pytest.approx([3.245, 1.357, 0.739], abs=2e-3)
    torque_nm = at(30, 90, 330, 390, 450).crank.torque_nm
    assert torque_nm == pytest.approx([-271, 111, 168, 169, 260], abs=1)


def test_speed_and_acceleration_are_the_travels_derivatives():
    angle_deg = np.linspace(0, 360, 3601)
    motion, time_s = piston_motion(angle_deg, crank_mm=41, ratio=0.26, rpm=60), angle_deg / 360
    speed = np.gradient(motion.travel_mm / 1000, time_s, edge_order=2)
    assert speed == pytest.approx(motion.speed_m_s, abs=1e-5)
    acceleration = np.gradient(motion.speed_m_s, time_s, edge_order=2)
    assert acceleration == pytest.approx(motion.acceleration_m_s2, abs=1e-4)


def test_the_rods_force_has_the_same_size_at_both_ends():
    loads = at(*range(0, 720, 17))
    crank, piston_n = loads.crank, loads.gas_n + loads.inertia_n
    assert np.hypot(crank.radial_n, crank.tangential_n) == pytest.approx(abs(crank.rod_n))
    assert np.hypot(piston_n, crank.side_n) == pytest.approx(abs(crank.rod_n))


def test_the_mean_torque_is_the_cycles_work():
    swept_m3 = np.pi / 4 * 0.084**2 * 0.082
    whole_m3 = swept_m3 * 8.4 / 7.4
    work_j = 1e6 * whole_m3 * (0.4 * (8.4**0.27 - 1) / 0.27 - 0.086 * (8.4**0.37 - 1) / 0.37)
    work_j -= 1e6 * (0.11 - 0.086) * swept_m3
    one, four = (crankshaft_torque(duty(cylinders=count), PETROL) for count in (1, 4))
    assert (one.mean_nm, four.mean_nm) == pytest.approx(
        np.array([1, 4]) * work_j / 4 / np.pi, rel=0.01
    )
    assert four.orders_nm["2"] == pytest.approx(4 * one.orders_nm["2"])
    assert one.unevenness == pytest.approx((one.max_nm - one.min_nm) / one.mean_nm)
    assert (list(one.orders_nm)[:2], list(four.orders_nm)[:2]) == (["0.5", "1"], ["2", "4"])


def test_a_compressor_takes_its_polytropic_work():
    gas = Polytropic(compression_ratio=21, discharge_mpa=0.8, compression_exponent=1.27)
    drawn_m3 = np.pi / 4 * 0.084**2 * 0.082 * (1 - 0.05 * (8 ** (1 / 1.27) - 1))
    work_j = 1.27 / 0.27 * 1e5 * drawn_m3 * (8 ** (0.27 / 1.27) - 1)
    assert crankshaft_torque(duty(), gas).mean_nm == pytest.approx(-work_j / 2 / np.pi, rel=0.01)


def test_without_gas_the_flywheel_takes_up_the_pistons_energy():
    open_cylinder = Measured(np.array([0.0, 180]), np.array([0.1, 0.1]), 360)
    result = crankshaft_torque(duty(rod_mm=41_000, speed_unevenness=0.02), open_cylinder)
    assert result.flywheel_kg_m2 == pytest.approx(0.82 * 0.041**2 / 2 / 0.02, rel=1e-3)
    assert result.unevenness is None


@pytest.mark.parametrize("row", ["{},{}", "{};{}", "{}\t{}", "{}  {}", '"{}","{}"', "{}, {}"])
def test_a_measured_diagram_gives_the_same_torque(tmp_path, row):
    angles = np.arange(-359.5, 360)
    rows = [row.format(a, p) for a, p in zip(angles, at(*angles).pressure_mpa, strict=True)]
    text = "\n".join(["Run 4", row.format("angle", "MPa"), *rows])
    path = tmp_path / "diagram.csv"
    path.write_text(text if row in ("{},{}", "{}, {}") else text.replace(".", ","))
    measured, modelled = (crankshaft_torque(duty(), gas) for gas in (read_pressure(path), PETROL))
    assert measured.mean_nm == pytest.approx(modelled.mean_nm, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("deg,bar\n0,1", "line 1: convert bar"),
        ("0,0.1\n10,x", "line 2: '10,x' should be"),
        ("0,0.1\n10,-0.02", "line 2: -0.02 at 10 degrees"),
        ("10,0.1\n0,0.1", "line 2: the angle 0"),
        ("0,0.1\n40,0.1", "0 to 40, must cover one cycle"),
        ("", "no rows"),
    ],
)
def test_a_bad_diagram_is_refused_with_its_place(tmp_path, text, cause):
    (path := tmp_path / "diagram.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_pressure(path)
