"""Whether the measuring chain is still the one that the coefficients were learned on.

A rotor's unbalance hardly ever changes so that every vector keeps its size. A moved tach mark, a
reversed sensor and two swapped cables always do.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import combinations

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.events import Balanced, ChainChecked, Event, Responded
from heavyspot.history import SAME_SPEED
from heavyspot.reading import from_microseconds, microseconds

_SIDE = 3  # readings on each side, so that one outlier is outvoted
_LOOK_BACK = 48
# Weights that are 20 degrees out still remove two thirds, and a stop alone can turn a phase by 10.
_LEAST_TURN_DEG = 20.0
# From one start to the next, a vector repeats to within this share, besides its own scatter.
_REPEATS, _SCATTERS = 0.15, 2.0
# A channel with less than this share of the largest vector is mostly noise.
_HEARD_SHARE = 0.15
_SPEED_EXPONENT, _SPEED_DOUBT = 3, 3.0
_STEEPEST_DEG = 2500.0  # on a sharp resonance, one percent of speed turns a phase by 25 degrees
_CLOSE_SPEED = 0.01


class ChainQuestion(BaseModel):
    """From the reading at `time`, the vectors look as if the chain had been changed in this way."""

    model_config = ConfigDict(frozen=True)

    time: datetime
    turned_deg: float = 0.0
    reversed: tuple[str, ...] = ()
    swapped: tuple[str, str] | None = None

    @property
    def where(self) -> str:
        """What may have been moved."""
        return ", ".join(self.swapped or self.reversed) or "tach"

    @property
    def seen(self) -> str:
        """What the readings show."""
        when = f"at {self.time:%Y-%m-%d %H:%M} UTC"
        if self.swapped:
            return f"{' and '.join(self.swapped)} each took the other's 1X {when}"
        if self.reversed:
            return f"1X at {' and '.join(self.reversed)} alone turned by 180° {when}"
        return f"every 1X turned by {abs(self.turned_deg):.0f}° at unchanged size {when}"

    @property
    def question(self) -> str:
        """What to find out."""
        if self.swapped:
            return "were their cables or sensors swapped"
        return (
            "was the sensor mounted the other way round"
            if self.reversed
            else "was the tach mark or its pickup moved"
        )


@dataclass(frozen=True)
class Vectors:
    """Each channel's 1X through time; NaN without a phase."""

    time_us: np.ndarray
    rpm: Reals
    x1: Complexes


def unanswered(
    found: Sequence[ChainQuestion], events: Sequence[Event]
) -> tuple[ChainQuestion, ...]:
    """Return the questions since the last answer, or since the coefficients were last measured.

    Changes that undo each other leave none.
    """
    settled = [e.time for e in events if isinstance(e, ChainChecked)]
    settled += [
        e.runs[0].measurement.time for e in events if isinstance(e, Responded) and len(e.runs) > 2
    ]
    left: list[ChainQuestion] = []
    for one in sorted(found, key=lambda one: one.time):
        if any(one.time <= time for time in settled):
            continue
        last = left[-1] if left else None
        alike = last and (last.reversed, last.swapped) == (one.reversed, one.swapped)
        if last and alike and abs(_signed(last.turned_deg + one.turned_deg)) < _LEAST_TURN_DEG:
            left.pop()
        else:
            left.append(one)
    return tuple(left)


