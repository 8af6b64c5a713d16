"""How well to balance, so that the grade still holds at the end of service (GOST 22061-76)."""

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


def bearing_fit_gmm(*, mass_kg: float, tolerances_mm: tuple[float, ...]) -> float:
    """Return the unbalance that its bearings can add to a rotor balanced on bare journals.

    Half of each radial tolerance or runout becomes eccentricity.

    >>> round(bearing_fit_gmm(mass_kg=500, tolerances_mm=(0.020, 0.025)))
    11250
    """
    return 1000 * mass_kg * sum(tolerances_mm) / 2
