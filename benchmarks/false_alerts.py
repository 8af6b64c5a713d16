"""Count the alerts that simulated healthy machines raise, from waveform to alert.

python -m benchmarks.false_alerts [--days N] [--every-s S] [--seed N] [--only NAME] [--fault NAME]

With --fault, that fault sets in half way, to show that the same machines do raise true alerts.
"""

import argparse
import cmath
import math
import tempfile
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.stats import chi2

from heavyspot_edge.measure import measure, window_s
from heavyspot_edge.simulator import Condition, Simulator
from heavyspot_service.alerts.replay import replay
from heavyspot_service.demo.plant import STORIES, write_machine

START = datetime(2026, 1, 5, tzinfo=UTC)  # a Monday
CASES = [f"{k}-{d}" for k in ("calibrated", "tach", "no-tach") for d in ("fixed", "variable")]
SET_SPEEDS = (0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
OUTLIER_SHARE = 0.02


def machine_for(case):
    """The demo's fan: with influence coefficients, with a tach only, or with neither."""
    with tempfile.TemporaryDirectory() as folder:
        machine = write_machine(STORIES[1], Path(folder), START)
    if not case.startswith("calibrated"):
        machine = machine.model_copy(update={"influence": ()})
    if case.startswith("no-tach"):
        lowest_rpm = 0.6 * machine.rpm if case.endswith("variable") else None
        acquisition = machine.acquisition.model_copy(update={"tach": None})
        machine = machine.model_copy(update={"acquisition": acquisition, "min_rpm": lowest_rpm})
    return machine


def readings_of(machine, case, *, days, every_s, seed, fault):
    """Yield readings under a daily and a random load, with stops, run-ups and outliers."""
    random = np.random.default_rng([seed, CASES.index(case)])
    simulator, seconds = Simulator(machine, seed=seed), window_s(machine)
    rotor = {p: cmath.rect(random.uniform(500, 1200), random.uniform(0, 7)) for p in machine.planes}
    bow = cmath.rect(250, random.uniform(0, 7))  # g·mm from no load to full: a tenth of the limit
    weekends, kept = random.random() < 0.5, math.exp(-every_s / 86_400)
    wander, share, stopped_until, was_stopped = 0.0, 1.0, -1.0, False
    for day in np.arange(0, days, every_s / 86_400):
        wander = kept * wander + math.sqrt(1 - kept**2) * random.normal()
        load = float(np.clip(0.6 + 0.2 * math.sin(2 * math.pi * day + 1) + 0.2 * wander, 0, 1))
        if case.endswith("variable") and random.random() > kept**2:
            share = random.choice(SET_SPEEDS)
        if random.random() < every_s / (20 * 86_400):
            stopped_until = day + random.exponential(2)
        stopped = day < stopped_until or (weekends and day % 7 >= 5)
        rpm = 0.0 if stopped else machine.rpm * share * (1.012 - 0.02 * load)
        faults = {"misalignment": 0.015 * load}
        if fault and day > days / 2:
            faults[fault] = 1.0
        condition = Condition({plane: gmm + load * bow for plane, gmm in rotor.items()}, faults)
        simulator.noise_g = 0.02 * (0.7 + 0.6 * load)
        time = START + timedelta(days=float(day))
        if was_stopped and not stopped:
            block = simulator.block(condition, rpm=0.5 * rpm, end_rpm=0.7 * rpm, duration_s=seconds)
            yield measure(machine, block, time=time - timedelta(seconds=min(60, every_s / 2)))
        block, was_stopped = simulator.block(condition, rpm=rpm, duration_s=seconds), stopped
        if random.random() < OUTLIER_SHARE:
            block = disturbed(block, random)
        yield measure(machine, block, time=time)


def disturbed(block, random):
    """One wild window: all too large, a knock on one sensor, a dead one, or no tach pulses."""
    samples, row = block.samples.copy(), random.integers(len(block.samples))
    match random.integers(4):
        case 0:
            samples *= random.uniform(2, 5)
        case 1:
            after = np.arange(samples.shape[1] // 2)
            samples[row, -len(after) :] += 5 * np.exp(-after / 400) * np.cos(after * 0.1)
        case 2:
            samples[row] = 0
        case 3 if block.tach is not None:
            return replace(block, tach=0 * block.tach)
    return replace(block, samples=samples)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=365)
    parser.add_argument("--every-s", type=float, default=8 * 3600)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--fault")
    options = vars(parser.parse_args())
    cases, total = options.pop("only") or CASES, 0
    for case in cases:
        machine = machine_for(case)
        replayed = replay(machine, readings_of(machine, case, **options))
        for alert in (change.alert for change in replayed.changes if change.action == "raised"):
            total += 1
            day = (alert.raised_at - START) / timedelta(days=1)
            print(f"  day {day:.2f}: {alert.title}: {'; '.join(alert.evidence)}", flush=True)
        print(f"{case}: {dict(Counter(one.verdict for one in replayed.assessments))}", flush=True)
    years = len(cases) * options["days"] / 365
    print(
        f"{total} alerts in {years:.2f} machine-years: {total / years:.2f} a year; "
        f"under {chi2.ppf(0.95, 2 * total + 2) / 2 / years:.2f} with 95 % confidence"
    )


if __name__ == "__main__":
    main()
