"""Findings that people have confirmed or overruled."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from heavyspot.assessment.alarms import is_alarm
from heavyspot.assessment.findings import Diagnosis, series_at
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.seen import LIKE_SPEED, key_of, known_medians, place_of
from heavyspot.assessment.wording import FAULT_NAMES, beyond_weights
from heavyspot.assessment.work import treats
from heavyspot.diagnosis import OVER_LIMIT, ROTOR, UNKNOWN, ZONE, Finding, Review
from heavyspot.events import Reviewed, WorkDone
from heavyspot.history import LatestReadings
from heavyspot.reading import Reading, microseconds

# Load and heat move a level by a tenth or two. Half as much again, in most of three readings,
# is neither.
WORSE, _WORSE_READINGS = 1.5, 3


def why_not_overruled(found: Finding) -> str | None:
    """Return why this is no matter of opinion, if it is none."""
    if found.kind == "moved":
        return "answer the question on the tach mark and the sensors instead"
    if found.kind in (ZONE, OVER_LIMIT) or is_alarm(found):
        return "a level is over its limit; if the limit is wrong, change that instead"
    return None


def name_of(fault: str, kind: str | None, where: str | None) -> str:
    """Return what to call a finding in a sentence."""
    name = f"the unexplained change ({kind})" if fault == UNKNOWN else FAULT_NAMES.get(fault, fault)
    return name if where in (None, ROTOR) else f"{name} at {where}"


def with_reviews(
    diagnosis: Diagnosis, profile: MachineProfile, newest: LatestReadings, reading: Reading
) -> tuple[Diagnosis, tuple[Finding, ...]]:
    """Return the diagnosis without its overruled findings, and those."""
    reviews = _in_force(profile)
    if not reviews:
        return diagnosis, ()
    kept, overruled = [], []
    for found in (*diagnosis.faults, *diagnosis.symptoms):
        event = reviews.get(found.key)
        if event is None or event.decision == "reopened":
            kept.append(found)
            continue
        review = Review(
            decision=event.decision, by=event.by, note=event.note, time=event.recorded or event.time
        )
        reviewed = found.model_copy(update={"review": review})
        if event.decision == "confirmed":  # for this spell of it, and no later one
            kept.append(found if found.since and found.since > event.time else reviewed)
        elif why_not_overruled(found) or diagnosis.latest.blind:
            kept.append(found)
        elif _is_worse(found, event, profile, newest, reading):
            back = f"it is clearly worse than when {event.by or 'somebody'} overruled it"
            kept.append(found.model_copy(update={"evidence": (*found.evidence, back)}))
        else:
            overruled.append(reviewed)
    faults = tuple(one for one in kept if one.fault != UNKNOWN)
    symptoms = [one for one in kept if one.fault == UNKNOWN]
    if overruled and all(one.fault == "sensor" for one in faults):
        # A level over its limit has lost its explanation, and is over its limit still.
        rough = [one for one in symptoms if one.kind == ZONE]
        if rough and all(one.kind != OVER_LIMIT for one in symptoms):
            symptoms.insert(0, rough[0].model_copy(update={"kind": OVER_LIMIT}))
    return replace(diagnosis, faults=faults, symptoms=tuple(symptoms)), tuple(overruled)


def with_overruled(
    objections: Sequence[Objection], overruled: Sequence[Finding]
) -> Iterator[Objection]:
    """Yield the gate's objections, which say so where they rest on an overruled finding."""
    for one in objections:
        found = next((f for f in overruled if _rests_on(one, f)), None)
        if found and found.review:
            check = f"{found.review.by or 'somebody'} overruled that, which frees no weight"
            yield one.model_copy(update={"check": f"{check}; a balancing job can set it aside"})
        else:
            yield one
    for found in overruled:
        if found.key == ("unbalance", ROTOR) and found.review:
            reason = f"{found.review.by or 'somebody'} overruled the finding of unbalance"
            yield Objection(test="fault", reason=reason, check="take that back first")


def overruled_words(overruled: Sequence[Finding]) -> str:
    """Return the sentence that keeps an overruling in sight, wherever the verdict goes."""
    names = ", ".join(name_of(one.fault, one.kind, one.where) for one in overruled)
    return f" Overruled: {names}." if overruled else ""


def _rests_on(objection: Objection, found: Finding) -> bool:
    return objection.reason in (beyond_weights(found), found.evidence[0])


def _in_force(profile: MachineProfile) -> dict[tuple[str, str | None], Reviewed]:
    """An opinion on a part ends when that part is worked on."""
    reviews: dict[tuple[str, str | None], Reviewed] = {}
    for event in profile.events:
        if isinstance(event, Reviewed):
            reviews[key_of(event.finding)] = event
        elif isinstance(event, WorkDone):
            reviews = {
                key: one
                for key, one in reviews.items()
                if not treats(event, one.finding, profile.machine)
            }
    return reviews


def _is_worse(
    found: Finding,
    event: Reviewed,
    profile: MachineProfile,
    newest: LatestReadings,
    reading: Reading,
) -> bool:
    """Once it has been worse, it stays back. At another speed, that speed's baseline scales it."""
    seen = event.finding
    if found.urgency == "act" and seen.urgency != "act":
        return True
    series, _ = series_at(profile, newest, reading, closely=True)
    series = series[series.time_us >= microseconds(event.time)]
    alike = np.abs(series.rpm - seen.rpm) <= LIKE_SPEED * seen.rpm
    for level in seen.levels:
        if level.value > 0 and (place := place_of(level, profile.machine)):
            value, usual = (one[:, place[0], place[1]] for one in (series.value, series.usual))
            scale = usual / level.usual if level.usual else np.full_like(usual, np.nan)
            scale = np.where(alike | ~(scale > 0), 1.0, scale)
            if (known_medians(value / scale, _WORSE_READINGS) > WORSE * level.value).any():
                return True
    return False
