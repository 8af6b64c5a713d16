"""Which of a machine's waveforms must stay, and which go when its budget is used up."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel

from heavyspot.history import HOUR_US, speed_band
from heavyspot.reading import State, microseconds
from heavyspot.waveform import Reason

MOST_KEPT = 1000  # however small they are: a longer list is slow to thin and to choose from
# A verdict that comes and goes for years must leave room for the present.
_PINNED_SHARE = 0.75
_CHOSEN_WEIGHT = 4.0  # of one that a change or a person called for, over a scheduled one


class KeptWaveform(BaseModel):
    """A stored waveform. `kept_for` says why it is spared when the others are thinned."""

    time: datetime
    reason: Reason
    sample_rate_hz: float
    duration_s: float
    rpm: float | None
    state: State
    channels: list[str]
    size_bytes: int
    kept_for: Literal["baseline", "finding"] | None = None

    @property
    def time_us(self) -> int:
        """Microseconds since 1970."""
        return microseconds(self.time)


def of_baselines(kept: Sequence[KeptWaveform], starts_us: Sequence[int]) -> set[int]:
    """Return each baseline's first steady waveform, and of the present one each speed's."""
    first: dict[tuple[object, ...], int] = {}
    for one in kept:
        if one.state == "steady":
            period = bisect_left(starts_us, one.time_us + 1)
            band = speed_band(one.rpm) if one.rpm and period == len(starts_us) else None
            first.setdefault((period, band, *one.channels), one.time_us)
    return set(first.values())


def around(kept: Sequence[KeptWaveform], moments_us: Iterable[int]) -> set[int]:
    """Return each set of sensors' last steady waveform before each moment, and its next."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for one in kept:
        if one.state == "steady":
            groups.setdefault(tuple(one.channels), []).append(one.time_us)
    found: set[int] = set()
    for moment_us in moments_us:
        for times_us in groups.values():
            at = bisect_left(times_us, moment_us)
            found.update(times_us[max(0, at - 1) : at + 1])
    return found


def surplus(kept: Sequence[KeptWaveform], budget_bytes: float) -> list[int]:
    """Return the times of those that must go, from waveforms in time order.

    The next to go is the one that leaves the smallest gap for its age, so that the gaps end up
    in proportion to age. The latest and the first baseline's stay, whatever the budget.
    """
    time_us = np.array([one.time_us for one in kept], np.int64)
    size = np.array([max(one.size_bytes, int(budget_bytes / MOST_KEPT)) for one in kept])
    pinned = np.array([one.kept_for is not None for one in kept], bool)
    baselines = np.array([one.kept_for == "baseline" for one in kept], bool)
    weight = np.array([1.0 if one.reason == "schedule" else _CHOSEN_WEIGHT for one in kept])
    rows, gone = np.arange(len(kept)), []
    while len(rows) > 1 and size[rows].sum() > budget_bytes:
        older, times = rows[:-1], time_us[rows].astype(float)
        gap = times[1:] - np.r_[2 * times[0] - times[-1], times[:-2]]
        loss = weight[older] * gap / (times[-1] - times[:-1] + HOUR_US)
        crowded = size[rows][pinned[rows]].sum() > _PINNED_SHARE * budget_bytes
        findings = pinned[older] & ~baselines[older]
        tiers = (
            findings & crowded,
            ~pinned[older],
            findings,
            older != rows[baselines[rows].argmax()],
        )
        free = next((tier for tier in tiers if tier.any()), None)
        if free is None:
            break
        at = int(np.where(free, loss, np.inf).argmin())
        gone.append(int(time_us[rows[at]]))
        rows = np.delete(rows, at)
    return gone
