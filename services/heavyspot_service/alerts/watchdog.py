"""Telling people that the service has stalled. The store may be the cause, so none is needed."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable

from heavyspot_service import clock
from heavyspot_service.alerts.alert import Condition
from heavyspot_service.alerts.messages import Message, own_message
from heavyspot_service.alerts.transport import send
from heavyspot_service.alerts.worker import Alerts
from heavyspot_service.ingest.roster import Worker
from heavyspot_service.settings import Settings
from heavyspot_service.settings.alerts import Target
from heavyspot_service.settings.health import HealthSettings

STALL = "stall"
_LOOK_S = 0.25
_CONFIRM_SHARE = 1 / 6  # of stall_s. After the whole computer has paused, every part is late.
_RETRY_S = (2.0, 300.0)
_FETCH_S = 10.0

log = logging.getLogger(__name__)


class Watchdog:
    """One message when parts stall, and one when all have worked again for `stall_s`."""

    def __init__(
        self,
        stalls: Callable[[], dict[str, str]],
        alerts: Alerts,
        settings: Settings,
        *,
        url: str,
        worker: str | None,
    ) -> None:
        self._stalls, self._alerts, self._url, self._worker = stalls, alerts, url, worker
        self._stall_s = settings.health.stall_s
        self._name = f"the worker {worker}" if worker else "the service"
        self._since_s: float | None = None
        self._last_s = time.monotonic()  # when a stall was last seen
        self._shown: dict[str, str] = {}
        self._told = alerts.is_open(STALL, where=worker)  # a restart is the usual cure
        self._unrecorded: deque[Condition | None] = deque()
        self._news: Message | None = None
        self.tasks: list[clock.Task] = [
            ("watchdog", self.look, _LOOK_S),
            ("stall record", self.record, _LOOK_S),
        ]
        for name, target in settings.alerts.targets.items():
            courier = _Courier(name, target, lambda: self._news)
            self.tasks.append((f"stall message {name}", courier.deliver, _LOOK_S))

    def look(self) -> None:
        """See whether a stall has begun, changed or ended."""
        stalls, now_s = self._stalls(), time.monotonic()
        if not stalls:
            self._since_s = None
            if self._told and now_s - self._last_s > self._stall_s:
                log.warning("%s works again", self._name)
                self._told, self._shown = False, {}
                self._unrecorded.append(None)
                self._news = own_message(f"{self._name} works again", None, url=self._url)
            return
        self._since_s, self._last_s = self._since_s or now_s, now_s
        new = {name: why for name, why in stalls.items() if name not in self._shown}
        if new and now_s - self._since_s > _CONFIRM_SHARE * self._stall_s:
            log.error("stalled: %s", "; ".join(f"{name} {why}" for name, why in new.items()))
            self._shown |= new
            condition = self._condition()
            self._unrecorded.append(condition)
            if not self._told:
                self._told = True
                self._news = own_message(condition.title, condition, url=self._url)

    def record(self) -> None:
        """Keep the stall as an alert, once the store can take it."""
        while self._unrecorded:
            self._alerts.report(STALL, self._unrecorded[0], where=self._worker, quietly=True)
            self._unrecorded.popleft()

    def _condition(self) -> Condition:
        evidence = tuple(f"{name} {why}" for name, why in self._shown.items())
        action = (
            "Machines may not be watched. Check the store and its disk, read the log, and "
            f"restart {self._name} if it does not recover. Agents keep their readings."
        )
        return Condition("critical", f"{self._name} has stalled", evidence, action)


def report_worker(alerts: Alerts, name: str, gone: Worker | None) -> None:
    """Raise the alert that a worker has gone, or with None clear it."""
    condition = None
    if gone:
        since = f" since {gone.seen:%Y-%m-%d %H:%M} UTC" if gone.seen else ""
        action = (
            f"Start it again, or retire it with `heavyspot workers retire {name}`. Meanwhile the "
            "others take its share of the readings."
        )
        evidence = (f"it has taken no readings{since}",)
        condition = Condition("warning", f"the worker {name} has gone", evidence, action)
        alerts.report(STALL, None, where=name, quietly=True)  # it may never clear its own
    alerts.report("worker", condition, where=name)


def report_namesake(alerts: Alerts, name: str, found: bool) -> None:
    """Raise or clear the alert that two workers have one name."""
    condition = Condition(
        "warning",
        f"two workers run under the name {name}",
        ("they throw each other off the broker, so readings are late",),
        "Stop one of them, or give it its own --worker name.",
    )
    alerts.report("worker name", condition if found else None, where=name)


class _Courier:
    """Brings one target the latest news from memory, until each of its recipients has it."""

    def __init__(self, name: str, target: Target, news: Callable[[], Message | None]) -> None:
        self._name, self._target, self._news = name, target, news
        self._title: str | None = None
        self._served: frozenset[str] = frozenset()
        self._pause_s, self._due_s = 0.0, math.inf

    def deliver(self) -> None:
        if (news := self._news()) and news.title != self._title:
            self._title, self._served = news.title, frozenset()
            self._pause_s = self._due_s = 0.0
        if news is None or time.monotonic() < self._due_s:
            return
        outcome = send(self._target, news, self._served)
        if outcome.problem and not self._pause_s:
            log.warning("alert target %s: %s", self._name, outcome.problem)
        self._served = outcome.served
        self._pause_s = min(2 * self._pause_s or _RETRY_S[0], _RETRY_S[1])
        self._due_s = time.monotonic() + self._pause_s if outcome.failure else math.inf


class OutgoingHeartbeat:
    """Fetches a watcher's URL while the service is healthy. The watcher notices the silence."""

    def __init__(self, settings: HealthSettings, healthy: Callable[[], bool]) -> None:
        self._settings, self._healthy = settings, healthy
        self._due_s = 0.0
        self._problem: str | None = None
        self.tasks: list[clock.Task] = (
            [("outgoing heartbeat", self.send, _LOOK_S)] if settings.heartbeat_url else []
        )

    def send(self) -> None:
        """Send a beat, if one is due and earned."""
        url = self._settings.heartbeat_url
        if url is None or time.monotonic() < self._due_s or not self._healthy():
            return
        import httpx  # slow to import

        self._due_s = time.monotonic() + self._settings.heartbeat_s
        clock.beat(next_in_s=3 * _FETCH_S)  # to connect, to ask, and to be answered
        try:
            with httpx.stream("GET", url.get_secret_value(), timeout=_FETCH_S) as answer:
                problem = None if answer.is_success else f"HTTP status {answer.status_code}"
        except httpx.HTTPError as error:
            problem = type(error).__name__  # its words may quote the URL, which is a secret
        if problem and problem != self._problem:
            log.warning("health.heartbeat_url did not take the heartbeat: %s", problem)
        self._problem = problem
