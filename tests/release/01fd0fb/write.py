"""Wrote this folder's store, backup, spool, facts and face. All readings are simulated.

It runs only against commit 01fd0fb, so it keeps that commit's imports. Copy tests/release into a
checkout of it, and there:

    make .venv/development
    PYTHONPATH=. .venv/bin/python tests/release/01fd0fb/write.py store face

`face` alone keeps the store, and looks at the release anew, as after tests/release/face.py has
learned to see more. The threshold in plant/turbo.toml is from `heavyspot calc foil --save`.
"""

import json
import lzma
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from heavyspot import load_machine
from heavyspot.balancing.job import load_job
from heavyspot_edge.measure import measure
from heavyspot_edge.simulator import Condition, Simulator
from heavyspot_edge.spool import Spool
from tests.conftest import Outcome
from tests.release import face, kept
from tests.release.kept import RELEASE, Crew, call
from tests.servers import HEAVYSPOT, served, wait_for

START = datetime(2025, 3, 1, tzinfo=UTC)
PLANT = RELEASE / "plant"


def cli(*args):
    done = subprocess.run([*HEAVYSPOT, *map(str, args)], capture_output=True, text=True)
    return Outcome(done.returncode, done.stdout, done.stderr)


def pack(name, content):
    (RELEASE / f"{name}.xz").write_bytes(lzma.compress(content, preset=9))


def simulated(name, hours, condition, *, rpm=None, end_rpm=None):
    machine = load_machine(PLANT / f"{name}.toml")
    block = Simulator(machine, seed=round(hours * 3600)).block(
        condition, rpm=machine.rpm if rpm is None else rpm, duration_s=1, end_rpm=end_rpm
    )
    return measure(machine, block, time=START + timedelta(hours=hours))


def fan_readings():
    """Twenty days of growth, dense enough that retention has something to delete."""
    random = np.random.default_rng(1)
    for hours in range(0, 480, 2):
        share = 0.1 + 0.25 * hours / 480 + 0.003 * random.standard_normal(4).view(complex)
        yield kept.bare("fan", START + timedelta(hours=hours), kept.UNBALANCE * share)


def pump_readings():
    sound = Condition({"impeller": 200j})
    damaged = Condition({"impeller": 200j}, {"bearing-outer": 1})
    readings = [simulated("pump", 360, sound, rpm=0)]
    for n, rpm in enumerate(range(600, 2900, 400), start=1):
        readings.append(simulated("pump", 360 + n / 3600, sound, rpm=rpm, end_rpm=rpm + 400))
    readings += [simulated("pump", hours, sound) for hours in range(364, 460, 4)]
    readings += [simulated("pump", hours, damaged) for hours in range(460, 474)]
    return [json.loads(reading.to_json()) for reading in readings]


def turbo_readings():
    for n in range(4):
        yield {
            "machine": "turbo",
            "time": f"2025-03-20T0{n}:00:00.000123+05:30",
            "rpm": 36000,
            "channels": {"de-x": {"unit": "um pp", "x1": {"amp": 6.5, "phase": 12}, "gap_v": -9}},
            "plc": {"batch": "Öl 7", "load": [0.5, None]},
        }


def fill(service):
    sent = {"fan": [*fan_readings()], "pump": pump_readings(), "turbo": [*turbo_readings()]}
    for name, readings in sent.items():
        service.publish(*readings)
        service.machine(name, readings=len(readings))
    service.publish({"machine": "unheard-of", "time": START.isoformat(), "rpm": 1, "channels": {}})
    reset = {"time": (START + timedelta(hours=366)).isoformat(), "note": "new coupling"}
    call(service, "POST", "machines/pump/baseline/reset", reset)
    rotation = {"seen_from": "drive-end", "turns": "clockwise"}
    call(service, "PUT", "machines/blower/rotation", rotation)

    crew = Crew(service, "blower", START + timedelta(days=19))
    crew.run()
    job = call(service, "POST", "machines/blower/jobs", {"trial": True, "note": "night shift"})
    while job["state"] == "open":
        job = crew.follow(job)

    crew = Crew(service, "mill", START + timedelta(days=19))
    crew.run()
    job = call(service, "POST", "machines/mill/jobs")
    call(service, "POST", f"jobs/{job['id']}/abandon", {"note": "no weights at hand"})
    crew.run()
    job = call(service, "POST", "machines/mill/jobs", {"note": "day shift"})
    crew.follow(kept.measured(service, f"jobs/{job['id']}"))

    (alert,) = wait_for(lambda: service.get("alerts?machine=pump&kind=fault"))
    note = {"note": "day shift: bearing ordered"}
    call(service, "POST", f"alerts/{alert['id']}/acknowledge", note)
    time.sleep(8)  # notices are held back until a backlog has ended
    return sent


