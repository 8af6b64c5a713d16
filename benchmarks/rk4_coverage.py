"""How often the stated 90 % uncertainties hold, on a Bently Nevada RK-4 with known weights.

    python benchmarks/rk4_coverage.py FOLDER

FOLDER holds response.csv and baseline.csv, from M. Nouioua's rig (doi 10.5281/zenodo.23152815).
At each of two speeds, one 1 g trial on each disk gives the coefficients. Every other condition
is then a test: of the vibration predicted for its weights, and of the weights found from it.
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from heavyspot.balancing.influence import fit_model
from heavyspot.balancing.job import Job
from heavyspot.balancing.solution import predict
from heavyspot.basics.vectors import polar
from heavyspot.machine.file import Machine
from heavyspot.unbalance.coefficients import Coefficients
from heavyspot.unbalance.trim import advise_trim

PROBES = ("plane1_x", "plane1_y", "plane2_x", "plane2_y")
DISKS = ("disk1", "disk2")
TRIALS = ("A005", "A013")
RADIUS_MM = 30
NOISE_MIL = 0.03  # near the 1X change that 3 g·mm, the smallest weight, should cause


def read_runs(folder, speed):
    """Return the baseline, and each condition's grams and 1X change."""

    def rows(name):
        with (Path(folder) / name).open() as file:
            return [row for row in csv.DictReader(file) if row["speed_id"] == speed]

    def vectors(row, kind):
        return np.array(
            [complex(*(float(row[f"{p}_{kind}_{k}"]) for k in ("re", "im"))) for p in PROBES]
        )

    def grams(row):
        return (
            np.array([polar(float(row[f"u{d}_gmm"]), float(row[f"u{d}_deg"])) for d in (1, 2)])
            / RADIUS_MM
        )

    runs = {row["condition_id"]: (grams(row), vectors(row, "resp")) for row in rows("response.csv")}
    return vectors(rows("baseline.csv")[0], "1x"), runs


def trial_job(baseline, runs, noise):
    """Return the job of the first run and the two trials."""
    return Job(
        planes={disk: {} for disk in DISKS},
        points={probe: {"noise": noise} for probe in PROBES},
        runs=[
            {
                "weights": dict(zip(DISKS, grams, strict=True)),
                "readings": dict(zip(PROBES, baseline + change, strict=True)),
            }
            for grams, change in [(np.zeros(2, complex), 0), *(runs[name] for name in TRIALS)]
        ],
    )


def coverage(folder, noise):
    """Return, for each kind of statement, whether it held each time; and the trims' errors."""
    held, errors_g = defaultdict(list), defaultdict(list)
    planes = {disk: {"radius_mm": RADIUS_MM} for disk in DISKS}
    machine = Machine(rpm=1100, planes=planes, channels={p: {"unit": "mil"} for p in PROBES})
    for speed in ("N1", "N2"):
        baseline, runs = read_runs(folder, speed)
        job = trial_job(baseline, runs, noise)
        model = fit_model(job)
        known = Coefficients(
            1100, PROBES, DISKS, model.influence / RADIUS_MM, model.sigma / RADIUS_MM, "measured"
        )
        # A change from the baseline has the errors of two readings.
        noises = dict(zip(PROBES, np.sqrt(2 * model.variance(np.zeros(2))), strict=True))
        for grams, change in (run for name, run in runs.items() if name not in TRIALS):
            predicted = predict(job, model, grams).values()
            held["next reading"] += [
                abs(polar(point.amp, point.phase) - read) <= point.uncertainty
                for point, read in zip(predicted, baseline + change, strict=True)
            ]
            vectors = dict(zip(PROBES, change, strict=True))
            trim = advise_trim(machine, known, vectors, rpm=1100, noise=noises)
            found = np.array([polar(c.mass_g, c.angle) for c in trim.corrections.values()])
            radii = [correction.uncertainty_g for correction in trim.corrections.values()]
            held["weight per disk"] += list(abs(found + grams) <= radii)
            held["split called doubtful"].append(any("split" in text for text in trim.warnings))
            errors_g["per disk"] += list(abs(found + grams))
            errors_g["of the sum"].append(abs((found + grams).sum()))
    return held, errors_g


def main():
    for noise in (None, NOISE_MIL):
        print(f"noise declared as {noise} mil" if noise else "default settings")
        statements, errors_g = coverage(sys.argv[1], noise)
        for name, errors in errors_g.items():
            print(f"  median error {name}: {np.median(errors):.2f} g")
        for name, held in statements.items():
            print(f"  {name:22} {sum(held):3} of {len(held):3}  {np.mean(held):.0%}")


if __name__ == "__main__":
    main()
