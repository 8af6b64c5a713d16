"""What a reader should know of how an assessment was made, and the facts that it lacks."""

import math
from collections.abc import Iterator, Sequence

from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.findings import Diagnosis
from heavyspot.assessment.fleet import FleetAllowance
from heavyspot.assessment.profile import MachineProfile
from heavyspot.basics.kept import per_object
from heavyspot.basics.slips import Slip
from heavyspot.basics.units import DISPLACEMENT_UNIT, Quantity
from heavyspot.basics.vectors import angle_deg
from heavyspot.diagnosis import FEW_TURNS, UNKNOWN, ZONE, amount, has_fallen
from heavyspot.growth import Step
from heavyspot.history import SAME_SPEED, SCATTERS, Baseline, Point
from heavyspot.machine import Machine, machine_slips
from heavyspot.physics.foil.margin import WhirlMargin
from heavyspot.unbalance import Unbalance

_FELL_TO = 0.7  # half the power


def unconfirmed(diagnosis: Diagnosis, step: Step | None, *, swinging: bool) -> list[str]:
    """Return what the latest reading alone shows, if nothing stands that would account for it."""
    if diagnosis.faults or diagnosis.symptoms:
        return []
    shown = [
        one for one in diagnosis.latest.found.values() if one.fault != UNKNOWN or one.kind == ZONE
    ]
    shown = [one for one in shown if not (swinging and one.indicator == "1X")]
    if shown:
        return [
            "the next readings must confirm the latest, in which "
            + shown[0].evidence[0].partition("; ")[0]
        ]
    if step and not step.confirmed and not has_fallen(step):
        return ["1X jumped in the latest reading, which the next ones must confirm"]
    return []


def slips_of(machine: Machine, estimate: UnbalanceEstimate) -> list[Slip]:
    """Return the questions that the machine file raises, given this reading's speed."""
    measured = estimate.reading.speed_source in ("tach", "drive")
    return machine_slips(machine, measured_rpm=estimate.rpm if measured else None)


def doubtful_limit(slips: Sequence[Slip], unbalance: Unbalance | None) -> str | None:
    """Return why an unbalance within its limit proves nothing, if a slip puts that in doubt."""
    if not slips or unbalance is None or (used := unbalance.utilisation) is None:
        return None
    words = (
        f"the machine file is in doubt, so an unbalance at {used:.0%} of its limit proves nothing"
    )
    if looser := math.prod(slip.looser or 0 for slip in slips):
        words += f", and may well be {used * looser:,.1f} times the true one"
    return words


def notes(machine: Machine, profile: MachineProfile, estimate: UnbalanceEstimate) -> Iterator[str]:
    """Yield what a reader should know about how this reading was taken and compared."""
    reading, rpm, baseline = estimate.reading, estimate.rpm, estimate.baseline
    if (turns := (reading.duration_s or math.inf) * rpm / 60) < FEW_TURNS:
        yield f"the record holds only {turns:.0f} turns, so faults may be missed"
    if reading.rpm is None:
        yield "the readings hold no speed, so a change of speed can pass for a fault"
    elif reading.speed.source == "nominal":
        yield "no shaft harmonics show, so the nominal speed is assumed"
    if reading.speed.source == "tach" and reading.speed.tach_problem:
        yield f"there is no phase: {reading.speed.tach_problem}"
    sent = machine.renamed(reading.channels)
    if strangers := [name for name in sent if name not in machine.channels]:
        yield f"not in the machine file, and not judged: {', '.join(strangers[:8])}"
    if absent := [name for name in machine.channels if name not in sent]:
        yield f"not in this reading: {', '.join(absent[:8])}"
    for name, vector in profile.runout.items():
        channel = machine.channels.get(name)
        is_probe = channel and channel.calibrated and channel.quantity is Quantity.DISPLACEMENT
        size = f"{abs(vector):.3g}" + f" {DISPLACEMENT_UNIT}" * bool(is_probe)
        yield f"runout of {size} at {angle_deg(vector):.0f}° is taken from 1X at {name}"
    if baseline or profile.former_channels:
        yield from _without_history(profile, estimate.points, baseline)
    if baseline:
        if abs(rpm / baseline.rpm - 1) > SAME_SPEED:
            yield f"the baseline ran at {baseline.rpm:.0f} rpm, so a change must be larger"
        yield from _fallen(estimate.points, baseline)
        for point in estimate.points:
            usual = baseline.channels.get(point.name)
            if usual and point.broadband_g and point.broadband_g < (usual.broadband_g or 0) / 3:
                yield (
                    f"broadband vibration at {point.name} is under a third of its baseline; if "
                    "it has run in or was repaired, reset the baseline, or a new rise is missed"
                )


