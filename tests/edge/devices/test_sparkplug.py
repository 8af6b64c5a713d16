"""Sparkplug B against Eclipse's sparkplug-client, on Mosquitto."""

import struct
import subprocess
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot_edge.devices.transports import sparkplug_payload
from tests import counterparts
from tests.plant_devices import NOW, NOW_MS, flags, machine, read, shaking_g
from tests.servers import free_port, listens, mqtt_client, process, program, wait_for

VECTOR = """speed = { metric = "Drive/Speed", scale = 10 }
    channels.a = { unit = "mm/s rms", x1 = "DE/1X", x1_phase = "DE/Lag" }"""


def birth(first_alias=1):
    named = [("Drive/Speed", "Int16", -295), ("DE/1X", "Float", 2.5), ("DE/Lag", "Double", 40)]
    return [
        {"name": name, "alias": alias, "type": kind, "value": value}
        for alias, (name, kind, value) in enumerate(named, start=first_alias)
    ]


def amp(value, *, alias=2, **more):
    return [{"alias": alias, "type": "Float", "value": value, **more}]


@pytest.fixture
def broker(tmp_path):
    """Yields a way to read a device, which returns once the broker has its subscription."""
    port, log = free_port(), tmp_path / "log"
    config = f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type subscribe\n"
    (tmp_path / "conf").write_text(config)

    @contextmanager
    def reading(device):
        with read(
            machine(f'url = "sparkplug://127.0.0.1:{port}/works/plc/pump"\n{device}')
        ) as heard:
            wait_for(lambda: "heavyspot-in" in log.read_text())
            yield heard

    command = [program("mosquitto"), "-c", tmp_path / "conf"]
    with log.open("w") as out, process(command, stdout=out, stderr=subprocess.STDOUT):
        wait_for(lambda: listens(port))
        reading.port = port
        yield reading


def test_births_aliases_gaps_and_deaths(broker, caplog):
    with broker(VECTOR) as heard:
        with counterparts.node("sparkplug", broker.port) as plc:
            plc.birth(birth())
            reading = heard.next()
            x1 = reading.channels["a"].x1
            assert (reading.rpm, x1.amp, x1.phase) == (2950, 2.5, 40)
            for _ in range(300):  # past the end of the sequence, with another device's messages
                plc.other()
            plc.data(amp(9.0, isHistorical=True))
            plc.data(amp(3.25), {"compress": True, "algorithm": "GZIP"})
            x1 = heard.next().channels["a"].x1
            assert (x1.amp, x1.phase) == (3.25, 40)

            plc.data([{"alias": 3, "type": "Double", "value": None, "isNull": True}])
            reading = heard.next()
            assert (reading.channels["a"].x1.phase, bool(reading.speed.tach_problem)) == (
                None,
                True,
            )
            plc.data(amp(3.5, properties={"Quality": {"type": "Int32", "value": 500}}))
            assert flags(heard.next()) == {"a": "stale"}

            plc.skip()
            plc.data(amp(4.0))
            assert flags(heard.next()) == {"a": "lost-packets"}
            plc.birth(birth(first_alias=2))
            plc.data(amp(4.5, alias=3))
            heard.next(lambda reading: (x1 := reading.channels["a"].x1) and x1.amp == 4.5)
            assert 4.0 not in [r.channels["a"].x1.amp for r in heard if r.channels["a"].x1]

            plc.death()
            wait_for(lambda: "device pump has announced its death" in caplog.text)
            plc.birth(birth())
            assert heard.next().channels["a"].x1.amp == 2.5
            assert plc.commands() == []
            plc.child.kill()
        wait_for(lambda: "node plc has announced its death" in caplog.text)
        with counterparts.node("sparkplug", broker.port) as plc:
            plc.birth(birth(first_alias=7))
            assert heard.next().channels["a"].x1.amp == 2.5


@pytest.mark.parametrize("rebirth", [False, True])
def test_a_late_reader_asks_for_a_birth_only_if_it_may(broker, rebirth):
    with counterparts.node("sparkplug", broker.port) as plc:
        with mqtt_client(broker.port, "spBv1.0/#") as earlier:
            plc.birth(birth())
            wait_for(lambda: len(earlier.received) == 2)
        with broker(f"rebirth = {str(rebirth).lower()}\n{VECTOR}") as heard:
            if rebirth:
                assert heard.next().channels["a"].x1.amp == 2.5
            else:
                plc.data(amp(3.0))
                assert flags(heard.next()) == {"a": "no-birth"}
        assert plc.commands() == [["Node Control/Rebirth", True]] * rebirth


def field(number, content):
    """Return a protobuf field of bytes, or of a whole number."""

    def varint(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + varint(value >> 7)

    if isinstance(content, int):
        return varint(number << 3) + varint(content)
    return varint(number << 3 | 2) + varint(len(content)) + content


def test_an_array_in_a_template_is_measured_and_a_late_will_kills_nothing(broker, caplog):
    """Eclipse's client can't write arrays, so these are put together by the specification."""

    def session(number):
        return field(2, field(1, b"bdSeq") + field(4, 4) + field(11, number))

    def capture(mm_s):
        floats = struct.pack("<2048f", *shaking_g(mm_s))
        return field(18, field(2, field(1, b"wave") + field(4, 30) + field(16, floats)))

    device = (
        'channels.a = { unit = "g", waveform = "DE/wave" }\n[acquisition]\nsample_rate_hz = 1600'
    )
    with broker(device) as heard, mqtt_client(broker.port) as plc:
        plc.publish("spBv1.0/works/NBIRTH/plc", session(6) + field(3, 0))
        named = field(1, b"DE") + field(2, 9) + field(4, 19)
        plc.publish("spBv1.0/works/DBIRTH/plc/pump", field(2, named + capture(2)) + field(3, 1))
        plc.publish("spBv1.0/works/NDEATH/plc", session(5))
        plc.publish(
            "spBv1.0/works/DDATA/plc/pump", field(2, field(2, 9) + capture(3)) + field(3, 2)
        )
        sizes = [heard.next().channels["a"].x1.amp for _ in range(2)]
    assert sizes == pytest.approx([2, 3], rel=0.01)
    assert "death" not in caplog.text


def test_each_value_of_a_metric_in_one_message_is_a_reading_with_its_own_phase(broker):
    def metric(name, value, second):
        stamp = field(3, NOW_MS + 1000 * second)
        return field(2, field(1, name) + stamp + field(4, 7) + field(10, value))

    device = 'channels.a = { unit = "mm/s rms", x1 = "amp", x1_phase = "lag" }'
    with broker(device) as heard, mqtt_client(broker.port) as plc:
        born = metric(b"amp", 2, 0) + metric(b"lag", 10, 0)
        plc.publish("spBv1.0/works/DBIRTH/plc/pump", born + field(3, 1))
        batch = metric(b"lag", 70, 3) + metric(b"amp", 11, 3) + metric(b"amp", 4, 1)
        plc.publish("spBv1.0/works/DDATA/plc/pump", batch + metric(b"amp", 5, 2) + field(3, 2))
        readings = [heard.next() for _ in range(4)]
    found = [((r.time - NOW).seconds, (x1 := r.channels["a"].x1).amp, x1.phase) for r in readings]
    assert found == [(0, 2, 10), (1, 4, 10), (2, 5, 10), (3, 11, 70)]


@given(st.binary(max_size=60))
def test_any_bytes_are_a_payload_or_none(raw):
    payload = sparkplug_payload.parse(raw)
    assert payload is None or sparkplug_payload.parse(payload.SerializeToString()) is not None
