"""The unbalance, or failing that the 1X, over the last year: with its limit, forecast and trims."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from heavyspot.assessment import TrendedSeries
from heavyspot.events import Balanced, BaselineReset, Event
from heavyspot.growth import Floats, Growth
from heavyspot.history import TrendPoint
from heavyspot.machine import Machine
from heavyspot_service.pages import charts
from heavyspot_service.pages.charts import Figure, Plot

_DAY_S = 86_400
_MOST_AHEAD_S = 365 * _DAY_S


def trend_plot(
    machine: Machine,
    trend: TrendedSeries,
    growth: Growth | None,
    trend_points: Sequence[TrendPoint],
    events: Sequence[Event],
) -> Plot:
    """Return each plane's or channel's share of its limit, or its size if there is no limit."""
    track = trend.track(trend_points)
    sizes, limits = np.abs(track.vectors), trend.limits
    if limits is None:
        units = [
            unit
            if trend.of_unbalance or machine.channels[name.removesuffix(", broadband")].calibrated
            else "uncalibrated"
            for name, unit in zip(trend.names, trend.units, strict=True)
        ]
        axis = " or ".join(dict.fromkeys(units))
    else:
        sizes, axis = np.where(np.isfinite(limits), 100 * sizes / limits, np.nan), "% of the limit"
    traces = []
    for index, (name, column) in enumerate(zip(trend.names, sizes.T, strict=True)):
        if (seen := np.isfinite(column)).any():
            colour = charts.FAINT if index % 2 else charts.INK
            trace = charts.line(_times(track.time_s[seen]), column[seen], name, color=colour)
            trace["line"] |= {"width": 1.6, "dash": charts.dash(index // 2)}
            traces.append(trace | {"mode": "lines+markers" if seen.sum() < 20 else "lines"})
    begin_s, end_s = float(track.time_s[0]), float(track.time_s[-1])
    ahead = _forecast(growth, begin_s, end_s) if growth else []
    layout = charts.markers(
        (_times([event.time.timestamp()])[0], text)
        for event in events
        if event.time.timestamp() >= begin_s and (text := _event_name(event))
    )
    yaxis: Figure = {"rangemode": "tozero"}
    if limits is not None:
        top = float(np.nanmax(sizes, initial=100))
        yaxis = {"range": [0, max(1.12 * top, 135)]}
        charts.add_limit(layout, 100, "limit", passed=bool((sizes[-1] > 100).any()))
    what = (
        "Unbalance at each bearing"
        if trend.of_unbalance
        else "Vibration level"
        if trend.of_levels
        else "1X vibration"
    )
    figure = charts.figure(
        [*ahead, *traces], x="", y=axis, yaxis=yaxis, xaxis={"type": "date"}, **layout
    )
    return Plot(what, charts.with_legend(figure))


def _event_name(event: Event) -> str | None:
    if isinstance(event, BaselineReset):
        return "baseline reset"
    return "trimmed" if isinstance(event, Balanced) else None


def _forecast(growth: Growth, begin_s: float, now_s: float) -> list[Figure]:
    forecast = growth.forecast
    if forecast is None or forecast.reached:
        return []
    left_s = forecast.limit_at_s - now_s
    wanted_s = min(1.1 * ((forecast.latest_s or np.inf) - now_s), 1.6 * left_s)
    span_s = min(_MOST_AHEAD_S, max(wanted_s, 0.15 * (now_s - begin_s), _DAY_S))
    time_s = np.linspace(now_s, now_s + span_s, 40)
    band = growth.band(time_s)
    if band is None:
        return []
    times = _times(time_s)
    outline = charts.line(
        [*times, *times[::-1]], 100 * np.r_[band.high, band.low[::-1]], "90 % band", width=0
    )
    return [
        outline | {"fill": "toself", "fillcolor": charts.SHADE, "hoverinfo": "skip"},
        charts.line(times, 100 * band.expected, "forecast", dash="dot", width=1.6),
    ]


def _times(time_s: Floats | Sequence[float]) -> list[str]:
    """Plotly shows text as it is, so these stay in UTC."""
    return [datetime.fromtimestamp(s, UTC).isoformat(" ")[:19] for s in map(int, time_s)]
