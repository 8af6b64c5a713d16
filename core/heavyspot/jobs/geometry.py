"""Whether a first job's coefficients fit the rotor's geometry.

A slip that lasts through a whole job leaves its runs in agreement, and may even balance the rotor,
but the coefficients are wrong. A rigid rotor's bearings feel each plane nearly by the lever rule.
"""

from collections.abc import Sequence

import numpy as np

from heavyspot.events import PlaneWeight
from heavyspot.jobs.results import RunResults
from heavyspot.jobs.slips import Slip, lasting_slips
from heavyspot.unbalance import bearing_planes, refine

# The sine of the angle between a bearing's coefficients and its lever shares. Inertia turns a
# rigid rotor's by up to a third, and a slip must account for most of what is seen.
_UNLIKE, _ACCOUNTED = 0.33, 0.5
_BENDS_BELOW = 1.3  # times the speed: a resonance under this may be a bending of the rotor


def geometry_slips(results: RunResults) -> tuple[Slip, ...]:
    """Return the slips that fit every run as the record does, and the geometry far better."""
    job, machine, model = results.job, results.machine, results.model
    resonances_rpm = (*machine.resonances_rpm, *job.resonances_rpm)
    flexible = any(rpm < _BENDS_BELOW * results.rpm for rpm in resonances_rpm)
    if model is None or flexible or results.trusted or results.stop or len(job.planes) != 2:
        return ()
    unlike, doubt = _departure(results, [run.weights for run in results.runs])
    if unlike < _UNLIKE + doubt:
        return ()
    likely = []
    for slip in lasting_slips(machine, job):
        weights = slip.applied_to([run.weights for run in results.runs])
        left, _ = _departure(results, weights, unknown=1.0)
        if left < _ACCOUNTED * unlike and not any(one.surprising for one in model.checks(weights)):
            likely.append((left, slip))
    return tuple(slip for _, slip in sorted(likely, key=lambda pair: pair[0]))


def _departure(
    results: RunResults, weights: Sequence[tuple[PlaneWeight, ...]], *, unknown: float = 0.0
) -> tuple[float, float]:
    """Return the worst bearing's departure, had the runs these weights, and its uncertainty."""
    machine, planes = results.machine, results.job.planes
    runs = [
        run.model_copy(update={"weights": on})
        for run, on in zip(results.runs, weights, strict=True)
    ]
    known, bearings = refine(results.before, runs), bearing_planes(machine, planes)
    columns, departures = [known.planes.index(plane) for plane in planes], []
    for bearing, lever in zip(bearings.names, bearings.lever, strict=True):
        rows = [
            row
            for row, name in enumerate(known.channels)
            if machine.channels[name].bearing == bearing
            and machine.channels[name].direction != "axial"
            and known.known[row, columns].all()
        ]
        matrix, sigma = known.mean[np.ix_(rows, columns)], known.sigma[np.ix_(rows, columns)]
        if bearings.at_bearings and (size := np.linalg.norm(matrix) * np.linalg.norm(lever)):
            across = np.array([-lever[1], lever[0]])
            departures.append(
                (
                    float(np.linalg.norm(matrix @ across) / size),
                    float(np.linalg.norm(sigma * across) / size),
                )
            )
    return max(departures, default=(unknown, 0.0))
