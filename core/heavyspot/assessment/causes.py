"""What an apparent unbalance is put down to, once the gate has tested it."""

from dataclasses import replace
from datetime import datetime

from heavyspot.assessment.chain import ChainQuestion
from heavyspot.assessment.findings import Diagnosis, ranked
from heavyspot.assessment.gate import Gate
from heavyspot.assessment.harmonics import CRACK
from heavyspot.assessment.lasting import RAISING
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.pattern import SOFT_SUPPORT
from heavyspot.assessment.wording import sentence
from heavyspot.diagnosis import BESIDE_A_TRIM, ROTOR, UNKNOWN, Finding, finding

_UNBALANCE = ("unbalance", ROTOR)
_NAMED = {CRACK: "crack", SOFT_SUPPORT: "soft-support"}
_ANSWER = "Find out, and record the answer on the machine's page. No weight is advised until then."


def with_causes(diagnosis: Diagnosis, passed: Gate, now: datetime) -> Diagnosis:
    """Return the diagnosis with its unbalance put down to what the gate found instead."""
    if not (diagnosis.faults or passed.questions or passed.objections):
        return diagnosis
    own = next((one for one in diagnosis.faults if one.key == _UNBALANCE), None)
    others = [one for one in diagnosis.faults if one is not own]
    others += [_moved(asked, now) for asked in passed.questions if not asked.resized]
    symptoms, doubt = list(diagnosis.symptoms), _doubt_of_the_cause(passed)
    # A crack makes next to no axial motion.
    if doubt and doubt.causes[0] == CRACK and any(one.kind == "angular" for one in others):
        doubt = None
    explained = any(one.fault not in BESIDE_A_TRIM for one in others)
    twice = next((one for one in symptoms if one.kind == "2X"), None)
    if own and not passed.known_bow and _size_holds(own, passed):
        found = _in_place_of(own, doubt) if doubt else own
    elif not own and doubt and doubt.causes[0] == CRACK and twice and not others:
        found = _in_place_of(twice, doubt)  # within its limit, so far
        symptoms.remove(twice)
    elif not own and doubt and passed.off_since and not explained:
        found = _in_place_of(finding(UNKNOWN, doubt.reason), doubt)
        found = found.model_copy(
            update={"since": passed.off_since, "seen": now, "readings": RAISING}
        )
    else:
        return replace(diagnosis, faults=tuple(ranked(others)))
    if found.fault == UNKNOWN:
        return replace(diagnosis, faults=tuple(ranked(others)), symptoms=(found, *symptoms))
    return replace(diagnosis, faults=tuple(ranked([*others, found])), symptoms=tuple(symptoms))


def _doubt_of_the_cause(passed: Gate) -> Objection | None:
    """Some objections withhold the weight, and still leave unbalance the likeliest cause."""
    for one in passed.objections:
        if one.causes and (
            one.test == "pattern"
            or (one.test == "steadiness" and not passed.steady.mostly_stays)
            or (one.test == "harmonics" and one.causes[0] == CRACK)
        ):
            return one
    return None


def _size_holds(own: Finding, passed: Gate) -> bool:
    """A moved tach mark leaves the size of a measured unbalance right, and nothing else."""
    measured = own.indicator == "unbalance" and own.trend is not None
    return all(one.resized or (measured and one.turned_deg) for one in passed.questions)


def _moved(asked: ChainQuestion, now: datetime) -> Finding:
    found = finding("sensor", f"{asked.seen}; {asked.question}?", kind="moved", where=asked.where)
    lasted = {"since": asked.time, "seen": now, "readings": RAISING}
    return found.model_copy(update={**lasted, "action": _ANSWER})


def _in_place_of(own: Finding, objection: Objection) -> Finding:
    """Return the objection's finding, with the history of the one that it replaces."""
    update = own.model_dump(include={"since", "seen", "readings", "urgency"})
    if fault := _NAMED.get(objection.causes[0]):
        found = finding(fault, objection.reason)
    else:
        found = finding(UNKNOWN, objection.words, kind=objection.test)
        update["action"] = sentence(objection.check)
    if fault == "crack":
        update["urgency"] = "act"
    elif objection.test == "steadiness" and own.urgency != "act":
        update["urgency"] = "watch"
    # The size of an unbalance that is none says nothing.
    trend = own.trend if own.trend and own.trend.indicator != "unbalance" else None
    return found.model_copy(update={**update, "trend": trend, "indicator": "1X"})
