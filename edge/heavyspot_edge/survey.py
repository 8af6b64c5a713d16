"""What a recording's columns are, judged by their names and shapes."""

import re
from dataclasses import dataclass, field

import numpy as np

from heavyspot.errors import InputError
from heavyspot.machine import MAX_CHANNELS, Acquisition
from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.pulses import find_pulses
from heavyspot_edge.sources.contents import CHUNK_SAMPLES, Contents, Progress, Series, regroup
from heavyspot_edge.sources.labels import SECONDS, is_time_name, split_unit, vibration_unit, words
from heavyspot_edge.sources.quantities import other_quantity
from heavyspot_edge.sources.timebase import (
    evident_time_unit,
    known_step,
    obvious_time,
    stated_time_unit,
    unit_question,
)
from heavyspot_edge.sources.timing.counters import as_counter, is_named_counter
from heavyspot_edge.sources.timing.pace import GAP_STEPS, Elapsed, UnevenTimeError, measure_pace
from heavyspot_edge.sources.waveform import refuse_other_than_waveform, spectrum_error

_LOOK_VALUES = 1 << 20
_SAME_SPEED = 0.1  # a nameplate's speed is nearer than this to the true one
_TACH_NAME = re.compile(r"tach|key|trig|puls|once|1ppr", re.I)
_SPEED_NAME = re.compile(r"rpm\W*$", re.I)
_TACH_WORD = re.compile(r"tach\w*|key|keyphasor|trig|trigger")
_GLITCHES = 3  # so few stray values make no level of a tach
_FASTER_TACH = 20  # than the vibration beside it, at most
_INTERVAL_WORDS = {"dt", "delta", "interval"}
_LEAST_SECONDS_HZ = 100  # slower than this, a time in no unit may as well be milliseconds
_REST_BAND = 0.05  # of the range, each way
# Over three samples, a sine of 32 a turn moves by under a third of its range.
_STEP_HEIGHT, _STEP_SAMPLES = 0.35, 32
_LOBE_HEIGHT, _MOST_LOBES = 0.1, 2.3  # two for each pulse, and a few for noise
_ALIKE = 0.2  # from one turn to the next, with room for a spike that falls between two samples


@dataclass
class Survey:
    """What was found. `guesses` gives the doubt about a key; `left_out` says why not a channel."""

    channels: list[Series] = field(default_factory=list)
    left_out: dict[Series, str] = field(default_factory=dict)
    time: Series | None = None
    time_unit: str | None = None
    rate_hz: float | None = None
    places: Floats | None = None  # of the first samples, in steps, if the time is uneven
    tach: Series | None = None
    tach_edge: str | None = None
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
        if any(series is item.time for item in values):
            found.left_out[series] = "it is another column's own time"
        elif _has_other_pace(series, found.time, values):
            found.left_out[series] = f"its time in {series.time} runs at another rate"
        elif series.unit.lower() == "rpm" or _SPEED_NAME.search(series.name):
            found.left_out[series] = "it is a speed"
            if np.ptp(samples) <= _SAME_SPEED * np.median(samples):
                speeds[str(series)] = float(np.median(samples))
        elif np.ptp(samples) == 0:
            found.left_out[series] = "it doesn't change"
        elif series.is_date or _only_rises(samples) or as_counter(contents, series, samples):
            found.left_out[series] = "it only counts up"
        elif is_time_name(series.name) and stated_time_unit(series):
            found.left_out[series] = "it is a second time"
        elif why := other_quantity(series, values):
            found.left_out[series] = why
        elif (gaps := _pulse_gaps(series, samples, found.places)) is not None:
            pulses[series] = gaps
        elif len(samples) > 100 and len(np.unique(samples)) == 2:
            found.left_out[series] = "it has two levels, but no regular pulses"
        elif len(found.channels) == MAX_CHANNELS:
            found.left_out[series] = f"a machine has at most {MAX_CHANNELS} channels"
        else:
            found.channels.append(series)
    if found.channels:  # before a spectrum's axis is taken for a time, and its rate disputed
        head = np.array([values[item][:CHUNK_SAMPLES] for item in found.channels])
        refuse_other_than_waveform(contents.where, found.channels, head)
    speeds = {name: speed for name, speed in speeds.items() if 1 <= speed <= 1e6}
    if rpm is None and len(set(speeds.values())) == 1:
        name, found.rpm = speeds.popitem()
        found.rpm_from = f"from {name}"
    if pulses and found.rate_hz:
        _choose_tach(found, pulses, found.rate_hz)
    elif found.rate_hz and len(found.channels) > 1:
        _choose_two_way_tach(found, values, found.rate_hz)
    for series in [s for s in found.channels if _is_only_a_tach(s) and len(found.channels) > 1]:
        found.channels.remove(series)
        found.left_out[series] = "it is named like a tach, but shows no regular pulses"
    if found.tach:
        found.tach_edge = find_pulses(values[found.tach]).two_way_edge
    return found


