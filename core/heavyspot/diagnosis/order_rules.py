"""Faults that show in the shaft's own orders."""

import math

from heavyspot.basics.vectors import apart_deg
from heavyspot.diagnosis import phase
from heavyspot.diagnosis.channel_group import Sensors, amount, x1_g
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding, finding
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
# A 1X that fell to under this share was balanced or cleaned.
CURED_SHARE = 0.3


def axial_words(evidence: Evidence, sensors: Sensors, orders: tuple[int, ...]) -> str | None:
    """Compare the worst axial channel with the worst radial one, however many there are."""
    rises = [
        (p.axial, math.hypot(*(sensors.rise_at(p, k) for k in orders))) for p in sensors.points
    ]
    axial = max((rise for is_axial, rise in rises if is_axial), default=None)
    radial = max((rise for is_axial, rise in rises if not is_axial), default=None)
    if not axial or radial is None or axial < (1.5 if evidence.overhung else AXIAL_SHARE) * radial:
        return None
    what = "vibration" if sensors.absolute else "growth"
    size = f"{axial / radial:.1f} times" if radial > 0.01 * axial else "far over"
    return f"axial {what} is {size} the radial"


def unbalance(evidence: Evidence, sensors: Sensors) -> Finding | None:
    """A radial 1X that is over the rotor's tolerance, has changed, or makes the machine rough."""
    measured = evidence.unbalance
    if measured is None or measured.utilisation is None:
        first = _unbalance_by_vibration(sensors)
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
    top = max(sensors.points, key=lambda point: (not point.axial, abs(point.x1)))
    share = abs(top.x1) / top.overall if top.overall else None
    law = phase.speed_law(evidence, top)
    return finding(
        "unbalance",
        first,
        step,
        sensors.words(1) if evidence.utilisation is not None and sensors.grown[0] else None,
        f"1X is {min(share, 1):.0%} of the overall level at {top.name}"
        if share and share > 0.7
        else None,
        phase.rotating_force(sensors),
        "1X grows with the square of speed" if law and abs(law[0] - 2) < 0.7 else None,
        kind=(measured and measured.kind) or phase.unbalance_kind(sensors),
        doubt=0.5 if first and evidence.utilisation else 1.0,
    )


def _unbalance_by_vibration(sensors: Sensors) -> str | None:
    radial = [point for point in sensors.points if not point.axial]
    if not radial:
        return None
    top = max(radial, key=lambda point: abs(point.x1))
    over = sensors.limit and top.level > sensors.limit and not sensors.engine
    if over and abs(top.x1) > MAIN_PART * top.level:
        return f"{sensors.words(1)}, and the level is over the limit of {sensors.limit:.3g}"
    if not sensors.grown[0] or sensors.size(1) < CURED_SHARE * sensors.usual_size(1):
        return None
    # If all else grew as much as 1X, the gain, the mounting or the load changed.
    rest = math.hypot(*(max(0, p.level**2 - abs(p.x1) ** 2) ** 0.5 for p, _ in sensors.pairs))
    usual_rest = max(0, sensors.usual_level**2 - sensors.usual_size(1) ** 2) ** 0.5
    if rest - usual_rest > sensors.grown[0] or _only_gain(sensors):
        return None
    return sensors.words(1)


def _only_gain(sensors: Sensors) -> bool:
    ratios = [
        p.broadband_g / u.broadband_g for p, u in sensors.pairs if p.broadband_g and u.broadband_g
    ]
    noise_led = all(
        p.broadband_g and x1_g(abs(p.x1), sensors.shaft_hz) < 0.5 * p.broadband_g
        for p, _ in sensors.pairs
    )
    grew = sensors.size(1) / (sensors.usual_size(1) or math.inf)
    return bool(ratios) and noise_led and 1.5 < grew < 1.3 * min(ratios)


def _step_words(evidence: Evidence) -> str | None:
    step = evidence.worsening_step
    if step is None or not step.confirmed:
        return None
    return f"unbalance jumped by {max(step.size):,.0f} g·mm: a part or a deposit may be lost"


