"""Telling a waveform from a spectrum or a trend of levels, which would read as smooth."""

import re

import numpy as np

from heavyspot.basics.units import GRAVITY_M_S2, Quantity, sample_unit
from heavyspot.errors import InputError
from heavyspot_edge.block import TO_REPLAY, Floats
from heavyspot_edge.sources.contents import Contents, Series
from heavyspot_edge.sources.labels import is_time_name, split_unit, vibration_unit, words
from heavyspot_edge.tables.stamps import stamp_within

_AXIS_NAME = re.compile(r"(\w+ )?(f|freq|freqs|fr[eé][qc]uen\w+|k?hz|cpm|orders?)( \w+)?")
_AXIS_UNIT = re.compile(r"k?hz|cpm|orders?", re.I)
_SPECTRUM_WORDS = {"fft", "spectrum", "spektrum", "psd", "asd"}
_SPECTRUM_UNIT = re.compile(r"db\w*|.*/\W*(sqrt\W*)?hz\W*", re.I)
_LEVEL_WORDS = {"rms", "vrms", "arms", "grms", "overall", "pk", "pp", "crest"}
_LOOSE_LEVEL_WORDS = {"level", "peak"}  # which raw counts may be named too
_LEAST_VALUES = 32
# A spectrum's floor lies near zero and is ragged, and a few lines tower over it.
_FLOOR_SHARE, _RAGGED, _LINES_SHARE = 0.05, 0.1, 0.02
_LINE_OVER_FLOOR = 8.0
_PARTS = ({"re", "real", "realteil"}, {"im", "imag", "imaginary", "imaginärteil"})
_LINES_POWER = 0.95  # the share that a spectrum's few lines hold; impacts spread theirs wider
_DB_SCATTER = (3.0, 12.0)  # noise scatters by 5.6 dB, and dips twice as far as it rises
_TREND_HZ = 250.0  # no meter gives levels faster
_GRAVITY_SLACK = 0.15


def spectrum_error(where: str, why: str) -> InputError:
    """Return the refusal of a spectrum."""
    return InputError(
        f"{where}: is a spectrum and no waveform, as {why}; export the time waveform instead"
    )


def is_frequency(name: str, unit: str) -> bool:
    """Return whether an axis with this name and unit is a spectrum's."""
    return bool(_AXIS_UNIT.fullmatch(unit) or _AXIS_NAME.fullmatch(" ".join(words(name))))


def refuse_frequency_axis(contents: Contents) -> None:
    """Refuse a file that runs along frequency. Beside a time, a rising one is a drive's."""
    numbers = [item for item in contents.series if not item.is_text and item.length > 2]
    if any(item.is_date or is_time_name(item.name) for item in numbers):
        return
    real, imaginary = ([s for s in numbers if part & set(words(s.name))] for part in _PARTS)
    if real and imaginary and real[0] is not imaginary[0]:
        raise spectrum_error(contents.where, f"it has the parts {real[0]} and {imaginary[0]}")
    for item in numbers:
        if is_frequency(split_unit(item.name)[0], item.unit):
            steps = np.diff(next(contents.read([item]))[0])
            if len(steps) and np.mean(steps > 0) > 0.99:
                raise spectrum_error(contents.where, f"it runs along {item}")


def refuse_daily_rows(where: str, rows: list[list[str]], text_columns: list[int]) -> None:
    """Refuse a table with a column of dates that changes from row to row."""
    for at in text_columns[:4]:
        dates = [stamp_within(row[at][:40]) for row in rows if at < len(row)]
        if len({date for date in dates if date and "-" in date and ":" not in date}) > 2:
            raise InputError(
                f"{where}: has rows for different days, so it is a trend of levels and no "
                f"waveform; {TO_REPLAY}"
            )


def refuse_other_than_waveform(where: str, channels: list[Series], head: Floats) -> None:
    """Refuse channels whose first values are a spectrum's lines, or levels."""
    for item, values in zip(channels, head, strict=False):
        named, never_negative = set(words(f"{item.name} {item.unit}")), values.min() >= 0
        if _SPECTRUM_UNIT.fullmatch(item.unit):
            raise spectrum_error(where, f"{item} is in {item.unit}")
        if not never_negative or len(values) < _LEAST_VALUES or not np.ptp(values):
            continue
        if named & _SPECTRUM_WORDS:
            raise spectrum_error(where, f"{item} is named like one")
        may_be_level = named & _LOOSE_LEVEL_WORDS or _is_velocity(item)
        is_level = named & _LEVEL_WORDS or (may_be_level and not _swings(values))
        if is_level and not _has_lines(values):
            raise InputError(
                f"{where}: is a trend of levels and no waveform, as {item} never swings through "
                f"zero; {TO_REPLAY}"
            )
    if head.shape[1] >= _LEAST_VALUES and all(map(_has_lines, head[: len(channels)])):
        why = f"{channels[0]} is never negative, and has a few lines over a floor"
        raise spectrum_error(where, why)


