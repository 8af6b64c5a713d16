"""The speed without a tach: from the shaft's harmonics, its nominal speed and its past."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heavyspot.machine import DriveLine, Machine
from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.rows import Mask, Row, Tones, find_row, merge_channels
from heavyspot_edge.dsp.spectrum import LINE_OVER_FLOOR, Lines

MAINS_HZ = (50.0, 60.0)
# Slip, belts and a nameplate's rounding put the true speed several percent from the nominal.
SEARCH_SHARE = 0.08
# In fewer turns, that whole range lies within one bin of the spectrum.
_LEAST_TURNS = 1 / (2 * SEARCH_SHARE)
_HARMONICS = 8
_FITS = 0.3  # of a Gaussian's top: within one and a half times a line's scatter
# Noise passes the first height in no record, and the second leaves room for a rough floor.
_LONE_OVER_FLOOR, _CLEAR_OVER_FLOOR = 1.5 * LINE_OVER_FLOOR, 2.5 * LINE_OVER_FLOOR
# Above this, height counts for little, so that one huge foreign line can't outvote a family.
_TALL_OVER_FLOOR, _TALL_SHARE = 30.0, 0.25
# What is left of a vote that the mains, a belt, or a faster shaft may have cast.
_SUSPECT_SHARE = 0.4
# Load moves an induction motor by about this much from one record to the next.
LOAD_SHARE = 0.01
# A faint line's frequency strays this far. In a short record, the nominal speed is then the better.
_FAINT_SCATTER_BINS = 0.4
# A rival must lead a constant-speed machine's known speed by more than noise moves a score.
_RIVAL_LEAD = 1.25
_LEAST_SHAFT_OVER_BELT = 1.6  # a belt is longer than this many rims of either pulley
_MOST_SIGHTINGS = 10
_SETTLED_SIGHTINGS = 5  # by then a baseline rests on this speed
# A line this close to a taller one lies in its skirt, and makes no peak of its own.
_MASKED_BINS = 3.0
_MOST_NEIGHBOURS = 8


@dataclass
class SpeedMemory:
    """What one machine's earlier records showed of its speed. Measuring reads and updates it.

    A speed that a tach or a clear family gave is `sure`, and stays until another does. A faint
    one is forgotten once it has been missed as often as it was seen. `neighbours_hz` are lines
    that stood beside the shaft's 1X, so they are another shaft's, or a belt's.
    """

    rpm: float | None = None
    sure: bool = False
    sightings: int = 0
    neighbours_hz: tuple[float, ...] = ()

    def saw(self, rpm: float, *, clearly: bool, beside_hz: Iterable[float] = ()) -> None:
        """Note a measured speed, and the lines that showed beside it."""
        if self.rpm is None or abs(rpm / self.rpm - 1) > LOAD_SHARE:
            self.sure, self.sightings, self.neighbours_hz = False, 0, ()
        if clearly or not self.sure:  # or faint lines could walk it away, a step at a time
            self.rpm = rpm
        self.sure |= clearly
        self.sightings = min(self.sightings + 1, _MOST_SIGHTINGS)
        new = [hz for hz in beside_hz if not self.is_neighbour(hz)]
        self.neighbours_hz = (*self.neighbours_hz, *new)[-_MOST_NEIGHBOURS:]

    def is_neighbour(self, hz: float) -> bool:
        """Say whether a line has stood here beside the shaft's."""
        return any(abs(hz / other - 1) < LOAD_SHARE for other in self.neighbours_hz)

    def missed(self) -> None:
        """Note a record of the running machine that showed no speed."""
        if self.sure:
            return
        self.sightings = max(0, self.sightings - 1)
        if not self.sightings:
            self.rpm = None


@dataclass(frozen=True)
class Family:
    """A speed that the spectrum supports. It is `clear` if it needs no help from the past."""

    hz: float
    score: float
    clear: bool
    orders: frozenset[float]
    x1_over_floor: float
    neighbours_hz: tuple[float, ...] = ()  # other lines within the range of speeds
    hidden: bool = False  # its 1X lies under a taller line, so neither can be measured


