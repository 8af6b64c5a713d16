"""Influence coefficients at one speed: how each channel answers an unbalance in each plane."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.vectors import apart_deg, polar
from heavyspot.errors import HeavyspotError
from heavyspot.machine import Influence, Machine

SAME_SPEED = 0.05
DEFAULT_UNCERTAINTY = 0.05  # about what a careful trial run gives
_WIDEST_BRACKET = 1.35
_WIDEST_TURN_DEG = 45  # a larger turn of phase between two speeds means a resonance
_SPEED_EXPONENT = 3  # on stiff supports, velocity per g·mm goes with the cube of speed
_STEPS_PER_E = 400
_DAMPING_RATIO = 0.05


class Unknown(HeavyspotError):
    """There is nothing honest to say. `reason` names the missing fact and how to supply it."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True, eq=False)
class Coefficients:
    """`matrix` is channels x planes, in each channel's reported unit per g·mm.

    `sigma` is each entry's standard uncertainty: the root mean square of its vector error.
    """

    rpm: float
    channels: tuple[str, ...]
    planes: tuple[str, ...]
    matrix: Complexes
    sigma: Reals
    basis: str
    notes: tuple[str, ...] = ()


def speed_step(rpm: float) -> int:
    """Return the nearest of the speeds, a quarter of a percent apart, that results are kept for."""
    return round(_STEPS_PER_E * math.log(rpm))


def step_rpm(step: int) -> float:
    """Return the speed of such a step."""
    return math.exp(step / _STEPS_PER_E)


def coefficients_at(machine: Machine, rpm: float) -> Coefficients:
    """Return the machine file's coefficients for this speed, or raise Unknown.

    A channel that lacks one of the planes is left out: a missing entry is not a zero.
    """
    if not machine.influence:
        raise Unknown(
            "the machine's response to a weight is not known; "
            "add [[influence]] entries to the machine file, from a balancing job"
        )
    entries: dict[tuple[str, str], list[Influence]] = defaultdict(list)
    for entry in machine.influence:
        entries[entry.channel, entry.plane].append(entry)
    found = {
        key: value
        for key, speeds in entries.items()
        if (value := _at_speed(speeds, rpm, machine.resonances_rpm))
    }
    if not found:
        known = ", ".join(f"{speed:g}" for speed in sorted({e.rpm for e in machine.influence})[:8])
        raise Unknown(
            f"the influence coefficients are for {known} rpm and don't carry over to "
            f"{rpm:.0f} rpm; add [[influence]] entries for this speed"
        )
    planes = tuple(p for p in machine.planes if any((c, p) in found for c in machine.channels))
    heard = [c for c in machine.channels if any((c, p) in found for p in planes)]
    gaps = {c: p for c in heard for p in planes if (c, p) not in found}
    channels = tuple(channel for channel in heard if channel not in gaps)
    notes = [
        f"channel {channel} is left out: it has no [[influence]] entry for plane {plane} "
        f"near {rpm:.0f} rpm"
        for channel, plane in gaps.items()
    ]
    if not channels:
        raise Unknown(f"no channel has a coefficient for every plane; {notes[0]}")
    notes += [
        f"plane {plane} is left out: it has no [[influence]] entry near {rpm:.0f} rpm"
        for plane in machine.planes
        if plane not in planes
    ]
    table = np.array([[found[channel, plane] for plane in planes] for channel in channels])
    return Coefficients(
        rpm, channels, planes, table[..., 0], table[..., 1].real, "measured", tuple(notes)
    )


def _at_speed(
    entries: Sequence[Influence], rpm: float, resonances_rpm: Sequence[float]
) -> tuple[complex, float] | None:
    """Return one coefficient and its standard uncertainty, if the entries cover this speed."""
    nearest = min(entries, key=lambda entry: abs(rpm / entry.rpm - 1))
    mismatch = abs(rpm / nearest.rpm - 1)
    slope = _speed_slope((rpm + nearest.rpm) / 2, resonances_rpm)
    if mismatch <= SAME_SPEED + 1e-12:
        share = math.hypot(_uncertainty(nearest), slope * mismatch)
        return polar(nearest.amp, nearest.phase), share * nearest.amp
    low = max((e for e in entries if e.rpm < rpm), key=lambda e: e.rpm, default=None)
    high = min((e for e in entries if e.rpm > rpm), key=lambda e: e.rpm, default=None)
    if low is None or high is None or high.rpm > _WIDEST_BRACKET * low.rpm:
        return None
    if any(low.rpm <= resonance <= high.rpm for resonance in resonances_rpm):
        return None
    return _interpolate(low, high, rpm, slope)


def _interpolate(
    low: Influence, high: Influence, rpm: float, slope: float
) -> tuple[complex, float] | None:
    first, second = polar(low.amp, low.phase), polar(high.amp, high.phase)
    width = math.log(high.rpm / low.rpm)
    along = math.log(rpm / low.rpm) / width
    if not first or not second:
        return first + along * (second - first), abs(second - first) / 2
    if apart_deg(first, second) > _WIDEST_TURN_DEG:
        return None
    # Straight on logarithmic axes, which is exact for any power of speed.
    change = cmath.log(second / first)
    value = first * cmath.exp(along * change)
    bend = along * (1 - along) * max(abs(change), slope * width) ** 2 / 2
    return value, abs(value) * math.hypot(max(_uncertainty(low), _uncertainty(high)), bend)


def _speed_slope(rpm: float, resonances_rpm: Sequence[float]) -> float:
    """Return a coefficient's relative change per relative change of speed."""
    ratios = (rpm / resonance for resonance in resonances_rpm)
    steepening = (2 * r**2 / math.hypot(1 - r**2, 2 * _DAMPING_RATIO * r) for r in ratios)
    return _SPEED_EXPONENT + max(steepening, default=0.0)


def _uncertainty(entry: Influence) -> float:
    return DEFAULT_UNCERTAINTY if entry.uncertainty is None else entry.uncertainty
