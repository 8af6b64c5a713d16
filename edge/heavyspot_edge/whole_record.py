"""One reading for a whole recording, of any length."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from heavyspot.basics.vectors import angle_deg
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot.reading import ORDERS, Reading, Vector
from heavyspot_edge.block import Block
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.measure import check_length, measure, window_s, with_its_x1
from heavyspot_edge.sources.recording import open_recording, split_spec

_PART_VALUES = 750_000  # samples of all channels that are measured at once
_MAX_PARTS = 400  # beyond this, an even sample of the parts stands for them all
_SAME_SPEED = 0.02


@dataclass(frozen=True)
class WholeRecord:
    """The reading, the samples of its most typical part, and any run-ups beside it."""

    reading: Reading
    block: Block
    sweeps: tuple[Reading, ...]


def measure_recording(
    machine: Machine,
    spec: str | Path,
    *,
    progress: Callable[[float], None] | None = None,
    memory: SpeedMemory | None = None,
) -> WholeRecord:
    """Measure a recording. A long one is measured in parts, and the steady ones are combined."""
    memory = memory or SpeedMemory()
    with open_recording(spec, machine, progress=progress) as recording:
        total_s = recording.length / recording.sample_rate_hz
        longest_s = max(
            window_s(machine), _PART_VALUES / len(machine.channels) / recording.sample_rate_hz
        )
        count = int(np.ceil(total_s / longest_s))
        part_s = 1.05 * total_s / count + 0.01  # a text file's length is an estimate
        path = split_spec(spec)[0]
        began = recording.started or datetime.fromtimestamp(path.stat().st_mtime, UTC) - timedelta(
            seconds=recording.duration_s
        )
        parts: dict[int, Reading] = {}
        count = max(count, recording.stretches)
        stride = 1 + count // _MAX_PARTS
        for index, block in enumerate(recording.blocks(part_s)):
            is_long = block.after_gap or block.duration_s >= window_s(machine)
            if not index or (index % stride == 0 and is_long):
                end = began + timedelta(seconds=block.offset_s + block.duration_s)
                try:
                    check_length(machine, block)
                    parts[index] = measure(machine, block, time=end, memory=memory)
                    kept = index, block
                except InputError as error:
                    raise InputError(f"{spec}: {error}") from None
            if progress:
                progress(min((index + 1) / count, 1.0))
        if not parts:
            raise InputError(f"{spec}: holds no samples")
        index, reading = _combine(parts)
        if index != kept[0]:
            kept = next(pair for pair in enumerate(recording.blocks(part_s)) if pair[0] == index)
    sweeps = tuple(part for at, part in parts.items() if part.sweep and at != index)
    return WholeRecord(reading, kept[1], sweeps)


def _combine(parts: dict[int, Reading]) -> tuple[int, Reading]:
    """Return the part of median level at the usual speed, with the orders of all such parts."""
    last = parts[max(parts)]
    steady = {index: part for index, part in parts.items() if part.steady}
    if not steady or len(parts) == 1:
        index = max(parts, key=lambda at: len(parts[at].sweep))
        return index, parts[index].model_copy(update={"time": last.time})
    steady = {at: p for at, p in steady.items() if p.speed.source != "nominal"} or steady
    rpm = sorted(part.rpm_or(0) for part in steady.values())[len(steady) // 2]
    alike = {at: part for at, part in steady.items() if abs(part.rpm_or(0) / rpm - 1) < _SAME_SPEED}
    levels = sorted(
        alike,
        key=lambda at: sum(c.broadband_g or c.overall or 0 for c in alike[at].channels.values()),
    )
    index = levels[len(levels) // 2]
    channels = {}
    for name, typical in alike[index].channels.items():
        same = [
            p.channels[name] for p in alike.values() if p.channels[name].quality == typical.quality
        ]
        orders = {
            f"x{k + 1}": _median([c.orders[k] for c in same])
            for k in range(ORDERS)
            if typical.orders[k]
        }
        level = with_its_x1(typical.overall or 0.0, orders["x1"].amp, rpm / 60)
        channels[name] = typical.model_copy(update={**orders, "overall": level})
    return index, alike[index].model_copy(update={"time": last.time, "channels": channels})


def _median(vectors: Sequence[Vector | None]) -> Vector:
    phased = np.array([vector.value for vector in vectors if vector and vector.phase is not None])
    if len(phased) < len(vectors) / 2:
        return Vector(
            amp=float(np.median([vector.amp for vector in vectors if vector])), phase=None
        )
    middle = complex(np.median(phased.real), np.median(phased.imag))
    return Vector(amp=abs(middle), phase=angle_deg(middle))
