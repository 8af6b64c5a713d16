"""Each MQTT preset, on messages put together from the vendors' layouts."""

import base64
import struct

import pytest

from heavyspot_edge.devices.shaft_speed import SentSpeed
from tests.plant_devices import NOW, NOW_MS, Mailbox, flags, shaking_g

SIZES = {"x": 5.0, "y": 1.5, "z": 0.8}
AXES = {axis: shaking_g(mm_s).round(3).tolist() for axis, mm_s in SIZES.items()}
NUMBERED = {str(n + 1): {axis: AXES[axis][n] for axis in AXES} for n in range(2048)}
SUMMARY = {"odr": "1600Hz", "rpm": 2940} | {
    key: value
    for axis, mm_s in SIZES.items()
    for key, value in ((f"{axis}_velocity_mm_sec", mm_s), (f"{axis}_rms_ACC_G", mm_s / 25))
}


def ncd(inner, *, addr="00:13:a2:00:00:00:00:2b", minute=0):
    return {"addr": addr, "received": NOW_MS + 60_000 * minute, "sensor_data": inner}


def capture(**changes):
    return {"odr": 1600, "fft_confidence": "100.00%", "total_samples": 2048, "data": AXES} | changes


@pytest.mark.parametrize(
    "message",
    [ncd(capture()), ncd(capture(data=dict(sorted(NUMBERED.items())))), capture()],
    ids=["arrays", "numbered samples, in the order of text", "the device node's"],
)
def test_an_ncd_waveform_is_measured(message):
    reading = Mailbox('preset = "ncd"')(message)
    assert (reading.time == NOW) == ("received" in message)
    assert (reading.rpm, reading.speed.source) == (pytest.approx(2940, abs=2), "spectrum")
    assert {axis: sent.x1.amp for axis, sent in reading.channels.items()} == pytest.approx(
        SIZES, rel=0.02
    )
    assert reading.channels["x"].x1.phase is None


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"fft_confidence": "99.20%"}, "lost-packets"),
        ({"error": "timeout"}, "lost-packets"),
        ({"error": "timeout", "data": None}, "lost-packets"),
        ({"total_samples": 2100}, "lost-packets"),
        ({"data": {n: one for n, one in NUMBERED.items() if n != "700"}}, "lost-packets"),
        ({"data": AXES | {"z": AXES["z"][:-30]}}, "lost-packets"),
        ({"data": {axis: [None, *one[1:]] for axis, one in AXES.items()}}, "lost-packets"),
        ({"odr": 0}, "wrong-rate"),
        ({"odr": 100}, "wrong-rate"),
        ({"odr": "fast"}, "wrong-rate"),
        ({"data": {a: one[:70] for a, one in AXES.items()}, "total_samples": 70}, "too-short"),
    ],
)
def test_a_spoilt_ncd_waveform_gives_flags_and_no_number(changes, flag):
    reading = Mailbox('preset = "ncd"')(ncd(capture(**changes)))
    assert (flags(reading), reading.rpm, reading.stopped) == (
        dict.fromkeys("xyz", flag),
        None,
        False,
    )


def test_a_rate_that_differs_from_the_files_is_wrong():
    mailbox = Mailbox('preset = "ncd"\n[acquisition]\nsample_rate_hz = 3200')
    assert flags(mailbox(ncd(capture())))["x"] == "wrong-rate"


@pytest.mark.parametrize("preset", ["ncd", "ncd-summary"])
def test_an_ncd_summary_gives_levels_and_only_a_likely_speed(preset):
    mailbox = Mailbox(f'preset = "{preset}"')
    reading = mailbox(ncd(SUMMARY))
    x = reading.channels["x"]
    assert (reading.rpm, reading.speed.source) == (2940, "spectrum")
    assert (x.unit, x.overall, x.broadband_g, x.x1) == ("mm/s rms", 5.0, 0.2, None)
    for minute, rpm in enumerate((0, 5880), start=1):
        reading = mailbox(ncd(SUMMARY | {"rpm": rpm}, minute=minute))
        assert (reading.rpm, reading.stopped) == (None, False)


def test_an_axis_that_is_switched_off_is_no_fault_but_one_that_vanishes_is():
    mailbox = Mailbox('preset = "ncd"')
    assert flags(mailbox(ncd(capture(data={"x": AXES["x"]})))) == {"x": ""}
    later = ncd(capture(data={"y": AXES["y"]}), minute=1)
    assert flags(mailbox(later)) == {"x": "no-value", "y": ""}


