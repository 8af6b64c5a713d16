"""Phase and speed from real-world tachs, against signals of known truth."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.basics.vectors import apart_deg
from tests import rigs
from tests.rigs import at, pulses, turns_of, velocity_tones

X1, X2 = at(3.0, 142), at(1.2, 300)


def read(turns, tach, *, rpm=1480, **acquisition):
    spec = rigs.machine(
        f'rpm = {rpm}\n[channels.h]\nunit = "mm/s"', acquisition={"tach": "k", **acquisition}
    )
    noise = 0.3 * np.random.default_rng(0).standard_normal(len(turns))
    signal = velocity_tones(turns, {1: X1, 2: X2, 1.37: 0.5}) + noise
    return rigs.measured(spec, [signal], tach=tach)


def assert_true(reading, rpm=1480):
    x1 = reading.channels["h"].x1
    assert reading.state == "steady"
    assert reading.rpm == pytest.approx(rpm, rel=0.003)
    assert x1.phase is not None, reading.speed.tach_problem
    assert x1.amp == pytest.approx(abs(X1), rel=0.01)
    assert apart_deg(x1.value, X1) < 1


def assert_no_phase(reading, cause):
    assert reading.channels["h"].x1.phase is None
    assert reading.channels["h"].x1.amp == pytest.approx(abs(X1), rel=0.03)
    assert cause in reading.speed.tach_problem


@given(
    seed=st.integers(0, 10_000),
    rpm=st.floats(600, 3600),
    seconds=st.sampled_from([1.0, 2.0]),
    width=st.floats(0.005, 0.3),
    gain=st.sampled_from([1, -1, 0.01, -400]),
    drift=st.floats(-0.02, 0.02),
)
def test_drift_with_missed_and_doubled_pulses(seed, rpm, seconds, width, gain, drift):
    chance = np.random.default_rng(seed)
    turns = turns_of(rpm, seconds=seconds, drift=drift, start=chance.uniform(0, 1))
    tach, count = pulses(turns, width=width), int(turns[-1])
    for turn in chance.choice(count, max(1, count // 10), replace=False):
        tach[np.floor(turns) == turn] = 0
    for place in chance.integers(0, count, max(1, count // 8)) + chance.uniform(0.35, 0.98):
        tach[(turns > place) & (turns < place + 0.01)] = 5
    tach = gain * (tach + 2 + 0.1 * chance.standard_normal(len(tach)))
    reading = read(turns, tach, rpm=rpm)
    assert_true(reading, rpm)
    assert apart_deg(reading.channels["h"].x2.value, X2) < 3


def test_slow_edges_are_timed_between_samples():
    turns = np.arange(25_600) / 32 + 0.013  # the edge always falls at one place in a sample
    ramp = (
        np.minimum((turns + 0.5) % 1 - 0.5, 0.3 - turns % 1 * (turns % 1 < 0.5)) * 8 + 0.5
    ).clip(0, 1)
    assert_true(read(turns, ramp, rpm=48_000), 48_000)


def test_a_spike_does_not_set_the_level():
    turns = turns_of(1480)
    tach = pulses(turns, width=0.005)
    tach[[5000, 30_000]] = 40, -60
    assert_true(read(turns, tach))


@pytest.mark.parametrize(("width", "at_turn"), [(0.01, 0.4), (0.01, 0.93), (0.02, 0.04)])
def test_a_bolt_or_bounce_on_every_turn(width, at_turn):
    turns = turns_of(1480, drift=0.02)
    assert_true(
        read(turns, pulses(turns, width=0.02) + pulses(turns, width=width, at_turn=at_turn))
    )


def test_two_marks_that_look_alike_give_no_phase():
    turns = turns_of(1480)
    assert_no_phase(read(turns, pulses(turns) + pulses(turns, at_turn=0.3)), "look alike")
    assert_no_phase(read(turns, pulses(2 * turns)), "2 times a turn")


@pytest.mark.parametrize("start", [0.1, 0.45, 0.8])
def test_several_pulses_a_turn_need_one_that_differs(start):
    turns = turns_of(1480, drift=0.02, start=start)
    even = pulses(6 * turns, width=0.1)
    assert_true(read(turns, np.maximum(even, pulses(turns, width=0.04)), pulses_per_rev=6))
    assert_true(read(turns, even * (turns % 1 < 0.8), pulses_per_rev=6))
    assert_no_phase(read(turns, even, pulses_per_rev=6), "look alike")


def test_a_gear_ratio_keeps_phase_only_if_whole():
    turns = turns_of(1480, drift=0.02)
    assert_true(read(turns, pulses(turns / 3), gear_ratio=3))
    geared = read(turns, pulses(turns / 0.4), gear_ratio=0.4)
    assert_no_phase(geared, "gear ratio")
    assert geared.rpm == pytest.approx(1480, rel=0.001)


@pytest.mark.parametrize("kind", ["flat", "noise", "hum", "random"])
@pytest.mark.parametrize("seed", range(3))
def test_a_failed_tach_gives_speed_from_the_spectrum_and_no_phase(kind, seed):
    turns, chance = turns_of(1463), np.random.default_rng(seed)
    tach = {
        "flat": np.zeros(len(turns)),
        "noise": chance.standard_normal(len(turns)),
        "hum": np.sin(2 * np.pi * turns_of(3000)),
        "random": np.repeat(chance.random(len(turns) // 40) < 0.04, 40) * 5.0,
    }[kind]
    reading = read(turns, tach)
    assert_no_phase(reading, "tach")
    assert (reading.speed.source, reading.rpm) == ("spectrum", pytest.approx(1463, rel=0.002))


@pytest.mark.parametrize(("drift", "state"), [(0.3, "run-up"), (-0.3, "coast-down")])
def test_a_changing_speed_is_tagged_and_swept(drift, state):
    turns = turns_of(1480, drift=drift)
    reading = read(turns, pulses(turns))
    speeds = [point.rpm for point in reading.sweep]
    assert reading.state == state
    assert speeds == sorted(speeds, reverse=drift < 0)
    errors = [point.x1["h"].value - X1 for point in reading.sweep]
    assert max(map(abs, errors)) < 0.5  # two turns can't part 1X from the stranger at 1.37X
    assert abs(np.mean(errors)) < 0.02 * abs(X1)


@pytest.mark.parametrize(("folder", "counts"), [("without_weight", 179), ("weight", 33)])
def test_prism_balancer_at_16_samples_a_turn(data, folder, counts):
    spec = rigs.machine(
        'rpm = 3200\n[acquisition]\ntach = 2\n[channels.a]\nunit = "mm/s"\ncalibrated = false'
    )
    runs = [
        np.loadtxt(path, delimiter=",", skiprows=1).T
        for path in (data / "prism-balancer" / folder).iterdir()
    ]
    x1 = [rigs.measured(spec, run[:1], tach=run[1], rate_hz=952).channels["a"].x1 for run in runs]
    assert all(vector.phase is not None for vector in x1)
    assert np.median([vector.amp for vector in x1]) * 2**0.5 == pytest.approx(counts, rel=0.1)


def coupled(turns, *, mark=0.25, decay_turns=0.02):
    """A mark through a sound card: a spike at its start, and the other way at its end."""
    return np.exp(-(turns % 1) / decay_turns) - np.exp(-((turns - mark) % 1) / decay_turns)


def doublet(turns, *, width_turns=0.01):
    """A magnetic pickup, which crosses zero as the key's centre passes."""
    off = ((turns + 0.5) % 1 - 0.5) / width_turns
    return -off * np.exp((1 - off**2) / 2)


