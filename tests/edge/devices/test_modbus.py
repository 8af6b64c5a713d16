"""Modbus TCP against modbus-serial, and RTU against libmodbus."""

import time

import pytest

from tests import counterparts
from tests.plant_devices import flags, machine, read, shaking_g
from tests.servers import free_port, wait_for

# Z and X in in/s and mm/s around the temperature; then peaks, lines, rms g, kurtosis and the rest.
BANNER = [500, 1270, 7700, 2500, 2500, 6350, 300, 900, 490, 490, 110, 330, 3050, 4400, *[1] * 8]
RACK = [2968.25, 3.3, -10.2, 2.7, 217.3, 0.4, 12.6]


@pytest.fixture(scope="module")
def gateway():
    port = free_port()
    with counterparts.node("modbus", port) as server:
        server.port, server.url = port, f'url = "modbus://127.0.0.1:{port}"\nevery_s = 0.1\n'
        yield server


def first(gateway, device, **options):
    with read(machine(gateway.url + device, **options)) as heard:
        return heard.next()


def test_a_banner_sensor_gives_levels_in_one_request_and_is_never_written(gateway):
    gateway.set(1, 5200, BANNER)
    gateway.requests()
    reading = first(gateway, 'preset = "banner-qm30vt2"')
    x, z = reading.channels["x"], reading.channels["z"]
    assert (x.unit, x.overall, x.broadband_g, x.kurtosis) == ("mm/s rms", 6.35, 0.33, 4.4)
    assert (z.overall, z.x1, reading.rpm, reading.stopped) == (1.27, None, None, False)
    assert {tuple(request) for request in gateway.requests()} == {(3, 1, 5201, 13)}


@pytest.mark.parametrize("order", ["ABCD", "CDAB", "BADC", "DCBA"])
def test_a_rack_gives_vectors_in_each_word_order(gateway, order):
    gateway.floats(2, 700, RACK, order)
    rack = f'preset = "bently-3500"\nunit_id = 2\nfirst_address = 700\nword_order = "{order}"'
    reading = first(gateway, rack)
    probe = reading.channels["probe"]
    assert (reading.rpm, reading.speed.source, probe.unit) == (2968.25, "tach", "um pp")
    assert (probe.overall, probe.x1.amp, probe.x1.phase) == (83.82, 68.58, 217.3)
    assert (probe.x2.amp, probe.x2.phase) == (10.16, 12.6)


@pytest.mark.parametrize("order", ["CDAB", "BADC", "DCBA"])
def test_a_wrong_word_order_gives_no_number_and_the_probe_names_the_right_one(
    gateway, order, cli, tmp_path
):
    gateway.floats(2, 700, RACK, order)
    rack = 'preset = "bently-3500"\nunit_id = 2\nfirst_address = 700'
    assert flags(first(gateway, rack))["probe"]
    (tmp_path / "m.toml").write_text(f"rpm = 2950\n[device]\n{gateway.url}{rack}")
    probed = cli("probe", tmp_path / "m.toml")
    assert probed.code == 1
    assert f'word_order = "{order}" gives speed = 2968.25' in probed.out


def test_the_probe_shows_a_poll_and_explains_a_manuals_register_number(gateway, cli, tmp_path):
    gateway.set(1, 5200, BANNER)
    path, head = tmp_path / "m.toml", f"rpm = 2950\n[device]\n{gateway.url}"
    path.write_text(head + 'preset = "banner-qm30vt2"')
    probed = cli("probe", path)
    assert probed.code == 0
    for words in ("04f6 1e14", "6.35 mm/s rms (sent as 6350)", "temperature_c", "Unconfirmed"):
        assert words in probed.out
    path.write_text(head + 'channels.a.overall = { address = 45202, unit = "mm/s rms" }')
    assert "register 45202 is address = 5201 with function = 3" in cli("probe", path).out


def test_counts_are_scaled_to_their_ranges_across_a_hole_in_the_map(gateway):
    gateway.set(3, 10, [819, 1024], 4)
    gateway.set(3, 15, [2457], 4)
    device = """unit_id = 3\nfunction = 4\nfull_scale_counts = 4095
        speed = { address = 15, range = [0, 5000], source = "tach" }
        [device.channels.p]
        x1 = { address = 10, range = [0, 250], unit = "um pp" }
        x1_phase = { address = 11, range = [0, 360] }"""
    reading = first(gateway, device)
    x1 = reading.channels["p"].x1
    assert (reading.rpm, x1.amp, x1.phase) == (3000, 50, pytest.approx(90, abs=0.1))
    gateway.set(3, 10, [4096], 4)
    assert flags(first(gateway, device)) == {"p": "out-of-range"}


