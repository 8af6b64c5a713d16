"""Measuring 4 channels x 25.6 kHz x 1 s on one core: python -m benchmarks.speed

With rota-order installed (it is GPL, and no dependency), its order tracking is timed too.
All candidates take turns, and each one's best round of CPU time counts.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from datetime import UTC, datetime
from importlib.util import find_spec

import numpy as np

from heavyspot import Machine
from heavyspot_edge.block import Block
from heavyspot_edge.dsp.orders import order_vectors
from heavyspot_edge.dsp.tach import track_shaft
from heavyspot_edge.measure import measure
from heavyspot_edge.simulator import Condition, Simulator

RATE_HZ, ROUNDS, CALLS = 25_600, 25, 8
MACHINE = Machine(
    rpm=1480,
    acquisition={"sample_rate_hz": RATE_HZ, "tach": "key"},
    channels={f"c{n}": {"unit": "g"} for n in range(4)},
)


def peer(block):
    import rota

    columns = np.ascontiguousarray(block.samples.T)

    def track():
        rpm = rota.speed.tacho_to_rpm(block.tach, RATE_HZ)
        return rota.extract.tracked_harmonics(columns, RATE_HZ, rpm, [1])

    def resample():
        rpm = rota.speed.tacho_to_rpm(block.tach, RATE_HZ)
        return rota.angle.angular_resample(columns, RATE_HZ, rpm, samples_per_rev=32)

    return {"rota-order, tracked_harmonics": track, "rota-order, angular_resample": resample}


def best_ms(candidates):
    best = dict.fromkeys(candidates, np.inf)
    for _ in range(ROUNDS):
        for name, call in candidates.items():
            began_s = time.process_time()
            for _ in range(CALLS):
                call()
            best[name] = min(best[name], 1000 * (time.process_time() - began_s) / CALLS)
    return best


def main():
    faults = Condition(faults={"unbalance": 1, "bearing-inner": 1})
    block = Simulator(MACHINE).block(faults, rpm=1470, end_rpm=1490, duration_s=1)
    steady = Simulator(MACHINE).block(faults, rpm=1480, duration_s=1)
    now = datetime.now(UTC)
    candidates = {
        "numpy rfft": lambda: np.fft.rfft(block.samples),
        "1X vectors": lambda: order_vectors(
            block.samples, track_shaft(block.tach, MACHINE.acquisition)
        ),
        "reading, drifting speed": lambda: measure(MACHINE, block, time=now).to_json(),
        "reading, no tach": lambda: measure(
            MACHINE, Block(steady.samples, RATE_HZ), time=now
        ).to_json(),
        **(peer(block) if find_spec("rota") else {}),
    }
    times_ms = best_ms(candidates)
    print("| | ms | times one rfft | times our 1X vectors |\n|---|---|---|---|")
    for name, ms in times_ms.items():
        print(
            f"| {name} | {ms:.2f} | {ms / times_ms['numpy rfft']:.1f} "
            f"| {ms / times_ms['1X vectors']:.1f} |"
        )


if __name__ == "__main__":
    main()
