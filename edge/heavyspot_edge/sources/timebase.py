"""When the samples were taken: by the machine file, a time column or the recording's header."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from heavyspot.errors import InputError
from heavyspot.machine import Acquisition
from heavyspot_edge.block import TO_REPLAY
from heavyspot_edge.sources.contents import Contents, Progress, Series
from heavyspot_edge.sources.labels import SECONDS, is_time_name, named_time_unit, time_unit
from heavyspot_edge.sources.timing.blocks import counted_gaps, first_rows, paused_blocks
from heavyspot_edge.sources.timing.gaps import Stamps, find_stretches, sharpness_gain
from heavyspot_edge.sources.timing.pace import (
    GAP_STEPS,
    Elapsed,
    Pace,
    UnevenTimeError,
    measure_pace,
)
from heavyspot_edge.sources.timing.starts import find_skips

MIN_RATE_HZ, MAX_RATE_HZ = 1.0, 1e7
_SAME_RATE = 1e-3  # clocks and rounded figures differ by less
_WRONG_RATE = 1e-2
_USUAL_RATES_HZ = (100.0, 200_000.0)
_UNIX_TIMES_S = (1e9, 3e9)  # 2001 to 2065; LabVIEW's count from 1904 lies above
_SHARPER = 1.002  # a line that is this much taller one way settles how the samples were taken
_LATENCY_S = 0.25  # stamps added on arrival lag their samples by less

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Timebase:
    """`count` is known if a time column was read, and `stamps` is set if it is uneven.

    `skips` holds the samples that each source has before all have started, if any has. `pace`
    and `unit` are the time column's.
    """

    rate_hz: float
    count: int | None = None
    started: datetime | None = None
    stamps: Stamps | None = None
    skips: tuple[float, ...] = ()
    pace: Pace | None = None
    unit: str | None = None


def find_timebase(
    contents: Contents,
    used: Sequence[Series],
    acquisition: Acquisition,
    *,
    rpm: float,
    progress: Progress | None = None,
) -> Timebase:
    """Return the time base of these series, having checked each account against the others."""
    where, given_hz = contents.where, acquisition.sample_rate_hz
    rates_hz = {item.rate_hz: item for item in used if item.rate_hz}
    if rates_hz and max(rates_hz) > min(rates_hz) * (1 + 1e-6):
        each = ", ".join(f"{item} at {rate:g} Hz" for rate, item in rates_hz.items())
        raise InputError(f"{where}: the sources differ in rate ({each}); use those of one rate")
    stated_hz = next(iter(rates_hz), None)
    timed = None
    if (column := _time_column(contents, used, acquisition)) is not None:
        timed = _timed(contents, used, column, acquisition, stated_hz, rpm, progress)
    if not (timed and timed.stamps):
        timed = _counted(contents, used, column, timed, given_hz or stated_hz, rpm)
    if timed and stated_hz and not _fits(timed, stated_hz):
        raise InputError(
            f"{where}: says {stated_hz:g} Hz, but its time in {column} runs at "
            f"{timed.rate_hz:g} Hz; check acquisition.time and acquisition.time_unit"
        )
    if timed and timed.stamps:  # the stamps rule, and a given rate is only their check
        agreed_rate_hz(where, None if _fits(timed, given_hz) else given_hz, timed.rate_hz)
    else:
        rate_hz = agreed_rate_hz(where, given_hz, timed.rate_hz if timed else stated_hz)
        timed = replace(timed or Timebase(rate_hz), rate_hz=rate_hz)
    skips = find_skips(contents, used, timed.rate_hz, unit=timed.unit or "s")
    started = timed.started or used[0].started
    if started and skips:
        started += timedelta(seconds=skips[0] / timed.rate_hz)
    return replace(timed, started=started, skips=skips)


def agreed_rate_hz(where: str, given_hz: float | None, found_hz: float | None) -> float:
    """Return the rate, unless the machine file and the source contradict each other."""
    rate_hz = given_hz or found_hz
    if rate_hz is None:
        raise InputError(
            f"{where}: doesn't say its sample rate; under [acquisition] in the machine file, "
            "give sample_rate_hz, or name a time column with time"
        )
    _refuse_trend(where, found_hz or rate_hz)
    if given_hz and found_hz and (apart := abs(given_hz / found_hz - 1)) > _SAME_RATE:
        clash = (
            f"{where}: is sampled at {found_hz:g} Hz, "
            f"but the machine file's acquisition.sample_rate_hz is {given_hz:g}"
        )
        if apart > _WRONG_RATE:
            raise InputError(f"{clash}; correct that key or remove it")
        log.warning("%s, which is used", clash)
    if rate_hz > MAX_RATE_HZ:
        raise InputError(
            f"{where}: its sample rate of {rate_hz:g} Hz is outside the limits of 1 Hz to 10 MHz; "
            "if it comes from a time column, check acquisition.time_unit"
        )
    return rate_hz


def obvious_time(contents: Contents, used: Sequence[Series], *, length: int) -> Series | None:
    """Return the one series beside these that is, by its name or its values, the time."""
    others = [s for s in contents.series if s not in used and not s.is_text and s.length == length]
    numbers = [item for item in others if not item.is_date]  # wall clocks are coarser
    for found in (
        [item for item in numbers if is_time_name(item.name)],
        [item for item in numbers if named_time_unit(item.name)],
        [item for item in others if item.is_date],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            return next(
                (item for item in found if not item.is_date and stated_time_unit(item)), None
            )
    return None


def stated_time_unit(column: Series) -> str | None:
    """Return the unit that the file gives its time column."""
    return "s" if column.is_date else time_unit(column.unit) or named_time_unit(column.name)


def known_step(column: Series, rate_hz: float | None) -> float:
    """Return a known rate's step in a column's unit, or 0."""
    unit = stated_time_unit(column)
    return 1 / rate_hz / SECONDS[unit] if rate_hz and unit else 0.0


def evident_time_unit(pace: Pace, *, least_hz: float) -> str | None:
    """Return the only unit that the values allow. Seconds must give at least `least_hz`."""
    unix = next((unit for unit in SECONDS if _unix_s(pace, unit)), None)
    if unix:  # if that is too slow, it is a trend, or a counter that has run for a while
        return unix if pace.rate_hz(unix) >= MIN_RATE_HZ else None
    if pace.rate_hz("s") >= least_hz:
        return "s"
    low, high = _USUAL_RATES_HZ
    usual = [unit for unit in ("s", "ms", "us") if low <= pace.rate_hz(unit) <= high]
    if pace.is_interval and len(usual) == 1 and pace.step > 1:
        return usual[0]
    return "ns" if pace.rate_hz("us") <= 1.1 * MIN_RATE_HZ < pace.rate_hz("ns") / 20 else None


def unit_question(where: str, column: Series, pace: Pace, key: str) -> InputError:
    """Return the refusal of a time in no stated unit."""
    units = [unit for unit in SECONDS if MIN_RATE_HZ <= pace.rate_hz(unit) <= MAX_RATE_HZ]
    each = ", ".join(f'"{unit}" gives {pace.rate_hz(unit):g} Hz' for unit in units)
    return InputError(
        f"{where}: the time in {column} steps by {pace.step:g}, in no stated unit; "
        f"give {key} ({each or 'none gives a sample rate'}). "
        f"If this is a trend of levels, {TO_REPLAY}"
    )


def _refuse_trend(where: str, rate_hz: float) -> None:
    if rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"{where}: has a value every {1 / rate_hz:.4g} s, so it is a trend of levels and no "
            f"waveform; {TO_REPLAY}. If that time is wrong, check acquisition.time_unit"
        )


def _time_column(
    contents: Contents, used: Sequence[Series], acquisition: Acquisition
) -> Series | None:
    own = next((item.time for item in used if item.time), None)
    if acquisition.time is None:
        return own or obvious_time(contents, used, length=used[0].length)
    column = contents.find(acquisition.time, key="acquisition.time")
    if column.length != used[0].length and not contents.is_unfinished:
        raise InputError(
            f"{contents.where}: acquisition.time: {column} has {column.length} values, "
            f"but {used[0]} has {used[0].length}"
        )
    return column


def _fits(timed: Timebase, rate_hz: float | None) -> bool:
    """Return whether a rate is the time column's, between its gaps or with them."""
    pace = timed.stamps.pace if timed.stamps else None
    shares = (1, pace.step / pace.mean_step) if pace and pace.mean_step > 0 else (1,)
    return not rate_hz or any(abs(s * timed.rate_hz / rate_hz - 1) <= _WRONG_RATE for s in shares)


