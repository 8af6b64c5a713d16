"""Whether a channel's impacts are news, and whether they are its own."""

import math
from collections.abc import Iterable
from operator import itemgetter

from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis.channel_group import x1_g
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.history import (
    BROADBAND,
    HOUR_US,
    KURTOSIS,
    RISEN_KURTOSIS,
    RISEN_RATIO,
    SAME_RATE,
    SCATTERS,
    SHARE_OF_LEVEL,
    Indicators,
    Point,
    least_rise,
)

# Impacts that carry a share s of a band's power make a depth of about 2 s. Sound bearings
# reach an eighth, as elements pass the load zone; a fault is called from a sixth.
FAULT_DEPTH = 0.33
# Impacts with a third of the power are damage, even if they were there from the first reading.
DEEP = 2 * FAULT_DEPTH
# Noise has a kurtosis of 3, and tones have less. Healthy machines stay under 4.
IMPULSIVE_KURTOSIS = 5.0
# Ringing loses 3 dB or more on its way to the next bearing's housing.
CARRIED_SHARE = 0.7
# A depth is a ratio, so a line can grow with the noise that it makes and be no deeper. A fifth
# more power at that one place shows it, once the baseline has seen a day's or a night's load.
_LOCAL_RISE, _LONE_RISE, _SETTLED_US = 1.1, 1.25, 12 * HOUR_US
_LINE_SCATTERS = 3.0  # a line must also have its harmonics, so it needs fewer than a level
# Drives switch at 1 kHz or more. Sines that hold this share of the added power are all of it.
_SWITCHING_HZ, _TONAL_SHARE = 1000.0, 0.75
_ORDERS_SHARE = 0.9  # the power of an order is known to about a tenth
# Without a tach, a short record gives 1X only this well.
_X1_ERROR = 0.1


def least_depth(usual: Indicators | None, order: float) -> tuple[float, float]:
    """Return the depth at an order that is no news, and that from which a line is a fault's."""
    depth = usual.depth_at(order) if usual else None
    if usual is None or depth is None or depth >= DEEP:
        return 0.0, FAULT_DEPTH
    near = zip(usual.impacts or (), usual.impact_scatter, strict=False)
    scatter = max((s for (at, _), s in near if abs(at / order - 1) < SAME_RATE), default=0.0)
    return depth, max(FAULT_DEPTH, RISEN_RATIO * depth, depth + _LINE_SCATTERS * scatter)


def has_deep_line(point: Point) -> bool:
    """Say whether any line of the envelope is deep enough to be a fault's."""
    peaks = point.envelope.peaks if point.envelope else ()
    return bool(peaks) and max(map(itemgetter(1), peaks)) >= FAULT_DEPTH


def is_news(evidence: Evidence, point: Point, order: float, depth: float) -> bool:
    """Say whether a line is new, deeper or louder than the baseline's."""
    usual = evidence.usual(point)
    then, least = least_depth(usual.indicators if usual else None, order)
    return depth >= least or (depth >= then and _louder_here(evidence, point))


def is_carried(evidence: Evidence, point: Point, order: float, depth: float) -> bool:
    """Say whether another place has the same line, and has grown so much that it is the source."""
    own_g = added_g(evidence, point)
    return any(
        other.place != point.place
        and broadband_ratio(evidence, other) > RISEN_RATIO
        and own_g < CARRIED_SHARE * added_g(evidence, other)
        and other.envelope is not None
        and any(
            abs(hz / evidence.shaft_hz / order - 1) < SAME_RATE and theirs > CARRIED_SHARE * depth
            for hz, theirs in other.envelope.peaks
        )
        for other in evidence.points
    )


def added_g(evidence: Evidence, point: Point) -> float:
    """Return the acceleration that has come on top of the baseline's, 1X aside."""
    now, then, _ = _rests_g(evidence, point)
    return math.sqrt(now**2 - then**2) if now > then else 0.0


def broadband_ratio(evidence: Evidence, point: Point) -> float:
    """Return the broadband level over its baseline, 1X aside; 1 where that isn't known."""
    now, then, _ = _rests_g(evidence, point)
    return now / then if then else 1.0


def risen_broadband(evidence: Evidence, point: Point) -> str | None:
    """Return the rise of the broadband level in words, if it is significant."""
    if (ratio := broadband_ratio(evidence, point)) <= RISEN_RATIO:
        return None
    if not (usual := evidence.usual(point)) or not _over_scatter(usual.indicators, point):
        return None
    least = least_rise(usual.indicators, BROADBAND, None)
    if not point.has_orders and (point.broadband_g or 0) - (usual.broadband_g or 0) <= (least or 0):
        return None
    return f"broadband vibration at {point.name} is {ratio:.1f} times its baseline"


def is_of_low_orders(evidence: Evidence, point: Point) -> bool:
    """Say whether 2X and 3X, which have their own rules, are all the broadband rise."""
    usual = evidence.usual(point)
    if not usual or point.unit != VELOCITY_UNIT:
        return False
    gained = sum(
        x1_g(abs(now), order * evidence.shaft_hz) ** 2 - x1_g(then, order * evidence.shaft_hz) ** 2
        for order, now, then in zip((2, 3), point.orders[1:], usual.orders[1:], strict=False)
    )
    return gained > _ORDERS_SHARE * added_g(evidence, point) ** 2