def test_sensors_and_probes_on_one_topic_are_kept_apart():
    mixed, own = Mailbox('preset = "ncd"'), Mailbox('preset = "ncd"\nsender_id = "AA"\nport = 2')
    assert flags(mixed(ncd(SUMMARY, addr="aa")))["x"] == ""
    assert flags(mixed(ncd(SUMMARY, addr="bb", minute=1)))["x"] == "mixed-sensors"
    assert own(ncd(SUMMARY, addr="bb")) is None
    assert own(ncd(capture(probe=1), addr="aa")) is None
    assert flags(own(ncd(capture(probe="2"), addr="aa")))["x"] == ""
    both = {f"x{n}_{key}": n for n in (1, 2) for key in ("velocity_mm_sec", "rms_ACC_G")}
    assert own(ncd(both, addr="aa", minute=1)).channels["x"].overall == 2


def ifm(port, *, code=200, status=0, power=-4):
    groups = ((73, power, 0), (310, -1, 0), (49, -1, 0), (415, -1, 0), (63, -1, status))
    data = b"".join(struct.pack(">hbB", *group) for group in groups).hex().upper()
    entry = {"code": code} | ({"data": data} if code == 200 else {})
    return {"data": {"payload": {f"/iolinkmaster/port[{port}]/iolinkdevice/pdin": entry}}}


def test_an_ifm_sensor_is_read_from_hex_at_its_port():
    mailbox = Mailbox('preset = "ifm-vvb"\nport = 3')
    sent = mailbox(ifm(3, status=0b11)).channels["v"]  # its two switching outputs are no fault
    assert (sent.overall, sent.broadband_g) == (7.3, pytest.approx(4.9 / 9.80665, rel=1e-4))
    assert mailbox(ifm(3, power=-3)).channels["v"].overall == 73
    assert (
        flags(mailbox(ifm(3, code=503)))
        == flags(mailbox(ifm(3, status=0x40)))
        == {"v": "bad-status"}
    )
    assert mailbox(ifm(1)) is None


def uplink(network, *, frame=b"", decoded=None, port=1):
    data, time = base64.b64encode(frame).decode(), "2026-05-04T10:30:00.000000123Z"
    if network == "chirpstack":
        return {"time": time, "fPort": port, "data": data, "object": decoded}
    message = {"f_port": port, "frm_payload": data, "decoded_payload": decoded}
    return {"received_at": time, "uplink_message": message}


@pytest.mark.parametrize("network", ["chirpstack", "things stack"])
def test_a_te_8911_gives_peaks_and_1x_only_at_a_measured_speed(network):
    def frame(status=0):
        peaks = struct.pack("<HHBHHB", 98, 40, 10, 49, 157, 80)
        return struct.pack("<BBHHBB", 90, 2, 1250, 180, 0, status) + peaks

    message = uplink(network, frame=frame(status=0x80))
    reading = Mailbox('preset = "te-8911"')(message)
    sent = reading.channels["a"]
    assert (reading.time, sent.broadband_g, sent.overall, sent.x1) == (NOW, 0.18, None, None)
    assert sent.peaks[0] == pytest.approx((49, 5.0), rel=0.001)  # 0.157 g at 49 Hz
    x1 = Mailbox('preset = "te-8911"')(message, speed=SentSpeed(2945)).channels["a"].x1
    assert x1.amp == sent.peaks[0][1]
    for spoilt, flag in ((frame(status=0x20), "bad-status"), (frame()[:5], "lost-packets")):
        assert flags(Mailbox('preset = "te-8911"')(uplink(network, frame=spoilt))) == {"a": flag}
    assert Mailbox('preset = "te-8911"')(uplink(network, frame=frame(), port=129)) is None


@pytest.mark.parametrize("network", ["chirpstack", "things stack"])
def test_a_wise_2410_is_read_from_its_codecs_output(network):
    axes = {f"{a.upper()}-Axis": {"OAVelocity": 100 * v, "RMSmg": 90} for a, v in SIZES.items()}
    reading = Mailbox('preset = "wise-2410"')(uplink(network, decoded={"Accelerometer": axes}))
    assert {axis: sent.overall for axis, sent in reading.channels.items()} == SIZES
    assert (reading.time, reading.channels["y"].broadband_g) == (NOW, 0.09)