def _counted(
    contents: Contents,
    used: Sequence[Series],
    column: Series | None,
    timed: Timebase | None,
    known_hz: float | None,
    rpm: float,
) -> Timebase | None:
    """Add the gaps that a counter shows and no time does."""
    if not (rate_hz := known_hz or (timed.rate_hz if timed else None)):
        return timed
    is_mean = bool(not known_hz and timed and timed.pace and timed.pace.is_coarse)
    found = counted_gaps(
        contents, used, column, rate_hz=rate_hz, is_mean_rate=is_mean, turn_s=60 / rpm
    )
    if not found:
        return timed
    return replace(timed or Timebase(rate_hz), stamps=found[0], rate_hz=found[1])


def _timed(
    contents: Contents,
    used: Sequence[Series],
    column: Series,
    acquisition: Acquisition,
    stated_hz: float | None,
    rpm: float,
    progress: Progress | None,
) -> Timebase | None:
    """Return what a time column says, or None if it says nothing and a rate is known."""
    known_hz = acquisition.sample_rate_hz or stated_hz
    is_optional = known_hz is not None and acquisition.time is None
    step, unit = known_step(column, known_hz), stated_time_unit(column) or acquisition.time_unit
    in_blocks = partial(
        paused_blocks, contents, used, column, unit=unit, rate_hz=known_hz, turn_s=60 / rpm
    )
    try:
        pace = measure_pace(contents, column, known_step=step, progress=progress)
    except UnevenTimeError as error:
        if (blocks := in_blocks(gives_rate=False)) and known_hz:
            return _of_blocks(blocks, known_hz, unit)
        if not is_optional:
            raise UnevenTimeError(
                f"{error}; if no sample is missing, "
                "give acquisition.sample_rate_hz in place of time"
            ) from None
        log.warning("%s; the samples are read as evenly spaced at %g Hz", error, known_hz)
        return None
    shares_stamps = pace.tick > GAP_STEPS * pace.mean_step or pace.is_coarse
    if shares_stamps and not pace.is_interval and (blocks := in_blocks()) and known_hz:
        return _of_blocks(blocks, known_hz, unit)
    unit = None
    if is_optional and pace.step == 1 and not stated_time_unit(column):  # it counts the samples
        if not pace.fault or known_hz is None:
            return None
        rate_hz = known_hz
    else:
        unit = _unit(contents.where, column, pace, acquisition, known_hz=known_hz, rpm=rpm)
        rate_hz = pace.rate_hz(unit)
    _refuse_trend(contents.where, rate_hz)
    timed = Timebase(rate_hz, pace.count, _started(column, pace, unit), pace=pace, unit=unit)
    if not (pace.fault or pace.jitters):
        return timed
    return _uneven(contents, used, column, pace, timed, turn_s=60 / rpm, known_hz=known_hz)


