"""Running the rules, and settling which of their findings explain which."""

import math
from collections import defaultdict

from heavyspot.diagnosis import line_rules, order_rules, symptoms
from heavyspot.diagnosis.bearing_rules import bearing_faults
from heavyspot.diagnosis.channel_group import ChannelGroup
from heavyspot.diagnosis.clipping import beyond_range
from heavyspot.diagnosis.drive_impacts import drive_impacts
from heavyspot.diagnosis.drive_rules import drive_faults
from heavyspot.diagnosis.evidence import FEW_TURNS, Evidence
from heavyspot.diagnosis.finding import BESIDE_A_TRIM, UNKNOWN, Finding, symptom
from heavyspot.diagnosis.impact_rules import impacts
from heavyspot.diagnosis.impacts import broadband_ratio, risen_broadband
from heavyspot.diagnosis.piston_rules import settle_pistons, without_working_impacts
from heavyspot.history import Point

_ORDER_RULES = (
    order_rules.unbalance,
    order_rules.misalignment,
    order_rules.bent_shaft,
    order_rules.looseness,
    order_rules.resonance,
)
_LINE_RULES = (line_rules.whirl, line_rules.rub, line_rules.blade_pass, line_rules.electrical)
# These make a 1X of their own, or make the machine answer weights unpredictably.
_MAKE_1X = ("misalignment", "bent-shaft", "looseness", "rub", "resonance")
_SECOND_PLACE = 0.5
_LEAST_EXPLAINED = 0.5
# Unbalance adds no broadband vibration. Where that has tripled, and grown half as much as 1X,
# the 1X is a by-product.
_ROUGH_RATIO, _ROUGH_SHARE = 3.0, 0.5
DOUBT = "doubt"

Places = set[str | None]


def diagnose(evidence: Evidence) -> list[Finding]:
    """Return what the rules make of one steady reading: faults, the surest first, then symptoms."""
    if engine := evidence.machine.engine:
        evidence = without_working_impacts(evidence, engine)
    groups, resolved = _groups(evidence), evidence.turns >= FEW_TURNS
    best: dict[tuple[str, str | None], Finding] = {}
    doubts: list[str] = []
    bearings = bearing_faults(evidence) if resolved else []
    for group in groups:
        calm = group.calm and not evidence.step and (evidence.utilisation or 0) <= 1
        rules = (line_rules.whirl,) if calm else (*_ORDER_RULES, *_LINE_RULES)
        usable = (rule for rule in rules if resolved or rule in _ORDER_RULES)
        found = {f.fault: f for rule in usable if (f := rule(evidence, group))}
        if engine and (doubt := settle_pistons(found, evidence, group)):
            doubts.append(doubt)
        drive = drive_faults(found, evidence, group) if evidence.machine.drive and resolved else []
        _settle(found, evidence, group, doubts, damaged={one.where for one in bearings})
        for one in (*found.values(), *drive):
            if one.key not in best or one.confidence > best[one.key].confidence:
                best[one.key] = one
    seen: list[Finding] = []
    knocks = any(one.fault in ("looseness", "rub") for one in best.values())
    if resolved and (tooth := drive_impacts(evidence, rattles=knocks)):
        best[tooth.key], knocks = tooth, True
    if not bearings:
        struck = impacts(evidence, x1_ratio=max(map(_x1_ratio, groups), default=1), knocks=knocks)
        if struck:
            (seen if struck.fault == UNKNOWN else bearings).append(struck)
    findings = [*bearings, *best.values()]
    blocking = [found.confidence for found in findings if found.fault not in BESIDE_A_TRIM]
    if blocking:  # the repair that must come first leads
        findings = [f.at_most(max(blocking)) if f.fault == "unbalance" else f for f in findings]
    findings.sort(key=lambda found: (-found.confidence, found.fault == "unbalance"))
    return [
        *findings,
        *beyond_range(evidence),
        *symptoms.overspeed(evidence),
        *(symptom(DOUBT, doubt, indicator="1X") for doubt in doubts),
        *seen,
        *symptoms.high_levels(evidence),
        *symptoms.grown_lines(evidence, groups if resolved else ()),
    ]


def _x1_ratio(group: ChannelGroup) -> float:
    return group.size(1) / usual if group.pairs and (usual := group.usual_size(1)) else 1.0