def misalignment(evidence: Evidence, sensors: Sensors) -> Finding | None:
    """A coupling that bends twice a turn (2X), or pushes along the shaft once a turn."""
    once, twice = sensors.rise(1), sensors.excess(2) * sensors.is_line(2)
    axial = axial_words(evidence, sensors, (1, 2)) if twice or sensors.excess(1) else None
    # Over the tolerance alone the machine may be smooth, and then 2X is often near 1X.
    share = TWICE_SHARE if sensors.rough or not sensors.absolute else 1.5
    if twice > (TWICE_SHARE_WITH_AXIAL if axial else share) * once and _matters(sensors, 2):
        ratio = sensors.size(2) / (sensors.size(1) or math.inf)
        return finding(
            "misalignment",
            sensors.words(2),
            f"2X is {ratio:.1f} times 1X" if ratio > 1 else None,
            axial,
            kind="angular" if axial else "parallel",
        )
    if axial and sensors.excess(1) and not phase.axial_antiphase(sensors) and _matters(sensors, 1):
        # A bent shaft makes axial 1X too. Some 2X, or the phases at both ends, tell them apart.
        both_ends = any(one.axial for one, _ in phase.pairs(sensors.points, same_bearing=False))
        if both_ends or sensors.rise(2) > TWICE_SHARE_WITH_AXIAL / 2 * once:
            return finding("misalignment", f"{sensors.words(1)}; {axial}", kind="angular")
    return None


def _matters(sensors: Sensors, order: int) -> bool:
    """Without a baseline, an order is a cause only if it is a main part of the worst level."""
    return not sensors.absolute or sensors.size(order) > 0.4 * sensors.loudest.level


def bent_shaft(evidence: Evidence, sensors: Sensors) -> Finding | None:
    """Strong axial 1X, opposite at the rotor's two bearings, with little 2X."""
    if not sensors.excess(1) or sensors.rise(2) > TWICE_SHARE_WITH_AXIAL * sensors.rise(1):
        return None
    axial = axial_words(evidence, sensors, (1,))
    opposite = axial and phase.axial_antiphase(sensors)
    return finding("bent-shaft", sensors.words(1), axial, opposite) if opposite else None


def looseness(evidence: Evidence, sensors: Sensors) -> Finding | None:
    """A row of harmonics, often with half orders between them."""
    higher = range(3, ORDERS + 1)
    if not sensors.absolute and not any(sensors.grown):
        return None
    rises = {order: sensors.rise(order) for order in higher}
    largest = max(sensors.rise(1), sensors.rise(2), *rises.values())
    row = [
        order
        for order, rise in rises.items()
        if rise > LOOSE_LINE_SHARE * largest
        and (sensors.absolute or rise > sensors.usual_size(order))
        and sensors.is_line(order)
    ]
    if len(row) < LOOSE_HARMONICS or math.hypot(*(rises[k] for k in row)) < LOOSE_SHARE * largest:
        return None
    halves = sorted(
        {
            round(2 * hz / sensors.shaft_hz) / 2
            for point in sensors.points
            for hz, amp in point.peaks
            if amp > 0.05 * largest and sensors.on_order(2 * hz) and not sensors.on_order(hz)
        }
    )
    return finding(
        "looseness",
        f"a row of harmonics stands out: {', '.join(f'{order}X' for order in row)}",
        sensors.words(max(row, key=rises.__getitem__)),
        f"half orders show at {', '.join(f'{h:g}X' for h in halves[:4])}" if halves else None,
    )


def resonance(evidence: Evidence, sensors: Sensors) -> Finding | None:
    """A 1X that the structure amplifies, so that a small unbalance makes a large vibration."""
    top = max(sensors.points, key=lambda point: abs(point.x1))
    high = sensors.loud and abs(top.x1) > MAIN_PART * top.level
    if not high and not (sensors.grown[0] and evidence.utilisation is None):
        return None
    rpm = evidence.reading.rpm
    near = [r for r in evidence.resonances_rpm if abs(rpm / r - 1) < RESONANCE_MARGIN]
    close = f"{rpm:.0f} rpm is within 15 % of the resonance at {near[0]:.0f} rpm" if near else None
    law, steep = phase.speed_law(evidence, top), None
    if high and law and (abs(law[0]) > RESONANT_EXPONENT or law[1] > RESONANT_TURN_DEG):
        steep = (
            f"from {law[2]:.0f} rpm, 1X follows speed to the power "
            f"{law[0]:.1f} and turns by {law[1]:.0f}°"
        )
    unexplained = high and evidence.utilisation is None and not sensors.engine
    one_way = _directional(sensors) if unexplained else None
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


def _directional(sensors: Sensors) -> str | None:
    for one, other in phase.pairs(sensors.points, same_bearing=True)[:1]:
        small, large = sorted((abs(one.x1), abs(other.x1)))
        in_line = abs(apart_deg(one.x1, other.x1) - 90) > 90 - phase.SLACK_DEG
        if large > DIRECTIONAL_RATIO * small and in_line:
            return (
                f"{one.name} and {other.name} differ {large / small:.0f} times and move in a line, "
                "as on a resonant or soft support"
            )
    return None
