"""Sending one message through apprise, and learning which recipients took it."""

import hashlib
import logging
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from heavyspot_service import clock
from heavyspot_service.alerts.messages import Message, split
from heavyspot_service.settings.alerts import Severity, Target, plugin_for

if TYPE_CHECKING:  # apprise is slow to import, so that waits for the first message
    from apprise import NotifyBase

TIMEOUT_S = 45
# apprise waits 4 s for an answer. A slower target has the message, and would get it at each retry.
_ANSWER_S = 30.0
_EVERYONE = "*"
_TYPES: dict[Severity | None, str] = {
    None: "success",
    "info": "info",
    "warning": "warning",
    "critical": "failure",
}
# apprise gives a server's answer only in its log.
_HTTP_STATUS = re.compile(r"error=(\d{3})\b")
_SMTP_STATUS = re.compile(r"Socket Exception: (?:\{.*?: )?\(([45]\d\d), b['\"]")
# These ask for patience or for another login, and say nothing against the message.
_PASSING_HTTP = (401, 407, 408, 409, 423, 425, 429)
_PASSING_SMTP = (530, 534, 535, 538)


@dataclass(frozen=True)
class Outcome:
    """`served` marks those who have the message or refused it for good; a retry skips them.

    `failure` is why some are still owed it, and `refusal` why some never get it. Neither holds
    anything of the URL but a mail address.
    """

    served: frozenset[str]
    failure: str | None = None
    refusal: str | None = None

    @property
    def problem(self) -> str | None:
        """Why someone did not get it."""
        return "; ".join(filter(None, (self.refusal, self.failure))) or None


def send(target: Target, message: Message, served: frozenset[str] = frozenset()) -> Outcome:
    """Send a message to those not yet served, in as many parts as the target needs."""
    parts = _parts(plugin_for(target.url), message)
    marks, failure, refusal = set(served), None, None
    for part in parts:
        # Parts are marked by their text, so that a retry resumes where it broke off.
        prefix = f"{_mark(part.body)}:" if len(parts) > 1 else ""
        skipped = {mark.removeprefix(prefix) for mark in marks}
        if _EVERYONE in skipped:
            continue
        clock.beat(next_in_s=TIMEOUT_S)
        outcome = _Attempt(plugin_for(target.url), skipped).send(part)
        marks |= {prefix + mark for mark in outcome.served}
        failure, refusal = failure or outcome.failure, refusal or outcome.refusal
        if outcome.failure and not outcome.served:
            break
    return Outcome(frozenset(marks), failure, refusal)


def _parts(plugin: "NotifyBase", message: Message) -> list[Message]:
    from apprise import NotifyFormat, OverflowMode
    from apprise.conversion import convert_between

    if plugin.overflow_mode == OverflowMode.TRUNCATE:  # the URL asks for that
        return [message]
    markup = plugin.resolve_format(NotifyFormat.TEXT)

    def size(text: str) -> int:
        """Escapes count against a limit, and some services count bytes."""
        marked = convert_between(NotifyFormat.TEXT, markup, text)  # type: ignore[no-untyped-call]
        return len(plugin.dialect_convert(marked, markup).encode())

    limit = plugin.body_maxlen
    return split(message, limit=limit, title_limit=plugin.title_maxlen or limit, size=size)


@dataclass(frozen=True)
class _Answer:
    words: str = "it can't be reached, or refused the message"
    final: bool = False


@dataclass
class _Attempt:
    """One call of apprise. Its plugins ask before each recipient whether that one is served."""

    plugin: Any
    skipped: set[str]
    _asked: dict[str, _Answer | None] = field(default_factory=dict)  # and not delivered
    _taken: set[str] = field(default_factory=set)
    _answer: _Answer = field(default_factory=_Answer)
    _address: str = "the message"

    def send(self, message: Message) -> Outcome:
        from apprise import Apprise, NotifyFormat, NotifyType, URLBase
        from apprise.plugins.email import NotifyEmail

        plugin = self.plugin
        if plugin.socket_read_timeout == URLBase.socket_read_timeout:  # unless the URL sets it
            plugin.socket_read_timeout = _ANSWER_S
        if isinstance(plugin, NotifyEmail):  # a copy would go with every recipient's mail
            copied = (plugin.cc | plugin.bcc) - {address for _, address in plugin.targets}
            plugin.targets += [(plugin.names.get(one, False), one) for one in sorted(copied)]
            plugin.cc, plugin.bcc = set(), set()
        plugin.is_delivered, plugin.mark_delivered = self._is_delivered, self._mark_delivered
        if Apprise(plugin).notify(
            message.body,
            message.title,
            notify_type=NotifyType(_TYPES[message.severity]),
            body_format=NotifyFormat.TEXT,  # so that apprise escapes it for HTML and Markdown
            timeout=TIMEOUT_S,
            log_level=logging.DEBUG,
            log_callback=self._hear,
        ):
            return Outcome(frozenset({_EVERYONE, *self._taken}))
        # An answer that no recipient's turn explains may be about the link, which can recover.
        answers = {
            mark: answer or _Answer(self._answer.words)
            for mark, answer in (self._asked.copy() or {_EVERYONE: None}).items()
        }
        refused = {mark: answer.words for mark, answer in answers.items() if answer.final}
        failure = next((answer.words for answer in answers.values() if not answer.final), None)
        served = {*self._taken, *refused, *([] if failure else [_EVERYONE])}
        return Outcome(
            frozenset(served), failure, "; ".join(dict.fromkeys(refused.values())) or None
        )

    def _is_delivered(self, key: object, per_message: bool = False) -> bool:
        if type(key) is object:  # apprise's own key for the message as a whole
            return False
        if (mark := _mark(key)) in self.skipped or mark in self._taken:
            return True
        self._asked[mark], self._answer, self._address = None, _Answer(), str(key)
        return False

    def _mark_delivered(self, key: object, per_message: bool = False) -> None:
        if type(key) is not object:
            self._asked.pop(_mark(key), None)
            self._taken.add(_mark(key))

    def _hear(self, entry: Any, _: object) -> None:
        """A warning ends a recipient's turn. The server's answer comes with it, or just before."""
        warns = entry.level in ("WARNING", "ERROR")
        if warns and (found := _HTTP_STATUS.search(entry.message)):
            status = int(found[1])
            final = 400 <= status < 500 and status not in _PASSING_HTTP
            self._answer = _Answer(f"it answered with HTTP status {status}", final)
            if not self._asked and not self._taken:
                self._asked[_EVERYONE] = None
        elif found := _SMTP_STATUS.match(entry.message):
            status = int(found[1])
            words = f"the mail server refused {self._address} with status {status}"
            self._answer = _Answer(words, status >= 500 and status not in _PASSING_SMTP)
        if warns:
            self._asked = {mark: answer or self._answer for mark, answer in self._asked.items()}


def _mark(key: object) -> str:
    """Return what stands for a recipient in the store, since its key may be a secret."""
    return hashlib.sha256(repr(key).encode()).hexdigest()[:12]
