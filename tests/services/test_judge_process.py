"""The process that judges: intake goes on without it, and it ends and starts with the service."""

import os
import signal
from pathlib import Path
from types import SimpleNamespace

from heavyspot_service.service.shares import share_of
from tests import rigs
from tests.rigs import bare, fan_x1
from tests.servers import children_of, mosquitto, served, wait_for


def has_ended(pid):
    try:
        return not Path(f"/proc/{pid}/cmdline").read_text()
    except OSError:
        return True


def test_it_is_started_again_follows_the_files_and_ends_with_the_service(tmp_path):
    plant, config = rigs.write_plant(tmp_path / "plant"), tmp_path / "service.toml"
    config.write_text("[health]\nstall_s = 5\n")
    with (
        mosquitto(tmp_path) as port,
        served(plant, tmp_path / "data", "--config", config, broker_port=port) as service,
    ):

        def judges():
            return children_of(service.child.pid, "judge_process")

        def listed():
            brief = service.get("machines")[0]["brief"]
            return brief and brief["verdict"]

        service.publish(bare(fan_x1(0.4)))
        wait_for(lambda: listed() == "healthy")
        (frozen,) = judges()
        os.kill(frozen, signal.SIGSTOP)
        service.publish(*(bare(fan_x1(1.6), hours=n) for n in range(1, 9)))
        assert service.machine("fan", readings=9)["assessment"]["verdict"] == "unbalance"
        wait_for(lambda: listed() == "unbalance")
        assert has_ended(frozen)

        # The new one has the last good file, though the folder's own is faulty.
        (killed,) = judges()
        (plant / "fan.toml").write_text("rpm = ")
        os.kill(killed, signal.SIGKILL)
        service.publish(bare(fan_x1(1.6), hours=9, rpm=0))
        wait_for(lambda: listed() == "stopped")
        (plant / "fan.toml").write_text(rigs.FAN.replace("mass_kg", "mass_kg = 900\n#", 1))
        wait_for(lambda: service.get("machines")[0]["brief"]["utilisation"] < 1)

        (last,) = judges()
        service.child.kill()
        wait_for(lambda: has_ended(last))


def test_judges_share_every_machine_once_and_keep_twins_together():
    twins = {f"m{n}": None for n in range(60)}
    twins |= {"a": "b", "b": "c", "c": None, "d": "c", "x": "y", "y": "x", "z": "y", "own": "own"}
    twins |= {"p": "gone", "q": "gone"}
    plant = {name: SimpleNamespace(twin=twin) for name, twin in twins.items()}
    for count in range(1, 6):
        shares = [share_of(plant, number, count) for number in range(1, count + 1)]
        assert sorted(name for share in shares for name in share) == sorted(plant)
        assert min(map(len, shares)) > 30 / count
        for family in ("abcd", "xyz", "pq"):
            assert any(share.keys() >= set(family) for share in shares)
