"""What a clipped channel still says of the machine."""

from collections.abc import Iterator

from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import UNKNOWN, Finding, finding
from heavyspot.history import BROADBAND, OVERALL, RISEN_RATIO, indicators_of

CLIPPING = "clipping"
# A clipped level is the least that it can be, and nobody can see how much more is to come.
_CLIPPED_ACT_RATIO = 2.0


def beyond_range(evidence: Evidence) -> Iterator[Finding]:
    """Yield a symptom for each sensor that had room in its baseline, and is now driven to clip."""
    machine, reading, baseline = evidence.machine, evidence.reading, evidence.baseline
    rises = []
    for name, sent in machine.renamed(reading.channels).items():
        if "clipped" not in sent.quality or not baseline or name not in baseline.channels:
            continue
        now, usual = indicators_of(sent, rpm=reading.rpm, has_shaft=False), baseline.channels[name]
        at = BROADBAND if now.values[BROADBAND] and usual.broadband_g else OVERALL
        if (size := now.values[at]) and (then := usual.indicators.values[at]):
            rises.append((size / then, name))
    for ratio, name in sorted(rises, reverse=True):
        if ratio > RISEN_RATIO:
            yield finding(
                UNKNOWN,
                f"vibration at {name} has outgrown its sensor's range, and is at least "
                f"{ratio:.1f} times its baseline",
                kind=CLIPPING,
                where=machine.channels[name].bearing or name,
                channel=name,
            ).model_copy(
                update={
                    "urgency": "act" if ratio >= _CLIPPED_ACT_RATIO else "plan",
                    "action": "Measure there by hand now. If the machine is smooth, check the "
                    "sensor's mounting and cable.",
                }
            )
