import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.basics.vectors import polar
from heavyspot.machine.file import Machine
from heavyspot.unbalance.coefficients import Unknown, coefficients_at
from heavyspot.unbalance.residual import estimate_unbalance, unbalance_map
from tests.core.balancing.rigid_rotor import BETWEEN, OMEGA, OVERHUNG, RPM, reactions

WHOLE_GMM = 1000 * 6.3 * 120 / OMEGA
FOULED = [(300, polar(3000, 40)), (650, polar(2000, 170))]
gmms = st.builds(polar, st.floats(100, 1e4), st.floats(0, 360))


def estimate(table, vectors, noise=None):
    machine = Machine.model_validate(table)
    known = coefficients_at(machine, RPM)
    return estimate_unbalance(machine, known, vectors, rpm=RPM, noise=noise or {})


def as_vectors(found):
    return {name: polar(plane.gmm, plane.angle) for name, plane in found.planes.items()}


@pytest.mark.parametrize("rotor", [BETWEEN, OVERHUNG], ids=["between", "overhung"])
@given(first=gmms, second=gmms)
def test_bearing_planes_agree_with_statics(rotor, first, second):
    unbalances = [(rotor.left_mm + 30, first), (rotor.right_mm - 20, second)]
    found = estimate(rotor.table(), rotor.vibration(unbalances))
    assert as_vectors(found) == pytest.approx(reactions(unbalances), abs=1e-3)
    assert found.explained == pytest.approx(1)


def test_limits_loads_and_life():
    found = estimate(BETWEEN.table(), BETWEEN.vibration([(400, WHOLE_GMM * 1.4)]))
    assert found.utilisation == pytest.approx(1.4)
    de = found.planes["de"]
    assert de.permissible_gmm == pytest.approx(WHOLE_GMM * 5 / 9)
    factor = 1.4 * 6.3e-3 * OMEGA / 9.80665
    assert (de.load_factor, de.life_factor) == pytest.approx((factor, (1 + factor / 2) ** 3.33))


def test_overhung_limits():
    found = estimate(OVERHUNG.table(), OVERHUNG.vibration([(1100, 1000)]))
    limits = [plane.permissible_gmm / WHOLE_GMM for plane in found.planes.values()]
    assert limits == pytest.approx([0.3, 11 / 9])


def test_the_limit_is_for_the_top_speed_or_a_lower_force_limit():
    table = BETWEEN.table() | {"max_rpm": 2 * RPM}
    table["bearings"]["nde"]["force_limit_n"] = 10
    planes = estimate(table, BETWEEN.vibration(FOULED)).planes
    assert planes["de"].permissible_gmm == pytest.approx(WHOLE_GMM * 5 / 9 / 2)
    assert planes["nde"].permissible_gmm == pytest.approx(10e6 / (2 * OMEGA) ** 2)


@pytest.mark.parametrize(
    ("unbalances", "kind"),
    [
        ([(400, 900j)], "static"),
        ([(100, 900), (800, -900)], "couple"),
        ([(750, 900j)], "quasi-static"),
        ([(100, 900), (800, 900j)], "dynamic"),
    ],
)
def test_kinds(unbalances, kind):
    assert estimate(BETWEEN.table(), BETWEEN.vibration(unbalances)).kind == kind


def test_the_unit_of_a_channel_does_not_change_the_answer():
    vectors = BETWEEN.vibration(FOULED)
    vectors["de-casing"] *= 1.3
    rescaled = BETWEEN.table()
    for entry in rescaled["influence"]:
        entry["amp"] *= 1000 if "probe" in entry["channel"] else 1
    louder = {name: v * (1000 if "probe" in name else 1) for name, v in vectors.items()}
    expected = as_vectors(estimate(BETWEEN.table(), vectors))
    assert as_vectors(estimate(rescaled, louder)) == pytest.approx(expected)
    assert expected != pytest.approx(reactions(FOULED), rel=0.02)


def test_a_noisy_channel_counts_for_little():
    vectors = BETWEEN.vibration(FOULED)
    vectors["de-casing"] += 5
    found = estimate(BETWEEN.table(), vectors, {"de-casing": 5})
    assert as_vectors(found) == pytest.approx(reactions(FOULED), rel=0.01)


def test_vibration_that_no_unbalance_makes_is_not_explained():
    vectors = BETWEEN.vibration(FOULED)
    crossed = {name: -v if "probe" in name else v for name, v in vectors.items()}
    assert estimate(BETWEEN.table(), crossed).explained < 0.1


def test_uncertainty_holds_about_nine_times_in_ten():
    rng = np.random.default_rng(1)
    truth, held = reactions(FOULED), []

    def error(size):
        return size * complex(*rng.normal(size=2)) / 2**0.5

    clean = BETWEEN.vibration(FOULED)
    noise = {name: 0.03 * abs(vector) for name, vector in clean.items()}
    for _ in range(200):
        table = BETWEEN.table()
        for entry in table["influence"]:
            wrong = polar(entry["amp"], entry["phase"]) * (1 + error(0.05))
            entry.update(amp=abs(wrong), phase=np.angle(wrong, deg=True))
        found = estimate(table, {name: v + error(noise[name]) for name, v in clean.items()}, noise)
        held += [
            abs(vector - truth[name]) <= found.planes[name].uncertainty_gmm
            for name, vector in as_vectors(found).items()
        ]
    assert 0.86 <= np.mean(held) <= 0.97


def test_without_a_grade_there_is_no_utilisation():
    found = estimate(BETWEEN.table() | {"rotor": {"mass_kg": 120}}, BETWEEN.vibration(FOULED))
    assert (found.utilisation, found.planes["de"].permissible_gmm, found.budget) == (None,) * 3
    assert "give rotor.grade" in found.notes[-1]


@pytest.mark.parametrize(("bearings", "name"), [({}, "left"), ({"de": {}}, "de")])
def test_one_plane_without_geometry_takes_the_whole_limit(bearings, name):
    table = BETWEEN.table(planes=["left"]) | {"bearings": bearings}
    found = estimate(table, BETWEEN.vibration([(200, WHOLE_GMM)]))
    assert (list(found.planes), found.kind) == ([name], None)
    assert found.utilisation == pytest.approx(1)
    assert "whole" in found.notes[0]


def test_one_bearings_sensors_cannot_find_two_planes():
    vectors = {name: v for name, v in BETWEEN.vibration(FOULED).items() if name.startswith("de")}
    with pytest.raises(Unknown, match="planes left and right can't be told apart"):
        estimate(BETWEEN.table(), vectors)
    with pytest.raises(Unknown, match=r"acquisition\.tach"):
        estimate(BETWEEN.table(), {})


def test_the_map_takes_channels_in_the_callers_order():
    machine, vectors = OVERHUNG.machine(), OVERHUNG.vibration(FOULED) | {"axial": 99}
    channels = ["nde-probe", "axial", "de-casing"]
    names, matrix, limits = unbalance_map(machine, coefficients_at(machine, RPM), channels)
    found = dict(zip(names, matrix @ [vectors[name] for name in channels], strict=True))
    assert found == pytest.approx(reactions(FOULED))
    assert limits[0] == pytest.approx(0.3 * WHOLE_GMM)


def test_assessing_does_not_import_scipy():
    code = "import sys, heavyspot.assessment; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
