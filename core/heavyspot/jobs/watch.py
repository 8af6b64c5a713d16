"""Taking the run that a job waits for from the machine's readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from pydantic import BaseModel

from heavyspot.basics.vectors import angle_deg
from heavyspot.events import Measurement
from heavyspot.history import NO_SPEED, TrendPoint
from heavyspot.jobs.record import FieldJob, OutOfTurn
from heavyspot.jobs.settling import RUN_READINGS, Stretch, at_one_speed, readings_needed, stretch_of
from heavyspot.machine import Machine
from heavyspot.reading import Vector, from_microseconds, microseconds
from heavyspot.unbalance import SAME_SPEED

SAME_RUN_SPEED = 0.02  # 1X can go with the cube of speed, so this is 6 % of it
MOVED = 0.1  # more than warming does in the minutes before a stop
_NOTED_SPEED = 0.01
_SURE_ERRORS = 3.0
_TRAIL = 20
_BY_HAND = (
    "the readings have no speed, so a stop can't be told from a smooth run. Once the machine has "
    "run steadily at its usual speed for five readings, take the run as it is"
)
_NO_SPEED = "its speed was not measured, and is taken to be the machine file's"
_LEVEL_ONLY = (
    "no reading has had a 1X. An overall level can't place a weight: the sensor must send its 1X "
    "amplitude, or a waveform in which the shaft's speed can be found"
)


class LiveChannel(BaseModel):
    """One channel's latest 1X, and in `trail` those before it, the oldest first."""

    unit: str
    amp: float
    phase: float | None
    trail: list[Vector]


class Live(BaseModel):
    """The latest reading. `readings` of the `needed` are at hand for the awaited run."""

    time: datetime
    rpm: float
    channels: dict[str, LiveChannel]
    readings: int
    needed: int


@dataclass(frozen=True)
class Sighting:
    """Either the awaited run, or what it is waiting for."""

    measurement: Measurement | None = None
    cautions: tuple[str, ...] = ()
    waiting: str = ""
    warning: str | None = None
    readings: int = 0
    needed: int = RUN_READINGS


def live_of(
    machine: Machine, trend_points: Sequence[TrendPoint], sighting: Sighting | None
) -> Live | None:
    """Return the latest vectors as they are measured, runout included."""
    if not trend_points:
        return None
    trend_points = _timed(machine, trend_points)
    channels, running = {}, at_one_speed(trend_points[-_TRAIL:], len(trend_points[-_TRAIL:]))
    if running:
        stretch = stretch_of(machine, running)
        for (name, unit), column in zip(stretch.units.items(), stretch.vectors.T, strict=True):
            trail = [
                Vector(amp=abs(v), phase=angle_deg(v) if stretch.phased else None)
                for v in column.tolist()
            ]
            last = trail[-1]
            channels[name] = LiveChannel(unit=unit, amp=last.amp, phase=last.phase, trail=trail)
    sighting = sighting or Sighting()
    return Live(
        time=from_microseconds(trend_points[-1].time_us),
        rpm=trend_points[-1].rpm,
        channels=channels,
        readings=min(sighting.readings, sighting.needed),
        needed=sighting.needed,
    )


def movement(before: Measurement, after: Measurement) -> tuple[float, bool]:
    """Return the vectors' change over their size, and whether it is more than their errors."""
    shared = [(one, after.x1[name]) for name, one in before.x1.items() if name in after.x1]
    share, sure = 0.0, False
    for unit in {one.unit for one, _ in shared}:
        pairs = [pair for pair in shared if pair[0].unit == unit]
        change = math.hypot(*(abs(new.value - old.value) for old, new in pairs))
        size = max(math.hypot(*(old.amp for old, _ in pairs)), 1e-12)
        share = max(share, change / size)
        sure |= change > _SURE_ERRORS * math.hypot(*(v.sigma for pair in pairs for v in pair))
    return share, sure


