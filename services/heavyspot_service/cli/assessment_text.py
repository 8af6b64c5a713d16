"""An analysis, for a terminal."""

from collections.abc import Iterable

from heavyspot.assessment import Assessment, grams, weights_words
from heavyspot.basics.planes import Plane
from heavyspot.diagnosis import ROTOR
from heavyspot.reading import ChannelReading, Vector
from heavyspot.unbalance import Trim
from heavyspot_service.assessor.analysis import Analysis
from heavyspot_service.cli.output import print_table, say


def print_analysis(analysis: Analysis) -> None:
    """Print the answer first, and then its grounds."""
    reading, assessment = analysis.reading, analysis.assessment
    say(f"{analysis.machine.title}: {assessment.verdict}\n{assessment.summary}\n")
    source = {"tach": "from the tach", "spectrum": "from its harmonics", "nominal": "assumed"}
    say(f"{reading.rpm:.1f} rpm ({source[reading.speed.source]}), {reading.state}")
    print_table(
        ("channel", "overall", "1X", "2X", "3X", "unit", ""),
        (_channel_row(analysis, name, channel) for name, channel in reading.channels.items()),
    )
    if zone := assessment.severity:
        say(f"Severity zone {zone.zone} at {zone.channel}; group: {zone.group}.")
    for finding in assessment.findings:
        kind = f", {finding.kind}" if finding.kind else ""
        place = f" at {finding.where}" if finding.where not in (None, ROTOR) else ""
        _section(
            f"{finding.fault}{kind}{place} "
            f"(urgency: {finding.urgency}; confidence {finding.confidence:.2f}). {finding.action}",
            finding.evidence,
        )
    _section("Also seen" if assessment.findings else "Seen", assessment.observations)
    _section(
        "Resonances",
        (
            f"{r.rpm:.0f} rpm at {r.channel}, amplifying {r.amplification:g} times or more"
            for r in assessment.resonances
        ),
    )
    _print_unbalance(assessment)
    if assessment.trim:
        _print_trim(assessment.trim, analysis.machine.planes)
    else:
        say(f"\nNo trim: {assessment.trim_reason}.")
    _section("Notes", assessment.notes)
    _section("To say more, it needs", assessment.missing)


def _channel_row(analysis: Analysis, name: str, channel: ChannelReading) -> tuple[str, ...]:
    calibrated = analysis.machine.channels[name].calibrated and not channel.unit_assumed
    orders = (_vector(vector) for vector in channel.orders[:3])
    return (
        name,
        f"{channel.overall:.3g}",
        *orders,
        channel.unit if calibrated else "uncalibrated",
        ", ".join(channel.quality),
    )


def _vector(vector: Vector | None) -> str:
    if vector is None:
        return "-"
    return f"{vector.amp:.3g}" + (
        "" if vector.phase is None else f" @ {round(vector.phase) % 360}°"
    )


def _section(title: str, lines: Iterable[str]) -> None:
    if body := "".join(f"\n  - {line}" for line in lines):
        say(f"\n{title}{body}")


def _print_unbalance(assessment: Assessment) -> None:
    if unbalance := assessment.unbalance:
        planes = [
            f"{name}: {plane.gmm:,.0f} ± {plane.uncertainty_gmm:,.0f} g·mm "
            f"at {round(plane.angle) % 360}°"
            + (f"; permissible {plane.permissible_gmm:,.0f}" if plane.permissible_gmm else "")
            + (f"; load factor K {plane.load_factor:.2f}" if plane.load_factor else "")
            + (
                f", which shortens the bearing's life {plane.life_factor:.2f} times"
                if plane.life_factor
                else ""
            )
            for name, plane in unbalance.planes.items()
        ]
        _section(f"Unbalance, from {unbalance.basis} coefficients", [*planes, *unbalance.notes])


def _print_trim(trim: Trim, planes: dict[str, Plane]) -> None:
    lines = [
        f"{name}: add {grams(one.mass_g)} ± {grams(one.uncertainty_g)} at "
        f"{round(one.angle) % 360}°, radius {one.radius_mm:g} mm"
        + (
            f"; to fit: {weights_words(one.weights)}"
            if planes[name].holes or planes[name].weights_g or any(w.remove for w in one.weights)
            else ""
        )
        for name, one in trim.corrections.items()
    ]
    if trim.utilisation is not None:
        lines.append(
            f"this should leave {trim.utilisation:.0%} ± "
            f"{trim.utilisation_uncertainty:.0%} of the limit"
        )
    _section("Trim, with angles from the tach mark against rotation", [*lines, *trim.warnings])
