"""From one window of samples to a reading."""

import math
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heavyspot.basics.units import GRAVITY_M_S2, VELOCITY_UNIT
from heavyspot.basics.vectors import angle_deg
from heavyspot.errors import InputError
from heavyspot.machine import DriveLine, Machine
from heavyspot.reading import MAX_SWEEP_POINTS, ORDERS, Reading
from heavyspot_edge.block import USABLE_BAND, Block, check_rate
from heavyspot_edge.dsp import quality
from heavyspot_edge.dsp.envelope import EnvelopeSpectrum, envelope_spectra
from heavyspot_edge.dsp.orders import order_vectors
from heavyspot_edge.dsp.rotation import Rotation, find_rotation
from heavyspot_edge.dsp.signals import OVERALL_HZ, Signals
from heavyspot_edge.dsp.spectrum import LINE_OVER_FLOOR
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.dsp.tach import Shaft
from heavyspot_edge.dsp.untracked import WANDER, order_amplitudes

_MAX_PEAKS = 20
_IMPULSIVE_KURTOSIS = 5.0
_SWEEP_TURNS = 2
_SWEEP_VECTORS = 2400  # keeps a reading well inside its size limit
_LEAST_TURNS = 3
_WINDOW_TURNS = 50  # resolves 0.02 X, which parts bearing lines from shaft harmonics
# At this distance a motor's line leaks under 1 % into 1X. Closer than the least, speed wanders.
_MOTOR_GAP_BINS, _LEAST_MOTOR_GAP = 7, 0.015


def window_s(machine: Machine) -> float:
    """Return how much signal goes into one reading: 50 turns or more, within 1 to 30 seconds."""
    motors = [line.hz for line in machine.drive_lines(1.0) if line.part == "motor"]
    gap = max(abs(motors[0] - 1), _LEAST_MOTOR_GAP) if motors else 1.0
    turns = max(_WINDOW_TURNS, _MOTOR_GAP_BINS / gap)
    return machine.acquisition.window_s or min(30.0, max(1.0, turns * 60 / machine.rpm))


def check_length(machine: Machine, block: Block) -> None:
    """Raise InputError for a record too short to tell a running machine from a stopped one."""
    turns = block.duration_s * machine.rpm / 60
    if turns < _LEAST_TURNS:
        raise InputError(
            f"its {block.duration_s:.3g} s hold {turns:.1f} turns at {machine.rpm:g} rpm, and "
            f"{_LEAST_TURNS} are needed; record for longer, or check rpm and the sample rate"
        )


def measure(
    machine: Machine,
    block: Block,
    *,
    time: datetime,
    previous_rpm: float | None = None,
    memory: SpeedMemory | None = None,
) -> Reading:
    """Return the reading of one block. `previous_rpm` is the tach's in the block just before it.

    Pass one `memory` with all of a machine's blocks, in time order, to hold its speed steady.
    """
    check_rate(machine.rpm, block.sample_rate_hz)
    signals = Signals(machine, block)
    levels = signals.overall(machine.rpm / 60)
    casing = [
        levels[row]
        for row, channel in enumerate(machine.channels.values())
        if channel.calibrated and channel.unit and signals.reported[row] == VELOCITY_UNIT
    ]
    rotation = find_rotation(
        machine,
        block,
        signals.lines,
        overall_mm_s=max(casing, default=None),
        impulsive=bool(signals.kurtosis.max() > _IMPULSIVE_KURTOSIS),
        previous_rpm=previous_rpm,
        memory=memory or SpeedMemory(),
    )
    if rotation.shaft is None:  # nothing says that a variable speed wasn't at its highest
        check_rate(max(machine.max_rpm or 0, 60 * rotation.hz), block.sample_rate_hz)
    if 0 < 60 * rotation.hz < 0.9 * machine.rpm:  # a slower shaft may need a lower band
        levels = signals.overall(rotation.hz)
    channels: list[dict[str, Any]] = [
        {"unit": unit, "x1": {"amp": 0.0, "phase": None}, "overall": _short(level)}
        for unit, level in zip(signals.reported, levels, strict=True)
    ]
    if rotation.state != "stopped":
        _add_running(channels, machine, block, signals, rotation)
    reading = {
        "machine": machine.id,
        "time": time,
        "rpm": round(60 * rotation.hz, 3),
        "state": rotation.state,
        "duration_s": _short(block.duration_s),
        "speed": rotation.speed,
        "channels": dict(zip(machine.channels, channels, strict=True)),
    }
    if rotation.shaft is not None and rotation.state != "steady":
        reading["sweep"] = _sweep(machine, signals, rotation.shaft, block.sample_rate_hz)
    return Reading.model_validate(reading)


