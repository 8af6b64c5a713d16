"""The weights that would cancel a running machine's unbalance."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.balancing.corrections import Correction, Residual, residuals_by_point
from heavyspot.balancing.fitting import COARSE_WORTH, fit_weights, totals
from heavyspot.balancing.holes import QUICK
from heavyspot.balancing.inversion import RADIUS_90, row_norms
from heavyspot.balancing.solvers import least_squares
from heavyspot.balancing.weights import credible_g
from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.vectors import angle_deg
from heavyspot.machine import Machine
from heavyspot.unbalance.coefficients import Coefficients, Unknown
from heavyspot.unbalance.residual import machine_budget, utilisation
from heavyspot.unbalance.response import Response, fit_response

# A further weight must remove a share of the vibration that the coefficients' error won't swamp.
_WORTH_RANGE = (0.005, COARSE_WORTH)
_LEAST_CAPPED_GAIN = 0.25
_POORLY_EXPLAINED = 0.75
_POOR_FIT = 0.25
_NEAR_RESONANCE = 0.1


class Trim(BaseModel):
    """Weights to add. The residuals and the utilisation are those of the real `weights`.

    Uncertainties hold 9 times in 10.
    """

    model_config = ConfigDict(frozen=True)

    corrections: dict[str, Correction]
    residuals: dict[str, Residual]
    utilisation: float | None
    utilisation_uncertainty: float | None
    basis: str
    warnings: tuple[str, ...]


def advise_trim(
    machine: Machine,
    coefficients: Coefficients,
    vectors: Mapping[str, complex],
    *,
    rpm: float,
    noise: Mapping[str, float],
) -> Trim:
    """Return the least-squares trim for these 1X vectors, or raise Unknown.

    The arguments are those of `estimate_unbalance`.
    """
    names = coefficients.planes
    planes = [machine.planes[name] for name in names]
    radii_mm = _radii_mm(machine, names)
    response = fit_response(machine, coefficients, vectors, noise)
    inversion, bearings = response.inversion, response.bearings
    influence = response.matrix * radii_mm / response.scale[:, None]
    initial = response.vibration / response.scale

    needed = -inversion.cause / radii_mm
    _check_plausible(machine, names, needed)
    ideal, cap_warnings = _within_caps(machine, names, influence, needed)
    worth = float(
        np.clip(
            np.median(row_norms(response.sigma) / row_norms(response.matrix)) / 2, *_WORTH_RANGE
        )
    )
    weights = fit_weights(influence, initial, ideal, planes, worth=worth, effort=QUICK)
    added_gmm = totals(weights) * radii_mm

    # Noise counts twice: in this reading, and in the one that checks the trim.
    variance = 2 * response.noise**2 + response.sigma**2 @ np.abs(added_gmm) ** 2
    residuals = response.vibration + response.matrix @ added_gmm
    used, doubt = utilisation(
        bearings.lever @ (inversion.cause + added_gmm),
        inversion.uncertainty(bearings.lever),
        bearings.permissible_gmm,
    )
    uncertainties_g = inversion.uncertainty() / radii_mm
    warnings = [*response.notes, *cap_warnings, *_doubts(machine, response, rpm, used)]
    if np.linalg.norm(influence @ (totals(weights) - ideal)) > _POOR_FIT * np.linalg.norm(initial):
        warnings.append("the free holes and weights_g can't come close to the ideal weights")
    return Trim(
        corrections={
            name: Correction(
                mass_g=abs(ideal[column]),
                angle=angle_deg(ideal[column]),
                uncertainty_g=uncertainties_g[column],
                radius_mm=radii_mm[column],
                weights=weights[column],
            )
            for column, name in enumerate(names)
        },
        residuals=residuals_by_point(response.channels, residuals, RADIUS_90 * np.sqrt(variance)),
        utilisation=used,
        utilisation_uncertainty=doubt,
        basis=coefficients.basis,
        warnings=tuple(warnings),
    )


def _radii_mm(machine: Machine, names: Sequence[str]) -> Reals:
    if missing := [f"planes.{n}.radius_mm" for n in names if not machine.planes[n].radius_mm]:
        raise Unknown(f"a weight's mass depends on its radius; give {' and '.join(missing)}")
    return np.array([machine.planes[name].radius_mm for name in names], float)


def _check_plausible(machine: Machine, names: Sequence[str], needed: Complexes) -> None:
    mass_kg = machine.rotor.mass_kg
    most_g = credible_g(mass_kg)
    heaviest = int(np.abs(needed).argmax())
    if abs(needed[heaviest]) > most_g:
        scale = f"a rotor of {mass_kg:g} kg" if mass_kg else "a rotor without rotor.mass_kg"
        raise Unknown(
            f"plane {names[heaviest]} would need more than {most_g:,.0f} g, which is not credible "
            f"for {scale}; check that [[influence]] amp is per g·mm, and look for damage"
        )


def _within_caps(
    machine: Machine, names: Sequence[str], influence: Complexes, needed: Complexes
) -> tuple[Complexes, list[str]]:
    """Return the best weights that each plane's max_g allows, and what the caps cost."""
    planes = [machine.planes[name] for name in names]
    caps = np.array([plane.reach_g for plane in planes])
    over = [
        f"plane {name} needs {abs(weight):,.1f} g, but planes.{name}.max_g leaves {cap:,.1f} g"
        for name, weight, cap in zip(names, needed, caps, strict=True)
        if abs(weight) > cap
    ]
    if not over:
        return needed, []
    curable = -influence @ needed
    capped = least_squares(influence, curable, caps=caps)
    left = np.linalg.norm(curable + influence @ capped) / np.linalg.norm(curable)
    if left > 1 - _LEAST_CAPPED_GAIN:
        raise Unknown(f"{over[0]}, which would hardly help; clean the rotor or look for damage")
    return capped, over


def _doubts(machine: Machine, response: Response, rpm: float, used: float | None) -> list[str]:
    inversion = response.inversion
    doubts = [
        f"the speed is within 10 % of the resonance at {resonance:g} rpm, where phase is unsteady"
        for resonance in machine.resonances_rpm
        if abs(rpm / resonance - 1) < _NEAR_RESONANCE
    ]
    if inversion.explained < _POORLY_EXPLAINED:
        doubts.append(
            f"unbalance explains only {inversion.explained:.0%} of the 1X; the rest will remain"
        )
    if response.split_known and (inversion.uncertainty() >= np.abs(inversion.cause)).all():
        doubts.append("the weights are no larger than their uncertainty, so they may not help")
    budget = machine_budget(machine)
    if used is not None and used > 1:
        doubts.append(f"these weights leave the rotor at {used:.2f} times its limit")
    elif used is not None and budget and used > budget.upper_gmm / budget.permissible_gmm:
        doubts.append("these weights meet the limit, but not the budget for growth in service")
    return doubts
