"""What one assessment shows that could be worth an alert."""

from dataclasses import dataclass, field
from datetime import timedelta

from heavyspot.assessment import FAULT_NAMES, Assessment, is_alarm, sentence, trim_words
from heavyspot.diagnosis import OVER_LIMIT, ROTOR, UNKNOWN, URGENCIES, ZONE, Finding
from heavyspot_service.alerts.alert import Condition, Key
from heavyspot_service.settings.alerts import Severity

UNBALANCE: Key = ("limit", "unbalance", None)
GROWN_UNBALANCE: Key = ("fault", "unbalance", ROTOR)
VIBRATION: Key = ("limit", "vibration", None)
STEP: Key = ("step", "", None)
UNEXPLAINED: Key = ("fault", UNKNOWN, None)

# Load and heat move 1X by about a tenth, so a limit's alert holds down to this share of it.
HOLD_SHARE = 0.85
# A forecast's date moves with each reading, so its alert holds until the date is this far off.
_HOLD_LEADS = 1.5


@dataclass
class Conditions:
    """`shown` could raise an alert, once the finding behind it has lasted.

    `held` keeps one open: it is near its limit, or can't be measured.
    """

    shown: dict[Key, Condition] = field(default_factory=dict)
    grounds: dict[Key, Finding] = field(default_factory=dict)
    held: set[Key] = field(default_factory=set)
    overruled: dict[Key, str] = field(default_factory=dict)  # and by whom

    def show(self, key: Key, found: Finding, title: str, action: str, *more: str) -> None:
        """Add a finding's condition, whose severity follows its urgency."""
        severity: Severity = "critical" if found.urgency == "act" else "warning"
        if found.fault == UNKNOWN and found.urgency == "watch":
            severity = "info"
        evidence = (*found.evidence, *([found.trend.summary] if found.trend else []), *more)
        self.shown[key] = Condition(
            severity, title, tuple(dict.fromkeys(evidence)), action, found.urgency
        )
        self.grounds[key] = found


def running_part(assessment: Assessment) -> Assessment | None:
    """Return the assessment of the last steady reading. A stop says nothing new."""
    last = assessment.last_running or assessment
    idle = last.verdict == "stopped" or (last.verdict == "undetermined" and not last.observations)
    if assessment.last_running and assessment.findings:  # the stop itself is in doubt
        findings = (*last.findings, *assessment.findings)
        return last.model_copy(update={"findings": findings, "time": assessment.time})
    return None if idle else last


def conditions_of(running: Assessment) -> Conditions:
    """Return the limits and faults that stand."""
    conditions = Conditions()
    for found in running.findings:
        name, action = FAULT_NAMES.get(found.fault, found.fault), _action(running, found)
        title = name if found.where in (None, ROTOR) else f"{name} at {found.where}"
        if found.fault == "sensor":
            conditions.show(("sensor", "", found.where), found, title, action)
        elif found.indicator != "unbalance":
            conditions.show(("fault", found.fault, found.where), found, title, action)
        elif found.trend:  # without one, the finding is of a step
            conditions.show(UNBALANCE, found, "unbalance is over its limit", action)
    rough = next((one for one in running.symptoms if one.kind == ZONE), None)
    if rough:
        conditions.show(VIBRATION, rough, *_rough(rough), running.summary)
    for found in filter(is_alarm, running.symptoms):
        title = f"{found.kind} at {found.where}"
        conditions.show(("limit", found.kind or "", found.where), found, title, found.action)
    for found in running.overruled:
        by = found.review.by if found.review else ""
        conditions.overruled |= dict.fromkeys(_keys_of(found), by or "somebody")
    told = (ZONE, OVER_LIMIT) if rough else ()
    if unexplained := [
        one for one in running.symptoms if one.kind not in told and not is_alarm(one)
    ]:
        lead = max(unexplained, key=lambda one: (URGENCIES.index(one.urgency), one.readings))
        if running.verdict == UNKNOWN or (
            lead.urgency == "act" and running.findings[0].urgency != "act"
        ):
            title = "something is off, cause unknown"
            conditions.show(UNEXPLAINED, lead, title, lead.action, *running.observations)
    used, zone = running.unbalance.utilisation if running.unbalance else None, running.severity
    if used is None or used > HOLD_SHARE:
        conditions.held.add(UNBALANCE)
    # While the machine is not well, a level that dips under its limit will be back.
    if zone is None or running.urgency or zone.overall_mm_s > HOLD_SHARE * zone.boundaries_mm_s[1]:
        conditions.held.add(VIBRATION)
    if running.observations or any(found.fault != "sensor" for found in running.findings):
        conditions.held.add(UNEXPLAINED)
    return conditions


