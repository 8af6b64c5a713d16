"""An assessment's plain words: its one sentence, its notes, and the facts that it lacks."""

import math
from collections.abc import Sequence

from heavyspot.assessment.fleet import FleetAllowance
from heavyspot.assessment.forecasts import LimitDate
from heavyspot.assessment.profile import MachineProfile
from heavyspot.balancing.weights import Weight
from heavyspot.basics.vectors import angle_deg
from heavyspot.diagnosis import Finding
from heavyspot.events import PlaneWeight
from heavyspot.growth import Step
from heavyspot.history import Baseline, Point
from heavyspot.machine import Machine
from heavyspot.physics.foil.margin import WhirlMargin
from heavyspot.reading import Reading
from heavyspot.unbalance import Trim, Unbalance

_FEW_TURNS = 8

FAULT_NAMES = {
    "bearing-outer": "bearing damage on the outer race",
    "bearing-inner": "bearing damage on the inner race",
    "bearing-ball": "bearing damage on a rolling element",
    "bearing-cage": "bearing damage in the cage",
    "bent-shaft": "bent shaft",
    "blade-pass": "blade-pass vibration",
    "electrical": "magnetic vibration at twice the mains frequency",
    "whirl": "whirl in a bearing's film",
    "sensor": "sensor fault",
}
_GUESSES = {
    "twin": "its twin's coefficients",
    "modelled": "a model",
    "learned": "rough coefficients",
}


