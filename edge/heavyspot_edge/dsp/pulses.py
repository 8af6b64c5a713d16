"""Finding the pulses in a tach signal: level, polarity and sub-sample edges."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from heavyspot_edge.block import Floats

# The level is read inside the narrowest pulse (0.5 % of a turn), so a stray spike can't set it.
_LEVEL_SHARE, _SPIKES = 0.002, 3
# Schmitt trigger, as shares of the pulse height: noise on a slow edge fires once.
_ARM, _FIRE = 0.35, 0.65
# A signal that is high for more of the time than this rests high, and pulses low. A square
# wave's 50 % is well clear, and so is a mark that covers up to a third of the shaft.
_INVERTED_DUTY = 0.6
# So close to that boundary, two windows could choose opposite edges.
_DUTY_DOUBT = 0.02

# A two-way tach rests this close to the middle of its range, where noise would set the duty.
_TWO_WAY_REST = 0.04
_REST_NOISE = 0.09  # of the range; a sine or plain noise scatters more
_QUARTILE_SIGMAS = 0.319  # a quarter of normal noise lies this close to its mean
# Lobes that differ by under 3.5 % are equal, and their order decides instead of their height.
_EQUAL_LEAN, _LEAN_DOUBT = 0.009, 0.002
# A pickup passes from lobe to lobe in a fifth of a lobe's width. A coupled mark takes twice it.
_DOUBLET_PASSAGE, _PASSAGE_DOUBT = 0.7, 1.25
_SAME_EDGE_TURNS = 0.005

Edge = Literal["rising", "falling"]
_OPPOSITE: dict[Edge, Edge] = {"rising": "falling", "falling": "rising"}


@dataclass(frozen=True)
class Pulses:
    """Leading edges and widths, in samples. `two_way_edge` is the one taken of a two-way tach."""

    edges: Floats
    widths: Floats
    polarity_clear: bool = True
    two_way_edge: Edge | None = None


def find_pulses(tach: Floats, *, edge: Edge | Literal["auto"] = "auto") -> Pulses:
    """Return the pulses, by their leading edges."""
    tach = tach.astype(np.float32)
    low, high = _levels(tach)
    if high <= low:
        return Pulses(np.empty(0), np.empty(0))
    level = (tach - low) / (high - low)
    if two_way := _TwoWay.of(level):
        return two_way.chosen() if edge == "auto" else two_way.given(edge)
    if edge != "auto":
        return _rises(level if edge == "rising" else 1 - level)
    duty = np.count_nonzero(level > 0.5) / len(level)
    pulses = _rises(1 - level if duty > _INVERTED_DUTY else level)
    return pulses if abs(duty - _INVERTED_DUTY) > _DUTY_DOUBT else _unclear(pulses)


def _rises(level: Floats, *, timed_at: float = 0.5, margin: float = 0.0) -> Pulses:
    """Return the upward pulses. `margin` widens the trigger."""
    zone = (level > _FIRE + margin).view(np.int8) - (level < _ARM - margin).view(np.int8)
    entries = np.concatenate(([0], np.flatnonzero(zone[1:] != zone[:-1]) + 1))
    entries = entries[zone[entries] != 0]
    switches = entries[1:][np.diff(zone[entries]) != 0]
    rises, falls = switches[zone[switches] > 0], switches[zone[switches] < 0]

    above = level > timed_at
    crossings = np.flatnonzero(above[1:] > above[:-1])
    before = crossings[np.searchsorted(crossings, rises) - 1]
    edges = before + (timed_at - level[before]) / (level[before + 1] - level[before])
    ends = np.append(falls, len(level))[np.searchsorted(falls, rises)]
    return Pulses(edges, (ends - rises).astype(float))


def _unclear(pulses: Pulses) -> Pulses:
    return replace(pulses, polarity_clear=False)


class _TwoWay:
    """A signal that rests near its middle, and has a lobe each way for each pulse.

    A sound card makes one of a mark, with a spike at its start and another at its end. A magnetic
    pickup makes a doublet, which crosses its resting level as the key's centre passes.
    """

    def __init__(self, level: Floats, rest: float, noise: float) -> None:
        self._noise = noise
        self._level: dict[Edge, Floats] = {"rising": level, "falling": 1 - level}
        self._rest: dict[Edge, float] = {"rising": rest, "falling": 1 - rest}
        self._margin = float(np.clip(5 * noise - (_FIRE - 0.5), 0, 0.12))
        self._starts = {edge: self._timed(edge, _FIRE).edges for edge in _OPPOSITE}

    @cached_property
    def _passages(self) -> dict[Edge, float]:
        return {edge: self._passage(edge) for edge in _OPPOSITE}

    @classmethod
    def of(cls, level: Floats) -> "_TwoWay | None":
        """Return the signal as a two-way tach's, if it is one."""
        some = level[:: 1 + len(level) // 4096]
        if np.count_nonzero(np.abs(some - 0.5) < _FIRE - 0.5) < len(some) / 4:
            return None
        rest = float(np.median(some))
        noise = float(np.quantile(np.abs(some - rest), 0.25)) / _QUARTILE_SIGMAS
        if abs(rest - 0.5) > _TWO_WAY_REST or noise > _REST_NOISE:
            return None
        found = cls(level, rest, noise)
        return found if min(map(len, found._starts.values())) >= 3 else None

    def chosen(self) -> Pulses:
        """Return the taller lobe's start, or of equal ones the mark's start or the zero crossing.

        No rule is free of boundaries, so a signal that lies on one gets no phase.
        """
        middle, scatter = self._middle()
        lean, doubt = self._rest["rising"] - middle, max(_LEAN_DOUBT, 1.5 * scatter)
        # Slow tails can hold the rest over the middle while the duty still reads as upright.
        duty = float(np.mean(self._level["rising"] > middle))
        by_height = self._from("falling" if duty > _INVERTED_DUTY else "rising")
        if abs(lean) > _EQUAL_LEAN + doubt:
            return by_height if abs(duty - _INVERTED_DUTY) > _DUTY_DOUBT else _unclear(by_height)
        by_order = self._by_order()
        is_equal = abs(lean) < _EQUAL_LEAN - doubt
        return by_order if is_equal or _coincide(by_order, by_height) else _unclear(by_order)

    def given(self, edge: Edge) -> Pulses:
        """Return the pulses by this edge. It is unclear if the other lobe is a little taller."""
        pulses = self._from(edge)
        on_boundary = self._rest[edge] > 0.5 + 0.85 * _TWO_WAY_REST
        is_unclear = on_boundary and not _coincide(pulses, self._timed(edge, 0.5))
        return _unclear(pulses) if is_unclear else pulses

    def _by_order(self) -> Pulses:
        ups = self._starts["rising"]
        duty = float(np.median(_until(ups[:-1], self._starts["falling"]) / np.diff(ups)))
        first: Edge = "falling" if duty > _INVERTED_DUTY else "rising"
        passage = self._passages[first]
        pulses = self._from(_OPPOSITE[first] if passage < _DOUBLET_PASSAGE else first)
        is_between = 1 / _PASSAGE_DOUBT < passage / _DOUBLET_PASSAGE < _PASSAGE_DOUBT
        is_unclear = is_between or abs(duty - _INVERTED_DUTY) < _DUTY_DOUBT
        return _unclear(pulses) if is_unclear else pulses

    def _from(self, edge: Edge) -> Pulses:
        """Time a lobe where it crosses the middle or, if it starts from rest, clears the noise."""
        if self._passages[_OPPOSITE[edge]] < _DOUBLET_PASSAGE:
            return self._timed(edge, 0.5)
        clear = self._rest[edge] + max(3 * self._noise, _EQUAL_LEAN / 2)
        return self._timed(edge, float(np.clip(clear, 0.5, _FIRE)))

    def _timed(self, edge: Edge, at: float) -> Pulses:
        pulses = _rises(self._level[edge], timed_at=at, margin=self._margin)
        return replace(pulses, two_way_edge=edge)

    def _passage(self, edge: Edge) -> float:
        """Return the time from this lobe's end to the other's start, in the lobe's own widths."""
        starts = self._starts[edge][:-1]
        ends = _rises(self._level[_OPPOSITE[edge]], timed_at=_ARM, margin=self._margin).edges
        above = np.concatenate(([0], np.cumsum(self._level[edge] > _FIRE)))
        others = starts + _until(starts, self._starts[_OPPOSITE[edge]])
        widths = above[others.astype(int).clip(0, len(above) - 1)] - above[starts.astype(int)]
        passages = others - (starts + _until(starts, ends))
        return float(np.median(passages) / max(np.median(widths), 1))

    def _middle(self) -> tuple[float, float]:
        """Return the level halfway between the usual peaks, and its standard error."""
        turns = np.unique(self._starts["rising"].astype(int))
        if min(self._passages.values()) < _DOUBLET_PASSAGE:
            ups, downs = (self._height(edge, turns) for edge in _OPPOSITE)
            middles = self._rest["rising"] + (ups - downs) / (ups + downs) / 2
            return float(middles.mean()), float(middles.std() / len(middles) ** 0.5)
        # A spike's sampled height depends on where it falls, and the tallest ones depend least.
        peaks = np.array([np.maximum.reduceat(self._level[e], turns)[:-1] for e in _OPPOSITE])
        (top, bottom), count = np.quantile(peaks, 0.8, axis=1), peaks.shape[1]
        spread = float(peaks.std(axis=1).mean())
        return (top + 1 - bottom) / 2, min(self._noise, spread) / count**0.5 + spread / count

    def _height(self, edge: Edge, turns: NDArray[np.int_]) -> Floats:
        """Return a round lobe's height by its moments, as its peak may lie between two samples."""
        lobe = (self._level[edge] - self._rest[edge]).clip(0)
        second, third = (np.add.reduceat(power, turns)[:-1] for power in (lobe**2, lobe**2 * lobe))
        return np.asarray(third / np.maximum(second, 1e-9))


def _until(starts: Floats, later: Floats) -> Floats:
    """Return the time from each start to the next of the later edges."""
    return np.asarray(later.take(np.searchsorted(later, starts), mode="clip") - starts)


def _coincide(some: Pulses, others: Pulses) -> bool:
    period = float(np.median(np.diff(some.edges)))
    apart = _until(some.edges - period / 2, others.edges) - period / 2
    return bool(np.median(np.abs(apart)) < max(_SAME_EDGE_TURNS * period, 1))


def _levels(tach: Floats) -> tuple[float, float]:
    skip, low, high = int(_LEVEL_SHARE * len(tach)), float(tach.min()), float(tach.max())
    near = 0.1 * (high - low)
    if min(np.count_nonzero(tach < low + near), np.count_nonzero(tach > high - near)) > skip:
        return low, high  # no spike, so no need to sort
    ordered = np.sort(tach)
    low, high = float(ordered[skip]), float(ordered[-1 - skip])
    lowest, highest = float(ordered[_SPIKES]), float(ordered[-1 - _SPIKES])
    if high - low < 0.1 * (highest - lowest):  # pulses rarer than the share skipped
        return lowest, highest
    return low, high
