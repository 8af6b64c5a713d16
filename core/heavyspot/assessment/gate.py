"""The one gate for every weight: what must be true if the cause is unbalance.

The assessment asks it, and jobs and the plan take its answer from there.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from heavyspot.assessment.backfired import backfired_weights
from heavyspot.assessment.caveats import set_up_caveats
from heavyspot.assessment.chain import (
    ChainQuestion,
    Vectors,
    chain_changes,
    unanswered,
)
from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.findings import Diagnosis, series_at
from heavyspot.assessment.harmonics import CRACK, common_gain, harmonics, old_harmonics
from heavyspot.assessment.lasting import RAISING
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.off_speed import off_speed
from heavyspot.assessment.path import Path, came_suddenly, creeping, curved, path_caveats, path_of
from heavyspot.assessment.pattern import pattern
from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.series import UNBALANCE, IndicatorSeries
from heavyspot.assessment.steadiness import LATELY_US, Steadiness, steadiness
from heavyspot.assessment.wording import beyond_weights
from heavyspot.basics.kept import per_object
from heavyspot.diagnosis import BESIDE_A_TRIM, DOUBT, UNKNOWN
from heavyspot.events import ChainChecked
from heavyspot.history import DAY_US, X1, LatestReadings
from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds, microseconds

_FAR_CHANGE = 2.0  # times a significant one
_MOSTLY_EXPLAINED = 0.5
_COLD = "it has only just started, and a bow that rolls out would look the same"


@dataclass(frozen=True)
class Gate:
    """`caveats` are what the readings can't tell. The weight should rest on `steady`.

    `known_bow` says that the rotor is only bowed, as after each start, and is sound when warm.
    `off_since` dates a 1X that is off though the unbalance reads within its limit: it comes
    and goes, or it has changed far in a way that no unbalance can.
    """

    objections: tuple[Objection, ...] = ()
    caveats: tuple[str, ...] = ()
    questions: tuple[ChainQuestion, ...] = ()
    known_bow: bool = False
    steady: Steadiness = field(default_factory=lambda: Steadiness({}, {}))
    off_since: datetime | None = None


def gate(
    machine: Machine,
    profile: MachineProfile,
    newest: LatestReadings,
    estimate: UnbalanceEstimate,
    diagnosis: Diagnosis,
    *,
    closely: bool,
) -> Gate:
    """Return whether a weight may be advised. Unless `closely`, the 1X gives no cause to look."""
    objections, caveats = [*_other_faults(diagnosis)], [*set_up_caveats(machine, profile, estimate)]
    if not profile.job_open:
        objections += backfired_weights(profile.events)
        return _tested(machine, profile, newest, estimate, objections, caveats, closely=closely)
    # Trial weights move the vectors, so a repair that is needed shows only before the job.
    opened_us = max(start_us for start_us, _ in profile.job_spans_us)
    times_us = [
        *profile.series.time_us[-1:].tolist(),
        *profile.tick_series(newest).time_us.tolist(),
    ]
    earlier = newest.fetch(max((t for t in times_us if t < opened_us), default=-1))
    if earlier is None:
        return Gate(tuple(objections), tuple(caveats))
    then = UnbalanceEstimate(machine, profile, earlier)
    found = _tested(machine, profile, newest, then, [], [], closely=True).objections
    repairs = [one for one in found if one.test == "pattern" or one.causes[:1] == (CRACK,)]
    since = earlier.time if repairs else None
    return Gate((*objections, *repairs), tuple(caveats), off_since=since)


def _tested(
    machine: Machine,
    profile: MachineProfile,
    newest: LatestReadings,
    estimate: UnbalanceEstimate,
    objections: Sequence[Objection],
    caveats: list[str],
    *,
    closely: bool,
) -> Gate:
    """Return the gate at the estimate's reading, with what is known to stand against it."""
    questions, steady, tested = profile.questions, Steadiness({}, {}), list[Objection]()
    if not (closely or questions):
        return Gate(tuple(objections), tuple(caveats))
    scales = _scales(estimate)
    if closely:
        series, _ = series_at(profile, newest, estimate.reading, closely=True)
        track = Vectors(series.time_us, series.rpm, series.x1)
        stops_us = sorted({*profile.stops_us, *(p.time_us for p in newest.recent if not p.rpm)})
        questions = _questions(profile, track, stops_us)
        if scales:
            steady = steadiness(track, profile.yardstick.channels, scales, np.array(stops_us, int))
    if len(scales) == 1 and not profile.coefficients_rpm:  # nothing rests on its one angle
        questions = ()
    # An axial 1X can change its sign with the load, and no weight rests on it.
    questions = tuple(one for one in questions if not one.reversed or scales.keys() & one.reversed)
    sure = [asked for asked in questions if asked.likely]
    if closely:
        path = path_of(series, [profile.yardstick.channels.index(n) for n in steady.x1], stops_us)
        tested = [*_tests(machine, profile, estimate, series, steady, path, same_chain=not sure)]
        if steady.x1 and estimate.unbalance:
            asked = bool(questions) or any(isinstance(e, ChainChecked) for e in profile.events)
            caveats += path_caveats(path, asked=asked)
        caveats += _open_causes(machine, profile, estimate, series, steady)
    caveats += (f"{one.seen}, so check the tach mark first" for one in questions if not one.likely)
    used = (estimate.unbalance and estimate.unbalance.utilisation) or 0.0
    off_since = None
    if used * steady.swings_to > 1:
        off_since = over_limit_since(profile, estimate.time_us)
    elif closely and any(one.test == "pattern" for one in tested):
        off_since = _changed_since(series)
        if off_since is None and fits_badly(estimate) and len(series.rpm) >= RAISING:
            off_since = from_microseconds(int(series.time_us[0]))
    return Gate(
        objections=(*objections, *map(_doubt, sure), *tested),
        caveats=tuple(caveats),
        questions=questions,
        known_bow=steady.settles_to is not None and used * steady.settles_to <= 1,
        steady=steady,
        off_since=off_since,
    )


