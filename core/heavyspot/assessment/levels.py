"""The series of overall and broadband levels, which is followed where 1X is not the whole story."""

from collections.abc import Sequence

import numpy as np

from heavyspot.assessment.series import LIMIT, IndicatorSeries
from heavyspot.assessment.trend import Row, TrendedSeries
from heavyspot.diagnosis import limit_of
from heavyspot.history import BROADBAND, DAY_US, OVERALL, X1, TrendPoint
from heavyspot.machine import Machine

_LATEST = 12
# A smaller rise is within what load does. A date needs some of the way to the limit behind it.
_RISEN, _RISEN_SCATTERS, _SHARE_OF_LIMIT = 0.1, 3.0, 0.1


def has_other_rise(machine: Machine, series: IndicatorSeries) -> bool:
    """Say whether a level has lately stood over its baseline by more than its 1X accounts for."""
    # A rise of some hours is the process as often as not, and no ground for a date.
    day = int((series.time_us > series.time_us[-1:] - DAY_US).sum())
    late = series[-max(_LATEST, day) :]
    watched = [OVERALL, BROADBAND] if machine.severity.broadband_g else [OVERALL]
    now, usual, scatter = (table[..., watched] for table in (late.value, late.usual, late.scatter))
    least = np.fmax(_RISEN * usual, _RISEN_SCATTERS * scatter)
    limit = now[..., 0] / np.fmax(late.value[..., LIMIT], 1e-9)
    least[..., 0] = np.fmax(
        least[..., 0], _SHARE_OF_LIMIT * limit * ~np.isnan(late.value[..., LIMIT])
    )
    power = now**2
    power[..., 0] -= np.nan_to_num(late.value[..., X1] ** 2 - late.usual[..., X1] ** 2).clip(0)
    return bool((2 * (power > (usual + least) ** 2).sum(axis=0) > len(late.rpm)).any())


def level_trend(machine: Machine, rollups: Sequence[TrendPoint]) -> TrendedSeries | None:
    """Return each channel's level, and its broadband level if that has a limit or stands alone."""
    running = [point for point in rollups if point.indicators][-_LATEST:]
    sent = {name: one for point in running for name, one in point.indicators.items()}
    columns: list[tuple[str, int, str, float]] = []
    for name, channel in machine.channels.items():
        if (one := sent.get(name)) is None:
            continue
        if one.values[OVERALL] is not None:
            judged = channel.calibrated and machine.has_severity and not one.unit_assumed
            limit = limit_of(machine, one.unit, running[-1].rpm) if judged else np.inf
            columns.append((name, OVERALL, one.unit, limit))
        most_g = machine.severity.broadband_g if channel.calibrated else None
        if one.values[BROADBAND] is not None and (most_g or one.values[OVERALL] is None):
            columns.append((name, BROADBAND, "g rms", most_g or np.inf))
    if not columns:
        return None

    def row(point: TrendPoint) -> Row:
        own = ((point.indicators.get(name), at) for name, at, _, _ in columns)
        values = (one.values[at] if one else None for one, at in own)
        return [np.nan if value is None else value for value in values]

    names = tuple(name if at == OVERALL else f"{name}, broadband" for name, at, _, _ in columns)
    limits = np.array([limit for *_, limit in columns])
    units = tuple(unit for _, _, unit, _ in columns)
    known = limits if np.isfinite(limits).any() else None
    return TrendedSeries(False, names, units, known, False, row, of_levels=True)
