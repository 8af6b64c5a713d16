"""What a reading's 1X says of the rotor: its unbalance, any step, and the trim.

This is most of an assessment's work. A service that is short of time may let an estimate stand
for later readings while their 1X stays where it was.
"""

import math
from functools import cached_property

from heavyspot.assessment import wording
from heavyspot.assessment.forecasts import fresh_step
from heavyspot.assessment.profile import MachineProfile
from heavyspot.basics.vectors import polar
from heavyspot.diagnosis import has_faded
from heavyspot.history import Baseline, LatestReadings, Point, TrendPoint, baseline_at, points_of
from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot.unbalance import (
    Coefficients,
    Trim,
    Unbalance,
    Unknown,
    advise_trim,
    estimate_unbalance,
    is_guess,
)

# A third of the smallest step, and about what the coefficients are unsure by.
_SAME_1X, _SAME_RPM = 0.05, 0.005
_CLEAR_OF_LIMIT = 0.1


class UnbalanceEstimate:
    """`reading` is the last steady one, if it shows the rotor as it now is."""

    def __init__(self, machine: Machine, profile: MachineProfile, newest: LatestReadings) -> None:
        self.profile, self.step = profile, fresh_step(profile, newest.recent)
        self.reading = _usable(newest.last_steady, profile)
        self.unbalance: Unbalance | None = None
        self.reason: str | None = None
        self.guessed = False
        self.points: list[Point] = []
        self._mark = newest.recent[-1] if newest.recent and self.reading is newest.latest else None
        self._inputs: tuple[Coefficients, dict[str, complex], dict[str, float], float] | None = None
        if self.reading is not None:
            self._weigh(machine, self.reading)

    def holds_for(self, profile: MachineProfile, newest: LatestReadings) -> bool:
        """Say whether later readings have the same 1X, with no step and no limit close by."""
        used = self.unbalance.utilisation if self.unbalance else None
        return (
            profile is self.profile
            and self._mark is not None
            and self.step is None
            and newest.last_steady is newest.latest
            and (used is None or abs(used - 1) > _CLEAR_OF_LIMIT)
            and _alike(self._mark, newest.recent[-1])
        )

    @cached_property
    def trim(self) -> Trim | str:
        """The trim, or why there is none."""
        if self._inputs is None:
            return self.reason or "there is no steady reading"
        coefficients, vectors, noise, rpm = self._inputs
        try:
            trim = advise_trim(self.profile.fitted, coefficients, vectors, rpm=rpm, noise=noise)
        except Unknown as unknown:
            return unknown.reason
        cautions = wording.trim_cautions(self.step, self.unbalance, guessed=self.guessed)
        cautions += self.profile.design.trim_warnings(rpm)
        return trim.model_copy(update={"warnings": (*trim.warnings, *cautions)})

    def _weigh(self, machine: Machine, reading: Reading) -> None:
        profile, rpm = self.profile, reading.rpm_or(machine.rpm)
        baseline = baseline_at(profile.baselines, rpm)
        self.points = points_of(machine, reading, profile.runout)
        points = [point for point in self.points if not has_faded(point, baseline)]
        vectors = {point.name: point.x1 for point in points if point.phased}
        noise = {point.name: _noise(point, baseline) for point in points}
        try:
            if part := profile.pistons and profile.pistons.at(rpm):
                coefficients, vectors, noise = part.of(vectors, noise)
            else:
                coefficients = profile.influence(rpm)
            self.guessed = is_guess(coefficients)
            estimate = estimate_unbalance(
                profile.fitted, coefficients, vectors, rpm=rpm, noise=noise
            )
            if part:
                part.check(estimate)
            self.unbalance, self._inputs = estimate, (coefficients, vectors, noise, rpm)
        except Unknown as unknown:
            self.reason = unknown.reason


def _usable(steady: Reading | None, profile: MachineProfile) -> Reading | None:
    """Not one from before the trim, nor one with a trial weight that has since been taken off."""
    if steady is None or steady.time_us < profile.cycle_us:
        return None
    return None if profile.in_job(steady.time_us) and not profile.job_open else steady


def _noise(point: Point, baseline: Baseline | None) -> float:
    """One reading's noise misses what load and heat do between readings; the baseline has it."""
    usual = baseline.channels.get(point.name) if baseline else None
    return max(point.noise, min(usual.scatter[0], 0.1 * abs(point.x1)) if usual else 0.0)


def _alike(then: TrendPoint, now: TrendPoint) -> bool:
    if then.x1.keys() != now.x1.keys() or abs(now.rpm - then.rpm) > _SAME_RPM * then.rpm:
        return False
    sizes: dict[str, float] = {}
    for unit, amp, _ in then.x1.values():
        sizes[unit] = math.hypot(sizes.get(unit, 0.0), amp)
    for name, (unit, amp, phase) in then.x1.items():
        new_unit, new_amp, new_phase = now.x1[name]
        if new_unit != unit or (new_phase is None) != (phase is None):
            return False
        if abs(polar(new_amp, new_phase or 0) - polar(amp, phase or 0)) > _SAME_1X * sizes[unit]:
            return False
    return True
