"""How a finding's indicator is moving, and how long the finding can wait."""

import math
from dataclasses import dataclass
from functools import cache
from statistics import median

import numpy as np

from heavyspot.assessment.evidence import FACT
from heavyspot.assessment.lasting import RAISING, Standing
from heavyspot.assessment.series import COLUMNS, LIMIT, UNBALANCE, IndicatorSeries
from heavyspot.basics.arrays import Reals, middle, running_medians
from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis import (
    CLIPPING,
    OVER_LIMIT,
    TONES,
    UNKNOWN,
    ZONE,
    Finding,
    IndicatorTrend,
    Urgency,
)
from heavyspot.history import BROADBAND, DAY_US, KURTOSIS, OVERALL, RISEN_RATIO, SAME_SPEED
from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds

# These can wreck a machine within hours, where the others take weeks.
_URGENT_FAULTS = ("rub", "whirl", "bearing-cage")
_GRADE_STEP = 2.5  # from one balance grade to the next
# Stops are planned a week ahead at best. What doubles within one can't wait for that.
_WEEK_US, _DOUBLED = 7 * DAY_US, 2.0
# 12 dB and 18 dB over the baseline. The first is late damage unless it has held for a week.
_FAR, _VERY_FAR = 4.0, 8.0
# With no limit to hold it against, a level that wavers about its double has only just changed.
_TRIPLED = 3.0
# Until a whole day has been seen, a rise of up to this may be the day's load.
_LOAD = 2.5
# Growth is looked for over half a year, a month, a week and two days, and the fastest counts.
_SPANS_US = np.array((180 * DAY_US, 30 * DAY_US, _WEEK_US, 2 * DAY_US))
_LEAST_POINTS, _EVENLY, _LEAST_SPAN_US = 6, np.arange(40), DAY_US // 24
# Kendall's rank test at 1 in 400, and a rise that no sensor's drift explains.
_RANK_SIGMAS, _LEAST_RISE, _OLD_HIGH = 2.8, 0.1, 0.85
_LATELY_US = 2 * DAY_US  # a level that has been in a zone this lately will be there again
_RECURS_IN = 16
_PART_OF_LEVEL = 0.25
_STEADY_US = 3 * DAY_US  # in less, a slow growth could hide
_NAMES = {
    "overall": "the level",
    "harmonics": "the harmonics from 4X up",
    "broadband": "broadband vibration",
    "subsynchronous": "vibration below 1X",
}


@dataclass(frozen=True)
class _Course:
    """An indicator since its finding began: over its baseline if it is `compared` with one.

    `peak` is its highest of the last week, `least` its lowest of the last readings, and `before`
    what it was a week ago.
    """

    compared: bool
    usual: float
    now: float
    peak: float
    least: float
    before: float
    per_day: float | None

    @property
    def doubled(self) -> bool:
        """Whether it has doubled within a week."""
        return self.peak >= _DOUBLED * (max(self.before, 1.0) if self.compared else self.before)

    def is_over(self, ratio: float) -> bool:
        """Say whether it has been so many times its baseline."""
        return self.compared and self.peak >= ratio


def weighed(machine: Machine, series: IndicatorSeries, standing: Standing, unit: str) -> Finding:
    """Return the finding with its times, trend and urgency. `unit` is its channel's."""
    found, channel = standing.finding, standing.channel
    own = series if len(standing.rows) == len(series.rpm) else series[standing.rows]
    update: dict[str, object] = {
        "since": from_microseconds(standing.since_us),
        "seen": from_microseconds(standing.seen_us),
        "readings": standing.readings,
    }
    if found.kind in (ZONE, OVER_LIMIT):
        own = _while_it_comes(own, channel, standing.since_us)
    column = COLUMNS.index(found.indicator)
    # A line's depth stops growing once impacts fill the band, and their energy does not.
    if found.of_a_bearing and not np.isnan(own.value[:, channel, BROADBAND]).all():
        column = BROADBAND
    unmeasured = found.fault == "sensor" or found.kind in (CLIPPING, FACT)
    course = None if unmeasured else _course(own, channel, column, standing.since_us)
    if course is None:
        return found.model_copy(update=update)
    first = own.time_us.searchsorted(max(standing.since_us, own.time_us[-1] - _LATELY_US))
    lately = own.value[first:, channel]
    level, share = _smoothed(lately[:, OVERALL]), _smoothed(lately[:, LIMIT])
    # A small order beside a large level is not what makes the machine rough.
    if OVERALL < column < BROADBAND and not (lately[:, column] > _PART_OF_LEVEL * level).any():
        level, share = 0 * level, 0 * share
    zoned = unit == VELOCITY_UNIT and machine.has_severity
    if found.fault in _URGENT_FAULTS or (
        zoned and (level > machine.severity.boundaries_mm_s[2]).any()
    ):
        update["urgency"] = "act"
    elif _is_knocking(standing, column, course) and not (share > 1).any():
        evidence = (f"{found.evidence[0]}, but only now and then, as from knocks",)
        return found.model_copy(update={**update, "urgency": "watch", "evidence": evidence})
    else:
        update["urgency"] = _urgency(found, column, course, share)
        first_day = series.time_us[-1] - series.time_us[0] < DAY_US
        if first_day and found.fault == UNKNOWN and not (course.is_over(_LOAD) or any(share > 1)):
            update["urgency"] = "watch"
    if update["urgency"] == "act" and found.of_a_bearing:
        update["action"] = "Replace the bearing as soon as the machine can be stopped."
    name = None if column == UNBALANCE else list(machine.channels)[channel]
    return found.model_copy(update={**update, "trend": _trend(column, name, unit, course)})