def told(service):
    names = [one["id"] for one in service.get("machines") if one["readings"]]
    jobs, alerts = service.get("jobs"), service.get("alerts?state=all")
    return {
        "machines": {
            name: {
                part: service.get(f"machines/{name}{part}") for part in ("", "/events", "/rotation")
            }
            for name in names
        },
        "jobs": [service.get(f"jobs/{job['id']}") for job in jobs],
        "alerts": [
            {**one, "history": service.get(f"alerts/{one['id']}/history")} for one in alerts
        ],
        "refused": service.get("refused"),
    }


def write_store(folder):
    data, config = folder / "data", folder / "settings.toml"
    target = '[alerts.targets.crew]\nurl = "env:HOOK_URL"\n'
    with kept.receiver(status=503):  # so that notices stay waiting
        config.write_text(target)
        with served(PLANT, data, "--config", config) as service:
            sent = fill(service)
        config.write_text(f"{target}[retention]\nreadings_days = 10\n")
        with served(PLANT, data, "--config", config) as service:
            time.sleep(5)
            facts = told(service)
    cli("export", folder / "all.jsonl", "--data", data, "--json").json()
    facts["readings"] = [*map(json.loads, (folder / "all.jsonl").read_text("utf-8").splitlines())]
    facts["deleted"] = [one for one in sent["fan"] if one not in facts["readings"]]
    assert 0 < len(facts["deleted"]) < 120
    assert all(one in facts["readings"] for one in sent["pump"] + sent["turbo"])
    flags = ("--plant", PLANT, "--data", data, "--overwrite", "--json")
    cli("backup", RELEASE / "backup.zip", *flags).json()
    with closing(sqlite3.connect(data / "heavyspot.sqlite")) as store:
        store.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    pack("heavyspot.sqlite", (data / "heavyspot.sqlite").read_bytes())

    with closing(Spool(folder / "fan.spool", "fan", max_bytes=10_000)) as spool:
        for hours in range(480, 492):
            spool.add(simulated("fan", hours, Condition({"left": 2000j})))
        facts["spool"] = [json.loads(payload) for _, payload in spool.after(-1, 100)]
        facts["spool_dropped"] = spool.dropped
    pack("fan.spool", (folder / "fan.spool").read_bytes())

    facts["plant"] = {path.name: kept.plain(load_machine(path)) for path in PLANT.iterdir()}
    facts["job_files"] = {
        path.name: {
            "job": kept.plain(load_job(path)),
            "answer": cli("balance", path, "--json").json(),
        }
        for path in (RELEASE / "jobs").iterdir()
    }
    pack("facts.json", json.dumps(facts).encode())


def write_face(folder):
    parts = {"python": face.python(), "commands": face.commands(cli)}
    parts["calculations"] = face.calculations(cli, folder / "alone")
    with kept.released_service(folder / "served") as service:
        parts["routes"] = face.routes(service)
        parts["answers"] = face.answers(service, cli)
        time.sleep(2)
        parts["metrics"] = face.metrics(service)
        parts["points"] = face.points(service)
    blocks = [
        f' "{part}": {{\n'
        + ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(sorted(found[key]))}" for key in sorted(found)
        )
        + "\n }"
        for part, found in parts.items()
    ]
    (RELEASE / "face.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    for step in sys.argv[1:]:
        with TemporaryDirectory() as scratch:
            {"store": write_store, "face": write_face}[step](Path(scratch))
