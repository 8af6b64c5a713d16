"""A machine's vibration level and its last month, for the fleet."""

import numpy as np
from pydantic import BaseModel

from heavyspot.assessment import Assessed, MachineProfile
from heavyspot.basics.units import DISPLACEMENT_UNIT, VELOCITY_UNIT
from heavyspot.history import BROADBAND, DAY_US, OVERALL, points_of
from heavyspot.waveform import UNCALIBRATED

RECENT_DAYS = 30
_BROADBAND_UNIT = "g rms"
_PREFERRED = (VELOCITY_UNIT, DISPLACEMENT_UNIT, _BROADBAND_UNIT, UNCALIBRATED)


class Vibration(BaseModel):
    """The level at the roughest sensor. `days` has (days ago, that day's median), oldest first."""

    level: float
    unit: str
    days: list[tuple[int, float]]


class Vibrations:
    """The days change only with a machine's past, so they are kept until that does."""

    def __init__(self) -> None:
        self._days: dict[str, tuple[object, list[tuple[int, float]]]] = {}

    def of(self, judged: Assessed) -> Vibration | None:
        """Return the level of the last steady reading, in the most telling unit that it has."""
        reading, levels = judged.newest.last_steady, dict[str, dict[str, float]]()
        for point in points_of(judged.machine, reading, {}) if reading else ():
            has_level = point.has_orders or point.overall is not None
            unit = point.unit if has_level else _BROADBAND_UNIT
            level = point.level if has_level else point.broadband_g
            if level is not None:
                levels.setdefault(unit if point.calibrated else UNCALIBRATED, {})[point.name] = (
                    level
                )
        if (shown := next((unit for unit in _PREFERRED if unit in levels), None)) is None:
            return None
        times_us, name = judged.profile.series.time_us, judged.machine.id
        source = (shown, *levels[shown], len(times_us), *times_us[-1:].tolist())
        if name not in self._days or self._days[name][0] != source:
            self._days[name] = source, _days(judged.profile, list(levels[shown]), shown)
        return Vibration(level=max(levels[shown].values()), unit=shown, days=self._days[name][1])


def _days(profile: MachineProfile, names: list[str], unit: str) -> list[tuple[int, float]]:
    series, rows = profile.series, [profile.yardstick.channels.index(name) for name in names]
    levels = np.fmax.reduce(
        series.value[:, rows, BROADBAND if unit == _BROADBAND_UNIT else OVERALL], axis=1
    )
    ago = (series.time_us[-1:] - series.time_us) // DAY_US
    known = np.isfinite(levels) & (ago < RECENT_DAYS)
    return [
        (day, float(f"{np.median(levels[known & (ago == day)]):.3g}"))
        for day in np.unique(ago[known]).tolist()[::-1]
    ]
