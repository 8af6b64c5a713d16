"""Which findings stand: raised on evidence gathered over readings, and kept until it has gone.

The rules run on a few whole readings, the witnesses: the first, the latest, and those in which an
indicator was last high. The indicators speak for all the readings in between.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.assessment.evidence import FACT, Key, Screening
from heavyspot.assessment.series import (
    COLUMNS,
    LIMIT,
    RATE_COLUMNS,
    RELEASE,
    UNBALANCE,
    IndicatorSeries,
    strength_of_share,
)
from heavyspot.basics.arrays import Flags, Reals, spells
from heavyspot.diagnosis import IRREGULAR, OF_IMPACTS, OVER_LIMIT, UNKNOWN, ZONE, Finding
from heavyspot.history import BROADBAND, DAY_US, FINE_DAYS, KURTOSIS, LAST_READINGS, OVERALL, X1

WITNESS_TICKS = 12
# If one reading in twenty misleads, three of four do so once in 2,000.
RAISING, OF_LAST = 3, 4
# A level far over its limit counts if it recurs: by chance, five of sixteen come once in 1,000.
_RECURRING = (5, 16)
# Early bearing damage shows in some readings only, and never heals. A measured unbalance and a
# sensor's flag are plain in every reading.
_CLEARING, _CLEARING_BEARING, _CLEARING_PLAIN = 6, 12, 3
# What has come back after some calm readings needs twice as many to go, up to this many.
_CLEARING_INTERMITTENT = 24
# This many times a significant change is ten standard deviations.
_OVERWHELMING = 2.0
# A sudden unbalance of twice the limit needs no second look, nor one that is suddenly half of it.
_PLAIN_SHARE = 2.0
# Forces fall with speed, so only a reading that is about as fast can show that a fault has gone.
_SLOWER = 0.93
_AT_ONE_SPEED = ("resonance",)
_FADED_SHARE = 0.8
# One year's summer comes within a month of the last one's, and is within a fifth of it.
_SEASON_DAYS, _SAME_SEASON = 30, 1.2
# Two standard deviations a reading, added up backwards, find where a slow rise began.
_ONSET_SCATTERS = 2.0
# Knocks in a quarter of the readings fill this many in a row once in 4,000.
_SPELL, _SPELLS_WITHIN = 6, 24


@dataclass(frozen=True)
class Standing:
    """A finding as it was last seen. `rows` are the series' points that can show it."""

    finding: Finding
    channel: int
    rows: np.ndarray
    since_us: int
    seen_us: int
    readings: int
    fitful: bool = False  # it comes and goes, which damage does not


def witness_times(series: IndicatorSeries) -> list[int]:
    """Return the readings that can name what an indicator has shown and not taken back."""
    high, rows = series.strength >= 1, set()
    for channel, column in np.argwhere(high.sum(axis=0) >= RAISING - 1).tolist():
        is_rate = RATE_COLUMNS.start <= column < RATE_COLUMNS.stop
        strength = series.strength[:, channel]
        shown = np.flatnonzero(high[:, channel, column])
        watched = strength[:, [column, BROADBAND, KURTOSIS] if is_rate else [column]]
        able = ~np.isnan(strength[:, column]) & (series.rpm >= _SLOWER * series.rpm[shown[-1]])
        calm = np.asarray(~(watched >= RELEASE).any(axis=1))
        ended = _last_run(np.flatnonzero(able), calm, _CLEARING_BEARING, _CLEARING_INTERMITTENT)
        shown = shown[shown > ended]
        rows.update(shown[-RAISING:].tolist())
        if is_rate:  # late damage blurs the line, so the part is named from when it was sharpest
            rows.update(shown[strength[shown, column].argsort()[-RAISING:]].tolist())
        if is_rate or column == BROADBAND:  # a worse bearing can drown one that is still damaged
            rows.update(shown[_lead(series, channel)[shown].argsort()[-RAISING:]].tolist())
    return series.time_us[sorted(rows)].tolist()  # type: ignore[no-any-return]


def _lead(series: IndicatorSeries, channel: int) -> Reals:
    """Return a channel's share of the broadband power that all have gained."""
    usual = series.usual_of(slice(None), BROADBAND) ** 2
    gained = np.fmax(series.value[..., BROADBAND] ** 2 - usual, 0)
    return np.asarray(gained[:, channel] / ((gained + np.fmax(usual, 0)).sum(axis=1) + 1e-30))