def _is_knocking(standing: Standing, column: int, course: _Course) -> bool:
    """Damage does not heal between readings, so impacts that come and go are from outside."""
    unnamed = standing.finding.fault == UNKNOWN and column in (BROADBAND, KURTOSIS)
    return standing.fitful and unnamed and not (column == BROADBAND and course.is_over(_VERY_FAR))


def _while_it_comes(own: IndicatorSeries, channel: int, since_us: int) -> IndicatorSeries:
    """Judge a level that is over its limit only now and then by the times when it is."""
    over = own.value[:, channel, LIMIT] > 1
    late = over[-_RECURS_IN:]
    recurs = (np.diff(late, prepend=late[0]) & late).sum() >= RAISING
    return own[over | (own.time_us < since_us)] if recurs else own


def _course(own: IndicatorSeries, channel: int, column: int, since_us: int) -> _Course | None:
    value, usual = own.value[:, channel, column], own.usual_of(channel, column)
    known = np.flatnonzero(~np.isnan(value))
    if not len(known) or own.time_us[known[-1]] < since_us:
        return None
    # Against its baseline, a value can be compared with those of other speeds.
    last = known[-1]
    compared = bool(usual[last] > 0)
    alike = usual > 0 if compared else np.abs(own.rpm / own.rpm[last] - 1) < SAME_SPEED
    rows = known if column == UNBALANCE else known[alike[known]]
    time_us, size = (
        own.time_us[rows],
        value[rows] / (np.maximum(usual[rows], 1e-30) if compared else 1),
    )
    lasted, week = time_us >= since_us, time_us > time_us[-1] - _WEEK_US
    smooth, per_day = _smoothed(size[lasted]), _growth_per_day(time_us[lasted], size[lasted])
    before = size[~week][-RAISING:] if (~week).any() else [1.0] if compared else size[:RAISING]
    older = size[lasted & (time_us < time_us[-1] - DAY_US)]
    # A fresh jump makes no trend yet, but the indicator is no longer known to hold still.
    jumped = len(older) > 0 and smooth[-1] > RISEN_RATIO * _old_high(older)
    steady = time_us[-1] - since_us >= _STEADY_US and not jumped
    return _Course(
        compared=compared,
        usual=float(usual[last]),
        now=float(smooth[-1]),
        peak=float(smooth[week[lasted]].max()),
        least=float(size[lasted][-_LEAST_POINTS:].min()),
        before=float(median(before)),
        per_day=per_day or (per_day if steady else None),
    )


