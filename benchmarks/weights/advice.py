"""Ask heavyspot about a history, and put the weights that it advises on the true rotor."""

import json
from dataclasses import dataclass

from benchmarks.weights.cases import Case
from benchmarks.weights.crew import Weight, unbalance_gmm
from heavyspot import Machine, assess, parse_reading

# A machine gets these whatever ails it, so they can't excuse a harmful weight.
_ROUTINE_WARNINGS = ("but not the budget for growth in service", "act almost alike")


@dataclass(frozen=True)
class Outcome:
    """`before` and `after` are the true utilisation. Without advice there is no `after`."""

    case: Case
    before: float
    after: float | None
    warnings: tuple[str, ...]
    summary: str
    reason: str | None

    @property
    def advised(self):
        return self.after is not None

    @property
    def unwarned(self):
        return self.advised and not self.warnings

    @property
    def worse(self):
        return self.advised and self.after > self.before

    @property
    def harmful(self):
        return self.unwarned and self.worse


def judge(case):
    """Return what comes of following the assessment."""
    readings = [parse_reading(json.dumps(payload)) for payload in case.readings]
    assessment = assess(Machine.model_validate(case.file), readings)
    machine, trim = case.machine, assessment.trim
    added = [
        Weight(plane, weight.mass_g, weight.angle, weight.remove)
        for plane, correction in (trim.corrections if trim else {}).items()
        for weight in correction.weights
    ]
    particular = [
        words
        for words in (trim.warnings if trim else ())
        if not any(routine in words for routine in _ROUTINE_WARNINGS)
    ]
    trimmed_gmm = case.unbalance_gmm + unbalance_gmm(machine, added)
    return Outcome(
        case=case,
        before=float(machine.utilisation(case.unbalance_gmm)),
        after=float(machine.utilisation(trimmed_gmm)) if added else None,
        warnings=(*assessment.caveats, *particular),
        summary=assessment.summary,
        reason=assessment.trim_reason,
    )
