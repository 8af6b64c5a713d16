"""Telling a new value from an old one that a gateway keeps handing out."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import datetime

from heavyspot_edge.devices.message import UnusableError

# A running machine's level moves in its last digit all the time, but a wireless sensor behind a
# gateway renews it only now and then. Battery sensors take a waveform about once a day.
_STALE_LEVEL_S, _STALE_WAVEFORM_S = 3600.0, 48 * 3600.0
# Coarse levels do come out the same a few times running.
_REPEATS, _REPEATS_IF_SET = 10, 3
_SENDERS_KEPT = 10


@dataclass
class _Seen:
    content: Hashable
    stamp: datetime | None
    since_s: float
    count: int = 1


class Freshness:
    """Watches each channel of one device."""

    def __init__(self, stale_after_s: float | None) -> None:
        self._stale_after_s = stale_after_s
        self._seen: dict[str, _Seen] = {}
        self._senders: deque[str] = deque(maxlen=_SENDERS_KEPT)

    def has_seen(self, channel: str) -> bool:
        """Say whether a channel has ever had a value."""
        return channel in self._seen

    def is_repeat(
        self, channel: str, content: Hashable, stamp: datetime | None, *, now_s: float
    ) -> bool:
        """Note a channel's values, and say whether they and their time are those of before."""
        seen = self._seen.get(channel)
        if seen is None or seen.content != content:
            self._seen[channel] = _Seen(content, stamp, now_s)
            return False
        repeat, seen.stamp, seen.count = seen.stamp == stamp, stamp, seen.count + 1
        return repeat

    def check(self, channel: str, *, now_s: float, age_s: float, sampled: bool) -> None:
        """Raise UnusableError if the values last noted have stood too long, or are too old."""
        seen = self._seen[channel]
        limit_s = self._stale_after_s or (_STALE_WAVEFORM_S if sampled else _STALE_LEVEL_S)
        repeats = _REPEATS_IF_SET if self._stale_after_s else _REPEATS
        if age_s > limit_s or (seen.count >= repeats and now_s - seen.since_s > limit_s):
            raise UnusableError("stale", f"it has not changed for over {limit_s:g} s")

    def check_sender(self, sender: str) -> None:
        """Raise UnusableError while the latest messages are from more than one sensor."""
        self._senders.append(sender)
        if len(senders := sorted(set(self._senders))) > 1:
            raise UnusableError(
                "mixed-sensors", f"messages come from {' and '.join(senders[:3])}; set sender_id"
            )
