"""Influence coefficients at one speed: how each channel answers an unbalance in each plane."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.kept import per_object
from heavyspot.basics.vectors import polar
from heavyspot.errors import HeavyspotError
from heavyspot.history import SPEED_EXPONENT
from heavyspot.machine import Influence, Machine
from heavyspot.unbalance.speed_law import WIDEST_TURN, SpeedLaw, uncertainty

SAME_SPEED = 0.05
_WIDEST_BRACKET = 1.35
# From the change of speed alone. Three times this is an error at which a weight does harm.
_MOST_DOUBT = 1 / 3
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


def coefficients_at(machine: Machine, rpm: float, law: SpeedLaw | None = None) -> Coefficients:
    """Return the machine file's coefficients for this speed, or raise Unknown.

    A channel that lacks one of the planes is left out: a missing entry is not a zero.
    `law` is the machine's own, for a caller that keeps it.
    """
    if not machine.influence:
        raise Unknown(
            "the machine's response to a weight is not known; "
            "add [[influence]] entries to the machine file, from a balancing job"
        )
    law = law or SpeedLaw(machine)
    found = {
        key: value for key, speeds in law.entries.items() if (value := _at_speed(law, speeds, rpm))
    }
    # A channel that lost a plane to a resonance goes as a whole, so that the plane stays.
    steep = {
        key[0]
        for key, speeds in law.entries.items()
        if key not in found and any(_in_range(entry, rpm) for entry in speeds)
    }
    if steep:
        found = {key: value for key, value in found.items() if key[0] not in steep}
    if not found:
        known = ", ".join(f"{speed:g}" for speed in sorted({e.rpm for e in machine.influence})[:8])
        why = ", close to a resonance," if steep else ""
        raise Unknown(
            f"the influence coefficients are for {known} rpm{why} and don't carry over to "
            f"{rpm:.0f} rpm; add [[influence]] entries for this speed"
        )
    channels, planes, gaps = _layout(machine, tuple(found))
    notes = [
        f"channel {channel} is left out: it has no [[influence]] entry for plane {plane} "
        f"near {rpm:.0f} rpm"
        for channel, plane in gaps.items()
    ]
    notes += [
        f"channel {channel} is left out: close to a resonance, its [[influence]] entries don't "
        f"carry over to {rpm:.0f} rpm"
        for channel in sorted(steep)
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


@per_object
def _layout(
    machine: Machine, found: tuple[tuple[str, str], ...]
) -> tuple[tuple[str, ...], tuple[str, ...], dict[str, str]]:
    """Return the channels and planes of a whole table, and a plane that each other one lacks."""
    planes = tuple(p for p in machine.planes if any((c, p) in found for c in machine.channels))
    heard = [c for c in machine.channels if any((c, p) in found for p in planes)]
    gaps = {c: p for c in heard for p in planes if (c, p) not in found}
    return tuple(channel for channel in heard if channel not in gaps), planes, gaps


def _at_speed(
    law: SpeedLaw, entries: Sequence[Influence], rpm: float
) -> tuple[complex, float] | None:
    """Return one coefficient and its standard uncertainty, if the entries cover this speed."""
    nearest, low, high = entries[0], None, None
    if len(entries) > 1:
        low = max((e for e in entries if e.rpm < rpm), key=lambda e: e.rpm, default=None)
        high = min((e for e in entries if e.rpm > rpm), key=lambda e: e.rpm, default=None)
        nearest = min(entries, key=lambda entry: abs(rpm / entry.rpm - 1))
    if low and high and nearest.rpm != rpm and high.rpm <= _WIDEST_BRACKET * low.rpm:
        resonances_rpm = [at for at, _ in law.modes(low.channel)]
        if not any(low.rpm <= at <= high.rpm for at in law.machine.resonances_rpm) and (
            between := _interpolate(low, high, rpm, _speed_slope(rpm, resonances_rpm))
        ):
            return between
    if not _in_range(nearest, rpm):
        return None
    factor, doubt = law.carry(nearest.channel, nearest.plane, from_rpm=nearest.rpm, to_rpm=rpm)
    value = factor * polar(nearest.amp, nearest.phase)
    return (
        (value, abs(value) * math.hypot(uncertainty(nearest), doubt))
        if doubt < _MOST_DOUBT
        else None
    )


def _in_range(entry: Influence, rpm: float) -> bool:
    return abs(rpm / entry.rpm - 1) <= SAME_SPEED + 1e-12


def _interpolate(
    low: Influence, high: Influence, rpm: float, slope: float
) -> tuple[complex, float] | None:
    first, second = polar(low.amp, low.phase), polar(high.amp, high.phase)
    width = math.log(high.rpm / low.rpm)
    along = math.log(rpm / low.rpm) / width
    if not first or not second:
        return first + along * (second - first), abs(second - first) / 2
    # Straight on logarithmic axes, which is exact for any power of speed.
    change = cmath.log(second / first)
    if abs(change.imag) > WIDEST_TURN:
        return None
    value = first * cmath.exp(along * change)
    bend = along * (1 - along) * max(abs(change), slope * width) ** 2 / 2
    own = (1 - along) * uncertainty(low) + along * uncertainty(high)
    return value, abs(value) * math.hypot(own, bend)


def _speed_slope(rpm: float, resonances_rpm: Sequence[float]) -> float:
    """Return a coefficient's relative change per relative change of speed."""
    ratios = (rpm / resonance for resonance in resonances_rpm)
    steepening = (2 * r**2 / math.hypot(1 - r**2, 2 * _DAMPING_RATIO * r) for r in ratios)
    return SPEED_EXPONENT + max(steepening, default=0.0)
