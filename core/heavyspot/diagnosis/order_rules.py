"""Faults that show in the shaft's own orders."""

import math

from heavyspot.basics.vectors import apart_deg
from heavyspot.diagnosis import phase
from heavyspot.diagnosis.channel_group import ChannelGroup, amount, x1_g
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding, finding
from heavyspot.diagnosis.impacts import risen_tones
from heavyspot.reading import ORDERS

# Under half of the level is under a quarter of the power: a perfect trim would gain 13 %.
MAIN_PART = 0.5
# Heavy unbalance drives a bearing into its nonlinear range, and raises 2X by up to half as
# much as 1X. So 2X counts from three quarters, or from 0.4 with axial motion as well.
TWICE_SHARE, TWICE_SHARE_WITH_AXIAL = 0.75, 0.4
# Unbalance pushes across the shaft. Only an overhung rotor rocks enough to rival that axially.
AXIAL_SHARE = 0.75
# A rattle clips the waveform, which makes a row of harmonics; misalignment stops at 3X or 4X.
LOOSE_HARMONICS, LOOSE_SHARE, LOOSE_LINE_SHARE = 3, 0.4, 0.12
# Standards ask for this margin from a resonance: within it, 1X is amplified 3.6 times or more.
RESONANCE_MARGIN = 0.15
# Displacement that grows with more than the 5th power of speed is amplified over 2.5 times.
RESONANT_EXPONENT, RESONANT_TURN_DEG = 5.0, 40.0
# Supports differ in stiffness by two or three times between directions, not by six.
DIRECTIONAL_RATIO = 6.0


def axial_words(evidence: Evidence, group: ChannelGroup, orders: tuple[int, ...]) -> str | None:
    """Compare the worst axial channel with the worst radial one, however many there are."""
    rises = [(p.axial, math.hypot(*(group.rise_at(p, k) for k in orders))) for p in group.points]
    axial = max((rise for is_axial, rise in rises if is_axial), default=None)
    radial = max((rise for is_axial, rise in rises if not is_axial), default=None)
    if not axial or radial is None or axial < (1.5 if evidence.overhung else AXIAL_SHARE) * radial:
        return None
    what = "vibration" if group.absolute else "growth"
    size = f"{axial / radial:.1f} times" if radial > 0.01 * axial else "far over"
    return f"axial {what} is {size} the radial"


