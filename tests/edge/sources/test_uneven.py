"""Uneven stamps, gaps, bursts and differing starts, against a shaft of known vibration."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose

from heavyspot import InputError, assess
from heavyspot.basics.vectors import apart_deg
from heavyspot_edge.feeds import from_recording
from heavyspot_edge.sources.timing.resample import aligned
from heavyspot_edge.whole_record import measure_recording
from tests import rigs
from tests.edge.sources.test_formats import write_uff

X1, X2 = rigs.at(9, 60), rigs.at(1.5, 200)
START = datetime(2026, 3, 1, 8, tzinfo=UTC)


def shaft(time_s, rpm=1470, noise=0.3):
    """Velocity and a tach, at these times."""
    turns = 0.37 + time_s * rpm / 60
    hiss = noise * np.random.default_rng(1).standard_normal(len(turns))
    return rigs.velocity_tones(turns, {1: X1, 2: X2}) + hiss, rigs.pulses(turns, width=0.15)


def spec(*, tach=True, rpm=1480, unit="mm/s", **acquisition):
    channels = {"v": {"unit": unit, "source": "v"}}
    return rigs.machine(
        f"rpm = {rpm}", channels=channels, acquisition=acquisition | ({"tach": "k"} if tach else {})
    )


def assert_true(reading, *, rpm=1470, degrees=2.0):
    channel = reading.channels["v"]
    assert reading.rpm == pytest.approx(rpm, rel=0.002)
    assert channel.x1.amp == pytest.approx(abs(X1), rel=0.02)
    assert channel.overall == pytest.approx(np.hypot(abs(X1), abs(X2)), rel=0.02)
    assert channel.x2 is None or channel.x2.amp == pytest.approx(abs(X2), rel=0.1)
    assert reading.speed.tach_problem is None
    assert reading.speed.source != "tach" or apart_deg(channel.x1.value, X1) < degrees


@pytest.fixture
def log(tmp_path):
    def write(time_s, *, stamps=None, name="micros", rpm=1470):
        records = np.zeros(len(time_s), [(name, float), ("v", float), ("k", float)])
        records[name] = np.round(1e6 * time_s) if stamps is None else stamps
        records["v"], records["k"] = shaft(time_s, rpm)
        np.save(path := tmp_path / "log.npy", records)
        return path

    return write


def paused(rate_hz, every, pause_s, seconds=8):
    index = np.arange(int(seconds * rate_hz))
    return index / rate_hz + index // every * pause_s


def jittered(rate_hz, share, seconds=10):
    steps = np.random.default_rng(3).uniform(1 - share, 1 + share, int(seconds * rate_hz))
    return np.cumsum(steps) / rate_hz


TIMES = {
    "jitter": jittered(500, 0.3),
    "wild jitter": jittered(2000, 0.9),
    "short pauses": paused(500, 25, 0.005),
    "one sample's pause": paused(400, 20, 0.0025),
    "pauses of half a turn": paused(1000, 64, 0.02),
    "pauses of three turns": paused(1000, 512, 0.12),
    "bursts": paused(2000, 1000, 59.5),
    "one long gap": paused(3200, 15_000, 3.3),
    "lost samples": np.flatnonzero(np.random.default_rng(4).random(9000) > 0.08) / 1000,
    "a change of rate": np.r_[np.arange(4000) / 1000, 4 + np.arange(4000) / 900],
}


@pytest.mark.parametrize("tach", [True, False])
@pytest.mark.parametrize("kind", TIMES)
def test_stamps_are_followed(log, caplog, kind, tach):
    assert_true(measure_recording(spec(tach=tach), log(TIMES[kind])).reading)
    assert "at their stated times" in caplog.text


@pytest.mark.parametrize("rpm", [900, 1470, 2100])
def test_jitter_at_a_phones_rate(log, rpm):
    reading = measure_recording(spec(tach=False, rpm=rpm), log(jittered(100, 0.3), rpm=rpm)).reading
    assert (reading.rpm, reading.channels["v"].x1.amp) == pytest.approx((rpm, abs(X1)), rel=0.02)


@pytest.mark.parametrize("rate_hz", [500, 952, 3200, 12_800])
def test_rounded_stamps_with_gaps(log, rate_hz):
    time_s = paused(rate_hz, rate_hz, 0.0333, seconds=5)
    path = log(time_s, stamps=np.floor(time_s * 1000), name="millis")
    assert_true(measure_recording(spec(), path).reading, degrees=4)


def test_intervals_counters_and_restarts(log):
    time_s = TIMES["short pauses"]
    intervals = log(
        time_s, stamps=np.diff(time_s, prepend=0) * 1e6 + np.arange(4000) % 3, name="dt_us"
    )
    assert_true(measure_recording(spec(time=1), intervals).reading)
    time_s = TIMES["lost samples"]
    counted = log(time_s, stamps=np.round(time_s * 1000), name="t")
    assert_true(measure_recording(spec(sample_rate_hz=1000), counted).reading)
    restarted = log(paused(2000, 3000, 7.77), stamps=np.arange(16_000) % 3000 * 500.0)
    assert_true(measure_recording(spec(), restarted).reading)


@pytest.mark.parametrize("packet", [1, 16, 40])
def test_stamps_of_arrival_do_not_bend_even_samples(log, caplog, packet):
    index = np.arange(8000)
    late_s = np.random.default_rng(5).uniform(0, 0.006, 8000)[index // packet]
    arrived_s = np.maximum.accumulate((index // packet + 1) * packet / 1000 + late_s) + index * 1e-9
    path = log(index / 1000, stamps=1e6 * arrived_s)
    assert_true(measure_recording(spec(), path).reading)
    assert "even all the same" in caplog.text


def test_a_given_rate_only_checks_uneven_stamps(log):
    path = log(TIMES["short pauses"])
    for rate_hz in (500, 455):
        assert_true(measure_recording(spec(sample_rate_hz=rate_hz), path).reading)
    with pytest.raises(InputError, match="sampled at 500 Hz"):
        measure_recording(spec(sample_rate_hz=560), path)


@pytest.mark.parametrize(("every", "pause_s"), [(256, 0.01), (700, 0.05)])
def test_pauses_are_not_taken_for_impacts(log, every, pause_s):
    time_s = paused(8000, every, pause_s, seconds=4)
    records = np.load(path := log(time_s))
    records["v"] = records["v"] / 1000 + np.random.default_rng(6).normal(0, 0.1, len(time_s))
    np.save(path, records)
    reading = measure_recording(machine := spec(tach=False, unit="g"), path).reading
    channel = reading.channels["v"]
    assert (channel.broadband_g, channel.kurtosis) == pytest.approx((0.1, 3), rel=0.05)
    assert assess(machine, [reading]).verdict == "healthy"


def write_bursts(path, starts_s, *, count=1024, rate_hz=2048, tach_late_s=0.0, stated_s=None):
    with TdmsWriter(path) as writer:
        for start_s, said_s in zip(
            starts_s, starts_s if stated_s is None else stated_s, strict=True
        ):
            channels = []
            for row, (name, late_s) in enumerate((("v", 0), ("k", tach_late_s))):
                values = shaft(start_s + late_s + np.arange(count) / rate_hz)[row]
                start = START.replace(tzinfo=None) + timedelta(seconds=said_s + late_s)
                keys = {"wf_increment": 1 / rate_hz, "wf_start_time": np.datetime64(start)}
                channels.append(ChannelObject("rig", name, values, keys))
            writer.write_segment(channels)
    return path


@pytest.mark.parametrize("late_s", [0.015, -0.0113, 0.0002, 1.3])
def test_each_channel_has_its_own_start(tmp_path, late_s):
    path = write_bursts(tmp_path / "run.tdms", [0], count=8192, tach_late_s=late_s)
    assert_true(measure_recording(spec(), path).reading, degrees=0.5)


def test_sources_that_hardly_overlap_are_refused(tmp_path):
    path = write_bursts(tmp_path / "run.tdms", [0], count=8192, tach_late_s=60)
    with pytest.raises(InputError, match="'rig/k' starts 60 s after 'rig/v'"):
        measure_recording(spec(), path)


@pytest.mark.parametrize("even", [0, 1])
def test_uff_records_have_their_own_starts(tmp_path, even):
    time_s, parts = np.arange(8192) / 2048, []
    for row, (name, late_s) in enumerate((("v", 0), ("k", 0.0151))):
        keys = {"id1": name, "x": time_s + late_s, "abscissa_min": late_s, "abscissa_spacing": even}
        write_uff(path := tmp_path / "run.uff", [shaft(time_s + late_s)[row]], **keys)
        parts.append(path.read_bytes())
    path.write_bytes(b"".join(parts))
    assert_true(measure_recording(spec(), path).reading, degrees=0.5)


@pytest.mark.parametrize(("every_s", "late_s"), [(60.013, 0), (0.53, 0), (10.007, 0.004)])
def test_appended_bursts(tmp_path, every_s, late_s):
    path = write_bursts(tmp_path / "run.tdms", every_s * np.arange(8), tach_late_s=late_s)
    assert_true(measure_recording(spec(), path).reading)


def test_each_burst_is_a_reading_at_its_own_time(tmp_path):
    readings = list(from_recording(spec(), write_bursts(tmp_path / "run.tdms", [0, 60, 3600])))
    assert [(one.time - START).total_seconds() for one in readings] == pytest.approx(
        [0.5, 60.5, 3600.5], abs=0.002
    )


def test_a_computers_clock_on_segments_that_follow_on_makes_no_gaps(tmp_path, caplog):
    starts_s = np.arange(16) / 2
    stated_s = starts_s + np.random.default_rng(7).uniform(0, 0.008, 16)
    path = write_bursts(tmp_path / "run.tdms", starts_s, stated_s=stated_s)
    assert_true(measure_recording(spec(), path).reading)
    assert not caplog.text


def test_a_fraction_of_a_sample_is_shifted_without_loss():
    index = np.arange(5000)
    rows = np.sin(np.outer([2.4, 0.1], index))
    shifted = np.hstack(list(aligned(np.array_split(rows, 700, axis=1), [3.3, 20])))
    assert shifted.shape == (2, 4980)
    assert_allclose(shifted[0, 12:], np.sin(2.4 * (index[12:4980] + 3.3)), atol=0.003)
    assert_allclose(shifted[1], rows[1, 20:])
