"""How the shaft turned in one window: from the tach if it can be trusted, else the spectrum."""

from dataclasses import dataclass

import numpy as np

from heavyspot.machine import Machine
from heavyspot.reading import Speed, State
from heavyspot_edge.block import Block
from heavyspot_edge.dsp.spectrum import LINE_OVER_FLOOR, Lines
from heavyspot_edge.dsp.speed import MAINS_HZ, SpeedMemory, find_shaft
from heavyspot_edge.dsp.tach import Shaft, SilentTachError, TachError, track_shaft

# Load moves a steady machine by a percent or two; 1X goes with up to the cube of speed.
TRANSIENT_SHARE = 0.035
# Floors carry this much from the machines around; a running one is seldom under it.
_STANDSTILL_MM_S = 0.25
# A converter's own noise spans a few steps. Whatever it was set up to record spans far more.
_IDLE_STEPS = 8


@dataclass(frozen=True)
class Rotation:
    """The speed, where it came from, and the angle if a tach gave it."""

    hz: float
    state: State
    speed: Speed
    shaft: Shaft | None = None


def find_rotation(
    machine: Machine,
    block: Block,
    lines: Lines,
    *,
    overall_mm_s: float | None,
    impulsive: bool,
    previous_rpm: float | None,
    memory: SpeedMemory,
) -> Rotation:
    """Return the rotation, and note it in `memory`.

    `overall_mm_s` is the loudest calibrated casing sensor's level.
    """
    problem, silent = None, False
    if block.tach is not None:
        try:
            shaft = track_shaft(block.tach, machine.acquisition, filled=block.filled)
            hz = shaft.hz(block.sample_rate_hz)
            _cross_check(machine, hz, lines, block)
            rotation = _from_tach(shaft, hz, previous_rpm)
            if rotation.state == "steady":
                memory.saw(60 * hz, clearly=True)
            return rotation
        except TachError as error:
            problem, silent = str(error), isinstance(error, SilentTachError)

    family = find_shaft(machine, lines, resolution_hz=1 / block.duration_s, memory=memory)
    quiet = overall_mm_s is not None and overall_mm_s < _STANDSTILL_MM_S
    lifeless = family is None and not impulsive
    if silent:  # a neighbour's lines are faint; the machine's own, under a failed tach, are not
        stopped = quiet or (lifeless and overall_mm_s is None and not _has_own_lines(lines))
    else:  # lines under a converter's steps are its own pick-up, unless one is the shaft's 1X
        stopped = quiet and (
            (lifeless and not _has_own_lines(lines))
            or (not (family and 1 in family.orders) and _converter_idles(block))
        )
    if stopped:
        return Rotation(0.0, "stopped", Speed(source="tach" if silent else "spectrum"))
    if family is None:
        memory.missed()
        assumed_hz = (memory.rpm or machine.rpm) / 60
        return Rotation(assumed_hz, "steady", Speed(source="nominal", tach_problem=problem))
    memory.saw(60 * family.hz, clearly=family.clear, beside_hz=family.neighbours_hz)
    return Rotation(family.hz, "steady", Speed(source="spectrum", tach_problem=problem))


def _converter_idles(block: Block) -> bool:
    """Return whether every channel stays within a few steps. Most show at once that they don't."""
    return all(
        len(np.unique(samples)) <= _IDLE_STEPS
        for part in (block.samples[:, :256], block.samples)
        for samples in part
    )


def _has_own_lines(lines: Lines) -> bool:
    hz = lines.hz[lines.over_floor > 2 * LINE_OVER_FLOOR]
    off_mains = [np.abs(hz - mains * np.rint(hz / mains)) > 0.5 for mains in MAINS_HZ]
    return bool(np.any(np.all(off_mains, axis=0) & (hz > 5)))


def _cross_check(machine: Machine, hz: float, lines: Lines, block: Block) -> None:
    """Refuse a regular pulse train that is not this shaft's."""
    top_hz = (machine.max_rpm or machine.rpm) / 60
    if hz > block.sample_rate_hz / 4:
        raise SilentTachError("the tach gives noise, or its pulses are too fast for the sampling")
    if hz < 1.15 * top_hz:
        return
    if any(abs(hz - mains) < 0.1 for mains in MAINS_HZ):
        raise SilentTachError(f"the tach gives {hz:.0f} Hz mains hum, not pulses")
    multiple = round(hz / top_hz)
    clear = lines.hz[lines.over_floor > 2 * LINE_OVER_FLOOR]
    if multiple > 1 and np.any(np.abs(clear - hz / multiple) < 0.3 / block.duration_s):
        raise TachError(
            f"the tach fires {multiple} times a turn; cover the extra marks, or set pulses_per_rev"
        )


def _from_tach(shaft: Shaft, hz: float, previous_rpm: float | None) -> Rotation:
    speeds = shaft.speeds()
    spread = float(np.ptp(speeds) / speeds.mean())
    state: State = "steady"
    if spread > TRANSIENT_SHARE:
        state = "coast-down" if np.argmax(speeds) < len(speeds) / 4 else "run-up"
    elif previous_rpm and abs(60 * hz / previous_rpm - 1) > TRANSIENT_SHARE:
        state = "run-up" if 60 * hz > previous_rpm else "coast-down"
    speed = Speed(
        source="tach",
        spread=round(spread, 5),
        repaired_pulses=shaft.repaired,
        tach_problem=shaft.no_phase,
    )
    return Rotation(hz, state, speed, shaft)
