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

from heavyspot.basics.arrays import Complexes, Flags, Reals, middle, middle_vector
from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.events import Balanced, ChainChecked, Event, Responded, WorkDone
from heavyspot.history import DAY_US, HOUR_US, SAME_SPEED, SPEED_DOUBT, SPEED_EXPONENT
from heavyspot.reading import from_microseconds, microseconds

_SIDE = 3  # readings on each side, so that one outlier is outvoted
_LOOK_BACK = 48
# Weights that are 20 degrees out still remove two thirds, and a stop alone can turn a phase by 10.
_LEAST_TURN_DEG = 20.0
# From one start to the next, a vector repeats to within this share, besides its own scatter.
_REPEATS, _SCATTERS = 0.15, 2.0
_CLEARLY = 1.5  # times that is a change
# A channel with less than this share of the largest vector is mostly noise.
_HEARD_SHARE = 0.15
_STEEPEST_DEG = 2500.0  # on a sharp resonance, one percent of speed turns a phase by 25 degrees
_CLOSE_SPEED = 0.01
# A deposit that passes the heavy spot's opposite side turns every vector too, but it goes on moving
# the same way on both sides.
_DRIFT_SHARE = 0.2
# Weights that are 60 degrees out do harm.
_HARMFUL_TURN_DEG, _KEPT_SIZE = 50.0, 2.0
_FEW_CHANNELS = 6
_NOISE_SHARE = 0.03  # of the usual 1X. The angles of less than that are noise.
_GAP_US, _GAP_STEPS = 8 * HOUR_US, 2.5


class ChainQuestion(BaseModel):
    """From the reading at `time`, the vectors look as if the chain had been changed in this way."""

    model_config = ConfigDict(frozen=True)

    time: datetime
    turned_deg: float = 0.0
    reversed: tuple[str, ...] = ()
    swapped: tuple[str, ...] | None = None  # in pairs
    resized: float | None = None  # by this factor, so the rotor has changed, and that may be all

    @property
    def likely(self) -> bool:
        """Whether a changed chain is likelier than a changed rotor, which seldom keeps its size."""
        return self.resized is None or 1 / _KEPT_SIZE < self.resized < _KEPT_SIZE

    @property
    def where(self) -> str:
        """What may have been moved."""
        return ", ".join(self.swapped or self.reversed) or "tach"

    @property
    def seen(self) -> str:
        """What the readings show."""
        when = f"at {self.time:%Y-%m-%d %H:%M} UTC"
        if self.swapped:
            pairs = zip(self.swapped[::2], self.swapped[1::2], strict=True)
            return f"{', and '.join(map(' and '.join, pairs))} each took the other's 1X {when}"
        if self.reversed:
            return f"1X at {' and '.join(self.reversed)} alone turned by 180° {when}"
        how = "across a stop" if self.resized else "at unchanged size"
        return f"every 1X turned by {abs(self.turned_deg):.0f}° {how} {when}"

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
    settled += [e.time for e in events if isinstance(e, WorkDone) and e.settles_phase]
    settled += [
        e.runs[0].measurement.time for e in events if isinstance(e, Responded) and len(e.runs) > 2
    ]
    balanced = [e.time for e in events if isinstance(e, Balanced)]
    left: list[ChainQuestion] = []
    for one in sorted(found, key=lambda one: one.time):
        if any(one.time <= time for time in (*settled, *balanced * bool(one.resized))):
            continue
        last = left[-1] if left else None
        alike = last and (last.reversed, last.swapped) == (one.reversed, one.swapped)
        if last and alike and abs(_signed(last.turned_deg + one.turned_deg)) < _LEAST_TURN_DEG:
            left.pop()
        else:
            left.append(one)
    return tuple(left)


