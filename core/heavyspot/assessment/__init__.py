"""A machine's verdict, growth and forecast, from its file, its readings and its events."""

from heavyspot.assessment.forecasts import LimitDate
from heavyspot.assessment.levels import level_trend
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.profile import MachineProfile, learn
from heavyspot.assessment.replay import Assessed, assess_each
from heavyspot.assessment.series import COLUMNS, IndicatorSeries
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
    "COLUMNS", "FAULT_NAMES", "Assessed", "Assessment", "BaselineUsed", "IndicatorSeries",
    "LimitDate", "MachineProfile",
    "Objection", "TrendedSeries", "Zone", "assess", "assess_each", "choose_trend", "grams", "judge",
    "learn", "level_trend", "plane_weights_words", "sentence", "trim_words", "weights_words",
]  # fmt: skip
