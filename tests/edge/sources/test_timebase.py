from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heavyspot_edge.sources.recording import open_contents, open_recording
from heavyspot_edge.sources.timing.pace import measure_pace


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    """Write a recording with this time column."""
    path = tmp_path_factory.mktemp("time") / "run.npy"

    def write(times, name="clock"):
        records = np.zeros(len(times), [(name, float), ("a", float)])
        records[name] = times
        np.save(path, records)
        return path

    return write


@given(
    rate_hz=st.sampled_from([952, 1000, 1555, 12_000, 25_600, 48_828]),
    digits=st.integers(3, 7),
    start_s=st.floats(0, 1000),
    count=st.sampled_from([5000, 65_537, 140_000]),
)
def test_rounded_stamps_give_the_true_rate(timed, read, rate_hz, digits, start_s, count):
    times = (round(start_s, 3) + np.arange(count) / rate_hz).round(digits)
    assert read(timed(times), "a", time=1).rate_hz == pytest.approx(rate_hz, rel=1e-4)


def test_stamps_may_lose_digits_as_they_grow(timed, read):
    times = [float(f"{time:.6g}") for time in 9 + np.arange(50_000) / 25_600]
    assert read(timed(times), "a", time=1).rate_hz == 25_600


@given(at=st.sampled_from([1, 700, 65_535, 65_536, 139_000]), lost=st.sampled_from([1, 2, 500]))
@settings(max_examples=8)
def test_a_gap_is_named(timed, machine, at, lost):
    times = np.delete(np.arange(140_000) / 1000, range(at, at + lost))
    with open_contents(timed(times), machine(1).acquisition) as contents:
        pace = measure_pace(contents, contents.series[0])
    assert pace.fault.startswith(f"sample {at + 1}: the time in 'clock' has a gap")
    assert pace.rate_hz("s") == 1000


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (np.tile(np.arange(50), 20) / 1000, "sample 51: the time in 'clock' steps back"),
        ((np.arange(4000) + np.arange(4000) // 100 * 900) / 1e4, "too little lies between"),
        (np.arange(4000) // 2500, "too coarse"),
        (np.zeros(100), "stands still"),
    ],
)
def test_a_time_that_leaves_nothing_to_measure_is_refused(timed, refusal, times, cause):
    assert cause in refusal(timed(times), "a", time=1)


def test_jitter_is_no_gap(timed, read):
    times = (np.arange(5000) + np.random.default_rng(0).uniform(-0.35, 0.35, 5000)) / 2000
    assert read(timed(times), "a", time=1).rate_hz == 2000


def test_a_given_rate_stands_in_for_stamps_too_coarse_to_give_one(timed, read, caplog):
    assert read(timed(np.arange(4000) // 2500, "time"), "a", sample_rate_hz=2500).rate_hz == 2500
    assert "too coarse" in caplog.text


@pytest.mark.parametrize("first", [1_772_352_000e9, 5e13, 0])
@pytest.mark.parametrize("rate_hz", [50, 400])
def test_nanoseconds_need_no_unit(timed, read, first, rate_hz):
    assert read(timed(first + np.arange(999) * 1e9 / rate_hz, "time"), "a").rate_hz == rate_hz


@pytest.mark.parametrize("per_s", [1e3, 1e6, 1e9])
def test_unix_times_show_their_unit(timed, read, per_s):
    start = datetime(2026, 3, 1, 8, tzinfo=UTC)
    found = read(timed((start.timestamp() + np.arange(9000) / 500) * per_s, "time"), "a")
    assert (found.rate_hz, found.started) == (500, start)


@pytest.mark.parametrize(
    "values",
    [
        np.sin(np.arange(9000)),
        np.repeat([115958, 115959, 120000, 120001, 120002, 120003], 1500),
        np.arange(9000) // 30 * 0.02 + np.arange(9000) * 1e-7,
    ],
    ids=["no time", "hours, minutes and seconds", "stamps of arrival"],
)
def test_a_given_rate_still_reads_a_file_whose_stamps_say_little(timed, machine, values):
    with open_recording(timed(values, "t"), machine("a", sample_rate_hz=1500)) as recording:
        assert (recording.sample_rate_hz, recording.length) == (1500, 9000)


def test_a_contradicting_rate_is_refused(timed, refusal, read):
    path = timed(np.arange(100) / 2000, "time")
    assert "2000 Hz, but the machine file's" in refusal(path, "a", sample_rate_hz=2560)
    assert read(timed(np.arange(100), "time"), "a", sample_rate_hz=2560).rate_hz == 2560


def test_the_unit_is_asked_for_unless_something_states_it(timed, read, refusal):
    times_ms = np.arange(100) / 10
    assert "acquisition.time_unit" in refusal(timed(times_ms), "a", time=1)
    assert read(timed(times_ms), "a", time=1, time_unit="ms").rate_hz == 10_000
    assert read(timed(times_ms, "Time (ms)"), "a").rate_hz == 10_000
    assert "is in ms" in refusal(timed(times_ms, "time_ms"), "a", time_unit="s")


def test_intervals_give_the_rate(timed, read, refusal):
    assert read(timed([0, *[636, 644] * 50]), "a", time=1).rate_hz == 1562.5
    assert "acquisition.time_unit" in refusal(timed([8] * 100), "a", time=1)
    assert read(timed([8] * 100), "a", time=1, time_unit="ms").rate_hz == 125


def test_unix_times_give_the_start(timed, read):
    start = datetime(2026, 3, 1, 8, tzinfo=UTC)
    found = read(timed(start.timestamp() + np.arange(9000) / 25_600, "timestamp"), "a")
    assert (found.rate_hz, found.started) == (25_600, start)


def test_no_rate_is_invented(timed, refusal):
    assert "give sample_rate_hz" in refusal(timed(np.arange(100) / 1000), "a")
