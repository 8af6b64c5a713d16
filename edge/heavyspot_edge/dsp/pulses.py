"""Finding the pulses in a tach signal: level, polarity and sub-sample edges."""

from dataclasses import dataclass

import numpy as np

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


@dataclass(frozen=True)
class Pulses:
    """Leading edges and widths, in samples."""

    edges: Floats
    widths: Floats
    polarity_clear: bool = True


def find_pulses(tach: Floats, *, edge: str = "auto") -> Pulses:
    """Return the pulses. `edge` is "rising", "falling" or "auto"."""
    tach = tach.astype(np.float32)
    low, high = _levels(tach)
    if high <= low:
        return Pulses(np.empty(0), np.empty(0))
    level = (tach - low) / (high - low)
    duty = np.count_nonzero(level > 0.5) / len(level)
    if edge == "falling" or (edge == "auto" and duty > _INVERTED_DUTY):
        level = 1 - level

    zone = (level > _FIRE).view(np.int8) - (level < _ARM).view(np.int8)
    entries = np.concatenate(([0], np.flatnonzero(zone[1:] != zone[:-1]) + 1))
    entries = entries[zone[entries] != 0]
    switches = entries[1:][np.diff(zone[entries]) != 0]
    rises, falls = switches[zone[switches] > 0], switches[zone[switches] < 0]

    above = level > 0.5
    crossings = np.flatnonzero(above[1:] > above[:-1])
    before = crossings[np.searchsorted(crossings, rises) - 1]
    edges = before + (0.5 - level[before]) / (level[before + 1] - level[before])
    ends = np.append(falls, len(level))[np.searchsorted(falls, rises)]
    clear = edge != "auto" or abs(duty - _INVERTED_DUTY) > _DUTY_DOUBT
    return Pulses(edges, (ends - rises).astype(float), bool(clear))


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
