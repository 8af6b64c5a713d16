"""The rules that name a fault. Each is one function: evidence in, a finding out."""

from heavyspot.diagnosis.bearing_rates import channel_rates, rates
from heavyspot.diagnosis.channel_group import amount, limit_of
from heavyspot.diagnosis.clipping import CLIPPING
from heavyspot.diagnosis.evidence import FEW_TURNS, Evidence, has_fallen
from heavyspot.diagnosis.finding import (
    BESIDE_A_TRIM,
    RATES,
    ROTOR,
    UNKNOWN,
    URGENCIES,
    Finding,
    IndicatorTrend,
    Review,
    Urgency,
    finding,
    symptom,
)
from heavyspot.diagnosis.impact_rules import IRREGULAR
from heavyspot.diagnosis.impacts import least_depth
from heavyspot.diagnosis.order_rules import RESONANCE_MARGIN
from heavyspot.diagnosis.rules import DOUBT, diagnose
from heavyspot.diagnosis.sensor_rules import has_faded, sensor_faults
from heavyspot.diagnosis.symptoms import OF_IMPACTS, OVER_LIMIT, TONES, ZONE

__all__ = [
    "BESIDE_A_TRIM", "CLIPPING", "DOUBT", "FEW_TURNS", "IRREGULAR", "OF_IMPACTS", "OVER_LIMIT",
    "RATES", "RESONANCE_MARGIN", "ROTOR", "TONES", "UNKNOWN", "URGENCIES", "ZONE", "Evidence",
    "Finding", "IndicatorTrend", "Review", "Urgency", "amount", "channel_rates", "diagnose",
    "finding", "has_faded", "has_fallen", "least_depth", "limit_of", "rates", "sensor_faults",
    "symptom",
]  # fmt: skip
