"""How well to balance, so that the grade still holds at the end of service (GOST 22061-76)."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from heavyspot.machine import GRADE_STEP


class Budget(BaseModel):
    """Balance to under `upper_gmm`; under `lower_gmm` is wasted work.

    A negative upper value means that this way of balancing can't meet the grade.
    """

    model_config = ConfigDict(frozen=True)

    permissible_gmm: float
    operational_gmm: float
    assembly_gmm: float
    upper_gmm: float
    lower_gmm: float
    feasible: bool


def balancing_budget(
    permissible_gmm: float, *, operational_share: float = 0.0, assembly_gmm: float = 0.0
) -> Budget:
    """Return what is left of the limit after assembly and the growth in service.

    >>> budget = balancing_budget(10_000, operational_share=0.2)
    >>> budget.upper_gmm, budget.lower_gmm
    (8000.0, 2000.0)
    """
    operational_gmm = operational_share * permissible_gmm
    spent_gmm = operational_gmm + assembly_gmm
    return Budget(
        permissible_gmm=permissible_gmm,
        operational_gmm=operational_gmm,
        assembly_gmm=assembly_gmm,
        upper_gmm=permissible_gmm - spent_gmm,
        lower_gmm=max(permissible_gmm / GRADE_STEP - spent_gmm, 0.0),
        feasible=permissible_gmm > spent_gmm,
    )


def plane_shares(*, planes_mm: tuple[float, float], centre_mm: float) -> tuple[float, float]:
    """Return two correction planes' shares of the budget.

    >>> plane_shares(planes_mm=(100, 500), centre_mm=200)
    (0.75, 0.25)
    """
    first, second = planes_mm
    apart_mm = abs(second - first)
    return abs(second - centre_mm) / apart_mm, abs(centre_mm - first) / apart_mm


def shares_within_bearings(
    shares: Sequence[float], *, lever: Sequence[Sequence[float]], bearing_shares: Sequence[float]
) -> tuple[float, ...]:
    """Return the planes' shares, lowered until they pass at the bearings at any angles.

    `lever` has a row for each bearing: the part of each plane's unbalance that it takes.

    >>> shares_within_bearings([0.5, 0.5], lever=[[-1, -2], [2, 3]], bearing_shares=[1.5, 1.25])
    (0.25, 0.25)
    """
    worst = max(
        sum(abs(part) * share for part, share in zip(row, shares, strict=True)) / allowed
        for row, allowed in zip(lever, bearing_shares, strict=True)
    )
    return tuple(share / worst if worst > 1 + 1e-9 else share for share in shares)


def bearing_fit_gmm(*, mass_kg: float, tolerances_mm: tuple[float, ...]) -> float:
    """Return the unbalance that its bearings can add to a rotor balanced on bare journals.

    Half of each radial tolerance or runout becomes eccentricity.

    >>> round(bearing_fit_gmm(mass_kg=500, tolerances_mm=(0.020, 0.025)))
    11250
    """
    return 1000 * mass_kg * sum(tolerances_mm) / 2
