"""What a job's own runs object to. It is worked out anew, so a corrected record clears it."""

import math
from collections.abc import Iterator, Sequence

from heavyspot.assessment import Objection
from heavyspot.assessment.pattern import pattern
from heavyspot.assessment.steadiness import CHANGED_AT_A_STOP, Steadiness
from heavyspot.history import OVERALL, X1, indicators_of
from heavyspot.jobs.geometry import geometry_slips
from heavyspot.jobs.record import Run
from heavyspot.jobs.results import RunResults
from heavyspot.reading import Reading
from heavyspot.unbalance import GUESS_DOUBT, Unknown

# Of the 1X in the run before. A machine hardly repeats so well from one start to the next.
_TOO_GOOD = 0.025
_FAR_BETTER = 2.0  # times, than the weights were predicted to do
_VANISHED = 5.0  # times. No weight lowers the vibration that is not 1X by as much
_NO_SPARE = "these sensors can't tell unbalance from a loose support, a sheave or a sensor fault"
_GEOMETRY = Objection(
    test="chain",
    reason="the trials did not reach the bearings as the planes' positions say they must",
    causes=("a trial that was left on", "swapped planes", "sensors swapped end for end"),
    check="look at the rotor, and then correct the record or overrule this with a note",
)


def own_objections(results: RunResults) -> tuple[Objection, ...]:
    """Return those that nobody has overruled."""
    job = results.job
    found = _silent_sensors(results) or _not_unbalance(results)
    objections = [*filter(None, [found]), *[_GEOMETRY] * bool(geometry_slips(results))]
    # Which channel is named may change from run to run.
    overruled = {(one.test, one.causes) for ruling in job.overrulings for one in ruling.objections}
    return tuple(one for one in objections if (one.test, one.causes) not in overruled)


def own_caveats(results: RunResults) -> Iterator[str]:
    """Yield what the runs leave open. The gate could not say so before there were coefficients."""
    job, count = results.job, len(results.runs[0].measurement.x1)
    if not results.trusted and count <= len(job.planes) and job.guided and not job.caveats:
        yield _NO_SPARE
    if _unwitnessed(results):
        yield (
            f"1X fell to {results.roughness(-1):.1%} of run 1's, and the readings hold no other "
            "level to show that the sensors still work"
        )


def as_found_objections(objections: Sequence[Objection]) -> tuple[Objection, ...]:
    """Return those of the gate that bind a job. A moved mark explains a change at a stop."""
    moved = any(objection.test == "chain" for objection in objections)
    return tuple(one for one in objections if not (moved and one.reason == CHANGED_AT_A_STOP))


def other_levels(reading: Reading) -> dict[str, float]:
    """Return each channel's vibration apart from its 1X, where the reading tells of any."""
    levels = {}
    for name, sent in reading.channels.items():
        values = indicators_of(sent, rpm=reading.rpm, has_shaft=True).values
        overall, x1 = values[OVERALL], values[X1]
        if overall and x1 is not None and overall > x1:
            levels[name] = math.sqrt(overall**2 - x1**2)
    return levels


def _not_unbalance(results: RunResults) -> Objection | None:
    """Put run 1 to the gate's test, which had no coefficients to make it with at the time."""
    job, machine = results.job, results.machine
    if results.trusted or results.stop or len(results.runs) <= len(job.planes):
        return None
    if max(map(results.doubt, job.planes)) > GUESS_DOUBT:  # a heavier trial comes first
        return None
    try:
        coefficients, x1, error = results.as_found()
    except Unknown:
        return None
    # Unbalance in a plane that the job leaves out differs between bearings, but not at one.
    apart = len(job.planes) < len(machine.planes)
    places = {name: (machine.channels[name].bearing or name) if apart else "" for name in x1}
    for place in dict.fromkeys(places.values()):
        steady = Steadiness({name: x1[name] for name in x1 if places[name] == place}, error)
        if odd := pattern(machine, steady, None, coefficients, results.rpm, sudden=False):
            causes = [cause for cause in odd.causes if "coefficients" not in cause]
            causes += ["a trial in the wrong plane"] * (len(job.planes) > 1)
            return Objection(
                test="pattern",
                reason=f"the trials show that run 1 is not unbalance: {odd.reason}",
                causes=tuple(causes),
                check="check the hold-down bolts, any sheave's runout, and the sensors' mounting",
            )
    return None


def _silent_sensors(results: RunResults) -> Objection | None:
    number = len(results.runs)
    first, last = results.job.runs[0], results.job.runs[number - 1]
    if names := [name for name in first.other_levels if _vanished(first, last, name)]:
        reason = (
            f"in run {number}, the vibration that is not 1X has vanished too at "
            f"{', '.join(names)}, which no weight does"
        )
    elif _unwitnessed(results) and (
        (check := results.checks[-1]).expected > _FAR_BETTER * check.roughness
    ):
        reason = (
            f"the 1X of run {number} is {check.roughness:.1%} of that in run 1, far better than "
            f"the {check.expected:.0%} that was predicted"
        )
    else:
        return None
    return Objection(
        test="fault",
        reason=reason,
        causes=("a loose sensor", "a broken cable", "a changed gain"),
        check="check the sensors against a hand-held meter, and measure the run again",
    )


def _vanished(first: Run, last: Run, name: str) -> bool:
    if last.measurement is None or name not in last.measurement.x1:
        return False
    overall = math.hypot(last.measurement.x1[name].amp, last.other_levels.get(name, 0))
    return _VANISHED * overall < first.other_levels[name]


def _unwitnessed(results: RunResults) -> bool:
    """Say whether the 1X is all but gone, with nothing else to show that the sensors work."""
    job = results.job
    last = job.runs[len(results.runs) - 1]
    witnessed = job.runs[0].other_levels.keys() & last.other_levels.keys()
    if witnessed or not results.checks:
        return False
    return results.roughness(-1) < _TOO_GOOD * results.roughness(-2)
