"""Rolling-bearing faults, from the lines of the envelope spectrum."""

from collections.abc import Sequence

from heavyspot.diagnosis.bearing_rates import PARTS, candidate_bearings, rates
from heavyspot.diagnosis.drive_impacts import without_drive
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding, finding
from heavyspot.diagnosis.impacts import (
    CARRIED_SHARE,
    FAULT_DEPTH,
    IMPULSIVE_KURTOSIS,
    added_g,
    has_deep_line,
    is_carried,
    is_news,
)
from heavyspot.diagnosis.modulation import Family, Modulation
from heavyspot.history import Point
from heavyspot.machine import BearingOrders

# Elements slip, and the contact angle moves with load: rates stray by up to 2 % from geometry.
SLIP = 0.02
SLIP_AT_NOMINAL_SPEED = 0.03
# A strong fault leaves lines at sums and differences of all its rates, up to this share.
BY_PRODUCT_SHARE = 0.45
# Of sensors that hear a fault about as well, the first is named: noise must not pick one.
_AS_WELL = 0.8
_SIDEBANDS = range(-3, 4)
# Between bursts of a few impacts, the time to the next is known only this well.
REPEAT_SLACK = 0.05


def bearing_faults(evidence: Evidence) -> list[Finding]:
    """Return each fault once for each bearing, from the channel that shows it best."""
    heard: list[tuple[float, BearingOrders, Finding]] = []
    slip = SLIP_AT_NOMINAL_SPEED if evidence.reading.speed_source == "nominal" else SLIP
    for point in evidence.points:
        if not has_deep_line(point):
            continue
        modulation = without_drive(evidence, point)
        loudness = added_g(evidence, point) or point.broadband_g or 1.0
        candidates = candidate_bearings(evidence.machine, point.channel)
        for name, orders in candidates:
            # Of like bearings, a sensor that sits on none of them can't say which.
            where = name if sum(orders == other for _, other in candidates) == 1 else None
            heard += [
                (depth * loudness, orders, found.model_copy(update={"where": where}))
                for depth, found in _faults_at(evidence, modulation, name, orders, slip)
            ]
    in_file_order, heard = heard, sorted(heard, key=lambda item: -item[0])
    kept: dict[tuple[str, str | None], Finding] = {}
    loudest: dict[tuple[str, BearingOrders], float] = {}
    for strength, orders, found in heard:
        # Like bearings share their rates, and a fault is heard at both.
        if strength >= CARRIED_SHARE * loudest.setdefault((found.fault, orders), strength):
            alike = (
                f for s, _, f in in_file_order if s >= _AS_WELL * strength and f.key == found.key
            )
            first = next(alike).model_copy(update={"confidence": found.confidence})
            # The strongest impacts lead, however many signs agree on a weaker fault.
            kept.setdefault(found.key, first.at_most(heard[0][2].confidence))
    return list(kept.values())


def _faults_at(
    evidence: Evidence, modulation: Modulation, bearing: str, orders: BearingOrders, slip: float
) -> list[tuple[float, Finding]]:
    expected = rates(orders)
    families = {
        fault: family
        for fault, order in expected.items()
        if (family := modulation.best_family(order, slip))
        and family.depths[0] >= modulation.least_depth
        and family.harmonics
        and _is_own_line(modulation, fault, family, orders)
        and is_news(evidence, modulation.point, family.order, family.depths[0])
        and not is_carried(evidence, modulation.point, family.order, family.depths[0])
    }
    cage = families.pop("bearing-cage", None)
    standing: list[tuple[str, Family]] = []
    for fault, family in sorted(families.items(), key=lambda item: -sum(item[1].depths)):
        if not _is_by_product(modulation, family, standing, cage, orders):
            standing.append((fault, family))
    found = [
        (family.depths[0], _finding(modulation, bearing, fault, family, orders))
        for fault, family in standing
    ]
    if not found and (bursts := _ball_bursts(evidence, modulation, bearing, orders, slip)):
        return [(FAULT_DEPTH, bursts)]
    # Ball and race faults are modulated at the cage rate too, so the cage is blamed last.
    if not found and cage:
        found = [(cage.depths[0], _finding(modulation, bearing, "bearing-cage", cage, orders))]
    return found


