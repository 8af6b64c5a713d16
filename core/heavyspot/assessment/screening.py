"""What one steady reading shows, before the others have their say."""

import math

from heavyspot.assessment import wording
from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.evidence import FACT, GUESS, Key, Screening
from heavyspot.assessment.profile import MachineProfile
from heavyspot.diagnosis import FEW_TURNS, Evidence, Finding, diagnose, sensor_faults, symptom
from heavyspot.growth import Step
from heavyspot.machine import Machine

# Unbalance carried from another speed by its 1X is good to about a quarter.
_CARRIED_MARGIN = 1.25


def screen(
    machine: Machine, profile: MachineProfile, estimate: UnbalanceEstimate, step: Step | None = None
) -> Screening:
    """Return the rules' findings on the estimate's reading. `step` is one of the unbalance."""
    reading, rpm, points = estimate.reading, estimate.rpm, estimate.points
    baseline, design, proven = estimate.baseline, profile.design, estimate.proven
    within = proven is None and _carried_utilisation(profile, estimate) < _CARRIED_MARGIN
    evidence = Evidence(
        machine=machine,
        reading=reading,
        points=points,
        baseline=baseline,
        unbalance=proven,
        step=step,
        resonances_rpm=[*machine.resonances_rpm, *(r.rpm for r in profile.swept_resonances)]
        or design.resonances_rpm,
        steady_resonances_rpm=[r.rpm for r in profile.resonances],
        whirl_margin=design.whirl(rpm)[0],
        speed_points=profile.speed_points,
        within_tolerance=within,
    )
    found = diagnose(evidence)
    sensors = sensor_faults(machine, reading, estimate.faded)
    facts = []
    if not points and not sensors:
        facts.append(wording.no_channel_matches(machine, reading))
    elif profile.baselines.given and (
        unused := wording.unused_baseline(profile.baselines, points, rpm)
    ):
        facts.append(unused)
    if estimate.guessed and (guess := estimate.unbalance) and estimate.least_utilisation(1) > 1:
        found.append(symptom(GUESS, wording.guessed_excess(guess), indicator="1X"))
    if baseline and baseline.doubt:
        indicator, words = baseline.doubt
        urgency = "plan" if indicator == "broadband" else "watch"  # 1X may well be a resonance's
        found.append(symptom(FACT, words).model_copy(update={"urgency": urgency}))
    keyed: dict[Key, Finding] = {}
    for one in (*found, *sensors, *(symptom(FACT, fact) for fact in facts)):
        keyed.setdefault(one.key, one)
    return Screening(
        time_us=estimate.time_us,
        found=keyed,
        channels=frozenset(machine.renamed(reading.channels)),
        blind=not points,
        brief=evidence.turns < FEW_TURNS,
        utilisation=proven.utilisation if proven else None,
        least_utilisation=estimate.least_utilisation(1) if proven else 0.0,
        settled=not keyed and not within,
    )


def _carried_utilisation(profile: MachineProfile, estimate: UnbalanceEstimate) -> float:
    """Return the utilisation that this 1X means, by how the two went together where measured."""
    usual = estimate.baseline.channels if estimate.baseline else {}
    pairs = [
        (abs(p.x1), usual[p.name].orders[0])
        for p in estimate.points
        if p.name in usual and usual[p.name].orders
    ]
    if not pairs or profile.baseline_utilisation is None:
        return math.inf
    now, then = (math.hypot(*sizes) for sizes in zip(*pairs, strict=True))
    return profile.baseline_utilisation * now / then if then else math.inf
