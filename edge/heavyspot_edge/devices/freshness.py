"""Telling a new value from an old one that a gateway keeps handing out."""

from collections import defaultdict, deque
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


class Origins:
    """Where the latest messages came from."""

    def __init__(self) -> None:
        self._latest: deque[str] = deque(maxlen=_SENDERS_KEPT)

    def mixed(self, origin: str) -> str | None:
        """Note a message's origin, and name the latest ones if they are several."""
        self._latest.append(origin)
        origins = sorted(set(self._latest))
        return " and ".join(one[:100] for one in origins[:3]) if len(origins) > 1 else None


class Freshness:
    """Watches each channel of one device, and its waveforms apart from its levels."""

    def __init__(self, stale_after_s: float | None) -> None:
        self._stale_after_s = stale_after_s
        self._seen: dict[tuple[str, bool], _Seen] = {}
        self._senders = Origins()
        self._topics: dict[tuple[str, bool], Origins] = defaultdict(Origins)

    def has_seen(self, channel: str) -> bool:
        """Say whether a channel has ever had a value."""
        return (channel, False) in self._seen or (channel, True) in self._seen

    def is_repeat(
        self,
        channel: str,
        content: Hashable,
        stamp: datetime | None,
        *,
        now_s: float,
        sampled: bool,
    ) -> bool:
        """Note a channel's values, and say whether they and their time are those of before."""
        seen = self._seen.get((channel, sampled))
        if seen is None or seen.content != content:
            self._seen[channel, sampled] = _Seen(content, stamp, now_s)
            return False
        repeat, seen.stamp, seen.count = seen.stamp == stamp, stamp, seen.count + 1
        return repeat

    def check(self, channel: str, *, now_s: float, age_s: float, sampled: bool) -> None:
        """Raise UnusableError if the values last noted have stood too long, or are too old."""
        seen = self._seen[channel, sampled]
        limit_s = self._stale_after_s or (_STALE_WAVEFORM_S if sampled else _STALE_LEVEL_S)
        repeats = _REPEATS_IF_SET if self._stale_after_s else _REPEATS
        if age_s > limit_s or (seen.count >= repeats and now_s - seen.since_s > limit_s):
            raise UnusableError("stale", f"it has not changed for over {limit_s:g} s")

    def check_sender(self, sender: str) -> None:
        """Raise UnusableError while the latest messages are from more than one sensor."""
        if senders := self._senders.mixed(sender):
            raise UnusableError("mixed-sensors", f"messages come from {senders}; set sender_id")

    def check_topic(self, channel: str, topic: str, *, sampled: bool) -> None:
        """Raise UnusableError while a channel's values come on more than one topic.

        One sensor may well have a topic for each axis, or another one for its waveforms.
        """
        if topics := self._topics[channel, sampled].mixed(topic):
            raise UnusableError("mixed-sensors", f"it comes on {topics}; set topic to one of them")

    def check_age(self, age_s: float) -> None:
        """Raise UnusableError for a message older than the file allows. Else it is history."""
        if self._stale_after_s and age_s > self._stale_after_s:
            raise UnusableError(
                "stale",
                f"it is dated {age_s:.0f} s ago, and stale_after_s is {self._stale_after_s:g}; "
                "if it is new, set the device's clock",
            )
