import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.machine.assembly import Assembly, Stage
from heavyspot.tolerance.batch import judge_batch, sample_of
from heavyspot.tolerance.stacked import best_clocking
from heavyspot.tolerance.stackup import stack_up

SLEEVE = {"outer_mm": 80, "bore_mm": 30, "length_mm": 80}
RADIAL = {"shaft": 0.015, "bore": 0.023, "outside": 0.4, "runout": 0.03, "seat": 0.03}
FIT = {"mass_kg": 300, "bore_tolerance_mm": 0.018, "runout_mm": 0.015, "clearance_mm": 0.029}


def total(**tables):
    return stack_up(Assembly(**tables))


def test_the_worked_sleeve_and_its_costliest_tolerance():
    radial = total(parts={"sleeve": SLEEVE | {"radial_mm": RADIAL}})
    assert radial.allowance_gmm == pytest.approx(675, abs=1)
    assert (radial.costs[0].tolerance, round(radial.costs[0].share, 2)) == (
        "radial_mm.outside",
        0.8,
    )
    faces = total(parts={"sleeve": SLEEVE | {"face_mm": [0.01, 0.01]}})
    assert faces.allowance_gmm == pytest.approx(3.9, abs=0.05)


def test_the_worked_bearing_whose_clearance_counts_only_over_k_of_1_4():
    got = [total(bearings={"a": FIT | {"load_factor": k}}).allowance_gmm for k in (None, 2, 0.3)]
    assert got == pytest.approx([9300, 9300, 4950])


@pytest.mark.parametrize("reject_rate", [0.01, 0.1])
def test_the_statistical_sum_rejects_its_share_in_one_plane_and_fewer_in_any(reject_rate):
    got = total(bearings={"a": FIT, "b": FIT}, method="statistical", reject_rate=reject_rate)
    random = np.random.default_rng(2)
    errors = random.standard_normal((100_000, 6)) * [cost.gmm / 3 for cost in got.costs]
    assert np.mean(abs(errors.sum(axis=1)) > got.allowance_gmm) == pytest.approx(
        reject_rate, rel=0.1
    )
    turned = errors * np.exp(2j * np.pi * random.random(errors.shape))
    assert np.mean(abs(turned.sum(axis=1)) > got.allowance_gmm) < reject_rate


def built(stack, turns_deg, overhung):
    """Put the parts together one by one, and return the unbalance at the two ends."""
    place = slope = z = mark = 0
    centres = []
    for stage, turn in zip(stack, (0, *turns_deg), strict=True):
        mark += turn
        centres.append((z + stage.length_mm / 2, place + slope * stage.length_mm / 2))
        z, place = z + stage.length_mm, place + slope * stage.length_mm
        place += stage.radial_mm / 2 * np.exp(1j * np.radians(mark + stage.radial_deg))
        slope -= stage.face_mm / 200 * np.exp(1j * np.radians(mark + stage.face_deg))
    gmm = [
        1000 * stage.mass_kg * (off - (not overhung) * place * at / z) * np.array([z - at, at]) / z
        for stage, (at, off) in zip(stack, centres, strict=True)
    ]
    return abs(sum(gmm)).sum()


@given(st.integers(0, 1000), st.booleans())
def test_the_best_turns_beat_every_other_way_to_build_the_stack(seed, overhung):
    random = np.random.default_rng(seed)
    stack = [
        Stage(
            name=f"disc {k}",
            mass_kg=random.uniform(5, 30),
            length_mm=random.uniform(40, 200),
            radial_mm=random.uniform(0, 0.03),
            face_mm=random.uniform(0, 0.03),
            face_diameter_mm=200,
            radial_deg=random.uniform(0, 360),
            face_deg=random.uniform(0, 360),
            positions=4,
        )
        for k in range(4)
    ]
    ways = [built(stack, t, overhung) for t in itertools.product(range(0, 360, 90), repeat=3)]
    best = best_clocking(stack, overhung=overhung)
    assert (best.aligned_gmm, best.best_gmm) == pytest.approx((ways[0], min(ways)))
    assert built(stack, best.turns_deg.values(), overhung) == pytest.approx(min(ways))
    assert max(ways) <= total(stack=stack, overhung=overhung).worst_case_gmm * (1 + 1e-9)


def test_an_overhung_disc_is_moved_by_the_hubs_offset_and_tilt():
    hub = {"radial_mm": 0.02, "face_mm": 0.01, "face_diameter_mm": 100}
    stack = [
        {"name": "hub", "mass_kg": 5, "length_mm": 50, **hub},
        {"name": "disc", "mass_kg": 20, "length_mm": 120},
    ]
    costs = total(stack=stack, overhung=True).costs
    assert [cost.gmm for cost in costs] == pytest.approx([20_000 * 0.01, 20_000 * 1e-4 * 60])


def test_the_sample_size_is_the_worse_planes():
    steady, loose = [50 + k for k in range(-7, 8)], [50 + 6 * k for k in range(-7, 8)]
    batch = judge_batch([steady, loose], [60])
    assert batch.planes[1].student_t == pytest.approx(1.761, abs=5e-4)
    assert batch.needed == np.ceil((1.761 * 6 * 20**0.5 / 10) ** 2) == 23
    assert batch.planes[1].upper_gmm == pytest.approx(50 + 1.761 * 6 * (20 / 15) ** 0.5, abs=0.01)
    assert batch.mean_within_limit is False
    assert judge_batch([steady], [49]).needed is None


def test_rayleighs_law_gives_the_share_of_rotors_over_the_limit():
    sizes = np.hypot(*np.random.default_rng(3).standard_normal((2, 5000))) * 40
    over = sample_of(sizes.tolist(), permissible_gmm=80).share_over
    assert over == pytest.approx(np.mean(sizes > 80), rel=0.1)
