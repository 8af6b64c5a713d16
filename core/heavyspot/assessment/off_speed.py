"""Whether the coefficients hold at the speed at which the machine now runs."""

import numpy as np

from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.series import IndicatorSeries
from heavyspot.history import SPEED_EXPONENT
from heavyspot.machine import Machine

# Within this share of its own speed, a coefficient needs no law of speed.
_AT_ITS_SPEED = 0.007
# With an error of a half, the weights would leave half, or do harm one time in ten.
_MOST_DOUBT, _MOST_SPEED_ERROR = 0.35, 0.25
_NEAR_RESONANCE, _SPEED_REACH = 0.12, 0.08


def off_speed(
    machine: Machine,
    profile: MachineProfile,
    estimate: UnbalanceEstimate,
    series: IndicatorSeries,
    scales: dict[str, float],
) -> Objection | None:
    """Return an objection to coefficients that were measured at a speed too unlike this one."""
    rpm, known = estimate.rpm, estimate.coefficients
    own_rpm = min(profile.coefficients_rpm, key=lambda one: abs(one / rpm - 1), default=rpm)
    off = abs(rpm / own_rpm - 1)
    if known is None or estimate.guessed or off < _AT_ITS_SPEED or not scales:
        return None
    resonances = (*machine.resonances_rpm, *(one.rpm for one in profile.resonances))
    near = any(abs(rpm / at - 1) < _NEAR_RESONANCE for at in resonances) and off > 2 * _AT_ITS_SPEED
    rough = np.linalg.norm(known.sigma) > _MOST_DOUBT * np.linalg.norm(known.matrix)
    # The machine's own readings at other speeds nearby, on either side in time, show the law.
    x1 = series.x1[:, [profile.yardstick.channels.index(name) for name in scales]] / list(
        scales.values()
    )
    rows = np.flatnonzero(~np.isnan(x1).any(axis=1) & (np.abs(series.rpm / rpm - 1) < _SPEED_REACH))
    x1, moves = (
        x1[rows] / series.rpm[rows, None] ** SPEED_EXPONENT,
        np.abs(np.diff(np.log(series.rpm[rows]))),
    )
    changes = np.linalg.norm(np.diff(x1, axis=0), axis=1) / np.linalg.norm(x1[1:], axis=1).clip(
        1e-30
    )
    telling = moves > max(off / 2, 2 * _AT_ITS_SPEED)
    steep = (
        telling.any()
        and np.median((changes[telling] / moves[telling])[-9:]) * off > _MOST_SPEED_ERROR
    )
    if not (near or rough or steep):
        return None
    return Objection(
        test="speed",
        reason=f"1X changes so fast with speed here that the coefficients for {own_rpm:.0f} rpm "
        f"don't hold at {rpm:.0f}",
        causes=("a resonance",),
        check=f"run it at {own_rpm:.0f} rpm, or make trial runs at this speed",
    )
