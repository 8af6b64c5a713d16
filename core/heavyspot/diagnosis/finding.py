"""What a rule returns."""

from datetime import datetime
from typing import Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field

from heavyspot.history import Point

Urgency = Literal["watch", "plan", "act"]
URGENCIES: tuple[Urgency, ...] = get_args(Urgency)
UNKNOWN = "undetermined"
ROTOR = "shaft"  # where the monitored rotor's own faults are


class IndicatorTrend(BaseModel):
    """An indicator now, against its baseline at the same speed.

    `per_day` is its relative growth, which is None until there are readings enough to tell, and 0
    unless it stands out from the scatter.
    """

    model_config = ConfigDict(frozen=True)

    indicator: str
    channel: str | None
    unit: str
    now: float
    baseline: float | None
    ratio: float | None
    per_day: float | None
    doubling_days: float | None
    summary: str


class Review(BaseModel):
    """What a person made of a finding."""

    model_config = ConfigDict(frozen=True)

    decision: Literal["confirmed", "overruled"]
    by: str
    note: str
    time: datetime


class Finding(BaseModel):
    """A fault at one place, the evidence for it in words, and what to do.

    `confidence` ranks findings by how much independent evidence agrees. It is no probability.
    A rule fills in what one reading shows. The assessment adds when the evidence began and was
    last `seen`, in how many `readings`, the trend and the urgency.
    """

    model_config = ConfigDict(frozen=True)

    fault: str
    confidence: float
    evidence: tuple[str, ...]
    action: str
    kind: str | None = None
    where: str | None = None
    since: datetime | None = None
    seen: datetime | None = None
    readings: int = 1
    urgency: Urgency = "plan"
    trend: IndicatorTrend | None = None
    review: Review | None = None
    # What to follow it by. Without a channel, that is the one which shows the indicator most.
    indicator: str = Field(default="overall", exclude=True)
    channel: str | None = Field(default=None, exclude=True)

    @property
    def key(self) -> tuple[str, str | None]:
        """What makes two readings' findings one: the fault and its place, or a symptom's kind."""
        return self.fault, self.kind if self.fault == UNKNOWN else self.where

    @property
    def of_a_bearing(self) -> bool:
        """Whether it is damage to a rolling bearing."""
        return self.fault.startswith("bearing")

    def at_most(self, confidence: float) -> Self:
        """Return the finding, ranked no higher than this."""
        return self.model_copy(update={"confidence": min(self.confidence, confidence)})


ACTIONS = {
    "unbalance": "Clean and inspect the rotor, then balance it.",
    "misalignment": "Check the coupling, soft foot and alignment.",
    "bent-shaft": "Measure the shaft's runout with a dial gauge.",
    "looseness": "Check the hold-down bolts, the bearing fits and the base.",
    "crack": "Fit no weight. Stop it soon and inspect the shaft for a crack.",
    "soft-support": "Fit no weight. Check the hold-down bolts, any sheave and the sensors.",
    "rub": "Look for contact at seals, guards and blade tips.",
    "whirl": "Check the bearing's clearance, load and lubricant; avoid this speed.",
    "resonance": "Move the speed away from the resonance, or stiffen the support.",
    "blade-pass": "Check the flow, and the gap between blades and casing.",
    "electrical": "Cut the power while measuring: if it stops at once, check air gap and supply.",
    "belt": "Check the belt for wear and tension, and the pulleys for alignment.",
    "gear": "Inspect the teeth and the oil, and check backlash and alignment.",
    "bearing": "Check the bearing's lubrication, and plan to replace it.",
    "bearing-outer": "Plan to replace the bearing.",
    "bearing-inner": "Plan to replace the bearing.",
    "bearing-ball": "Plan to replace the bearing.",
    "bearing-cage": "Replace the bearing soon: a cage can fail without more warning.",
    "sensor": "Check the sensor, its mounting and its cable.",
    UNKNOWN: "Look at the machine and its spectrum. If all is well, reset its baseline.",
}
RATES = {
    "bearing-outer": "BPFO",
    "bearing-inner": "BPFI",
    "bearing-ball": "2×BSF",
    "bearing-cage": "FTF",
}
_INDICATORS = {
    **dict.fromkeys(("unbalance", "bent-shaft", "resonance"), "1X"),
    **dict.fromkeys(("rub", "whirl"), "subsynchronous"),
    **RATES,
    "misalignment": "2X",
    "looseness": "harmonics",
    "bearing": "broadband",
}
# Flow and magnetic forces leave 1X alone, and a bad sensor is left out of it. Every other fault
# is repaired before a trim.
BESIDE_A_TRIM = ("unbalance", "blade-pass", "electrical", "sensor")
_BASE_CONFIDENCE, _MOST_CONFIDENCE = 0.6, 0.97


def finding(
    fault: str,
    *evidence: str | None,
    kind: str | None = None,
    doubt: float = 1.0,
    where: str | None = ROTOR,
    indicator: str | None = None,
    channel: str | None = None,
) -> Finding:
    """Return a finding from the evidence that is there. Each further piece halves the doubt."""
    given = tuple(piece for piece in evidence if piece)
    confidence = 1 - doubt * (1 - _BASE_CONFIDENCE) / 2 ** (len(given) - 1)
    return Finding(
        fault=fault,
        confidence=round(min(_MOST_CONFIDENCE, max(0.3, confidence)), 2),
        evidence=given,
        action=ACTIONS[fault],
        kind=kind,
        where=where,
        indicator=indicator or _INDICATORS.get(fault, "overall"),
        channel=channel,
    )


def symptom(
    kind: str, words: str, *, indicator: str = "overall", point: Point | None = None
) -> Finding:
    """Return something that is off, where no rule can name the cause."""
    where, channel = (point.place, point.name) if point else (None, None)
    return finding(UNKNOWN, words, kind=kind, where=where, indicator=indicator, channel=channel)
