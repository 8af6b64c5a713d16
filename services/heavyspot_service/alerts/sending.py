"""Delivering one target's messages from the outbox, once to each of its recipients."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy import Connection

from heavyspot_service import clock
from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Condition
from heavyspot_service.alerts.messages import Notice, compose
from heavyspot_service.alerts.transport import TIMEOUT_S, Outcome, send
from heavyspot_service.settings.alerts import Target
from heavyspot_service.store import outbox
from heavyspot_service.store.database import Database

CHANNEL_PREFIX = "alert:"
_BURST, _REFILL_US = 5, 60_000_000  # five messages at once, and then one a minute
_LEASE_US = (_BURST + 1) * TIMEOUT_S * 1_000_000
_RETRY_US = (2_000_000, 300_000_000)
_MOST_ATTEMPTS = 1440  # five days at the longest pause, which is how long mail servers try
_FAILING_ATTEMPTS = 5  # half a minute, so that a passing fault raises nothing
_MOST_NOTICES = 5000

log = logging.getLogger(__name__)

_Batch = dict[outbox.Letter, Notice]


@dataclass
class _Queue:
    """The pace of the notices that are owed to the same recipients."""

    spent_until_us: int = 0
    retry_us: int = 0

    def allowed(self, now_us: int) -> int:
        return min(_BURST, _BURST - (self.spent_until_us - now_us - 1) // _REFILL_US - 1)

    @property
    def open_us(self) -> int:
        """When it may next send."""
        return max(self.retry_us, self.spent_until_us - (_BURST - 1) * _REFILL_US)


class Sender:
    """What can't go one by one goes together, as a list. One recipient never holds up another.

    `report` is given the target's trouble, and None when all its recipients take messages again.
    """

    def __init__(
        self,
        name: str,
        target: Target,
        database: Database,
        *,
        url: str,
        report: Callable[[Condition | None], None],
    ) -> None:
        self._name, self._target, self._database, self._url = name, target, database, url
        self._channel, self._report = CHANNEL_PREFIX + name, report
        self._queues: dict[frozenset[str], _Queue] = defaultdict(_Queue)  # by who is served
        self._problem: str | None = None
        self._refusal: str | None = None

    def deliver(self) -> None:
        """Send what is due, as far as each queue's allowance and its last failure permit."""
        now_us = clock.now_us()
        with self._database.read() as connection:
            if not outbox.any_due(connection, self._channel, now_us=now_us):
                return
        batches = self._claim(now_us)
        for served in sorted(batches, key=len):
            self._deliver(batches[served], served, now_us)
        for served, queue in list(self._queues.items()):
            if max(queue.spent_until_us, queue.retry_us) < now_us:
                del self._queues[served]

    def _claim(self, now_us: int) -> dict[frozenset[str], _Batch]:
        batches: dict[frozenset[str], _Batch] = defaultdict(dict)
        with self._database.write() as connection:
            for letter in outbox.claim(
                connection, self._channel, now_us=now_us, lease_us=_LEASE_US, limit=_MOST_NOTICES
            ):
                notice = Notice.model_validate_json(letter.body)
                if _is_overtaken(connection, notice):
                    outbox.settle(connection, [letter])
                else:
                    batches[notice.served][letter] = notice
        return batches

    def _deliver(self, batch: _Batch, served: frozenset[str], now_us: int) -> None:
        queue = self._queues[served]
        # A list that broke off in the middle must be worded the same again.
        for group in [batch] if served else _groups(batch, queue.allowed(now_us)):
            if now_us < queue.open_us:
                with self._database.write() as connection:
                    outbox.postpone(connection, list(group), due_us=queue.open_us)
                continue
            outcome = send(self._target, compose(list(group.values()), url=self._url), served)
            if outcome.served != served:
                queue.spent_until_us = max(queue.spent_until_us, now_us) + _REFILL_US
            self._file(group, outcome)
            self._tell(outcome, attempts=1 + max(one.attempts for one in group), first=not served)

    def _file(self, group: _Batch, outcome: Outcome) -> None:
        """Forget the notices, or put them in the queue of those who are still owed them."""
        owed = [one for one in group if outcome.failure and one.attempts + 1 < _MOST_ATTEMPTS]
        with self._database.write() as connection:
            outbox.settle(connection, list(group.keys() - owed))
            if owed:
                queue, now_us = self._queues[outcome.served], clock.now_us()
                if queue.retry_us <= now_us:
                    pause_us = _RETRY_US[0] << min(20, max(one.attempts for one in owed))
                    queue.retry_us = now_us + min(pause_us, _RETRY_US[1])
                outbox.retry(connection, owed, due_us=queue.retry_us)
            for letter in owed:
                if (notice := group[letter]).served != outcome.served:
                    body = notice.model_copy(update={"served": outcome.served}).model_dump_json()
                    outbox.rewrite(connection, letter, body)

    def _tell(self, outcome: Outcome, *, attempts: int, first: bool) -> None:
        if outcome.problem and (outcome.problem != self._problem or attempts >= _MOST_ATTEMPTS):
            then = "trying again" if outcome.failure and attempts < _MOST_ATTEMPTS else "giving up"
            log.warning("alert target %s: %s; %s", self._name, outcome.problem, then)
        self._problem = outcome.problem
        # Only a first try goes to everyone, and so shows that a refusal has ended.
        self._refusal = outcome.refusal or (None if first else self._refusal)
        lasting = outcome.failure if attempts >= _FAILING_ATTEMPTS else None
        if self._refusal or lasting:
            self._report(_failing(self._name, self._refusal, lasting))
        elif not outcome.failure:
            self._report(None)


def _is_overtaken(connection: Connection, notice: Notice) -> bool:
    """Newer news may go by another queue or process, and the last word must not be the older."""
    old = notice.alert
    new = records.latest(connection, old.machine, old.key)
    if new is None:
        return False
    ended = new.state == "cleared" != old.state
    return ended or new.id != old.id or new.severity != old.severity


def _groups(batch: _Batch, allowed: int) -> list[_Batch]:
    """Return one group for each machine, or one for all if those are too many."""
    by_machine: dict[str | None, _Batch] = defaultdict(dict)
    for letter, notice in batch.items():
        by_machine[notice.alert.machine][letter] = notice
    offline = sum(notice.alert.kind == "offline" for notice in batch.values())
    return [batch] if len(by_machine) > allowed or offline > 1 else list(by_machine.values())


def _failing(name: str, refusal: str | None, failure: str | None) -> Condition:
    evidence = [f"{refusal}, so that message was given up"] if refusal else []
    evidence += [f"{failure}; its messages wait, for up to five days"] if failure else []
    action = (
        f"Someone is not getting alerts: {refusal or failure}. Check [alerts.targets.{name}] in "
        "the settings with `heavyspot alerts test`. This clears once all take a message."
    )
    return Condition("warning", f"the alert target {name} is failing", tuple(evidence), action)
