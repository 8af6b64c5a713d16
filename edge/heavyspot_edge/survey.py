"""What a recording's columns are, judged by their names and shapes."""

import re
from dataclasses import dataclass, field

import numpy as np

from heavyspot.errors import InputError
from heavyspot.machine import MAX_CHANNELS, Acquisition
from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.pulses import find_pulses
from heavyspot_edge.sources.contents import Contents, Progress, Series, regroup
from heavyspot_edge.sources.labels import SECONDS, split_unit
from heavyspot_edge.sources.timebase import (
    Pace,
    UnevenTimeError,
    measure_pace,
    obvious_time,
    stated_time_unit,
    usual_units,
)

_LOOK_VALUES = 1 << 20
_SAME_SPEED = 0.1  # a nameplate's speed is nearer than this to the true one
_TACH_NAME = re.compile(r"tach|key|trig|puls|once|1ppr", re.I)
_SPEED_NAME = re.compile(r"rpm\W*$", re.I)
_OTHER_QUANTITY = re.compile(r"°?[cf]|deg ?c|%|hz|n·?m|k?w|bar|[km]?pa|rpm", re.I)


@dataclass
class Survey:
    """What was found. `guesses` gives the doubt about a key; `left_out` says why not a channel."""

    channels: list[Series] = field(default_factory=list)
    left_out: dict[Series, str] = field(default_factory=dict)
    time: Series | None = None
    time_unit: str | None = None
    rate_hz: float | None = None
    tach: Series | None = None
    rpm: float | None = None
    rpm_from: str = ""
    guesses: dict[str, str] = field(default_factory=dict)


def survey(
    contents: Contents, given: Acquisition, *, rpm: float | None, progress: Progress | None = None
) -> Survey:
    """Return each series' role, and the rate and speed where the file or the user gives them."""
    found = Survey(rpm=rpm, rpm_from="as given")
    values = _look(contents, _recorded_together(contents, found))
    _find_time(contents, found, values, given, progress)
    pulses: dict[Series, Floats] = {}
    speeds = {repr(name): v for name, v in contents.scalars.items() if _SPEED_NAME.search(name)}
    for series, samples in values.items():
        if series is found.time:
            continue
        if series.unit.lower() == "rpm" or _SPEED_NAME.search(series.name):
            found.left_out[series] = "it is a speed"
            if np.ptp(samples) <= _SAME_SPEED * np.median(samples):
                speeds[str(series)] = float(np.median(samples))
        elif np.ptp(samples) == 0:
            found.left_out[series] = "it doesn't change"
        elif series.is_date or _only_rises(samples):
            found.left_out[series] = "it only counts up"
        elif _OTHER_QUANTITY.fullmatch(series.unit):
            found.left_out[series] = f"{series.unit!r} is no unit of vibration"
        elif (gaps := _pulse_gaps(series, samples)) is not None:
            pulses[series] = gaps
        elif len(samples) > 100 and len(np.unique(samples)) == 2:
            found.left_out[series] = "it has two levels, but no regular pulses"
        elif len(found.channels) == MAX_CHANNELS:
            found.left_out[series] = f"a machine has at most {MAX_CHANNELS} channels"
        else:
            found.channels.append(series)
    speeds = {name: speed for name, speed in speeds.items() if 1 <= speed <= 1e6}
    if rpm is None and len(set(speeds.values())) == 1:
        name, found.rpm = speeds.popitem()
        found.rpm_from = f"from {name}"
    if pulses and found.rate_hz:
        _choose_tach(found, pulses, found.rate_hz)
    return found


def _recorded_together(contents: Contents, found: Survey) -> list[Series]:
    """Return the longest series, and those of the same length and rate."""
    numeric = [item for item in contents.series if not item.is_text]
    matrices = {
        column[1]: item
        for item in numeric
        if item.number is None and (column := re.fullmatch(r"(.+)\((:,\d+|\d+,:)\)", item.name))
    }
    if len(matrices) > 1:
        raise InputError(f"{contents.where}: holds several matrices; {contents.remark}")
    longest = max(numeric, key=lambda item: item.length)
    for item in contents.series:
        if item.is_text:
            found.left_out[item] = "it holds text"
        elif item.rate_hz != longest.rate_hz or item.length < (
            0.9 * longest.length if longest.rate_hz else longest.length
        ):
            found.left_out[item] = f"its length or rate is not that of {longest}"
    return [item for item in numeric if item not in found.left_out]


