"""The sign conventions, against Newton's laws integrated in time.

Nothing here uses a phasor or the simulator. A mass on the rotor pulls outwards where it sits.
"""

import numpy as np
import pytest
from scipy.signal import lsim

from heavyspot import assess
from tests import rigs
from tests.rigs import at

RPM, RATE_HZ, RADIUS_MM, MASS_KG, SPAN_M = 1500, 5000, 200, 80, 0.6
SPEED = RPM * np.pi / 30
BETWEEN = {"centre": 0.28, "left": 0.1, "right": 0.5}
OVERHUNG = {"centre": 0.8, "left": 0.72, "right": 0.95}


def motion(layout, masses, *, stiffness):
    """Return the bearings' travel in m, and the tach, for masses (z in m, g·mm, degrees)."""
    arms = np.array([[1, z - layout["centre"]] for z in (0, SPAN_M)])
    inverse_mass, spring = np.diag([1 / MASS_KG, 1 / 4.0]), stiffness * arms.T @ arms
    damper = spring * 0.3 / SPEED + np.diag([MASS_KG, 4.0]) * 25
    a = np.block([[np.zeros((2, 2)), np.eye(2)], [-inverse_mass @ spring, -inverse_mass @ damper]])
    system = (a, np.vstack([np.zeros((2, 2)), inverse_mass]), np.hstack([arms, 0 * arms]), 0 * arms)
    time_s = np.arange(2 * RATE_HZ) / RATE_HZ
    mark = SPEED * time_s + 1.0  # the mark's angle from the tach, which looks along the sensors
    loads = sum(
        # Against rotation from the mark is behind it.
        np.outer(
            1e-6 * gmm * SPEED**2 * np.cos(mark - np.radians(angle)), [1, z - layout["centre"]]
        )
        for z, gmm, angle in masses
    )
    travel_m = lsim(system, loads, time_s)[1].T
    tach = (np.minimum(np.sin(mark) * 10, 10 * np.sin(0.5 - mark)) + 0.5).clip(0, 1)
    return travel_m[:, RATE_HZ:], tach[RATE_HZ:]


def describe(layout, unit, influence=()):
    return rigs.machine(
        f"rpm = {RPM}",
        rotor={"mass_kg": MASS_KG, "grade": "G2.5", "centre_mm": 1000 * layout["centre"]},
        bearings={"a": {"position_mm": 0}, "b": {"position_mm": 1000 * SPAN_M}},
        planes={
            p: {"position_mm": 1000 * layout[p], "radius_mm": RADIUS_MM} for p in ("left", "right")
        },
        channels={name: {"unit": unit, "bearing": name} for name in "ab"},
        acquisition={"tach": "key"},
        influence=influence,
    )


def read(layout, unit, masses, stiffness):
    rows, tach = motion(layout, masses, stiffness=stiffness)
    derivatives, scale = {"um": (0, 1e6), "mm/s": (1, 1e3), "g": (2, 1 / 9.80665)}[unit]
    for _ in range(derivatives):
        rows = np.gradient(rows, 1 / RATE_HZ, axis=1, edge_order=2)
    return rigs.measured(describe(layout, unit), scale * rows, tach=tach, rate_hz=RATE_HZ)


def commissioned(layout, unit, stiffness):
    influence = [
        {
            "rpm": RPM,
            "channel": name,
            "plane": plane,
            "amp": c.x1.amp / 1000,
            "phase": c.x1.phase - 70,
        }
        for plane in ("left", "right")
        for name, c in read(layout, unit, [(layout[plane], 1000, 70)], stiffness).channels.items()
    ]
    return describe(layout, unit, influence)


def test_far_under_resonance_the_shaft_is_highest_where_it_is_heaviest():
    x1 = read(BETWEEN, "um", [(0.3, 5000, 120)], stiffness=2e9).channels["a"].x1
    assert x1.phase == pytest.approx(
        120 + np.degrees(np.arctan(0.3)), abs=1
    )  # plus the damper's lag


@pytest.mark.parametrize("unit", ["um", "mm/s", "g"])
@pytest.mark.parametrize("stiffness", [2e7, 4e5], ids=["stiff", "soft"])
@pytest.mark.parametrize("layout", [BETWEEN, OVERHUNG], ids=["between", "overhung"])
def test_one_unbalance_in_any_unit_and_the_trim_removes_it(layout, stiffness, unit):
    masses = [(layout["left"] + 0.04, 4000, 215), (layout["right"] - 0.03, 2500, 310)]
    machine = commissioned(layout, unit, stiffness)
    assessment = assess(machine, [read(layout, unit, masses, stiffness)])
    at_b = sum(at(gmm, angle) * z / SPAN_M for z, gmm, angle in masses)
    at_a = sum(at(gmm, angle) for _, gmm, angle in masses) - at_b
    assert assessment.verdict == "unbalance"
    for plane, truth in zip(assessment.unbalance.planes.values(), (at_a, at_b), strict=True):
        assert at(plane.gmm, plane.angle) == pytest.approx(truth, rel=0.03)

    fitted = [
        (layout[p], w.mass_g * RADIUS_MM, w.angle) for p, w in assessment.trim.corrections.items()
    ]
    before, after = (
        np.ptp(motion(layout, m, stiffness=stiffness)[0], axis=1) for m in (masses, masses + fitted)
    )
    assert max(after) < 0.1 * max(before)


@pytest.mark.parametrize(("sent", "unit"), [("g pk", "g"), ("mil pp", "um"), ("in/s pk", "mm/s")])
def test_another_agents_units_give_the_same_unbalance(sent, unit):
    masses, machine = [(0.2, 5000, 40)], commissioned(BETWEEN, "mm/s", 2e7)
    rows, tach = motion(BETWEEN, masses, stiffness=2e7)
    for _ in range(["um", "mm/s", "g"].index(unit)):
        rows = np.gradient(rows, 1 / RATE_HZ, axis=1)
    scale = {"g pk": 1 / 9.80665, "mil pp": 2 / 25.4e-6, "in/s pk": 1 / 0.0254}[sent]
    edge = np.flatnonzero(np.diff(tach > 0.5) & (tach[1:] > 0.5))[1] + 0.5
    turn = rows[:, int(edge) + 1 : int(edge) + 201]  # read it off like an oscilloscope
    channels = {
        name: {"unit": sent, "x1": {"amp": scale * row.max(), "phase": 1.8 * (row.argmax() + 0.5)}}
        for name, row in zip("ab", turn, strict=True)
    }
    (reading,) = rigs.readings({**rigs.bare(0, rpm=RPM), "channels": channels})
    plane = assess(machine, [reading]).unbalance.planes["a"]
    assert at(plane.gmm, plane.angle) == pytest.approx(at(5000 * 2 / 3, 40), rel=0.04)