def find_shaft(
    machine: Machine, lines: Lines, *, resolution_hz: float, memory: SpeedMemory
) -> Family | None:
    """Return the shaft's family of harmonics, or None if the record shows none to be trusted."""
    search = _Search(machine, lines, resolution_hz)
    best, known = search.families(memory.rpm and memory.rpm / 60)
    keeps = best and not varies(machine) and _keeps_its_speed(machine, memory, best, known)
    if known and known.hidden:
        known = None
    if keeps:
        return known
    if best is None or varies(machine):
        return best or known
    if memory.rpm is None:
        nominal_hz = machine.rpm / 60
        rough = not best.clear and _FAINT_SCATTER_BINS * resolution_hz > LOAD_SHARE * nominal_hz
        return None if rough and abs(best.hz - nominal_hz) < resolution_hz else best
    if known is None:
        return best if best.clear or not memory.sure else None
    lead = _RIVAL_LEAD if known.clear else 1.0
    return best if best.clear and best.score > lead * known.score else known


def _keeps_its_speed(
    machine: Machine, memory: SpeedMemory, best: Family, known: Family | None
) -> bool:
    """A shaft has one speed: while it shows at the known one, a taller line is something else.

    Until that speed has settled, a line nearer to the nominal speed may still prove the shaft's.
    """
    rpm = memory.rpm or machine.rpm
    if not memory.sure or abs(60 * best.hz / rpm - 1) < LOAD_SHARE:
        return False
    trusted = memory.sightings >= _SETTLED_SIGHTINGS or (
        abs(rpm - machine.rpm) + LOAD_SHARE * machine.rpm < abs(60 * best.hz - machine.rpm)
    )
    return trusted and (known is not None or memory.is_neighbour(best.hz))


def varies(machine: Machine) -> bool:
    """Return whether the machine file gives a range of speeds."""
    return (machine.max_rpm or machine.rpm) > (1 + LOAD_SHARE) * (machine.min_rpm or machine.rpm)


