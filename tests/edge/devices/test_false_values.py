"""Values that look like numbers and are none: other units, marks, zeros, old and mixed ones."""

import asyncio
import json
import math
import struct
from datetime import timedelta

import pytest
from pydantic import ValidationError

from heavyspot_edge.devices import transports
from heavyspot_edge.devices.feed import SpeedFeed, feed
from heavyspot_edge.devices.shaft_speed import SentSpeed
from heavyspot_edge.devices.transports.mqtt import MqttMessage
from tests.plant_devices import MQTT, NOW, NOW_MS, Mailbox, flags, machine, shaking_g

LEVEL = 'channels.a.overall = { path = "v", unit = "mm/s rms" }\n'
AXES = LEVEL + 'channels.a.broadband_g = "g"\nchannels.b = { overall = "w", unit = "mm/s rms" }\n'


def vector(*, speed="", phase=""):
    return Mailbox(
        f'speed = {{ path = "n", source = "tach"{speed} }}\n[device.channels.a]\n'
        f'unit = "um pp"\noverall = "v"\nx1 = "a"\nx1_phase = {{ path = "p"{phase} }}'
    )


def fed(monkeypatch, described, *payloads_of_devices):
    """Return the readings of a machine whose devices send these payloads, each on its topic."""

    async def messages(_machine, link, *_):
        for payload in payloads_of_devices[described.device.index(link)]:
            yield MqttMessage("t", json.dumps(payload).encode())
        done.put_nowait(link)
        await asyncio.Event().wait()

    async def run():
        task = asyncio.create_task(feed(described, None, readings.append))
        for _ in described.device:
            await asyncio.wait_for(done.get(), 30)
        task.cancel()

    readings, done = [], asyncio.Queue()
    monkeypatch.setattr(transports, "messages", messages)
    asyncio.run(run())
    return readings


@pytest.mark.parametrize(
    ("speed", "n", "phase", "p"),
    [
        ('unit = "Hz"', "49 Hz", 'unit = "rad"', 1.5 * math.pi),
        ('unit = "rad/s", scale = 2', 49 * math.pi, 'unit = "turns", scale = -1', 0.25),
        ('unit = "RPM"', 2940, "range = [0, 360], full_scale_counts = 1000, scale = -1", 250),
        (
            'unit = "hz", offset = 9',
            40,
            "range = [-180, 180], full_scale_counts = 8, scale = -1",
            6,
        ),
        ("scale = 60", "49Hz", 'unit = "turn", range = [0, 1], full_scale_counts = 8', 6),
    ],
)
def test_a_speed_and_a_phase_are_converted(speed, n, phase, p):
    reading = vector(speed=f", {speed}", phase=f", {phase}")({"n": n, "v": 50, "a": 40, "p": p})
    assert (reading.rpm, reading.channels["a"].x1.phase) == (2940, 270)


def test_a_rate_and_peaks_are_converted():
    rate = 'sample_rate = { path = "r", unit = "kHz" }\nchannels.a = { waveform = "w", unit = "g" }'
    assert Mailbox(rate)({"r": 1.6, "w": shaking_g(3).tolist()}).rpm == pytest.approx(2940, abs=2)
    peaks = 'channels.a.peak_hz = { path = "f", unit = "cpm" }\n'
    peaks += 'channels.a.peak_amp = { path = "p", unit = "mm/s rms" }'
    sent = Mailbox(LEVEL + peaks)({"v": 3, "f": [2940], "p": [2]}).channels["a"]
    assert sent.peaks == [(49, 2)]


@pytest.mark.parametrize(
    ("device", "why"),
    [
        (LEVEL + 'speed = { path = "n", unit = "m/s" }', "speed: unknown unit 'm/s'; use one of"),
        (LEVEL + 'speed = { topic = "d", path = "n", unit = "%" }', "speed: unknown unit"),
        (LEVEL + 'channels.a.kurtosis = { path = "k", unit = "dB" }', "takes no unit"),
        ('channels.a = { broadband_g = "g", unit = "m/s2 rms" }', "broadband_g is in g rms"),
        (LEVEL + 'speed = { path = "n", range = [0, 9], scale = 2 }', "either range"),
    ],
)
def test_a_unit_or_scale_is_never_ignored(device, why):
    with pytest.raises(ValidationError, match=why):
        Mailbox(device)


@pytest.mark.parametrize("sent", [True, False, "49 Hz", "98 %", 32767, -32768])
def test_what_is_no_speed_is_a_problem(sent):
    scale = 0.1 if type(sent) is int else 1
    reading = vector(speed=f", scale = {scale}")({"n": sent, "v": 3, "a": 2, "p": 10})
    assert (reading.rpm, "can't be read" in reading.speed.tach_problem) == (None, True)


def test_a_check_may_be_true_or_false():
    mailbox = Mailbox(LEVEL + 'checks.on = { path = "ok", good = true }')
    assert [flags(mailbox({"v": 2, "ok": ok}))["a"] for ok in (True, False)] == ["", "bad-status"]


@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ("scale = 0.001", {0x7FFF: "out-of-range", 0x8000: "out-of-range", 0x8001: ""}),
        ('type = "uint8", byte = 1, scale = 0.1', {255: "out-of-range", 254: ""}),
        ("range = [0, 20], full_scale_counts = 27648", {27648: "clipped", 27647: ""}),
        ("range = [0, 20], full_scale_counts = 65535", {0xFFFF: "clipped", 0x8000: ""}),
    ],
)
def test_a_mark_or_a_full_range_is_no_level(keys, counts):
    place = "" if "byte" in keys else "byte = 0, "
    mailbox = Mailbox(f'channels.a.overall = {{ {place}{keys}, unit = "mm/s rms" }}')
    assert {n: flags(mailbox(struct.pack(">H", n)))["a"] for n in counts} == counts


