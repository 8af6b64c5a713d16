"""The assessment: a pure function of the machine file, the readings and the events."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict

from heavyspot.assessment import wording
from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.fleet import FleetAllowance
from heavyspot.assessment.forecasts import GrowthReport, LimitDate, limit_date, report_growth
from heavyspot.assessment.profile import MachineProfile, learn
from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis import Diagnosis, Evidence, Finding, diagnose, has_faded, sensor_fault
from heavyspot.errors import InputError
from heavyspot.events import Event
from heavyspot.growth import Step
from heavyspot.history import (
    Baseline,
    LatestReadings,
    Point,
    Resonance,
    baseline_at,
    points_of,
    select,
)
from heavyspot.machine import DEFAULT_GROUP, SIGNIFICANT_SHARE, Machine
from heavyspot.physics.foil.margin import WhirlMargin
from heavyspot.reading import Reading, from_microseconds
from heavyspot.unbalance import Trim, Twin, Unbalance

# With no tach and no sign of a shaft, a fifth of the usual level is the floor's vibration.
_STANDSTILL_SHARE = 0.2
_JOB_OPEN = "a balancing job is open, and gives the weights"


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class Zone(_Part):
    """The severity zone at the roughest calibrated casing sensor."""

    zone: str
    channel: str
    overall_mm_s: float
    boundaries_mm_s: tuple[float, float, float]
    group: str
    alarm_mm_s: float | None
    significant_change: bool | None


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
    findings: tuple[Finding, ...] = ()
    observations: tuple[str, ...] = ()
    severity: Zone | None = None
    baseline: BaselineUsed | None = None
    unbalance: Unbalance | None = None
    unbalance_reason: str | None = None
    trim: Trim | None = None
    trim_reason: str | None = None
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
    """Judge the latest reading against the history. Order and repeats make no difference.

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


def judge(
    machine: Machine,
    profile: MachineProfile,
    newest: LatestReadings,
    estimate: UnbalanceEstimate | None = None,
) -> Assessment:
    """Judge the latest readings against what was learned from the history.

    `estimate` is the latest reading's, or an earlier one that holds for it.
    """
    estimate = estimate or UnbalanceEstimate(machine, profile, newest)
    latest, steady = newest.latest, newest.last_steady if estimate.reading else None
    shared = _forecasts(profile, estimate.step)
    running = _running(machine, profile, steady, estimate, shared) if steady else None
    if running and steady is latest:
        return running
    if latest.stopped:
        return _idle(latest, "stopped", "the machine is stopped", running, shared)
    if running:  # a run-up says nothing new of the machine's health
        note = f"this is the last steady reading; a {latest.state} is under way"
        return running.model_copy(update={"state": latest.state, "notes": (*running.notes, note)})
    why = (
        "its weights have changed since the last reading"
        if latest.steady
        else f"a {latest.state} can't be judged"
    )
    return _idle(latest, "undetermined", f"there is no steady reading: {why}", None, shared)


def _forecasts(profile: MachineProfile, step: Step | None) -> dict[str, Any]:
    date, reason = limit_date(profile)
    parts = {
        "growth": report_growth(profile, step),
        "resonances": profile.resonances,
        "job_open": profile.job_open,
        "fleet": profile.fleet,
    }
    if profile.trend is None or profile.trend.of_unbalance:
        return {**parts, "forecast": date, "forecast_reason": reason}
    instead = "see vibration_forecast" if date else f"for the vibration limit, {reason}"
    reason = f"the unbalance in g·mm is not measured; {instead}"
    return {**parts, "vibration_forecast": date, "forecast_reason": reason}


def _idle(
    reading: Reading, verdict: str, why: str, running: Assessment | None, shared: dict[str, Any]
) -> Assessment:
    then = f" When it last ran: {running.summary}" if running else ""
    return Assessment(
        time=reading.time,
        state="stopped" if verdict == "stopped" else reading.state,
        verdict=verdict,
        summary=wording.sentence(why) + then,
        unbalance_reason=why,
        trim_reason=why,
        last_running=running,
        **shared,
    )


