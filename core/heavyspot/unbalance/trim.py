"""The weights that would cancel a running machine's unbalance."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.balancing.corrections import Correction, Residual, residuals_by_point
from heavyspot.balancing.fitting import totals
from heavyspot.balancing.hanging import Face, wrong_weights
from heavyspot.balancing.inversion import RADIUS_90
from heavyspot.balancing.practical import Margin, practical_weights
from heavyspot.balancing.solvers import least_squares
from heavyspot.balancing.weights import Weight, credible_g
from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.events import PlaneWeight
from heavyspot.machine import Machine, machine_slips
from heavyspot.unbalance.coefficients import Coefficients, Unknown
from heavyspot.unbalance.fitted import with_weights
from heavyspot.unbalance.residual import machine_budget, utilisation
from heavyspot.unbalance.response import Response, fit_response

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
    on_rotor: Sequence[PlaneWeight] = (),
) -> Trim:
    """Return the least-squares trim for these 1X vectors, or raise Unknown.

    `on_rotor` holds the weights that a job has fitted so far, which `machine` does not list and
    the vectors include. The trim may take them off. The rest is as for `estimate_unbalance`.
    """
    names = coefficients.planes
    radii_mm = _radii_mm(machine, names)
    faces = _faces(machine, names, on_rotor)
    response = fit_response(machine, coefficients, vectors, noise)
    inversion, bearings = response.inversion, response.bearings
    influence = response.matrix * radii_mm / response.scale[:, None]
    initial = response.vibration / response.scale

    needed = -inversion.cause / radii_mm
    _check_plausible(machine, names, needed)
    ideal, cap_warnings = _within_caps(faces, names, influence, needed)
    weights = practical_weights(
        influence,
        ideal,
        faces,
        uncertainty=float(np.linalg.norm(_doubt(response, ideal * radii_mm) / response.scale)),
        margin=_margin(machine, response, radii_mm),
    )
    added_gmm = totals(weights) * radii_mm
    residuals = response.vibration + response.matrix @ added_gmm
    used, doubt = utilisation(
        bearings.lever @ (inversion.cause + added_gmm),
        inversion.uncertainty(bearings.lever),
        bearings.permissible_gmm,
    )
    uncertainties_g = inversion.uncertainty() / radii_mm
    warnings = [slip.question for slip in machine_slips(machine, measured_rpm=rpm)]
    warnings += [*response.notes, *cap_warnings, *_doubts(machine, response, rpm, used)]
    if np.linalg.norm(influence @ (totals(weights) - ideal)) > _POOR_FIT * np.linalg.norm(initial):
        warnings.append("the free holes and weights_g can't come close to the ideal weights")
    for name, face, grams, chosen in zip(names, faces, ideal, weights, strict=True):
        warnings += _countered(name, face, complex(grams), chosen)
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
        residuals=residuals_by_point(response.channels, residuals, _doubt(response, added_gmm)),
        utilisation=used,
        utilisation_uncertainty=doubt,
        basis=coefficients.basis,
        warnings=tuple(warnings),
    )


def _radii_mm(machine: Machine, names: Sequence[str]) -> Reals:
    if missing := [f"planes.{n}.radius_mm" for n in names if not machine.planes[n].radius_mm]:
        raise Unknown(f"a weight's mass depends on its radius; give {' and '.join(missing)}")
    return np.array([machine.planes[name].radius_mm for name in names], float)


def _faces(machine: Machine, names: Sequence[str], on_rotor: Sequence[PlaneWeight]) -> list[Face]:
    planes = with_weights(machine, on_rotor).planes
    # A weight at another radius has another effect than the plane's arithmetic would give it.
    own = [w for w in on_rotor if not w.remove and w.plane in names]
    own = [w for w in own if w.radius_mm in (None, planes[w.plane].radius_mm)]
    return [
        Face(planes[name], tuple(polar(w.mass_g, w.angle) for w in own if w.plane == name))
        for name in names
    ]


def _doubt(response: Response, added_gmm: Complexes) -> Reals:
    """Return the uncertainty of each channel's 1X after these weights."""
    # Noise counts twice: in this reading, and in the one that checks the trim.
    variance: Reals = 2 * response.noise**2 + response.sigma**2 @ np.abs(added_gmm) ** 2
    return RADIUS_90 * np.sqrt(variance)


def _margin(machine: Machine, response: Response, radii_mm: Reals) -> Margin | None:
    bearings, budget = response.bearings, machine_budget(machine)
    if bearings.permissible_gmm is None:
        return None
    shares = bearings.lever / bearings.permissible_gmm[:, None]
    return Margin(
        found=shares @ response.inversion.cause,
        per_gram=shares * radii_mm,
        uncertainty=response.inversion.uncertainty(shares),
        target=budget.upper_gmm / budget.permissible_gmm if budget and budget.feasible else 1.0,
    )


def _countered(name: str, face: Face, ideal: complex, chosen: Sequence[Weight]) -> list[str]:
    """Point out a weight that must stay on, if it is most of what the trim has to cancel."""
    fixed = [weight for weight in face.plane.fitted if weight not in face.loose]
    wrong = sum(wrong_weights(ideal, fixed), 0j)
    if not chosen or abs(ideal + wrong) >= abs(ideal) / 2:
        return []
    return [
        f"this mostly counters {abs(wrong):.3g} g at {angle_deg(wrong):.0f}° that is fitted in "
        f"plane {name}; if that can come off instead, set planes.{name}.removable = true"
    ]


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
    faces: Sequence[Face], names: Sequence[str], influence: Complexes, needed: Complexes
) -> tuple[Complexes, list[str]]:
    """Return the best weights that each plane's max_g allows, and what the caps cost."""
    caps = np.array([face.reach_g for face in faces])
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
