"""The public recordings, each with the machine file that its publisher's facts allow."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

from heavyspot import Machine
from heavyspot_service.assessor.analysis import analyse

DATA = Path(os.environ.get("HEAVYSPOT_DATA", Path(__file__).parents[2] / "shared" / "data"))
ADI_LABELS = {
    "VLIL": "unbalance",
    "LImL": "unbalance",
    "HImL": "unbalance",
    "VHIL": "unbalance",
    "MA": "misalignment",
    "BS": "bent-shaft",
    "HBF": "bearing-ball",
    "HIR": "bearing-inner",
    "HOR": "bearing-outer",
}


@dataclass(frozen=True)
class Record:
    path: Path
    label: str
    machine: Machine
    baseline: Path | None = None

    def assess(self):
        return analyse(self.machine, self.path, baseline=self.baseline).assessment


def bearing_records(folder):
    """cwru or mfpt: one channel, the bearing's orders, no tach and no baseline."""
    with (folder / "labels.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        orders = {name: row[f"{name}_order"] for name in ("bpfo", "bpfi", "bsf", "ftf")}
        machine = Machine(
            rpm=row["rpm"],
            acquisition={"sample_rate_hz": row["sample_rate_hz"]},
            bearings={"de": {"orders": orders}},
            channels={"a": {"source": row["variable"], "unit": "g"}},
        )
        label = "healthy" if row["label"] == "healthy" else f"bearing-{row['label']}"
        yield Record(folder / row["file"], label, machine)


def uncalibrated(rpm, count):
    channels = {f"c{n}": {"source": n + 2, "unit": "g", "calibrated": False} for n in range(count)}
    return Machine(rpm=rpm, acquisition={"time": 1}, channels=channels)


def adi_records(folder):
    """No scale, directions, geometry or tach; the balanced record of each speed is its baseline."""
    for path in sorted(folder.glob("*.csv")):
        rpm, *codes = path.name.split("_")
        label = next((ADI_LABELS[code] for code in codes if code in ADI_LABELS), "healthy")
        baseline = folder / f"{rpm}_GoB_GS_BaLo_WA_00lb.Wfm.csv"
        yield Record(path, label, uncalibrated(rpm, 3), baseline)


def brito_records(folder):
    for path in sorted(folder.glob("*.csv")):
        label = path.stem.removeprefix("real-").replace("imbalance", "unbalance")
        yield Record(path, label, uncalibrated(1238, 4), folder / "real-healthy.csv")