def _recorded_together(contents: Contents, found: Survey) -> list[Series]:
    """Return the longest series, and those of the same length and rate."""
    numeric = [item for item in contents.series if not item.is_text]
    if spectra := [item for item in numeric if item.is_spectrum]:
        found.left_out |= dict.fromkeys(spectra, "it is a spectrum")
        numeric = [item for item in numeric if not item.is_spectrum]
        if all(is_time_name(item.name) for item in numeric):
            raise spectrum_error(contents.where, f"{spectra[0]} runs along frequency")
    matrices = {
        column[1]: item
        for item in numeric
        if item.number is None and (column := re.fullmatch(r"(.+)\((:,\d+|\d+,:)\)", item.name))
    }
    if len(matrices) > 1:
        raise InputError(f"{contents.where}: holds several matrices; {contents.remark}")
    longest = _leading(numeric)
    # A logger that is stopped leaves its channels a little uneven, and one that fails more so.
    share = 0.1 if contents.is_unfinished else 0.9 if longest.rate_hz else 1
    for item in contents.series:
        if item.is_text:
            found.left_out[item] = "it holds text"
        elif item in numeric and (
            item.rate_hz != longest.rate_hz
            or not share <= item.length / longest.length <= 1 / share
        ):
            found.left_out[item] = (
                f"its length or rate is not that of {longest}; to use both, export them at one rate"
            )
    return [item for item in numeric if item not in found.left_out]


def _leading(numeric: list[Series]) -> Series:
    """Return the longest series, unless that is a tach or the like beside plain vibration."""
    most = max(item.length for item in numeric)
    long = [item for item in numeric if item.length * _FASTER_TACH >= most]
    vibration = [item for item in long if vibration_unit(item.unit)]
    others = [item for item in long if not (_is_named_tach(item) or is_time_name(item.name))]
    return max(vibration or others or long, key=lambda item: (item.length, bool(item.rate_hz)))


def _has_other_pace(series: Series, time: Series | None, values: dict[Series, Floats]) -> bool:
    if series.time not in values or time not in values or series.time.unit != time.unit:
        return False
    own, usual = (float(np.ptp(values[item])) for item in (series.time, time))
    return abs(own - usual) > 0.01 * usual


