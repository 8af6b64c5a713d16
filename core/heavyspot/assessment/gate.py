"""The one gate for every weight: what must be true if the cause is unbalance.

The assessment asks it, and jobs and the plan take its answer from there.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from heavyspot.assessment.chain import (
    ChainQuestion,
    Vectors,
    chain_changes,
    middle_vector,
    unanswered,
)
from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.findings import Diagnosis, series_at
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.pattern import harmonics, pattern
from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.series import UNBALANCE, IndicatorSeries
from heavyspot.assessment.steadiness import LATELY_US, Steadiness, steadiness
from heavyspot.basics.units import DISPLACEMENT_UNIT
from heavyspot.diagnosis import BESIDE_A_TRIM, DOUBT, UNKNOWN
from heavyspot.history import DAY_US, LatestReadings
from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds, microseconds

# Within this share of its own speed, a coefficient needs no law of speed.
_AT_ITS_SPEED = 0.007
# With an error of a half, the weights would leave half, or do harm one time in ten.
_MOST_DOUBT, _MOST_SPEED_ERROR = 0.35, 0.25
_NEAR_RESONANCE, _SPEED_REACH = 0.12, 0.08
# Isolators put a rigid rotor's resonances under this share of its speed. One above may be bending.
_ISOLATED_SHARE = 0.4
_SUDDEN_SHARE = 0.6
_COLD = "it has only just started, and a bow that rolls out would look the same"


@dataclass(frozen=True)
class Gate:
    """`caveats` are what the readings can't tell. The weight should rest on `steady`.

    `known_bow` says that the rotor is only bowed, as after each start, and is sound when warm.
    `over_since` dates a 1X that comes and goes, and reads over the limit when it comes.
    """

    objections: tuple[Objection, ...] = ()
    caveats: tuple[str, ...] = ()
    questions: tuple[ChainQuestion, ...] = ()
    known_bow: bool = False
    steady: Steadiness = field(default_factory=lambda: Steadiness({}, {}))
    over_since: datetime | None = None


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
    objections = list(_other_faults(diagnosis))
    questions, caveats = profile.questions, tuple(_caveats(machine, profile, estimate))
    if profile.job_open or not closely:  # in a job, trial weights move the vectors
        asked = () if profile.job_open else questions
        return Gate((*objections, *map(_doubt, asked)), caveats, asked)
    series, _ = series_at(profile, newest, estimate.reading, closely=True)
    track, channels = Vectors(series.time_us, series.rpm, series.x1), profile.yardstick.channels
    # The rollups have been searched already, but the last may have lacked readings after it.
    after_us = int(profile.series.time_us[-3:][0]) if len(profile.series.time_us) else 0
    known_us = max((microseconds(one.time) + DAY_US for one in profile.chain_changes), default=0)
    fresh = chain_changes(track, channels, profile.events, after_us=max(after_us - 1, known_us))
    questions = unanswered([*profile.chain_changes, *fresh], profile.events)
    scales, steady = _scales(estimate), Steadiness({}, {})
    if len(scales) == 1 and not profile.coefficients_rpm:  # nothing rests on its one angle
        questions = ()
    if scales:
        stops_us = np.array(
            [*profile.stops_us, *(p.time_us for p in newest.recent if not p.rpm)], np.int64
        )
        steady = steadiness(track, channels, scales, np.unique(stops_us))
    coefficients = None if profile.pistons or estimate.guessed else estimate.coefficients
    radial = [point for point in estimate.points if not point.axial and point.has_orders]
    alike = {p.name: channels.index(p.name) for p in radial if p.unit == radial[0].unit}
    tests = (
        *map(_doubt, questions),
        harmonics(series, alike) if alike and not machine.engine else None,
        _speed(machine, profile, estimate, series, scales),
        steady.objection,
    )
    objections += filter(None, tests)
    if steady.x1 and not questions and not machine.engine and not steady.objection:
        sudden = _came_suddenly(series, steady, channels)
        objections += filter(
            None,
            [
                pattern(
                    machine, steady, estimate.baseline, coefficients, estimate.rpm, sudden=sudden
                )
            ],
        )
    caveats += (_COLD,) * steady.cold
    used = estimate.unbalance.utilisation if estimate.unbalance else None
    known_bow = steady.settles_to is not None and (used or 0) * steady.settles_to <= 1
    swings_over = (used or 0) * steady.swings_to > 1
    over_since = over_limit_since(profile, estimate.reading.time_us) if swings_over else None
    return Gate(tuple(objections), caveats, questions, known_bow, steady, over_since)


def over_limit_since(profile: MachineProfile, now_us: int) -> datetime | None:
    """Return when the unbalance first read over its limit in the last two days."""
    series = profile.series
    over = (series.value[:, 0, UNBALANCE] > 1) & (series.time_us > now_us - LATELY_US)
    return from_microseconds(int(series.time_us[over][0])) if over.any() else None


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
            yield Objection(
                test="fault",
                reason=f"weights can't cure the {found.fault} fault",
                check="repair it first",
            )
        else:
            reason = f"the latest reading shows a {found.fault} fault, which weights can't cure"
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


def _speed(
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
    x1, moves = x1[rows] / series.rpm[rows, None] ** 3, np.abs(np.diff(np.log(series.rpm[rows])))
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


def _came_suddenly(series: IndicatorSeries, steady: Steadiness, channels: Sequence[str]) -> bool:
    """Say whether most of the change came between two readings."""
    x1 = series.x1[:, [channels.index(name) for name in steady.x1]]
    x1 = x1[~np.isnan(x1).any(axis=1) & (np.abs(series.rpm / series.rpm[-1] - 1) < _SPEED_REACH)]
    change = np.linalg.norm(x1[-1] - middle_vector(x1[:3]))
    along = np.linalg.norm(x1 - x1[-1], axis=1)
    return (
        int(
            (
                (along > (1 - _SUDDEN_SHARE) / 2 * change)
                & (along < (1 + _SUDDEN_SHARE) / 2 * change)
            ).sum()
        )
        < 2
    )


def _caveats(
    machine: Machine, profile: MachineProfile, estimate: UnbalanceEstimate
) -> Iterator[str]:
    """Yield what these sensors and this rotor leave open, however steady the readings are."""
    known, found = estimate.coefficients, estimate.unbalance
    if known is None or found is None:
        return
    used = [point for point in estimate.points if point.phased and point.name in known.channels]
    ways = {(p.channel.bearing, p.channel.direction) for p in used if not p.axial}
    crossed = any(
        bearing and {(bearing, "horizontal"), (bearing, "vertical")} <= ways for bearing, _ in ways
    )
    if len(used) == 1:
        yield "one sensor can't tell unbalance from a loose support, a sheave or a sensor fault"
    elif not found.spare_channels or not (crossed or found.spare_channels > 1):
        yield "one direction at a bearing can't tell unbalance from a loose support or a sheave"
    bends = any(point.unit == DISPLACEMENT_UNIT for point in used)
    resonances = (*machine.resonances_rpm, *(one.rpm for one in profile.resonances))
    below = [
        at
        for at in resonances
        if (0 if bends else _ISOLATED_SHARE) * estimate.rpm < at < estimate.rpm
    ]
    if below and len(known.planes) < 3:
        yield f"if the rotor bends, its run through {max(below):.0f} rpm may get rougher"
