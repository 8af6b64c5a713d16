"""What each tolerance costs in unbalance, and their sum (guidelines to GOST 22061-76)."""

import math
from collections.abc import Iterator
from statistics import NormalDist

from pydantic import BaseModel, ConfigDict

from heavyspot.machine import Assembly
from heavyspot.tolerance.bearing_load import STRIKING_LOAD_FACTORS
from heavyspot.tolerance.budget import bearing_fit_gmm
from heavyspot.tolerance.stacked import stack_effects_gmm


class Cost(BaseModel):
    """One tolerance at its limit. `share` is of the allowance: of its square, if statistical."""

    model_config = ConfigDict(frozen=True)

    part: str
    tolerance: str
    mm: float
    gmm: float
    share: float


class StackUp(BaseModel):
    """`costs` come the largest first. `widening` is how much the reject rate lets each grow."""

    model_config = ConfigDict(frozen=True)

    allowance_gmm: float
    method: str
    worst_case_gmm: float
    statistical_gmm: float
    reject_rate: float
    widening: float
    costs: tuple[Cost, ...]


def face_runout_gmm(
    *, runout_mm: float, outer_mm: float, bore_mm: float, density_kg_m3: float
) -> float:
    """Return the unbalance of the wedge that a face's runout leaves."""
    return math.pi / 64 * 1e-6 * density_kg_m3 * (outer_mm**4 - bore_mm**4) * runout_mm / outer_mm


def widening(reject_rate: float) -> float:
    """Return how much wider than three sigma's a tolerance may be, if this share is rejected.

    >>> round(widening(0.01), 2), round(widening(0.1), 2)
    (1.16, 1.82)
    """
    return 3 / NormalDist().inv_cdf(1 - reject_rate / 2)


def stack_up(assembly: Assembly) -> StackUp:
    """Return the sums. The statistical one takes each tolerance as an independent three sigma."""
    terms = sorted((term for term in _terms(assembly) if term[2]), key=lambda term: -term[3])
    sizes = [term[3] for term in terms]
    wider, worst_gmm = widening(assembly.reject_rate), math.fsum(sizes)
    statistical_gmm = min(math.hypot(*sizes) / wider, worst_gmm)
    power = 2 if assembly.method == "statistical" else 1
    whole = math.fsum(size**power for size in sizes) or 1.0
    return StackUp(
        allowance_gmm=statistical_gmm if power == 2 else worst_gmm,
        method=assembly.method,
        worst_case_gmm=worst_gmm,
        statistical_gmm=statistical_gmm,
        reject_rate=assembly.reject_rate,
        widening=wider,
        costs=tuple(
            Cost(part=part, tolerance=name, mm=mm, gmm=gmm, share=gmm**power / whole)
            for part, name, mm, gmm in terms
        ),
    )


def _terms(assembly: Assembly) -> Iterator[tuple[str, str, float, float]]:
    for name, part in assembly.parts.items():
        for key, mm in part.radial_mm.items():
            gmm = bearing_fit_gmm(mass_kg=part.weight_kg, tolerances_mm=(mm,))
            yield name, f"radial_mm.{key}", mm, gmm
        for key, mm in part.face_mm.items():
            gmm = face_runout_gmm(
                runout_mm=mm,
                outer_mm=part.outer_mm or 1,
                bore_mm=part.bore_mm,
                density_kg_m3=part.density_kg_m3,
            )
            yield name, f"face_mm.{key}", mm, gmm
    for name, fit in assembly.bearings.items():
        circles = fit.load_factor is None or fit.load_factor > STRIKING_LOAD_FACTORS[1]
        for key in ("bore_tolerance_mm", "runout_mm", *(["clearance_mm"] if circles else [])):
            mm = getattr(fit, key)
            yield name, key, mm, bearing_fit_gmm(mass_kg=fit.mass_kg, tolerances_mm=(mm,))
    if assembly.stack:
        costs = abs(stack_effects_gmm(assembly.stack, overhung=assembly.overhung)).sum(axis=2)
        for stage, (radial_gmm, face_gmm) in zip(assembly.stack, costs.tolist(), strict=True):
            yield stage.name, "radial_mm", stage.radial_mm, radial_gmm
            yield stage.name, "face_mm", stage.face_mm, face_gmm
