"""The assessment: a pure function of the machine file, the readings and the events."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict

from heavyspot.assessment import notes, wording
from heavyspot.assessment.alarms import with_alarms
from heavyspot.assessment.causes import with_causes
from heavyspot.assessment.chain import ChainQuestion
from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.findings import Diagnosis, diagnosis_of
from heavyspot.assessment.fleet import FleetAllowance
from heavyspot.assessment.forecasts import (
    GrowthReport,
    LimitDate,
    forecasts_of,
    fresh_step,
    report_growth,
)
from heavyspot.assessment.gate import fits_badly, gate, has_stayed_changed, over_limit_since
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.profile import MachineProfile, learn
from heavyspot.assessment.reviews import overruled_words, with_overruled, with_reviews
from heavyspot.assessment.rougher import with_rougher
from heavyspot.assessment.sensor_watch import stuck_speed
from heavyspot.assessment.work import mark_doubts, with_carried
from heavyspot.assessment.zone import Zone, zone_of
from heavyspot.diagnosis import (
    ROTOR,
    UNKNOWN,
    URGENCIES,
    ZONE,
    Finding,
    Urgency,
    has_fallen,
)
from heavyspot.errors import InputError
from heavyspot.events import Event
from heavyspot.growth import Step
from heavyspot.history import LatestReadings, Resonance, select
from heavyspot.machine import Machine
from heavyspot.physics.foil.margin import WhirlMargin
from heavyspot.reading import Reading, from_microseconds
from heavyspot.unbalance import Trim, Twin, Unbalance

_JOB_OPEN = "a balancing job is open, and gives the weights"
_WATCHED = 0.8  # from this utilisation on, someone may well want to balance


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class BaselineUsed(_Part):
    """The baseline that this reading was compared with."""

    since: datetime
    readings: int
    rpm: float


class Assessment(_Part):
    """A verdict and its grounds. Each part that is None has its reason beside it."""

    time: datetime
    state: str
    verdict: str
    summary: str
    job_open: bool = False
    urgency: Urgency | None = None
    findings: tuple[Finding, ...] = ()
    symptoms: tuple[Finding, ...] = ()
    overruled: tuple[Finding, ...] = ()
    observations: tuple[str, ...] = ()
    severity: Zone | None = None
    baseline: BaselineUsed | None = None
    unbalance: Unbalance | None = None
    unbalance_reason: str | None = None
    trim: Trim | None = None
    trim_reason: str | None = None
    objections: tuple[Objection, ...] = ()
    caveats: tuple[str, ...] = ()
    questions: tuple[ChainQuestion, ...] = ()
    growth: GrowthReport | None = None
    forecast: LimitDate | None = None
    forecast_reason: str | None = None
    vibration_forecast: LimitDate | None = None
    resonances: tuple[Resonance, ...] = ()
    whirl_margin: WhirlMargin | None = None
    whirl_margin_reason: str | None = None
    fleet: FleetAllowance | None = None
    notes: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    last_running: "Assessment | None" = None


def assess(
    machine: Machine,
    readings: Iterable[Reading],
    events: Iterable[Event] = (),
    *,
    baseline: Sequence[Reading] | None = None,
    twin: Twin | None = None,
    fleet: Sequence[Twin] = (),
) -> Assessment:
    """Judge a machine by its readings. Order and repeats make no difference.

    `baseline` gives healthy readings to compare with, in place of those learned from the history.
    `twin` is the machine that this one's file names as its twin. `fleet` holds any further
    machines of its kind, whose finished cycles count towards the operational allowance.
    """
    selected = select(readings, events)
    if selected is None:
        raise InputError("there is no reading to assess")
    history, newest = selected
    profile = learn(machine, history, baseline=baseline, twin=twin, fleet=fleet)
    return judge(machine, profile, newest)


def judge(machine: Machine, profile: MachineProfile, newest: LatestReadings) -> Assessment:
    """Judge the latest readings against what was learned from the history."""
    latest, steady = newest.latest, _last_running(profile, newest)
    silent = latest.steady and steady is not latest and not profile.is_running(latest)
    until_us = steady.time_us if steady and silent else latest.time_us
    still = _still_ticks(profile, newest)
    step = fresh_step(
        profile, [p for p in newest.recent if p.time_us <= until_us and p.time_us not in still]
    )
    shared = {
        "growth": report_growth(profile, step),
        "resonances": profile.resonances,
        "job_open": profile.job_open,
        "fleet": profile.fleet,
        **forecasts_of(profile),
    }
    running = _running(machine, profile, newest, steady, step, shared) if steady else None
    if latest.stopped or silent:
        why = "the machine is stopped" + ", by its low vibration" * (silent or latest.rpm is None)
        if silent and latest.rpm and latest.speed_source != "nominal":
            why += f"; if it does turn at the {latest.rpm:.0f} rpm that was sent, check the sensors"
        idle = _idle(latest, "stopped", why, running, shared)
        if stuck := stuck_speed(profile, newest):
            said = wording.sentence(f"sensor fault: {stuck.evidence[0]}")
            update = {"verdict": "sensor", "findings": (stuck,), "summary": said}
            return idle.model_copy(update={**update, "urgency": idle.urgency or "plan"})
        return idle
    if running and latest.steady:
        return running
    if running:  # a run-up says nothing new of the machine's health
        note = f"this is the last steady reading; a {latest.state} is under way"
        return running.model_copy(update={"state": latest.state, "notes": (*running.notes, note)})
    why = (
        "it has been worked on since the last reading"
        if latest.steady
        else f"a {latest.state} can't be judged"
    )
    return _idle(latest, UNKNOWN, f"there is no steady reading: {why}", None, shared)


def _still_ticks(profile: MachineProfile, newest: LatestReadings) -> set[int]:
    """Return the ticks that were sent as steady, but show the machine standing or in a job."""
    ran_us = profile.tick_series(newest).time_us
    if len(ran_us) == len(newest.ticks_us):
        return set()
    return {t for t in newest.ticks_us if t >= profile.repaired_us} - {*ran_us.tolist()}


def _last_running(profile: MachineProfile, newest: LatestReadings) -> Reading | None:
    """Not one from before the trim, nor one with a trial weight that has since been taken off."""
    steady = newest.last_steady
    if steady and not profile.is_running(steady):
        ran_us = [*profile.series.time_us[-1:], *profile.tick_series(newest).time_us[-1:]]
        steady = newest.fetch(int(max(ran_us))) if ran_us else None
    if steady is None or (time_us := steady.time_us) < profile.cycle_us:
        return None
    return None if profile.in_job(time_us) and not profile.job_open else steady


def _idle(
    reading: Reading, verdict: str, why: str, running: Assessment | None, shared: dict[str, Any]
) -> Assessment:
    then = f" When it last ran: {running.summary}" if running else ""
    return Assessment(
        time=reading.time,
        state="stopped" if verdict == "stopped" else reading.state,
        verdict=verdict,
        summary=wording.sentence(why) + then,
        urgency=running.urgency if running else None,
        unbalance_reason=why,
        trim_reason=why,
        last_running=running,
        **shared,
    )


def _running(
    machine: Machine,
    profile: MachineProfile,
    newest: LatestReadings,
    reading: Reading,
    step: Step | None,
    shared: dict[str, Any],
) -> Assessment:
    estimate = UnbalanceEstimate(machine, profile, reading)
    baseline, points, unbalance = estimate.baseline, estimate.points, estimate.unbalance
    step_gmm = step if profile.trend and profile.trend.of_unbalance else None
    diagnosis = diagnosis_of(machine, profile, newest, estimate, step_gmm)
    diagnosis = with_carried(diagnosis, profile, newest, reading)
    diagnosis = with_rougher(diagnosis, profile, newest, reading)
    closely = bool(step or shared.get("forecast")) or _gives_cause(profile, estimate, diagnosis)
    passed = gate(machine, profile, newest, estimate, diagnosis, closely=closely)
    diagnosis, objections = with_causes(diagnosis, passed, reading.time), passed.objections
    # The gate has seen every finding, so overruling one lets no weight through.
    gated = diagnosis
    diagnosis, overruled = with_reviews(diagnosis, profile, newest, reading)
    objections = (*with_overruled(objections, overruled), *mark_doubts(profile, newest, reading))
    diagnosis = with_alarms(diagnosis, profile, newest, reading)
    if passed.known_bow:
        unbalance, estimate.reason = None, "the rotor is still bowed after its start"
    findings = diagnosis.faults
    verdict, lead, observations = _verdict(diagnosis, None if passed.known_bow else step_gmm)
    urgency = _urgency(diagnosis)
    against = objections[0].words if objections else _against_trim(gated, estimate)
    against = _JOB_OPEN if profile.job_open else against
    advice = against or estimate.trim(step, passed.steady.x1, passed.caveats)
    trim, trim_reason = (None, advice) if isinstance(advice, str) else (advice, None)
    warnings, (margin, no_margin) = (
        profile.design.warnings(estimate.rpm),
        profile.design.whirl(estimate.rpm),
    )
    swinging = profile.growth is not None and profile.growth.kind == "swinging"
    pending = notes.unconfirmed(gated, step, swinging=swinging)
    pending = [wording.KNOWN_BOW] if passed.known_bow else pending
    summary = wording.summary(
        machine,
        verdict,
        findings,
        observations,
        unbalance,
        trim,
        shared.get("forecast") or shared.get("vibration_forecast"),
        lead=lead,
        urgency=urgency,
        time=reading.time,
        gate_words=objections[0].words if objections else None,
        caveats=passed.caveats,
        has_baseline=baseline is not None,
        guessed=estimate.guessed,
        job_open=profile.job_open,
    )
    slips = notes.slips_of(machine, estimate)
    if verdict == "healthy" and (doubt := notes.doubtful_limit(slips, unbalance)):
        verdict, observations, summary = UNKNOWN, (doubt,), wording.sentence(doubt)
    summary += overruled_words(overruled)
    questions = [slip.question for slip in slips]
    # A weight may be ten times too heavy if the file is wrong, so the question comes before it.
    summary = " ".join([*questions, summary] if trim else [summary, *questions])
    return Assessment(
        time=reading.time,
        state="steady",
        verdict=verdict,
        summary=summary + wording.foremost([*warnings, *(pending if verdict == "healthy" else ())]),
        urgency=urgency,
        findings=findings,
        symptoms=diagnosis.symptoms,
        overruled=overruled,
        observations=observations,
        severity=zone_of(profile, newest, estimate),
        baseline=baseline
        and BaselineUsed(
            since=from_microseconds(baseline.since_us), readings=baseline.readings, rpm=baseline.rpm
        ),
        unbalance=unbalance,
        unbalance_reason=estimate.reason,
        trim=trim,
        trim_reason=trim_reason,
        objections=objections,
        caveats=passed.caveats,
        questions=passed.questions,
        whirl_margin=margin,
        whirl_margin_reason=no_margin,
        notes=(
            *(slip.question for slip in slips),
            *notes.design_notes(machine, warnings, margin, no_margin, profile.fleet),
            *pending,
            *notes.notes(machine, profile, estimate),
        ),
        missing=notes.missing_facts(machine, points, baseline, unbalance, guessed=estimate.guessed),
        **shared,
    )


def _gives_cause(
    profile: MachineProfile, estimate: UnbalanceEstimate, diagnosis: Diagnosis
) -> bool:
    """Say whether anything calls for the gate's closer look at the 1X."""
    used = estimate.unbalance.utilisation if estimate.unbalance else 0
    stirred = diagnosis.faults or diagnosis.symptoms or diagnosis.latest.found
    if stirred or used is None or used > _WATCHED or fits_badly(estimate):
        return True
    return bool(over_limit_since(profile, estimate.time_us) or has_stayed_changed(profile))


