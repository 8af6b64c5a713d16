"""Each indicator through time, with its baseline and limits, under what was said and done."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from heavyspot.assessment import COLUMNS, Assessed, IndicatorSeries
from heavyspot.basics.arrays import Reals
from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis import RATES, Finding, limit_of
from heavyspot.history import BROADBAND, OVERALL, unit_of
from heavyspot.machine import Alarm
from heavyspot.reading import microseconds
from heavyspot.waveform import UNCALIBRATED
from heavyspot_service.pages import charts
from heavyspot_service.pages.charts import Figure, Plot
from heavyspot_service.pages.quantities import scale_of, stated_unit
from heavyspot_service.pages.words import capital, number

_TITLES = {
    "overall": "Overall level",
    "harmonics": "Harmonics from 4X up",
    "subsynchronous": "Vibration below 1X",
    "broadband": "Broadband acceleration",
    "BPFO": "BPFO (outer race)",
    "BPFI": "BPFI (inner race)",
    "2×BSF": "2×BSF (rolling element)",
    "FTF": "FTF (cage)",
}
_ORDERS = {"1X": 1, "2X": 2, "3X": 3}
_ROW_PX, _GAP_PX, _LANE_PX = 96, 62, 26
_NAMED_SHARE = 0.15  # of the period: a shorter spell has no room for its name
_FEW_POINTS, _NAME_LETTERS = 20, 40
_LIMIT_IN_SIGHT = 5.0  # a limit further over the values than this would flatten them
_TONES = {"act": charts.ALARM, "watch": charts.WARNING, "fine": charts.PALE}


@dataclass(frozen=True)
class Spell:
    """A stretch of the timeline or, without an end, a moment. `tone` is act, watch or fine."""

    start: datetime
    end: datetime | None
    text: str
    tone: str = "fine"


@dataclass(frozen=True)
class _Row:
    title: str
    unit: str
    value: Reals
    usual: Reals | None = None
    limits: dict[str, float] = field(default_factory=dict)
    from_zero: bool = True
    alarms: Sequence[tuple[str, float]] = ()


def finding_plot(
    judged: Assessed, series: IndicatorSeries, found: Finding, channel: str
) -> Plot | None:
    """Return the indicator by which a finding is followed, with the finding's start marked."""
    name = found.trend.indicator if found.trend else found.indicator
    if name in ("limit", "unbalance") or not len(series.time_us):
        return None
    row = _indicator(judged, series, channel, name)
    if not np.isfinite(row.value).any():
        return None
    traces, yaxis, layout = _drawn(row, series.time_us)
    if found.since:
        charts.add_onset(layout, found.since)
    label, xaxis = scale_of(row.unit).label, charts.time_axis(*series.time_us[[0, -1]].tolist())
    figure = charts.figure(traces, x="", y=label, xaxis=xaxis, yaxis=yaxis, **layout)
    return Plot(f"{row.title} at {channel}", charts.with_legend(figure))


