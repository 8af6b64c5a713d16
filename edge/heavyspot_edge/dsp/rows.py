"""The lines of all channels as one list, and the row of a belt's harmonics among them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.spectrum import LINE_OVER_FLOOR, Lines

Mask = NDArray[np.bool_]

# A belt is at most about ten times as long as the driven pulley's rim.
_LEAST_BELT_ORDER = 0.08
_LEAST_SPACING_BINS = 3.0  # closer lines run together under a Hann window
_ANCHORS, _MOST_LINES = 8, 48
_ROW_SHARE = 0.3  # of a belt-driven machine's lines, at least so many are the belt's
# The log of the odds for a row. Some 150 spacings are tried, each with one line that must fit.
_LEAST_LOG_ODDS = 8.0
_LEAST_TEETH = 3
_MOST_BELTS, _BELTS_DIFFER = 4, 0.02  # the lengths and slips of one set lie within this share
# A rub or a loose fit repeats every second to fourth turn, and leaves the whole orders taller.
_MOST_FRACTION, _WHOLE_OVER_FRACTIONS = 4, 2.0
# A belt's harmonics differ severalfold, but seldom does one tower over nearly all near it.
_OVER_NEIGHBOURS = 4.0
_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
_UNSEEN_OVER_FLOOR = 2.0


@dataclass(frozen=True)
class Tones:
    """Lines by rising frequency, each once: its greatest height, and how many channels show it."""

    hz: Floats
    over_floor: Floats
    channels: NDArray[np.intp]
    resolution_hz: float

    @property
    def width_hz(self) -> Floats:
        """The scatter of each frequency, from noise and from a wandering speed."""
        return 0.2 * self.resolution_hz + 0.001 * self.hz


def merge_channels(lines: Lines, *, top_hz: float, resolution_hz: float) -> Tones:
    """Return the lines up to a frequency, with those that channels share made one."""
    near = np.flatnonzero(lines.hz < top_hz)
    near = near[np.argsort(lines.hz[near])]
    hz, over_floor = lines.hz[near], lines.over_floor[near]
    if not len(hz):
        return Tones(hz, over_floor, near, resolution_hz)
    starts = np.flatnonzero(np.concatenate([[True], hz[1:] - hz[:-1] > 0.4 * resolution_hz]))
    weight = over_floor**2
    return Tones(
        np.add.reduceat(weight * hz, starts) / np.add.reduceat(weight, starts),
        np.maximum.reduceat(over_floor, starts),
        np.add.reduceat((over_floor > LINE_OVER_FLOOR).astype(np.intp), starts),
        resolution_hz,
    )


@dataclass(frozen=True)
class Row:
    """Evenly spaced lines. `tooth` is each tone's harmonic number, or 0 if it is off the row."""

    spacing_hz: float
    tooth: NDArray[np.intp]

    def shaft_teeth(self, tones: Tones, low_hz: float, high_hz: float) -> tuple[Mask, Mask]:
        """Return the teeth that could be the orders of a shaft between two speeds.

        The first are the multiples of a tooth that towers over its neighbours. The second are
        every second, third or fourth tooth, if those are taller than the rest or outlast them.
        """
        last = int(self.tooth.max())
        heights = np.full(last + 4, np.log(_UNSEEN_OVER_FLOOR))
        np.maximum.at(heights, self.tooth, np.log(tones.over_floor))
        number = np.arange(1, last + 1)
        towering, taller = np.zeros((2, len(self.tooth)), bool)
        for k in self.tooth[(self.tooth > 1) & (tones.hz >= low_hz) & (tones.hz <= high_hz)]:
            multiples, whole = (self.tooth > 0) & (self.tooth % k == 0), number % k == 0
            around = np.sort(heights[(k + _NEIGHBOURS)[k + _NEIGHBOURS > 0]])
            if heights[k] - around[-2] > np.log(_OVER_NEIGHBOURS):
                towering |= multiples
            lead = heights[number[whole]].mean() - heights[number[~whole]].mean()
            beyond = self.tooth >= 2 * k
            outlasts = np.sum(beyond & multiples) > 2 * np.sum(beyond & ~multiples)
            if k <= _MOST_FRACTION and (outlasts or lead > np.log(_WHOLE_OVER_FRACTIONS)):
                taller |= multiples
        return towering, taller


def find_row(tones: Tones, usable: Mask, low_hz: float, high_hz: float) -> Row | None:
    """Return the row that holds more of the usable tones than chance would, if there is one.

    The belts of a set slip differently, and a wandering speed splits lines, so rows of nearly one
    spacing count as one.
    """
    row = _best_row(tones, usable, low_hz, high_hz)
    for _ in range(_MOST_BELTS - 1):
        if row is None or row.spacing_hz >= low_hz:
            break
        twin = _best_row(tones, usable & (row.tooth == 0), low_hz, high_hz)
        if twin is None or abs(twin.spacing_hz / row.spacing_hz - 1) > _BELTS_DIFFER:
            break
        row = Row(row.spacing_hz, np.where(row.tooth > 0, row.tooth, twin.tooth))
    return row


def _best_row(tones: Tones, usable: Mask, low_hz: float, high_hz: float) -> Row | None:
    """The shaft's own spacing is tried too, or half of it would pass for a belt's."""
    clear = np.flatnonzero(usable & (tones.over_floor > LINE_OVER_FLOOR))
    if len(clear) < _LEAST_TEETH:
        return None
    clear = clear[np.argsort(-tones.over_floor[clear])[:_MOST_LINES]]
    slack_hz = 1.5 * tones.width_hz
    hz, slack = tones.hz[clear], slack_hz[clear]
    least_hz = max(_LEAST_BELT_ORDER * low_hz, _LEAST_SPACING_BINS * tones.resolution_hz)
    spacings = (hz[:_ANCHORS, None] / np.arange(1, 65)).ravel()
    spacings = spacings[(spacings >= least_hz) & (spacings <= high_hz), None]
    if not len(spacings):
        return None
    numbers = np.rint(hz / spacings)
    hits = (np.abs(hz - numbers * spacings) < slack) & (numbers > 0)
    odds = np.log(1 - _ROW_SHARE + hits * spacings * (_ROW_SHARE / 2 / slack)).sum(axis=1)
    best = int(np.argmax(odds))
    if odds[best] < _LEAST_LOG_ODDS or hits[best].sum() < _LEAST_TEETH:
        return None
    weight = hits[best] * numbers[best] / slack**2
    spacing_hz = float(weight @ hz / (weight @ numbers[best]))
    tooth = np.rint(tones.hz / spacing_hz).astype(np.intp)
    return Row(spacing_hz, tooth * (np.abs(tones.hz - tooth * spacing_hz) < slack_hz))
