"""A running machine's unbalance in its bearing planes, against its limit."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.balancing.inversion import decompose
from heavyspot.balancing.statics import Kind, unbalance_kind
from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.kept import per_object
from heavyspot.basics.vectors import angle_deg
from heavyspot.machine import Machine
from heavyspot.tolerance import (
    Budget,
    balancing_budget,
    life_factor,
    load_factor,
    load_warning,
    stack_up,
    unbalance_force_n,
)
from heavyspot.unbalance.bearing_planes import bearing_planes, rotor_limit_gmm
from heavyspot.unbalance.coefficients import Coefficients
from heavyspot.unbalance.response import check_seen, fit_response, sensitivities, usable_rows


class PlaneUnbalance(BaseModel):
    """One bearing plane. `life_factor` is how many times shorter a rolling bearing lives."""

    model_config = ConfigDict(frozen=True)

    gmm: float
    angle: float
    permissible_gmm: float | None
    uncertainty_gmm: float
    force_n: float
    load_factor: float | None
    life_factor: float | None


class Unbalance(BaseModel):
    """Uncertainties hold 9 times in 10.

    `explained` is the share of the 1X's power that unbalance accounts for. It is evidence only
    when `spare_channels` is over 0: with none to spare, any vibration fits.
    """

    model_config = ConfigDict(frozen=True)

    utilisation: float | None
    utilisation_uncertainty: float | None
    planes: dict[str, PlaneUnbalance]
    basis: str
    kind: Kind | None
    budget: Budget | None
    explained: float
    spare_channels: int
    notes: tuple[str, ...]


def estimate_unbalance(
    machine: Machine,
    coefficients: Coefficients,
    vectors: Mapping[str, complex],
    *,
    rpm: float,
    noise: Mapping[str, float],
) -> Unbalance:
    """Return the unbalance behind these 1X vectors, or raise Unknown.

    Vectors are in their channels' reported units, less runout; `noise` is each one's standard
    uncertainty.
    """
    response = fit_response(machine, coefficients, vectors, noise)
    bearings, inversion = response.bearings, response.inversion
    at_bearings = (bearings.lever @ inversion.cause).tolist()
    uncertainties = inversion.uncertainty(bearings.lever).tolist()
    limits = None if bearings.permissible_gmm is None else bearings.permissible_gmm.tolist()
    notes = [*response.notes, *bearings.notes]

    planes = {}
    for row, name in enumerate(bearings.names):
        vector, load_n = at_bearings[row], bearings.loads_n[row]
        factor = life = None
        if load_n:
            rolling = machine.bearings[name].type == "rolling"
            factor = load_factor(gmm=abs(vector), rpm=rpm, load_n=load_n)
            life = life_factor(factor) if rolling else None
            if warning := load_warning(factor, rolling=rolling):
                notes.append(f"at {name}, {warning}")
        planes[name] = PlaneUnbalance(
            gmm=abs(vector),
            angle=angle_deg(vector),
            permissible_gmm=None if limits is None else limits[row],
            uncertainty_gmm=uncertainties[row],
            force_n=unbalance_force_n(gmm=abs(vector), rpm=rpm),
            load_factor=factor,
            life_factor=life,
        )

    kind = None
    if len(at_bearings) == 2 and len(coefficients.planes) > 1 and response.split_known:
        kind = unbalance_kind(at_bearings[0], at_bearings[1], centre=bearings.centre)
    budget = machine_budget(machine)
    if budget and not budget.feasible:
        notes.append("the allowances for assembly and service use up the whole limit")
    used, doubt = utilisation(at_bearings, uncertainties, limits)
    return Unbalance(
        utilisation=used,
        utilisation_uncertainty=doubt,
        planes=planes,
        basis=coefficients.basis,
        kind=kind,
        budget=budget,
        explained=inversion.explained,
        spare_channels=len(response.channels) - len(inversion.cause) + inversion.unseen.shape[1],
        notes=tuple(notes),
    )


def utilisation(
    unbalance_gmm: Iterable[complex],
    uncertainty_gmm: Iterable[float],
    permissible_gmm: Iterable[float] | None,
) -> tuple[float, float] | tuple[None, None]:
    """Return the largest share of a limit, and how much more it could be."""
    if permissible_gmm is None:
        return None, None
    planes = list(zip(map(abs, unbalance_gmm), uncertainty_gmm, permissible_gmm, strict=True))
    used = float(max([gmm / limit for gmm, _, limit in planes]))
    return used, float(max([(gmm + doubt) / limit for gmm, doubt, limit in planes])) - used


@per_object
def machine_budget(machine: Machine) -> Budget | None:
    """Return how well this machine should be balanced, if its limit is known."""
    whole_gmm = rotor_limit_gmm(machine)
    if whole_gmm is None:
        return None
    share = machine.rotor.operational_share
    return balancing_budget(whole_gmm, operational_share=share, assembly_gmm=assembly_gmm(machine))


def assembly_gmm(machine: Machine) -> float:
    """Return what assembly adds: the declared amount, and the stack-up of the declared fits."""
    fits_gmm = stack_up(machine.assembly).allowance_gmm if machine.assembly else 0.0
    return machine.rotor.assembly_gmm + fits_gmm


def unbalance_map(
    machine: Machine, coefficients: Coefficients, channels: Sequence[str]
) -> tuple[tuple[str, ...], Complexes, Reals | None]:
    """Return the bearing planes, the matrix from these channels' 1X to g·mm, and the limits.

    The matrix has a column for each channel given, of zeros for one without coefficients.
    Being linear, it can't weigh by noise or damp a poorly seen split as `estimate_unbalance` does.
    """
    rows = usable_rows(coefficients, channels)
    used = [coefficients.channels[row] for row in rows]
    scale = np.array(sensitivities(machine, used, coefficients.matrix[rows]))
    project, gains, combinations = decompose(coefficients.matrix[rows] / scale[:, None])
    bearings = bearing_planes(machine, coefficients.planes)
    check_seen(combinations[:, len(gains) :], bearings, coefficients.planes, used)
    inverse = (combinations[:, : len(gains)] / gains) @ (project / scale)
    matrix = np.zeros((len(bearings.names), len(channels)), complex)
    matrix[:, [channels.index(name) for name in used]] = bearings.lever @ inverse
    return bearings.names, matrix, bearings.permissible_gmm