def risen_kurtosis(evidence: Evidence, point: Point) -> str | None:
    """Return in words that a channel shows more impacts than it should."""
    if not point.kurtosis or point.kurtosis < RISEN_KURTOSIS:
        return None
    usual = evidence.usual(point)
    normal, rise = usual and usual.kurtosis, usual and least_rise(usual.indicators, KURTOSIS, None)
    least = normal + rise if normal and rise else IMPULSIVE_KURTOSIS
    # Cylinders strike by design, so there only a baseline shows what is too much.
    if point.kurtosis <= least or (evidence.machine.engine and not normal):
        return None
    if risen_tones(evidence, point):  # their beats are peaks too
        return None
    against = f"its baseline has {normal:.1f}" if normal else "noise has 3"
    return f"{point.name} shows impacts: its kurtosis is {point.kurtosis:.1f}, where {against}"


def risen_tones(evidence: Evidence, point: Point) -> str | None:
    """Return in words that new high tones have raised the broadband level."""
    _, then, now = _rests_g(evidence, point)
    if not then or now <= RISEN_RATIO * then or not _is_tonal(evidence, point, now, then):
        return None
    hz, _ = max(point.peaks, key=lambda peak: (peak[0] > _SWITCHING_HZ) * peak[0] * peak[1])
    return (
        f"steady tones near {hz:,.0f} Hz have raised the acceleration at {point.name} "
        f"{now / then:.1f} times, with no impacts, as a drive's switching or a gear mesh does"
    )


def _louder_here(evidence: Evidence, point: Point) -> bool:
    """More load or speed raises every place alike. Damage raises its own the most."""
    baseline, usual, ratio = (
        evidence.baseline,
        evidence.usual(point),
        broadband_ratio(evidence, point),
    )
    if not baseline or not usual or not _over_scatter(usual.indicators, point):
        return False
    others = [p for p in evidence.points if p.place != point.place and p.broadband_g]
    if added_g(evidence, point) < CARRIED_SHARE * max(
        (added_g(evidence, p) for p in others), default=0
    ):
        return False
    if baseline.until_us - baseline.since_us < _SETTLED_US:
        return ratio > RISEN_RATIO
    elsewhere = min((broadband_ratio(evidence, p) for p in others), default=None)
    return ratio > (_LONE_RISE if elsewhere is None else _LOCAL_RISE * max(1.0, elsewhere))


def _over_scatter(usual: Indicators, point: Point) -> bool:
    scatter = usual.scatter[BROADBAND] if usual.scatter else None
    return (point.broadband_g or 0) - (usual.values[BROADBAND] or 0) > SCATTERS * (scatter or 0)


def _rests_g(evidence: Evidence, point: Point) -> tuple[float, float, float]:
    """Return the broadband level less new high tones, its baseline, and the level with them."""
    if (rests := evidence.rests_g.get(point.name)) is None:
        now, then = _with_tones_g(evidence, point)
        tonal = then and now > _LOCAL_RISE * then and _is_tonal(evidence, point, now, then)
        rests = evidence.rests_g[point.name] = then if tonal else now, then, now
    return rests


def _is_tonal(evidence: Evidence, point: Point, now_g: float, then_g: float) -> bool:
    """Impacts make high lines too, but they show in the envelope, where tones are taken out."""
    usual = evidence.usual(point)
    if not usual or point.unit != VELOCITY_UNIT:
        return False
    added = _tone_power(point.peaks) - _tone_power(usual.peaks)
    if added < _TONAL_SHARE * (now_g**2 - then_g**2):
        return False
    if point.envelope:
        return all(depth < DEEP for _, depth in point.envelope.peaks)
    return (point.kurtosis or 0) < IMPULSIVE_KURTOSIS


def _tone_power(peaks: Iterable[tuple[float, float]]) -> float:
    return sum(x1_g(amp, hz) ** 2 for hz, amp in peaks if hz > _SWITCHING_HZ)


def _with_tones_g(evidence: Evidence, point: Point) -> tuple[float, float]:
    """1X has its own rules, so it is taken out of the broadband level, now and in the baseline."""
    usual = evidence.usual(point)
    now_g, usual_g = point.broadband_g or 0.0, (usual and usual.broadband_g) or 0.0
    x1 = abs(point.x1)
    if usual and usual.orders:  # a 1X that reads a little low leaves no rest behind
        x1 = min(max(x1, usual.orders[0]), (1 + _X1_ERROR) * x1)
    now = math.sqrt(max(0.0, now_g**2 - x1_g(x1, evidence.shaft_hz) ** 2))
    if not usual or not evidence.baseline or not now_g:
        return now, 0.0
    usual_x1_g = x1_g(usual.orders[0] if usual.orders else 0.0, evidence.baseline.rpm / 60)
    # Beside a strong 1X the rest is a small difference, so it is held against the whole too.
    return now, max(math.sqrt(max(0.0, usual_g**2 - usual_x1_g**2)), SHARE_OF_LEVEL * usual_g)