def _add_running(
    channels: list[dict[str, Any]],
    machine: Machine,
    block: Block,
    signals: Signals,
    rotation: Rotation,
) -> None:
    shaft, shaft_hz = rotation.shaft, rotation.hz
    count = max(1, min(ORDERS, int(USABLE_BAND * block.sample_rate_hz / shaft_hz)))
    order_hz = shaft_hz * np.arange(1, count + 1)
    drive = machine.drive_lines(shaft_hz)
    if shaft is None:
        vectors = order_amplitudes(signals, order_hz)
    else:
        vectors = order_vectors(signals.samples, shaft, orders=count, selective=bool(drive))
    to_reported = signals.to_reported(order_hz)
    phased = shaft is not None and shaft.no_phase is None
    noise = signals.noise_at(order_hz[:1])[:, 0] * np.abs(to_reported[:, 0])
    envelopes = _envelopes(signals, block, rotation)
    lines = signals.lines
    # Lower down, integration turns drift into peaks, and no fault has a line.
    lowest_hz = max(min(10.0, 0.28 * shaft_hz), 3 * signals.spectrum.resolution_hz)
    reportable = (lines.over_floor > LINE_OVER_FLOOR) & (lines.hz > min(lowest_hz, 0.9 * shaft_hz))
    line_amp = (
        lines.amp * np.abs(signals.to_reported(lines.hz))[lines.row, np.arange(len(lines.hz))]
    )

    for row, (channel, declared) in enumerate(
        zip(channels, machine.channels.values(), strict=True)
    ):
        for order, vector in enumerate((vectors[row] * to_reported[row]).tolist(), start=1):
            channel[f"x{order}"] = _vector(vector, phased=phased)
        if rotation.state == "steady":
            channel["overall"] = with_its_x1(channel["overall"], channel["x1"]["amp"], shaft_hz)
        own = np.flatnonzero((lines.row == row) & reportable)
        largest = np.sort(own[np.argsort(-line_amp[own])[:_MAX_PEAKS]])
        if drive and len(own):
            largest = np.union1d(largest, _drive_peaks(drive, signals, own))
        peaks = zip(lines.hz[largest].tolist(), line_amp[largest].tolist(), strict=True)
        tones = signals.high_tones(row) if signals.is_accelerometer(row) else []
        channel.update(
            noise=_short(noise[row]),
            peaks=[(_short(hz), _short(amp)) for hz, amp in (*peaks, *tones)],
            quality=_flags(machine, signals, row, shaft_hz),
        )
        if declared.unit is None:
            channel["unit_assumed"] = True
        if signals.is_accelerometer(row):
            rms_g = signals.rms[row] * signals.units[row].peak_si / GRAVITY_M_S2
            channel.update(broadband_g=_short(rms_g), kurtosis=_short(signals.kurtosis[row]))
        if envelope := envelopes.get(row):
            channel["envelope"] = {
                "band_hz": [round(hz) for hz in envelope.band_hz],
                "resolution_hz": _short(envelope.resolution_hz),
                "peaks": [(_short(hz), round(1000 * depth) / 1000) for hz, depth in envelope.peaks],
                "repeat_hz": envelope.repeat_hz and _short(envelope.repeat_hz),
            }


def with_its_x1(overall: float, x1: float, shaft_hz: float) -> float:
    """Return a level that is no less than the 1X in it.

    The spectrum weighs the middle of a window most and order tracking all of it alike, so a 1X
    that swells and fades can come out a little over the level.
    """
    return max(overall, x1) if shaft_hz <= OVERALL_HZ[1] else overall


