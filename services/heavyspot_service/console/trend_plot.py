"""The unbalance, or failing that the 1X, over the last year: with its limit, forecast and trims."""

from collections.abc import Sequence

import numpy as np

from heavyspot.assessment import WORK_NAMES, TrendedSeries
from heavyspot.events import Balanced, BaselineReset, Event, WorkDone
from heavyspot.growth import Floats, Growth
from heavyspot.history import TrendPoint
from heavyspot.machine import Machine
from heavyspot.waveform import UNCALIBRATED
from heavyspot_service.pages import charts
from heavyspot_service.pages.charts import Figure, Plot
from heavyspot_service.pages.quantities import scale_of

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
        assumed = {n for p in trend_points for n, one in p.indicators.items() if one.unit_assumed}
        channels = [name.removesuffix(", broadband") for name in trend.names]
        scales = [
            scale_of(
                unit
                if trend.of_unbalance or (machine.channels[name].calibrated and name not in assumed)
                else UNCALIBRATED
            )
            for name, unit in zip(channels, trend.units, strict=True)
        ]
        sizes, units = sizes * [scale.factor for scale in scales], [scale.label for scale in scales]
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
        if event.time.timestamp() >= begin_s and (text := event_name(event))
    )
    yaxis: Figure = {"rangemode": "tozero"}
    if limits is not None:
        top = float(np.nanmax(sizes, initial=100))
        yaxis = {"range": [0, max(1.12 * top, 135)]}
        charts.add_limit(layout, 100, "limit", passed=bool((sizes[-1] > 100).any()), x=0.4)
    what = (
        "Unbalance at each bearing"
        if trend.of_unbalance
        else "Vibration level"
        if trend.of_levels
        else "1X vibration"
    )
    xaxis = charts.time_axis(1e6 * begin_s, 1e6 * end_s)
    figure = charts.figure([*ahead, *traces], x="", y=axis, yaxis=yaxis, xaxis=xaxis, **layout)
    return Plot(what, charts.with_legend(figure))


def event_name(event: Event) -> str | None:
    """Return what to call work on a plot; None for what is no work on the machine."""
    if isinstance(event, WorkDone):
        return WORK_NAMES[event.work].lower()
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
    return charts.instants(1e6 * np.asarray(time_s))
