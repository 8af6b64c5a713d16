"""What run-ups and coast-downs show: 1X against speed, resonances and slow-roll runout."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.basics.units import DISPLACEMENT_UNIT
from heavyspot.basics.vectors import angle_deg
from heavyspot.history.points import Runout, unit_of, x1_of
from heavyspot.machine import Machine
from heavyspot.reading import Reading, SweepPoint, Vector

_STEP_RATIO = 1.015  # several points across a peak with an amplification of 20
_REACH_RATIO = 1.3  # how far each side of a peak its flanks are looked for
# Through a resonance the lag grows by 90 degrees between the half-power points. Lines and noise
# make peaks too, but not that turn.
_HALF_POWER = 0.5**0.5
_STEADY_FLANK = 0.5  # baselines are learned at different times, and may differ by a third for that
_MIN_TURN_DEG = 50.0
_MIN_SHARE_OF_TOP = 0.15
_OVER_SCATTER = 3.0  # times the usual second difference, which is twice the rms noise
# After a fast pass the rotor rings on, and beats with the forcing into much smaller peaks.
_BEAT_RATIO = 2.0
# Peaks this close in speed are one resonance: seen in one direction, or in the two.
_SAME_SWEEP, _OPPOSITE_SWEEP = 0.05, 0.2
# At a sixth of the running speed and a fifth of a resonance, unbalance moves the shaft by
# a few percent of what it will: the probe shows the shaft's surface and bow.
_SLOW_ROLL_SHARE, _SLOW_ROLL_OF_RESONANCE = 0.16, 0.2

_Sample = tuple[float, complex, bool]  # rpm, 1X, and whether it has a phase


class Curve(BaseModel):
    """One channel's 1X by rising speed. `phase` is empty when there is none.

    A resonance takes time to build, so it peaks late in either direction. The two are kept
    apart: this is the direction with more points, and `reverse` the other, if it was seen.
    """

    model_config = ConfigDict(frozen=True)

    unit: str
    rpm: tuple[float, ...]
    amp: tuple[float, ...]
    phase: tuple[float, ...]
    direction: str
    reverse: "Curve | None" = None


class Resonance(BaseModel):
    """A peak with a turn of phase. A fast sweep flattens it: `amplification` is a floor."""

    model_config = ConfigDict(frozen=True)

    rpm: float
    channel: str
    amplification: float


def bode_curves(machine: Machine, readings: Iterable[Reading], runout: Runout) -> dict[str, Curve]:
    """Return each channel's curve."""
    samples: dict[str, dict[str, list[_Sample]]] = defaultdict(lambda: defaultdict(list))
    units = {}
    for reading in readings:
        points, channels = _sweep(reading), machine.renamed(reading.channels)
        for index, point in enumerate(points):
            gained = points[min(index + 1, len(points) - 1)].rpm - points[max(index - 1, 0)].rpm
            direction = "run-up" if gained > 0 else "coast-down" if gained else reading.state
            for name, vector in machine.renamed(point.x1).items():
                channel, sent = machine.channels.get(name), channels.get(name)
                if channel is None or sent is None or {"dead", "clipped"} & set(sent.quality):
                    continue
                x1 = (sent.unit, vector.amp, vector.phase)
                value = x1_of(channel, x1, rpm=point.rpm, runout=runout.get(name, 0j))
                samples[name][direction].append((point.rpm, value, vector.phase is not None))
                units[name] = unit_of(channel, sent.unit)
    curves = {}
    for name, directions in samples.items():
        both = [_curve(seen, units[name], direction) for direction, seen in directions.items()]
        first, *second = sorted(both, key=lambda curve: -len(curve.rpm))
        curves[name] = first.model_copy(update={"reverse": second[0]}) if second else first
    return curves


