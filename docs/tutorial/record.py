"""Record the tutorial's simulated fan, as a data logger would."""

import argparse
import zlib
from pathlib import Path

import numpy as np

from heavyspot import load_machine
from heavyspot.basics.vectors import parse_vector
from heavyspot_edge.simulator import FAULTS, Condition, Simulator

RESIDUAL_GMM = {"left": "500@40", "right": "400@150"}
DEPOSIT_GMM = {"left": "6500@215", "right": "4500@290"}
DURATION_S = 2.1  # a little over 50 turns

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", type=Path, help="the CSV file to write")
parser.add_argument("--fault", choices=FAULTS)
parser.add_argument("--deposit", action="store_true", help="dirt has built up on the wheel")
parser.add_argument("--fit", nargs="+", default=[], metavar="PLANE=GRAMS@ANGLE")
asked = parser.parse_args()

fan = load_machine(Path(__file__).with_name("fan.toml"))
unbalance_gmm = {
    plane: parse_vector(residual) + asked.deposit * parse_vector(DEPOSIT_GMM[plane])
    for plane, residual in RESIDUAL_GMM.items()
}
for weight in asked.fit:
    plane, _, grams = weight.partition("=")
    try:
        unbalance_gmm[plane] += parse_vector(grams) * fan.planes[plane].radius_mm
    except (KeyError, ValueError):
        parser.error(f"write a weight like left=20@0 or right=5@90, not {weight!r}")

condition = Condition(unbalance_gmm, {asked.fault: 1.0} if asked.fault else {})
simulator = Simulator(fan, seed=zlib.crc32(asked.file.name.encode()))
block = simulator.block(condition, rpm=fan.rpm, duration_s=DURATION_S)
time_s = np.arange(len(block.tach)) / block.sample_rate_hz
np.savetxt(
    asked.file,
    np.column_stack([time_s, *block.samples, block.tach]),
    fmt="%.7f",
    delimiter=",",
    header=",".join(["time [s]", *(f"{name} [g]" for name in fan.channels), "tach"]),
    comments="",
)