def _running(
    machine: Machine,
    profile: MachineProfile,
    reading: Reading,
    estimate: UnbalanceEstimate,
    shared: dict[str, Any],
) -> Assessment:
    baseline = baseline_at(profile.baselines, reading.rpm_or(machine.rpm))
    points = (
        estimate.points
        if estimate.reading is reading
        else points_of(machine, reading, profile.runout)
    )
    if _stands_still(reading, points, baseline):
        return _idle(
            reading, "stopped", "the machine is stopped, by its low vibration", None, shared
        )
    faded = [point.name for point in points if has_faded(point, baseline)]
    points = [point for point in points if point.name not in faded]
    unbalance, guessed, step = estimate.unbalance, estimate.guessed, estimate.step
    proven = None if guessed and not _beyond_doubt(unbalance) else unbalance
    in_gmm = profile.trend is not None and profile.trend.of_unbalance
    design, found_rpm = profile.design, [r.rpm for r in profile.resonances]
    warnings, (margin, no_margin) = (
        design.warnings(reading.rpm_or(machine.rpm)),
        design.whirl(reading.rpm_or(machine.rpm)),
    )
    diagnosis = diagnose(
        Evidence(
            machine=machine,
            reading=reading,
            points=points,
            baseline=baseline,
            unbalance=proven,
            step=step if in_gmm else None,
            resonances_rpm=[*machine.resonances_rpm, *found_rpm] or design.resonances_rpm,
            whirl_margin=margin,
            speed_points=profile.speed_points,
        )
    )
    sensor = sensor_fault(machine, reading, faded)
    observations = diagnosis.observations
    if not points and not sensor:
        observations = (wording.no_channel_matches(machine, reading),)
    if guessed and unbalance and not diagnosis.findings and _least_utilisation(unbalance, 1) > 1:
        observations = (*observations, wording.guessed_excess(unbalance))
    # A bad sensor leads only when the sound ones find nothing.
    findings = (*diagnosis.findings, *([sensor] if sensor else []))
    verdict = findings[0].fault if findings else "undetermined" if observations else "healthy"

    against = _JOB_OPEN if profile.job_open else _against_trim(diagnosis, unbalance)
    advice = against or estimate.trim
    trim, trim_reason = (None, advice) if isinstance(advice, str) else (advice, None)
    return Assessment(
        time=reading.time,
        state="steady",
        verdict=verdict,
        summary=wording.summary(
            machine,
            verdict,
            findings,
            observations,
            unbalance,
            trim,
            shared.get("forecast"),
            has_baseline=baseline is not None,
            guessed=guessed,
            job_open=profile.job_open,
        )
        + wording.foremost(warnings),
        findings=findings,
        observations=observations,
        severity=_zone(machine, points, baseline),
        baseline=baseline
        and BaselineUsed(
            since=from_microseconds(baseline.since_us), readings=baseline.readings, rpm=baseline.rpm
        ),
        unbalance=unbalance,
        unbalance_reason=estimate.reason,
        trim=trim,
        trim_reason=trim_reason,
        whirl_margin=margin,
        whirl_margin_reason=no_margin,
        notes=(
            *wording.design_notes(machine, warnings, margin, no_margin, profile.fleet),
            *wording.notes(machine, reading, profile),
        ),
        missing=wording.missing_facts(machine, points, baseline, unbalance, guessed=guessed),
        **shared,
    )


def _stands_still(reading: Reading, points: Sequence[Point], baseline: Baseline | None) -> bool:
    if reading.speed.source != "nominal" or baseline is None or not points:
        return False
    usual = baseline.channels
    return all(
        p.name in usual and p.level < _STANDSTILL_SHARE * usual[p.name].level for p in points
    )


def _least_utilisation(unbalance: Unbalance, doubts: float) -> float:
    """A coefficient's error scales the answer, so the lower end is a ratio away."""
    used = unbalance.utilisation
    return used / (1 + doubts * (unbalance.utilisation_uncertainty or 0) / used) if used else 0.0


def _beyond_doubt(guess: Unbalance | None) -> bool:
    """A twin may show a gross excess. A model never does: its stiffness may be simply wrong."""
    return guess is not None and guess.basis != "modelled" and _least_utilisation(guess, 2) > 1


def _against_trim(diagnosis: Diagnosis, unbalance: Unbalance | None) -> str | None:
    if diagnosis.against_trim:
        return diagnosis.against_trim
    if any(found.fault == "unbalance" for found in diagnosis.findings):
        return None
    if unbalance is not None and unbalance.utilisation is not None:
        # Over its limit without a finding, it is a guess, and the trim says so.
        return "the unbalance is within its limit" if unbalance.utilisation <= 1 else None
    if diagnosis.findings or diagnosis.observations:
        return "nothing shows that unbalance is the cause"
    return None  # no limit is known, so whether to trim is the engineer's call


def _zone(machine: Machine, points: Sequence[Point], baseline: Baseline | None) -> Zone | None:
    casing = [point for point in points if point.calibrated and point.unit == VELOCITY_UNIT]
    if not casing or not machine.has_severity:
        return None
    top, severity = max(casing, key=lambda point: point.level), machine.severity
    usual = baseline.channels.get(top.name) if baseline else None
    return Zone(
        zone=severity.zone(top.level),
        channel=top.name,
        overall_mm_s=top.level,
        boundaries_mm_s=severity.boundaries_mm_s,
        group="declared" if severity.zones_mm_s else severity.group or f"{DEFAULT_GROUP} (assumed)",
        alarm_mm_s=severity.alarm_mm_s(usual.level) if usual else None,
        significant_change=abs(top.level - usual.level) > SIGNIFICANT_SHARE * severity.limit_mm_s
        if usual
        else None,
    )
