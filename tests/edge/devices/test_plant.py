"""`heavyspot edge --plant` and `heavyspot probe` as a user runs them, on real brokers."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import closing

import pytest

from heavyspot import InputError, parse_reading
from heavyspot_edge.delivery import stop
from heavyspot_edge.devices.plant import PlantDevices
from heavyspot_edge.devices.plant_spool import PlantSpool
from heavyspot_edge.spool import Spool
from tests import rigs
from tests.plant_devices import MQTT, machine, read
from tests.servers import HEAVYSPOT, free_port, mosquitto, mqtt_client, process, served, wait_for

LEVEL = 'channels.a.overall = { path = "v", unit = "mm/s rms" }\n'
PRESET = '[device]\ntime = "t"\nchannels.{name}.overall = {{ path = "v", unit = "mm/s rms" }}\n'


def sensor(port, topic):
    return f'url = "mqtt://127.0.0.1:{port}"\ntopic = "{topic}"\n'


def keep_sending(client, topic, until):
    """A subscription's start can't be seen from outside, so send until it shows."""

    def once():
        client.publish(topic, json.dumps({"v": 2 + time.time() % 1, "t": time.time()}))
        return until()

    wait_for(once)


def test_a_plant_is_spooled_through_a_restart_and_follows_its_files(tmp_path, monkeypatch):
    plant, port, log = tmp_path / "plant", free_port(), tmp_path / "log"
    (plant / "presets").mkdir(parents=True)
    (plant / "presets/own.toml").write_text(PRESET.format(name="a"))
    (plant / "piped.toml").write_text(rigs.FAN)
    dead = f'url = "modbus://127.0.0.1:{free_port()}"\npreset = "banner-qm30vt2"'
    (plant / "dead.toml").write_text(f"rpm = 990\n[device]\n{dead}")
    password = "the-plant-agents-test-password"
    (tmp_path / "settings.toml").write_text(f'[access]\nplant_agents.gate = "{password}"\n')
    monkeypatch.setenv("HEAVYSPOT_BROKER_PASSWORD", password)
    command = [*HEAVYSPOT, "edge", "--plant", plant, "--spool", tmp_path / "spool", "--json"]
    command += ["--broker", f"mqtt://gate@127.0.0.1:{port}"]

    def write(name, topic):
        device = sensor(field_port, topic) + 'preset = "own"'
        (plant / f"{name}.toml").write_text(f"rpm = 1480\n[device]\n{device}")

    with mosquitto(tmp_path) as field_port, mqtt_client(field_port) as field, log.open("w") as err:
        write("pump", "one/+")
        field.publish("one/x", json.dumps({"v": 1.25, "t": time.time() - 600}), retain=True)
        with process(command, stdout=subprocess.PIPE, stderr=err) as agent:
            wait_for(lambda: "dead: modbus" in log.read_text())
            keep_sending(field, "one/x", lambda: (tmp_path / "spool-wal").stat().st_size > 200_000)
        spooled = json.loads(agent.stdout.read())
        assert (agent.returncode, spooled["waiting"]) == (0, spooled["measured"])

        flags = ("--config", tmp_path / "settings.toml")
        with (
            served(plant, tmp_path / "data", *flags, mqtt_port=port) as service,
            process(command, stdout=subprocess.DEVNULL, stderr=err),
        ):

            def count(name):
                return service.http.get(f"/api/v1/machines/{name}").json().get("readings", 0)

            wait_for(lambda: count("pump") == spooled["measured"])
            write("fan", "two")
            (plant / "pump.toml").write_text("rpm = ")
            keep_sending(field, "two", lambda: count("fan"))
            wait_for(lambda: "pump.toml" in log.read_text())
            keep_sending(field, "one/x", lambda: count("pump") > spooled["measured"])

            (plant / "presets/own.toml").write_text(PRESET.format(name="b"))

            def renamed():
                zone = (service.get("machines/fan")["assessment"] or {}).get("severity") or {}
                return zone.get("channel") == "b"

            keep_sending(field, "two", renamed)
    assert "Traceback" not in log.read_text()


@pytest.mark.asyncio
async def test_a_changed_file_is_read_anew_and_a_removed_one_no_more(tmp_path, monkeypatch):
    async def until_both(scale):
        heard.clear()
        async with asyncio.timeout(40):
            while {("fan", 1), ("pump", scale)} - set(heard):
                field.publish("t", '{"v": 1}')
                await asyncio.sleep(0.05)

    def note(reading):
        heard.append((reading.machine, reading.channels["a"].overall))

    heard = []
    monkeypatch.setattr("heavyspot_edge.devices.plant._LOOK_S", 0.05)
    with mosquitto(tmp_path) as port, mqtt_client(port) as field:
        text = f"rpm = 1480\n[device]\n{sensor(port, 't')}{LEVEL}"
        for name in ("fan", "gone", "pump"):
            (tmp_path / f"{name}.toml").write_text(text)
        running = asyncio.create_task(PlantDevices(tmp_path).run(note))
        await until_both(1)
        (tmp_path / "gone.toml").unlink()
        (tmp_path / "pump.toml").write_text(text + "[channels.a]\nscale = 3")
        await until_both(3)
        await asyncio.sleep(0.2)
        await until_both(3)
        await stop(running)
    assert set(heard) == {("fan", 1), ("pump", 3)}


def test_a_machine_that_gets_no_receipts_holds_up_no_others_backlog(tmp_path):
    with closing(PlantSpool(tmp_path / "spool")) as spool:
        for name in (*"abcdef", "known"):
            bare = (json.dumps(rigs.bare(1, hours=n, name=name)) for n in range(300))
            spool.commit([spool.entry(parse_reading(one)) for one in bare])
    with mosquitto(tmp_path) as port, mqtt_client(port, "heavyspot/v1/+/reading") as service:
        command = [*HEAVYSPOT, "edge", "--plant", tmp_path, "--spool", tmp_path / "spool"]

        def answer():
            heard = [parse_reading(message.payload) for message in list(service.received)]
            times = sorted({one.time_us for one in heard if one.machine == "known"})
            if times:
                service.publish("heavyspot/v1/known/receipt", json.dumps({"stored_us": times}))
            return len(times) == 300

        with process([*command, "--broker", f"127.0.0.1:{port}"], stdout=subprocess.DEVNULL):
            wait_for(answer)
    assert sum("/a/" in message.topic for message in service.received) < 50


def test_a_full_plant_spool_drops_the_first_to_come_and_counts_them(tmp_path):
    readings = [
        parse_reading(json.dumps(rigs.bare(1, hours=n, name="ab"[n % 2]))) for n in range(60)
    ]
    with closing(PlantSpool(tmp_path / "s", max_bytes=5000)) as spool:
        for reading in readings:
            spool.commit([spool.entry(reading)] * 2)
        spool.commit([], [("b", readings[-1].time_us), ("a", readings[-3].time_us), ("a", 2**70)])
    with closing(PlantSpool(tmp_path / "s")) as spool:
        kept = sorted(t for name in "ab" for t, _ in spool.of(name).after(-1, 100))
        assert 10 < len(kept) == spool.counts.total() == 59 - spool.dropped.total() < 40
        assert kept == [reading.time_us for reading in readings[-1 - len(kept) : -1]]
        assert json.loads(spool.entry(readings[0])[2])["spool"]["dropped"] == spool.dropped["a"]
    with pytest.raises(InputError, match="another kind of agent's"):
        Spool(tmp_path / "s", "a")


def test_a_devices_broker_wants_a_login_goes_away_and_comes_back(tmp_path, monkeypatch, caplog):
    port = free_port()
    (tmp_path / "acl").write_text("topic write #\nuser reader\ntopic read #\n")
    monkeypatch.setenv("HEAVYSPOT_DEVICE_LINE_4_USER", "reader")
    with read(machine(sensor(port, "t") + 'login = "line-4"\n' + LEVEL)) as heard:
        for _ in range(2):
            extra = f"user root\nacl_file {tmp_path / 'acl'}"
            with mosquitto(tmp_path, port=port, extra=extra), mqtt_client(port) as field:
                heard.clear()
                keep_sending(field, "t", lambda: heard)
                caplog.clear()
            wait_for(lambda: "trying again" in caplog.text)


def test_the_probe_waits_for_a_message_and_names_a_path_that_matches_nothing(cli, tmp_path):
    path = tmp_path / "m.toml"
    with mosquitto(tmp_path) as port, mqtt_client(port) as field:
        head = "rpm = 1480\n[device]\n" + sensor(port, "t")
        path.write_text(head + LEVEL.replace('"v"', '"axes.velocty"') + "[channels.de]")
        silent = cli("probe", path, "--wait", "0.3")
        assert (silent.code, "nothing came" in silent.out) == (1, True)
        field.publish(
            "t", '{"axes": {"velocity": 3.5, "note": "\\u001b[2J"}}', 1, True
        ).wait_for_publish(9)
        wrong = cli("probe", path)
        assert wrong.code == 1
        assert "there is no key 'velocty'; did you mean 'velocity'?" in wrong.out
        assert "channels.de: no device feeds it" in wrong.out
        assert "\x1b" not in wrong.out
        path.write_text(head + LEVEL.replace('"v"', '"axes.velocity"'))
        (right,) = cli("probe", path, "--json").json()["devices"]
    assert (
        right["raw"]["payload"]["axes"]["velocity"] == right["reading"]["channels"]["a"]["overall"]
    )


def test_the_probe_decodes_a_saved_message_by_a_copy_of_a_preset(cli, tmp_path):
    (tmp_path / "presets").mkdir()
    copy = cli("probe", "--preset", "wise-2410").out.replace("scale = 0.01\n", "scale = 1\n")
    (tmp_path / "presets/mine.toml").write_text(copy)
    (tmp_path / "m.toml").write_text(f'rpm = 1480\n[device]\n{MQTT}preset = "mine"')
    message = {"object": {"Accelerometer": {f"{a}-Axis": {"OAVelocity": 3} for a in "XYZ"}}}
    (tmp_path / "saved.json").write_text(json.dumps(message))
    probed = cli("probe", tmp_path / "m.toml", "--message", tmp_path / "saved.json")
    assert (probed.code, "x: overall 3 mm/s rms" in probed.out) == (0, True)


@pytest.mark.parametrize(
    ("library", "extra", "device"),
    [
        ("asyncua", "opcua", 'url = "opc.tcp://127.0.0.1:1"\n' + LEVEL),
        ("sounddevice", "audio", 'url = "audio:none"'),
    ],
)
def test_a_missing_library_names_its_extra(cli, tmp_path, monkeypatch, library, extra, device):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / "m.toml").write_text(f"rpm = 1480\n[device]\n{device}")
    probed = cli("probe", tmp_path / "m.toml")
    assert (probed.code, f"pip install 'heavyspot[{extra}]'" in probed.err) == (2, True)
