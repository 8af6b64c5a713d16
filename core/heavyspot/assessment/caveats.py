"""What a machine's sensors and rotor leave open about a weight, however steady the readings are."""

import math
from collections.abc import Iterator

from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.profile import MachineProfile
from heavyspot.basics.kept import per_object
from heavyspot.basics.units import DISPLACEMENT_UNIT
from heavyspot.machine import Machine
from heavyspot.unbalance import Coefficients
from heavyspot.unbalance.bearing_planes import bearing_planes

# Isolators put a rigid rotor's resonances under this share of its speed. One above may be bending.
_ISOLATED_SHARE = 0.4
# Rotors below their first critical speed agree with the lever rule to a cosine of 0.93 or more.
_AS_A_LEVER = 0.91
# More than two balance grades over the limit. A support near its resonance reads like that.
_GROSS = 2.5**2


def set_up_caveats(
    machine: Machine, profile: MachineProfile, estimate: UnbalanceEstimate
) -> Iterator[str]:
    """Yield each caveat as a clause of the headline."""
    known, found = estimate.coefficients, estimate.unbalance
    if known is None or found is None:
        return
    used = [point for point in estimate.points if point.phased and point.name in known.channels]
    crossed = _are_crossed(machine, tuple([point.name for point in used]))
    if len(used) == 1:
        yield "one sensor can't tell unbalance from a loose support, a sheave or a sensor fault"
    elif not found.spare_channels or not (crossed or found.spare_channels > 1):
        yield "one direction at a bearing can't tell unbalance from a loose support or a sheave"
    if (found.utilisation or 0) > _GROSS:
        yield "so gross a reading may well be a support's, so check the bolts and the base first"
    bends = any(point.unit == DISPLACEMENT_UNIT for point in used)
    resonances = (*machine.resonances_rpm, *(one.rpm for one in profile.resonances))
    below = [
        at
        for at in resonances
        if (0 if bends else _ISOLATED_SHARE) * estimate.rpm < at < estimate.rpm
    ]
    if below and len(known.planes) < 3:
        yield f"if the rotor bends, its run through {max(below):.0f} rpm may get rougher"
    elif not resonances and not estimate.guessed and _unlike_a_lever(machine, known):
        yield "it answers weights as if above a critical speed, so its run-up may get rougher"


@per_object
def _are_crossed(machine: Machine, names: tuple[str, ...]) -> bool:
    """Say whether some bearing has one of these channels in each radial direction."""
    ways = {(machine.channels[name].bearing, machine.channels[name].direction) for name in names}
    return any(at and {(at, "horizontal"), (at, "vertical")} <= ways for at, _ in ways)


def _unlike_a_lever(machine: Machine, known: Coefficients) -> bool:
    """Below its first critical speed, each bearing feels the two planes by the lever rule."""
    levers = _levers(machine, known.planes)
    for name, row in zip(known.channels, known.matrix.tolist(), strict=True):
        if lever := levers.get(name):
            along = abs(row[0] * lever[0] + row[1] * lever[1])
            if along < _AS_A_LEVER * math.hypot(*map(abs, row)) * math.hypot(*lever):
                return True
    return False


@per_object
def _levers(machine: Machine, planes: tuple[str, ...]) -> dict[str, list[float]]:
    """Return two planes' shares at each radial channel's bearing."""
    bearings = bearing_planes(machine, planes)
    if not bearings.at_bearings or len(planes) != 2:
        return {}
    levers = dict(zip(bearings.names, bearings.lever.tolist(), strict=True))
    return {
        name: levers[channel.bearing]
        for name, channel in machine.channels.items()
        if channel.bearing in levers and channel.direction != "axial"
    }
