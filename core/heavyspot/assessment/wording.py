"""An assessment's answer in plain words, and the words for weights."""

from collections.abc import Sequence
from datetime import UTC, datetime

from heavyspot.assessment.forecasts import LimitDate
from heavyspot.balancing.weights import Weight
from heavyspot.diagnosis import Finding, Urgency
from heavyspot.events import PlaneWeight
from heavyspot.growth import Step
from heavyspot.history import REACH, Baselines, Point
from heavyspot.machine import Machine, grade_name
from heavyspot.reading import Reading
from heavyspot.unbalance import Trim, Unbalance

KNOWN_BOW = (
    "1X is high because the rotor is bowed after its start; it has settled after each one before"
)
FAULT_NAMES = {
    "crack": "likely shaft crack",
    "soft-support": "soft or loose support",
    "bearing": "bearing damage",
    "bearing-outer": "bearing damage on the outer race",
    "bearing-inner": "bearing damage on the inner race",
    "bearing-ball": "bearing damage on a rolling element",
    "bearing-cage": "bearing damage in the cage",
    "belt": "belt fault",
    "gear": "gear fault",
    "bent-shaft": "bent shaft",
    "blade-pass": "blade-pass vibration",
    "electrical": "magnetic vibration at twice the mains frequency",
    "whirl": "whirl in a bearing's film",
    "sensor": "sensor fault",
}
_SUDDEN = "the change was sudden: look for a lost or cracked part before balancing"
_GUESSES = {
    "twin": "its twin's coefficients",
    "modelled": "a model",
    "learned": "rough coefficients",
}


def sentence(text: str) -> str:
    """Return the text with a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:]}."


def beyond_weights(found: Finding) -> str:
    """Return the gate's reason against a weight while this fault stands."""
    return f"weights can't cure the {FAULT_NAMES.get(found.fault, f'{found.fault} fault')}"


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


def changes_words(weights: Sequence[PlaneWeight]) -> str:
    """Return what to take off and then what to fit, as an instruction without its full stop."""
    off = [weight.model_copy(update={"remove": False}) for weight in weights if weight.remove]
    steps = (("Take off", off), ("Fit", [weight for weight in weights if not weight.remove]))
    return ". ".join(f"{verb} {plane_weights_words(some)}" for verb, some in steps if some)


def guessed_excess(unbalance: Unbalance) -> str:
    """Return what a guess at the unbalance amounts to."""
    return (
        f"by {_GUESSES[unbalance.basis]}, the unbalance is roughly {unbalance.utilisation:.1f} "
        "times its limit, which a balancing job would confirm"
    )