def refuse_signed_spectrum(where: str, channels: list[Series], head: Floats) -> None:
    """Refuse a spectrum's real and imaginary parts, or its decibels, where no time is stated."""
    if head.shape[1] < 8 * _LEAST_VALUES:
        return
    if all(map(_has_signed_lines, head)):
        raise spectrum_error(where, f"{channels[0]} has no time, and only a few lines over a floor")
    if all(map(_is_in_decibels, head)):
        raise spectrum_error(where, f"{channels[0]} has no time, and scatters as decibels do")


def refuse_slow_levels(
    contents: Contents,
    channels: list[Series],
    head: Floats,
    units: list[str | None],
    *,
    rate_hz: float,
) -> None:
    """Refuse slow values that stay over zero and show no shaft, unless gravity explains them."""
    known = [sample_unit(unit) for unit in units if unit]
    if rate_hz > _TREND_HZ or len(known) < len(head) or head.shape[1] < _LEAST_VALUES:
        return
    if head.min() < 0 or not np.ptp(head) or any(map(_swings, head)):
        return
    if all(unit.quantity is Quantity.ACCELERATION for unit in known):
        means_g = head.mean(axis=1) * [unit.peak_si / GRAVITY_M_S2 for unit in known]
        axes = sum(s.unit == channels[0].unit and not s.is_text for s in contents.series)
        may_be_tilted = len(head) < 3 <= axes and means_g.max() < 1 + _GRAVITY_SLACK
        if may_be_tilted or any(
            abs(size - 1) < _GRAVITY_SLACK for size in (np.linalg.norm(means_g), means_g.min())
        ):
            return
    raise InputError(
        f"{contents.where}: is a trend of levels and no waveform, as {channels[0]} never swings "
        f"through zero and shows no shaft at {rate_hz:.4g} values a second; {TO_REPLAY}. "
        f"If it is a waveform with an offset, record at over {_TREND_HZ:g} Hz"
    )


def _has_signed_lines(values: Floats) -> bool:
    power = np.sort(np.square(values))
    floor = power[: -max(int(_LINES_SHARE * len(power) / 4), 4)]
    if not 0 < floor.sum() < (1 - _LINES_POWER) * power.sum():
        return False
    return not _swings(values.clip(*np.quantile(values, [0.02, 0.98])))  # a glitch on a waveform


def _is_in_decibels(values: Floats) -> bool:
    runs = values[: len(values) // _LEAST_VALUES * _LEAST_VALUES].reshape(-1, _LEAST_VALUES)
    low, high = np.quantile(runs - np.median(runs, axis=1, keepdims=True), [0.02, 0.98])
    is_ragged = _DB_SCATTER[0] < np.diff(values).std() / 2**0.5 < _DB_SCATTER[1]
    is_lopsided = -low > 1.5 * high and abs(np.median(values)) > high
    return bool(is_ragged and is_lopsided and _has_lines(10 ** ((values - values.max()) / 20)))


def _has_lines(values: Floats) -> bool:
    if values.min() < 0:
        return False
    low, middle, high, top = np.quantile(values, [0.25, 0.5, 0.75, 1])
    is_floor = middle < _FLOOR_SHARE * top and high - low > _RAGGED * middle > 0
    return bool(is_floor and np.mean(values > top / 2) < _LINES_SHARE and not _swings(values))


def _is_velocity(item: Series) -> bool:
    """A casing's velocity has no mean. Only a sensor's offset could give it one."""
    unit = vibration_unit(item.unit)
    return bool(unit and sample_unit(unit).quantity is Quantity.VELOCITY)


def _swings(values: Floats) -> bool:
    """Return whether the values repeat many times over, as a shaft's waveform does."""
    amp = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values))))
    at = 8 + int(amp[8:].argmax())
    return bool(amp[at] > _LINE_OVER_FLOOR * np.median(amp[at // 2 : 2 * at]))