def _look(contents: Contents, series: list[Series]) -> dict[Series, Floats]:
    """Return the first samples of each."""
    rows = next(regroup(contents.read(series), _LOOK_VALUES // len(series)))
    return dict(zip(series, rows, strict=True))


def _only_rises(samples: Floats) -> bool:
    steps = np.diff(samples)
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= 3 and np.count_nonzero(steps < 0) <= 0.01 * rises)


def _counts_by_one(contents: Contents, series: Series, samples: Floats) -> bool:
    """A timer's count rises by more, and may be a time in any unit."""
    counter = as_counter(contents, series, samples)
    return bool(counter and counter.step == 1)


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
    own = next((item.time for item in values if item.time), None)
    named = own or obvious_time(contents, [], length=first.length)
    shaped = [item for item, v in values.items() if _only_rises(v) and not _counts_rows(v)]
    if not given.time_unit:  # a counter that skips is no time
        counters = [s for s in shaped if known_hz or is_named_counter(s)]
        shaped = [
            s for s in shaped if not (s in counters and _counts_by_one(contents, s, values[s]))
        ]
    intervals = [item for item, samples in values.items() if _looks_like_intervals(samples)]
    # A quiet sensor's raw counts look like intervals, but then its neighbours are whole too.
    whole = [item for item, v in values.items() if np.ptp(v) > 1 and not np.any(v % 1)]
    if whole != intervals or len(values) < 2 or len(intervals) > 1:
        intervals = []
    intervals += [
        s
        for s, v in values.items()
        if _INTERVAL_WORDS & set(words(s.name)) and v[1:].min(initial=1) > 0
    ]
    column = named or next(iter(shaped + intervals), None)
    if column is None:
        return
    if first.rate_hz and own and own not in contents.series:
        return  # the format's own times, which every reading follows
    try:
        pace = measure_pace(
            contents, column, known_step=known_step(column, known_hz), progress=progress
        )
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
        if not (unit := evident_time_unit(pace, least_hz=_LEAST_SECONDS_HZ)):
            raise unit_question(contents.where, column, pace, "--time-unit")
        found.guesses["time_unit"] = f"the file states none; this gives {pace.rate_hz(unit):.6g} Hz"
    if column is not named and not known_hz:
        kind = "the interval between samples" if pace.is_interval else "time stamps"
        found.guesses["time"] = f"this column looks like {kind}"
    if pace.fault and not pace.is_coarse and column in values:
        found.places = Elapsed(is_interval=pace.is_interval)(values[column]) / pace.step
    found.time, found.time_unit = column, unit
    found.rate_hz = known_hz or pace.rate_hz(unit or "s")


def _pulse_gaps(series: Series, samples: Floats, places: Floats | None) -> Floats | None:
    """Return the samples between pulses, if the signal is a regular train between two levels."""
    low, high = np.quantile(samples, [0.002, 0.998])
    glitches = min(_GLITCHES, len(samples) // 100)
    lowest, highest = np.sort(samples)[[glitches, -1 - glitches]]
    if high - low < 0.1 * (highest - lowest):
        low, high = lowest, highest
    if high == low:
        return None
    # A sine spends 59 % of its time in the outer fifths of its range, and noise next to none.
    resting = np.mean(np.abs((samples - low) / (high - low) - 0.5) > 0.3)
    if resting < (0.7 if _is_named_tach(series) else 0.85):
        return None
    return _regular_gaps(find_pulses(samples).edges, places)


def _regular_gaps(edges: Floats, places: Floats | None) -> Floats | None:
    gaps = np.diff(edges)
    if places is not None and len(gaps):  # pulses are lost in a gap, or seen late
        before = edges.astype(int)
        gaps = np.diff(places[before[places[before + 1] - places[before] < GAP_STEPS]])
        gaps = gaps[gaps > 0]
        gaps /= np.rint(gaps / np.quantile(gaps, 0.3)).clip(1) if len(gaps) else 1
    if len(gaps) < 3 or np.median(gaps) < 4:
        return None
    # Each gap against the one before it, so that a run-up is regular too.
    return gaps if np.mean(np.abs(gaps[1:] / gaps[:-1] - 1) < 0.15) > 0.7 else None


def _two_way_gaps(series: Series, samples: Floats, places: Floats | None) -> Floats | None:
    """Return the samples between pulses, if the signal has one lobe each way for each.

    A machine that knocks once a turn looks much the same, but rings, and never twice alike.
    """
    if vibration_unit(series.unit) and not _is_named_tach(series):
        return None
    edges = find_pulses(samples).edges
    if (gaps := _regular_gaps(edges, places)) is None:
        return None
    starts = edges.astype(int)
    low, high = (pick.reduceat(samples, starts)[:-1] for pick in (np.minimum, np.maximum))
    level = (samples - np.median(samples)) / max(float(np.median(high - low)), 1e-30)
    sides = np.sign(level[np.abs(level) > _LOBE_HEIGHT])
    if np.count_nonzero(np.diff(sides)) > _MOST_LOBES * len(edges):
        return None
    # A pickup rests between its pulses, and a mark through a sound card begins with a step.
    rests = np.mean(np.abs(level) < _REST_BAND) > 0.5
    reach = max(1, int(np.median(gaps) / (2 * _STEP_SAMPLES)))
    before, after = (level.take(starts + step * reach, mode="clip") for step in (-1, 2))
    steps = np.median(gaps) >= _STEP_SAMPLES and np.median(np.abs(after - before)) > _STEP_HEIGHT
    is_alike = np.median(np.abs(np.diff(high - low))) < _ALIKE * np.median(high - low)
    return gaps if (rests or steps) and is_alike else None


def _choose_two_way_tach(found: Survey, values: dict[Series, Floats], rate_hz: float) -> None:
    """Take a channel for the tach, if it is one that swings both ways at the shaft's speed."""
    for series in sorted(found.channels, key=_is_named_tach)[::-1]:
        if (gaps := _two_way_gaps(series, values[series], found.places)) is not None:
            _choose_tach(found, {series: gaps}, rate_hz)
            if found.tach or _is_named_tach(series):
                found.channels.remove(series)
                return
            del found.left_out[series]


def _is_named_tach(series: Series) -> bool:
    return bool(_TACH_NAME.search(split_unit(series.name)[0]))


def _is_only_a_tach(series: Series) -> bool:
    named = words(split_unit(series.name)[0].rpartition("/")[2])
    return not vibration_unit(series.unit) and any(map(_TACH_WORD.fullmatch, named))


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
