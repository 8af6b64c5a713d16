"""Delivering one target's messages from the outbox."""

import logging
import re
from collections import defaultdict

from heavyspot_service import clock
from heavyspot_service.alerts.messages import Message, Notice, compose
from heavyspot_service.settings.alerts import Severity, Target, plugin_for
from heavyspot_service.store import outbox
from heavyspot_service.store.database import Database

CHANNEL_PREFIX = "alert:"
_TIMEOUT_S = 45
_BURST, _REFILL_US = 5, 60_000_000  # five messages at once, and then one a minute
_LEASE_US = (_BURST + 1) * _TIMEOUT_S * 1_000_000
_RETRY_US = (2_000_000, 300_000_000)
_MOST_NOTICES = 5000
_TYPES: dict[Severity | None, str] = {
    None: "success",
    "info": "info",
    "warning": "warning",
    "critical": "failure",
}

log = logging.getLogger(__name__)


def send(target: Target, message: Message) -> str | None:
    """Send one message. Return why that failed, in words that hold nothing of the URL."""
    from apprise import Apprise, NotifyFormat, NotifyType  # slow to import

    result = Apprise(plugin_for(target.url)).notify(
        message.body,
        message.title,
        notify_type=NotifyType(_TYPES[message.severity]),
        body_format=NotifyFormat.TEXT,  # so that apprise escapes it for HTML and Markdown
        timeout=_TIMEOUT_S,
    )
    if result:
        return None
    said = " ".join(entry.message for entry in result.logs())
    if code := re.search(r"error=(\d{3})\b", said):
        return f"it answered with HTTP status {code[1]}"
    return "it can't be reached, or refused the message"


class Sender:
    """Nothing is dropped: what can't go one by one goes together, as a list."""

    def __init__(self, name: str, target: Target, database: Database, *, url: str) -> None:
        self._name, self._target, self._database, self._url = name, target, database, url
        self._channel = CHANNEL_PREFIX + name
        self._spent_until_us = self._retry_us = 0
        self._problem: str | None = None

    def deliver(self) -> None:
        """Send what is due, as far as the target's allowance and its last failure permit."""
        now_us = clock.now_us()
        allowed = min(_BURST, _BURST - (self._spent_until_us - now_us - 1) // _REFILL_US - 1)
        if allowed < 1 or now_us < self._retry_us:
            return
        with self._database.write() as connection:
            letters = outbox.claim(
                connection, self._channel, now_us=now_us, lease_us=_LEASE_US, limit=_MOST_NOTICES
            )
        notices = {letter: Notice.model_validate_json(letter.body) for letter in letters}
        by_machine: dict[str | None, list[outbox.Letter]] = defaultdict(list)
        for letter, notice in notices.items():
            by_machine[notice.alert.machine].append(letter)
        groups = list(by_machine.values())
        if len(groups) > allowed or sum(n.alert.kind == "offline" for n in notices.values()) > 1:
            groups = [letters]
        for index, group in enumerate(groups):
            clock.beat(next_in_s=_TIMEOUT_S)
            problem = send(self._target, compose([notices[one] for one in group], url=self._url))
            if problem:
                self._put_back([one for unsent in groups[index:] for one in unsent], problem)
                return
            self._spent_until_us = max(self._spent_until_us, now_us) + _REFILL_US
            self._problem = None
            with self._database.write() as connection:
                outbox.settle(connection, group)

    def _put_back(self, letters: list[outbox.Letter], problem: str) -> None:
        if problem != self._problem:
            log.warning("alert target %s: %s; trying again", self._name, problem)
        attempts = min(20, max(letter.attempts for letter in letters))
        self._problem = problem
        self._retry_us = clock.now_us() + min(_RETRY_US[0] << attempts, _RETRY_US[1])
        with self._database.write() as connection:
            outbox.retry(connection, letters, due_us=self._retry_us)
