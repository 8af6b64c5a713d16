"""The maintenance plan: which machine, in which window, with which weights.

Working out what to do is costly, and doesn't depend on today's date; placing it is cheap.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
from pydantic import BaseModel

from heavyspot.assessment import Assessment, LimitDate, MachineProfile, wording
from heavyspot.diagnosis import BESIDE_A_TRIM, ROTOR, URGENCIES, Urgency
from heavyspot.events import PlaneWeight
from heavyspot.jobs.advice import weights_of
from heavyspot.machine import Machine, Window
from heavyspot.reading import from_microseconds
from heavyspot.unbalance import Trim, Unknown, advise_trim, bearing_planes, is_guess

Action = Literal["trim", "balance", "repair", "inspect", "job"]
Status = Literal["planned", "no-window", "overdue", "under-way"]

_OPEN_ENDED = timedelta(days=1)  # how long a window without an end lasts
_SIGMAS_PER_BAND = 2.33  # the width of a 90 % interval, in standard errors of a vector


class Work(BaseModel):
    """What to do at the stop. `weights` are those that the unbalance of `projected_to` needs."""

    action: Action
    instruction: str
    projected_to: datetime | None = None
    weights: tuple[PlaneWeight, ...] = ()
    trim: Trim | None = None


class Need(BaseModel):
    """`due` is the cautious end of the forecast, or when the limit was passed.

    A fault that has no forecast has no `due`. `cycle` is the time of the last balancing.
    """

    assessed: datetime
    cycle: datetime | None
    verdict: str
    utilisation: float | None
    limit: Literal["unbalance", "vibration"] | None
    forecast: LimitDate | None
    due: datetime | None
    over_limit: bool
    urgency: Urgency | None = None
    zone: str | None = None


class PlannedWork(BaseModel):
    """The work in the last window before `due`, and at a stop of its own if that is missed."""

    need: Need
    window: Window | None
    in_window: Work | None
    alone: Work


class Entry(Work, Need):
    """One machine. `flagged` says that no window saves it; `next_window` is then the one after."""

    machine: str
    name: str
    area: str
    status: Status
    flagged: bool
    window: Window | None
    next_window: Window | None
    job: int | None = None


class Plan(BaseModel):
    """The machines that need work, the most pressing first, out of all `machines`."""

    time: datetime
    machines: int
    entries: tuple[Entry, ...]


def planned_work_of(
    machine: Machine, profile: MachineProfile, assessment: Assessment
) -> PlannedWork | None:
    """Return the work that a machine needs or will need; None if none is in sight."""
    running = assessment.last_running or assessment
    dates = filter(None, (assessment.forecast, assessment.vibration_forecast))
    forecast = min(dates, key=lambda date: date.limit_at, default=None)
    used = running.unbalance.utilisation if running.unbalance else None
    if not (
        forecast or running.findings or running.symptoms or assessment.job_open or (used or 0) > 1
    ):
        return None
    rough = running.severity is not None and running.severity.zone in "CD"
    unbalance = next((f for f in running.findings if f.key == ("unbalance", ROTOR)), None)
    if used is None and unbalance and unbalance.trend and unbalance.indicator == "unbalance":
        used = unbalance.trend.now  # from the speed at which it can be measured
    found_over = unbalance is not None and (rough if used is None else used > 1)
    over = found_over or bool(forecast and forecast.reached)
    due = forecast.earliest if forecast else None
    if over:
        due = min(due or running.time, running.time)
    elif running.urgency == "act":
        due = running.time
    elif any(found.fault not in BESIDE_A_TRIM for found in running.findings):
        due = (
            None  # the forecast is the unbalance's, and says nothing of how long a repair can wait
        )
    need = Need(
        assessed=assessment.time,
        cycle=from_microseconds(profile.cycle_us) if profile.cycle_us else None,
        verdict=running.verdict,
        utilisation=used,
        limit=None
        if not (due and (over or forecast))
        else "vibration"
        if (forecast and forecast is assessment.vibration_forecast) or used is None
        else "unbalance",
        forecast=forecast,
        due=due,
        over_limit=over,
        urgency=running.urgency,
        zone=running.severity.zone if running.severity else None,
    )
    saving = [
        w
        for w in machine.maintenance
        if due and not over and running.urgency != "act" and w.start <= due
    ]
    window = max(saving, key=lambda window: window.start, default=None)

    by_levels = not unbalance and bool(
        profile.levels
        and profile.levels[1].forecast
        and not (profile.growth and profile.growth.forecast)
    )

    def work(day: datetime | None) -> Work:
        day = None if day is None or over else max(day, assessment.time)
        if other := _other_work(
            running, assessment, dated=forecast is not None or over, levels_lead=by_levels
        ):
            return other
        trim = _trim(profile, running, day)
        if assessment.growth and assessment.growth.kind == "step" and running.findings:
            text = (
                f"The change was sudden: look for a lost or cracked part first. {trim.instruction}"
            )
            return trim.model_copy(update={"action": "inspect", "instruction": text})
        return trim

    return PlannedWork(
        need=need, window=window, in_window=work(window.start) if window else None, alone=work(due)
    )


def place(
    machine: Machine, planned: PlannedWork, *, now: datetime, job: int | None = None
) -> Entry:
    """Return a machine's entry on this day. `job` is the number of its open job."""
    need, work = planned.need, planned.alone
    ahead = [window for window in machine.maintenance if window_end(window) > now]
    coming = min(ahead, key=lambda window: window.start, default=None)
    window: Window | None = None
    status: Status = "overdue" if need.over_limit else "no-window"
    if work.action == "job":
        status = "under-way"
    elif planned.window and planned.in_window and window_end(planned.window) > now:
        status, window, work = "planned", planned.window, planned.in_window
    elif need.due is None and coming:
        status, window = "planned", coming
    flagged = status in ("overdue", "no-window")
    return Entry(
        **dict(need),
        **dict(work),
        machine=machine.id,
        name=machine.title,
        area=machine.area,
        status=status,
        flagged=flagged,
        window=window,
        next_window=coming if flagged else None,
        job=job,
    )