def sentence(text: str) -> str:
    """Return the text with a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:]}."


def grams(mass_g: float) -> str:
    """Return a mass to the figures that can be weighed.

    >>> grams(14.23), grams(1423.4), grams(0.3171)
    ('14.2 g', '1423 g', '0.317 g')
    """
    return f"{mass_g:.0f} g" if mass_g >= 100 else f"{mass_g:.3g} g"


def weights_words(weights: Sequence[Weight | PlaneWeight]) -> str:
    """Return real weights as a list."""
    each = (f"{'remove ' * w.remove}{grams(w.mass_g)} at {w.angle:.4g}°" for w in weights)
    return ", ".join(each) or "nothing"


def plane_weights_words(weights: Sequence[PlaneWeight]) -> str:
    """Return weights as a list, plane by plane."""
    return ", and ".join(
        f"{weights_words([w for w in weights if w.plane == plane])} in plane {plane}"
        for plane in dict.fromkeys(weight.plane for weight in weights)
    )


def guessed_excess(unbalance: Unbalance) -> str:
    """Return what a guess at the unbalance amounts to."""
    return (
        f"by {_GUESSES[unbalance.basis]}, the unbalance is roughly {unbalance.utilisation:.1f} "
        "times its limit, which a balancing job would confirm"
    )


def trim_words(trim: Trim) -> str:
    """Return the ideal weights as an instruction."""
    largest_g = max(correction.mass_g for correction in trim.corrections.values())
    return "add " + " and ".join(
        f"{grams(correction.mass_g)} at {round(correction.angle) % 360} degrees on the {name} plane"
        for name, correction in trim.corrections.items()
        if correction.mass_g >= 0.005 * largest_g
    )


def summary(
    machine: Machine,
    verdict: str,
    findings: Sequence[Finding],
    observations: Sequence[str],
    unbalance: Unbalance | None,
    trim: Trim | None,
    forecast: LimitDate | None,
    *,
    has_baseline: bool,
    guessed: bool = False,
    job_open: bool = False,
) -> str:
    """Return the answer in one sentence."""
    used = unbalance.utilisation if unbalance and not guessed else None
    during = "while a balancing job is open: " * job_open
    limit = f"the G{machine.rotor.grade:g} limit" if machine.rotor.grade else "the limit"
    if verdict == "healthy":
        text = "healthy" if used is None else f"healthy, with unbalance at {used:.0%} of {limit}"
        if forecast and not forecast.reached:
            text += f", which it should reach about {forecast.limit_at:%Y-%m-%d}"
        if used is None and not has_baseline:
            text += ", as far as can be told without a baseline"
        if guessed and unbalance and (unbalance.utilisation or 0) > 1:
            text += f"; but {guessed_excess(unbalance)}"
        return sentence(during + text)
    if verdict == "undetermined":
        if (
            guessed
            and unbalance
            and unbalance.utilisation
            and observations[0] == guessed_excess(unbalance)
        ):
            return sentence(during + observations[0])
        return sentence(f"{during}something is off, but its cause is unknown: {observations[0]}")
    text = FAULT_NAMES.get(verdict, verdict)
    if verdict == "unbalance" and used is not None:
        digits = 2 if abs(used - 1) < 0.1 else 1
        text += f", {used:.{digits}f} times {limit}" + (
            "" if used > 1 else " after a sudden change"
        )
    else:
        text += f": {findings[0].evidence[0].partition('; ')[0]}"
    if verdict == "unbalance" and trim:
        text += f"; {f'by {_GUESSES[trim.basis]}, ' if guessed else ''}{trim_words(trim)}"
    others = dict.fromkeys(
        FAULT_NAMES.get(f.fault, f.fault) for f in findings if f.fault != verdict
    )
    return sentence(during + text + (f"; also {', '.join(others)}" if others else ""))


def trim_cautions(
    step: Step | None, unbalance: Unbalance | None, *, guessed: bool = False
) -> list[str]:
    """Return what to know before these weights are fitted."""
    cautions = []
    if step:
        cautions.append("the change was sudden: look for a lost or cracked part before balancing")
    if unbalance and unbalance.utilisation is None:
        cautions.append("no limit is known, so nothing says that these weights are needed")
    if guessed:
        cautions.append("these weights are a first guess: fit them in a job, which checks them")
    return cautions


def no_channel_matches(machine: Machine, reading: Reading) -> str:
    """Return why a reading says nothing of its machine."""
    sent, declared = (", ".join(list(names)[:8]) for names in (reading.channels, machine.channels))
    return f"the reading's channels ({sent}) are not the machine file's ({declared})"


def notes(machine: Machine, reading: Reading, profile: MachineProfile) -> tuple[str, ...]:
    """Return what a reader should know about how this reading was taken."""
    found = []
    if (turns := (reading.duration_s or math.inf) * reading.rpm_or(machine.rpm) / 60) < _FEW_TURNS:
        found.append(
            f"the record holds only {turns:.0f} turns, so levels are rough and faults may be missed"
        )
    if reading.speed.source == "nominal":
        found.append("no shaft harmonics show, so the nominal speed is assumed")
    if reading.speed.source == "tach" and reading.speed.tach_problem:
        found.append(f"there is no phase: {reading.speed.tach_problem}")
    if strangers := [name for name in reading.channels if name not in machine.channels]:
        found.append(f"not in the machine file, and not judged: {', '.join(strangers[:8])}")
    if absent := [name for name in machine.channels if name not in reading.channels]:
        found.append(f"not in this reading: {', '.join(absent[:8])}")
    found += [
        f"runout of {abs(vector):.3g} at {angle_deg(vector):.0f}° is taken from 1X at {name}"
        for name, vector in profile.runout.items()
    ]
    return tuple(found)


def foremost(warnings: Sequence[str]) -> str:
    """Return the first warning about the speed, to follow the summary."""
    return f" Note that {warnings[0]}." if warnings else ""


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
    rolling = [name for name, b in machine.bearings.items() if b.type == "rolling"]
    unknown = [name for name in rolling if not machine.bearings[name].fault_orders]
    has_envelope = any(point.envelope for point in points)
    lacks = {
        "a baseline at this speed, to judge change: it is learned from the first readings, "
        "or given to analyze with --baseline": baseline is None,
        "a calibrated channel (unit and scale), for absolute limits": not any(
            p.calibrated for p in points
        ),
        f"{'phase' if machine.acquisition.tach else 'a tach (acquisition.tach)'}"
        ", for unbalance in g·mm and a trim": not any(p.phased for p in points),
        "influence coefficients, for unbalance in g·mm and a trim: "
        "run a balancing job, or add [[influence]]": (unbalance is None or guessed)
        and any(p.phased for p in points),
        "rotor.mass_kg and rotor.grade, for the permissible unbalance": unbalance is not None
        and unbalance.utilisation is None,
        f"the orders or geometry of {', '.join(unknown) or 'the bearings'}, "
        "to name a bearing fault": has_envelope and bool(unknown or not machine.bearings),
        f"severity.{'zones_mm_s' if machine.engine else 'group'}, "
        "for this machine's own severity zones": not machine.severity.declared
        and any(p.calibrated for p in points),
    }
    return tuple(fact for fact, lacking in lacks.items() if lacking and points)