def _overwhelms(evidence: Evidence, group: ChannelGroup, damaged: Places) -> bool:
    """Say whether 1X stands by itself: it has grown far more than the broadband level.

    A damaged bearing raises 1X at its own place. Unbalance shows at the sound ones as well.
    """
    rough = max(broadband_ratio(evidence, point) for point in evidence.points)
    if rough < max(_ROUGH_RATIO, _ROUGH_SHARE * _x1_ratio(group)):
        return True
    sound = [(point, usual) for point, usual in group.pairs if point.place not in damaged]
    usual_x1 = math.hypot(*(usual.orders[0] for _, usual in sound))
    if not damaged or not usual_x1:
        return False
    grew = math.hypot(*(abs(point.x1) for point, _ in sound)) / usual_x1
    return max(broadband_ratio(evidence, point) for point, _ in sound) < _ROUGH_SHARE * grew


def _groups(evidence: Evidence) -> list[ChannelGroup]:
    """Without a tach, a few turns show no order."""
    alike: dict[tuple[str, bool], list[Point]] = defaultdict(list)
    for point in evidence.points:
        if point.has_orders and (point.phased or evidence.turns >= FEW_TURNS):
            alike[point.unit, point.calibrated].append(point)
    reading = evidence.reading
    return [
        ChannelGroup(
            evidence.machine,
            points,
            evidence.baseline,
            rpm=evidence.rpm,
            resolution_hz=1 / (reading.duration_s or 1.0),
            over_tolerance=(evidence.utilisation or 0) > 1,
            speed_known=reading.speed_source != "nominal",
        )
        for points in alike.values()
    ]


def _settle(
    found: dict[str, Finding],
    evidence: Evidence,
    group: ChannelGroup,
    doubts: list[str],
    *,
    damaged: Places,
) -> None:
    """Drop the findings whose evidence another fault accounts for."""
    if "looseness" in found:
        if "rub" in found and found["rub"].kind == "1/2":
            del found["rub"]
        if group.rise(2) < 2 * max(group.rise(3), group.rise(4)):
            found.pop("misalignment", None)
        if evidence.machine.blades and group.rise(min(evidence.machine.blades, 8)) < group.rise(3):
            found.pop("blade-pass", None)
    if "misalignment" in found and _twice_is_foreign(found, evidence, group):
        del found["misalignment"]
    if "unbalance" not in found:
        return
    over_tolerance = (evidence.utilisation or 0) > 1
    if over_tolerance and "resonance" in found:
        # Coefficients hold the amplification, so this unbalance is real, and a trim helps.
        del found["resonance"]
    others = [fault for fault in found if fault in _MAKE_1X]
    if others:
        radial = group.rise(1, axial=False)
        rivals = max(group.rise(2), group.rise(3), group.rise(1, axial=True))
        # A rattle's own 1X is the largest of its row.
        leads = radial > (2 if "looseness" in others else 1) * rivals
        if leads and (over_tolerance or "resonance" not in others):
            found["unbalance"] = found["unbalance"].at_most(_SECOND_PLACE)
        else:
            del found["unbalance"]
    elif doubt := _balancing_will_not_help(evidence, group, damaged):
        if len(found) == 1:
            doubts.append(doubt)
            del found["unbalance"]
        else:
            found["unbalance"] = found["unbalance"].at_most(_SECOND_PLACE)


def _twice_is_foreign(found: dict[str, Finding], evidence: Evidence, group: ChannelGroup) -> bool:
    """Two blades pass at 2X, and a two-pole motor's magnetic pull lies just beside it."""
    if "blade-pass" in found and evidence.machine.blades == 2:
        return True
    twice_hz = 2 * group.shaft_hz
    near = [line for line in group.lines if abs(line.hz - twice_hz) < 2 * group.resolution_hz]
    return "electrical" in found and bool(near) and not group.on_order(near[0].hz)


def _balancing_will_not_help(
    evidence: Evidence, group: ChannelGroup, damaged: Places
) -> str | None:
    top, measured = group.loudest, evidence.unbalance
    share = max(abs(point.x1) for point in group.points) / (top.level or 1)
    if group.loud and share < order_rules.MAIN_PART:
        return f"1X is only {share:.0%} of the level at {top.name}, so the main cause is elsewhere"
    risen = next(filter(None, (risen_broadband(evidence, point) for point in group.points)), None)
    if risen and measured is None and not _overwhelms(evidence, group, damaged):
        return f"1X has grown, but {risen}, which unbalance doesn't do"
    if axial := order_rules.axial_words(evidence, group, (1,)):
        return (
            f"at 1X, {axial}: misalignment or a bent shaft; "
            "axial phase at both bearings would tell which"
        )
    if measured and measured.spare_channels and measured.explained < _LEAST_EXPLAINED:
        return (
            "no unbalance in these planes fits the 1X vectors: it "
            f"explains {measured.explained:.0%} "
            "of them; check the influence coefficients and the sensors' places"
        )
    return None
