"""A machine's verdict, growth and forecast, from its file, its readings and its events."""

from heavyspot.assessment.alarms import is_alarm
from heavyspot.assessment.forecasts import LimitDate
from heavyspot.assessment.levels import level_trend
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.profile import MachineProfile, Memo, learn
from heavyspot.assessment.replay import Assessed, assess_each
from heavyspot.assessment.reviews import WORSE, name_of, why_not_overruled
from heavyspot.assessment.rougher import with_levels_before
from heavyspot.assessment.seen import LIKE_SPEED, seen_finding
from heavyspot.assessment.series import COLUMNS, IndicatorSeries
from heavyspot.assessment.trend import TrendedSeries, choose_trend
from heavyspot.assessment.verdict import Assessment, BaselineUsed, assess, judge
from heavyspot.assessment.wording import (
    FAULT_NAMES,
    grams,
    plane_weights_words,
    sentence,
    trim_words,
    weights_words,
)
from heavyspot.assessment.work import WORK_NAMES, left_standing
from heavyspot.assessment.zone import Zone

__all__ = [
    "COLUMNS", "FAULT_NAMES", "LIKE_SPEED", "WORK_NAMES", "WORSE", "Assessed", "Assessment",
    "BaselineUsed", "IndicatorSeries", "LimitDate", "MachineProfile", "Memo", "Objection",
    "TrendedSeries", "Zone", "assess", "assess_each", "choose_trend", "grams",
    "is_alarm", "judge", "learn", "left_standing", "level_trend", "name_of", "plane_weights_words",
    "seen_finding", "sentence", "trim_words", "weights_words", "why_not_overruled",
    "with_levels_before",
]  # fmt: skip
