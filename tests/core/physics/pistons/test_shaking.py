import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.machine.engine import Engine
from heavyspot.physics.pistons.counterweights import bob_weight, offset_slider
from heavyspot.physics.pistons.crank import harmonic
from heavyspot.physics.pistons.shaking import free_forces


def engine(**layout):
    return Engine(
        **{"crank_mm": 40, "rod_mm": 160, "reciprocating_kg": 1, "pitch_mm": 100} | layout
    )


def shares(**layout):
    shaking = free_forces(engine(**layout), rpm=3000)
    return {
        int(order): {key: value / shaking.cylinder_force_n for key, value in shake}
        for order, shake in shaking.orders.items()
    }


@pytest.mark.parametrize(
    ("ratio", "a2", "a4"), [(1 / 4, 0.2540, -0.0041), (1 / 3.5, 0.2918, -0.0062)]
)
def test_the_exact_harmonics(ratio, a2, a4):
    assert [harmonic(2, ratio), harmonic(4, ratio)] == pytest.approx([a2, a4], abs=6e-5)


def test_an_inline_six_cancels_orders_1_2_and_4():
    six = shares(throws_deg=[0, 120, 240, 240, 120, 0])
    assert [(six[k]["force_n"], six[k]["moment_nm"]) for k in (1, 2, 4)] == [(0, 0)] * 3
    assert six[6]["force_n"] == pytest.approx(6 * harmonic(6, 0.25))


def test_a_flat_crank_four_leaves_four_times_order_2():
    four = shares(throws_deg=[0, 180, 180, 0])
    assert four[1]["force_n"] == four[1]["moment_nm"] == four[2]["moment_nm"] == 0
    assert four[2]["force_n"] == pytest.approx(4 * 0.2540, rel=1e-3)


def test_a_three_rocks():
    first = shares(throws_deg=[0, 120, 240])[1]
    assert (first["force_n"], first["moment_nm"]) == pytest.approx((0, 0.1 * 3**0.5))


def test_a_90_degree_v_has_a_pure_rotating_first_order_that_counterweights_remove():
    pair = shares(banks_deg=[-45, 45])
    assert (pair[1]["forward_force_n"], pair[1]["backward_force_n"]) == pytest.approx((1, 0))
    assert pair[2]["force_n"] == pytest.approx(2**0.5 * 0.2540, rel=1e-3)
    assert shares(banks_deg=[-45, 45], balance_factor=0.5)[1]["force_n"] == 0


def test_a_star_of_five_turns_half_its_mass_and_cancels_order_2():
    star = shares(banks_deg=[0, 72, 144, 216, 288])
    assert (star[1]["force_n"], star[1]["backward_force_n"]) == pytest.approx((2.5, 0))
    assert star[2]["force_n"] == 0


@given(
    st.lists(st.integers(0, 359), min_size=1, max_size=6),
    st.lists(st.integers(0, 359), min_size=1, max_size=3, unique=True),
)
def test_any_layout_agrees_with_its_pistons_exact_travel(throws, banks):
    turn = np.linspace(0, 2 * np.pi, 1440, endpoint=False)
    got = shares(throws_deg=throws, banks_deg=banks)
    for order in (1, 2):
        force = moment = 0
        for k, throw in enumerate(throws):
            for bank in np.radians(banks):
                angle = turn - np.radians(throw) - bank
                lines = np.fft.rfft(np.cos(angle) + np.sqrt(16 - np.sin(angle) ** 2))
                lines[np.arange(len(lines)) != order] = 0
                push = order**2 * np.fft.irfft(lines) * np.exp(1j * bank)
                force, moment = force + push, moment + push * 0.1 * (k - (len(throws) - 1) / 2)
        assert got[order]["force_n"] == pytest.approx(np.abs(force).max(), abs=1e-3)
        assert got[order]["moment_nm"] == pytest.approx(np.abs(moment).max(), abs=1e-3)


def test_bob_weights():
    four = bob_weight(engine(throws_deg=[0, 180, 180, 0]), rotating_kg=0.5)
    three = bob_weight(engine(throws_deg=[0, 120, 240]), rotating_kg=0.5)
    v8 = bob_weight(engine(throws_deg=[0, 90, 270, 180], banks_deg=[0, 90]), rotating_kg=0.4)
    assert (four.needed, three.needed, v8.needed) == (False, True, True)
    assert (three.mass_kg, v8.mass_kg) == pytest.approx((0.5, 2 * 0.4 + 1))
    single = engine(reciprocating_kg=None, piston_kg=0.6, rod_kg=0.8, balance_factor=0.5)
    assert bob_weight(single).mass_kg == pytest.approx(0.58 + 0.82 / 2)


def test_the_offset_slider():
    slider = offset_slider(offset_mm=300, rod_mm=1000, crank_mm=38, reciprocating_kg=5, rpm=800)
    left = [weight.residual_share for weight in slider.counterweights.values()]
    assert [slider.delta, *left] == pytest.approx([1.048, 0.681, 0.548, 0.524], abs=5e-4)
    turn = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    first = np.fft.rfft(38 * np.cos(turn) + np.sqrt(1e6 - (300 - 38 * np.sin(turn)) ** 2))[1]
    assert slider.counterweights["best"].turn_deg == pytest.approx(-np.angle(first, True), abs=0.1)
