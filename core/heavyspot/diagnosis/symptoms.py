"""What is off, where no rule can name the cause."""

from collections.abc import Iterator, Sequence

from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis.channel_group import ChannelGroup, amount, limit_of
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding, symptom
from heavyspot.diagnosis.impacts import (
    added_g,
    is_of_low_orders,
    risen_broadband,
    risen_kurtosis,
    risen_tones,
)
from heavyspot.history import INDICATORS, OVERALL, SCATTERS, Point, least_rise
from heavyspot.machine import GROUPS_MM_S

# The casing's level is in zone C or D. It is worth an alert, but may leave a machine healthy.
ZONE = "zone"
OVER_LIMIT = "over the limit"
TONES = "tones"
# These say nothing of the 1X, so a fault of the shaft doesn't account for them.
OF_IMPACTS = ("impacts", "broadband", "kurtosis", "broadband limit")
_OVERSPEED = 1.1  # past slip and a nameplate's rounding


def overspeed(evidence: Evidence) -> Iterator[Finding]:
    """The permissible unbalance is set for the top speed, and is too lenient above it."""
    top_rpm, rpm = evidence.machine.max_rpm or evidence.machine.rpm, evidence.rpm
    if evidence.utilisation is not None and rpm > _OVERSPEED * top_rpm:
        yield symptom(
            "overspeed",
            f"it runs at {rpm:.0f} rpm, but its limit is set for {top_rpm:g} at most; "
            "correct rpm or max_rpm in the machine file",
        )


def high_levels(evidence: Evidence) -> Iterator[Finding]:
    """Yield the levels that are over a limit, or well over their baseline, the worst first."""
    machine = evidence.machine
    most_g, zoned = machine.severity.broadband_g, machine.has_severity
    for point in sorted(evidence.points, key=lambda point: -added_g(evidence, point)):
        if (words := risen_broadband(evidence, point)) and not is_of_low_orders(evidence, point):
            yield symptom("broadband", words, indicator="broadband", point=point)
        if words := risen_kurtosis(evidence, point):
            yield symptom("kurtosis", words, indicator="kurtosis", point=point)
        if words := risen_tones(evidence, point):
            yield symptom(TONES, words, indicator="broadband", point=point)
        if most_g and point.calibrated and (point.broadband_g or 0) > most_g:
            words = f"broadband vibration at {point.name} is over the limit of {most_g:g} g"
            yield symptom("broadband limit", words, indicator="broadband", point=point)
    for point in sorted(evidence.points, key=lambda point: -point.level):
        limit = limit_of(machine, point.unit, evidence.rpm) if point.calibrated and zoned else None
        if limit and point.level > limit:
            now = amount(point.level, point)
            words = f"the level at {point.name}, {now}, is over the limit of {limit:.3g}"
            if point.unit == VELOCITY_UNIT:
                yield symptom(ZONE, words, point=point)
            if not _only_over_a_guess(evidence, point):
                yield symptom(OVER_LIMIT, words, point=point)
        elif _has_risen(evidence, point, limit) and (usual := evidence.usual(point)):
            now = amount(point.level, point)
            words = f"the level at {point.name} rose from {usual.level:.3g} to {now}"
            yield symptom("level", words, point=point)


def grown_lines(evidence: Evidence, groups: Sequence[ChannelGroup]) -> Iterator[Finding]:
    """Yield the orders and lines that have grown."""
    for group in groups:
        # Within its tolerance, a rotor's 1X is free to move: the growth forecast follows it.
        first = 2 if _is_followed(evidence) else 1
        for order, grown in enumerate(group.grown, 1):
            if grown and order >= first:
                name = INDICATORS[min(order, 4)]
                yield symptom(name, group.words(order), indicator=name)
        for line in group.lines:
            at = line.hz / group.shaft_hz
            if line.usual is not None and not (group.on_order(line.hz) and at < 8.5):
                words = f"a line at {line.hz:.1f} Hz ({at:.2f}X) is {line.words()}"
                name = "subsynchronous" if at < 0.9 else "overall"
                yield symptom("line", words, indicator=name, point=line.point)


def _is_followed(evidence: Evidence) -> bool:
    return evidence.utilisation is not None or evidence.within_tolerance


def _has_risen(evidence: Evidence, point: Point, limit: float | None) -> bool:
    usual = evidence.usual(point)
    least = usual and least_rise(usual.indicators, OVERALL, limit)
    if not usual or not least or usual.indicators.unit != point.unit:
        return False
    level = point.level
    if _is_followed(evidence) and usual.orders:  # take 1X as it was
        level = max(0.0, level**2 - abs(point.x1) ** 2 + usual.orders[0] ** 2) ** 0.5
    return level - usual.level > max(least, SCATTERS * point.noise)


def _only_over_a_guess(evidence: Evidence, top: Point) -> bool:
    """A rotor within its tolerance may pass an assumed boundary, up to the most lenient one."""
    lenient = (
        not evidence.machine.severity.declared and top.level < GROUPS_MM_S["large-flexible"][1]
    )
    by_1x = top.unit == VELOCITY_UNIT and abs(top.x1) > 0.8 * top.level
    return _is_followed(evidence) and lenient and by_1x
