"""Units, levels, speed without a tach, standstill and signal quality."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot import InputError, assess, parse_reading
from tests import rigs
from tests.rigs import at, pulses, turns_of, velocity_tones

RATE_HZ = 25_600
TIME_S = np.arange(2 * RATE_HZ) / RATE_HZ


def spec(*units, rpm=1480, tach=False, **channel):
    channels = {f"c{n}": {"unit": unit, **channel} for n, unit in enumerate(units)}
    return rigs.machine(
        f"rpm = {rpm}", channels=channels, acquisition={"tach": "k"} if tach else {}
    )


def noise(seed, size=1.0):
    return size * np.random.default_rng(seed).standard_normal(len(TIME_S))


def acceleration_g(turns, tones):
    return np.gradient(velocity_tones(turns, tones), TIME_S) / 9806.65


def test_one_motion_in_every_unit():
    turns = turns_of(1500)
    travel_um = 40 * np.cos(2 * np.pi * turns - np.radians(100))
    mm_s = np.gradient(travel_um, TIME_S) / 1000
    m_s2 = np.gradient(mm_s, TIME_S) / 1000
    rows = {
        "um": travel_um,
        "mil": travel_um / 25.4,
        "mm/s": mm_s,
        "in/s": mm_s / 25.4,
        "m/s2": m_s2,
        "g": m_s2 / 9.80665,
    }
    reading = rigs.measured(spec(*rows, tach=True), list(rows.values()), tach=pulses(turns))
    # Velocity peaks a quarter turn before displacement.
    expected = [("um pp", at(80, 100))] * 2 + [("mm/s rms", at(0.04 * 50 * np.pi / 2**0.5, 10))] * 4
    for channel, (unit, x1) in zip(reading.channels.values(), expected, strict=True):
        assert (channel.unit, channel.x1.value) == (unit, pytest.approx(x1, rel=0.005))
        assert channel.overall == pytest.approx(abs(x1), rel=0.005)
        assert channel.quality == []
    assert parse_reading(reading.to_json()) == reading


def test_overall_is_10_to_1000_hz_and_peaks_are_found_between_bins():
    tones = {1: 3, 7.31: 4, 0.2: 1, 60: 9}
    row = acceleration_g(turns_of(1480), tones) + noise(0, 0.001)
    channel = rigs.measured(spec("g"), [row]).channels["c0"]
    assert channel.overall == pytest.approx(5, rel=0.01)
    assert any(peak == pytest.approx((7.31 * 1480 / 60, 4), rel=0.002) for peak in channel.peaks)


@given(off=st.floats(-0.06, 0.06), stranger=st.floats(1.1, 1.4), seconds=st.sampled_from([0.5, 2]))
def test_speed_comes_from_the_family_not_the_largest_peak(off, stranger, seconds):
    rpm, count = 1238 * (1 + off), int(seconds * RATE_HZ)
    row = velocity_tones(turns_of(rpm), {1: 0.3, 2: 0.6, 3: 0.2, stranger + 0.2: 3}) + noise(1, 0.3)
    reading = rigs.measured(spec("mm/s", rpm=1238), [row[:count]])
    assert reading.rpm == pytest.approx(rpm, rel=0.003)
    assert reading.channels["c0"].x1.phase is None


def test_a_larger_stranger_inside_the_search_range_loses():
    row = velocity_tones(turns_of(1440), {1: 0.5, 2: 0.5, 3: 0.3, 1.08: 3}) + noise(1, 0.3)
    assert rigs.measured(spec("mm/s", rpm=1490), [row]).rpm == pytest.approx(1440, rel=0.002)


@pytest.mark.parametrize(("tach", "calibrated"), [(True, True), (True, False), (False, True)])
def test_a_stopped_machine(tach, calibrated):
    machine = spec("g", tach=tach, calibrated=calibrated)
    reading = rigs.measured(machine, [noise(2, 0.002)], tach=noise(3, 0.01) if tach else None)
    assert (reading.rpm, assess(machine, [reading]).verdict) == (0, "stopped")


def test_an_uncalibrated_stop_without_a_tach_is_known_from_the_baseline():
    machine = spec("g", calibrated=False)
    running = rigs.measured(machine, [acceleration_g(turns_of(1480), {1: 2}) + noise(1, 0.02)])
    still = rigs.measured(machine, [noise(2, 0.002)], hours=1)
    assert assess(machine, [running, still]).verdict == "stopped"


FAULTS = {
    "clipped": lambda row: row.clip(-0.04, 0.04),
    "dead": lambda row: 0 * row + 2.5,
    "dead, hissing": lambda row: noise(9, 1e-5),
    "ski-slope": lambda row: row + 0.8 * np.exp(-TIME_S / 0.7),
    "ski-slope, wandering": lambda row: row + np.cumsum(noise(4, 0.003)),
    "mains-hum": lambda row: row + 0.3 * np.sin(2 * np.pi * 50 * TIME_S),
    "mains-hum, 60 Hz": lambda row: noise(4, 0.003) + 0.3 * np.sin(2 * np.pi * 60 * TIME_S),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("x1_mm_s", [2, 9])
@pytest.mark.parametrize("tach", [True, False])
def test_a_bad_channel_is_flagged_and_kept_out_of_the_verdict(fault, x1_mm_s, tach):
    turns, machine = turns_of(1480), spec("g", "g", tach=tach)
    sound, other = (acceleration_g(turns, {1: x1_mm_s, 2: 0.3}) + noise(n, 0.02) for n in (5, 6))
    reading = rigs.measured(
        machine, [sound, FAULTS[fault](other)], tach=pulses(turns) if tach else None
    )
    assert [channel.quality for channel in reading.channels.values()] == [[], [fault.split(",")[0]]]
    faults = [finding.fault for finding in assess(machine, [reading]).findings]
    assert faults == (["unbalance", "sensor"] if x1_mm_s > 4.5 else ["sensor"])


@pytest.mark.parametrize("rpm", [1500, 3000, 3600])
@pytest.mark.parametrize("step", [0, 0.002, 0.02])
def test_clean_coarse_or_synchronous_signals_are_not_flagged(rpm, step):
    row = acceleration_g(turns_of(rpm), {1: 3})
    row = np.round((row + noise(0, step / 2)) / step) * step if step else row
    assert rigs.measured(spec("g", rpm=rpm), [row]).channels["c0"].quality == []


@given(
    count=st.integers(64, 3000),
    rate_hz=st.floats(55, 1e5),
    size=st.sampled_from([0, 1e-30, 1e-6, 1, 1e8]),
    tach=st.booleans(),
)
def test_any_finite_block_gives_a_reading_and_a_verdict(count, rate_hz, size, tach):
    machine = spec("g", "um", tach=tach)
    rows = [noise(n, size)[:count] + size * np.sin(np.arange(count) / 5) for n in (1, 2)]
    key = pulses(np.arange(count) / 31.4) if tach else None
    assert assess(machine, [rigs.measured(machine, rows, tach=key, rate_hz=rate_hz)]).summary


@pytest.mark.parametrize("row", [[0.0] * 10, [np.nan] * 100, [1e20] * 100])
def test_unusable_samples_are_refused(row):
    with pytest.raises(InputError, match="sample"):
        rigs.measured(spec("g"), [row])


@pytest.mark.parametrize("rpm", [620, 890, 1460])
def test_a_drives_whole_range_is_searched(rpm):
    drive = spec("mm/s").model_copy(update={"min_rpm": 600})
    row = velocity_tones(turns_of(rpm), {1: 0.6, 2: 0.7, 3: 0.2}) + noise(1, 0.3)
    assert rigs.measured(drive, [row]).rpm == pytest.approx(rpm, rel=0.002)


@pytest.mark.parametrize(("rate_hz", "rpm"), [(50, 900), (100, 1480), (200, 2950), (400, 600)])
def test_white_noise_at_a_phones_rate_is_no_ski_slope_but_drift_is(rate_hz, rpm):
    for seed in range(12):
        turns = turns_of(rpm, seconds=3 + 2 * seed, rate_hz=rate_hz)
        hiss = 1 + 0.002 * np.random.default_rng(seed).standard_normal(len(turns))
        shaft = 0.02 * np.cos(2 * np.pi * turns) + hiss
        drift = hiss + 0.1 * np.exp(-turns / turns[-1] * 3)
        found = rigs.measured(spec("g", "g", "g", rpm=rpm), [shaft, hiss, drift], rate_hz=rate_hz)
        assert [channel.quality for channel in found.channels.values()] == [[], [], ["ski-slope"]]


@pytest.mark.parametrize(("rate_hz", "rpm"), [(100, 3550), (100, 2950), (50, 1480), (1, 600)])
@pytest.mark.parametrize("size", [1e-5, 0.01])
def test_a_rate_that_cannot_show_the_shaft_is_refused(rate_hz, rpm, size):
    with pytest.raises(InputError, match=f"{rate_hz} Hz can't show a shaft at {rpm} rpm"):
        rigs.measured(spec("g", rpm=rpm), [noise(0, size)[:1500]], rate_hz=rate_hz)


def test_a_drive_may_be_at_its_highest_speed():
    drive = spec("g", rpm=1500).model_copy(update={"max_rpm": 3600})
    with pytest.raises(InputError, match="3600 rpm"):
        rigs.measured(drive, [noise(0, 0.01)[:1500]], rate_hz=100)
