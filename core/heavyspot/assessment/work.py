"""What logged work does to findings: only the readings after it can end one.

Work starts a new baseline, which would take any fault that is left for normal. So the findings
that stood are carried over it, until their levels have fallen back.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from heavyspot.assessment.findings import Diagnosis, ranked, series_at
from heavyspot.assessment.lasting import RAISING
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.seen import at_speed, key_of, known_medians, place_of, seen_finding
from heavyspot.assessment.series import IndicatorSeries
from heavyspot.diagnosis import (
    OVER_LIMIT,
    RATES,
    ROTOR,
    UNKNOWN,
    URGENCIES,
    ZONE,
    Finding,
    finding,
)
from heavyspot.events import (
    Balanced,
    BaselineReset,
    Event,
    Level,
    Responded,
    SeenFinding,
    Work,
    WorkDone,
)
from heavyspot.history import LatestReadings
from heavyspot.machine import Machine
from heavyspot.reading import Reading, microseconds

WORK_NAMES: dict[Work, str] = {
    "bearing-replaced": "Bearing replaced",
    "aligned": "Aligned",
    "cleaned": "Rotor cleaned",
    "rotor-replaced": "Rotor replaced",
    "sensor-replaced": "Sensor replaced",
    "tach-moved": "Tach mark moved",
    "other": "Other repair",
}
_TREATS: dict[Work, tuple[str, ...]] = {
    "bearing-replaced": ("looseness", "whirl"),
    "aligned": ("misalignment", "belt"),
    "cleaned": ("unbalance",),
    "rotor-replaced": ("unbalance", "bent-shaft", "crack", "rub", "blade-pass"),
}
# A level that was less than this over its baseline can't show by falling that a fault has gone.
_RAISED = 1.25
# Early bearing damage misses single readings, so it takes this many to end what was not treated.
_CLEARING, _CLEARING_TREATED = 12, 3
# A turn that is this far off leaves a third of the unbalance after a trim.
_MARK_SLACK_DEG = 20.0


def treats(work: WorkDone, seen: SeenFinding, machine: Machine) -> bool:
    """Say whether this work may well have cured a finding."""
    if work.work == "sensor-replaced":
        channels = {seen.where, *(level.channel for level in seen.levels)}
        sensor = machine.channels.get(work.where or "")
        return work.where in (None, *channels) or (
            seen.fault == "sensor" and sensor is not None and sensor.bearing == seen.where
        )
    if seen.fault.startswith("bearing") and work.work == "bearing-replaced":
        return work.where in (None, seen.where) or seen.where not in machine.bearings
    unnamed = seen.fault == UNKNOWN and work.work != "tach-moved"
    return unnamed or work.work == "other" or seen.fault in _TREATS.get(work.work, ())


def left_standing(
    work: WorkDone,
    findings: Sequence[Finding],
    profile: MachineProfile,
    newest: LatestReadings,
    reading: Reading | None,
) -> tuple[SeenFinding, ...]:
    """Return what new work must carry. `reading` is the one that these findings rest on."""
    keys, earlier = {one.key for one in findings}, last_work(profile.events)
    fresh = reading is not None and reading.time_us >= profile.repaired_us
    # The first record of a finding has the baseline of the sound machine.
    kept = {key_of(one): one for one in (earlier.standing if earlier else ())}
    kept = {key: one for key, one in kept.items() if key in keys or not fresh}
    for found in findings:
        # What is held against a limit needs no baseline, and is found again.
        if reading and found.indicator != "unbalance" and found.kind not in (ZONE, OVER_LIMIT):
            seen = seen_finding(found, profile, newest, reading)
            if levels := _raised(seen):
                kept.setdefault(found.key, seen.model_copy(update={"levels": levels}))
        elif reading and found.indicator == "unbalance" and work.changes_chain:
            kept.setdefault(found.key, _by_its_1x(found, profile, newest, reading))
    return tuple(
        one.model_copy(update={"treated": one.treated or treats(work, one, profile.machine)})
        for one in kept.values()
    )


def with_carried(
    diagnosis: Diagnosis, profile: MachineProfile, newest: LatestReadings, reading: Reading
) -> Diagnosis:
    """Return the diagnosis with the findings that have outlasted the last work."""
    work = last_work(profile.events)
    if work is None or not work.standing:
        return diagnosis
    series, _ = series_at(profile, newest, reading, closely=True)
    series = series[series.time_us >= profile.repaired_us]
    trimmed = any(isinstance(e, Balanced) and e.time >= work.time for e in profile.events)
    measured = diagnosis.latest.utilisation is not None
    found = {one.key: one for one in (*diagnosis.faults, *diagnosis.symptoms)}
    for seen in work.standing:
        weighed_anew = seen.fault == "unbalance" and (trimmed or profile.job_open or measured)
        own = at_speed(series, seen.rpm)
        if not weighed_anew and _still_stands(seen, own, profile.machine):
            carried = _carried(seen, work, reading, len(own.time_us))
            found[carried.key] = _worse_of(found.get(carried.key), carried)
    return replace(
        diagnosis,
        faults=tuple(ranked([one for one in found.values() if one.fault != UNKNOWN])),
        symptoms=tuple(one for one in found.values() if one.fault == UNKNOWN),
    )


def mark_doubts(
    profile: MachineProfile, newest: LatestReadings, reading: Reading
) -> Iterator[Objection]:
    """Yield an objection unless the phases bear out the angle that was typed for a moved mark."""
    moved = None
    for event in profile.events:
        if isinstance(event, WorkDone) and event.settles_phase:
            moved = event if event.turned_deg is None or event.before else moved
        elif isinstance(event, Responded) and len(event.runs) > 2:
            moved = None
    if moved is None or moved.before is None or moved.turned_deg is None:
        return
    series, _ = series_at(profile, newest, reading, closely=True)
    series = at_speed(series[series.time_us >= microseconds(moved.time)], moved.before.rpm)
    before = profile.machine.renamed(moved.before.x1)
    then = np.array([before[n].value if n in before else np.nan for n in profile.machine.channels])
    turn = complex(np.nansum(series.x1[:RAISING] * then.conj()))
    seen_deg = math.degrees(np.angle(turn))
    if turn and abs((seen_deg - moved.turned_deg + 180) % 360 - 180) <= _MARK_SLACK_DEG:
        return
    shown = f"they turned by {seen_deg:+.0f}°" if turn else "no reading at that speed shows it yet"
    yield Objection(
        test="chain",
        reason=f"the moved tach mark should turn the phases by {moved.turned_deg:+.0f}°, "
        f"but {shown}",
        check="correct the entry, or measure the coefficients anew with trial runs",
    )


def last_work(events: Sequence[Event]) -> WorkDone | None:
    """Return the last work, unless a reset has since declared the machine sound."""
    last = next((e for e in reversed(events) if isinstance(e, WorkDone | BaselineReset)), None)
    return last if isinstance(last, WorkDone) else None


def _by_its_1x(
    found: Finding, profile: MachineProfile, newest: LatestReadings, reading: Reading
) -> SeenFinding:
    """Work that may cost the coefficients leaves only 1X to follow an unbalance by."""
    by_1x = found.model_copy(update={"indicator": "1X", "channel": None, "trend": None})
    seen = seen_finding(by_1x, profile, newest, reading)
    # An unbalance that the baseline holds too must halve.
    levels = _raised(seen) or tuple(one.model_copy(update={"usual": None}) for one in seen.levels)
    return seen.model_copy(update={"levels": levels[:1]})


def _raised(seen: SeenFinding) -> tuple[Level, ...]:
    """The overall level rises with any fault, so it speaks only for one that has no other."""
    levels = [
        one
        for one in seen.levels
        if (one.usual is not None or one.indicator in RATES.values())
        and one.value > _RAISED * (one.usual or 0)
    ]
    return tuple(one for one in levels if one.indicator != "overall" or one is seen.levels[0])


def _still_stands(seen: SeenFinding, series: IndicatorSeries, machine: Machine) -> bool:
    """A level has fallen back once it is nearer, as a ratio, to its old baseline."""
    count, fallen = _CLEARING_TREATED if seen.treated else _CLEARING, []
    for level in seen.levels:
        place = place_of(level, machine)
        values = series.value[:, place[0], place[1]] if place else np.zeros(1)
        medians = known_medians(values, min(count, int((~np.isnan(values)).sum())))
        middle = math.sqrt(level.value * level.usual) if level.usual else level.value / 2
        # Until a reading can tell, the work has the benefit of the doubt only where it was aimed.
        fallen.append(bool((medians < middle).any()) if len(medians) else seen.treated)
    return not (any(fallen) if seen.treated else all(fallen))


def _carried(seen: SeenFinding, work: WorkDone, reading: Reading, readings: int) -> Finding:
    level, after = seen.levels[0], "has not cured it" if seen.treated else "was not aimed at it"
    then = seen.evidence.partition("; ")[0].replace(" is ", " was ", 1)
    when = "before"
    if seen.since and seen.since >= work.time:  # the work was logged late
        when, after = "after", "may have caused it"
    found = finding(
        seen.fault,
        f"{when} the work, {then}, and that has not fallen back",
        f"the work of {work.time:%Y-%m-%d} {after}",
        kind=seen.kind,
        where=seen.where or (ROTOR if seen.fault == "unbalance" else None),
        indicator=level.indicator,
    )
    lasted = {"since": seen.since, "seen": reading.time, "readings": RAISING + readings}
    return found.model_copy(update={**lasted, "urgency": seen.urgency})


def _worse_of(found: Finding | None, carried: Finding) -> Finding:
    """Against the new baseline, the rules make too little of an old fault."""
    if found is None:
        return carried
    if found.indicator == "unbalance":
        return found
    urgency = max(found.urgency, carried.urgency, key=URGENCIES.index)
    trend = found.trend if found.trend and found.trend.per_day else None
    update = {"urgency": urgency, "since": carried.since, "trend": trend}
    return found.model_copy(update={**update, "evidence": (*found.evidence, carried.evidence[1])})
