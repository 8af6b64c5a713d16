"""What changes for a piston machine, which shakes at every order of its cycle by design."""

from dataclasses import replace

from heavyspot.diagnosis.channel_group import ChannelGroup
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding
from heavyspot.diagnosis.impacts import FAULT_DEPTH
from heavyspot.diagnosis.order_rules import axial_words
from heavyspot.history import SCATTERS, Point
from heavyspot.machine import Engine
from heavyspot.reading import ORDERS

_LEAST_SHARE = 0.01
_RADIAL_ONLY = 0.45  # the confidence in a misalignment that more load could also explain


def without_working_impacts(evidence: Evidence, engine: Engine) -> Evidence:
    """Firing, valves and piston slap strike in step with the cycle. No bearing is to blame."""
    cycle_hz = evidence.shaft_hz / engine.turns_per_cycle

    def calmed(point: Point) -> Point:
        envelope = point.envelope
        if not envelope or all(depth < FAULT_DEPTH for _, depth in envelope.peaks):
            return point

        def foreign(hz: float) -> bool:
            return (
                abs(hz - round(hz / cycle_hz) * cycle_hz)
                > 0.75 * envelope.resolution_hz + 0.003 * hz
            )

        update = {
            "peaks": [peak for peak in envelope.peaks if foreign(peak[0])],
            "repeat_hz": envelope.repeat_hz if foreign(envelope.repeat_hz or 0) else None,
        }
        return replace(point, envelope=envelope.model_copy(update=update))

    return replace(evidence, points=[calmed(point) for point in evidence.points])


def _doubled_harmonics(group: ChannelGroup) -> list[int]:
    """A coupling stops at 3X or 4X. Gas forces go on, so small lines up there tell them apart."""
    doubled = [
        order
        for order in range(4, ORDERS + 1)
        if any(
            abs(point.orders[order - 1]) > 2 * usual.orders[order - 1] > 2 * SCATTERS * point.noise
            and usual.orders[order - 1] > _LEAST_SHARE * usual.level
            for point, usual in group.pairs
        )
    ]
    return doubled if len(doubled) > 1 else []


def settle_pistons(
    found: dict[str, Finding], evidence: Evidence, group: ChannelGroup
) -> str | None:
    """Drop the findings that a change in the cylinders' work explains, and return that change.

    Gas forces act across the shaft, at many orders at once. So 2X that grows alone, or along
    the shaft, is still the coupling's.
    """
    halves = [
        line for line in group.lines if group.by_design(line.hz) and not group.on_order(line.hz)
    ]
    higher = [order for order in range(3, ORDERS + 1) if group.grown[order - 1]]
    if halves and "rub" in found and found["rub"].kind == "1/2":
        del found["rub"]
    found.pop("looseness", None)
    if "misalignment" in found and axial_words(evidence, group, (1, 2)):
        return None
    if "misalignment" in found:
        higher = _doubled_harmonics(group)
    if halves or higher:
        found.pop("misalignment", None)
        found.pop("unbalance", None)
        grown = (
            f"a line at {halves[0].hz / group.shaft_hz:.1f}X is {halves[0].words()}"
            if halves
            else group.words(higher[0])
        )
        return f"{grown}: the load has changed, a cylinder works unevenly, or something is loose"
    if one := found.get("misalignment"):
        words = (*one.evidence, "more load also raises a piston machine's radial 2X: compare loads")
        found["misalignment"] = one.model_copy(
            update={"confidence": _RADIAL_ONLY, "evidence": words}
        )
    return None