def unbalance(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A radial 1X that is over the rotor's tolerance, has changed, or makes the machine rough."""
    measured = evidence.unbalance
    if measured is None or measured.utilisation is None:
        first = None if evidence.within_tolerance else _unbalance_by_vibration(evidence, group)
    elif measured.utilisation > 1:
        name, plane = max(
            measured.planes.items(), key=lambda p: p[1].gmm / (p[1].permissible_gmm or 1)
        )
        first = (
            f"unbalance at {name} is {plane.gmm:,.0f} g·mm, "
            f"{measured.utilisation:.2f} times the permissible {plane.permissible_gmm:,.0f}"
        )
    else:
        first = None
    step = _step_words(evidence)
    if not first and not step:
        return None
    top = max(group.points, key=lambda point: (not point.axial, abs(point.x1)))
    share = abs(top.x1) / top.overall if top.overall else None
    law = phase.speed_law(evidence, top)
    return finding(
        "unbalance",
        first,
        step,
        group.words(1) if evidence.utilisation is not None and group.grown[0] else None,
        f"1X is {min(share, 1):.0%} of the overall level at {top.name}"
        if share and share > 0.7
        else None,
        phase.rotating_force(group),
        "1X grows with the square of speed" if law and abs(law[0] - 2) < 0.7 else None,
        kind=(measured and measured.kind) or phase.unbalance_kind(group),
        doubt=0.5 if first and evidence.utilisation else 1.0,
        indicator="unbalance" if evidence.utilisation is not None else "1X",
    )


def _unbalance_by_vibration(evidence: Evidence, group: ChannelGroup) -> str | None:
    radial = [point for point in group.points if not point.axial]
    if not radial:
        return None
    top = max(radial, key=lambda point: abs(point.x1))
    over = group.limit and top.level > group.limit and not group.engine
    if over and abs(top.x1) > MAIN_PART * top.level:
        return f"{group.words(1)}, and the level is over the limit of {group.limit:.3g}"
    if not group.grown[0]:
        return None
    # If all else grew as much as 1X, the gain, the mounting or the load changed.
    rest = math.hypot(*(max(0, p.level**2 - abs(p.x1) ** 2) ** 0.5 for p, _ in group.pairs))
    usual_rest = max(0, group.usual_level**2 - group.usual_size(1) ** 2) ** 0.5
    if rest - usual_rest > group.grown[0] or _only_gain(evidence, group):
        return None
    return group.words(1)


def _only_gain(evidence: Evidence, group: ChannelGroup) -> bool:
    if any(risen_tones(evidence, point) for point in group.points):
        return False
    ratios = [
        p.broadband_g / u.broadband_g for p, u in group.pairs if p.broadband_g and u.broadband_g
    ]
    noise_led = all(
        p.broadband_g and x1_g(abs(p.x1), group.shaft_hz) < 0.5 * p.broadband_g
        for p, _ in group.pairs
    )
    grew = group.size(1) / (group.usual_size(1) or math.inf)
    return bool(ratios) and noise_led and 1.5 < grew < 1.3 * min(ratios)


def _step_words(evidence: Evidence) -> str | None:
    step = evidence.worsening_step
    if step is None or not step.confirmed:
        return None
    return f"unbalance jumped by {max(step.size):,.0f} g·mm: a part or a deposit may be lost"


def misalignment(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A coupling that bends twice a turn (2X), or pushes along the shaft once a turn."""
    once, twice = group.rise(1), group.excess(2) * group.is_line(2)
    axial = axial_words(evidence, group, (1, 2)) if twice or group.excess(1) else None
    # Over the tolerance alone the machine may be smooth, and then 2X is often near 1X.
    share = TWICE_SHARE if group.rough or not group.absolute else 1.5
    if twice > (TWICE_SHARE_WITH_AXIAL if axial else share) * once and _matters(group, 2):
        ratio = group.size(2) / (group.size(1) or math.inf)
        return finding(
            "misalignment",
            group.words(2),
            f"2X is {ratio:.1f} times 1X" if ratio > 1 else None,
            axial,
            kind="angular" if axial else "parallel",
        )
    if axial and group.excess(1) and not phase.axial_antiphase(group) and _matters(group, 1):
        # A bent shaft makes axial 1X too. Some 2X, or the phases at both ends, tell them apart.
        both_ends = any(one.axial for one, _ in phase.pairs(group.points, same_bearing=False))
        if both_ends or group.rise(2) > TWICE_SHARE_WITH_AXIAL / 2 * once:
            return finding(
                "misalignment", f"{group.words(1)}; {axial}", kind="angular", indicator="1X"
            )
    return None


def _matters(group: ChannelGroup, order: int) -> bool:
    """Without a baseline, an order is a cause only if it is a main part of the worst level."""
    return not group.absolute or group.size(order) > 0.4 * group.loudest.level


def bent_shaft(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """Strong axial 1X, opposite at the rotor's two bearings, with little 2X."""
    if not group.excess(1) or group.rise(2) > TWICE_SHARE_WITH_AXIAL * group.rise(1):
        return None
    axial = axial_words(evidence, group, (1,))
    opposite = axial and phase.axial_antiphase(group)
    return finding("bent-shaft", group.words(1), axial, opposite) if opposite else None


def looseness(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A row of harmonics, often with half orders between them."""
    higher = range(3, ORDERS + 1)
    if not group.absolute and not any(group.grown):
        return None
    rises = {order: group.rise(order) for order in higher}
    largest = max(group.rise(1), group.rise(2), *rises.values())
    row = [
        order
        for order, rise in rises.items()
        if rise > LOOSE_LINE_SHARE * largest
        and (group.absolute or rise > group.usual_size(order))
        and group.is_line(order)
    ]
    if len(row) < LOOSE_HARMONICS or math.hypot(*(rises[k] for k in row)) < LOOSE_SHARE * largest:
        return None
    halves = sorted(
        {
            round(2 * hz / group.shaft_hz) / 2
            for point in group.points
            for hz, amp in point.peaks
            if amp > 0.05 * largest and group.on_order(2 * hz) and not group.on_order(hz)
        }
    )
    return finding(
        "looseness",
        f"a row of harmonics stands out: {', '.join(f'{order}X' for order in row)}",
        group.words(max(row, key=rises.__getitem__)),
        f"half orders show at {', '.join(f'{h:g}X' for h in halves[:4])}" if halves else None,
    )


def resonance(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A 1X that the structure amplifies, so that a small unbalance makes a large vibration."""
    top = max(group.points, key=lambda point: abs(point.x1))
    high = group.loud and abs(top.x1) > MAIN_PART * top.level
    if not high and not (group.grown[0] and evidence.utilisation is None):
        return None
    rpm = evidence.rpm
    known = (*evidence.resonances_rpm, *(() if group.grown[0] else evidence.steady_resonances_rpm))
    near = [r for r in known if abs(rpm / r - 1) < RESONANCE_MARGIN]
    close = f"{rpm:.0f} rpm is within 15 % of the resonance at {near[0]:.0f} rpm" if near else None
    law, steep = phase.speed_law(evidence, top), None
    if high and law and (abs(law[0]) > RESONANT_EXPONENT or law[1] > RESONANT_TURN_DEG):
        steep = (
            f"from {law[2]:.0f} rpm, 1X follows speed to the power "
            f"{law[0]:.1f} and turns by {law[1]:.0f}°"
        )
    unexplained = high and evidence.utilisation is None and not group.engine
    one_way = _directional(group) if unexplained else None
    if not (close or steep or one_way):
        return None
    within = evidence.utilisation is not None and evidence.utilisation <= 1
    return finding(
        "resonance",
        f"1X is {amount(abs(top.x1), top)} at {top.name}; {close or steep or one_way}",
        steep if close else None,
        one_way if close or steep else None,
        "the unbalance itself is within its limit" if within else None,
    )


def _directional(group: ChannelGroup) -> str | None:
    for one, other in phase.pairs(group.points, same_bearing=True)[:1]:
        small, large = sorted((abs(one.x1), abs(other.x1)))
        in_line = abs(apart_deg(one.x1, other.x1) - 90) > 90 - phase.SLACK_DEG
        if large > DIRECTIONAL_RATIO * small and in_line:
            return (
                f"{one.name} and {other.name} differ {large / small:.0f} times and move in a line, "
                "as on a resonant or soft support"
            )
    return None
