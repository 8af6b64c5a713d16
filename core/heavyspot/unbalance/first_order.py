"""Taking the pistons' and counterweights' own 1X out of a reading, so that unbalance is left.

Along one direction, a reciprocating force can't be told from some unbalance, and a sensor in that
direction answers both alike. So the influence coefficients give the 1X that was designed in. This
holds while the supports pass little of a vertical force to a horizontal sensor, and the reverse.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.balancing.statics import lever_shares
from heavyspot.basics.arrays import Complexes
from heavyspot.basics.units import Quantity
from heavyspot.basics.vectors import polar
from heavyspot.machine import Engine, Machine
from heavyspot.physics.pistons.shaking import net, turning_parts
from heavyspot.unbalance.coefficients import Coefficients, Unknown

# The share of the shaking that reaches a sensor across it: its own cross-sensitivity, the
# supports' coupling, and the frame's roll under the torque.
CROSS_TALK = 0.05
# A direction that is shaken this much more than the other adds only its error.
_DROWNED = 3.0
_IN_PLANE_MM = 1.0
_WHY = "the pistons' own 1X can't be told from unbalance"


@dataclass(frozen=True)
class Separation:
    """The coefficients of the channels that count, their designed 1X, and its uncertainty."""

    coefficients: Coefficients
    designed: dict[str, complex]
    doubt: dict[str, float]

    def rotating(self, vectors: Mapping[str, complex]) -> dict[str, complex]:
        """Return what is left of these 1X vectors."""
        return {n: v - self.designed[n] for n, v in vectors.items() if n in self.designed}


def shakes_once_a_turn(engine: Engine) -> bool:
    """Say whether pistons or counterweights leave a first-order force or moment."""
    # An undeclared balance factor could be any, so try two.
    factors = (0.0, 1.0) if engine.balance_factor is None else (engine.balance_factor,)
    for factor in factors:
        parts = list(turning_parts(engine.model_copy(update={"balance_factor": factor}), 1))
        for sense in (1, 2):
            if net([p[sense] for p in parts]) or net([p[0] * p[sense] for p in parts]):
                return True
    return False


def separate(machine: Machine, engine: Engine, coefficients: Coefficients) -> Separation:
    """Return the designed 1X of a machine that has one, or raise Unknown."""
    if lacking := [
        f"engine.{k}" for k in ("pin_deg", "balance_factor") if getattr(engine, k) is None
    ]:
        raise Unknown(f"{_WHY}; give {' and '.join(lacking)}")
    like = _like_unbalance_gmm(machine, engine, coefficients.planes)
    rows: dict[str, list[int]] = {direction: [] for direction in like}
    for row, name in enumerate(coefficients.channels):
        channel = machine.channels[name]
        # A probe sees the crankshaft move in its bearing under the gas force as well.
        if channel.direction in rows and channel.quantity is not Quantity.DISPLACEMENT:
            rows[channel.direction].append(row)
    sizes = {direction: float(np.linalg.norm(gmm)) for direction, gmm in like.items()}
    quiet, loud = sorted(sizes, key=sizes.__getitem__)
    if sizes[loud] > _DROWNED * sizes[quiet] and len(rows[quiet]) >= len(coefficients.planes):
        rows[loud] = []
    kept = sorted([*rows[quiet], *rows[loud]])
    if not kept:
        raise Unknown(f'{_WHY}; it takes casing channels with direction "horizontal" or "vertical"')
    designed, doubt = {}, {}
    for direction, other in ((quiet, loud), (loud, quiet)):
        for row in rows[direction]:
            name, response = coefficients.channels[row], coefficients.matrix[row]
            designed[name] = complex(response @ like[direction])
            own, crossed = coefficients.sigma[row] * like[direction], response * like[other]
            doubt[name] = float(np.linalg.norm([*own, *CROSS_TALK * crossed]))
    counted = replace(
        coefficients,
        channels=tuple(coefficients.channels[row] for row in kept),
        matrix=coefficients.matrix[kept],
        sigma=coefficients.sigma[kept],
        notes=(
            *coefficients.notes,
            "only the rotating part of 1X counts: the pistons' and counterweights' computed share "
            f"is taken from {', '.join(sorted(designed))}; the frame's roll under torque is not",
        ),
    )
    return Separation(counted, designed, doubt)


def _like_unbalance_gmm(
    machine: Machine, engine: Engine, planes: tuple[str, ...]
) -> dict[str, Complexes]:
    """Return, for each direction, the unbalance in the planes that pushes as the design does."""
    places = [machine.planes[name].position_mm for name in planes]
    known = sorted((z, column) for column, z in enumerate(places) if z is not None)
    middle_mm = machine.rotor.centre_mm if engine.centre_mm is None else engine.centre_mm
    parts = list(turning_parts(engine, 1))
    shares = np.zeros((len(parts), len(planes)))
    if middle_mm is not None and known and known[-1][0] - known[0][0] > _IN_PLANE_MM:
        (first_mm, first), (last_mm, last) = known[0], known[-1]
        for row, (along_mm, _, _) in enumerate(parts):
            shares[row, [first, last]] = lever_shares(
                middle_mm + along_mm, to_mm=(first_mm, last_mm)
            )
    elif len(planes) == len(engine.throws_deg) == 1 and (
        middle_mm is None or not known or abs(known[0][0] - middle_mm) <= _IN_PLANE_MM
    ):
        shares[:] = 1
    else:
        raise Unknown(
            f"{_WHY}; it takes engine.centre_mm, and [[influence]] entries for two planes with "
            "position_mm"
        )
    # A weight's angle is a lag, so the forward part is mirrored; the backward part is already.
    _, forward, backward = (np.array(column) for column in zip(*parts, strict=True))
    pin_gmm = polar(1000 * engine.sliding_kg * engine.crank_mm, engine.pin_deg or 0.0)
    return {
        "vertical": pin_gmm * (forward.conj() + backward) @ shares,
        "horizontal": pin_gmm * (forward.conj() - backward) @ shares,
    }
