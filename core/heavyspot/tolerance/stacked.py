"""A rotor bolted up from parts: each one's offset and tilt carry on into all that follow it."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.basics.arrays import Reals
from heavyspot.basics.vectors import polar
from heavyspot.machine import Stage

_BEAM = 4096


class Clocking(BaseModel):
    """How far to turn each part's mark from that of the part before, in the angles' own sense.

    Unbalance is the sum over the stack's two ends. `exact` says that every way was tried.
    """

    model_config = ConfigDict(frozen=True)

    turns_deg: dict[str, float]
    aligned_gmm: float
    best_gmm: float
    exact: bool


def stack_effects_gmm(stack: Sequence[Stage], *, overhung: bool) -> Reals:
    """Return the unbalance by stage, by (radial, face) runout, and by the stack's two ends.

    It is positive towards that runout's high spot.
    """
    lengths = np.array([stage.length_mm for stage in stack])
    joints, whole = np.cumsum(lengths), lengths.sum()
    within = [s.length_mm / 2 if s.centre_mm is None else s.centre_mm for s in stack]
    along = (joints - lengths + within) / whole
    to_ends = np.array([1000 * s.mass_kg for s in stack])[:, None] * np.c_[1 - along, along]
    effects = np.zeros((len(stack), 2, 2))
    for k, stage in enumerate(stack):
        later = np.arange(len(stack)) > k
        # The face's high spot tips all that follows away from itself.
        offset, tilt = stage.radial_mm / 2, -stage.face_mm / (stage.face_diameter_mm or 1)
        moves = (
            (later * offset, offset),
            (later * tilt * (along * whole - joints[k]), tilt * (whole - joints[k])),
        )
        for kind, (centres_mm, far_end_mm) in enumerate(moves):
            # Between bearings, the axis runs through the far end, wherever that has gone.
            effects[k, kind] = (centres_mm - (0 if overhung else far_end_mm) * along) @ to_ends
    return effects


def best_clocking(stack: Sequence[Stage], *, overhung: bool) -> Clocking | None:
    """Return the turns that leave least; None unless parts can turn and runouts have angles."""
    spots = [((s.radial_mm, s.radial_deg), (s.face_mm, s.face_deg)) for s in stack]
    if any(size and angle is None for pair in spots for size, angle in pair):
        return None
    if all(stage.positions == 1 for stage in stack[1:]):
        return None
    directions = np.array([[polar(1, angle or 0) for _, angle in pair] for pair in spots])
    effects = (stack_effects_gmm(stack, overhung=overhung) * directions[:, :, None]).sum(axis=1)
    # From the far end back: turning a part turns all that is bolted to it.
    sums, turns, exact = np.zeros((1, 2), complex), np.zeros((1, 0)), True
    for stage, effect in zip(stack[:0:-1], effects[:0:-1], strict=True):
        sums = sums + effect
        if len(sums) > _BEAM:
            kept = np.abs(sums).sum(axis=1).argsort()[:_BEAM]
            sums, turns, exact = sums[kept], turns[kept], False
        options = 360 * np.arange(stage.positions) / stage.positions
        turns = np.c_[np.repeat(options, len(sums)), np.tile(turns, (stage.positions, 1))]
        sums = (np.exp(1j * np.radians(options))[:, None, None] * sums).reshape(-1, 2)
    left_gmm = np.abs(sums + effects[0]).sum(axis=1)
    aligned_gmm, best = float(np.abs(effects.sum(axis=0)).sum()), int(left_gmm.argmin())
    chosen = turns[best] * (left_gmm[best] < aligned_gmm)
    return Clocking(
        turns_deg={stage.name: turn for stage, turn in zip(stack[1:], chosen, strict=True)},
        aligned_gmm=aligned_gmm,
        best_gmm=min(left_gmm[best], aligned_gmm),
        exact=exact,
    )