def chain_changes(
    track: Vectors, channels: Sequence[str], events: Sequence[Event], *, after_us: int = 0
) -> Iterator[ChainQuestion]:
    """Yield each lasting change after a time that only the chain is likely to have made."""
    known = ~np.isnan(track.x1).all(axis=1)
    time_us, rpm, x1 = track.time_us[known], track.rpm[known], track.x1[known]
    worked_us = [microseconds(e.time) for e in events if isinstance(e, Balanced)]
    # Whatever the speed does to its size, a vector that was moved has turned or jumped.
    with np.errstate(all="ignore"):
        ratio = x1[1:] / x1[:-1] * (rpm[:-1] / rpm[1:])[:, None] ** _SPEED_EXPONENT
    moved = (np.abs(ratio - 1) > 2 * _REPEATS).any(axis=1)
    found_at = 0
    for first in (np.flatnonzero(moved & (time_us[1:] > after_us)) + 1).tolist():
        start = max(0, first - _LOOK_BACK)
        off = np.abs(rpm[start : first + _LOOK_BACK] / rpm[first] - 1)
        for reach in (_CLOSE_SPEED, SAME_SPEED):
            near = np.flatnonzero(off < reach) + start
            before = near[(near < first) & (near >= found_at)][-_SIDE:]
            after = near[near >= first][:_SIDE]
            if enough := min(len(before), len(after)) >= _SIDE - 1:
                break
        if not enough:
            continue
        if any(time_us[before[0]] < at_us <= time_us[after[-1]] for at_us in worked_us):
            continue
        old, new = (
            x1[rows] * (rpm[first] / rpm[rows, None]) ** _SPEED_EXPONENT for rows in (before, after)
        )
        apart = float(np.ptp(rpm[np.r_[before, after]]) / rpm[first])
        earlier = np.flatnonzero(off[: first - start] < 2 * SAME_SPEED) + start
        by_speed_deg = apart * _deg_per_speed(rpm[earlier], x1[earlier])
        if change := _change(old, new, channels, apart, by_speed_deg):
            found_at = first
            yield change.model_copy(update={"time": from_microseconds(int(time_us[first]))})


def _deg_per_speed(rpm: Reals, x1: Complexes) -> float:
    """Return how fast speed may turn the phase: twice what it was seen to, or else the most."""
    moves = np.abs(np.diff(np.log(rpm)))
    turns = np.abs(np.angle(np.nansum(x1[1:] * x1[:-1].conj(), axis=1), deg=True))
    telling = moves > _CLOSE_SPEED
    return (
        2 * float((turns[telling] / moves[telling]).max())
        if telling.sum() >= _SIDE
        else _STEEPEST_DEG
    )


def _change(
    old: Complexes, new: Complexes, channels: Sequence[str], apart: float, by_speed_deg: float
) -> ChainQuestion | None:
    """`apart` is the share by which the readings' speeds differ, which can turn them so far."""
    slack = _REPEATS + _SPEED_DOUBT * apart
    both = ~np.isnan(old).any(axis=0) & ~np.isnan(new).any(axis=0)
    old, new, names = (
        old[:, both],
        new[:, both],
        [channels[at] for at in np.flatnonzero(both).tolist()],
    )
    if not names:
        return None
    then, now = middle_vector(old), middle_vector(new)
    scatter = np.median(np.abs(np.concatenate((old - then, new - now))), axis=0)
    sizes = np.maximum(np.abs(then), np.abs(now))
    room = slack * np.maximum(sizes, _HEARD_SHARE * sizes.max()) + _SCATTERS * scatter

    def explains(expected: Complexes) -> bool:
        """The readings next to the change must be on their own sides of it too."""
        fits = (np.abs(now - expected) <= room).all() and (np.abs(new - expected) <= 2 * room).all()
        return bool(
            fits
            and (np.abs(old - then) <= 2 * room).all()
            and (np.abs(now - then) > 1.5 * room).any()
        )

    undated = from_microseconds(0)
    turn = _signed(angle_deg(complex(np.vdot(then, now))))
    if abs(turn) >= _LEAST_TURN_DEG + by_speed_deg and explains(then * polar(1, turn)):
        return ChainQuestion(time=undated, turned_deg=round(turn, 1))
    flipped = np.abs(now + then) < np.abs(now - then)
    if flipped.any() and not flipped.all() and explains(np.where(flipped, -then, then)):
        return ChainQuestion(time=undated, reversed=tuple(np.array(names)[flipped].tolist()))
    for one, other in combinations(range(len(names)), 2):
        order = np.arange(len(names))
        order[[one, other]] = other, one
        if explains(then[order]):
            return ChainQuestion(time=undated, swapped=(names[one], names[other]))
    return None


def middle_vector(x1: Complexes) -> Complexes:
    """Return each channel's median vector."""
    return np.asarray(np.median(x1.real, axis=0) + 1j * np.median(x1.imag, axis=0))


def _signed(angle: float) -> float:
    return (angle + 180) % 360 - 180