def _look(contents: Contents, series: list[Series]) -> dict[Series, Floats]:
    """Return the first samples of each."""
    rows = next(regroup(contents.read(series), _LOOK_VALUES // len(series)))
    return dict(zip(series, rows, strict=True))


def _only_rises(samples: Floats) -> bool:
    steps = np.diff(samples)
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= 3 and np.count_nonzero(steps < 0) <= 0.01 * rises)


def _counts_rows(samples: Floats) -> bool:
    return bool(np.all(np.diff(samples) == 1))


def _looks_like_intervals(samples: Floats) -> bool:
    """A microcontroller's loop time: a few whole numbers, close together."""
    levels = np.unique(samples)
    is_whole = np.array_equal(levels, np.round(levels))
    return bool(is_whole and 1 < len(levels) <= 12 and 0 < levels[-1] < 1.1 * levels[0])


def _find_time(
    contents: Contents,
    found: Survey,
    values: dict[Series, Floats],
    given: Acquisition,
    progress: Progress | None,
) -> None:
    first = next(iter(values))
    found.rate_hz = known_hz = given.sample_rate_hz or first.rate_hz
    named = first.time or obvious_time(contents, [], length=first.length)
    shaped = [item for item, v in values.items() if _only_rises(v) and not _counts_rows(v)]
    intervals = [item for item, samples in values.items() if _looks_like_intervals(samples)]
    # A quiet sensor's raw counts look like intervals, but then its neighbours are whole too.
    whole = [item for item, v in values.items() if np.ptp(v) > 1 and not np.any(v % 1)]
    if whole != intervals or len(values) < 2 or len(intervals) > 1:
        intervals = []
    column = named or next(iter(shaped + intervals), None)
    if column is None:
        return
    try:
        pace = measure_pace(contents, column, progress=progress)
    except UnevenTimeError as error:
        if not known_hz:
            raise InputError(f"{error}; if no sample is missing, give --sample-rate-hz") from None
        found.left_out[column] = "it is a time, but uneven"
        values.pop(column, None)
        return
    unit = stated_time_unit(column) or given.time_unit
    if known_hz and not unit:
        unit = next((u for u in SECONDS if abs(pace.rate_hz(u) / known_hz - 1) < 0.01), None)
        if unit is None and (column in intervals or pace.step == 1):
            return
    elif unit is None:
        unit = _guess_unit(contents.where, column, pace)
        found.guesses["time_unit"] = f"the file states none; this gives {pace.rate_hz(unit):.6g} Hz"
    if column is not named and not known_hz:
        kind = "the interval between samples" if pace.is_interval else "time stamps"
        found.guesses["time"] = f"this column looks like {kind}"
    found.time, found.time_unit = column, unit
    found.rate_hz = known_hz or pace.rate_hz(unit or "s")


def _guess_unit(where: str, column: Series, pace: Pace) -> str:
    if pace.rate_hz("s") >= 100:
        return "s"
    if pace.is_interval and len(units := usual_units(pace)) == 1 and pace.step > 1:
        return units[0]
    each = ", ".join(f"{unit} gives {pace.rate_hz(unit):g} Hz" for unit in ("s", "ms", "us"))
    raise InputError(
        f"{where}: the time in {column} steps by {pace.step:g}, in no stated unit; "
        f"give --time-unit ({each}) or --sample-rate-hz"
    )


def _pulse_gaps(series: Series, samples: Floats) -> Floats | None:
    """Return the samples between pulses, if the signal is a regular train between two levels."""
    low, high = np.quantile(samples, [0.002, 0.998])
    if high - low < 0.1 * np.ptp(samples):
        low, high = samples.min(), samples.max()
    # A sine spends 59 % of its time in the outer fifths of its range, and noise next to none.
    resting = np.mean(np.abs((samples - low) / (high - low) - 0.5) > 0.3)
    if resting < (0.7 if _is_named_tach(series) else 0.85):
        return None
    gaps = np.diff(find_pulses(samples).edges)
    if len(gaps) < 3 or np.median(gaps) < 4:
        return None
    # Each gap against the one before it, so that a run-up is regular too.
    return gaps if np.mean(np.abs(gaps[1:] / gaps[:-1] - 1) < 0.15) > 0.7 else None


def _is_named_tach(series: Series) -> bool:
    return bool(_TACH_NAME.search(split_unit(series.name)[0]))


def _choose_tach(found: Survey, pulses: dict[Series, Floats], rate_hz: float) -> None:
    # Beside an encoder, the once-a-turn mark is the slower train.
    tach = max(pulses, key=lambda item: (_is_named_tach(item), float(np.median(pulses[item]))))
    found.left_out |= {item: "it is a second pulse train" for item in pulses if item is not tach}
    gaps = pulses[tach]
    usual = gaps[np.abs(gaps / np.median(gaps) - 1) < _SAME_SPEED]
    if len(usual) > 0.8 * len(gaps):
        per_minute = 60 * rate_hz / float(usual.mean())
        if found.rpm is None:
            found.rpm, found.rpm_from = round(per_minute, 1), "from the tach"
            found.guesses["rpm"] = "from the tach, if it gives one pulse a turn"
        elif abs(per_minute / found.rpm - 1) > _SAME_SPEED:
            found.left_out[tach] = (
                f"it pulses {per_minute:.0f} times a minute, at {found.rpm:g} rpm; if it is the "
                "tach, give it as tach, with pulses_per_rev or gear_ratio"
            )
            return
    found.tach = tach
    if not _is_named_tach(tach):
        found.guesses["tach"] = "this column is a regular train of pulses"
