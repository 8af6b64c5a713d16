"""The machine's severity zone."""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.assessment.estimate import UnbalanceEstimate
from heavyspot.assessment.profile import MachineProfile
from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.history import DAY_US, OVERALL, LatestReadings
from heavyspot.machine import DEFAULT_GROUP, SIGNIFICANT_SHARE


class Zone(BaseModel):
    """The severity zone at the roughest calibrated casing sensor."""

    model_config = ConfigDict(frozen=True)

    zone: str
    channel: str
    overall_mm_s: float
    boundaries_mm_s: tuple[float, float, float]
    group: str
    alarm_mm_s: float | None
    significant_change: bool | None


def zone_of(
    profile: MachineProfile, newest: LatestReadings, estimate: UnbalanceEstimate
) -> Zone | None:
    """Return the zone at the estimate's reading; None without a calibrated casing sensor."""
    levels = {
        point.name: point.level
        for point in estimate.points
        if point.calibrated
        and point.unit == VELOCITY_UNIT
        and (point.has_orders or point.overall is not None)
    }
    levels |= dict(_sent_apart(profile, newest, estimate))
    if not levels or not profile.machine.has_severity:
        return None
    name, severity = max(levels, key=levels.__getitem__), profile.machine.severity
    usual = estimate.baseline.channels.get(name) if estimate.baseline else None
    significant_mm_s = SIGNIFICANT_SHARE * severity.limit_mm_s
    return Zone(
        zone=severity.zone(levels[name]),
        channel=name,
        overall_mm_s=levels[name],
        boundaries_mm_s=severity.boundaries_mm_s,
        group="declared" if severity.zones_mm_s else severity.group or f"{DEFAULT_GROUP} (assumed)",
        alarm_mm_s=severity.alarm_mm_s(usual.level) if usual else None,
        significant_change=abs(levels[name] - usual.level) > significant_mm_s if usual else None,
    )


def _sent_apart(
    profile: MachineProfile, newest: LatestReadings, estimate: UnbalanceEstimate
) -> Iterator[tuple[str, float]]:
    """Yield the last day's latest level of each sensor that reports in readings of its own."""
    machine, reading = profile.machine, estimate.reading
    usual = estimate.baseline.channels if estimate.baseline else {}
    sent = machine.renamed(reading.channels)
    if usual.keys() <= sent.keys():
        return
    for row, (name, channel) in enumerate(machine.channels.items()):
        known = usual[name].indicators if name in usual and name not in sent else None
        if known and channel.calibrated and known.unit == VELOCITY_UNIT and not known.unit_assumed:
            ticks = profile.tick_series(newest)
            age_us, levels = reading.time_us - ticks.time_us, ticks.value[:, row, OVERALL]
            fresh = levels[(age_us > 0) & (age_us < DAY_US) & ~np.isnan(levels)]
            if len(fresh):
                yield name, float(fresh[-1])