def forecast_conditions(running: Assessment, *, lead_days: float) -> Conditions:
    """Return the limits that are due within the lead time."""
    conditions, lead = Conditions(), timedelta(days=lead_days)
    for subject, date, action in (
        ("unbalance", running.forecast, "Plan to clean and balance the rotor before then."),
        ("vibration", running.vibration_forecast, "Plan to find the cause before then."),
    ):
        if date is None or date.limit_at > running.time + _HOLD_LEADS * lead:
            continue
        conditions.held.add(("forecast", subject, None))
        # An open interval says that the limit may never be reached.
        if lead and date.latest and not date.reached and date.limit_at <= running.time + lead:
            when = (
                f"it should reach its limit about {date.limit_at:%Y-%m-%d}; "
                f"9 times in 10, from {date.earliest:%Y-%m-%d} to {date.latest:%Y-%m-%d}"
            )
            evidence = (when, *([running.growth.summary] if running.growth else []))
            if running.objections:
                action = f"Fit no weight yet: {running.objections[0].words}."
            title = f"{subject} is heading for its limit"
            conditions.shown["forecast", subject, None] = Condition("info", title, evidence, action)
    return conditions


def step_condition(running: Assessment) -> Condition | None:
    """Return a confirmed step. It is critical if it made the rotor worse, and a note if better."""
    growth = running.growth
    if growth is None or growth.step is None or not growth.step.confirmed:
        return None
    # What comes and goes, or a moved sensor makes, is no change of the rotor.
    if any(
        one.causes or one.test == "chain"
        for one in running.objections
        if one.test in ("steadiness", "chain")
    ):
        return None
    size = (
        f"the {growth.of} changed at once by {growth.step.share:.0%} of its limit (or of its "
        f"usual size, if that is larger), at {growth.step.time:%Y-%m-%d %H:%M} UTC"
    )
    if growth.step.fell:
        action = (
            "It is smoother than before. If nobody worked on it, look for a lost part or deposit."
        )
        return Condition("info", f"sudden fall in {growth.of}", (size, running.summary), action)
    return Condition(
        "critical" if any(f.fault == "unbalance" for f in running.findings) else "warning",
        f"sudden change in {growth.of}",
        (size, running.summary),
        "Look for a lost or cracked part, or a shed deposit, before balancing.",
    )


def _keys_of(found: Finding) -> list[Key]:
    if found.fault in (UNKNOWN, "sensor"):
        return [UNEXPLAINED if found.fault == UNKNOWN else ("sensor", "", found.where)]
    return [("fault", found.fault, found.where), *[UNBALANCE] * (found.indicator == "unbalance")]


def _rough(found: Finding) -> tuple[str, str]:
    if found.urgency == "act":
        action = "It can damage the machine, or soon will: reduce it or stop, and find the cause."
        return "vibration is at a damaging level", action
    action = "This level is unfit for long running: find the cause, and plan the repair."
    return "vibration is over its limit", action


def _action(running: Assessment, found: Finding) -> str:
    if found.key != ("unbalance", ROTOR):
        return found.action
    if running.trim is None:
        return f"{found.action} No trim is advised: {running.trim_reason}."
    cautions = "".join(f" {sentence(warning)}" for warning in running.trim.warnings)
    return f"{found.action} As it is now, {trim_words(running.trim)}.{cautions}"