def trends_plot(
    judged: Assessed, series: IndicatorSeries, channel: str, lanes: dict[str, Sequence[Spell]]
) -> Plot:
    """Return the timeline and every known indicator, one under the other, on one time axis."""
    rows = [row for row in _rows(judged, series, channel) if np.isfinite(row.value).any()]
    blank = [row.title for row in rows if not np.nan_to_num(row.value).any()]
    rows = [row for row in rows if row.title not in blank]
    lanes_px = _LANE_PX * len(lanes)
    total_px = lanes_px + len(rows) * (_ROW_PX + _GAP_PX)
    first_us, last_us = int(series.time_us[0]), judged.newest.latest.time_us
    ends_us = [microseconds(one.start) for one in lanes["Work"]]
    last_us = max(last_us, *ends_us[-1:], first_us + 60_000_000)
    spare_us = (last_us - first_us) // 60
    span = charts.instants([first_us - spare_us, last_us + spare_us])
    xaxis = {"type": "date", "gridcolor": charts.GRID, "range": span, "tickfont": {"size": 10}}
    figure = charts.figure(
        _timeline(lanes),
        x="",
        y="",
        xaxis=xaxis,
        yaxis={
            "domain": [1 - lanes_px / total_px, 1],
            "range": [len(lanes) - 0.5, -0.5],
            "tickvals": list(range(len(lanes))),
            "ticktext": list(lanes),
            "fixedrange": True,
            "tickfont": {"size": 10},
        },
        height=total_px + 50,
        margin={"l": 10, "r": 10, "t": 10, "b": 40},
        showlegend=False,
        shapes=[],
        annotations=_spell_names(lanes, first_us, last_us),
        meta={"dated": True},
    )
    layout, running = figure["layout"], judged.assessment.last_running or judged.assessment
    onsets = {
        (found.trend.indicator, found.trend.channel or channel): found.since
        for found in (*running.symptoms, *running.findings)
        if found.trend and found.since
    }
    began = {_title(name): since for (name, at), since in onsets.items() if at == channel}
    for at, row in enumerate(rows, start=2):
        traces, yaxis, marks = _drawn(row, series.time_us)
        if row.title in began:
            charts.add_onset(marks, began[row.title])
        top = 1 - (lanes_px + (at - 1) * _GAP_PX + (at - 2) * _ROW_PX) / total_px
        domain = [max(0.0, top - _ROW_PX / total_px), top]
        layout[f"xaxis{at}"] = {**xaxis, "matches": "x", "anchor": f"y{at}"}
        yaxis |= {"gridcolor": charts.GRID, "zeroline": False, "fixedrange": True, "nticks": 4}
        layout[f"yaxis{at}"] = {
            **yaxis,
            **charts.PLAIN_FIGURES,
            "domain": domain,
            "anchor": f"x{at}",
        }
        figure["data"] += [trace | {"xaxis": f"x{at}", "yaxis": f"y{at}"} for trace in traces]
        for kind in ("shapes", "annotations"):
            layout[kind] += [_in_row(one, at) for one in marks[kind]]
        unit = scale_of(row.unit).label
        heading = {"text": f"<b>{row.title}</b>" + f", {unit}" * bool(unit), "showarrow": False}
        corner = {"xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append({**heading, **corner, "x": 0, "y": top})
    return Plot(
        f"Trends at {channel}", figure, f"Nothing has shown at: {', '.join(blank)}." * bool(blank)
    )


def _title(indicator: str) -> str:
    return _TITLES.get(indicator) or capital(indicator)


def _rows(judged: Assessed, series: IndicatorSeries, channel: str) -> list[_Row]:
    at = judged.profile.yardstick.channels.index(channel)
    shown = ("overall", "broadband", "1X", "2X", "3X", "harmonics", "subsynchronous", "kurtosis")
    rows = [_indicator(judged, series, channel, name) for name in (*shown, *RATES.values())]
    lag = np.degrees(np.angle(series.x1[:, at])) % 360
    rows.insert(3, _Row("1X phase", "degrees of lag", lag))
    used = 100 * series.value[:, at, COLUMNS.index("unbalance")]
    rows.insert(2, _Row("Unbalance", "% of the limit", used, limits={"limit": 100}))
    steady = judged.newest.last_steady
    if steady and steady.speed_source != "nominal":
        rows.insert(0, _Row("Speed", "rpm", series.rpm, from_zero=False))
    return rows


def _indicator(judged: Assessed, series: IndicatorSeries, channel: str, name: str) -> _Row:
    machine, profile, column = judged.machine, judged.profile, COLUMNS.index(name)
    reading, at = judged.newest.last_steady, profile.yardstick.channels.index(channel)
    sent = machine.renamed(reading.channels).get(channel) if reading else None
    unit = unit_of(machine.channels[channel], sent.unit if sent else VELOCITY_UNIT)
    unit = stated_unit(machine, channel, sent, "g rms" if column == BROADBAND else unit)
    limits, severity = {}, machine.severity
    if column > BROADBAND:
        unit = "depth in the envelope" if name in RATES.values() else ""
    elif column == BROADBAND and severity.broadband_g and unit != UNCALIBRATED:
        limits = {"limit": severity.broadband_g}
    elif column == OVERALL and machine.has_severity and unit == VELOCITY_UNIT:
        limits = dict(zip(("zone B", "zone C", "zone D"), severity.boundaries_mm_s, strict=True))
    elif column == OVERALL and machine.has_severity and unit != UNCALIBRATED:
        limits = {"limit": limit_of(machine, unit, float(series.rpm[-1]))}
    # Before the last repair, another baseline applied.
    usual = np.where(series.time_us >= profile.repaired_us, series.usual[:, at, column], np.nan)
    alarms = _alarms(judged, channel, name, unit)
    return _Row(_title(name), unit, series.value[:, at, column], usual, limits, alarms=alarms)


def _alarms(judged: Assessed, channel: str, indicator: str, unit: str) -> list[tuple[str, float]]:
    """Return the user's alarms on an indicator. A band's is on each order that lies in it.

    An order that passes it takes the band past it too, since the band holds that line and others.
    """
    steady, order = judged.newest.last_steady, _ORDERS.get(indicator)
    shaft_hz = (steady.rpm_or(judged.machine.rpm) if steady else judged.machine.rpm) / 60

    def watches(alarm: Alarm) -> bool:
        if band := alarm.band_hz or alarm.band_orders:
            return bool(order and band[0] <= order * (shaft_hz if alarm.band_hz else 1) <= band[1])
        return indicator == ("broadband" if alarm.limit_g else "overall")

    return [
        (f"your alarm: {one.name or one.watches}" if one.name or order else "your alarm", one.limit)
        for one in judged.machine.alarms
        if (one.channel, one.unit) == (channel, unit) and watches(one)
    ]


def _drawn(row: _Row, time_us: np.ndarray) -> tuple[list[Figure], Figure, Figure]:
    """Return a row's traces, its vertical axis, and the marks of its limits."""
    factor, seen = scale_of(row.unit).factor, np.isfinite(row.value)
    value, marks = factor * row.value[seen], charts.markers(())
    trace = charts.line(charts.instants(time_us[seen]), value.tolist(), row.title, width=1.4)
    traces = [trace | {"mode": "lines+markers"} if len(value) < _FEW_POINTS else trace]
    if row.unit == "degrees of lag":  # a line would cross the plot wherever the angle wraps
        dots = {"mode": "markers", "marker": {"size": 3, "color": charts.INK}}
        return [trace | dots], {"range": [370, -10], "dtick": 180}, marks
    top = float(value.max(initial=1.0 if row.unit.startswith("depth") else 0.0))
    if row.usual is not None and (known := np.flatnonzero(np.isfinite(row.usual))).size:
        usual = factor * row.usual[known]
        steps = np.diff(usual) != 0
        ends = np.r_[True, steps] | np.r_[steps, True]
        times = charts.instants(time_us[known[ends]])
        traces.insert(0, charts.line(times, usual[ends], "baseline", color=charts.EARLIER, width=2))
        top = max(top, float(usual.max()))
    if not row.from_zero:
        return traces, {"range": [0.98 * float(value.min()), 1.02 * top]}, marks
    limits = [(name, factor * limit) for name, limit in row.limits.items()]
    alarms = [(name, factor * limit) for name, limit in row.alarms]
    ahead = min((limit for _, limit in limits if limit > top), default=0.0)
    own_ahead = min((limit for _, limit in alarms if limit > top), default=0.0)
    top = 1.3 * max(top, *(one * (one < _LIMIT_IN_SIGHT * top) for one in (ahead, own_ahead))) or 1
    if own_ahead >= top:  # whoever set it will look for it
        corner = {"xref": "paper", "yref": "paper", "x": 1, "y": 1, "showarrow": False}
        note = {"text": f"↑ your alarm at {number(own_ahead)}", "xanchor": "right"}
        marks["annotations"].append({**corner, **note, "yanchor": "top"})
    for name, limit in (*limits, *alarms):
        if limit < top:
            passed = bool(len(value) and value[-1] > limit and name != "zone B")
            charts.add_limit(marks, limit, name, passed=passed, x=float((name, limit) in alarms))
    return traces, {"range": [0, top]}, marks


def _in_row(mark: Figure, at: int) -> Figure:
    """Return a shape or an annotation of a whole figure as one of its rows."""
    xref, yref = (
        f"{axis}{at}" + " domain" * (mark.get(f"{axis}ref") == "paper") for axis in ("x", "y")
    )
    return mark | {"xref": xref, "yref": yref}


def _spell_names(lanes: dict[str, Sequence[Spell]], first_us: int, last_us: int) -> list[Figure]:
    names = []
    for lane, spells in enumerate(lanes.values()):
        for one in spells:
            start_us, end_us = (
                max(first_us, microseconds(one.start)),
                microseconds(one.end or one.start),
            )
            if one.tone != "fine" and end_us - start_us > _NAMED_SHARE * (last_us - first_us):
                (middle,) = charts.instants([(start_us + end_us) // 2])
                style = {"font": {"size": 10, "color": "#fff"}, "bgcolor": _TONES[one.tone]}
                text = charts.label(one.text.partition(" (")[0][:_NAME_LETTERS])
                names.append({"x": middle, "y": lane, "text": text, "showarrow": False, **style})
    return names


def _timeline(lanes: dict[str, Sequence[Spell]]) -> list[Figure]:
    """One trace for each lane and tone. A tone has its own thickness too."""
    traces = []
    for lane, (name, spells) in enumerate(lanes.items()):
        for (tone, colour), width in zip(reversed(_TONES.items()), (5, 14, 20), strict=True):
            x: list[str | None] = []
            text: list[str] = []
            for one in (spell for spell in spells if spell.tone == tone):
                x += [charts.instant(one.start), charts.instant(one.end or one.start), None]
                text += [charts.label(one.text)] * 3
            if x:
                symbol, size = (
                    ("diamond", 10) if name == "Work" else ("line-ns-open", max(5, width // 2))
                )
                shade = charts.INK if name == "Work" else charts.SOFT if tone == "fine" else colour
                traces.append(
                    {
                        "x": x,
                        "y": [lane] * len(x),
                        "name": name,
                        "text": text,
                        "hoverinfo": "text+x",
                        "mode": "lines+markers",
                        "line": {"color": colour, "width": width},
                        "marker": {"symbol": symbol, "size": size, "color": shade},
                    }
                )
    return traces
