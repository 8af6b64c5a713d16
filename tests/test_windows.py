"""What is known to differ on Windows, played here. Windows itself is not run."""

import asyncio
import os
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from heavyspot_edge.devices.plant_agent import PlantAgent
from heavyspot_service.access.listening import Endpoint
from heavyspot_service.ingest.broker import EmbeddedBroker
from heavyspot_service.settings import Settings
from tests import rigs
from tests.servers import HEAVYSPOT, mosquitto, mqtt_client, program, wait_for

ROOT = Path(__file__).parents[1]


class Proactor(asyncio.SelectorEventLoop):
    """Windows' default loop leaves these as the base class has them, unimplemented."""

    add_reader = asyncio.AbstractEventLoop.add_reader
    add_writer = asyncio.AbstractEventLoop.add_writer


def test_the_agent_connects_where_the_default_loop_watches_no_socket(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(asyncio.events, "new_event_loop", Proactor)
    monkeypatch.setattr("heavyspot_edge.delivery.RECEIPT_S", 0.1)
    monkeypatch.setattr("heavyspot_edge.reporting.waveforms._FINISH_S", 0)
    machine = tmp_path / "fan.toml"
    machine.write_text(f"{rigs.FAN}\n[acquisition]\nsample_rate_hz = 2048\nwindow_s = 1\n")
    samples = np.cos(np.arange(2048) / 13.2)
    np.savetxt(tmp_path / "run.csv", samples, header="de-h", comments="")
    with mosquitto(tmp_path) as port, mqtt_client(port, "heavyspot/v1/fan/reading") as service:
        flags = ("--source", tmp_path / "run.csv", "--broker", f"127.0.0.1:{port}", "--json")
        assert cli("edge", "--machine", machine, *flags).json()["measured"] == 1
        wait_for(lambda: service.received)


def test_ctrl_c_ends_a_plants_agent_in_good_order_where_the_loop_takes_no_signal(
    tmp_path, monkeypatch, cli
):
    async def interrupted(_agent):
        signal.raise_signal(signal.SIGINT)
        await asyncio.Event().wait()

    unimplemented = asyncio.AbstractEventLoop.add_signal_handler
    monkeypatch.setattr(asyncio.SelectorEventLoop, "add_signal_handler", unimplemented)
    monkeypatch.setattr(PlantAgent, "run", interrupted)
    device = '[device]\nurl = "mqtt://127.0.0.1:1"\ntopic = "a"\npreset = "ncd"'
    plant = rigs.write_plant(tmp_path / "plant", fan=f"rpm = 1480\n{device}")
    assert cli("edge", "--plant", plant, "--json").json()["waiting"] == 0


def test_the_embedded_broker_takes_a_path_with_backslashes(tmp_path):
    folder = tmp_path / r"C:\Users\new tester\Süd $1"
    with EmbeddedBroker(folder, Endpoint("127.0.0.1", 0, "--mqtt-listen"), Settings()):
        assert (folder / "jetstream").is_dir()


def test_a_letter_that_the_code_page_lacks_does_not_stop_a_command(tmp_path):
    device = '[device]\nurl = "mqtt://127.0.0.1:1"\ntopic = "a"\n[device.channels."čerpadlo"]\n'
    (tmp_path / "fan.toml").write_text(
        f'rpm = 1480\n{device}overall = "level"\nunit = "mm/s rms"\n', encoding="utf-8"
    )
    (tmp_path / "sent.json").write_text('{"level": 2.5}')
    ran = subprocess.run(
        [*HEAVYSPOT, "probe", tmp_path / "fan.toml", "--message", tmp_path / "sent.json"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert (ran.stderr, rb"\u010derpadlo" in ran.stdout) == (b"", True)


def test_a_checkout_by_git_for_windows_has_working_scripts_and_legal_names(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    git = [program("git"), "-C", ROOT, "-c", "core.autocrlf=true", "-c", "core.eol=crlf"]
    names = subprocess.check_output([*git, "ls-files"], text=True).splitlines()
    run = [name for name in names if re.match(r"deploy/|\.ci/|Makefile|dashboards/json", name)]
    subprocess.run([*git, "checkout-index", f"--prefix={tmp_path}/", *run], check=True)
    assert [name for name in run if b"\r" in (tmp_path / name).read_bytes()] == []
    subprocess.run(["sh", "deploy/make-secrets.sh"], cwd=tmp_path, check=True)
    illegal = re.compile(r'[<>:"|?*\\]|(^|/)(con|prn|aux|nul|com\d|lpt\d)([./]|$)', re.I)
    assert list(filter(illegal.search, names)) == []
    assert len({name.casefold() for name in names}) == len(names)
