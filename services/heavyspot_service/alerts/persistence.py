"""Whether a machine's alerts are raised, escalated or cleared.

A finding says how long it has lasted, by the readings' own times. So it makes no difference how
many of the readings were assessed as they came.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from heavyspot.assessment import Assessed, Assessment
from heavyspot.diagnosis import URGENCIES, Finding
from heavyspot.history import DAY_US, HOUR_US, LATEST_TURN_US, RECENT_READINGS
from heavyspot.reading import from_microseconds, microseconds
from heavyspot_service.alerts import alert as changes
from heavyspot_service.alerts.alert import Change, Condition, Key, Tracked
from heavyspot_service.alerts.conditions import (
    GROWN_UNBALANCE,
    STEP,
    UNBALANCE,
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
# A small change with no cause and no growth is most often the process, unless it outlasts a day.
_SURE_READINGS = 12
# Longer than a weekend, so that what comes with the working day's load stays one alert.
_CALM_US = 3 * DAY_US
_FRESH_EVIDENCE_US = 60_000_000
# A stream's step is dated ever later, until the rollups take in the next hour.
_STEP_BLUR_US = HOUR_US + LATEST_TURN_US


@dataclass
class Review:
    """One look at one machine. Times in microseconds are on the readings' clock.

    `previous` finds the newest alert with a key. `worked_us` is the machine's last event of any
    kind. Steps up to `step_us` are accounted for, and looking moves that on.
    """

    assessed: Assessed
    settings: AlertSettings
    previous: Callable[[Key], Tracked | None]
    now: datetime
    worked_us: int = 0
    step_us: int = 0

    def changes(self, open_alerts: Sequence[Tracked]) -> list[Change]:
        """Return what the assessment does to the machine's alerts."""
        running = running_part(self.assessed.assessment)
        if running is None:
            return []
        time_us, conditions = microseconds(running.time), conditions_of(running)
        opened = {alert.key: alert for alert in open_alerts if alert.kind in KINDS}
        moved = _follow_places(opened, conditions)
        in_job = self.assessed.assessment.job_open
        found: dict[Key, Change | None] = {}
        for key, condition in conditions.shown.items():
            if not (in_job and _by_trial_weights(key, condition)):
                found[key] = self._shown(key, condition, conditions.grounds[key], opened, time_us)
        passed = opened.keys() | {key for key, change in found.items() if change}
        for key, alert in opened.items():
            lasts = key[0] in ("forecast", "step") or (in_job and _by_trial_weights(key, None))
            if key not in conditions.shown and not lasts:
                found[key] = self._gone(alert, conditions, passed, time_us)
        found |= {key: found.get(key) or changes.updated(opened[key], self.now) for key in moved}
        others = (
            ()
            if in_job
            else (
                *self._forecasts(running, opened, passed, time_us),
                *self._step(running, opened.get(STEP), time_us),
            )
        )
        return [change for change in (*found.values(), *others) if change]

    @cached_property
    def _steady_us(self) -> list[int]:
        """The times of steady readings: the latest, and a sample of the earlier ones."""
        newest, earlier_us = self.assessed.newest, self.assessed.profile.series.time_us.tolist()
        recent_us = (point.time_us for point in newest.recent if point.rpm)
        return sorted({*earlier_us, *newest.ticks_us, *recent_us})

    def _shown(
        self,
        key: Key,
        condition: Condition,
        found: Finding,
        opened: dict[Key, Tracked],
        time_us: int,
    ) -> Change | None:
        alert = opened.get(key)
        if alert is None:
            told = key == GROWN_UNBALANCE and UNBALANCE in opened
            return (
                self._raise(key, condition, time_us)
                if self._has_lasted(key, found) and not told
                else None
            )
        if alert.urgency is None:  # an earlier release raised it, and only news may make it worse
            return changes.updated(alert, self.now, urgency=found.urgency, seen_us=time_us)
        severer = RANK[condition.severity] - RANK[alert.severity]
        sooner = URGENCIES.index(found.urgency) > URGENCIES.index(alert.urgency)
        # A backlog comes after the newest reading, so a higher urgency is news without a newer one.
        worse = severer >= 0 if sooner else severer > 0 and time_us > alert.seen_us
        if worse and self._has_lasted(key, found):
            seen_us = max(time_us, alert.seen_us)
            return changes.escalated(alert, condition, seen_us=seen_us, now=self.now)
        return self._seen(alert, condition, microseconds(found.seen) if found.seen else time_us)

    def _has_lasted(self, key: Key, found: Finding) -> bool:
        count, span_s = self.settings.persist_readings, self.settings.persist_s
        if key == UNEXPLAINED and found.urgency == "watch":
            count, span_s = _SURE_READINGS, max(span_s, DAY_US / 1e6)
        if found.urgency == "act" and self.assessed.assessment.state == "stopped":
            count, span_s = min(count, 2), 0  # it may have tripped, and no more readings will come
        lasted_s = (found.seen - found.since).total_seconds() if found.seen and found.since else 0
        return found.readings >= count and lasted_s >= span_s

    def _gone(
        self, alert: Tracked, conditions: Conditions, passed: set[Key], time_us: int
    ) -> Change | None:
        key, repaired = alert.key, self._repaired(alert)
        if by := conditions.overruled.get(key):
            return changes.cleared(alert, f"{by} overruled the finding", self.now)
        heirs = [other for other in conditions.shown if _succeeds(other, key)]
        if any(other in passed for other in heirs):
            return changes.cleared(alert, "another alert says more of it", self.now, quietly=True)
        if heirs or (key in conditions.held and not repaired):
            return self._seen(alert, None, time_us)
        span_us = _us(self.settings.persist_s)
        if not repaired:
            span_us = max(_us(self.settings.clear_s), _CALM_US if alert.repeat else 0)
        floor_us = max(self.worked_us, alert.seen_us)
        since = [steady_us for steady_us in self._steady_us if steady_us > floor_us]
        if len(since) < self.settings.persist_readings or time_us - since[0] < span_us:
            return None
        why = "it is gone since the work on the machine" if repaired else "it no longer shows"
        return changes.cleared(alert, why, self.now)

    def _forecasts(
        self, running: Assessment, opened: dict[Key, Tracked], passed: set[Key], time_us: int
    ) -> Iterator[Change | None]:
        """A forecast rests on the whole trend already, so it need not last."""
        conditions = forecast_conditions(running, lead_days=self.settings.lead_days)
        for subject in ("unbalance", "vibration"):
            key: Key = ("forecast", subject, None)
            alert, condition = opened.get(key), conditions.shown.get(key)
            over = ("limit", subject, None) in passed
            if alert is None:
                yield self._raise(key, condition, time_us) if condition and not over else None
            elif over:
                yield changes.cleared(alert, "the limit is passed", self.now, quietly=True)
            elif key in conditions.held:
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
                        self.assessed.machine.id,
                        STEP,
                        condition,
                        observed=running.time,
                        now=self.now,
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
        # A step's time is rounded to seconds.
        before = [steady_us for steady_us in self._steady_us if steady_us < step_us - 500_000]
        if self.worked_us and max(before, default=0) <= self.worked_us:
            return False
        return (
            time_us - step_us <= _CALM_US or len(self._steady_us) - len(before) <= RECENT_READINGS
        )

    def _repaired(self, alert: Tracked) -> bool:
        return self.assessed.profile.repaired_us > alert.seen_us

    def _raise(self, key: Key, condition: Condition, time_us: int) -> Change:
        observed, previous = from_microseconds(time_us), self.previous(key)
        return changes.raised(
            self.assessed.machine.id,
            key,
            condition,
            observed=observed,
            now=self.now,
            previous=previous,
        )

    def _seen(self, alert: Tracked, condition: Condition | None, time_us: int) -> Change | None:
        if time_us - alert.seen_us < _FRESH_EVIDENCE_US or time_us <= self.worked_us:
            return None
        same = condition if condition and condition.severity == alert.severity else None
        observed = from_microseconds(time_us) if same else alert.observed_at
        return changes.updated(alert, self.now, same, seen_us=time_us, observed_at=observed)


