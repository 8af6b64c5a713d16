"""What a reading's 1X says of the rotor: its unbalance, and the trim."""

from collections.abc import Mapping, Sequence

from heavyspot.assessment import wording
from heavyspot.assessment.profile import MachineProfile
from heavyspot.diagnosis import has_faded
from heavyspot.growth import Step
from heavyspot.history import Baseline, Point, points_of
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

_VANISHED_SHARE = 0.02


class UnbalanceEstimate:
    """`points` are a steady reading's sound channels, and `reason` why there is no unbalance."""

    def __init__(self, machine: Machine, profile: MachineProfile, reading: Reading) -> None:
        self.reading, self.rpm, self._profile = reading, reading.rpm_or(machine.rpm), profile
        self.time_us, self.baseline = reading.time_us, profile.baselines.at(self.rpm)
        points = points_of(machine, reading, profile.runout)
        self.faded = [point.name for point in points if has_faded(point, self.baseline)]
        if not profile.job_open and _all_vanished(points, self.baseline):
            self.faded = [point.name for point in points]
        self.points = [point for point in points if point.name not in self.faded]
        self.unbalance: Unbalance | None = None
        self.reason: str | None = None
        self.guessed = False
        self._inputs: tuple[Coefficients, dict[str, complex], dict[str, float]] | None = None
        try:
            self._estimate()
        except Unknown as unknown:
            self.reason = unknown.reason

    @property
    def proven(self) -> Unbalance | None:
        """The unbalance, if it can carry a verdict.

        A twin may show a gross excess. A model never does: its stiffness may be simply wrong.
        """
        found = self.unbalance
        sure = found and (
            not self.guessed or (found.basis != "modelled" and self.least_utilisation(2) > 1)
        )
        return found if sure else None

    def least_utilisation(self, doubts: float) -> float:
        """Return the lower end, which is a ratio away: a coefficient's error scales the answer."""
        found = self.unbalance
        if found is None or not found.utilisation:
            return 0.0
        return found.utilisation / (
            1 + doubts * (found.utilisation_uncertainty or 0) / found.utilisation
        )

    @property
    def coefficients(self) -> Coefficients | None:
        """Those that the unbalance was worked out with."""
        return self._inputs[0] if self._inputs else None

    def trim(
        self, step: Step | None, x1: Mapping[str, complex], caveats: Sequence[str]
    ) -> Trim | str:
        """Return the trim, or why there is none. `x1` is what the last readings agree on."""
        if self._inputs is None:
            return self.reason or "there is no steady reading"
        (coefficients, vectors, noise), profile = self._inputs, self._profile
        # What was taken from this reading's vectors, such as the pistons' 1X, is taken from those.
        moved = {point.name: x1[point.name] - point.x1 for point in self.points if point.name in x1}
        vectors = {name: vector + moved.get(name, 0) for name, vector in vectors.items()}
        try:
            trim = advise_trim(profile.fitted, coefficients, vectors, rpm=self.rpm, noise=noise)
        except Unknown as unknown:
            return unknown.reason
        cautions = wording.trim_cautions(step, self.unbalance, guessed=self.guessed)
        cautions += profile.design.trim_warnings(self.rpm)
        return trim.model_copy(update={"warnings": (*trim.warnings, *cautions, *caveats)})

    def _estimate(self) -> None:
        profile, rpm = self._profile, self.rpm
        if self.points and not any(point.has_orders for point in self.points):
            raise Unknown("the readings hold levels alone, and no 1X")
        vectors = {point.name: point.x1 for point in self.points if point.phased}
        noise = {point.name: _noise(point, self.baseline) for point in self.points}
        if part := profile.pistons and profile.pistons.at(rpm):
            coefficients, vectors, noise = part.of(vectors, noise)
        else:
            coefficients = profile.influence(rpm)
        self.guessed = is_guess(coefficients)
        found = estimate_unbalance(profile.fitted, coefficients, vectors, rpm=rpm, noise=noise)
        if part:
            part.check(found)
        self.unbalance, self._inputs = found, (coefficients, vectors, noise)


def _all_vanished(points: Sequence[Point], baseline: Baseline | None) -> bool:
    """No cleaning takes every 1X to a fiftieth, so without a level that means dead sensors."""
    usual = baseline.channels if baseline else {}
    return all(
        point.overall is None
        and point.name in usual
        and abs(point.x1) < _VANISHED_SHARE * usual[point.name].level
        for point in points
    )


def _noise(point: Point, baseline: Baseline | None) -> float:
    """One reading's noise misses what load and heat do between readings; the baseline has it."""
    usual = baseline.channels.get(point.name) if baseline else None
    return max(
        point.noise, min(usual.scatter[0], 0.1 * abs(point.x1)) if usual and usual.scatter else 0.0
    )