def trim_words(trim: Trim) -> str:
    """Return the ideal weights as an instruction, or the real ones if any is to come off."""
    real = {name: one.weights for name, one in trim.corrections.items() if one.weights}
    if any(weight.remove for weights in real.values() for weight in weights):
        return " and ".join(
            f"{'take off' if w.remove else 'add'} {grams(w.mass_g)} at {round(w.angle) % 360} "
            f"degrees on the {name} plane"
            for name, weights in real.items()
            for w in weights
        )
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
    time: datetime,
    gate_words: str | None,
    caveats: Sequence[str],
    lead: Finding | None,
    urgency: Urgency | None,
    has_baseline: bool,
    guessed: bool = False,
    job_open: bool = False,
) -> str:
    """Return the answer in one sentence, and in a second how it is moving. `lead` is its ground."""
    used = unbalance.utilisation if unbalance and not guessed else None
    during = "while a balancing job is open: " * job_open
    limit = f"the {grade_name(machine.rotor.grade)} limit" if machine.rotor.grade else "the limit"
    if verdict == "healthy":
        text = "healthy" if used is None else f"healthy, with unbalance at {used:.0%} of {limit}"
        if forecast and not forecast.reached:
            reach = (
                "which it should reach" if used else "though it should reach its vibration limit"
            )
            text += f", {reach} about {forecast.limit_at:%Y-%m-%d}"
        if used is None and not has_baseline:
            text += ", as far as can be told without a baseline"
        if guessed and unbalance and (unbalance.utilisation or 0) > 1:
            text += f"; but {guessed_excess(unbalance)}"
        return sentence(during + text)
    if lead and lead.kind in ("steadiness", "pattern") and verdict == "undetermined":
        return sentence(f"{during}fit no weight: {lead.evidence[0]}")
    if verdict == "undetermined":
        if (
            guessed
            and unbalance
            and unbalance.utilisation
            and observations[0] == guessed_excess(unbalance)
        ):
            return sentence(during + observations[0])
        if lead and lead.trend and lead.kind == "broadband":  # its trend says it all
            observations, lead = [lead.trend.summary], None
        return sentence(
            f"{during}something is off, but its cause is unknown: {observations[0]}"
        ) + _course(lead, urgency)
    text = FAULT_NAMES.get(verdict, verdict)
    first = findings[0]
    if verdict == "unbalance" and first.indicator == "unbalance" and (used or first.trend):
        remembered = used is None and first.seen
        used = first.trend.now if used is None and first.trend else used or 0.0
        text += f", {used:.{2 if abs(used - 1) < 0.1 else 1}f} times {limit}"
        if remembered:
            text += f" when it could last be measured, at {first.seen:%Y-%m-%d %H:%M} UTC"
        elif used <= 1:
            text += ", which it was over until lately" if first.trend else " after a sudden change"
    else:
        text += f" at {first.where}" if first.of_a_bearing and first.where else ""
        text += f": {first.evidence[0].partition('; ')[0]}"
        if first.seen and first.seen < time and not first.of_a_bearing:
            text += f", when last seen at {first.seen.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    if verdict == "unbalance" and trim:
        text += f"; {f'by {_GUESSES[trim.basis]}, ' if guessed else ''}{trim_words(trim)}"
        text += f", though {' and '.join(caveats)}" if caveats else ""
        if not any(one.weights for one in trim.corrections.values()):
            text += "; but the free holes and weights can't make that"
        if _SUDDEN in trim.warnings:
            text += f". {sentence(_SUDDEN)[:-1]}"
    elif verdict == "unbalance" and gate_words and not job_open:
        text += f"; but fit no weight yet: {gate_words}"
    elif verdict in ("crack", "soft-support"):
        text += f". {first.action[:-1]}"
    elif first.kind == "moved":
        text += f"; {first.evidence[0].partition('; ')[2]} Fit no weight until that is settled"
    others = dict.fromkeys(
        FAULT_NAMES.get(f.fault, f.fault)
        for f in findings
        if f.fault != verdict and f.kind != "moved"
    )
    return sentence(during + text + (f"; also {', '.join(others)}" if others else "")) + _course(
        lead, urgency
    )


def _course(lead: Finding | None, urgency: Urgency | None) -> str:
    trend = lead and lead.trend
    moving = f" {sentence(trend.summary)}" if trend and trend.per_day is not None else ""
    return moving + " Don't wait for a planned stop." * (urgency == "act")


def unconfirmed_jump(step: Step) -> str:
    """One outlier looks like a lost blade, until the next reading comes."""
    return f"unbalance jumped by {max(step.size):,.0f} g·mm, which the next readings must confirm"


def unused_baseline(baselines: Baselines, points: Sequence[Point], rpm: float) -> str | None:
    """Return why a baseline that was given can't be used."""
    if not baselines.learned:
        return "the baseline can't be used: it has no steady reading from a sound channel"
    if (baseline := baselines.at(rpm)) is None:
        then = baselines.learned[0].rpm
        return (
            f"the baseline can't be used: it ran at {then:.0f} rpm, over {REACH:.0%} from {rpm:.0f}"
        )
    lacking = [point.name for point in points if point.name not in baseline.channels]
    if lacking:
        return f"the baseline can't be used for {', '.join(lacking[:8])}, of which it has nothing"
    return None


def trim_cautions(
    step: Step | None, unbalance: Unbalance | None, *, guessed: bool = False
) -> list[str]:
    """Return what to know before these weights are fitted."""
    cautions = []
    if step:
        cautions.append(_SUDDEN)
    if unbalance and unbalance.utilisation is None:
        cautions.append("no limit is known, so nothing says that these weights are needed")
    if guessed:
        cautions.append("these weights are a first guess: fit them in a job, which checks them")
    return cautions


def no_channel_matches(machine: Machine, reading: Reading) -> str:
    """Return why a reading says nothing of its machine."""
    sent, declared = (", ".join(list(names)[:8]) for names in (reading.channels, machine.channels))
    return f"the reading's channels ({sent}) are not the machine file's ({declared})"


def foremost(warnings: Sequence[str]) -> str:
    """Return the first warning, to follow the summary."""
    return f" Note that {warnings[0]}." if warnings else ""