def _of_blocks(blocks: Stamps, rate_hz: float, unit: str | None) -> Timebase:
    return Timebase(rate_hz, started=_started(blocks.column, blocks.pace, unit), stamps=blocks)


def _started(column: Series, pace: Pace, unit: str | None) -> datetime | None:
    unix_s = _unix_s(pace, unit) if unit else None
    return datetime.fromtimestamp(unix_s, UTC) if unix_s else column.started


def _uneven(
    contents: Contents,
    used: Sequence[Series],
    column: Series,
    pace: Pace,
    timed: Timebase,
    *,
    turn_s: float,
    known_hz: float | None,
) -> Timebase:
    """Follow the stamps, unless the signal shows that only they are uneven."""
    step_s = 1 / timed.rate_hz
    unit_s, gain = step_s / pace.step, None
    may_be_even = pace.wander * unit_s < _LATENCY_S and pace.mean_step > 0
    if may_be_even:
        head = first_rows(contents, used, column)
        times_s = unit_s * Elapsed(is_interval=pace.is_interval)(head[-1])
        gain = sharpness_gain(head[:-1], times_s, step_s=pace.mean_step * unit_s, turn_s=turn_s)
    if not pace.fault and (gain or 1) < _SHARPER:
        return timed
    fault = f"{contents.where}: {pace.fault or f'the time in {column} is uneven'}"
    even = replace(timed, rate_hz=1 / (pace.mean_step * unit_s)) if may_be_even else timed
    if (gain or 1) < 1 / _SHARPER:
        log.warning("%s; the shaft's line shows that the samples are even all the same", fault)
        return even
    clock = Elapsed(is_interval=pace.is_interval)
    stretches = find_stretches(
        (unit_s * clock(rows[0]) for rows in contents.read([column])),
        step_s=step_s,
        gap_s=GAP_STEPS * max(step_s, pace.tick * unit_s),
        turn_s=turn_s,
        can_bridge=not pace.is_coarse,
    )
    if not stretches and may_be_even and not gain and known_hz and _fits(even, known_hz):
        log.warning("%s; these are taken for stamps of arrival, on even samples", fault)
        return even
    if not stretches:
        raise UnevenTimeError(
            f"{fault}, and too little lies between the gaps to measure; record at least three "
            "turns at a time. If these are stamps of arrival and no sample is missing, remove "
            "that column and give the sample rate"
        )
    stamps = Stamps(column, pace, stretches)
    log.warning("%s; %s", fault, stamps.treatment(timed.rate_hz))
    return replace(timed, stamps=stamps)


def _unit(
    where: str,
    column: Series,
    pace: Pace,
    acquisition: Acquisition,
    *,
    known_hz: float | None,
    rpm: float,
) -> str:
    stated, given = stated_time_unit(column), acquisition.time_unit
    if stated and given and stated != given and not column.is_date:
        raise InputError(
            f"{where}: {column} is in {stated}, but the machine file's acquisition.time_unit "
            f"is {given}; correct that key or remove it"
        )
    if unit := stated or given:
        return unit
    if known_hz:
        return min(SECONDS, key=lambda unit: abs(np.log(pace.rate_hz(unit) / known_hz)))
    # Milliseconds taken for seconds give a rate too low to follow the shaft.
    if unit := evident_time_unit(pace, least_hz=min(max(_USUAL_RATES_HZ[0], 8 * rpm / 60), 500)):
        return unit
    raise unit_question(where, column, pace, "acquisition.time_unit")


def _unix_s(pace: Pace, unit: str) -> float | None:
    first_s = pace.first * SECONDS[unit]
    is_unix = not pace.is_interval and _UNIX_TIMES_S[0] < first_s < _UNIX_TIMES_S[1]
    return first_s if is_unix else None
