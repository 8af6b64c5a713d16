"""Telling a waveform from a spectrum or a trend of levels, which would read as smooth."""

import re

import numpy as np

from heavyspot.basics.units import Quantity, sample_unit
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
