"""A reading set against the influence coefficients: the step that unbalance and trim share."""

import cmath
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.balancing.inversion import POOR_CONDITION, Inversion, invert
from heavyspot.basics.arrays import Complexes, Reals, row_norms
from heavyspot.basics.kept import per_object
from heavyspot.basics.units import Quantity
from heavyspot.machine import Machine
from heavyspot.unbalance.bearing_planes import BearingPlanes, bearing_planes
from heavyspot.unbalance.coefficients import Coefficients, Unknown

_MODEL_ERROR = 0.05  # keeps one very quiet channel from outvoting the others
_HARMLESS_SHARE = 0.2
_SPLIT_DOUBT = 0.5


@dataclass(frozen=True)
class Response:
    """The usable channels' rows, and the unbalance in the correction planes, in g·mm.

    Dividing a row by its `scale` makes channels of any unit comparable.
    """

    channels: tuple[str, ...]
    matrix: Complexes
    sigma: Reals
    vibration: Complexes
    noise: Reals
    scale: Reals
    inversion: Inversion
    bearings: BearingPlanes
    split_known: bool
    notes: tuple[str, ...]


def fit_response(
    machine: Machine,
    coefficients: Coefficients,
    vectors: Mapping[str, complex],
    noise: Mapping[str, float],
) -> Response:
    """Return the unbalance that best explains the vectors, or raise Unknown."""
    rows = usable_rows(coefficients, list(vectors))
    channels = tuple(coefficients.channels[row] for row in rows)
    matrix, sigma = coefficients.matrix, coefficients.sigma
    if len(rows) < len(matrix):
        matrix, sigma = matrix[rows], sigma[rows]
    x1, floors = [vectors[name] for name in channels], [noise.get(name, 0.0) for name in channels]
    if not cmath.isfinite(sum(x1) + sum(floors)):
        raise Unknown("a channel's 1X vector or its noise is not a finite number")
    vibration, noises = np.array(x1, complex), np.array(floors, float)
    scale = np.array(_scales(sensitivities(machine, channels, matrix), sigma, x1, floors))
    by_row = scale[:, None]
    inversion = invert(matrix / by_row, sigma / by_row, vibration / scale, noises / scale)
    bearings = bearing_planes(machine, coefficients.planes)
    check_seen(inversion.unseen, bearings, coefficients.planes, channels)
    split_note = _split_note(inversion, coefficients.planes)
    notes = coefficients.notes + ((split_note,) if split_note else ())
    return Response(
        channels,
        matrix,
        sigma,
        vibration,
        noises,
        scale,
        inversion,
        bearings,
        not split_note,
        notes,
    )


def _scales(
    sensitivity: list[float], sigma: Reals, x1: Sequence[complex], noise: Sequence[float]
) -> list[float]:
    """Return each channel's expected error, at the size of unbalance that all of them show."""
    signals = [
        math.sqrt(max((abs(vector) - floor) * (abs(vector) + floor), 0.0)) / own
        for vector, floor, own in zip(x1, noise, sensitivity, strict=True)
    ]
    size_gmm = math.hypot(*signals) / math.sqrt(len(signals))
    scales = [
        math.hypot(floor, size_gmm * math.hypot(*doubts, _MODEL_ERROR * own))
        for floor, doubts, own in zip(noise, sigma.tolist(), sensitivity, strict=True)
    ]
    return scales if all(scales) else sensitivity


def usable_rows(coefficients: Coefficients, channels: Sequence[str]) -> list[int]:
    """Return the rows of those channels that respond to a weight, or raise Unknown."""
    rows = [row for row, name in enumerate(coefficients.channels) if name in channels]
    if not rows:
        raise Unknown(
            f"no channel with [[influence]] entries ({', '.join(coefficients.channels)}) has a "
            "usable 1X vector; it needs a sound sensor and a phase, from acquisition.tach"
        )
    entries = coefficients.matrix.tolist()
    rows = [row for row in rows if max(map(abs, entries[row])) > 1e-30]
    if not rows:
        raise Unknown("every usable channel's [[influence]] amp is 0; measure it with a trial run")
    return rows


def sensitivities(machine: Machine, channels: Sequence[str], matrix: Complexes) -> list[float]:
    """Return, for each channel, the response per g·mm that is typical of its unit.

    Channels of one unit then count alike, as in plain least squares. Where the unit is not
    declared a channel is its own measure, but a deaf one is not turned up past the median.
    """
    own = [math.hypot(*map(abs, row)) for row in matrix.tolist()]
    for declared, rows in _of_one_unit(machine, tuple(channels)):
        sizes = [own[row] for row in rows]
        rms = math.hypot(*sizes) / math.sqrt(len(sizes))
        for row in rows:
            own[row] = rms if declared else max(own[row], statistics.median(sizes))
    return own


@per_object
def _of_one_unit(machine: Machine, channels: tuple[str, ...]) -> list[tuple[bool, list[int]]]:
    """Return the rows that share a unit, and whether it is declared."""
    groups: dict[object, list[int]] = {}
    for row, name in enumerate(channels):
        channel = machine.channels[name]
        quantity = channel.quantity
        unit = None if quantity is None else quantity is Quantity.DISPLACEMENT
        groups.setdefault(unit if channel.calibrated else name, []).append(row)
    return [(key is not None, rows) for key, rows in groups.items()]


def check_seen(
    unseen: Complexes, bearings: BearingPlanes, planes: Sequence[str], channels: Sequence[str]
) -> None:
    """Raise Unknown if the channels are blind to a part of the resultant."""
    if not unseen.size:
        return
    if np.linalg.norm(unseen.sum(axis=0)) < _HARMLESS_SHARE:
        return
    if np.linalg.norm(bearings.lever @ unseen) < _HARMLESS_SHARE:
        return
    parts = row_norms(unseen)
    involved = [name for name, part in zip(planes, parts, strict=True) if part > 0.05]
    cause = (
        f"plane {involved[0]} has almost no effect on {', '.join(channels)}"
        if len(involved) == 1
        else f"planes {' and '.join(involved)} can't be told apart from {', '.join(channels)}"
    )
    raise Unknown(
        f"{cause}; a working channel at each bearing is needed, with [[influence]] entries"
    )


def _split_note(inversion: Inversion, planes: Sequence[str]) -> str | None:
    """Return a warning if the planes act so alike that only their sum is worth much."""
    if inversion.condition < POOR_CONDITION and not inversion.unseen.size:
        return None
    each_gmm = inversion.uncertainty().max()
    (sum_gmm,) = inversion.uncertainty(np.ones((1, len(planes))))
    if sum_gmm >= _SPLIT_DOUBT * each_gmm and not inversion.damped:
        return None
    return (
        f"planes {' and '.join(planes)} act almost alike: their sum is known to "
        f"{sum_gmm:,.1f} g·mm, but the split between them only to {each_gmm:,.1f} g·mm"
    )