def plan_of(entries: Iterable[Entry], *, now: datetime, machines: int) -> Plan:
    """Return the entries by urgency, and then by due date. A fault without one is there already."""

    def rank(entry: Entry) -> tuple[int, bool, datetime, str]:
        # Work that a forecast calls for is to be planned, like a fault that grows.
        urgency = entry.urgency if entry.urgency == "act" or not entry.due else "plan"
        return (
            -URGENCIES.index(urgency or "plan"),
            entry.zone != "D",
            entry.due or entry.assessed,
            entry.machine,
        )

    ordered = sorted(entries, key=rank)
    return Plan(time=now, machines=machines, entries=tuple(ordered))


def window_end(window: Window) -> datetime:
    """Return when a window can no longer be used."""
    return window.end or window.start + _OPEN_ENDED


def _other_work(
    running: Assessment, assessment: Assessment, *, dated: bool, levels_lead: bool
) -> Work | None:
    """Return what must be done in place of a trim, or before one."""
    faults = [found.fault for found in running.findings]
    rotors_own = any(found.key == ("unbalance", ROTOR) for found in running.findings)
    trim_due = dated or rotors_own or running.trim is not None or assessment.job_open
    first = [f for f in running.findings if not trim_due or f.fault not in BESIDE_A_TRIM]
    if first:
        names = " and ".join(
            dict.fromkeys(wording.FAULT_NAMES.get(f.fault, f.fault) for f in first)
        )
        then = " first, then measure again before balancing" if trim_due else ""
        wait = {
            "act": "Don't wait for a planned stop.",
            "plan": "How long that can wait is not forecast.",
            "watch": "It is not growing, so it can wait for a convenient stop.",
        }[running.urgency or "plan"]
        placed = first[0].of_a_bearing or first[0].kind == "motor"
        place = f" at {first[0].where}" if placed and first[0].where else ""
        text = f"Repair the {names}{place}{then}: {first[0].evidence[0]}. {wait}"
        if first[0].fault in ("crack", "soft-support") or first[0].kind == "moved":
            text = (
                f"{wording.sentence(f'{names}: {first[0].evidence[0]}')} {first[0].action} {wait}"
            )
            return Work(action="inspect", instruction=text.replace("?.", "?"))
        return Work(action="repair", instruction=text)
    if assessment.job_open:
        return Work(action="job", instruction="A balancing job is open.")
    if trim_due and running.objections:
        return Work(
            action="inspect", instruction=f"Fit no weight yet: {running.objections[0].words}."
        )
    seen = [*running.observations, *(one.evidence[0] for one in running.symptoms)]
    if seen and not faults and running.trim is None:
        return Work(action="inspect", instruction=f"Find the cause first: {seen[0]}.")
    if levels_lead:
        text = "The level is heading for its limit, and 1X doesn't account for it: find the cause."
        return Work(action="inspect", instruction=text)
    if running.objections:
        text = f"Fit no weight yet: {running.objections[0].words}."
        return Work(action="inspect", instruction=text)
    return None


