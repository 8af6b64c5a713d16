"""Faults that show as a line away from the shaft's low orders."""

from heavyspot.basics.units import DISPLACEMENT_UNIT
from heavyspot.diagnosis.channel_group import ChannelGroup, Line
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding, finding

# A fluid film circulates at a little under half the journal's speed.
WHIRL_ORDERS = (0.38, 0.49)
# On soft gas films the rotor's own resonance is far lower, and whirl stays with it.
LEAST_FOIL_ORDER = 0.05
# Whip is whirl that has locked on to a resonance, once the speed is over twice that.
WHIP_SLACK = 0.1
# A stable film shows no such line at all, so one that rivals 1X counts at any level.
WHIRL_SHARE_OF_1X = 0.5
# Contact on every second, third or fourth turn locks to an exact fraction of the speed.
RUB_FRACTIONS = (2, 3, 4)
_RUB_SHARE_OF_1X = 0.15


def _film_lines(evidence: Evidence, group: ChannelGroup) -> list[Line]:
    """Return the lines under half speed that a fluid film could make."""
    bearings = evidence.machine.bearings
    kinds = {bearing.type for bearing in bearings.values()}
    if kinds == {"rolling"}:
        return []
    lines = list(group.lines)
    if kinds or group.points[0].unit == DISPLACEMENT_UNIT:
        lines += [
            Line(point, hz, amp, None)
            for point in group.points
            for hz, amp in point.peaks
            if amp > WHIRL_SHARE_OF_1X * max(abs(point.x1), 0.7 * point.level)
            and amp > 0.1 * (group.limit or 0)
        ]
    half_hz = group.shaft_hz / 2
    return [line for line in lines if line.hz < half_hz - _lock_hz(group, half_hz)]


def _lock_hz(group: ChannelGroup, hz: float) -> float:
    """Return how far a strong line can seem to lie from its true frequency."""
    return 0.1 * group.resolution_hz + 0.004 * hz


def whirl(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A journal carried round by its own film: oil whirl, or whip at a resonance."""
    machine, margin = evidence.machine, evidence.whirl_margin
    on_foil = machine.foil or any(bearing.type == "foil" for bearing in machine.bearings.values())
    least, most = (LEAST_FOIL_ORDER, 0.5) if on_foil else WHIRL_ORDERS
    for line in _film_lines(evidence, group):
        order = line.hz / group.shaft_hz
        locked = [r for r in evidence.resonances_rpm if abs(60 * line.hz / r - 1) < WHIP_SLACK]
        if not locked and not least <= order <= most:
            continue
        film = on_foil or any(bearing.type != "rolling" for bearing in machine.bearings.values())
        return finding(
            "whirl",
            f"a line at {order:.2f}X is {line.words()}",
            "the shaft runs on a fluid film" if film else None,
            f"it lies on the resonance at {locked[0]:.0f} rpm" if locked else None,
            f"the speed is past the computed threshold, {margin.threshold_rpm:,.0f} rpm"
            if margin and margin.margin < 0
            else None,
            "it is larger than 1X" if line.amp > abs(line.point.x1) else None,
            kind="whip" if locked else "whirl",
        )
    return None


def rub(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A line at exactly a half, a third or a quarter of the speed."""
    if evidence.reading.speed_source == "nominal":
        return None
    for line in group.lines:
        for fraction in RUB_FRACTIONS:
            hz = group.shaft_hz / fraction
            if abs(line.hz - hz) > _lock_hz(group, hz):
                continue
            if line.amp < _RUB_SHARE_OF_1X * abs(line.point.x1) or _slips(group, line, fraction):
                continue
            family = [
                f"{multiple}/{fraction}X"
                for multiple in range(2, 2 * fraction + 2)
                if multiple % fraction
                and any(abs(at - multiple * hz) < group.slack_hz(at) for at, _ in line.point.peaks)
            ]
            return finding(
                "rub",
                f"a line at exactly 1/{fraction}X is {line.words()}",
                f"its multiples show at {', '.join(family)}" if family else None,
                kind=f"1/{fraction}",
            )
    return None


def _slips(group: ChannelGroup, line: Line, fraction: int) -> bool:
    """A belt may pass close to a fraction, but its higher harmonics draw away from the shaft's."""
    locked = adrift = 0
    for at, _ in line.point.peaks:
        multiple = round(at / line.hz)
        if multiple > fraction and multiple % fraction:
            off_hz = abs(at - multiple * group.shaft_hz / fraction)
            if off_hz < _lock_hz(group, at):
                locked += 1
            elif off_hz < multiple * _lock_hz(group, line.hz):
                adrift += 1
    return adrift > locked + 1


def blade_pass(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A line at the number of blades times the speed."""
    blades = evidence.machine.blades
    for line in group.lines if blades and blades > 1 else ():
        if round(line.hz / group.shaft_hz) == blades and group.on_order(line.hz):
            return finding("blade-pass", f"blade pass, {blades}X, is {line.words()}", doubt=0.7)
    return None


def electrical(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """Magnetic pull peaks twice per mains cycle, whatever the shaft's slip."""
    line_hz = evidence.machine.line_hz
    for line in group.lines:
        for twice_hz in (2 * line_hz,) if line_hz else (100.0, 120.0):
            off_order_hz = abs(line.hz - round(line.hz / group.shaft_hz) * group.shaft_hz)
            off_mains_hz = abs(line.hz - twice_hz)
            if off_mains_hz < group.slack_hz(twice_hz) and off_order_hz > 2 * off_mains_hz + 0.1:
                return finding(
                    "electrical",
                    f"a line at twice the mains frequency, {line.hz:.1f} Hz, is {line.words()}",
                    f"it is {off_order_hz:.1f} Hz from the nearest shaft order",
                    kind="twice line frequency",
                )
    return None