def chain_changes(
    track: Vectors,
    channels: Sequence[str],
    events: Sequence[Event],
    stops_us: Sequence[int],
    *,
    after_us: int = 0,
    known_us: int = 0,
) -> Iterator[ChainQuestion]:
    """Yield each lasting change after a time that only the chain is likely to have made.

    `known_us` dates the last such change that was found before.
    """
    known = ~np.isnan(track.x1).all(axis=1)
    time_us, rpm = track.time_us[known], track.rpm[known]
    x1 = track.x1[known] * (rpm[-1:] / rpm)[:, None] ** SPEED_EXPONENT
    worked_us = [
        microseconds(e.time)
        for e in events
        if isinstance(e, Balanced) or (isinstance(e, WorkDone) and e.settles_phase)
    ]
    sizes = np.abs(x1)
    loudest = np.fmax.reduce(sizes, axis=1)
    least = _REPEATS * np.maximum(2 * sizes, _CLEARLY * _HEARD_SHARE * loudest[:, None])
    moved = (np.abs(x1[1:] - x1[:-1]) > least[:-1]).any(axis=1) & (time_us[1:] > after_us)
    if not moved.any():
        return
    largest, started = float(middle(loudest)), starts(time_us, stops_us)
    found_at = int(np.searchsorted(time_us, known_us))
    for first in (np.flatnonzero(moved) + 1).tolist():
        near = _at_its_speed(rpm, first, found_at)
        earlier, later = near[near < first], near[near >= first]
        before, after = earlier[-_SIDE:], later[:_SIDE]
        if min(len(before), len(after)) < _SIDE - 1:
            continue
        if any(time_us[before[0]] < at_us <= time_us[after[-1]] for at_us in worked_us):
            continue
        both = np.concatenate((before, after))
        if loudest[both].max() < _NOISE_SHARE * largest:
            continue
        apart = float(np.ptp(rpm[both]) / rpm[first])
        around = np.arange(max(0, first - _LOOK_BACK), first)
        around = around[np.abs(rpm[around] / rpm[first] - 1) < 2 * SAME_SPEED]
        by_speed_deg = apart * _deg_per_speed(rpm[around], x1[around])
        stopped = bool(started[first])
        change = _change(x1[before], x1[after], channels, apart, by_speed_deg, stopped=stopped)
        if change is None:
            continue
        # What a start does comes again with each start, and passes within the day.
        week = earlier[time_us[earlier] > time_us[first] - 7 * DAY_US]
        day = later[time_us[later] < time_us[first] + DAY_US][_SIDE:]
        again = _visits(x1[week[:-_SIDE]], x1[after[0]]) and not change.swapped
        if not again and _visits(x1[day], middle_vector(x1[before])) < _SIDE - 1:
            found_at = first
            yield change.model_copy(update={"time": from_microseconds(int(time_us[first]))})


def _at_its_speed(rpm: Reals, first: int, earliest: int) -> np.ndarray:
    """Return the readings around one, as close to its speed as leaves some on each side."""
    rows = np.arange(max(earliest, first - _LOOK_BACK), min(len(rpm), first + _LOOK_BACK))
    off = np.abs(rpm[rows] / rpm[first] - 1)
    close = rows[off < _CLOSE_SPEED]
    enough = min((close < first).sum(), (close >= first).sum()) >= _SIDE - 1
    return np.asarray(close if enough else rows[off < SAME_SPEED])


def starts(time_us: np.ndarray, stops_us: Sequence[int]) -> Flags:
    """Return the readings that follow a stop. Some agents say nothing of one, so silence counts."""
    gaps_us = time_us - np.concatenate((time_us[:1], time_us[:-1]))
    rows = np.arange(len(gaps_us))
    usual_us = np.maximum(gaps_us[rows - 1], gaps_us.take(rows - 2, mode="wrap"))
    started = (gaps_us > np.maximum(_GAP_US, _GAP_STEPS * usual_us)) & (usual_us > 0)
    after = np.searchsorted(time_us, stops_us)
    started[after[(after > 0) & (after < len(time_us))]] = True
    return np.asarray(started)


def _visits(x1: Complexes, vector: Complexes) -> int:
    """Return how many of the readings are like this one."""
    apart = np.sqrt(np.nansum(np.abs(x1 - vector) ** 2, axis=1))
    return int((apart < _REPEATS * np.sqrt(np.nansum(np.abs(vector) ** 2))).sum())


