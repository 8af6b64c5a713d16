"""Bearing damage whose part can't be named, for want of the bearing's orders or of turns."""

import math

from heavyspot.diagnosis.bearing_rates import candidate_bearings
from heavyspot.diagnosis.bearing_rules import BY_PRODUCT_SHARE, SLIP
from heavyspot.diagnosis.drive_impacts import without_drive
from heavyspot.diagnosis.evidence import FEW_TURNS, Evidence
from heavyspot.diagnosis.finding import Finding, finding, symptom
from heavyspot.diagnosis.impacts import (
    CARRIED_SHARE,
    DEEP,
    added_g,
    broadband_ratio,
    has_deep_line,
    is_news,
    risen_broadband,
    risen_kurtosis,
)
from heavyspot.diagnosis.modulation import Family, Modulation
from heavyspot.history import RISEN_RATIO, Point

IRREGULAR = "irregular impacts"
_SLOWEST_IMPACT_ORDER = 0.3  # under any cage rate: slower modulation is the process
# A heavy unbalance loads a sound bearing until it is heard, but it doesn't make it hammer.
_HAMMERING_KURTOSIS = 8.0
# A line at no known rate is the deepest of hundreds. If no level has risen, it must be deeper.
_UNKNOWN_RATE_DEPTH = 1.5
# A rattle or a rub strikes once or twice a turn. No bearing has fewer than three blows a turn.
_FEWEST_BLOWS = 3
# Blows that ring for a millisecond, thrice a turn at 1,500 rpm, have a kurtosis of about 20 by
# themselves. At three times that, and with no rate, they are too few to be a rolling element's.
_SPARSE_KURTOSIS = 60.0


def impacts(evidence: Evidence, *, x1_ratio: float, knocks: bool) -> Finding | None:
    """Return `bearing` for rising impacts, or a symptom for impacts that may be something else.

    `x1_ratio` is 1X over its baseline. `knocks` says that another fault accounts for impacts.
    """
    doubtful = None
    points = sorted(evidence.points, key=lambda point: -added_g(evidence, point))
    for point in points:
        if not point.has_orders:  # a level can't say what strikes
            continue
        rate, in_step = _strike_rate(evidence, point)
        spiky, louder = risen_kurtosis(evidence, point), risen_broadband(evidence, point)
        if not (rate or (spiky and louder)):
            continue
        # The noise of rolling contact grows with about the root of the load.
        by_load = broadband_ratio(evidence, point) < math.sqrt(x1_ratio)
        by_load &= x1_ratio > 2 and (point.kurtosis or 0) < _HAMMERING_KURTOSIS
        if rate and not in_step:
            named = bool(louder or (spiky and (rate.depths[0] >= DEEP or evidence.usual(point))))
        else:
            excused = _is_the_shafts(evidence, rate) if rate else _is_sparse(evidence, point)
            named = bool(spiky and louder) and not (excused or knocks or evidence.machine.engine)
        regular = _rate_words(evidence, point, rate, in_step=in_step) if rate else None
        if named and not by_load and not _is_echo(evidence, point, points[0]):
            return finding(
                "bearing",
                regular,
                spiky,
                louder,
                kind=None if regular else IRREGULAR,
                where=point.place,
                channel=point.name,
                indicator="broadband" if point.broadband_g else "overall",
            )
        telling = spiky or louder or (rate and _is_plain(evidence, point, rate))
        if regular and not in_step and telling:
            doubtful = doubtful or symptom("impacts", regular, indicator="kurtosis", point=point)
    return doubtful


def _strike_rate(evidence: Evidence, point: Point) -> tuple[Family | None, bool]:
    """Return the family of any new regular impacts, and whether it keeps step with the shaft."""
    if not has_deep_line(point):
        return None, False
    modulation = without_drive(evidence, point)
    families = [
        modulation.family(order)
        for order, depth in modulation.lines
        if depth >= modulation.least_depth
        and order > _SLOWEST_IMPACT_ORDER
        and is_news(evidence, point, order, depth)
    ]
    stepping = [one for one in families if modulation.on_shaft(one, bins=0.75)]
    deepest = max(families, key=lambda one: one.depths[0], default=None)
    lead = None
    if deepest in stepping:
        assert deepest is not None
        tall = (one for one in stepping if one.depths[0] >= BY_PRODUCT_SHARE * deepest.depths[0])
        lead = min(tall, key=lambda one: one.order)
    apart = [
        one for one in families if one.harmonics and one not in stepping and not _smears(lead, one)
    ]
    return (max(apart, key=lambda one: sum(one.depths)), False) if apart else (lead, bool(lead))


def _smears(lead: Family | None, other: Family) -> bool:
    """Slip spreads a line's higher harmonics until they seem to stand off the shaft's orders."""
    if lead is None:
        return False
    # Nearly any rate is close to a multiple of 1X, so there it must be the weaker by far too.
    weak = lead.order > _FEWEST_BLOWS - 0.5 or other.depths[0] < CARRIED_SHARE * lead.depths[0]
    times = other.order / lead.order
    return weak and abs(times - round(times)) < SLIP * times


def _is_the_shafts(evidence: Evidence, rate: Family) -> bool:
    """Say whether impacts on a shaft order are a rattle's or the blades', and not a race's."""
    order, blades = round(rate.order), evidence.machine.blades
    return order < _FEWEST_BLOWS or bool(blades and blades > 1 and order % blades == 0)


def _is_sparse(evidence: Evidence, point: Point) -> bool:
    """Say whether a few knocks make the whole rise, where damage would strike in every turn."""
    share: float = 1 - 1 / max(broadband_ratio(evidence, point), RISEN_RATIO) ** 2  # of the power
    own_kurtosis = 3 + ((point.kurtosis or 3) - 3) / share**2
    return evidence.turns >= FEW_TURNS and own_kurtosis > _SPARSE_KURTOSIS


def _is_echo(evidence: Evidence, point: Point, loudest: Point) -> bool:
    """Say whether impacts are only heard here, from another place where they are far stronger."""
    weaker = added_g(evidence, point) < CARRIED_SHARE * added_g(evidence, loudest)
    struck = risen_broadband(evidence, loudest) and risen_kurtosis(evidence, loudest)
    return weaker and point.place != loudest.place and bool(struck)


def _is_plain(evidence: Evidence, point: Point, rate: Family) -> bool:
    least = _UNKNOWN_RATE_DEPTH * Modulation(point, evidence.shaft_hz).least_depth
    return rate.depths[0] >= least or not evidence.usual(point)


def _rate_words(evidence: Evidence, point: Point, rate: Family, *, in_step: bool) -> str:
    words = f"impacts at {point.name} repeat at {rate.order:.2f}X"
    if in_step:
        return f"{words}, too near a shaft order to name the part"
    hint = (
        "they fit no fault of the bearing there"
        if candidate_bearings(evidence.machine, point.channel)
        else "give the bearings' orders or geometry to name the part"
    )
    return f"{words}, out of step with the shaft; {hint}"