def test_a_rack_that_has_lost_its_tach_still_gives_its_level():
    mailbox = vector()
    reading = mailbox({"n": 0, "v": 140, "a": 0, "p": 0})
    sent = reading.channels["a"]
    assert (reading.stopped, reading.rpm, sent.overall, sent.x1) == (False, None, 140, None)
    assert "reads 0" in reading.speed.tach_problem
    assert mailbox({"n": 0, "v": 6, "a": 0, "p": 0}).stopped


@pytest.mark.parametrize(
    "mapped", ['broadband_g = "v"', 'overall = { path = "v", unit = "g rms" }']
)
def test_a_speed_of_0_does_not_silence_an_accelerometer(mapped):
    mailbox = Mailbox(f"channels.a.{mapped}")
    assert [mailbox({"v": g}, speed=SentSpeed(0)).stopped for g in (0.04, 1.5)] == [True, False]


def test_a_level_of_0_is_dead_beside_any_sign_of_running():
    mailbox = Mailbox(AXES)
    assert flags(mailbox({"v": 0, "g": 1.2, "w": 0.4})) == {"a": "dead", "b": ""}
    assert flags(mailbox({"v": 7, "g": 0.1, "w": 0})) == {"a": "", "b": "dead"}
    assert flags(mailbox({"v": 0, "g": 0.02, "w": 1}, speed=SentSpeed(2950)))["a"] == "dead"
    sent = mailbox({"v": 7, "g": 0, "w": 5}).channels["a"]
    assert (sent.overall, sent.broadband_g, sent.quality) == (7, None, [])
    assert mailbox({"v": 0, "g": 0.003, "w": 0.05}).stopped


def test_a_level_of_0_is_dead_beside_another_device_that_shakes(monkeypatch):
    pair = machine("".join(f'[[device]]\nname = "{n}"\n{MQTT}{LEVEL}' for n in ("de", "nde")))
    (reading,) = fed(monkeypatch, pair, [{"v": 0}], [{"v": 6}])
    assert flags(reading) == {"de-a": "dead", "nde-a": ""}


def test_thinning_keeps_a_waveform_that_follows_its_summary(monkeypatch):
    payloads = []
    for n in range(6):
        wave = {"odr": 1600, "data": {"x": shaking_g(3 + n).tolist()}}
        at = NOW_MS + 40_000 * n
        payloads += [{"received": at, "x_velocity_mm_sec": 3 + n}, {"received": at + 900, **wave}]
    readings = fed(monkeypatch, machine(MQTT + 'preset = "ncd"\nevery_s = 120'), payloads)
    found = [(round(r.channels["x"].overall), bool(r.channels["x"].x1)) for r in readings]
    assert found == [(3, False), (3, True), (6, False), (6, True)]


def test_the_log_names_the_cause_and_not_an_axis_that_is_off(monkeypatch, caplog):
    message = {"odr": 0, "data": {"x": shaking_g(3).tolist()}}
    fed(monkeypatch, machine(MQTT + 'preset = "ncd"'), [message])
    assert caplog.messages == ["pump: device.sample_rate: 0 Hz is no sample rate"]


def test_a_summary_between_them_does_not_make_an_old_waveform_new():
    mailbox, wave = Mailbox('preset = "ncd"'), {"odr": 1600, "data": {"x": shaking_g(3).tolist()}}
    assert mailbox(wave)
    assert mailbox({"x_velocity_mm_sec": 3})
    assert mailbox(wave) is None


def test_a_channel_is_fed_from_one_topic_only():
    mailbox = Mailbox(LEVEL)
    assert mailbox({"battery": 80}, topic="hall/1/status") is None
    found = [flags(mailbox({"v": 2 + n}, topic=f"hall/{n % 2}"))["a"] for n in range(3)]
    assert found == ["", "mixed-sensors", "mixed-sensors"]
    named = Mailbox('sender = "id"\n' + LEVEL)
    assert [flags(named({"id": 7, "v": 2}, topic=gateway))["a"] for gateway in "ab"] == ["", ""]


def test_a_speed_is_fed_from_one_topic_only():
    described = machine(MQTT + LEVEL + 'speed = { topic = "drives/+", path = "n" }')
    speed = SpeedFeed(described, described.device[0], *described.device[0].speed_elsewhere())
    for topic in ("drives/1", "drives/2"):
        speed.take(MqttMessage(topic, b'{"n": 2900}'))
    assert asyncio.run(speed.at(None)) == SentSpeed(problem="speeds come on drives/1 and drives/2")


def test_an_old_message_is_stale_now_if_the_file_sets_a_limit():
    device = 'time = "t"\nspeed = "n"\n' + LEVEL
    mailbox, old = Mailbox("stale_after_s = 600\n" + device), {"t": NOW_MS - 900_000, "n": 0}
    for level in (0.01, 4):
        reading = mailbox(old | {"v": level})
        assert (flags(reading), reading.time, reading.stopped) == (
            {"a": "stale"},
            mailbox.now,
            False,
        )
    assert flags(mailbox({"t": NOW_MS, "n": 2950, "v": 4})) == {"a": ""}
    assert Mailbox(device)(old | {"v": 0.01}).time == NOW - timedelta(minutes=15)
