"""From a running machine's 1X to its unbalance and a trim, through influence coefficients."""

from heavyspot.unbalance.basis import GUESS_DOUBT, Influences, Twin, is_guess
from heavyspot.unbalance.bearing_planes import bearing_planes, rotor_limit_gmm
from heavyspot.unbalance.coefficients import SAME_SPEED, Coefficients, Unknown, speed_step, step_rpm
from heavyspot.unbalance.first_order import Separation, separate, shakes_once_a_turn
from heavyspot.unbalance.fitted import same_weight, with_history, with_weights
from heavyspot.unbalance.learning import CoefficientEstimate, knowledge_of, refine, run_sigmas
from heavyspot.unbalance.residual import (
    Unbalance,
    assembly_gmm,
    estimate_unbalance,
    machine_budget,
    unbalance_map,
)
from heavyspot.unbalance.trim import Trim, advise_trim

__all__ = [
    "GUESS_DOUBT", "SAME_SPEED", "CoefficientEstimate", "Coefficients", "Influences", "Separation",
    "Trim", "Twin", "Unbalance", "Unknown", "advise_trim", "assembly_gmm", "bearing_planes",
    "estimate_unbalance", "is_guess", "knowledge_of", "machine_budget", "refine", "rotor_limit_gmm",
    "run_sigmas", "same_weight", "separate", "shakes_once_a_turn", "speed_step", "step_rpm",
    "unbalance_map", "with_history", "with_weights",
]  # fmt: skip
