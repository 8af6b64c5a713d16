"""An assessment's points."""

from collections.abc import Iterator

from heavyspot.assessment import Assessment
from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.reading import microseconds
from heavyspot.unbalance import Trim
from heavyspot_service.influx.protocol import Value, line


def assessment_lines(machine_id: str, assessment: Assessment) -> Iterator[str]:
    """Yield the verdict, the findings, and each plane's unbalance."""
    tags, time_us = {"machine": machine_id}, microseconds(assessment.time)
    unbalance, zone = assessment.unbalance, assessment.severity
    # A machine is stopped to be trimmed, and its advice must outlast that.
    running = assessment.last_running or assessment
    trim = running.trim
    # Text is written even when empty: InfluxDB merges a point with an earlier one of its time.
    fields: dict[str, Value] = {
        "verdict": assessment.verdict,
        "urgency": assessment.urgency or "",
        "summary": assessment.summary,
        "zone": zone.zone if zone else "",
        "utilisation": unbalance.utilisation if unbalance else None,
        "utilisation_uncertainty": unbalance.utilisation_uncertainty if unbalance else None,
        "trim": _weights(trim) if trim else "",
        "trim_basis": trim.basis if trim else "",
        "trim_warnings": " ".join(trim.warnings) if trim else "",
    }
    yield line("assessment", tags, fields, time_us)
    for found in assessment.findings:
        evidence: dict[str, Value] = {
            "confidence": found.confidence,
            "evidence": "; ".join(found.evidence),
            "action": found.action,
            "urgency": found.urgency,
            "place": found.where or "",
            "since_ms": microseconds(found.since) // 1000 if found.since else None,
            "trend": found.trend.summary if found.trend else "",
            "times_baseline": found.trend.ratio if found.trend else None,
        }
        # Two bearings can have one fault. A first place has no tag, so its series goes on.
        first = next(one for one in assessment.findings if one.fault == found.fault)
        place = {} if found is first else {"where": found.where or ""}
        yield line("finding", {**tags, "fault": found.fault, **place}, evidence, time_us)
    for name, plane in unbalance.planes.items() if unbalance else ():
        vector = polar(plane.gmm, plane.angle)
        yield unbalance_line(machine_id, name, vector, plane.permissible_gmm, time_us)


def unbalance_line(
    machine_id: str, plane: str, gmm: complex, limit_gmm: float | None, time_us: int
) -> str:
    """Return one plane's unbalance. `x` and `y` are in limits, so the limit is the unit circle."""
    fields: dict[str, Value] = {"gmm": round(abs(gmm), 4), "angle": round(angle_deg(gmm), 1)}
    if limit_gmm:
        share = gmm / limit_gmm
        fields |= {
            "limit_gmm": round(limit_gmm, 4),
            "utilisation": round(abs(share), 4),
            "x": round(share.real, 4),
            "y": round(share.imag, 4),
        }
    return line("unbalance", {"machine": machine_id, "plane": plane}, fields, time_us)


def _weights(trim: Trim) -> str:
    return "; ".join(
        f"{plane}: "
        + ", ".join(
            f"{'remove' if weight.remove else 'add'} {weight.mass_g:.4g} g "
            f"at {round(weight.angle, 1):g}°"
            for weight in correction.weights
        )
        for plane, correction in trim.corrections.items()
        if correction.weights
    )
