"""The trends of a replayed history: first those that its findings rest on."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from itertools import cycle

import numpy as np

from heavyspot.assessment import Assessment
from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis import Finding, rates
from heavyspot.history import INDICATORS, Indicators, trend_point_of
from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot_service.pages import charts, words
from heavyspot_service.pages.charts import Figure, Plot
from heavyspot_service.pages.quantities import scale_of
from heavyspot_service.pages.spells import gaps

_ALWAYS = ("overall", "broadband", "1X")
_UNITS = {"broadband": "g rms", "kurtosis": ""}
_HEADINGS = {"overall": "Overall level", "broadband": "Broadband acceleration"}
_POINTS = 2000
_MOST_LINES, _MOST_MARKS = 8, 6
_MARKS_APART = 0.04  # of the width, which is a label's on a phone
_NEAR_LIMIT = 0.6
_STEADY_SPEED = 0.02  # a speed that varies less needs no plot
_COLOURS = (charts.INK, "#3f74a8", "#4c9a8a", "#8a6bb1", "#8b949e", "#a58a4e", "#7fb2d6", "#b58aa5")
MARGIN_PX = {"l": 56, "r": 12}  # the timeline has the same, so that their times line up

Series = list[float | None]


@dataclass
class Trends:
    """Each reading's time, and its speed and indicators while the machine ran."""

    machine: Machine
    times: list[datetime] = field(default_factory=list)
    rpm: Series = field(default_factory=list)
    indicators: list[Mapping[str, Indicators]] = field(default_factory=list)
    uncalibrated: set[str] = field(default_factory=set)
    has_overall: bool = False

    def noting(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """Pass the readings on, and keep what the plots need."""
        for reading in readings:
            self.times.append(reading.time)
            self.rpm.append(None if reading.speed_source == "nominal" else reading.rpm)
            running = {} if reading.stopped else trend_point_of(reading).indicators
            self.indicators.append(self.machine.renamed(running))
            self.uncalibrated |= {name for name, c in reading.channels.items() if c.unit_assumed}
            self.has_overall |= any(c.overall is not None for c in reading.channels.values())
            yield reading


def trend_plots(trends: Trends, assessments: Sequence[Assessment], zone: tzinfo) -> list[Plot]:
    """Return a plot for each indicator that matters, and for the speed if it varies."""
    lasting = _lasting(assessments)
    followed: dict[str, dict[str | None, Finding]] = {}
    for finding in lasting:
        if finding.trend:
            for indicator in (finding.trend.indicator, finding.indicator):
                followed.setdefault(indicator, {})[finding.trend.channel] = finding
    starts = _starts(lasting, _MARKS_APART * (trends.times[-1] - trends.times[0]))
    zones = next((one.severity for one in reversed(assessments) if one.severity), None)
    plots = []
    used = [one.unbalance.utilisation if one.unbalance else None for one in assessments]
    shares = {"unbalance": used}
    if any(shares["unbalance"]):
        plots.append(Plot("Unbalance, times its limit", _figure(trends, shares, {}, starts, zone)))
        _add_limits(plots[0].figure, shares, {"limit": 1.0})
    for indicator in dict.fromkeys((*followed, *_ALWAYS)):
        if indicator == "overall" and not trends.has_overall:
            continue  # it would be the 1X again
        blamed = followed.get(indicator, {})
        for unit, metric in _by_unit(trends, indicator, blamed).items():
            heading = _HEADINGS.get(indicator, words.capital(indicator))
            scale = scale_of(unit)
            series = {
                name: [one and scale.factor * one for one in own] for name, own in metric.items()
            }
            plot = _figure(trends, series, blamed, starts, zone)
            if zones and (indicator, unit) == ("overall", VELOCITY_UNIT):
                _, b_c, c_d = (scale.factor * one for one in zones.boundaries_mm_s)
                _add_limits(plot, series, {"zone C": b_c, "zone D": c_d})
            plots.append(Plot(heading + f", {scale.label}" * bool(unit), plot))
    speeds = [rpm for rpm in trends.rpm if rpm is not None]
    if speeds and max(speeds) - min(speeds) > _STEADY_SPEED * max(speeds):
        plots.append(Plot("Speed, rpm", _figure(trends, {"speed": trends.rpm}, {}, starts, zone)))
    return plots


def _add_limits(plot: Figure, series: Mapping[str, Series], limits: Mapping[str, float]) -> None:
    """Draw the limits that are near; a far one would squash the trend."""
    peak = max(value or 0 for values in series.values() for value in values)
    for text, limit in limits.items():
        if peak > _NEAR_LIMIT * limit:
            charts.add_limit(plot["layout"], limit, text, passed=peak > limit)


def _lasting(assessments: Sequence[Assessment]) -> list[Finding]:
    """Return the findings that were reported longest, each as it last stood, less passing ones."""
    reported = [f for one in assessments for f in one.findings or one.symptoms[:1]]
    latest = {(f.since, f.fault, f.where): f for f in reported}
    counts = Counter((f.since, f.fault, f.where) for f in reported).most_common(_MOST_MARKS)
    return [latest[key] for at, (key, count) in enumerate(counts) if count > 1 or not at]


def _starts(findings: Sequence[Finding], apart: timedelta) -> list[tuple[datetime, str]]:
    """Return when the findings began. Marks that would overlap share the first's line."""
    starts: list[tuple[datetime, str]] = []
    for since, fault in sorted((one.since, one.fault) for one in findings if one.since):
        if not starts or since - starts[-1][0] > apart:
            starts.append((since, words.verdict(fault)))
        elif words.verdict(fault) not in starts[-1][1].split(", "):
            starts[-1] = starts[-1][0], f"{starts[-1][1]}, {words.verdict(fault)}"
    return starts


def _by_unit(
    trends: Trends, indicator: str, blamed: Mapping[str | None, Finding]
) -> dict[str, dict[str, Series]]:
    """Return the channels' series, with those that a finding rests on first."""
    found: dict[str, dict[str, Series]] = {}
    for name, channel in sorted(trends.machine.channels.items(), key=lambda c: c[0] not in blamed):
        own = [point.get(name) for point in trends.indicators]
        value = _reader(trends.machine, name, indicator, blamed.values())
        series = [value(one) if one else None for one in own]
        if not any(series):
            continue
        unit = _UNITS.get(indicator, next(one.unit for one in own if one))
        if indicator not in INDICATORS:
            unit = "depth of the envelope's line"
        elif unit and (name in trends.uncalibrated or not channel.calibrated):
            unit = "uncalibrated"
        if len(found.setdefault(unit, {})) < _MOST_LINES:
            found[unit][name] = series
    return found


def _reader(
    machine: Machine, channel: str, indicator: str, findings: Iterable[Finding]
) -> Callable[[Indicators], float | None]:
    """Return what reads an indicator: from the list, or at a bearing's rate."""
    if indicator in INDICATORS:
        return lambda one: one.values[INDICATORS.index(indicator)]
    for finding in findings:
        places = (machine.channels[channel].bearing, finding.where, *machine.bearings)
        bearings = (machine.bearings.get(place or "") for place in places)
        orders = next((one.fault_orders for one in bearings if one and one.fault_orders), None)
        if orders and (order := rates(orders).get(finding.fault)):
            return lambda one: one.depth_at(order)
    return lambda _: None


def _figure(
    trends: Trends,
    series: Mapping[str, Series],
    blamed: Mapping[str | None, Finding],
    starts: Sequence[tuple[datetime, str]],
    zone: tzinfo,
) -> Figure:
    def local(time: datetime) -> str:
        return f"{time.astimezone(zone):%Y-%m-%d %H:%M:%S}"

    traces = []
    colours = dict(zip(trends.machine.channels, cycle(_COLOURS)))
    for name, values in series.items():
        drawn = _drawn(trends.times, values)
        ends = [None, *drawn, None]
        colour = colours.get(name, charts.INK)
        traces.append(
            {
                "x": [None if at is None else local(trends.times[at]) for at in drawn],
                "y": [None if at is None else values[at] for at in drawn],
                "name": charts.label(name),
                "mode": "lines+markers",
                "line": {"color": colour, "width": 1.5 if name in blamed else 1},
                "opacity": 0.55 if blamed and name not in blamed else 1,
                # A reading with a gap on both sides would not show as a line.
                "marker": {
                    "size": [4 * (a is b is None) for a, b in zip(ends, ends[2:], strict=False)],
                    "line": {"width": 0},
                    "opacity": 1,
                },
            }
        )
    marks = charts.markers((local(at), text) for at, text in starts)
    for shape in marks["shapes"]:
        shape["line"] = {"color": charts.ALARM, "width": 1, "dash": "dot"}
    for (at, _), note in zip(starts, marks["annotations"], strict=True):
        near_axis = at - trends.times[0] < _MARKS_APART * (trends.times[-1] - trends.times[0])
        note |= {"xanchor": "left" if near_axis else "right", "bgcolor": "rgba(255,255,255,0.85)"}
    span = [local(trends.times[0]), local(trends.times[-1])]
    plot = charts.figure(
        reversed(traces),
        x="",
        y="",
        xaxis={"type": "date", "automargin": False, "range": span},
        yaxis={"rangemode": "tozero", "ticklabelstandoff": 4, "automargin": False},
        margin={**MARGIN_PX, "t": 28, "b": 44},
        hovermode="x unified",
        **marks,
    )
    return charts.with_legend(plot) if series.keys() <= colours.keys() else plot


def _drawn(times: Sequence[datetime], values: Series) -> list[int | None]:
    """Return the readings to draw, with None at each gap. Thinning keeps the highs and lows."""
    known = np.array([at for at, value in enumerate(values) if value is not None])
    levels = np.array([values[at] for at in known])
    size = -(-2 * len(known) // _POINTS)
    drawn: list[int | None] = []
    for run in np.split(np.arange(len(known)), [at + 1 for at in gaps([times[k] for k in known])]):
        for part in np.array_split(run, -(-len(run) // size)):
            ends = {part[levels[part].argmin()], part[levels[part].argmax()]}
            drawn += [int(known[at]) for at in sorted(ends)]
        drawn.append(None)
    return drawn[:-1]
