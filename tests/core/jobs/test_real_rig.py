"""The stop rule on a Bently Nevada RK-4, whose response is linear to only 10 or 20 %."""

import numpy as np
import pytest

from benchmarks.rk4_coverage import DISKS, PROBES, RADIUS_MM, TRIALS, read_runs
from heavyspot.basics.vectors import angle_deg
from heavyspot.events import MeanVector, Measurement, PlaneWeight
from heavyspot.jobs.guide import Setting, guide
from heavyspot.jobs.record import FieldJob, Run
from heavyspot.machine import Machine
from heavyspot.unbalance import Influences
from tests.rigs import START

RIG = Machine(
    rpm=1200,
    planes={disk: {"radius_mm": RADIUS_MM} for disk in DISKS},
    channels={probe: {"unit": "um"} for probe in PROBES},
)


def run(purpose, grams, x1):
    weights = [
        PlaneWeight(plane=disk, mass_g=abs(g), angle=angle_deg(g), radius_mm=RADIUS_MM)
        for disk, g in zip(DISKS, grams, strict=True)
        if g
    ]
    vectors = {
        probe: MeanVector(amp=abs(v), phase=angle_deg(v), unit="um pp")
        for probe, v in zip(PROBES, x1, strict=True)
    }
    taken = Measurement(began=START, time=START, rpm=1200, readings=5, x1=vectors)
    return Run(purpose=purpose, weights=weights, since=START, measurement=taken)


@pytest.mark.parametrize("speed", ["N1", "N2"])
def test_true_records_never_stop_a_job_and_mirrored_ones_do(data, speed):
    found, runs = read_runs(data / "rk4-1x-vectors", speed)
    start = [run("initial", (0, 0), found)]
    start += [run("trial", grams, found + change) for grams, change in map(runs.pop, TRIALS)]

    def after(grams, change):
        all_runs = (*start, run("correction", grams, found + change))
        job = FieldJob(id=1, machine="rk4", opened=START, since=START, planes=DISKS, runs=all_runs)
        return guide(Setting(RIG, Influences(RIG)), job)

    assert {after(*one).step for one in runs.values()} <= {"refine", "decide"}
    mirrored = [after(np.conj(g), change) for g, change in runs.values() if abs(g.sum().imag) > 0.7]
    assert {job.step for job in mirrored} == {"stop"}
    named = [("mirrored", 4) in [(slip.kind, slip.run) for slip in job.slips] for job in mirrored]
    assert np.mean(named) > 0.8