class _Search:
    """One record's lines, and the speeds that they could be the harmonics of."""

    def __init__(self, machine: Machine, lines: Lines, resolution_hz: float) -> None:
        self.machine = machine
        self.lowest_hz = (machine.min_rpm or machine.rpm) / 60
        self.highest_hz = (machine.max_rpm or machine.rpm) / 60
        self.low_hz = (1 - SEARCH_SHARE) * self.lowest_hz
        self.high_hz = (1 + SEARCH_SHARE) * self.highest_hz
        # Harmonic k sweeps k times as many bins as 1X, so it meets a stranger k times as often.
        weights = {float(order): 1 / order for order in range(1, _HARMONICS + 1)}
        # Blades, a mesh and a geared motor keep step with the shaft, and are expected to show.
        self.drive = {line.part: line for line in machine.drive_lines(1.0) if line.harmonic == 1}
        geared = [
            x.hz for x in self.drive.values() if x.part in ("motor", "mesh") and not x.slack_hz
        ]
        named = {order for order in (machine.blades, *geared) if order and order != 1}
        weights.update(dict.fromkeys(named, 1 / 2))
        self.telling = {1, 2, 3, 4, *named}
        self.divisors = np.array([1, 2, 3, 4, *geared])
        self.orders, self.weights = np.array(list(weights)), np.array(list(weights.values()))
        top_hz = self.high_hz * max([*weights, *(x.hz + x.slack_hz for x in self.drive.values())])
        self.tones = merge_channels(lines, top_hz=top_hz, resolution_hz=resolution_hz)
        self.mains = _on_mains(self.tones, machine.line_hz)

    def families(self, known_hz: float | None) -> tuple[Family | None, Family | None]:
        """Return the best family of all, and the best at the speed that is remembered."""
        tones = self.tones
        if not len(tones.hz) or self.highest_hz < _LEAST_TURNS * tones.resolution_hz:
            return None, None
        row = find_row(tones, ~self.mains, self.low_hz, self.high_hz)
        if row is None:
            return self._families(known_hz, None)
        if row.spacing_hz < self.low_hz:
            return self._beside_belt(known_hz, row)
        # A row within the range is the shaft's own, unless a faster family stands beside it.
        if _LEAST_SHAFT_OVER_BELT * row.spacing_hz < self.high_hz:
            best, known = self._families(known_hz, row)
            faster = best and best.hz > _LEAST_SHAFT_OVER_BELT * row.spacing_hz
            apart = best and abs((best.hz / row.spacing_hz + 0.5) % 1 - 0.5) > 0.02
            if best and faster and apart and best.clear:
                declared = self._fits_belt(np.array(best.hz), row)
                if declared or len(best.orders) > 1:
                    return best, known
        return self._families(known_hz, None)

    def _beside_belt(
        self, known_hz: float | None, belt: Row
    ) -> tuple[Family | None, Family | None]:
        """A shaft can lie on a row by chance. A tooth just where it is expected may be both."""
        best, known = self._families(known_hz, belt)
        expected_hz = known_hz or self.machine.rpm / 60
        tooth_hz = belt.spacing_hz * round(expected_hz / belt.spacing_hz)
        if abs(tooth_hz / expected_hz - 1) > LOAD_SHARE or any(
            family and family.x1_over_floor > _CLEAR_OVER_FLOOR for family in (best, known)
        ):
            return best, known
        on_row = self._families(tooth_hz, None)[1]
        if on_row is None:
            return best, known
        on_row = replace(on_row, clear=False)
        return on_row, on_row if known_hz else None

    def _families(
        self, known_hz: float | None, belt: Row | None
    ) -> tuple[Family | None, Family | None]:
        tones = self.tones
        teeth = belt.tooth > 0 if belt else np.zeros(len(tones.hz), bool)
        towering, whole = (
            belt.shaft_teeth(tones, self.low_hz, self.high_hz) if belt else (teeth,) * 2
        )
        doubtful = self.mains | (teeth & ~towering)
        only_belt = teeth & ~towering & ~whole
        speeds = (tones.hz[~only_belt, None] / self.divisors).ravel()
        low_hz = max(self.low_hz, (1 - SEARCH_SHARE) * _LEAST_TURNS * tones.resolution_hz)
        speeds = speeds[(speeds >= low_hz) & (speeds <= self.high_hz)]
        if (motor := self.drive.get("motor")) and len(speeds):
            speeds = speeds[~self._is_motor(speeds, motor, ~only_belt & ~self.mains, belt)]
        if not len(speeds):
            return None, None

        # One row for each speed, and one column for each of its orders.
        at = _nearest(tones.hz, speeds[:, None] * self.orders)
        misfit = (tones.hz[at] - speeds[:, None] * self.orders) / tones.width_hz[at]
        match = np.exp(-0.5 * np.minimum(misfit**2, 50)) * ~only_belt[at]
        height = np.log(tones.over_floor / 2)
        height -= (1 - _TALL_SHARE) * np.log(np.maximum(tones.over_floor / _TALL_OVER_FLOOR, 1))
        height[self.mains | teeth] *= _SUSPECT_SHARE
        score = (match * height[at]) @ self.weights
        # Without 1X, it takes both 2X and 3X to rule out one line of a faster shaft.
        score[np.maximum(match[:, 0], match[:, 1:3].min(axis=1)) < _FITS] *= _SUSPECT_SHARE
        beyond = np.maximum(1 - speeds / self.lowest_hz, speeds / self.highest_hz - 1).clip(0)
        score *= 1 - 0.25 * (beyond / SEARCH_SHARE) ** 2

        def family(index: int, *, expected: bool) -> Family | None:
            found = self._family(at[index], match[index], float(score[index]), expected=expected)
            suspect = found and 1 in found.orders and doubtful[at[index, 0]]
            return replace(found, clear=False) if found and suspect else found

        best, known = family(int(np.argmax(score)), expected=False), None
        if known_hz:
            near = np.abs(speeds - known_hz) < LOAD_SHARE * known_hz
            if near.any():
                known = family(int(np.argmax(score * near)), expected=True)
        return best, known

    def _is_motor(self, speeds: Floats, motor: DriveLine, usable: Mask, belt: Row | None) -> Mask:
        """Return which speeds are the motor's: those that have the shaft's place beside them."""
        hz = self.tones.hz[usable & (self.tones.over_floor > LINE_OVER_FLOOR)]
        ratio, slack = motor.hz, max(motor.slack_hz / motor.hz, LOAD_SHARE / 2)

        def shows(lines_hz: Floats, times: float) -> Mask:
            seen = lines_hz / speeds[:, None]
            apart = (seen - 1) * np.sign(times - 1) > self.tones.resolution_hz / speeds[:, None]
            return np.asarray((apart & (np.abs(seen / times - 1) < slack)).any(axis=1))

        is_motor = shows(hz[(hz >= self.low_hz) & (hz <= self.high_hz)], 1 / ratio)
        if abs(ratio - 1) > slack:  # the shaft's own line may be too faint to show
            if belt:
                is_motor |= self._fits_belt(speeds / ratio, belt) & ~self._fits_belt(speeds, belt)
            if not varies(self.machine):
                as_shaft = np.abs(speeds / self.lowest_hz - 1)
                as_motor = np.abs(speeds / ratio / self.lowest_hz - 1)
                is_motor |= as_motor < np.minimum(as_shaft, max(slack, 2 * LOAD_SHARE))
        return np.asarray(is_motor & ~shows(hz, ratio))

    def _fits_belt(self, speeds: Floats, row: Row) -> Mask:
        """Return at which of these speeds the declared belt would make this row."""
        belt = self.drive.get("belt")
        if belt is None:
            return np.zeros(speeds.shape, bool)
        return np.asarray(np.abs(row.spacing_hz / speeds - belt.hz) < belt.slack_hz + 0.002)

    def _family(
        self, at: NDArray[np.intp], match: Floats, score: float, *, expected: bool
    ) -> Family | None:
        """Return the family of the tones `at` each order, unless chance could have made it."""
        tones = self.tones
        fits = match > _FITS
        at, orders, match = at[fits], self.orders[fits], match[fits]
        if not len(at):
            return None
        over_floor, own = tones.over_floor[at], ~self.mains[at]
        x1 = float(over_floor[0]) if orders[0] == 1 else 0.0
        shown = set(orders[(over_floor > LINE_OVER_FLOOR) & (own | (x1 > 0))].tolist())
        low = shown & self.telling
        found = (
            x1 > _LONE_OVER_FLOOR
            or (1 in shown and tones.channels[at[0]] > 1)
            or len(low) > 1
            or (bool(low) and len(shown) > 2)
            or (expected and 1 in shown)
        )
        hidden = not found and expected and bool(low) and self._is_masked(at[0], orders[0])
        if not found and not hidden:
            return None
        fitting = len(low & set(orders[match > 2 * _FITS].tolist()))
        tall = bool(np.any(own & (orders <= 4) & (over_floor > _TALL_OVER_FLOOR)))
        # Even orders alone may be those of a shaft at twice the speed.
        many = len(low) + tall > 2 and any(order % 2 for order in shown)
        clear = x1 > _CLEAR_OVER_FLOOR or (x1 > _LONE_OVER_FLOOR and fitting > 1) or many
        weight = (np.minimum(over_floor, 300) * match) ** 2
        if own.any():
            weight *= own
        hz = float(weight @ (orders * tones.hz[at]) / (weight @ orders**2))
        within = (tones.hz >= self.low_hz) & (tones.hz <= self.high_hz)
        apart = np.abs(tones.hz - hz) > max(2 * LOAD_SHARE * hz, tones.resolution_hz)
        beside = tones.hz[within & apart & (tones.over_floor > LINE_OVER_FLOOR)]
        return Family(hz, score, clear, frozenset(shown), x1, tuple(beside.tolist()), hidden)

    def _is_masked(self, tone: int, order: float) -> bool:
        """Say whether a tall line hides the 1X of the shaft that has this tone as an order."""
        tones = self.tones
        near = np.abs(tones.hz - tones.hz[tone] / order) < _MASKED_BINS * tones.resolution_hz
        return bool(np.any(near & (tones.over_floor > _CLEAR_OVER_FLOOR)))


def _on_mains(tones: Tones, line_hz: float | None) -> Mask:
    """Hum and magnetic pull are lines too, and no shaft makes them."""
    mains_hz = np.array((line_hz,) if line_hz else MAINS_HZ)[:, None]
    multiple = np.rint(tones.hz / mains_hz)
    slack_hz = 0.1 * tones.resolution_hz + 0.03 * multiple
    return np.asarray((np.abs(tones.hz - multiple * mains_hz) < slack_hz).any(axis=0))


def _nearest(rising_hz: Floats, wanted_hz: Floats) -> NDArray[np.intp]:
    return np.asarray(np.searchsorted((rising_hz[1:] + rising_hz[:-1]) / 2, wanted_hz))
