"""The mapping: values of any layout, and all that must not become a number."""

import base64
import json
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot import assess, parse_reading
from heavyspot_edge.devices.shaft_speed import SentSpeed
from tests.plant_devices import NOW, NOW_MS, Mailbox, flags, shaking_g

LEVEL = 'channels.a.overall = { path = "v", unit = "mm/s rms" }\n'
DATED = 'time = "t"\n' + LEVEL
WAVE = 'channels.a = { unit = "g", waveform = "w" }\n[acquisition]\nsample_rate_hz = 1600'


@pytest.mark.parametrize(
    ("place", "payload"),
    [
        ('path = "a.b[1].c"', {"a": {"b": [0, {"c": 2.5}]}}),
        ("""path = "$['a.b'][-1]" """, {"a.b": [1, "2.5"]}),
        ('path = "$"', b"2.5\x00"),
        ('path = "v"', '{"v": 2.5}'.encode("utf-8-sig")),
        ('path = "v"', '{"v": 2.5}'.encode("utf-16")),
        ('path = "v", scale = 0.5, offset = -2', {"v": 9}),
        ('path = "v", encoding = "hex", byte = 1, type = "float32"', {"v": "0xff40200000"}),
        ('path = "v", encoding = "base64", word_order = "little", scale = 0.01', {"v": "+gA"}),
        (
            'byte = 2, type = "float64", word_order = "little"',
            b"id" + np.array(2.5, "<f8").tobytes(),
        ),
        ('byte = 0, type = "int32", word_order = "CDAB", scale = -0.5', b"\xff\xfb\xff\xff"),
    ],
)
def test_a_value_is_found_and_scaled(place, payload):
    mailbox = Mailbox(f'channels.a.overall = {{ {place}, unit = "mm/s rms" }}')
    assert mailbox(payload).channels["a"].overall == 2.5


def test_interleaved_samples_in_base64_are_measured():
    frames = (np.array([shaking_g(1.0), shaking_g(3.0)]).T * 16384).round().astype("<i2")
    device = 'frame = { path = "d", encoding = "base64" }\ntype = "int16"\nword_order = "little"\n'
    for name, byte in (("a", 0), ("b", 2)):
        device += f"channels.{name}.waveform = "
        device += f'{{ byte = {byte}, stride = 4, scale = {1 / 16384}, unit = "g" }}\n'
    mailbox = Mailbox(device + "[acquisition]\nsample_rate_hz = 1600")
    reading = mailbox({"d": base64.b64encode(frames.tobytes()).decode()})
    assert [c.x1.amp for c in reading.channels.values()] == pytest.approx([1, 3], rel=0.01)


def test_a_vector_of_acceleration_is_integrated_with_its_phase():
    """0.1 g pk at 50 Hz is 2.207 mm/s rms, which peaks a quarter turn later."""
    device = 'speed = "n"\nchannels.a = { x1 = { path = "a", unit = "g pk" }, x1_phase = "p",'
    device += ' overall = { path = "v", unit = "in/s rms" } }'
    sent = Mailbox(device)({"n": 3000, "a": 0.1, "p": 300, "v": 0.1}).channels["a"]
    assert (sent.overall, sent.x1.amp, sent.x1.phase) == pytest.approx((2.54, 2.207, 30), rel=1e-3)


def test_a_channel_is_renamed_and_scaled_by_the_file():
    mailbox = Mailbox(LEVEL + '[channels.de]\nsource = "a"\nscale = 100')
    assert {n: c.overall for n, c in mailbox({"v": 0.04}).channels.items()} == {"de": 4}


@pytest.mark.parametrize(
    "value", [-1, 1e9, 10**400, float("nan"), "n/a", "1,5", "2 g", True, [1], {}]
)
def test_nonsense_is_flagged_and_makes_a_sensor_finding(value):
    mailbox = Mailbox(LEVEL)
    readings = [mailbox({"v": value}) for _ in range(5)]
    assert flags(readings[0])["a"] in ("out-of-range", "no-value")
    assessment = assess(mailbox.machine, readings)
    assert (assessment.verdict, assessment.severity) == ("sensor", None)


def test_a_full_register_is_no_level():
    mailbox = Mailbox('channels.a.overall = { byte = 0, scale = 0.001, unit = "mm/s rms" }')
    assert flags(mailbox(b"\xff\xff")) == {"a": "out-of-range"}


@pytest.mark.parametrize(
    "written",
    [
        NOW_MS / 1000,
        NOW_MS,
        str(NOW_MS),
        NOW_MS * 1000,
        NOW_MS * 10**6,
        "2026-05-04T12:30:00+02:00",
    ],
)
def test_a_message_is_dated_by_its_own_time(written):
    assert Mailbox(DATED)({"v": 1, "t": written}).time == NOW


@pytest.mark.parametrize(
    "written", [0, 86_400, "2026-05-04 12:30:00", "2000-01-01T00:05:00Z", None]
)
def test_an_unset_or_ambiguous_clock_gives_way_to_the_agents(written):
    mailbox = Mailbox(DATED)
    assert mailbox({"v": 1, "t": written}).time == mailbox.now