def _verdict(
    diagnosis: Diagnosis, step: Step | None
) -> tuple[str, Finding | None, tuple[str, ...]]:
    """Return the verdict, the finding that leads it, and what is seen that has no named cause."""
    findings, counted = diagnosis.faults, [one for one in diagnosis.symptoms if one.kind != ZONE]
    observations = tuple(dict.fromkeys(words for one in counted for words in one.evidence))
    # What the sound sensors show matters more than a bad one.
    outranked = any(one.urgency != "watch" for one in counted)
    if findings and not (findings[0].fault == "sensor" and outranked):
        return findings[0].fault, findings[0], observations
    if counted:
        return UNKNOWN, counted[0], observations
    over = diagnosis.latest.least_utilisation > 1
    if step and over and not step.confirmed and not has_fallen(step):
        return UNKNOWN, None, (wording.unconfirmed_jump(step),)
    return "healthy", None, ()


def _urgency(diagnosis: Diagnosis) -> Urgency | None:
    """A zone by itself counts only when it can't wait."""
    standing = [*diagnosis.faults, *diagnosis.symptoms]
    if not diagnosis.faults and all(one.kind == ZONE for one in diagnosis.symptoms):
        standing = [one for one in standing if one.urgency == "act"]
    return max((one.urgency for one in standing), key=URGENCIES.index, default=None)


def _against_trim(diagnosis: Diagnosis, estimate: UnbalanceEstimate) -> str | None:
    standing = (*diagnosis.faults, *diagnosis.symptoms)
    unbalance = estimate.unbalance
    own = next((found for found in diagnosis.faults if found.key == ("unbalance", ROTOR)), None)
    used = unbalance.utilisation if unbalance else None
    if own and (used is None or used > _WATCHED):
        return None
    if unbalance is not None and unbalance.utilisation is not None:
        if unbalance.utilisation <= 1:
            return "the unbalance is within its limit"
        # A guess has no finding, and the trim says that it is one.
        return (
            "the next readings must confirm that it is over its limit" if estimate.proven else None
        )
    if any(found.kind != ZONE for found in standing):
        return "nothing shows that unbalance is the cause"
    return None  # no limit is known, so whether to trim is the engineer's call