def _is_own_line(modulation: Modulation, fault: str, family: Family, orders: BearingOrders) -> bool:
    """On a shaft harmonic, only a ball's cage-rate sidebands show that a line is the bearing's."""
    if not modulation.on_shaft(family):
        return True
    spacing = orders.ftf if fault == "bearing-ball" else None
    return spacing is not None and modulation.sidebands(family.order, spacing) >= 2


def _is_by_product(
    modulation: Modulation,
    family: Family,
    standing: Sequence[tuple[str, Family]],
    cage: Family | None,
    orders: BearingOrders,
) -> bool:
    depth = family.depths[0]
    if cage:  # one tooth of the cage's comb, no taller than the next ones
        beside = min(modulation.depth(family.order + side * cage.order) for side in (-1, 1))
        if depth < 1.25 * beside and depth <= cage.depths[0]:
            return True
    for other, stronger in standing:
        if depth < BY_PRODUCT_SHARE * stronger.depths[0]:
            return True
        spacing = (orders.ftf if other == "bearing-ball" else None) or 1.0
        products = (h * stronger.order + k * spacing for h in (1, 2, 3) for k in _SIDEBANDS)
        slack = 0.5 * modulation.bin + 0.002 * family.order
        if any(abs(abs(product) - family.order) < slack for product in products):
            return True
    return False


def _finding(
    modulation: Modulation, bearing: str, fault: str, family: Family, orders: BearingOrders
) -> Finding:
    point, (low_hz, high_hz) = modulation.point, modulation.envelope.band_hz
    carrier = {"bearing-inner": (1.0, "shaft"), "bearing-ball": (orders.ftf, "cage")}.get(fault)
    sidebands = None
    if carrier and carrier[0] and modulation.sidebands(family.order, carrier[0]) >= 2:
        sidebands = f"{carrier[1]}-rate sidebands show the damage passing through the load zone"
    return finding(
        fault,
        f"impacts at {point.name} repeat at {family.order:.3f}X; the {PARTS[fault]} of bearing "
        f"{bearing} is {rates(orders)[fault]:.3f}X",
        f"the line is {family.depths[0]:.2f} deep in the envelope, mostly from {low_hz:.0f} to "
        f"{high_hz:.0f} Hz, and {family.harmonics} of its next 2 harmonics show",
        sidebands,
        _impulsive(point),
        channel=point.name,
    )


def _impulsive(point: Point) -> str | None:
    if point.kurtosis and point.kurtosis > IMPULSIVE_KURTOSIS:
        return f"the signal is impulsive: its kurtosis is {point.kurtosis:.1f}, where noise has 3"
    return None


def _ball_bursts(
    evidence: Evidence, modulation: Modulation, bearing: str, orders: BearingOrders, slip: float
) -> Finding | None:
    """A ball's axis wanders, so its damage strikes in short bursts, which make no sharp line."""
    expected = rates(orders)
    if "bearing-ball" not in expected or not orders.ftf or not modulation.repeat:
        return None
    misses = {fault: abs(modulation.repeat / order - 1) for fault, order in expected.items()}
    if misses["bearing-ball"] > min(REPEAT_SLACK, *misses.values()):
        return None
    impulsive = _impulsive(modulation.point)
    depth, order = max((modulation.depth(k * orders.ftf, slip), k * orders.ftf) for k in (1, 2))
    if (
        not impulsive
        or depth < FAULT_DEPTH
        or not is_news(evidence, modulation.point, order, depth)
    ):
        return None
    return finding(
        "bearing-ball",
        f"bursts of impacts at {modulation.point.name} come at the cage rate of bearing {bearing}, "
        f"and within them impacts repeat at {modulation.repeat:.2f}X; the "
        f"{PARTS['bearing-ball']} is {expected['bearing-ball']:.2f}X",
        impulsive,
        doubt=1.5,
        indicator="kurtosis",
        channel=modulation.point.name,
    )
