"""One channel of a monitored machine against its baseline: the 1X track, and its peaks."""

import cmath
from collections.abc import Sequence

from heavyspot.assessment import MachineProfile
from heavyspot.diagnosis import limit_of
from heavyspot.history import SAME_SPEED, ChannelBaseline, Point, TrendPoint, least_change, x1_of
from heavyspot.machine import Machine
from heavyspot.waveform import UNCALIBRATED
from heavyspot_service.pages import charts
from heavyspot_service.pages.charts import Figure, Plot
from heavyspot_service.pages.quantities import Scale, scale_of

_LEAST_ORDERS = 8.5
_LINE_DEPTH = 0.3  # under it, envelope peaks come and go with the noise
_TRACK_POINTS = 300
_NO_PEAK = "No peak stands out from the noise."

Peaks = Sequence[tuple[float, float]]


def track_plot(
    machine: Machine,
    profile: MachineProfile,
    trend_points: Sequence[TrendPoint],
    point: Point,
    usual: ChannelBaseline | None,
    *,
    rpm: float,
) -> Plot | None:
    """Return the 1X's path at this speed since the last balancing; None without a phase."""
    if not point.phased:
        return None
    runout = profile.runout.get(point.name, 0j)
    track = [
        x1_of(point.channel, x1, rpm=trend_point.rpm, runout=runout)
        for trend_point in trend_points
        if trend_point.time_us >= profile.cycle_us
        and abs(trend_point.rpm / rpm - 1) <= SAME_SPEED
        and (x1 := trend_point.x1.get(point.name))
        and x1[2] is not None
    ]
    traces, factor = [], _scale(point).factor
    if usual and usual.phased:
        radius = least_change(
            usual=usual.orders[0],
            level=usual.level,
            scatter=max(usual.scatter[0], point.noise),
            limit=limit_of(machine, point.unit, rpm) if point.calibrated else None,
            vector=True,
        )
        ring = [usual.x1 + cmath.rect(radius, step * cmath.tau / 72) for step in range(73)]
        region = charts.polar_trace(
            [factor * one for one in ring], "acceptance region", colour=charts.FAINT
        )
        filled = {"mode": "lines", "fill": "toself", "fillcolor": charts.SHADE, "hoverinfo": "skip"}
        traces += [region | filled, _dot(factor * usual.x1, "baseline", "cross-thin-open")]
    vectors = [*track[:: 1 + len(track) // _TRACK_POINTS], point.x1]
    path = charts.polar_trace([factor * one for one in vectors], "track")
    traces += [path | {"mode": "lines"}, _dot(factor * point.x1, "now", "circle")]
    figure = charts.polar_figure(traces, "")
    figure["layout"] |= {"showlegend": False, "margin": {"l": 40, "r": 40, "t": 25, "b": 25}}
    # The scale lies on the side away from the vector.
    scale = {"angle": 180, "tickangle": 180} if point.x1.imag > 0 else {}
    figure["layout"]["polar"]["radialaxis"] |= scale
    caption = "The dot is now, as a lag from the tach mark. " + (
        "The shaded acceptance region around the baseline (+) holds changes too small to count."
        if usual and usual.phased
        else "There is no baseline at this speed yet."
    )
    return Plot(f"Polar trend of 1X at {point.name}, {_scale(point).label}", figure, caption)


def peak_plots(
    machine: Machine, point: Point, usual: ChannelBaseline | None, *, rpm: float, usual_rpm: float
) -> list[Plot]:
    """Return the spectrum's peaks and, if the agent sends them, the envelope's."""
    shaft_hz = rpm / 60
    now = _in_orders(point.peaks, rpm) or _orders([abs(order) for order in point.orders])
    before = (_in_orders(usual.peaks, usual_rpm) or _orders(usual.orders)) if usual else None
    marks = charts.order_marks(machine, shaft_hz)
    tallest = max(now, key=lambda peak: peak[1], default=(0, 0))[0]
    scale = _scale(point)
    now, before = _times(scale.factor, now), before and _times(scale.factor, before)
    figure = _peaks(now, before, marks, shaft_hz, scale.label, reach=tallest)
    plots = [Plot(f"Order peaks at {point.name}", figure, "" if now else _NO_PEAK)]
    if point.envelope:
        now = _in_orders(point.envelope.peaks, rpm)
        order, depth = max(now, key=lambda peak: peak[1], default=(0, 0))
        figure = _peaks(
            now,
            usual.envelope_depths if usual else None,
            charts.bearing_marks(machine, point.name),
            shaft_hz,
            "depth of modulation, 0 to 2",
            reach=order if depth > _LINE_DEPTH else 0,
        )
        # A fixed least scale keeps a sound bearing's noise looking like noise.
        depths = [depth for trace in figure["data"] for depth in trace["y"] if depth]
        figure["layout"]["yaxis"]["range"] = [0, 1.1 * max([1.0, *depths])]
        plots.append(Plot(f"Envelope peaks at {point.name}", figure, "" if now else _NO_PEAK))
    return plots


def _peaks(
    now: Peaks,
    before: Peaks | None,
    marks: list[tuple[float, str]],
    shaft_hz: float,
    unit: str,
    *,
    reach: float,
) -> Figure:
    traces = [charts.stems(now, "now")]
    if before is not None:
        traces.insert(0, charts.stems(before, "baseline", color=charts.EARLIER, width=7))
    top = max([_LEAST_ORDERS, 1.1 * reach, *(1.08 * at for at, _ in marks)])
    figure = charts.figure(
        traces,
        x=f"order (1X = {shaft_hz:.1f} Hz)",
        y=unit,
        xaxis={"range": [0, round(top, 1)], "showgrid": False},
        yaxis={"rangemode": "tozero"},
        **charts.markers(marks),
    )
    return charts.with_legend(figure)


def _dot(vector: complex, name: str, symbol: str) -> Figure:
    marker = {"symbol": symbol, "size": 10, "color": charts.INK}
    return charts.polar_trace([vector], name) | {"mode": "markers", "marker": marker}


def _in_orders(peaks: Peaks, rpm: float) -> Peaks:
    return [(round(60 * hz / rpm, 3), height) for hz, height in peaks]


def _orders(amplitudes: Sequence[float]) -> Peaks:
    return [(order, amp) for order, amp in enumerate(amplitudes, start=1) if amp]


def _times(factor: float, peaks: Peaks) -> Peaks:
    return [(order, factor * height) for order, height in peaks]


def _scale(point: Point) -> Scale:
    return scale_of(point.unit if point.calibrated else UNCALIBRATED)
