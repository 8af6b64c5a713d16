"""A machine's findings and symptoms, the one that matters most first."""

from collections.abc import Iterable, Sequence, Set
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
    now_us = estimate.time_us
    latest = screen(machine, profile, estimate)
    if latest.found or now_us in newest.ticks_us:  # it may be a witness for the next readings
        profile.screenings[now_us] = latest
    if not latest.found and not step and _were_calm(machine, profile, newest, now_us):
        return Diagnosis((), (), latest)
    series, ticks = series_at(profile, newest, estimate.reading, closely=bool(latest.found))
    wanted = _witnesses_us(series[ticks]) - {now_us}
    screenings = {**dict(_screenings(machine, profile, newest, wanted)), now_us: latest}
    last_ticks = map(screenings.get, series.time_us[ticks][-OF_LAST:].tolist())
    if step or not _is_established(latest, last_ticks):
        between = {*series.time_us[~ticks].tolist()} - {now_us}
        screenings |= _screenings(machine, profile, newest, between)
    _keep_only(profile, screenings.keys())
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


def _were_calm(
    machine: Machine, profile: MachineProfile, newest: LatestReadings, now_us: int
) -> bool:
    """Say whether no witness up to this time has shown anything."""
    if profile.ticks.calm_us != newest.ticks_us:
        ticks = _until(profile.tick_series(newest), now_us + 1)
        older = _until(profile.series, ticks.time_us[0] if len(ticks.time_us) else now_us)
        wanted = _witnesses_us(IndicatorSeries.joined([older, ticks]))
        if any(one.found for _, one in _screenings(machine, profile, newest, wanted)):
            return False
        _keep_only(profile, wanted)
        profile.ticks.calm_us = newest.ticks_us
    return True


def _witnesses_us(ticks: IndicatorSeries) -> set[int]:
    times_us = ticks.time_us
    latest, first = times_us[-WITNESS_TICKS:].tolist(), times_us[:FIRST_POINTS].tolist()
    return {*latest, *first, *witness_times(ticks)}


def _keep_only(profile: MachineProfile, times_us: Set[int]) -> None:
    for time_us in set(profile.screenings) - times_us:
        profile.screenings.pop(time_us, None)


def _until(series: IndicatorSeries, end_us: int) -> IndicatorSeries:
    rows = int(series.time_us.searchsorted(end_us))
    return series if rows == len(series.time_us) else series[:rows]


def series_at(
    profile: MachineProfile, newest: LatestReadings, reading: Reading, *, closely: bool
) -> tuple[IndicatorSeries, Flags]:
    """Return the rollups, the ticks and the last readings, and which rows are not of the last."""
    now_us = reading.time_us
    ticks = _until(profile.tick_series(newest), now_us + 1)
    between = [t for t in newest.last_us if closely and t < now_us and t not in newest.ticks_us]
    is_tick = now_us in ticks.time_us[-1:].tolist()
    last = profile.last_series(newest, between, None if is_tick else reading)
    older = _until(profile.series, min(o.time_us[0] for o in (ticks, *last) if len(o.time_us)))
    series = IndicatorSeries.joined([older, ticks, *last])
    counted = np.arange(len(series.time_us)) < len(older.time_us) + len(ticks.time_us)
    return series.in_order(), counted[series.time_us.argsort()]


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
