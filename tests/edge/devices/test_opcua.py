"""OPC UA against node-opcua."""

import subprocess

import pytest

from tests import counterparts
from tests.plant_devices import flags, machine, pulses, read, shaking_g
from tests.servers import free_port, program, wait_for

pytest.importorskip("asyncua")

NODE = "nsu=urn:test:plant;s="
LEVEL = f'channels.a.overall = {{ node = "{NODE}level", unit = "in/s rms" }}\n'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("opcua")
    with counterparts.node("opcua", port, folder, home=folder) as running:
        running.url = f'url = "opc.tcp://127.0.0.1:{port}"\nlogin = "plc"\n'
        running.set({"level": {"value": 0.25}})
        yield running


@pytest.fixture
def user(monkeypatch):
    monkeypatch.setenv("HEAVYSPOT_DEVICE_PLC_USER", "reader")
    monkeypatch.setenv("HEAVYSPOT_DEVICE_PLC_PASSWORD", "for-the-test")


def probed(cli, tmp_path, device):
    (tmp_path / "m.toml").write_text(f"rpm = 2950\n[device]\n{device}")
    return cli("probe", tmp_path / "m.toml")


def test_vectors_statuses_and_a_server_that_goes_away_and_comes_back(server, user, caplog):
    server.set({"rpm": {"value": 2955}, "amp": {"value": 3.5}, "lag": {"value": 77}})
    server.set({"old": {"value": 2, "age_s": 7200}})
    vector = f"""speed = "{NODE}rpm"
        channels.a = {{ unit = "mm/s rms", x1 = "{NODE}amp", x1_phase = "{NODE}lag" }}"""
    others = f"""channels.old = {{ unit = "mm/s rms", overall = "{NODE}old" }}
        channels.typo = {{ unit = "mm/s rms", overall = "{NODE}nothing" }}
        channels.sound = {{ unit = "mm/s rms", overall = "nsu=urn:test:plant;path=amp" }}"""
    with read(machine(server.url + vector), machine(server.url + others, name="fan")) as heard:
        wait_for(lambda: heard.of("fan") and heard.of("pump"))
        assert flags(heard.of("fan")[0]) == {"old": "stale", "typo": "no-value", "sound": ""}
        reading = heard.next(name="pump")
        x1 = reading.channels["a"].x1
        assert (reading.rpm, x1.amp, x1.phase, len(server.sessions())) == (2955, 3.5, 77, 1)

        server.set({"amp": {"value": 4.5}, "lag": {"value": 99}})
        x1 = heard.next(name="pump").channels["a"].x1
        assert (x1.amp, x1.phase) == (4.5, 99)
        for status, flag in (
            ("BadSensorFailure", "bad-status"),
            ("UncertainLastUsableValue", "stale"),
        ):
            server.set({"amp": {"value": 4.5, "status": status}})
            assert flags(heard.next(name="pump")) == {"a": flag}

        server.set({"amp": {"value": 5.5}})
        heard.next(name="pump")
        server.stop()
        wait_for(lambda: "trying again" in caplog.text)
        server.start()
        assert heard.next(name="pump").channels["a"].x1.amp == 5.5


def test_arrays_are_measured_with_their_tach_and_only_with_their_own(server, user):
    wave = shaking_g(2.5, lag_deg=130, samples=4096)
    packed = [4096, *(wave * 256).tolist(), 1600, 2]  # a count, the samples, the rate, the range
    server.set({"wave": {"value": packed}, "key": {"value": pulses(samples=4096).tolist()}})
    device = f"""tach = "{NODE}key"
        sample_rate = {{ node = "{NODE}wave", path = "[-2]" }}
        sample_count = {{ node = "{NODE}wave", path = "[0]" }}
        [device.channels.a.waveform]
        node = "{NODE}wave"\npath = "[1:-2]"\nunit = "g"
        scale = {1 / 512}\nscale_by.path = "[-1]"
    """
    with read(machine(server.url + device)) as heard:
        reading = heard.next()
        x1 = reading.channels["a"].x1
        assert (reading.rpm, x1.amp, x1.phase) == pytest.approx((2940, 2.5, 130), rel=0.01)
        server.set({"wave": {"value": [*packed[:-1], 4], "age_s": -20}})
        reading = heard.next()
        assert (reading.channels["a"].x1.amp, reading.channels["a"].x1.phase) == (
            pytest.approx(5, rel=0.01),
            None,
        )
        assert "another capture" in reading.speed.tach_problem


def test_a_wrong_or_missing_password_is_named_and_not_shown(
    server, user, cli, tmp_path, monkeypatch
):
    monkeypatch.setenv("HEAVYSPOT_DEVICE_PLC_PASSWORD", "not-the-one")
    wrong = probed(cli, tmp_path, server.url + LEVEL)
    assert (wrong.code, "BadUserAccessDenied" in wrong.out) == (1, True)
    assert "not-the-one" not in wrong.out + wrong.err
    monkeypatch.delenv("HEAVYSPOT_DEVICE_PLC_USER")
    assert "set HEAVYSPOT_DEVICE_PLC_USER" in probed(cli, tmp_path, server.url + LEVEL).err


def test_a_certificate_logs_in_encrypted_and_only_at_the_trusted_server(
    server, cli, tmp_path, monkeypatch
):
    request = (
        "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=heavyspot -keyout key.pem "
        "-out agent.pem -addext subjectAltName=URI:urn:heavyspot:agent "
        "-addext keyUsage=digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,"
        "keyCertSign "
        "-addext extendedKeyUsage=clientAuth"
    )  # fmt: skip
    subprocess.run(
        [program("openssl"), *request.split()], cwd=tmp_path, check=True, capture_output=True
    )
    monkeypatch.setenv("HEAVYSPOT_DEVICE_PLC_CERTIFICATE", str(tmp_path / "agent.pem"))
    monkeypatch.setenv("HEAVYSPOT_DEVICE_PLC_KEY", str(tmp_path / "key.pem"))
    monkeypatch.setenv("HEAVYSPOT_DEVICE_PLC_TRUSTED", server.certificate())
    with read(machine(server.url + LEVEL)) as heard:
        assert heard.next().channels["a"].overall == 6.35
        assert {"identity": "X509IdentityToken", "mode": "SignAndEncrypt"} in server.sessions()
    monkeypatch.setenv("HEAVYSPOT_DEVICE_PLC_TRUSTED", str(tmp_path / "agent.pem"))
    assert "its certificate is not the one in" in probed(cli, tmp_path, server.url + LEVEL).out
