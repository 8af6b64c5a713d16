"""Signs that something is off, where no rule can name the cause."""

from collections.abc import Sequence

from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis.bearing_rules import (
    FAULT_DEPTH,
    IMPULSIVE_KURTOSIS,
    Modulation,
    candidate_bearings,
)
from heavyspot.diagnosis.channel_group import ChannelGroup, amount, x1_g
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.order_rules import CURED_SHARE
from heavyspot.history import SCATTERS, ChannelBaseline, Point
from heavyspot.machine import GROUPS_MM_S

# Twice the power and more. Within a speed band, speed itself explains a quarter of that.
RISEN_RATIO = 1.5
_RISEN_KURTOSIS = 4.5
_OVERSPEED = 1.1  # past slip and a nameplate's rounding
_DOUBLED = 2.0
_FALLEN_SHARE = 0.4
_SLOWEST_IMPACT_ORDER = 0.3  # under any cage rate: slower modulation is the process


def strange_impacts(evidence: Evidence) -> list[str]:
    """Regular impacts that keep no step with the shaft are nearly always a bearing's."""
    for point in evidence.points:
        if not point.envelope or all(depth < FAULT_DEPTH for _, depth in point.envelope.peaks):
            continue
        modulation = Modulation(point, evidence.shaft_hz)
        usual = _usual(evidence, point)
        families = [
            family
            for order, depth in modulation.lines
            if depth >= modulation.least_depth
            and order > _SLOWEST_IMPACT_ORDER
            and (family := modulation.family(order)).harmonics
            and not modulation.on_shaft(family, bins=0.75)
            and depth > _DOUBLED * _usual_depth(usual, order)
        ]
        if families:
            order = max(families, key=lambda family: sum(family.depths)).order
            hint = (
                "they fit no fault of the bearing there"
                if candidate_bearings(evidence, point)
                else "give the bearings' orders or geometry to name the part"
            )
            return [
                f"impacts at {point.name} repeat at {order:.2f}X, "
                f"out of step with the shaft; {hint}"
            ]
    return []


def _usual(evidence: Evidence, point: Point) -> ChannelBaseline | None:
    return evidence.baseline.channels.get(point.name) if evidence.baseline else None


def _usual_depth(usual: ChannelBaseline | None, order: float) -> float:
    depths = usual.envelope_depths if usual else ()
    # A fault that was there at first stays a fault: only a shallow line is excused.
    return min(FAULT_DEPTH, max((d for at, d in depths if abs(at / order - 1) < 0.02), default=0.0))


def overspeed(evidence: Evidence) -> list[str]:
    """The permissible unbalance is set for the top speed, and is too lenient above it."""
    top_rpm, rpm = evidence.machine.max_rpm or evidence.machine.rpm, evidence.rpm
    if evidence.utilisation is None or rpm <= _OVERSPEED * top_rpm:
        return []
    return [
        f"it runs at {rpm:.0f} rpm, but its limit is set for {top_rpm:g} at most; "
        "correct rpm or max_rpm in the machine file"
    ]


def risen_levels(evidence: Evidence) -> list[str]:
    """Broadband and impact levels, each at the channel where it is worst."""
    broadband, impacts = [], []
    for point in evidence.points:
        usual = _usual(evidence, point)
        now, then = _rest_g(point, evidence), usual and _usual_rest_g(usual, evidence)
        # Against the whole level too: beside a strong 1X, the rest is a small difference.
        if usual and now and then and now > RISEN_RATIO * max(then, 0.3 * (usual.broadband_g or 0)):
            broadband.append(
                (
                    now / then,
                    f"broadband vibration at {point.name} is {now / then:.1f} times its baseline",
                )
            )
        normal = usual and usual.kurtosis
        least = max(_RISEN_KURTOSIS, RISEN_RATIO * normal) if normal else IMPULSIVE_KURTOSIS
        # Cylinders strike by design, so there only a baseline shows what is too much.
        if point.kurtosis and point.kurtosis > least and (normal or not evidence.machine.engine):
            against = f"its baseline has {normal:.1f}" if normal else "noise has 3"
            impacts.append(
                (
                    point.kurtosis,
                    f"{point.name} shows impacts: its kurtosis is "
                    f"{point.kurtosis:.1f}, where {against}",
                )
            )
    return [max(found)[1] for found in (broadband, impacts) if found]


