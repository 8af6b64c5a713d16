"""A machine's findings and symptoms, the one that matters most first."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.evidence import FACT, GUESS, Screening
from heavyspot.assessment.lasting import OF_LAST, WITNESS_TICKS, Witnesses, witness_times
from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.screening import screen
from heavyspot.assessment.sensor_watch import frozen_sensors, mute_sensors
from heavyspot.assessment.series import FIRST_POINTS, IndicatorSeries
from heavyspot.assessment.urgency import weighed
from heavyspot.basics.arrays import Flags
from heavyspot.diagnosis import (
    BESIDE_A_TRIM,
    CLIPPING,
    DOUBT,
    OF_IMPACTS,
    OVER_LIMIT,
    ROTOR,
    UNKNOWN,
    URGENCIES,
    ZONE,
    Finding,
    has_fallen,
)
from heavyspot.growth import Step
from heavyspot.history import RISEN_RATIO, LatestReadings
from heavyspot.machine import Machine
from heavyspot.reading import Reading, from_microseconds

_UNBALANCE = ("unbalance", ROTOR)
_REPAIR_FIRST = (
    "Fit no weight yet: the other fault can raise 1X too. Repair that, and measure again."
)


@dataclass(frozen=True)
class Diagnosis:
    """`faults` are named and `symptoms` are not. `latest` is what the last reading alone shows."""

    faults: tuple[Finding, ...]
    symptoms: tuple[Finding, ...]
    latest: Screening


def diagnosis_of(
    machine: Machine,
    profile: MachineProfile,
    newest: LatestReadings,
    estimate: UnbalanceEstimate,
    step: Step | None,
) -> Diagnosis:
    """Return what stands at the estimate's reading. `step` is one of the unbalance, in g·mm."""
    found = _of_the_machine(machine, profile, newest, estimate, step)
    calm = not (found.faults or found.symptoms)
    lost = [*mute_sensors(profile, estimate.reading)]
    lost += frozen_sensors(profile, estimate.reading) if calm else ()
    lost = [one for one in lost if all(one.key != other.key for other in found.faults)]
    return replace(found, faults=tuple(ranked([*found.faults, *lost]))) if lost else found


def _of_the_machine(
    machine: Machine,
    profile: MachineProfile,
    newest: LatestReadings,
    estimate: UnbalanceEstimate,
    step: Step | None,
) -> Diagnosis:
    step = step if step and not has_fallen(step) else None
    now_us = estimate.reading.time_us
    latest = screen(machine, profile, estimate)
    if latest.found or now_us in newest.ticks_us:  # it may be a witness for the next readings
        profile.screenings[now_us] = latest
    if not latest.found and not step and profile.ticks.calm_us == newest.ticks_us:
        return Diagnosis((), (), latest)
    series, ticks = series_at(profile, newest, estimate.reading, closely=bool(latest.found))
    tick_times_us = series.time_us[ticks]
    wanted = {
        *tick_times_us[-WITNESS_TICKS:].tolist(),
        *tick_times_us[:FIRST_POINTS].tolist(),
        *witness_times(series[ticks]),
    } - {now_us}
    screenings = {**dict(_screenings(machine, profile, newest, wanted)), now_us: latest}
    if step or not _is_established(latest, map(screenings.get, tick_times_us[-OF_LAST:].tolist())):
        between = {*series.time_us[~ticks].tolist()} - {now_us}
        screenings |= _screenings(machine, profile, newest, between)
    for time_us in set(profile.screenings) - screenings.keys():
        profile.screenings.pop(time_us, None)
    if not step and not any(one.found for one in screenings.values()):
        profile.ticks.calm_us = newest.ticks_us
        return Diagnosis((), (), latest)
    jumped = step is not None and not step.confirmed
    witnesses = Witnesses(
        series, screenings, profile.yardstick.channels, ticks=ticks, jumped=jumped
    )
    units = {
        point.name: point.unit if point.calibrated else "uncalibrated" for point in estimate.points
    }
    found = {
        one.finding.key: weighed(
            machine, series, one, units.get(profile.yardstick.channels[one.channel], "")
        )
        for one in witnesses.standing()
    }
    own = (screen(machine, profile, estimate, step) if step else latest).found.get(_UNBALANCE)
    if profile.job_open:  # each run has other weights on
        found.pop(_UNBALANCE, None)
    if own and _UNBALANCE not in found and (profile.job_open or (step and step.confirmed)):
        # A step is confirmed by several readings already.
        since = from_microseconds(round(step.time_s * 1e6) if step else now_us)
        found[_UNBALANCE] = own.model_copy(update={"since": since, "seen": estimate.reading.time})
    faults = ranked([one for one in found.values() if one.fault != UNKNOWN])
    symptoms = (one for one in found.values() if one.fault == UNKNOWN)
    unexplained = [one for one in symptoms if not _is_explained(one, faults)]
    unexplained.sort(
        key=lambda one: (
            one.kind == ZONE,
            one.kind != DOUBT,
            -URGENCIES.index(one.urgency),
            one.kind != OVER_LIMIT,
        )
    )
    return Diagnosis(tuple(faults), tuple(unexplained), latest)