def _trim(profile: MachineProfile, running: Assessment, day: datetime | None) -> Work:
    try:
        trim = (
            running.trim
            if day is None and running.trim
            else _project(profile, day or running.time, running.caveats)
        )
    except Unknown as unknown:
        reason = (day is None and running.unbalance and running.trim_reason) or unknown.reason
        return Work(
            action="balance", instruction=f"Allow for a balancing job with trial runs: {reason}."
        )
    weights = weights_of(profile.fitted, trim)
    text = f"{wording.changes_words(weights)} ({trim.basis} coefficients)."
    if not weights:
        text = (
            "No weight that the free holes and the sizes at hand allow would "
            "help; clean the rotor, or free some holes."
        )
    return Work(
        action="trim" if weights else "inspect",
        instruction=text,
        projected_to=day or running.time,
        weights=weights,
        trim=trim,
    )


def _project(profile: MachineProfile, day: datetime, caveats: Sequence[str]) -> Trim:
    """Return the trim for the vectors expected on this day, with the forecast's doubt in it."""
    machine, trend, growth = profile.fitted, profile.trend, profile.growth
    if trend is None or growth is None or not growth.reference_rpm:
        raise Unknown("there is too little steady running since the last balancing")
    rpm, time_s = growth.reference_rpm, day.timestamp()
    coefficients, expected = profile.influence(rpm), growth.project(time_s)
    if not trend.phased:
        raise Unknown("the readings have no phase, which needs a tach")
    names = trend.names
    if trend.of_unbalance:
        bearings = bearing_planes(machine, coefficients.planes)
        if bearings.names != trend.names:
            raise Unknown("the planes that were followed have no coefficients at the usual speed")
        expected = coefficients.matrix @ np.linalg.pinv(bearings.lever) @ expected
        names = coefficients.channels
    vectors = {
        name: complex(x1) for name, x1 in zip(names, expected, strict=True) if np.isfinite(x1)
    }
    band = growth.band(np.array([time_s]))
    share = 0.0
    if band is not None and band.expected[0] > 0:
        share = float((band.high - band.low)[0] / band.expected[0]) / _SIGMAS_PER_BAND
    noise = {name: share * abs(x1) for name, x1 in vectors.items()}
    trim = advise_trim(machine, coefficients, vectors, rpm=rpm, noise=noise)
    cautions = wording.trim_cautions(None, None, guessed=is_guess(coefficients))
    return trim.model_copy(update={"warnings": (*trim.warnings, *cautions, *caveats)})
