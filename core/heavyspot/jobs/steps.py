"""A job's steps, and the weights that a step may advise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel

from heavyspot.assessment import plane_weights_words
from heavyspot.events import PlaneWeight
from heavyspot.jobs.record import difference
from heavyspot.jobs.slips import Slip
from heavyspot.unbalance import Trim, Unbalance

Step = Literal["measure", "trial", "correct", "refine", "decide", "stop", "blocked", "done"]

_NEGLIGIBLE_ERROR = 0.05  # of the limit (ISO 1940-1)
_WIDE_ERROR = 0.25  # of the limit; the figure alone would then mislead


class Advice(BaseModel):
    """`weights` is all that the job will then have on the rotor; `trim` is what it predicts."""

    weights: tuple[PlaneWeight, ...]
    take_off: tuple[PlaneWeight, ...]
    put_on: tuple[PlaneWeight, ...]
    trim: Trim | None

    @property
    def words(self) -> str:
        """What to do, in whole sentences."""
        steps = [
            f"{verb} {plane_weights_words(weights)}."
            for verb, weights in (("Take off", self.take_off), ("Fit", self.put_on))
            if weights
        ]
        return " ".join(
            ["Stop and lock out the machine.", *steps, "Record it, and start the machine."]
        )


@dataclass(frozen=True)
class Next:
    """The next step. `done` means that the job can close."""

    step: Step
    instruction: str
    advice: Advice | None = None
    warnings: tuple[str, ...] = ()
    slips: tuple[Slip, ...] = ()


def advice_for(
    on_rotor: Sequence[PlaneWeight], weights: tuple[PlaneWeight, ...], trim: Trim | None = None
) -> Advice:
    """Return the advice to go from the weights on the rotor to these."""
    take_off, put_on = difference(on_rotor, weights)
    return Advice(weights=weights, take_off=take_off, put_on=put_on, trim=trim)


def blocked(reason: str, on_rotor: Sequence[PlaneWeight], slips: tuple[Slip, ...] = ()) -> Next:
    """Return the step at which no weight can be advised."""
    end = " Take this job's weights off before you abandon it." * bool(on_rotor)
    return Next("blocked", f"No weight can be advised: {reason}.{end}", slips=slips)


def is_accepted(unbalance: Unbalance | None) -> bool | None:
    """Say whether the budget for service holds, with the measuring error against the rotor."""
    if unbalance is None or unbalance.utilisation is None:
        return None
    error = unbalance.utilisation_uncertainty or 0.0
    return unbalance.utilisation + error * (error >= _NEGLIGIBLE_ERROR) <= target(unbalance)


def unshown_words(unbalance: Unbalance | None) -> str | None:
    """Return what is known of an unbalance that reads within its limit, but may well be over it."""
    if unbalance is None or unbalance.utilisation is None:
        return None
    used, error = unbalance.utilisation, unbalance.utilisation_uncertainty or 0.0
    if not (used <= 1 < used + error and error > _WIDE_ERROR):
        return None
    return (
        "These runs can't show whether the rotor is within its limit: its unbalance is anywhere "
        f"from {max(used - error, 0):.0%} to {used + error:.0%} of it."
    )


def target(unbalance: Unbalance) -> float:
    """Return the share of the limit that a job aims to be under."""
    budget = unbalance.budget
    return budget.upper_gmm / budget.permissible_gmm if budget and budget.feasible else 1.0
