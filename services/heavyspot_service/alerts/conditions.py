"""What one assessment shows that could be worth an alert."""

from dataclasses import dataclass, field
from datetime import timedelta

from heavyspot.assessment import FAULT_NAMES, Assessment, Zone, sentence, trim_words
from heavyspot.diagnosis import Finding
from heavyspot_service.alerts.alert import Condition, Key
from heavyspot_service.settings.alerts import Severity

UNBALANCE: Key = ("limit", "unbalance")
VIBRATION: Key = ("limit", "vibration")
STEP: Key = ("step", "")
SENSOR: Key = ("sensor", "")
UNEXPLAINED: Key = ("fault", "undetermined")

# Load and heat move 1X by about a tenth, so a limit's alert holds down to this share of it.
HOLD_SHARE = 0.85
# A forecast's date moves with each reading, so its alert holds until the date is this far off.
_HOLD_LEADS = 1.5
_GRADE_STEP = 2.5  # from one balance grade to the next
# These can wreck a machine within hours, where the others take weeks.
_URGENT_FAULTS = ("rub", "whirl", "bearing-cage")


@dataclass
class Conditions:
    """`shown` could raise an alert. `held` keeps one open: it is near its limit, or unknown."""

    shown: dict[Key, Condition] = field(default_factory=dict)
    held: set[Key] = field(default_factory=set)
    blind: bool = False  # a fault could be there unseen

    def holds(self, key: Key) -> bool:
        """Return whether this is no ground to clear the alert."""
        hidden = self.blind and key[0] == "fault" and key != UNEXPLAINED
        return key in self.shown or key in self.held or hidden


def running_part(assessment: Assessment) -> Assessment | None:
    """Return the assessment of the last steady reading. A stop says nothing new."""
    last = assessment.last_running or assessment
    idle = last.verdict == "stopped" or (last.verdict == "undetermined" and not last.observations)
    return None if idle else last


def conditions_of(running: Assessment) -> Conditions:
    """Return the limits and faults that a steady reading shows."""
    conditions = Conditions(blind=running.baseline is None)
    used = running.unbalance.utilisation if running.unbalance else None
    for found in running.findings:
        if found.fault == "sensor":
            conditions.shown[SENSOR] = Condition(
                "warning", "sensor fault", found.evidence, found.action
            )
            conditions.blind = True
        elif found.fault != "unbalance" or used is None:
            severity: Severity = "critical" if found.fault in _URGENT_FAULTS else "warning"
            name = FAULT_NAMES.get(found.fault, found.fault)
            condition = Condition(severity, name, found.evidence, _action(running, found))
            conditions.shown["fault", found.fault] = condition
        elif used > 1:  # below that, the finding is of a step
            conditions.shown[UNBALANCE] = Condition(
                "critical" if used > _GRADE_STEP else "warning",
                "unbalance is over its limit",
                found.evidence,
                _action(running, found),
            )
    if running.verdict == "undetermined":
        action = "Look at the machine and its spectrum. If all is well, reset its baseline."
        condition = Condition(
            "info", "something is off, cause unknown", running.observations, action
        )
        conditions.shown[UNEXPLAINED] = condition
    zone = running.severity
    if zone and zone.zone in "CD":
        conditions.shown[VIBRATION] = _rough(running, zone)
    if used is None or used > HOLD_SHARE:
        conditions.held.add(UNBALANCE)
    if zone is None or zone.overall_mm_s > HOLD_SHARE * zone.boundaries_mm_s[1]:
        conditions.held.add(VIBRATION)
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
        conditions.held.add(("forecast", subject))
        # An open interval says that the limit may never be reached.
        if lead and date.latest and not date.reached and date.limit_at <= running.time + lead:
            when = (
                f"it should reach its limit about {date.limit_at:%Y-%m-%d}; "
                f"9 times in 10, from {date.earliest:%Y-%m-%d} to {date.latest:%Y-%m-%d}"
            )
            evidence = (when, *([running.growth.summary] if running.growth else []))
            title = f"{subject} is heading for its limit"
            conditions.shown["forecast", subject] = Condition("info", title, evidence, action)
    return conditions


def step_condition(running: Assessment) -> Condition | None:
    """Return a confirmed step. It is critical if it made the rotor worse."""
    growth = running.growth
    if growth is None or growth.step is None or not growth.step.confirmed:
        return None
    size = (
        f"the {growth.of} changed at once by {growth.step.share:.0%} of its limit (or of its "
        f"usual size, if that is larger), at {growth.step.time:%Y-%m-%d %H:%M} UTC"
    )
    return Condition(
        "critical" if any(f.fault == "unbalance" for f in running.findings) else "warning",
        f"sudden change in {growth.of}",
        (size, running.summary),
        "Look for a lost or cracked part, or a shed deposit, before balancing.",
    )


def _rough(running: Assessment, zone: Zone) -> Condition:
    danger = zone.zone == "D"
    level = (
        f"{zone.overall_mm_s:.3g} mm/s rms at {zone.channel} is in zone {zone.zone}, over "
        f"{zone.boundaries_mm_s[2 if danger else 1]:g} for the group {zone.group}"
    )
    action = (
        "This level can damage the machine: reduce it or stop, and find the cause."
        if danger
        else "This level is unfit for long running: find the cause, and plan the repair."
    )
    title = "vibration is at a damaging level" if danger else "vibration is over its limit"
    return Condition("critical" if danger else "warning", title, (level, running.summary), action)


def _action(running: Assessment, found: Finding) -> str:
    if found.fault != "unbalance":
        return found.action
    if running.trim is None:
        return f"{found.action} No trim is advised: {running.trim_reason}."
    cautions = "".join(f" {sentence(warning)}" for warning in running.trim.warnings)
    return f"{found.action} As it is now, {trim_words(running.trim)}.{cautions}"
