"""What the phases between sensors say. Sensors of one direction are taken to point the same way."""

import math
from collections.abc import Sequence
from itertools import combinations

from heavyspot.basics.vectors import apart_deg
from heavyspot.diagnosis.channel_group import ChannelGroup
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.history import Point, x1_of

# The usual allowance: mountings and supports shift a phase by up to this much.
SLACK_DEG = 30.0
# Under this many times its noise, a vector's angle is uncertain by more than 10 degrees.
_OVER_NOISE = 4.0
# Closer speeds turn a load swing into a large exponent; further ones hide a peak between them.
_SPEED_RATIOS = (1.08, 1.6)


def pairs(points: Sequence[Point], *, same_bearing: bool) -> list[tuple[Point, Point]]:
    """Return two directions at one bearing, or one direction at two, the largest 1X first."""
    placed = [
        point
        for point in points
        if point.phased
        and point.channel.bearing
        and point.channel.direction
        and abs(point.x1) > _OVER_NOISE * point.noise
    ]
    found = [
        (one, other)
        for one, other in combinations(placed, 2)
        if (one.channel.bearing == other.channel.bearing) == same_bearing
        and (one.channel.direction == other.channel.direction) != same_bearing
        and not (same_bearing and (one.axial or other.axial))
    ]
    return sorted(found, key=lambda pair: -math.hypot(abs(pair[0].x1), abs(pair[1].x1)))


def rotating_force(group: ChannelGroup) -> str | None:
    """A force that turns with the shaft meets the two radial directions a quarter turn apart."""
    for one, other in pairs(group.points, same_bearing=True)[:1]:
        apart = apart_deg(one.x1, other.x1)
        if abs(apart - 90) < SLACK_DEG:
            return f"{one.name} and {other.name} are {apart:.0f}° apart, as from a rotating force"
    return None


def axial_antiphase(group: ChannelGroup) -> str | None:
    """A bent shaft tilts its two bearings opposite ways."""
    for one, other in pairs(group.points, same_bearing=False):
        small, large = sorted((abs(one.x1), abs(other.x1)))
        apart = apart_deg(one.x1, other.x1)
        if one.axial and apart > 180 - SLACK_DEG and small > 0.3 * large:
            return f"axial 1X at {one.name} and {other.name} is {apart:.0f}° apart"
    return None


def unbalance_kind(group: ChannelGroup) -> str | None:
    """Under the first resonance, static unbalance moves both ends together, a couple opposite."""
    usual = {} if group.absolute else {p.name: u.x1 for p, u in group.pairs if u.phased}
    for one, other in pairs(group.points, same_bearing=False):
        if not one.axial:
            apart = apart_deg(*(point.x1 - usual.get(point.name, 0) for point in (one, other)))
            return (
                "static"
                if apart < SLACK_DEG
                else "couple"
                if apart > 180 - SLACK_DEG
                else "dynamic"
            )
    return None


def speed_law(evidence: Evidence, point: Point) -> tuple[float, float, float] | None:
    """Return (exponent, turn in degrees, the other rpm) of displacement against the nearest speed.

    Unbalance on stiff supports gives an exponent of 2 and no turn; a bow or a forced offset 0.
    """
    rpm, (near, far) = evidence.rpm, _SPEED_RATIOS
    others = [
        (abs(math.log(rpm / seen.rpm)), seen)
        for seen in evidence.speed_points
        if point.name in seen.x1 and near <= max(rpm / seen.rpm, seen.rpm / rpm) <= far
    ]
    if not others or point.unit != "mm/s rms":  # a probe's runout would bend the law
        return None
    seen = min(others, key=lambda other: other[0])[1]
    sent = seen.x1[point.name]
    then = x1_of(point.channel, sent, rpm=seen.rpm)
    if not then or not point.x1:
        return None
    exponent = math.log(abs(point.x1) / abs(then)) / math.log(rpm / seen.rpm) - 1
    phased = point.phased and sent[2] is not None
    return exponent, apart_deg(point.x1, then) if phased else 0.0, seen.rpm
