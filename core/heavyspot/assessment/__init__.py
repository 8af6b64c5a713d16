"""A machine's verdict, growth and forecast, from its file, its readings and its events."""

from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.forecasts import LimitDate
from heavyspot.assessment.profile import MachineProfile, learn
from heavyspot.assessment.trend import TrendedSeries, choose_trend
from heavyspot.assessment.verdict import Assessment, BaselineUsed, Zone, assess, judge
from heavyspot.assessment.wording import (
    FAULT_NAMES,
    grams,
    plane_weights_words,
    sentence,
    trim_words,
    weights_words,
)

__all__ = [
    "FAULT_NAMES", "Assessment", "BaselineUsed", "LimitDate", "MachineProfile", "TrendedSeries",
    "UnbalanceEstimate", "Zone", "assess", "choose_trend", "grams", "judge", "learn",
    "plane_weights_words", "sentence", "trim_words", "weights_words",
]  # fmt: skip
