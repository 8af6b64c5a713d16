"""Bearing damage whose part can't be named, for want of the bearing's orders or of turns."""

import math

from heavyspot.diagnosis.bearing_rules import Modulation, candidate_bearings
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding, finding, symptom
from heavyspot.diagnosis.impacts import (
    DEEP,
    FAULT_DEPTH,
    added_g,
    broadband_ratio,
    is_news,
    risen_broadband,
    risen_kurtosis,
)
from heavyspot.history import Point

IRREGULAR = "irregular impacts"
_SLOWEST_IMPACT_ORDER = 0.3  # under any cage rate: slower modulation is the process
# A heavy unbalance loads a sound bearing until it is heard, but it doesn't make it hammer.
_HAMMERING_KURTOSIS = 8.0


def impacts(evidence: Evidence, *, x1_ratio: float, knocks: bool) -> Finding | None:
    """Return `bearing` for rising impacts, or a symptom for impacts that may be something else.

    `x1_ratio` is 1X over its baseline. `knocks` says that a rattle or a rub accounts for impacts.
    """
    doubtful = None
    for point in sorted(evidence.points, key=lambda point: -added_g(evidence, point)):
        if not point.has_orders:  # a level can't say what strikes
            continue
        regular, depth, in_step = _regular(evidence, point)
        spiky, louder = risen_kurtosis(evidence, point), risen_broadband(evidence, point)
        # The noise of rolling contact grows with about the root of the load.
        by_load = broadband_ratio(evidence, point) < math.sqrt(x1_ratio)
        by_load &= x1_ratio > 2 and (point.kurtosis or 0) < _HAMMERING_KURTOSIS
        if regular:
            named = bool(louder or (spiky and (depth >= DEEP or evidence.usual(point))))
        else:
            named = bool(spiky and louder) and not (in_step or knocks or evidence.machine.engine)
        if named and not by_load:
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
        if regular:
            doubtful = doubtful or symptom("impacts", regular, indicator="kurtosis", point=point)
    return doubtful


def _regular(evidence: Evidence, point: Point) -> tuple[str | None, float, bool]:
    """Return regular impacts out of step with the shaft, their depth, and if any are in step."""
    if not point.envelope or all(depth < FAULT_DEPTH for _, depth in point.envelope.peaks):
        return None, 0.0, False
    modulation = Modulation(point, evidence.shaft_hz)
    families = [
        modulation.family(order)
        for order, depth in modulation.lines
        if depth >= modulation.least_depth
        and order > _SLOWEST_IMPACT_ORDER
        and is_news(evidence, point, order, depth)
    ]
    apart = [one for one in families if one.harmonics and not modulation.on_shaft(one, bins=0.75)]
    if not apart:
        deepest = max(families, key=lambda one: one.depths[0], default=None)
        return None, 0.0, bool(deepest and modulation.on_shaft(deepest, bins=0.75))
    best = max(apart, key=lambda family: sum(family.depths))
    hint = (
        "they fit no fault of the bearing there"
        if candidate_bearings(evidence.machine, point.channel)
        else "give the bearings' orders or geometry to name the part"
    )
    words = f"impacts at {point.name} repeat at {best.order:.2f}X, out of step with the shaft"
    return f"{words}; {hint}", best.depths[0], False