def noisy(tach, seed, share=0.01):
    return tach + share * np.random.default_rng(seed).standard_normal(len(tach))


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize(
    "shape",
    [coupled, partial(coupled, mark=0.35, decay_turns=0.06), doublet],
    ids=["spikes", "slow spikes", "doublet"],
)
def test_a_two_way_tach_gives_one_phase_whatever_its_noise(shape, polarity):
    for seed in range(6):
        turns = turns_of(1480, drift=0.01, start=seed / 6.3)
        assert_true(read(turns, noisy(polarity * shape(turns), seed, 0.004 * seed)))


@pytest.mark.parametrize(("down", "edge_turns"), [(0.5, 0), (0.9, 0), (1.1, 0.25), (2, 0.25)])
def test_the_taller_of_two_lobes_leads(down, edge_turns):
    turns = turns_of(1480)
    tach = coupled(turns + edge_turns)
    assert_true(read(turns, noisy(np.where(tach < 0, down * tach, tach), 1)))


def test_lobes_between_equal_and_unequal_give_no_phase_until_the_edge_is_set():
    turns = turns_of(1480)
    tach = noisy(np.where(coupled(turns) < 0, 1.037, 1) * coupled(turns), 2, 0.002)
    assert_no_phase(read(turns, tach), "tach_edge")
    assert_true(read(turns, tach, tach_edge="rising"))
