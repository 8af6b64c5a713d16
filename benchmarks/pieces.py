"""Short pieces of real recordings, each against a healthy piece of the same rig.

The channels are uncalibrated, and there is no tach and no bearing's orders.
"""

from datetime import UTC, datetime

import numpy as np
import soundfile
from scipy.io import loadmat

from benchmarks.recordings import DATA, adi_records, brito_records
from heavyspot import Machine, assess
from heavyspot_edge.block import Block
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.measure import measure

LENGTHS_S = (0.98, 0.49)
MOST_PIECES = 4
TIME = datetime(2026, 1, 1, tzinfo=UTC)


def rigs():
    """Yield each rig's nominal speed, its sample rate, and its records as (label, rows)."""
    adi = list(adi_records(DATA / "adi-spectraquest"))
    for rpm in (1200, 1800):
        own = (one for one in adi if one.machine.rpm == rpm)
        yield rpm, 20_000, [(one.label, _text(one.path, 3, delimiter=";")) for one in own]
    brito = brito_records(DATA / "brito-samples")
    yield 1238, 25_000, [(r.label, _text(r.path, 4, delimiter=",", skiprows=1)) for r in brito]
    cwru = loadmat(next((DATA / "cwru").glob("97*")))
    yield 1797, 48_000, [("healthy", np.hstack([cwru["X097_DE_time"], cwru["X097_FE_time"]]).T)]
    ims = sorted((DATA / "ims-run-to-failure" / "records").iterdir())[2:123:12]
    yield 2000, 20_480, [("healthy", 80 * soundfile.read(path)[0].T) for path in ims]
    # The run after the correction stands for health, and those before it for unbalance.
    runs = loadmat(DATA / "berlin-balancing" / "Urunwucht_UE2.mat")["data"].ravel()
    labels = ("unbalance", "unbalance", "healthy")
    yield 1450, 1555, [(label, run[:, :2].T) for label, run in zip(labels, runs, strict=False)]


def _text(path, channels, **layout):
    return np.loadtxt(path, usecols=range(1, channels + 1), **layout).T


def verdicts():
    """Yield each piece's label and verdict."""
    for rpm, rate_hz, records in rigs():
        names = (f"c{row}" for row in range(len(records[0][1])))
        machine = Machine(rpm=rpm, channels={n: {"unit": "g", "calibrated": False} for n in names})
        for length in (round(length_s * rate_hz) for length_s in LENGTHS_S):
            pieces = [
                (label, Block(rows[:, at * length : (at + 1) * length], rate_hz))
                for label, rows in records
                for at in range(min(MOST_PIECES, rows.shape[1] // length))
            ]
            healthy = [block for label, block in pieces if label == "healthy"]
            for index, (label, block) in enumerate(pieces):
                if others := [one for one in healthy if one is not block]:
                    yield label, _verdict(machine, others[index % len(others)], block)


def _verdict(machine, healthy, block):
    """The baseline is measured again at the end, since its own 1X may be too faint to find."""
    memory = SpeedMemory()
    _, now, then = (
        measure(machine, b, time=TIME, memory=memory) for b in (healthy, block, healthy)
    )
    return assess(machine, [now], baseline=[then]).verdict