def _questions(
    profile: MachineProfile, track: Vectors, stops_us: Sequence[int]
) -> tuple[ChainQuestion, ...]:
    """The rollups have been searched already, but the last may have lacked readings after it."""
    searched_us = int(profile.series.time_us[-3:][0]) if len(profile.series.time_us) else 0
    known_us = max((microseconds(one.time) for one in profile.chain_changes), default=0)
    fresh = chain_changes(
        track,
        profile.yardstick.channels,
        profile.events,
        stops_us,
        after_us=max(searched_us - 1, known_us and known_us + DAY_US),
        known_us=known_us,
    )
    return unanswered([*profile.chain_changes, *fresh], profile.events)


def _tests(
    machine: Machine,
    profile: MachineProfile,
    estimate: UnbalanceEstimate,
    series: IndicatorSeries,
    steady: Steadiness,
    path: Path,
    *,
    same_chain: bool,
) -> Iterator[Objection]:
    """Yield what the harmonics, the speed, the steadiness and the pattern of the 1X object."""
    radial = _radial(profile, estimate)
    if radial and not machine.engine and (found := harmonics(series, radial)):
        yield found
    if found := off_speed(machine, profile, estimate, series, _scales(estimate)):
        yield found
    if steady.objection:
        yield steady.objection
    elif steady.x1 and same_chain and not machine.engine:
        known = None if profile.pistons or estimate.guessed else estimate.coefficients
        sudden = came_suddenly(path.x1)
        found = (
            pattern(machine, steady, estimate.baseline, known, estimate.rpm, sudden=sudden)
            or curved(path.x1)
            or (common_gain(series, radial, sudden=sudden) if radial else None)
            or (creeping(path) if known else None)
        )
        if found:
            yield found


def _open_causes(
    machine: Machine,
    profile: MachineProfile,
    estimate: UnbalanceEstimate,
    series: IndicatorSeries,
    steady: Steadiness,
) -> Iterator[str]:
    """Yield what this history leaves open."""
    if steady.cold:
        yield _COLD
    radial = _radial(profile, estimate)
    if estimate.unbalance and radial and not machine.engine:
        yield from filter(None, [old_harmonics(series, radial)])


def _radial(profile: MachineProfile, estimate: UnbalanceEstimate) -> dict[str, int]:
    """Return the radial channels in the first one's unit, with their places in the series."""
    radial = [point for point in estimate.points if not point.axial and point.has_orders]
    places = profile.yardstick.channels
    return {p.name: places.index(p.name) for p in radial if p.unit == radial[0].unit}


def over_limit_since(profile: MachineProfile, now_us: int) -> datetime | None:
    """Return when the unbalance first read over its limit in the last two days."""
    over_us = _over_limit_us(profile)
    first = bisect_right(over_us, now_us - LATELY_US)
    return from_microseconds(over_us[first]) if first < len(over_us) else None


@per_object
def _over_limit_us(profile: MachineProfile) -> list[int]:
    series = profile.series
    return [*series.time_us[series.value[:, 0, UNBALANCE] > 1].tolist()]


@per_object
def has_stayed_changed(profile: MachineProfile) -> bool:
    """Say whether the rollups' 1X has been far from its baseline for some time."""
    return _changed_since(profile.series) is not None


def fits_badly(estimate: UnbalanceEstimate) -> bool:
    """Say whether 1X is that of an unbalance over its limit, but mostly fits no unbalance."""
    found = estimate.proven
    if found is None or not found.spare_channels or found.explained >= _MOSTLY_EXPLAINED:
        return False
    return (found.utilisation or 0) ** 2 > found.explained


def _changed_since(series: IndicatorSeries) -> datetime | None:
    """Return since when some channel's 1X has been far from its baseline, if that has lasted."""
    far = np.asarray((series.strength[..., X1] >= _FAR_CHANGE).any(axis=1))
    first = int(np.max(np.flatnonzero(~far), initial=-1)) + 1
    return from_microseconds(int(series.time_us[first])) if len(far) - first >= RAISING else None


def _other_faults(diagnosis: Diagnosis) -> Iterator[Objection]:
    """What stands forbids a trim, and so does what the latest reading shows."""
    standing = (*diagnosis.faults, *diagnosis.symptoms)
    latest = (
        found
        for found in diagnosis.latest.found.values()
        if found.key not in {f.key for f in standing}
    )
    for found in (*standing, *latest):
        if found.fault in BESIDE_A_TRIM or (
            found.fault == UNKNOWN and found.kind not in (DOUBT, "impacts")
        ):
            continue
        if found.fault == UNKNOWN:
            yield Objection(test="fault", reason=found.evidence[0])
        elif found in standing:
            yield Objection(test="fault", reason=beyond_weights(found), check="repair it first")
        else:
            reason = f"{beyond_weights(found)} that the latest reading shows"
            yield Objection(test="fault", reason=reason)


def _doubt(asked: ChainQuestion) -> Objection:
    return Objection(
        test="chain", reason=asked.seen, check=f"{asked.question}? Find out, and record it"
    )


def _scales(estimate: UnbalanceEstimate) -> dict[str, float]:
    """Return the channels that a weight would rest on, each with the size of those in its unit."""
    used = estimate.coefficients.channels if estimate.coefficients else None
    points = [p for p in estimate.points if p.phased and (p.name in used if used else not p.axial)]
    return {
        point.name: math.hypot(*(abs(p.x1) for p in points if p.unit == point.unit)) or 1.0
        for point in points
    }
