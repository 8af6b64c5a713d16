"""Alerts about the way from sensor to service: silence, a wrong clock, a full spool."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds, microseconds
from heavyspot_service.alerts import alert as changes
from heavyspot_service.alerts.alert import Change, Condition, Key, Tracked
from heavyspot_service.assessor.headline import status_of

OFFLINE: Key = ("offline", "", None)
OUTAGE: Key = ("outage", "", None)
CLOCK: Key = ("clock", "", None)
SPOOL: Key = ("spool", "", None)
# Machines behind one switch fall silent within moments of each other, and make one message.
GATHER_US = 5_000_000
_FRESH_US = 60_000_000


@dataclass(frozen=True, slots=True)
class Link:
    """What the service knows of the way from one machine that it has heard from."""

    machine: Machine
    received_us: int
    interval_us: int | None = None
    clock_ahead_us: int | None = None
    newly_dropped: int = 0

    def silent(self, now_us: int, *, since_us: int = 0, share: float = 1.0) -> bool:
        """Return whether it has used this share of the silence that makes it offline."""
        silence_us = round((now_us - max(self.received_us, since_us)) / share)
        status = status_of(
            self.machine, received_us=0, interval_us=self.interval_us, now_us=silence_us
        )
        return status == "offline"


@dataclass
class Roll:
    """One roll call. Silence counts from `since_us`: the service's start, or an outage's end."""

    now: datetime
    since_us: int
    clear_s: float
    previous: Callable[[str | None, Key], Tracked | None]
    problem: str | None = None
    _now_us: int = field(init=False)

    def __post_init__(self) -> None:
        self._now_us = microseconds(self.now)

    def changes(self, links: Sequence[Link], open_alerts: Sequence[Tracked]) -> list[Change]:
        """Return what the links' state does to the alerts."""
        opened = {(alert.machine, alert.key): alert for alert in open_alerts}
        outage = opened.get((None, OUTAGE))
        turn = self._outage(links, opened, outage)
        if turn and turn.action == "cleared":
            outage, self.since_us = None, self._now_us
        elif turn:
            outage = turn.alert
        began_us = microseconds(outage.raised_at) if outage else -1
        found = [turn]
        for link in links:
            name = link.machine.id
            covered = link.received_us <= began_us
            found.append(self._offline(link, opened.get((name, OFFLINE)), covered=covered))
            found += self._agent(link, opened.get((name, CLOCK)), opened.get((name, SPOOL)))
        return [change for change in found if change]

    def _outage(
        self,
        links: Sequence[Link],
        opened: dict[tuple[str | None, Key], Tracked],
        outage: Tracked | None,
    ) -> Change | None:
        """It is an outage when most machines are overdue, or nothing at all comes in."""
        now_us = self._now_us
        expected = [
            link
            for link in links
            if not (alert := opened.get((link.machine.id, OFFLINE)))
            or not (alert.told or alert.state != "raised")
        ]
        if outage:
            began_us = microseconds(outage.raised_at)
            back = sum(link.received_us > began_us for link in links)
            away = sum(k.received_us <= began_us and k.silent(now_us, share=0.5) for k in expected)
            if links and (not back or 2 * away > len(expected)):
                return None
            why = f"readings come again; {away} of {len(expected)} machines are still silent"
            return changes.cleared(outage, why if away else "readings come again", self.now)
        offline = [link for link in expected if link.silent(now_us, since_us=self.since_us)]
        if not offline:
            return None
        overdue = sum(k.silent(now_us, since_us=self.since_us, share=0.5) for k in expected)
        last_us = max(link.received_us for link in links)
        nothing = offline[0].silent(now_us, since_us=last_us, share=0.5)
        if not self.problem and (overdue < 2 or not (nothing or 2 * overdue > len(expected))):
            return None
        evidence = [f"{overdue} of {len(expected)} machines are overdue"]
        evidence += [f"the last reading came at {_time(last_us)}"] if nothing else []
        evidence += [self.problem] if self.problem else []
        action = "Check the broker, the network and their power. Agents keep their readings."
        condition = Condition("critical", "readings have stopped coming", tuple(evidence), action)
        return self._raise(None, OUTAGE, condition)

    def _offline(self, link: Link, alert: Tracked | None, *, covered: bool) -> Change | None:
        silent = link.silent(self._now_us, since_us=self.since_us)
        if alert is None:
            if not silent:
                return None
            condition = Condition(
                "warning",
                "offline",
                (f"no reading has come since {_time(link.received_us)}",),
                "Check the agent, its power and its network. The machine is not being watched.",
            )
            new = self._raise(link.machine.id, OFFLINE, condition).alert
            due_us = None if covered else self._now_us + GATHER_US
            return Change("raised", self.now, new.model_copy(update={"due_us": due_us}))
        if not link.silent(self._now_us):
            return self._clear(alert, "readings come again")
        stale = alert.repeat and self._now_us - alert.seen_us > _FRESH_US
        if link.received_us > alert.seen_us or stale:  # its time back starts anew
            return changes.updated(alert, self.now, seen_us=self._now_us)
        if alert.told is None and alert.state == "raised":
            if covered and alert.due_us:
                return changes.updated(alert, self.now, due_us=None)
            if silent and not covered and not alert.due_us:  # it outlasted the outage
                return changes.updated(alert, self.now, due_us=self._now_us + GATHER_US)
        return None

    def _agent(
        self, link: Link, clock: Tracked | None, spool: Tracked | None
    ) -> Iterator[Change | None]:
        if link.clock_ahead_us:
            ahead = timedelta(minutes=round(link.clock_ahead_us / 60e6))
            condition = Condition(
                "warning",
                "its clock is ahead",
                (f"a reading is dated {ahead} ahead; such readings are stored, but not judged",),
                "Set the clock and the time zone of the agent, or of the service.",
            )
            if clock is None:
                yield self._raise(link.machine.id, CLOCK, condition)
            elif link.received_us - clock.seen_us > _FRESH_US:
                yield changes.updated(clock, self.now, condition, seen_us=self._now_us)
        elif clock:
            yield self._clear(clock, "its readings are rightly dated again")
        if link.newly_dropped and spool:
            yield changes.updated(spool, self.now, seen_us=self._now_us)
        elif link.newly_dropped:
            condition = Condition(
                "info",
                "readings were lost",
                (f"the agent's spool was full, and dropped {link.newly_dropped:,} readings",),
                "Find why readings could not be sent, or give the spool more room.",
            )
            yield self._raise(link.machine.id, SPOOL, condition)
        elif spool and link.received_us - spool.seen_us > self.clear_s * 1e6:
            yield changes.cleared(spool, "no more are dropped", self.now, quietly=True)

    def _raise(self, machine_id: str | None, key: Key, condition: Condition) -> Change:
        previous = self.previous(machine_id, key)
        return changes.raised(
            machine_id, key, condition, observed=self.now, now=self.now, previous=previous
        )

    def _clear(self, alert: Tracked, why: str) -> Change | None:
        """What has come back before must stay away for a while."""
        early = alert.repeat and self._now_us - alert.seen_us < self.clear_s * 1e6
        return None if early else changes.cleared(alert, why, self.now)


def _time(time_us: int) -> str:
    return f"{from_microseconds(time_us):%Y-%m-%d %H:%M} UTC"