def _urgency(found: Finding, column: int, course: _Course, shares_of_limit: Reals) -> Urgency:
    over = bool((shares_of_limit > 1).any())
    if column == UNBALANCE:
        return "act" if course.now > _GRADE_STEP else "plan"
    if column == BROADBAND:
        # Load can double it at one step, so that is urgent only with a cause or further growth.
        telling = found.fault != UNKNOWN or course.is_over(_FAR) or bool(course.per_day)
        act = (course.doubled and telling) or course.is_over(_VERY_FAR)
        act &= found.kind != TONES  # they carry much acceleration, and next to no motion
    elif column > BROADBAND:  # ratios, which stop growing as the damage spreads
        act = False
    elif np.isnan(shares_of_limit).all():  # with no limit, only the baseline says what is large
        act = course.doubled and course.is_over(_FAR) and found.fault != "unbalance"
    else:  # another doubling would take it to zone D
        act = course.doubled and over and found.kind != ZONE
    if act:
        return "act"
    if over or course.per_day or course.is_over(_FAR):
        return "plan"
    # Nobody repairs what has no cause, is small, and is not seen to grow.
    wavers = column == OVERALL and np.isnan(shares_of_limit).all() and course.least < _DOUBLED
    slight = found.fault == UNKNOWN and not course.is_over(_TRIPLED if wavers else _DOUBLED)
    return "watch" if slight or course.per_day == 0 else "plan"


def _smoothed(values: Reals) -> Reals:
    """Return the running median of three, so that no single reading decides."""
    if len(values) < RAISING:
        return np.full(len(values), values.min(initial=np.inf))
    medians = running_medians(values)
    return np.concatenate((medians[:1], medians[:1], medians))


def _growth_per_day(time_us: np.ndarray, size: Reals) -> float | None:
    """Return the relative growth by Theil and Sen's slope; 0 if none stands out."""
    rates, held, known = [], 0, np.flatnonzero(size > 0)
    for first_row in time_us[known].searchsorted(time_us[-1] - _SPANS_US, "right").tolist():
        rows = known[first_row:]
        if len(rows) < _LEAST_POINTS or len(rows) == held:  # a longer span held no more
            continue
        held = len(rows)
        if time_us[-1] - time_us[rows[0]] < _LEAST_SPAN_US:
            continue
        # Evenly in time, or a fast sensor's last minutes would outvote the month.
        own_us = time_us[rows]
        wanted_us = own_us[0] + (own_us[-1] - own_us[0]) * _EVENLY // _EVENLY[-1]
        rows = rows[sorted({*own_us.searchsorted(wanted_us).tolist()})]
        days, logs = (time_us[rows] - time_us[-1]) / DAY_US, np.log(size[rows])
        first, second = _pairs(count := len(rows))
        slopes = (logs[second] - logs[first]) / (days[second] - days[first])
        sigma = math.sqrt(count * (count - 1) * (2 * count + 5) / 18)
        rate = float(middle(slopes)) if np.sign(slopes).sum() > _RANK_SIGMAS * sigma else 0.0
        rises = -rate * days[0] > _LEAST_RISE
        rates.append(rate if rises and _passes_old_highs(size, int(rows[count // 2])) else 0.0)
    return max(rates, default=None)


def _passes_old_highs(size: Reals, half: int) -> bool:
    """Growth does, and the return of a heavier load does not."""
    now: float = median(size[half:][-RAISING:].tolist())
    return now > _old_high(size[:half]) * (1 + _LEAST_RISE / 2)


def _old_high(size: Reals) -> float:
    return float(np.sort(size)[int(_OLD_HIGH * (len(size) - 1))])


@cache
def _pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)


def _trend(column: int, channel: str | None, unit: str, course: _Course) -> IndicatorTrend:
    indicator, rate = COLUMNS[column], course.per_day
    usual = course.usual if course.compared else None
    now = course.now * (usual or 1)
    if column >= BROADBAND and (column, unit) != (BROADBAND, "uncalibrated"):
        unit = {BROADBAND: "g rms", UNBALANCE: "times its limit"}.get(column, "")
    ratio, doubling_days = now / usual if usual else None, math.log(2) / rate if rate else None
    size = f"{ratio:.1f} times its baseline" if ratio else f"{now:.3g} {unit}".strip()
    pace = "" if rate is None else ", and is not growing"
    if doubling_days:
        count, span = (
            (24 * doubling_days, "hours") if doubling_days < 2 else (doubling_days, "days")
        )
        pace = f", and at its present pace doubles in {float(f'{count:.2g}'):g} {span}"
    subject = _NAMES.get(indicator, indicator) + (f" at {channel}" if channel else "")
    return IndicatorTrend(
        indicator=indicator,
        channel=channel,
        unit=unit,
        now=now,
        baseline=usual,
        ratio=ratio,
        per_day=rate and math.expm1(min(rate, 20)),
        doubling_days=doubling_days,
        summary=f"{subject} {'are' if indicator == 'harmonics' else 'is'} {size}{pace}",
    )