def _deg_per_speed(rpm: Reals, x1: Complexes) -> float:
    """Return how fast speed may turn the phase: twice what it was seen to, or else the most."""
    moves = np.abs(np.diff(np.log(rpm)))
    if np.count_nonzero(telling := moves > _CLOSE_SPEED) < _SIDE:
        return _STEEPEST_DEG
    turns = np.abs(np.angle(np.nansum(x1[1:] * x1[:-1].conj(), axis=1), deg=True))
    return 2 * float((turns[telling] / moves[telling]).max())


def _change(
    old: Complexes,
    new: Complexes,
    channels: Sequence[str],
    apart: float,
    by_speed_deg: float,
    *,
    stopped: bool,
) -> ChainQuestion | None:
    """`apart` is the share by which the readings' speeds differ, which can turn them so far."""
    slack = _REPEATS + SPEED_DOUBT * apart
    both = ~np.isnan(old).any(axis=0) & ~np.isnan(new).any(axis=0)
    old, new, names = (
        old[:, both],
        new[:, both],
        [channels[at] for at in np.flatnonzero(both).tolist()],
    )
    if not names:
        return None
    then, now = middle_vector(old), middle_vector(new)
    scatter = middle(np.abs(np.concatenate((old - then, new - now))))
    jump, drift = now - then, (old[-1] - old[0] + new[-1] - new[0]) / 2
    if np.vdot(jump, drift).real > _DRIFT_SHARE * np.vdot(jump, jump).real:
        return None
    sizes = np.maximum(np.abs(then), np.abs(now))
    room = slack * np.maximum(sizes, _HEARD_SHARE * sizes.max()) + _SCATTERS * scatter
    if not (np.abs(jump) > _CLEARLY * room).any() or (np.abs(old - then) > 2 * room).any():
        return None

    def explains(expected: Complexes) -> bool:
        """The readings next to the change must be on their own sides of it too."""
        fits = (np.abs(now - expected) <= room).all() and (np.abs(new - expected) <= 2 * room).all()
        return bool(fits)

    undated = from_microseconds(0)
    turn = _signed(angle_deg(complex(np.vdot(then, now))))
    if abs(turn) >= _LEAST_TURN_DEG + by_speed_deg and explains(then * polar(1, turn)):
        return ChainQuestion(time=undated, turned_deg=round(turn, 1))
    flipped = np.abs(now + then) < np.abs(now - then)
    if flipped.any() and not flipped.all() and explains(np.where(flipped, -then, then)):
        return ChainQuestion(time=undated, reversed=tuple(np.array(names)[flipped].tolist()))
    # A swap leaves the sizes as they were, among the channels.
    kept = (np.abs(np.sort(np.abs(now)) - np.sort(np.abs(then))) <= room.max()).all()
    for pairs in map(list, _swaps(len(names)) if kept else ()):
        order = np.arange(len(names))
        order[pairs[::2]], order[pairs[1::2]] = pairs[1::2], pairs[::2]
        if explains(then[order]):
            return ChainQuestion(time=undated, swapped=tuple(names[at] for at in pairs))
    factor = complex(np.vdot(then, now) / np.vdot(then, then)) if then.any() else 0j
    if stopped and abs(turn) >= _HARMFUL_TURN_DEG + by_speed_deg and explains(then * factor):
        return ChainQuestion(time=undated, turned_deg=round(turn, 1), resized=round(abs(factor), 3))
    return None


def _swaps(count: int) -> Iterator[tuple[int, ...]]:
    """Yield the ways to swap up to three pairs of channels, the fewest first."""
    pairs = list(combinations(range(count), 2))
    for many in range(1, 4 if count <= _FEW_CHANNELS else 2):
        for chosen in combinations(pairs, many):
            if len({*(flat := sum(chosen, ()))}) == 2 * many:
                yield flat


def _signed(angle: float) -> float:
    return (angle + 180) % 360 - 180