def watch(
    machine: Machine, job: FieldJob, trend_points: Sequence[TrendPoint], *, stop_us: int | None
) -> Sighting:
    """Return the job's last run if the readings hold it, or else what it waits for.

    `stop_us` is when the machine was first seen stopped after the run before.
    """
    run, first = job.runs[-1], _first(job)
    since_us = microseconds(run.since)
    fresh = [trend_point for trend_point in trend_points if trend_point.time_us >= since_us]
    needed = readings_needed(fresh)
    latest = at_one_speed(fresh, len(fresh))
    steady = _last_steady(fresh, needed)

    def wait(reason: str, warning: str | None = None) -> Sighting:
        return Sighting(waiting=reason, warning=warning, readings=len(latest), needed=needed)

    if not fresh:
        return wait("no new reading has come yet")
    if fresh[-1].rpm == NO_SPEED:
        return wait(_BY_HAND) if fresh[-1].x1 else wait("the readings have no 1X", _LEVEL_ONLY)
    idle = None
    if not fresh[-1].rpm:
        idle = wait("the machine is stopped")
    elif not fresh[-1].x1:
        lasting = len(fresh) >= needed and not any(one.x1 for one in fresh)
        idle = wait(
            "the speed is changing, or no channel has a sound 1X", _LEVEL_ONLY if lasting else None
        )
    elif len(latest) < needed:
        idle = wait(f"{len(latest)} of {needed} readings are at a steady speed")
    if not steady:
        return idle or wait("the speed is changing")
    if problem := _unusable(machine, job, steady[-needed:]):
        return idle or wait(problem, problem)
    if first and abs(steady[-1].rpm / first.rpm - 1) > SAME_RUN_SPEED:
        changed = (
            f"the speed is {steady[-1].rpm:.0f} rpm, and run 1 was "
            f"at {first.rpm:.0f}; the response "
            "to a weight changes with speed, so bring it back"
        )
        return idle or wait("the speed is not that of run 1", changed)
    settled_us = steady[-1].time_us - job.settle_s * 1e6
    if steady[0].time_us > settled_us:
        left_s = (steady[0].time_us - settled_us) / 1e6
        return idle or wait(f"it must run for {left_s:.0f} s more, to settle")

    # A noisy machine needs a longer mean. A settling one must hold still for all of settle_s.
    least = max(needed, sum(trend_point.time_us > settled_us for trend_point in steady))
    stretches = [_stretch(machine, job, steady[-times * least :]) for times in (1, 2, 4)]
    stretches = [stretch for stretch in stretches if stretch.units == stretches[0].units]
    calm = [stretch for stretch in stretches if stretch.unrest(first) is None]
    if not calm:
        return idle or wait(stretches[0].unrest(first) or "")
    measurement = calm[0].measurement()
    cautions = _cautions(first, measurement)
    if first is None and job.guided and not fresh[-1].rpm:
        cautions = ("it is from before the stop, so it doesn't show any cleaning or repair since",)

    # Someone who records a weight before stopping the machine must not get the old vector.
    before = job.runs[-2].measurement if len(job.runs) > 1 else None
    stopped = stop_us is not None and stop_us < microseconds(measurement.began)
    if before and not stopped and not run.retaken:
        share, sure = movement(before, measurement)
        if share < MOVED or not sure:
            return idle or wait(
                "the machine has not been seen to stop, and its vector is as before",
                f"the vector has moved by only {share:.0%}. If the "
                "weights are on already, they are "
                "too small or the machine does not respond: take the run as it is",
            )
    return Sighting(measurement, cautions, readings=needed, needed=needed)