def _envelopes(signals: Signals, block: Block, rotation: Rotation) -> dict[int, EnvelopeSpectrum]:
    """Return the casing sensors' envelope spectra, by row. Impacts hardly move a shaft."""
    rows = [row for row, unit in enumerate(signals.reported) if unit == VELOCITY_UNIT]
    if not rows or rotation.state != "steady":
        return {}
    drifting = rotation.speed.spread > WANDER
    spectra = envelope_spectra(
        signals.samples[rows],
        block.sample_rate_hz,
        shaft_hz=rotation.hz,
        shaft=rotation.shaft if drifting else None,
    )
    return dict(zip(rows, spectra, strict=True)) if spectra else {}


def _drive_peaks(
    drive: list[DriveLine], signals: Signals, own: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Return the tallest of these lines at each of the drive's: a mesh is small in velocity."""
    hz, over_floor = signals.lines.hz[own], signals.lines.over_floor[own]
    places, slack = np.array([(line.hz, line.slack_hz) for line in drive]).T[:, :, None]
    near = np.abs(hz - places) < slack + signals.spectrum.resolution_hz / 2 + WANDER * places
    return np.asarray(own[np.argmax(near * over_floor, axis=1)[near.any(axis=1)]])


def _flags(machine: Machine, signals: Signals, row: int, shaft_hz: float) -> list[str]:
    samples, lines, rms = signals.samples[row], signals.lines, float(signals.rms[row])
    own = lines.row == row
    peers = [
        level
        for level, unit in zip(signals.rms, signals.units, strict=True)
        if unit == signals.units[row]
    ]
    has_lines = bool(np.any(lines.over_floor[own] > 2 * LINE_OVER_FLOOR))
    if rms == 0 or quality.is_dead(samples, rms=rms, peers_rms=max(peers), has_lines=has_lines):
        return ["dead"]
    flags = {
        "clipped": quality.is_clipped(samples),
        "ski-slope": signals.reported[row] == VELOCITY_UNIT
        and quality.is_ski_slope(
            signals.spectrum,
            row,
            rms=rms,
            shaft_hz=shaft_hz,
            integrated=signals.is_accelerometer(row),
        ),
        "mains-hum": quality.is_hum(
            lines.hz[own],
            lines.amp[own],
            lines.over_floor[own],
            rms=rms,
            shaft_hz=shaft_hz,
            resolution_hz=signals.spectrum.resolution_hz,
            line_hz=machine.line_hz,
        ),
    }
    return [flag for flag, raised in flags.items() if raised]


def _sweep(
    machine: Machine, signals: Signals, shaft: Shaft, sample_rate_hz: float
) -> list[dict[str, Any]]:
    turned = shaft.turns[-1] - shaft.turns[0]
    most = min(MAX_SWEEP_POINTS, _SWEEP_VECTORS // len(machine.channels))
    step = max(_SWEEP_TURNS, math.ceil(turned / most))
    points = []
    for first in shaft.turns[0] + step * np.arange(int(turned / step)):
        start, stop = np.interp([first, first + step], shaft.turns, shaft.edges)
        hz = step * sample_rate_hz / (stop - start)
        vectors = order_vectors(signals.samples, shaft, span_turns=(first, first + step))
        reported = (vectors * signals.to_reported(np.array([hz])))[:, 0].tolist()
        x1 = [_vector(vector, phased=shaft.no_phase is None) for vector in reported]
        points.append({"rpm": _short(60 * hz), "x1": dict(zip(machine.channels, x1, strict=True))})
    return points


def _vector(vector: complex, *, phased: bool) -> dict[str, float | None]:
    return {
        "amp": _short(abs(vector)),
        "phase": round(angle_deg(vector), 2) % 360 if phased else None,
    }


def _short(number: float) -> float:
    """Five figures: more than any sensor holds, and half the payload."""
    return float(f"{number:.5g}")