class Witnesses:
    """The series since the last repair, with the readings that were screened.

    Only `ticks` raise a finding for good. The very last readings, between the ticks, can show it
    for as long as they all do.
    """

    def __init__(
        self,
        series: IndicatorSeries,
        screenings: Mapping[int, Screening],
        channels: Sequence[str],
        *,
        ticks: Flags,
        jumped: bool,
    ) -> None:
        self._series, self._channels, self._ticks, self._jumped = series, channels, ticks, jumped
        rows = np.searchsorted(series.time_us, sorted(screenings)).tolist()
        self._seen = {row: screenings[int(series.time_us[row])] for row in rows}
        self._screened = self._mask(rows)
        for row, one in self._seen.items():
            if one.utilisation is not None:  # it is weighed more carefully than the trend's
                series.value[row, :, UNBALANCE] = one.utilisation
        series.strength[..., UNBALANCE] = strength_of_share(series.value[..., UNBALANCE])

    def standing(self) -> Iterator[Standing]:
        """Yield the findings that stand, the latest reading's first and in its order."""
        keys = dict.fromkeys(key for one in reversed(self._seen.values()) for key in one.found)
        return filter(None, map(self._follow, keys))

    def _mask(self, rows: Sequence[int]) -> Flags:
        mask = np.zeros(len(self._series.time_us), bool)
        mask[list(rows)] = True
        return mask

    def _follow(self, key: Key) -> Standing | None:
        series, time_us = self._series, self._series.time_us
        showings = {row: one.found[key] for row, one in self._seen.items() if key in one.found}
        shown = self._mask(list(showings))
        measured = [one for one in showings.values() if one.indicator == "unbalance"]
        found = measured[-1] if measured else self._clearest(list(showings.values()))
        over = found.kind in (ZONE, OVER_LIMIT, "broadband limit")
        column = LIMIT if over else COLUMNS.index(found.indicator)
        channel = self._channel(found, shown, column)
        own, able = series.strength[:, channel, column], self._able(found, shown, channel, column)
        calm = self._calm(found, shown, channel, column)
        by_limit = self._is_by_limit(found, shown, channel, column) and not (own[shown] >= 1).any()
        high = series.strength[:, channel, LIMIT] >= 1 if by_limit else own >= 1
        clearing = _CLEARING_BEARING if _of_impacts(found) else _CLEARING
        most = _CLEARING_INTERMITTENT
        if column == UNBALANCE or found.fault == "sensor":
            clearing = most = _CLEARING_PLAIN
        rows = np.flatnonzero(able)
        ended, last = _last_run(rows[self._ticks[rows]], calm, clearing, most), int(rows[-1])
        if column == UNBALANCE and calm[last] and series.value[last, 0, column] < 1 / _PLAIN_SHARE:
            return None
        live = rows[rows > ended]
        if not shown[live].any() or self._is_superseded(found, live):
            return None
        # A reading that was not screened speaks through its indicator.
        agrees = shown | (~self._screened & high & (found.fault != "sensor"))
        ticks = live[self._ticks[live]]
        raised = _first_raise(ticks, agrees, shown, RAISING, OF_LAST)
        if raised is None and over:
            raised = _first_raise(ticks, agrees & (own >= _OVERWHELMING), shown, *_RECURRING)
        start = (
            raised if raised is not None else self._at_once(found, rows, shown, calm, own, channel)
        )
        if found.fault not in (UNKNOWN, "sensor") and column != UNBALANCE:
            agrees = agrees | high  # once named, it lasts for as long as its indicator does
        seen = int(live[agrees[live]][-1])
        if start is None or (self._has_lapsed(found, channel, column, last) and not shown[-1]):
            return None
        if not over and _is_seasonal(series, rows, calm, channel, column):
            return None
        first = self._onset(found, rows[rows <= start], channel, column)
        fitful = _is_fitful(own[rows[self._ticks[rows]]])
        if fitful and found.kind == IRREGULAR:
            return None
        count = int(agrees[live[live >= first]].sum())
        since_us, seen_us = int(time_us[first]), int(time_us[seen])
        return Standing(found, channel, rows, since_us, seen_us, count, fitful)

    def _clearest(self, showings: Sequence[Finding]) -> Finding:
        """Return the latest showing. A symptom stays with the channel that has shown it most."""
        last = showings[-1]
        if last.fault != UNKNOWN or last.kind == FACT:
            return last
        latest = {one.channel: one for one in showings if one.indicator == last.indicator}
        strength = self._series.strength[-WITNESS_TICKS:, :, COLUMNS.index(last.indicator)]
        sums = dict(zip(self._channels, np.nansum(strength, axis=0).tolist(), strict=True))
        return max((last, *latest.values()), key=lambda one: sums.get(one.channel or "", 0.0))

    def _channel(self, found: Finding, shown: Flags, column: int) -> int:
        if found.channel is not None:
            return self._channels.index(found.channel)
        for table in (self._series.strength, self._series.value):
            if not np.isnan(sizes := table[shown, :, column]).all():
                return int(
                    np.where(
                        np.isnan(sizes).all(axis=0), -np.inf, np.nansum(sizes, axis=0)
                    ).argmax()
                )
        return 0

    def _able(self, found: Finding, shown: Flags, channel: int, column: int) -> Flags:
        """Return the points that could show this finding if it were there."""
        series = self._series
        if found.fault == "sensor" or found.kind == FACT:
            sent = (r for r, one in self._seen.items() if found.channel in (None, *one.channels))
            return self._mask(list(sent))
        tables = (table[:, channel, column] for table in (series.strength, series.value))
        known = next((~np.isnan(t) for t in tables if not np.isnan(t[shown]).all()), self._screened)
        if column != UNBALANCE:
            known = known & (series.rpm >= _SLOWER * series.rpm[shown].min())
        if found.fault in _AT_ONE_SPEED:
            known = known & (_SLOWER * series.rpm <= series.rpm[shown].max())
        return known | shown

    def _is_by_limit(self, found: Finding, shown: Flags, channel: int, column: int) -> bool:
        """Say whether the level was over its limit in most readings that showed the finding."""
        over = self._series.strength[shown, channel, LIMIT] >= 1
        return not found.of_a_bearing and column != UNBALANCE and 2 * over.sum() > len(over)

    def _calm(self, found: Finding, shown: Flags, channel: int, column: int) -> Flags:
        """Return the points which say that the finding has gone."""
        if found.fault == "sensor" or found.kind == FACT:
            return ~shown
        strength, value = self._series.strength[:, channel], self._series.value[:, channel, column]
        watched = [column, BROADBAND, KURTOSIS] if _of_impacts(found) else [column]
        if self._is_by_limit(found, shown, channel, column):
            watched.append(LIMIT)
        calm = ~shown & ~(strength[:, watched] >= RELEASE).any(axis=1)
        if (strength[shown][:, watched] >= RELEASE).any():
            return np.asarray(calm)
        # It was there from the start, so the baseline holds it, and only a fall says it has gone.
        return np.asarray(
            calm & (self._screened | (value < _FADED_SHARE * np.fmin.reduce(value[shown])))
        )

    def _is_superseded(self, found: Finding, live: np.ndarray) -> bool:
        """Its indicator may stay high because another fault has taken over.

        A symptom that was a named fault's goes with that fault.
        """
        latest = [self._seen[row].found for row in live.tolist() if row in self._seen][-_CLEARING:]
        named = [any(map(_names_a_fault, one.values())) for one in latest]
        showing = [at for at, one in enumerate(latest) if found.key in one]
        if found.fault == UNKNOWN:
            return bool(showing) and all(named[at] for at in showing) and not named[-1]
        lapsed = not showing and len(latest) == _CLEARING and sum(named) > _CLEARING / 2
        return lapsed and not found.of_a_bearing and found.fault != "sensor"

    def _at_once(
        self, found: Finding, rows: np.ndarray, shown: Flags, calm: Flags, own: Reals, channel: int
    ) -> int | None:
        """Return where the last readings began to show it, if they need no more to be believed."""
        screened = rows[self._screened[rows]]
        unbroken = screened[screened > np.max(screened[~shown[screened]], initial=-1)]
        if len(unbroken) and len(unbroken) >= min(len(self._seen), LAST_READINGS):
            return int(unbroken[0])
        run = screened[(screened > np.max(screened[calm[screened]], initial=-1)) & shown[screened]]
        if not len(run):
            return None
        twice = len(run) > 1
        over = self._series.strength[run, channel, LIMIT] >= 1
        if found.fault == "sensor":
            sure = twice or self._seen[int(run[-1])].blind
        elif found.indicator == "unbalance":
            least = max(self._seen[row].least_utilisation for row in run.tolist())
            sure = least > (_PLAIN_SHARE if self._jumped else 1)
        elif found.fault == UNKNOWN or found.kind == IRREGULAR:  # a knock can do this once
            over_a_limit = found.kind in (ZONE, OVER_LIMIT) and not self._seen[int(run[-1])].brief
            sure = found.kind in (FACT, "overspeed") or (
                twice and (own[run] >= _OVERWHELMING).all()
            )
            sure = sure or (over_a_limit and (own[run] >= _OVERWHELMING).any())
        else:
            sure = bool(
                (own[run] >= _OVERWHELMING).any() or (over.any() and not (own[run] < 1).all())
            )
        return int(run[0]) if sure else None

    def _has_lapsed(self, found: Finding, channel: int, column: int, last: int) -> bool:
        """What shows only at a speed that the machine has left is dropped, unless it is damage."""
        if np.isnan(self._series.value[last + 1 :, channel, :LIMIT]).all():
            return False  # a sensor that falls mute takes nothing back
        idle_us = self._series.time_us[-1] - self._series.time_us[last]
        return bool(idle_us > FINE_DAYS * DAY_US) and column != UNBALANCE and not found.of_a_bearing

    def _onset(self, found: Finding, rows: np.ndarray, channel: int, column: int) -> int:
        """Return the first of these points from which the indicator stayed up."""
        series = self._series
        heard = found.of_a_bearing and not np.isnan(series.usual_of(channel, BROADBAND)[rows[-1]])
        firsts = []
        for at in {column, BROADBAND} if heard else {column}:
            up = series.strength[rows, channel, at] >= (1 if at >= LIMIT else RELEASE)
            if at < RATE_COLUMNS.start:
                bar = series.usual_of(channel, at, scatters=_ONSET_SCATTERS)
                up |= (series.value[:, channel, at] > bar)[rows]
            # Two points that were not up outweigh three that were.
            lead = np.where(up, 1.0, -2.0)[-2::-1].cumsum()
            firsts.append(len(rows) - 1 - int(np.append(0, lead).argmax()))
        return int(rows[-1] if found.fault == "sensor" else rows[min(firsts)])