def _curve(samples: Sequence[_Sample], unit: str, direction: str) -> Curve:
    """Where sweeps overlap, the median counts."""
    steps: dict[int, list[_Sample]] = defaultdict(list)
    for sample in sorted(samples, key=lambda sample: abs(sample[1])):
        steps[round(math.log(sample[0], _STEP_RATIO))].append(sample)
    rpm, values, phased = zip(
        *(seen[len(seen) // 2] for _, seen in sorted(steps.items())), strict=True
    )
    phase = tuple(map(angle_deg, values)) if all(phased) else ()
    return Curve(unit=unit, rpm=rpm, amp=tuple(map(abs, values)), phase=phase, direction=direction)


def _sweep(reading: Reading) -> Sequence[SweepPoint]:
    """Another maker's agent may tag a run-up and send only its 1X."""
    if reading.sweep or reading.stopped or reading.rpm is None:
        return reading.sweep
    x1: dict[str, Vector] = {name: c.x1 for name, c in reading.channels.items() if c.x1}
    return [SweepPoint(rpm=reading.rpm, x1=x1)]


def find_resonances(curves: dict[str, Curve]) -> tuple[Resonance, ...]:
    """Return the resonances by rising speed, each named for the channel that shows it sharpest."""
    found = [
        (one.direction, peak)
        for name, curve in curves.items()
        for one in (curve, curve.reverse)
        if one and len(one.phase) > 4
        for peak in _peaks(name, one)
    ]
    found.sort(key=lambda item: -item[1].amplification)
    kept = []
    while found:
        direction, sharpest = found[0]
        apart = [abs(math.log(peak.rpm / sharpest.rpm)) for _, peak in found]
        same = [
            gap < (_SAME_SWEEP if way == direction else _OPPOSITE_SWEEP)
            for (way, _), gap in zip(found, apart, strict=True)
        ]
        opposite = (
            peak for (way, peak), one in zip(found, same, strict=True) if one and way != direction
        )
        # The peak comes late in each direction, so the truth lies between the two.
        rpm = (sharpest.rpm + next(opposite, sharpest).rpm) / 2
        kept.append(sharpest.model_copy(update={"rpm": round(rpm, 1)}))
        found = [item for item, one in zip(found, same, strict=True) if not one]
    return tuple(sorted(kept, key=lambda peak: peak.rpm))


def _peaks(name: str, curve: Curve) -> list[Resonance]:
    rpm, amp = np.array(curve.rpm), np.array(curve.amp)
    lag_deg = np.unwrap(curve.phase, period=360)
    # Velocity per unit of force peaks at the natural frequency itself, whatever the damping.
    mobility = amp / rpm ** (1 if curve.unit == DISPLACEMENT_UNIT else 2)
    bends = np.pad(np.abs(np.diff(amp * np.exp(1j * np.radians(lag_deg)), 2)), 1)
    peaks = []
    for top in np.flatnonzero(amp > _MIN_SHARE_OF_TOP * amp.max()):
        near = np.abs(np.log(rpm / rpm[top])) < math.log(_REACH_RATIO)
        low = np.flatnonzero(near & (mobility < _HALF_POWER * mobility[top]))
        before, after = low[low < top], low[low > top]
        if not len(before) or not len(after):
            continue
        left, right = before[-1], after[0]
        if (
            right - left < 3
            or mobility[near].max() > _BEAT_RATIO * mobility[top]
            or mobility[left:right].max() > mobility[top]
        ):
            continue
        if not _MIN_TURN_DEG < lag_deg[right] - lag_deg[left] < 180:
            continue
        # Between the half-power points the curve must stand clear of its own scatter.
        if amp[left : right + 1].mean() < _OVER_SCATTER * np.median(bends[near]):
            continue
        level = _HALF_POWER * mobility[top]
        start = np.interp(level, mobility[[left, left + 1]], rpm[[left, left + 1]])
        end = np.interp(level, mobility[[right, right - 1]], rpm[[right, right - 1]])
        sharpness = float(rpm[top] / (end - start))
        peaks.append(Resonance(rpm=rpm[top], channel=name, amplification=round(sharpness, 1)))
    return peaks


def slow_roll_runout(machine: Machine, readings: Iterable[Reading]) -> dict[str, complex]:
    """Return each proximity probe's runout: the machine file's, or else that seen at slow roll."""
    slow_rpm = min(
        [
            _SLOW_ROLL_SHARE * machine.rpm,
            *(_SLOW_ROLL_OF_RESONANCE * r for r in machine.resonances_rpm),
        ]
    )
    seen: dict[str, list[complex]] = defaultdict(list)
    for reading in readings:
        channels = machine.renamed(reading.channels)
        for point in _sweep(reading):
            for name, vector in machine.renamed(point.x1).items() if point.rpm <= slow_rpm else ():
                channel, sent = machine.channels.get(name), channels.get(name)
                if not channel or not sent or sent.quality or vector.phase is None:
                    continue
                if unit_of(channel, sent.unit) == DISPLACEMENT_UNIT:
                    x1 = (sent.unit, vector.amp, vector.phase)
                    seen[name].append(x1_of(channel, x1, rpm=point.rpm))
    runout = {
        name: complex(np.median(np.real(values)), np.median(np.imag(values)))
        for name, values in seen.items()
    }
    return runout | {n: c.runout for n, c in machine.channels.items() if c.runout is not None}


def steady_resonances(curves: dict[str, Curve]) -> tuple[Resonance, ...]:
    """Return the resonances that steady running at several speeds shows, with or without phase.

    Such speeds are too few to trace a peak, so it is enough that both sides are half as high.
    """
    found = []
    for name, curve in curves.items():
        rpm, amp = np.array(curve.rpm), np.array(curve.amp)
        mobility = amp / rpm ** (1 if curve.unit == DISPLACEMENT_UNIT else 2)
        for top in np.flatnonzero(amp > _MIN_SHARE_OF_TOP * amp.max()):
            near = np.abs(np.log(rpm / rpm[top])) < math.log(_REACH_RATIO)
            low = np.flatnonzero(near & (mobility < _STEADY_FLANK * mobility[top]))
            before, after = low[low < top], low[low > top]
            if len(before) and len(after) and mobility[near].max() == mobility[top]:
                sharpness = round(float(rpm[top] / (rpm[after[0]] - rpm[before[-1]])), 1)
                found.append(
                    Resonance(rpm=round(rpm[top], 1), channel=name, amplification=sharpness)
                )
    return apart_from((), sorted(found, key=lambda peak: -peak.amplification))


def apart_from(known: Sequence[Resonance], more: Iterable[Resonance]) -> tuple[Resonance, ...]:
    """Return the known resonances and those others that are none of them, by rising speed."""
    kept = list(known)
    for peak in more:
        if all(abs(math.log(peak.rpm / other.rpm)) > _SAME_SWEEP for other in kept):
            kept.append(peak)
    return tuple(sorted(kept, key=lambda peak: peak.rpm))