def _rest_g(point: Point, evidence: Evidence) -> float | None:
    return _less_1x(point.broadband_g, abs(point.x1), evidence.shaft_hz)


def _usual_rest_g(usual: ChannelBaseline, evidence: Evidence) -> float | None:
    assert evidence.baseline is not None
    return _less_1x(usual.broadband_g, usual.orders[0], evidence.baseline.rpm / 60)


def _less_1x(broadband_g: float | None, x1_mm_s: float, shaft_hz: float) -> float | None:
    """1X has its own rules, so it is taken out of the broadband level."""
    if broadband_g is None:
        return None
    return float(max(0.0, broadband_g**2 - x1_g(x1_mm_s, shaft_hz) ** 2) ** 0.5)


def unexplained(evidence: Evidence, groups: Sequence[ChannelGroup]) -> list[str]:
    """Return what is too high or has changed. Asked only when no fault was found."""
    found = []
    for group in groups:
        top = group.loudest
        follows = evidence.utilisation is not None
        if group.loud and not (follows and _only_over_a_guess(evidence, top)):
            found.append(
                f"the level at {top.name}, {amount(top.level, top)}, is "
                f"over the limit of {group.limit:.3g}"
            )
        # Within its tolerance, a rotor's 1X is free to move: the growth forecast follows it.
        cured = group.size(1) < CURED_SHARE * group.usual_size(1)
        first = 2 if follows or cured else 1
        found += [group.words(k) for k, grown in enumerate(group.grown, 1) if grown and k >= first][
            :2
        ]
        new = [
            line
            for line in group.lines
            if line.usual is not None
            and not (group.on_order(line.hz) and line.hz < 8.5 * group.shaft_hz)
        ]
        found += [
            f"a line at {line.hz:.1f} Hz ({line.hz / group.shaft_hz:.2f}X) is {line.words()}"
            for line in new[:1]
        ]
        if not found and not follows:
            found += _over_alarm(evidence, group) or (
                [] if cured or evidence.reading.speed_source == "nominal" else _fallen(group)
            )
    return found


def _only_over_a_guess(evidence: Evidence, top: Point) -> bool:
    """A rotor within its tolerance may pass an assumed boundary, up to the most lenient one."""
    lenient = (
        not evidence.machine.severity.declared and top.level < GROUPS_MM_S["large-flexible"][1]
    )
    return lenient and top.unit == VELOCITY_UNIT and abs(top.x1) > 0.8 * top.level


def unconfirmed_step(evidence: Evidence) -> list[str]:
    """One wild reading looks like a lost blade, until the next one comes."""
    step = evidence.worsening_step
    if step is None or step.confirmed:
        return []
    return [f"unbalance jumped by {max(step.size):,.0f} g·mm, which the next readings must confirm"]


def _over_alarm(evidence: Evidence, group: ChannelGroup) -> list[str]:
    for point, usual in group.pairs:
        alarm = _DOUBLED * usual.level
        if group.limit:
            velocity = point.unit == VELOCITY_UNIT
            alarm = (
                evidence.machine.severity.alarm_mm_s(usual.level)
                if velocity
                else max(alarm, 0.25 * (group.limit or 0))
            )
        if point.level > max(alarm, usual.level + SCATTERS * max(usual.scatter[0], point.noise)):
            return [
                f"the level at {point.name} rose from {usual.level:.3g} "
                f"to {amount(point.level, point)}"
            ]
    return []


def _fallen(group: ChannelGroup) -> list[str]:
    """Without phase, a 1X that halves is the only sign of unbalance opposite the old one."""
    usual, now = group.usual_size(1), group.size(1)
    scatter = max((max(u.scatter[0], p.noise) for p, u in group.pairs), default=0.0)
    least = max(SCATTERS * scatter, _FALLEN_SHARE * group.usual_level, 0.1 * (group.limit or 0))
    if len(group.pairs) == len(group.points) and now < usual / _DOUBLED and usual - now > least:
        return [
            f"1X fell from {usual:.3g} to {amount(now, group.points[0])}, so its vector has changed"
        ]
    return []
