"""Replaying a thousand text records: python -m benchmarks.replay [RECORDS]

Each is 1 s of four channels at 20,480 Hz, as tab-separated text. The whole command, with its start,
its judging and its JSON, may take twice as long as numpy.loadtxt does on them, plus the measuring.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import resource
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from heavyspot.machine import load_machine
from heavyspot_edge.block import Block
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.measure import measure
from heavyspot_edge.simulator import Condition, Simulator

RATE_HZ, START = 20_480, datetime(2025, 3, 1, tzinfo=UTC)
DIFFERENT = 40  # records; the rest are links to these, since writing takes longer than reading
MACHINE = f"rpm = 2000\n[acquisition]\nsample_rate_hz = {RATE_HZ}\n" + "".join(
    f'[bearings.b{n}]\nmodel = "6205"\n'
    f'[channels.c{n}]\nsource = {n}\nunit = "g"\nbearing = "b{n}"\n'
    for n in range(1, 5)
)


def write_records(folder, machine, count):
    """Healthy for the first half, and then with a damaged outer race."""
    simulator, paths = Simulator(machine, seed=1), []
    (folder / "records").mkdir()
    for index in range(DIFFERENT):
        condition = Condition(faults={"bearing-outer": 1} if index >= DIFFERENT // 2 else {})
        block = simulator.block(condition, rpm=1996, duration_s=1)
        np.savetxt(folder / f"{index}.txt", block.samples.T, fmt="%.3f", delimiter="\t")
    for index in range(count):
        like = index % (DIFFERENT // 2) + DIFFERENT // 2 * (index >= count // 2)
        paths.append(folder / "records" / f"{START + timedelta(minutes=10 * index):%Y.%m.%d.%H.%M}")
        os.link(folder / f"{like}.txt", paths[-1])
    return paths


def now_s():
    """The clock, and the processor time of this process and its finished children."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    used_s = time.process_time() + children.ru_utime + children.ru_stime
    return np.array([time.perf_counter(), used_s])


def main(count=1000):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "rig.toml").write_text(MACHINE)
        machine, memory = load_machine(folder / "rig.toml"), SpeedMemory()
        loading_s, measuring_s = np.zeros(2), np.zeros(2)
        for path in write_records(folder, machine, count):
            began = now_s()
            samples = np.loadtxt(path)
            loaded = now_s()
            measure(machine, Block(samples.T.copy(), RATE_HZ), time=START, memory=memory)
            loading_s += loaded - began
            measuring_s += now_s() - loaded
        command = [sys.executable, "-m", "heavyspot_service", "replay", folder / "records"]
        command += ["--machine", folder / "rig.toml", "--timezone", "UTC", "--json"]
        began = now_s()
        done = subprocess.run(command, capture_output=True, check=True)
        replay_s = now_s() - began
    assert len(json.loads(done.stdout)["assessments"]) == count
    share = replay_s / (2 * loading_s + measuring_s)
    print(f"| {count:,} records | on the clock | in processor time |\n|---|---|---|")
    for label, pair in (
        ("`numpy.loadtxt`, s", loading_s),
        ("measuring, s", measuring_s),
        ("`heavyspot replay`, s", replay_s),
        ("share of the allowance", share),
    ):
        print(f"| {label} | {pair[0]:.2f} | {pair[1]:.2f} |")
    return int(share[0] > 1)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
