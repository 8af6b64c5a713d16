"""Whether a machine's alerts are raised or cleared.

A condition must last, by the readings' own times. That is found by looking back through the
stored readings, so it makes no difference how many of them were assessed as they came.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from heavyspot.assessment import Assessment
from heavyspot.history import DAY_US, HOUR_US, RECENT_READINGS
from heavyspot.reading import from_microseconds, microseconds
from heavyspot_service.alerts import alert as changes
from heavyspot_service.alerts.alert import Change, Condition, Key, Tracked
from heavyspot_service.alerts.conditions import (
    STEP,
    UNEXPLAINED,
    VIBRATION,
    Conditions,
    conditions_of,
    forecast_conditions,
    running_part,
    step_condition,
)
from heavyspot_service.settings.alerts import RANK, AlertSettings

KINDS = ("limit", "forecast", "step", "fault", "sensor")
_SAMPLES = 10  # of a fast sensor's readings, spread over the time that a condition must last
# A finding has no margin to hold it, and an early fault shows in some readings only.
_SURE_READINGS = 12
# Longer than a weekend, so that what comes with the working day's load stays one alert.
_CALM_US = 3 * DAY_US
_FRESH_EVIDENCE_US = 60_000_000
# Once a step is read from hourly rollups, its time moves to the next of them.
_STEP_BLUR_US = HOUR_US


class Trail(Protocol):
    """A machine's past."""

    def steady_before(self, time_us: int) -> int | None:
        """Return the time of the last steady reading at or before this time."""

    def conditions_at(self, time_us: int) -> Conditions | None:
        """Return what that reading shows; None if the machine stood still."""

    def repaired_us(self) -> int:
        """Return the time of the last balancing or baseline reset."""

    def latest_alert(self, key: Key) -> Tracked | None:
        """Return the newest alert with this key."""


