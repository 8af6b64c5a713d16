"""The alert that comes before the disk is full."""

from heavyspot_service import clock
from heavyspot_service.alerts.alert import Condition
from heavyspot_service.alerts.worker import Alerts
from heavyspot_service.upkeep.disk import Disk, DiskWatch, days_words

_CRITICAL_DAYS = 7
_LEAST_FREE_BYTES = 200_000_000  # SQLite's log and one import can take this much at once
# A forecast is believed this many times as far ahead as it was measured: a month, from six hours.
_REACH = 120
_RELEASE = 1.25  # a forecast that wavers about its limit makes one alert


class DiskAlert:
    """`look` is a task. `shared` says that other workers may watch the same store."""

    def __init__(self, watch: DiskWatch, alerts: Alerts, *, warn_days: float, shared: bool) -> None:
        self._watch, self._alerts, self._warn_days, self._shared = watch, alerts, warn_days, shared
        self._warned = False

    def look(self) -> None:
        """Measure, and raise or clear the alert."""
        disk = self._watch.look(clock.now_us())
        condition = _condition(disk, self._warn_days * (_RELEASE if self._warned else 1))
        # A worker that has only begun to measure must not clear another's alert.
        new = self._shared and disk.measured_days * _REACH < self._warn_days
        if condition or self._warned or not new:
            self._alerts.report("disk", condition)
        self._warned = condition is not None


def _condition(disk: Disk, warn_days: float) -> Condition | None:
    days, reach_days = disk.days_until_full, min(warn_days, _REACH * disk.measured_days)
    action = (
        "Free or add disk space, set a shorter retention, or let steady machines report less "
        "often with quiet_every_s. On a full disk, no reading is stored or judged."
    )
    if disk.free_bytes is not None and disk.free_bytes < _LEAST_FREE_BYTES:
        return Condition("critical", "the disk is nearly full", (disk.summary,), action)
    if days is None or days > reach_days or disk.levels_off:
        return None
    title = f"the disk will be full in {days_words(days)}"
    soon = days <= _CRITICAL_DAYS
    return Condition("critical" if soon else "warning", title, (disk.summary,), action)