def test_a_waveform_in_registers_takes_many_requests(gateway):
    counts = (shaking_g(3.0, samples=1000) * 8000).round().astype("int16").view("uint16")
    gateway.set(4, 0, counts.tolist())
    device = """unit_id = 4
        channels.a.waveform = { address = 0, count = 1000, type = "int16", scale = 0.000125, unit = "g" }
        [acquisition]\nsample_rate_hz = 1600"""  # noqa: E501
    assert first(gateway, device).channels["a"].x1.amp == pytest.approx(3.0, rel=0.02)


def test_the_speed_comes_from_a_drive_and_its_loss_is_a_finding(gateway):
    gateway.set(1, 5200, BANNER)
    gateway.set(5, 8604, [2**16 - 29420])
    device = """preset = "banner-qm30vt2"\ntimeout_s = 0.2
        speed = { unit_id = 5, address = 8604, type = "int16", scale = 0.1 }"""
    with read(machine(gateway.url + device)) as heard:
        reading = heard.next(lambda reading: reading.rpm)
        assert (reading.rpm, reading.speed.source) == (2942, "drive")
        gateway.silence(5)
        reading = heard.next(lambda reading: reading.rpm is None)
        assert "gives no answer" in reading.speed.tach_problem
        assert reading.channels["x"].overall == 6.35


def test_two_sensors_of_one_machine_make_one_reading(gateway):
    gateway.set(6, 5200, BANNER)
    gateway.set(7, 5200, [value // 2 for value in BANNER])
    devices = "".join(
        f'[[device]]\n{gateway.url}preset = "banner-qm30vt2"\nname = "{name}"\nunit_id = {unit}\n'
        for name, unit in (("de", 6), ("nde", 7))
    )
    with read(machine(devices)) as heard:
        levels = {name: sent.overall for name, sent in heard.next().channels.items()}
    assert levels == {"de-x": 6.35, "de-z": 1.27, "nde-x": 3.175, "nde-z": 0.635}


def test_a_silent_unit_is_tried_apart_from_its_neighbour_and_comes_back(gateway):
    gateway.set(8, 5200, BANNER)
    sensor = gateway.url + 'preset = "banner-qm30vt2"\ntimeout_s = 0.7\nunit_id = '
    with read(machine(sensor + "8", name="live"), machine(sensor + "9", name="dead")) as heard:
        asked = []
        wait_for(lambda: asked.extend(one[1] for one in gateway.requests()) or asked.count(9) > 2)
        # In one queue, the two would take turns.
        assert asked[asked.index(9) :].count(8) > 3
        assert not heard.of("dead")
        gateway.set(9, 5200, BANNER)
        assert heard.next(name="dead").channels["x"].overall == 6.35


def test_a_gateway_goes_away_and_comes_back(caplog):
    port = free_port()
    device = f'url = "modbus://127.0.0.1:{port}"\npreset = "banner-qm30vt2"\nevery_s = 0.1'
    with read(machine(device + "\ntimeout_s = 0.3")) as heard:
        for level in (1000, 2000):
            with counterparts.node("modbus", port) as server:
                server.set(1, 5200, [level] * 22)
                heard.next(lambda reading, mm_s=level / 1000: reading.channels["x"].overall == mm_s)
                caplog.clear()
            wait_for(lambda: "trying again" in caplog.text)
            count = len(heard)
            time.sleep(0.3)
            assert len(heard) == count


def test_a_serial_unit_beside_a_silent_one_is_unplugged_and_comes_back(tmp_path):
    link = tmp_path / "ttyUSB0"
    sensor = f'url = "modbus-rtu:{link}"\npreset = "witmotion-wtvb01"\nevery_s = 0.1\n'
    sensor += "timeout_s = 0.3\n"
    with read(machine(sensor), machine(sensor + "unit_id = 81", name="dead")) as heard:
        for x in (734, 150):
            with counterparts.rtu_unit(link, 0x50, 0x34, [0] * 6 + [x, 310, 45] + [0] * 10):
                reading = heard.next(lambda one, mm_s=x / 100: one.channels["x"].overall == mm_s)
            assert [reading.channels[axis].overall for axis in "yz"] == [3.1, 0.45]
        assert not heard.of("dead")