@dataclass
class Review:
    """One look at one machine. Times in microseconds are on the readings' clock.

    `worked_us` is its last event of any kind, such as the end of a balancing job. Steps up to
    `step_us` are accounted for. `waits` keeps, between looks, the time before which looking back
    again is of no use. Looking updates both.
    """

    machine_id: str
    settings: AlertSettings
    trail: Trail
    now: datetime
    worked_us: int = 0
    step_us: int = 0
    waits: dict[tuple[Key, str], int] = field(default_factory=dict)

    def changes(self, assessment: Assessment, open_alerts: Sequence[Tracked]) -> list[Change]:
        """Return what this assessment does to the machine's alerts."""
        running = running_part(assessment)
        if running is None:
            return []
        time_us, conditions = microseconds(running.time), conditions_of(running)
        opened = {alert.key: alert for alert in open_alerts if alert.kind in KINDS}
        in_job = assessment.job_open
        found: list[Change | None] = []
        for key in sorted(conditions.shown.keys() | opened.keys()):
            condition, alert = conditions.shown.get(key), opened.get(key)
            if key[0] in ("forecast", "step") or (in_job and _by_trial_weights(key, condition)):
                continue
            change = self._worse(key, condition, alert, time_us) if condition else None
            if alert and not change:
                change = self._keep_or_clear(alert, conditions, time_us)
            found.append(change)
        if not in_job:
            passed = opened.keys() | {change.alert.key for change in found if change}
            found += self._forecasts(running, opened, passed, time_us)
            found += self._step(running, opened.get(STEP), time_us)
        return [change for change in found if change]

    def _worse(
        self, key: Key, condition: Condition, alert: Tracked | None, time_us: int
    ) -> Change | None:
        """Raise or escalate, as far as the mildest of the readings goes."""
        over = RANK[alert.severity] if alert else -1
        if RANK[condition.severity] <= over or time_us < self.waits.get((key, "raise"), 0):
            return None
        count, span_us = self.settings.persist_readings, _us(self.settings.persist_s)
        if key == UNEXPLAINED:
            count, span_us = _SURE_READINGS, max(span_us, _us(self.settings.clear_s))
        earlier = self._looking_back((key, "raise"), time_us, count, span_us, self.worked_us)
        for conditions in earlier:
            then = conditions.shown.get(key) if conditions else None
            if then is None or RANK[then.severity] <= over:
                return None
            if RANK[then.severity] < RANK[condition.severity]:
                condition = then
        if alert:
            return changes.escalated(alert, condition, seen_us=time_us, now=self.now)
        return self._raise(key, condition, time_us)

    def _keep_or_clear(self, alert: Tracked, conditions: Conditions, time_us: int) -> Change | None:
        key, repaired = alert.key, self._repaired(alert)

        def holds(conditions: Conditions) -> bool:
            return key in conditions.shown if repaired else conditions.holds(key)

        if holds(conditions):
            return self._seen(alert, conditions.shown.get(key), time_us)
        count, span_us = self.settings.persist_readings, _us(self.settings.persist_s)
        if not repaired:
            count = count if alert.kind == "limit" else _SURE_READINGS
            span_us = max(_us(self.settings.clear_s), _CALM_US if alert.repeat else 0)
        floor_us = max(self.worked_us, alert.seen_us)
        if time_us - floor_us < span_us or time_us < self.waits.get((key, "clear"), 0):
            return None
        earlier = self._looking_back((key, "clear"), time_us, count, span_us, floor_us)
        if any(conditions is None or holds(conditions) for conditions in earlier):
            return None
        why = "it is gone since the work on the machine" if repaired else "it no longer shows"
        return changes.cleared(alert, why, self.now)

    def _looking_back(
        self, wait: tuple[Key, str], time_us: int, count: int, span_us: int, floor_us: int
    ) -> Iterator[Conditions | None]:
        """Yield earlier conditions until they make the count and the span; None if too few.

        A caller that stops early has met a contrary reading, and `waits` then stays past it.
        """
        gap_us, times_us = max(1, span_us // _SAMPLES), [time_us]
        while len(times_us) < count or time_us - times_us[-1] < span_us:
            earlier_us = self.trail.steady_before(times_us[-1] - gap_us)
            if earlier_us is None or earlier_us <= floor_us:
                self.waits[wait] = times_us[-1] + span_us - gap_us
                yield None
                return
            times_us.append(earlier_us)
        for earlier_us in times_us[1:]:
            self.waits[wait] = earlier_us + span_us + gap_us
            yield self.trail.conditions_at(earlier_us)
        self.waits.pop(wait, None)

    def _forecasts(
        self, running: Assessment, opened: dict[Key, Tracked], passed: set[Key], time_us: int
    ) -> Iterator[Change | None]:
        """A forecast rests on the whole trend already, so it need not last."""
        conditions = forecast_conditions(running, lead_days=self.settings.lead_days)
        for subject in ("unbalance", "vibration"):
            key: Key = ("forecast", subject)
            alert, condition = opened.get(key), conditions.shown.get(key)
            over = ("limit", subject) in passed
            if alert is None:
                yield self._raise(key, condition, time_us) if condition and not over else None
            elif over:
                yield changes.cleared(alert, "the limit is passed", self.now, quietly=True)
            elif conditions.holds(key):
                yield self._seen(alert, condition, time_us)
            elif self._repaired(alert) or time_us - alert.seen_us > _CALM_US:
                yield changes.cleared(alert, "the limit is no longer near", self.now)

    def _step(self, running: Assessment, alert: Tracked | None, time_us: int) -> Iterator[Change]:
        """A step is over once it has happened, so its alert waits for a person."""
        condition = step_condition(running)
        if condition and running.growth and (step := running.growth.step):
            at_us = microseconds(step.time)
            if at_us > self.step_us + _STEP_BLUR_US or at_us > self.worked_us > self.step_us:
                self.step_us = min(time_us, at_us + DAY_US)
                if self._is_news(at_us, time_us):
                    if alert:
                        yield changes.cleared(alert, "a new step followed", self.now, quietly=True)
                    yield changes.raised(
                        self.machine_id, STEP, condition, observed=running.time, now=self.now
                    )
                    return
        if alert and self._repaired(alert):
            yield changes.cleared(
                alert, "the machine was balanced, or its baseline reset", self.now
            )
        elif alert and alert.state == "acknowledged" and time_us - alert.seen_us > _CALM_US:
            yield changes.cleared(alert, "it was seen, and is over", self.now, quietly=True)

    def _is_news(self, step_us: int, time_us: int) -> bool:
        """Return whether a step is recent, and not the doing of whoever worked on the machine."""
        before_us = self.trail.steady_before(step_us - 500_001)  # its time is rounded to seconds
        if self.worked_us and (before_us or 0) <= self.worked_us:
            return False
        if time_us - step_us <= _CALM_US:
            return True
        for _ in range(RECENT_READINGS):
            time_us = self.trail.steady_before(time_us - 1) or 0
        return time_us < step_us

    def _repaired(self, alert: Tracked) -> bool:
        return self.worked_us > alert.seen_us and self.trail.repaired_us() > alert.seen_us

    def _raise(self, key: Key, condition: Condition, time_us: int) -> Change:
        observed, previous = from_microseconds(time_us), self.trail.latest_alert(key)
        return changes.raised(
            self.machine_id, key, condition, observed=observed, now=self.now, previous=previous
        )

    def _seen(self, alert: Tracked, condition: Condition | None, time_us: int) -> Change | None:
        if time_us - alert.seen_us < _FRESH_EVIDENCE_US or time_us <= self.worked_us:
            return None
        same = condition if condition and condition.severity == alert.severity else None
        observed = from_microseconds(time_us) if same else alert.observed_at
        return changes.updated(alert, self.now, same, seen_us=time_us, observed_at=observed)


def _by_trial_weights(key: Key, condition: Condition | None) -> bool:
    if key == VIBRATION:  # a trial that shakes the machine to damage is still worth telling
        return condition is None or condition.severity != "critical"
    return key[1] == "unbalance" or key == UNEXPLAINED


def _us(seconds: float) -> int:
    return round(seconds * 1e6)