def series_at(
    profile: MachineProfile, newest: LatestReadings, reading: Reading, *, closely: bool
) -> tuple[IndicatorSeries, Flags]:
    """Return the rollups, the ticks and the last readings, and which rows are not of the last."""
    now_us, ticks, older = reading.time_us, profile.tick_series(newest), profile.series
    ticks = ticks[: int(ticks.time_us.searchsorted(now_us, "right"))]
    between = [t for t in newest.last_us if closely and t < now_us and t not in newest.ticks_us]
    last = profile.last_series(newest, between, reading if now_us not in ticks.time_us else None)
    first_us = min(one.time_us[0] for one in (ticks, *last) if len(one.time_us))
    older = older[: int(older.time_us.searchsorted(first_us))]
    series = IndicatorSeries.joined([older, ticks, *last])
    counted = np.arange(len(series.time_us)) < len(older.time_us) + len(ticks.time_us)
    order = series.time_us.argsort()
    return series.in_order(), counted[order]


def _screenings(
    machine: Machine, profile: MachineProfile, newest: LatestReadings, times_us: Iterable[int]
) -> Iterable[tuple[int, Screening]]:
    kept = profile.screenings
    for time_us in times_us:
        if (one := kept.get(time_us)) is None and (reading := newest.fetch(time_us)):
            estimate = UnbalanceEstimate(machine, profile, reading)
            one = kept[time_us] = screen(machine, profile, estimate)
        if one:
            yield time_us, one


def _is_established(latest: Screening, last_ticks: Iterable[Screening | None]) -> bool:
    """What each of the last ticks has shown needs no witness between them.

    An unbalance does, since its size is weighed in each of them.
    """
    showing = (one is not None and latest.found.keys() <= one.found.keys() for one in last_ticks)
    return _UNBALANCE not in latest.found and sum(showing) == OF_LAST


def ranked(faults: Sequence[Finding]) -> list[Finding]:
    """Return the most urgent first. A repair that must precede a trim leads it."""
    damage = [one for one in faults if one.of_a_bearing]
    parts = [one for one in damage if one.fault != "bearing"]
    worst = max(parts or damage, key=_ratio, default=None)
    kept = [one for one in faults if one.fault != "bearing" or _stands_apart(one, worst, parts)]
    repairs = [one for one in kept if one.fault not in BESIDE_A_TRIM]
    first_repair = min(repairs, key=_rank, default=None)
    if first_repair:
        kept = [
            f.model_copy(update={"action": _REPAIR_FIRST}) if f.key == _UNBALANCE else f
            for f in kept
        ]
    kept.sort(key=_rank)
    if first_repair and kept[0].fault == "unbalance":
        kept.sort(key=lambda one: one is not first_repair)
    return kept


def _stands_apart(unnamed: Finding, worst: Finding | None, parts: Sequence[Finding]) -> bool:
    """Impacts carry along the shaft, so damage that can't be named is blamed on one place only.

    But what was there first, or led until the other place outgrew it, is not the other's echo.
    """
    if unnamed is worst:
        return True
    if not (worst and worst.since and unnamed.since) or unnamed.where in {p.where for p in parts}:
        return False
    outgrown = RISEN_RATIO * _ratio(unnamed) < _ratio(worst)
    return unnamed.since < worst.since or (unnamed.since == worst.since and outgrown)


def _rank(one: Finding) -> tuple[object, ...]:
    """A bad sensor comes last. Of equals the oldest leads, so that the headline holds still."""
    urgency = URGENCIES.index(one.urgency)
    return one.fault == "sensor", -urgency, not one.of_a_bearing, one.since, -one.confidence


def _ratio(found: Finding) -> float:
    return (found.trend and found.trend.ratio) or 1.0


def _is_explained(symptom: Finding, faults: Sequence[Finding]) -> bool:
    named = [one for one in faults if one.fault != "sensor"]
    if symptom.kind in (ZONE, FACT, CLIPPING, "overspeed") or not named:
        return False
    if symptom.kind in OF_IMPACTS:
        return any(
            one.of_a_bearing or one.fault == "gear" or one.indicator == symptom.kind
            for one in named
        )
    if symptom.kind == DOUBT:
        return any(one.fault not in BESIDE_A_TRIM[1:] for one in named)
    # A fault that was always there doesn't account for a change.
    steady = all(one.urgency == "watch" and _ratio(one) < RISEN_RATIO for one in named)
    return symptom.kind in (GUESS, OVER_LIMIT) or not steady
