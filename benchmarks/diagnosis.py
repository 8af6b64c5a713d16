"""Verdicts against labels: python -m benchmarks.diagnosis"""

import sys
from collections import Counter, defaultdict
from datetime import UTC, datetime

import numpy as np

from benchmarks import pieces
from benchmarks.recordings import DATA, adi_records, bearing_records, brito_records
from heavyspot import Machine, assess
from heavyspot_edge.measure import measure, window_s
from heavyspot_edge.simulator import FAULTS, Condition, Simulator

NO_CALL = ("healthy", "undetermined")
MIXED = [
    ("unbalance", "bearing-outer"),
    ("unbalance", "blade-pass"),
    ("misalignment", "bearing-inner"),
    ("bearing-outer", "bearing-inner"),
    ("looseness", "bearing-outer"),
]
TRIALS = 30


def confusion(title, pairs):
    """Print what each label was called."""
    table = defaultdict(Counter)
    for label, verdict in pairs:
        table[label][verdict] += 1
    print(f"\n### {title}\n")
    print("| label | records | right | part unknown | undetermined | healthy | wrong fault |")
    print("|---|---|---|---|---|---|---|")
    totals = Counter()
    for label, calls in table.items():
        vague = calls.pop("bearing", 0) if label.startswith("bearing") else 0
        wrong = {call: n for call, n in calls.items() if call != label and call not in NO_CALL}
        missed = "" if label == "healthy" else calls["healthy"]
        named = ", ".join(f"{n} {call}" for call, n in wrong.items()) or 0
        print(
            f"| {label} | {calls.total() + vague} | {calls[label]} | {vague} | "
            f"{calls['undetermined']} | {missed} | {named} |"
        )
        if label != "healthy":
            totals.update(
                records=calls.total() + vague, right=calls[label], wrong=sum(wrong.values())
            )
    print(
        f"\nOf {totals['records']} with a fault: {totals['right']} right, {totals['wrong']} wrong."
    )


def simulated_machine(chance, faults):
    kind = "journal" if "whirl" in faults else "rolling"
    places = [(b, d) for b in ("de", "nde") for d in ("horizontal", "vertical", "axial")]
    return Machine(
        rpm=round(chance.uniform(700, 3600)),
        blades=int(chance.choice([5, 7, 11])),
        line_hz=50,
        rotor={"mass_kg": chance.uniform(30, 800), "centre_mm": chance.uniform(300, 600)},
        acquisition={"tach": "key" if chance.random() < 0.7 else None},
        bearings={
            "de": {"position_mm": 0, "type": kind, "model": str(chance.choice(["6205", "6203"]))},
            "nde": {"position_mm": 900, "type": kind},
        },
        channels={f"{b}-{d[0]}": {"unit": "g", "bearing": b, "direction": d} for b, d in places},
    )


def simulated(faults, seed):
    """Return one random machine's assessments, with its baseline and without."""
    chance = np.random.default_rng(seed)
    machine = simulated_machine(chance, faults)
    simulator = Simulator(machine, seed=seed, noise_g=10 ** chance.uniform(-2, -0.7))
    rpm = machine.rpm * chance.uniform(0.96, 1.0)

    def reading(sizes):
        block = simulator.block(
            Condition(faults=sizes),
            rpm=rpm * chance.uniform(0.997, 1.003),
            duration_s=window_s(machine),
        )
        return measure(machine, block, time=datetime(2026, 1, 1, tzinfo=UTC))

    now = reading({fault: chance.uniform(0.5, 1.5) for fault in faults})
    return assess(machine, [now], baseline=[reading({})]), assess(machine, [now], baseline=[])


def simulations():
    single = [
        (label, simulated(() if label == "healthy" else (label,), 1000 * row + trial))
        for row, label in enumerate(("healthy", *FAULTS))
        for trial in range(TRIALS)
    ]
    for column, basis in enumerate(("with", "without")):
        confusion(
            f"Simulated, {basis} a baseline",
            ((label, pair[column].verdict) for label, pair in single),
        )
    print("\n### Simulated, two faults at once, with a baseline\n")
    print("| faults | records | both found | a third named |\n|---|---|---|---|")
    for row, faults in enumerate(MIXED):
        found = [
            {f.fault for f in simulated(faults, 50_000 + 1000 * row + trial)[0].findings}
            for trial in range(TRIALS)
        ]
        both, third = (
            sum(f >= set(faults) for f in found),
            sum(bool(f - set(faults)) for f in found),
        )
        print(f"| {' and '.join(faults)} | {TRIALS} | {both} | {third} |")


def main():
    if DATA.is_dir():
        sets = {
            "cwru and mfpt": [*bearing_records(DATA / "cwru"), *bearing_records(DATA / "mfpt")],
            "adi-spectraquest": adi_records(DATA / "adi-spectraquest"),
            "brito-samples": brito_records(DATA / "brito-samples"),
        }
        for title, records in sets.items():
            confusion(title, ((record.label, record.assess().verdict) for record in records))
        confusion("pieces of a second and half a second", pieces.verdicts())
    else:
        print("The public recordings are absent: set HEAVYSPOT_DATA.", file=sys.stderr)
    simulations()


if __name__ == "__main__":
    main()