def test_a_frozen_level_turns_stale_but_that_of_a_standing_machine_does_not():
    for level, after_an_hour in ((3.21, "stale"), (0.02, "")):
        mailbox = Mailbox(LEVEL)
        found = [flags(mailbox({"v": level}))["a"] for _ in range(70)]
        assert (set(found[:61]), set(found[61:])) == ({""}, {after_an_hour})
        assert flags(mailbox({"v": level + 0.01})) == {"a": ""}


def test_a_seldom_level_may_come_out_the_same():
    mailbox = Mailbox(LEVEL)
    assert {flags(mailbox({"v": 3.2}, after_s=7200))["a"] for _ in range(5)} == {""}


def test_a_repeated_message_counts_once_and_turns_stale():
    mailbox, message = Mailbox("stale_after_s = 200\n" + DATED), {"v": 3, "t": NOW_MS}
    first, *repeats, last = [mailbox(message) for _ in range(4)]
    assert (first.time, repeats) == (NOW, [None] * 2)
    assert (flags(last), last.time) == ({"a": "stale"}, mailbox.now)


def test_a_kept_message_needs_a_time_of_its_own():
    assert Mailbox(LEVEL)({"v": 3}, retained=True) is None
    assert Mailbox(DATED)({"v": 3, "t": NOW_MS}, retained=True).time == NOW


def test_readings_in_one_instant_keep_apart():
    mailbox = Mailbox(LEVEL)
    times = [mailbox({"v": n}, after_s=0).time for n in range(3)]
    assert times == [NOW + timedelta(milliseconds=n) for n in range(3)]


def test_other_messages_pass_by_but_nothing_else_is_a_finding():
    working, mistyped = Mailbox(LEVEL), Mailbox(LEVEL)
    working({"v": 1})
    assert [working({"status": "up"}) for _ in range(5)] == [None] * 5
    assert flags([mistyped({"V": 1}) for _ in range(3)][-1]) == {"a": "no-value"}


def test_a_drives_speed_is_believed_unless_the_machine_says_otherwise():
    mailbox = Mailbox('speed = "n"\n' + LEVEL)
    assert mailbox({"n": 3, "v": 0.6}).stopped
    shaking = mailbox({"n": 0, "v": 9})
    assert (shaking.stopped, shaking.rpm, shaking.channels["a"].overall) == (False, None, 9)
    assert "reads 0" in shaking.speed.tach_problem
    assert "can't reach" in mailbox({"n": 29500, "v": 2}).speed.tach_problem
    assert flags(mailbox({"n": 2950, "v": 0})) == {"a": "dead"}
    ramp = [mailbox({"n": rpm, "v": 2}, after_s=5).state for rpm in (2940, 2500, 2800, 2810)]
    assert ramp == ["steady", "coast-down", "run-up", "steady"]


def test_a_waveform_is_measured_at_the_drives_speed():
    """At 1,200 rpm with a strong 2X, the spectrum alone could also mean 2,400."""
    wave = (shaking_g(1.0, rpm=1200) + shaking_g(4.0, rpm=2400)).tolist()
    mailbox = Mailbox(WAVE, top="rpm = 2950\nmin_rpm = 600")
    reading = mailbox({"w": wave}, speed=SentSpeed(1215))
    assert (reading.rpm, reading.channels["a"].x1.amp) == pytest.approx((1200, 1), rel=0.01)
    unclear = mailbox(
        {"w": np.random.default_rng(2).normal(0, 0.1, 2048).tolist()}, speed=SentSpeed(1215)
    )
    assert (unclear.rpm, unclear.speed.source) == (1215, "drive")


@pytest.mark.parametrize(
    "payload",
    [b"[" * 100_000, b"\xff\xfe\xfd", b"", b"9" * 10_000, b" " * 16_000_001],
    ids=lambda payload: str(len(payload)),
)
def test_a_message_past_a_limit_gives_no_number(payload):
    reading = Mailbox(LEVEL)(payload)
    assert reading is None or flags(reading)["a"]


KEYS = st.sampled_from(
    [
        "sensor_data",
        "data",
        "x",
        "y",
        "1",
        "2",
        "odr",
        "rpm",
        "received",
        "addr",
        "x_velocity_mm_sec",
        "x_rms_ACC_G",
        "fPort",
        "time",
        "fft_confidence",
        "total_samples",
        "probe",
        "error",
    ]
)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=6),
    max_leaves=20,
)


@pytest.mark.parametrize("preset", ["ncd", "te-8911"])
@given(document=DOCUMENTS)
def test_any_json_gives_a_valid_reading_or_a_reason(preset, document):
    decoded = Mailbox(f'preset = "{preset}"').decode(json.dumps(document).encode())
    assert decoded.skipped or parse_reading(decoded.reading.to_json())
    assert all(map(str, decoded.problems.values()))