def take_now(machine: Machine, job: FieldJob, trend_points: Sequence[TrendPoint]) -> Sighting:
    """Return the latest readings as the run, steady or not. Raise OutOfTurn if they can't be."""
    since_us, first = microseconds(job.runs[-1].since), _first(job)
    fresh = [trend_point for trend_point in trend_points if trend_point.time_us >= since_us]
    assumed = (_NO_SPEED,) if fresh and fresh[-1].rpm == NO_SPEED else ()
    fresh = _timed(machine, fresh)
    if first is None:  # the machine may have been stopped for the job
        while fresh and not fresh[-1].x1:
            fresh.pop()
    latest = at_one_speed(fresh, len(fresh))[-RUN_READINGS:]
    where = f"run {len(job.runs)} can't be taken"
    if not latest:
        raise OutOfTurn(
            f"{where}: there is no new reading of the machine running at a steady speed"
        )
    if problem := _unusable(machine, job, latest):
        raise OutOfTurn(f"{where}: {problem}")
    measurement = _stretch(machine, job, latest).measurement()
    if first and abs(measurement.rpm / first.rpm - 1) > SAME_SPEED:
        raise OutOfTurn(
            f"{where} at {measurement.rpm:.0f} rpm, as run 1 was at {first.rpm:.0f}; "
            "bring the speed back, or start a new job"
        )
    count = f"{len(latest)} reading{'s' * (len(latest) > 1)}"
    return Sighting(
        measurement,
        (f"it was taken by hand, from {count}", *assumed, *_cautions(first, measurement)),
    )


def _first(job: FieldJob) -> Measurement | None:
    return job.runs[0].measurement if len(job.runs) > 1 else None


def _stretch(machine: Machine, job: FieldJob, trend_points: Sequence[TrendPoint]) -> Stretch:
    """Run 1 settles whether the job has a phase. Weights recorded without a job need one."""
    phased = not job.four_run if _first(job) or not job.guided else None
    return stretch_of(machine, trend_points, phased=phased)


def _timed(machine: Machine, trend_points: Sequence[TrendPoint]) -> list[TrendPoint]:
    return [replace(one, rpm=machine.rpm) if one.rpm == NO_SPEED else one for one in trend_points]


def _last_steady(trend_points: Sequence[TrendPoint], needed: int) -> Sequence[TrendPoint]:
    """Look back past a stop, and past a coast-down that its agent calls steady.

    Once it is running again, the readings to come are better than those before the stop.
    """
    for end in range(len(trend_points), needed - 1, -1):
        if trend_points[-1].rpm and not trend_points[end - 1].rpm:
            break
        if len(steady := at_one_speed(trend_points, end)) >= needed:
            return steady
    return ()


def _unusable(machine: Machine, job: FieldJob, trend_points: Sequence[TrendPoint]) -> str | None:
    stretch = _stretch(machine, job, trend_points)
    phased = stretch.units
    if not phased and stretch.phased:
        return "no channel of the machine file has a phase; check acquisition.tach and the tach"
    earlier = [run.measurement.x1 for run in job.observations]
    wanted = [name for name in machine.channels if all(name in x1 for x1 in earlier)]
    usable = [name for name in wanted if name in phased]
    lost = [name for name in wanted if name not in phased]
    if not stretch.phased:
        return None if usable else f"there is no 1X from {', '.join(lost)}; mend the sensor"
    if len(usable) < len(job.planes):
        return (
            f"{len(job.planes)} planes need as many channels with a phase, and there is none from "
            f"{', '.join(lost)}; mend the sensor, or start a job with fewer planes"
        )
    return None


def _cautions(first: Measurement | None, measurement: Measurement) -> tuple[str, ...]:
    if first is None:
        return ()
    cautions = []
    if abs(measurement.rpm / first.rpm - 1) > _NOTED_SPEED:
        cautions.append(
            f"the speed was {measurement.rpm:.0f} rpm, against {first.rpm:.0f} in run 1, "
            "which makes the weights less sure"
        )
    if lost := [name for name in first.x1 if name not in measurement.x1]:
        cautions.append(f"it has no vector from {', '.join(lost)}")
    return tuple(cautions)
