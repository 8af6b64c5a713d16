"""How much unbalance a rotor may have, how that is shared out, and what assembly uses up."""

from heavyspot.tolerance.batch import LEAST_SAMPLE, judge_batch, sample_of
from heavyspot.tolerance.bearing_load import (
    life_factor,
    load_factor,
    load_warning,
    steady_loads_n,
    unbalance_force_n,
)
from heavyspot.tolerance.budget import (
    Budget,
    balancing_budget,
    plane_shares,
    shares_within_bearings,
)
from heavyspot.tolerance.limits import Limits, RotorFacts, rotor_limits
from heavyspot.tolerance.permissible import (
    LEAST_SHARE,
    MOST_OVERHUNG_SHARE,
    MOST_SHARE,
    NEGLIGIBLE_ERROR_SHARE,
    PARTIES,
    Party,
    acceptance_limit_gmm,
    bearing_shares,
    correction_limits_gmm,
    force_limit_gmm,
    interpolated_limit_gmm,
    permissible_unbalance_gmm,
    similar_rotor_gmm,
    vibration_limit_gmm,
)
from heavyspot.tolerance.stacked import Clocking, best_clocking
from heavyspot.tolerance.stackup import StackUp, stack_up

__all__ = [
    "LEAST_SAMPLE", "LEAST_SHARE", "MOST_OVERHUNG_SHARE", "MOST_SHARE", "NEGLIGIBLE_ERROR_SHARE",
    "PARTIES", "Budget", "Clocking", "Limits", "Party", "RotorFacts", "StackUp",
    "acceptance_limit_gmm", "balancing_budget", "bearing_shares", "best_clocking",
    "correction_limits_gmm", "force_limit_gmm", "interpolated_limit_gmm", "judge_batch",
    "life_factor", "load_factor", "load_warning", "permissible_unbalance_gmm", "plane_shares",
    "rotor_limits", "sample_of", "shares_within_bearings", "similar_rotor_gmm", "stack_up",
    "steady_loads_n", "unbalance_force_n", "vibration_limit_gmm",
]  # fmt: skip
