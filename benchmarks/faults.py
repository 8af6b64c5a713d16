"""The long fault run: python -m benchmarks.faults [mosquitto|embedded] [KILLS] [SEED]"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.faults import check, fault_run, undisturbed_run


def main(broker="mosquitto", kills="200", seed="7"):
    with TemporaryDirectory() as rough, TemporaryDirectory() as calm:
        result = fault_run(Path(rough), broker=broker, seed=int(seed), kills=int(kills))
        check(result)
        reference = undisturbed_run(Path(calm), broker=broker, count=len(result.sent["fan"]))
    assert result.assessments == reference.assessments
    print(f"{broker}: {dict(result.faults)}")
    print(f"{result.mirrored} readings, each stored and mirrored once; the assessments are equal.")
    print(f"Waveforms: {dict(result.waveforms)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