def _follow_places(opened: dict[Key, Tracked], conditions: Conditions) -> list[Key]:
    """An alert moves with its fault, when that is placed for the first time or placed anew."""
    moved = []
    for key in [key for key in conditions.shown if key not in opened]:
        left = (old for old in opened if old[:2] == key[:2] and old not in conditions.shown)
        # A part that was named at one bearing is not that of another.
        old = next((old for old in left if old[2] is None or key[1] == "bearing"), None)
        if old:
            opened[key] = opened.pop(old).model_copy(update={"where": key[2]})
            moved.append(key)
    return moved


def _succeeds(key: Key, vaguer: Key) -> bool:
    """Say whether one alert is another's condition, better understood."""
    if vaguer == UNEXPLAINED:
        return key[0] == "fault" or key == UNBALANCE
    if vaguer[1] == "bearing":
        return key[1].startswith("bearing-")
    return (key, vaguer) == (UNBALANCE, GROWN_UNBALANCE)


def _by_trial_weights(key: Key, condition: Condition | None) -> bool:
    if key == VIBRATION:  # a trial that shakes the machine to damage is still worth telling
        return condition is None or condition.severity != "critical"
    return key[1] == "unbalance" or key == UNEXPLAINED


def _us(seconds: float) -> int:
    return round(seconds * 1e6)
