"""Impacts that keep step with a declared drive: a damaged tooth, or a bad spot on a belt."""

from collections.abc import Iterator
from dataclasses import dataclass

from heavyspot.diagnosis.bearing_rates import candidate_bearings, rates
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding, finding
from heavyspot.diagnosis.impacts import DEEP, added_g, is_news, risen_broadband, risen_kurtosis
from heavyspot.diagnosis.modulation import Family, Modulation
from heavyspot.history import Point
from heavyspot.machine.drive import Drive

# One blow a turn makes a comb of nearly equal lines. The load zone, which modulates a bearing's
# inner race at the same rate, is wide and makes little beyond the first.
_COMB_SHARE = 0.4
# How well a speed is known: from a tach, from the spectrum in bins of its 1X, or not at all.
_TACH_SHARE, _SPECTRUM_BINS, _NOMINAL_SHARE = 0.003, 0.15, 0.03


@dataclass(frozen=True)
class Striker:
    """A part that comes round at an order, give or take its slip."""

    fault: str
    where: str
    words: str
    order: float
    slip: float = 0.0


def drive_impacts(evidence: Evidence, *, rattles: bool) -> Finding | None:
    """Return `gear` or `belt` for new impacts that come once in each turn of one of its parts.

    `rattles` says that looseness or a rub accounts for impacts at the shaft's own speed.
    """
    heard = [point for point in evidence.points if point.envelope] if evidence.machine.drive else []
    for point in sorted(heard, key=lambda point: -added_g(evidence, point)):
        for part, comb in _combs(evidence, Modulation(point, evidence.shaft_hz)):
            spiky, louder = risen_kurtosis(evidence, point), risen_broadband(evidence, point)
            strong = spiky or louder or comb.depths[0] >= DEEP
            news = is_news(evidence, point, comb.order, comb.depths[0])
            if strong and news and not (rattles and part.order == 1):
                return finding(
                    part.fault,
                    f"impacts at {point.name} repeat at {comb.order:.2f}X, {part.words}",
                    spiky,
                    louder,
                    where=part.where,
                    channel=point.name,
                    indicator="broadband" if louder else "kurtosis",
                )
    return None


def without_drive(evidence: Evidence, point: Point) -> Modulation:
    """Return a channel's envelope lines, less the drive's."""
    modulation = Modulation(point, evidence.shaft_hz)
    for part, comb in list(_combs(evidence, modulation)):
        if part.order != 1:  # the bearing rules know the shaft's own orders
            modulation.drop_row(comb.order)
    return modulation


def _combs(evidence: Evidence, modulation: Modulation) -> Iterator[tuple[Striker, Family]]:
    """Yield each part of the drive at whose rate the envelope has a comb of lines.

    A comb that lies nearer to a rate of the bearing there is left to that bearing.
    """
    if evidence.machine.drive is None:
        return
    bearings = candidate_bearings(evidence.machine, modulation.point.channel)
    rivals = [rate for _, orders in bearings for rate in rates(orders).values()]
    by_source = {"nominal": _NOMINAL_SHARE, "spectrum": _SPECTRUM_BINS * modulation.bin}
    doubt = _TACH_SHARE + by_source.get(evidence.reading.speed_source, 0.0)
    for part in _strikers(evidence.machine.drive, evidence.machine.rpm):
        comb = modulation.best_family(part.order, doubt + part.slip)
        if (
            comb
            and comb.depths[0] >= modulation.least_depth
            and min(comb.depths) >= _COMB_SHARE * max(comb.depths)
            and all(abs(comb.order - part.order) <= abs(comb.order - rate) for rate in rivals)
        ):
            yield part, comb


def _strikers(drive: Drive, rpm: float) -> Iterator[Striker]:
    if drive.motor_teeth and drive.driven_teeth and not drive.has_belt:
        order = drive.driven_teeth / drive.motor_teeth
        yield Striker("gear", "gears", "once in each turn of the motor's gear", order)
        yield Striker("gear", "gears", "once in each turn of the driven gear", 1.0)
    for line in drive.lines(rpm, 1.0):
        if line.part == "belt" and line.harmonic == 1:
            slip = line.slack_hz / line.hz
            yield Striker("belt", "belt", "once in each pass of the belt", line.hz, slip)
