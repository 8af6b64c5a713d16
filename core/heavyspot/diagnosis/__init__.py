"""The rules that name a fault. Each is one function: evidence in, a finding out."""

from heavyspot.diagnosis.bearing_rules import rates
from heavyspot.diagnosis.channel_group import limit_of
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import BESIDE_A_TRIM, Finding
from heavyspot.diagnosis.order_rules import RESONANCE_MARGIN
from heavyspot.diagnosis.rules import Diagnosis, diagnose
from heavyspot.diagnosis.sensor_rules import has_faded, sensor_fault

__all__ = [
    "BESIDE_A_TRIM", "RESONANCE_MARGIN", "Diagnosis", "Evidence", "Finding", "diagnose",
    "has_faded", "limit_of", "rates", "sensor_fault",
]  # fmt: skip
