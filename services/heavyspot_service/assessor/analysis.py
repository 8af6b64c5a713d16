"""One recording in, its reading and assessment out: the service's own steps, without a broker."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from heavyspot.assessment import Assessment, assess
from heavyspot.errors import InputError
from heavyspot.history import Curve, bode_curves, slow_roll_runout
from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot.unbalance import Twin
from heavyspot_edge.block import Block
from heavyspot_edge.dsp.speed import LOAD_SHARE, SpeedMemory
from heavyspot_edge.whole_record import measure_recording


@dataclass(frozen=True)
class Analysis:
    """`block` holds the samples behind the reading, and `bode` any run-up or coast-down."""

    machine: Machine
    reading: Reading
    assessment: Assessment
    block: Block
    baseline: Reading | None
    bode: dict[str, Curve]

    def to_data(self) -> dict[str, Any]:
        """Return what `analyze --json` prints."""
        return {
            "reading": self.reading.model_dump(mode="json", exclude_unset=True),
            "assessment": self.assessment.model_dump(mode="json"),
            "bode": {name: curve.model_dump(mode="json") for name, curve in self.bode.items()},
        }


def _shows_more(reading: Reading, healthy: Reading) -> bool:
    """Return whether the baseline may have missed its shaft: a healthy 1X can be very faint."""
    if not reading.steady or reading.speed.source == "nominal" or healthy.speed.source == "tach":
        return False
    return (
        healthy.speed.source == "nominal"
        or abs(reading.rpm_or(1) / healthy.rpm_or(1) - 1) > LOAD_SHARE
    )


def analyse(
    machine: Machine,
    recording: str | Path,
    *,
    baseline: str | Path | None = None,
    twin: Machine | None = None,
    progress: Callable[[float], None] | None = None,
) -> Analysis:
    """Measure and assess a recording, against a healthy one if it is given."""
    memory = SpeedMemory()
    measured = partial(measure_recording, machine, progress=progress, memory=memory)
    healthy = measured(baseline).reading if baseline else None
    if healthy and not healthy.steady:
        raise InputError(
            f"{baseline}: a baseline needs a steady speed, and this is: {healthy.state}"
        )
    whole = measured(recording)
    if baseline and healthy and _shows_more(whole.reading, healthy):
        healthy = measured(baseline).reading
    reading, readings = whole.reading, [*whole.sweeps, whole.reading]
    assessment = assess(
        machine, readings, baseline=[healthy] if healthy else [], twin=Twin(twin) if twin else None
    )
    sweeps = [part for part in readings if part.sweep]
    bode = bode_curves(machine, sweeps, slow_roll_runout(machine, sweeps))
    return Analysis(machine, reading, assessment, whole.block, healthy, bode)