def _names_a_fault(found: Finding) -> bool:
    """Irregular impacts may be knocks from outside."""
    return found.fault not in (UNKNOWN, "sensor") and found.kind != IRREGULAR


def _is_seasonal(
    series: IndicatorSeries, rows: np.ndarray, calm: Flags, channel: int, column: int
) -> bool:
    """Say whether 1X or the level stood as high a year ago, and was calm for months in between."""
    if column not in (OVERALL, X1):
        return False
    age_days = (series.time_us[-1] - series.time_us[rows]) / DAY_US
    value = series.value[rows, channel, column]
    then = value[np.abs(age_days - 365) < _SEASON_DAYS]
    if not len(then) or (series.strength[-1, :, LIMIT] >= 1).any():
        return False
    calm_days = age_days[calm[rows] & (age_days < 365)]
    fell_back = len(calm_days) > _CLEARING and np.ptp(calm_days) > 2 * _SEASON_DAYS
    return bool(fell_back and np.median(value[-RAISING:]) < _SAME_SEASON * np.median(then))


def _of_impacts(found: Finding) -> bool:
    return found.of_a_bearing or (found.fault == UNKNOWN and found.kind in OF_IMPACTS)


def _is_fitful(strength: Reals) -> bool:
    """Say whether an indicator has lately been up more than once, and never for long."""
    ups = spells(strength[-_SPELLS_WITHIN:] >= RELEASE)
    return len(ups) > 1 and all(end - start < _SPELL for start, end in ups)


def _last_run(rows: np.ndarray, calm: Flags, least: int, most: int) -> int:
    """Return the last of these rows that ends enough calm ones in a row, or -1."""
    ended, needed = -1, least
    for start, end in spells(calm[rows]):
        if end - start >= needed:
            ended = int(rows[end - 1])
        is_gap = start > 0 and end - start < most
        needed = min(most, max(needed, 2 * (end - start))) if is_gap else least
    return ended


def _first_raise(
    rows: np.ndarray, agrees: Flags, shown: Flags, votes: int, of_last: int
) -> int | None:
    """Return where so many first agreed. The rules themselves must have named it twice."""
    if shown[rows].sum() < RAISING - 1:
        return None
    ends = np.flatnonzero(np.convolve(agrees[rows], np.ones(of_last))[: len(rows)] >= votes)
    if not len(ends):
        return None
    window = rows[max(0, ends[0] - of_last + 1) : ends[0] + 1]
    return int(window[agrees[window]][0])