def _without_history(
    profile: MachineProfile, points: Sequence[Point], baseline: Baseline | None
) -> Iterator[str]:
    known = [baseline] if baseline else profile.baselines.learned
    new = [p.name for p in points if not any(p.name in one.channels for one in known)]
    if not new or profile.baselines.given:
        return
    if old := profile.former_channels:
        yield (
            f"channel {', '.join(new[:8])} has lost its history: the first readings "
            f'name {", ".join(old[:8])}. If it was renamed, add formerly = "{old[0]}" to '
            f"[channels.{new[0]}]; if it is a new sensor, reset the baseline"
        )
    else:
        yield f"channel {', '.join(new[:8])} is not in the baseline; reset that to learn it"


def _fallen(points: Sequence[Point], baseline: Baseline) -> Iterator[str]:
    falls = [
        (usual.orders[0] - abs(point.x1), usual.orders[0], point.name, point)
        for point in points
        if point.has_orders
        and (usual := baseline.channels.get(point.name))
        and usual.orders
        and abs(point.x1) < _FELL_TO * usual.orders[0]
        and usual.orders[0] - abs(point.x1) > max(SCATTERS * usual.scatter[0], 0.2 * usual.level)
    ]
    if falls:
        _, then, _, point = max(falls)
        yield (
            f"1X at {point.name} fell from {then:.3g} to {amount(abs(point.x1), point)}, which is "
            "no fault; if the rotor was cleaned or changed, reset the baseline"
        )


def design_notes(
    machine: Machine,
    warnings: Sequence[str],
    margin: WhirlMargin | None,
    no_margin: str | None,
    fleet: FleetAllowance | None,
) -> list[str]:
    """Return what the machine's own physics and its fleet add."""
    found = list(warnings)
    if margin and margin.margin >= 0:
        found.append(
            f"the modelled margin to whirl is {'at least ' * margin.at_least}{margin.margin:.0%} "
            "of the speed"
        )
    if no_margin and no_margin not in found:
        found.append(f"there is no margin to whirl to show: {no_margin}")
    if machine.engine:
        found.append("a piston machine's own orders are expected, so only their growth is judged")
    if fleet:
        found.append(
            f"{fleet.cycles} finished cycles of this kind of machine call for an operational "
            f"allowance of {fleet.allowance_gmm:,.0f} g·mm"
        )
    return found


def missing_facts(
    machine: Machine,
    points: Sequence[Point],
    baseline: Baseline | None,
    unbalance: Unbalance | None,
    *,
    guessed: bool = False,
) -> tuple[str, ...]:
    """Return the facts that would let the assessment say more, the most useful first."""
    if not points:
        return ()
    unknown = _without_orders(machine)
    sent = ((p.has_orders, p.phased, p.calibrated, p.envelope is not None) for p in points)
    orders, phased, calibrated, has_envelope = map(any, zip(*sent, strict=True))
    lacks = {
        "1X and a spectrum or a waveform, to name the cause of a change": not orders,
        "a baseline at this speed, to judge change: it is learned from the first readings, "
        "or given to analyze with --baseline": baseline is None,
        "a calibrated channel (unit and scale), for absolute limits": not calibrated,
        f"{'phase' if machine.acquisition.tach else 'a tach (acquisition.tach)'}"
        ", for unbalance in g·mm and a trim": orders and not phased,
        "influence coefficients, for unbalance in g·mm and a trim: "
        "run a balancing job, or add [[influence]]": (unbalance is None or guessed) and phased,
        "rotor.mass_kg and rotor.grade, for the permissible unbalance": unbalance is not None
        and unbalance.utilisation is None,
        f"the orders or geometry of {', '.join(unknown) or 'the bearings'}, "
        "to name a bearing fault": has_envelope and bool(unknown or not machine.bearings),
        f"severity.{'zones_mm_s' if machine.engine else 'group'}, "
        "for this machine's own severity zones": not machine.severity.declared and calibrated,
    }
    return tuple(fact for fact, lacking in lacks.items() if lacking)


@per_object
def _without_orders(machine: Machine) -> list[str]:
    bearings = machine.bearings.items()
    return [name for name, one in bearings if one.type == "rolling" and not one.fault_orders]
