"""Plotly figures as plain data, in one quiet style, for reports and the console."""

import html
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from heavyspot.basics.vectors import angle_deg
from heavyspot.diagnosis import rates
from heavyspot.history import HOUR_US, Curve, Resonance
from heavyspot.machine import Machine
from heavyspot.waveform import UNCALIBRATED
from heavyspot_edge.block import Floats
from heavyspot_service.pages.quantities import scale_of

Figure = dict[str, Any]

INK, FAINT, GRID, ALARM = "#2b3138", "#9aa3ad", "#e4e7eb", "#b3261e"
PALE, SHADE = "#c3c9d0", "rgba(120,132,145,0.2)"
SOFT, EARLIER, WARNING = "#6b7580", "#7fa8d4", "#b56a00"
PLAIN_FIGURES = {"exponentformat": "none"}  # plotly would write 0.0004 in/s as 400µ
_CROWDED_SHARE = 0.012  # of the range: names closer than this would overlap
_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "star")
# The third harmonic of the outer race often lies on the second of the inner race.
_MARKED_HARMONICS = {"bearing-cage": 1, "bearing-outer": 3}
_MARKER_NAMES = {
    "bearing-outer": "outer race",
    "bearing-inner": "inner race",
    "bearing-ball": "ball",
    "bearing-cage": "cage",
}


@dataclass(frozen=True)
class Plot:
    """A figure, its heading, and any sentence under it."""

    title: str
    figure: Figure
    caption: str = ""


def plotly_script() -> Path:
    """Return plotly's own bundle, without importing the package."""
    spec = find_spec("plotly")
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def label(text: str) -> str:
    """Return a user's text for plotly, which would read some tags in it."""
    return html.escape(text, quote=False)


def instant(time: datetime) -> str:
    """Return a time in UTC, in the form that the console's script turns into the reader's own."""
    return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def instants(times_us: Sequence[float] | np.ndarray) -> list[str]:
    """Return the same for microseconds since 1970."""
    seconds = (np.asarray(times_us) // 1_000_000).astype(np.int64).astype("datetime64[s]")
    return list(np.datetime_as_string(seconds, timezone="UTC").tolist())


def outline(x: Floats, y: Floats, points: int) -> tuple[Floats, Floats]:
    """Keep each stretch's highest and lowest value, so that no impact or line is lost."""
    step = -(-2 * len(y) // points)
    if step <= 2:
        return x, y
    stretches = np.pad(y, (0, -len(y) % step), "edge").reshape(-1, step)
    ends = np.sort([stretches.argmin(axis=1), stretches.argmax(axis=1)], axis=0)
    kept = (ends + step * np.arange(len(stretches))).T.ravel()
    return x[kept], y[kept]


def figure(traces: Iterable[Figure], *, x: str, y: str, **layout: Any) -> Figure:
    """Return a figure with titled axes."""
    axis = {"gridcolor": GRID, "zeroline": False, "automargin": True, **PLAIN_FIGURES}
    return {
        "data": list(traces),
        "layout": {
            "margin": {"l": 10, "r": 10, "t": 28, "b": 10},
            "font": {"color": INK, "family": "system-ui, sans-serif", "size": 12},
            "paper_bgcolor": "rgba(0,0,0,0)",
            "plot_bgcolor": "rgba(0,0,0,0)",
            "legend": {"orientation": "h", "x": 0, "y": -0.25},
            **layout,
            "xaxis": {**axis, "title": {"text": x}, **layout.get("xaxis", {})},
            "yaxis": {**axis, "title": {"text": y}, **layout.get("yaxis", {})},
        },
    }


def time_axis(first_us: float, last_us: float) -> Figure:
    """Return an axis of dates. A lone point gets an hour on each side, and not milliseconds."""
    if last_us > first_us:
        return {"type": "date"}
    return {"type": "date", "range": instants([first_us - HOUR_US, last_us + HOUR_US])}


def with_legend(plot: Figure) -> Figure:
    """Return the figure with its legend on top, where no axis title can run into it."""
    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "reversed"}
    return {**plot, "layout": {**plot["layout"], "showlegend": True, "legend": legend}}


def dash(index: int) -> str:
    """Return the pattern that tells one line from the next."""
    return _DASHES[index % len(_DASHES)]


def add_limit(layout: Figure, at: float, text: str, *, passed: bool, x: float = 0) -> None:
    """Add a named level to the layout from `markers`. It has colour only once it is passed."""
    colour = ALARM if passed else INK
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": at, "y1": at}
    layout["shapes"].append({**across, "line": {"color": colour, "width": 1.5, "dash": "dash"}})
    corner = {"xref": "paper", "x": x, "y": at, "yanchor": "bottom"}
    corner["xanchor"] = "right" if x == 1 else "left"
    layout["annotations"].append(
        {**corner, "text": label(text), "showarrow": False, "font": {"color": colour}}
    )


def add_onset(layout: Figure, since: datetime) -> None:
    """Add the start of a finding to the layout from `markers`."""
    marks = markers([(instant(since), "finding began")])
    marks["shapes"][0]["line"] = {"color": WARNING, "width": 1.5}
    marks["annotations"][0]["font"] = {"size": 11, "color": WARNING}
    for kind, added in marks.items():
        layout[kind] += added


def line(x: Iterable[Any], y: Iterable[float], name: str, **style: Any) -> Figure:
    """Return a line. Values keep five figures, which keeps pages small."""
    values = [float(f"{value:.5g}") for value in y]
    return {
        "x": list(x),
        "y": values,
        "name": label(name),
        "mode": "lines",
        "line": {"color": INK, "width": 1, **style},
    }


def stems(peaks: Iterable[tuple[float, float]], name: str, **style: Any) -> Figure:
    """Return peaks as upright lines."""
    x, y = [], []
    for at, height in peaks:
        x += [at, at, None]
        y += [0, height, None]
    return {
        "x": x,
        "y": y,
        "name": label(name),
        "mode": "lines",
        "line": {"color": INK, "width": 2, **style},
    }


def markers(places: Iterable[tuple[float | str, str]]) -> Figure:
    """Return the layout for named upright marks."""
    places = list(places)
    style = {"color": FAINT, "width": 1, "dash": "dot"}
    return {
        "shapes": [
            {
                "type": "line",
                "x0": at,
                "x1": at,
                "y0": 0,
                "y1": 1,
                "yref": "paper",
                "line": style,
                "layer": "below",
            }
            for at, _ in places
        ],
        "annotations": [
            {
                "x": at,
                "y": 1,
                "yref": "paper",
                "text": label(text),
                "showarrow": False,
                "textangle": -90,
                "xanchor": "right",
                "yanchor": "top",
                "font": {"size": 10},
            }
            for at, text in places
        ],
    }


def uncrowded(places: Iterable[tuple[float, str]], top: float) -> list[tuple[float, str]]:
    """Return the marks under `top`. Of those that lie close together, the first names them all."""
    marks: list[tuple[float, str]] = []
    first = 0
    for at, name in sorted(place for place in places if place[0] < top):
        if marks and at - marks[-1][0] < _CROWDED_SHARE * top:
            marks[first], name = (marks[first][0], f"{marks[first][1]}, {name}"), ""
        else:
            first = len(marks)
        marks.append((at, name))
    return marks


def order_marks(machine: Machine, shaft_hz: float) -> list[tuple[float, str]]:
    """Return the orders at which the spectrum's faults show."""
    places = [(float(order), f"{order}X") for order in (1, 2, 3)]
    if machine.blades:
        places.append((machine.blades, "blade pass"))
    if machine.line_hz:
        places.append((2 * machine.line_hz / shaft_hz, "2 × mains"))
    places += [  # more would bury the spectrum under their names
        (line.hz / shaft_hz, line.name)
        for line in machine.drive_lines(shaft_hz)
        if line.part != "sideband" and line.harmonic <= 2
    ]
    return places


def bearing_marks(machine: Machine, channel: str) -> list[tuple[float, str]]:
    """Return the fault orders of the bearing under a channel, or of the first that has any."""
    own = machine.bearings.get(machine.channels[channel].bearing or "")
    orders = next(
        (b.fault_orders for b in (own, *machine.bearings.values()) if b and b.fault_orders), None
    )
    marks = [
        (harmonic * order, f"{harmonic} × " * (harmonic > 1) + _MARKER_NAMES[fault])
        for fault, order in (rates(orders) if orders else {}).items()
        for harmonic in range(1, 1 + _MARKED_HARMONICS.get(fault, 2))
    ]
    return uncrowded(marks, 1.1 * max((order for order, _ in marks), default=0))


def polar_figure(traces: Iterable[Figure], unit: str) -> Figure:
    """Return a polar plot with the tach mark at the top, and lag growing clockwise."""
    polar = {
        "bgcolor": "rgba(0,0,0,0)",
        "angularaxis": {
            "rotation": 90,
            "direction": "clockwise",
            "gridcolor": GRID,
            "linecolor": FAINT,
        },
        "radialaxis": {
            "gridcolor": GRID,
            "title": {"text": unit},
            "rangemode": "tozero",
            "nticks": 4,
            **PLAIN_FIGURES,
            "linecolor": FAINT,
        },
    }
    plot = figure(traces, x="", y="", polar=polar, showlegend=True)
    del plot["layout"]["xaxis"], plot["layout"]["yaxis"]
    plot["layout"] |= {
        "margin": {"l": 40, "r": 40, "t": 30, "b": 30},
        "legend": {"orientation": "h", "x": 0, "y": -0.1, "itemsizing": "constant"},
    }
    return plot


def polar_trace(
    vectors: Sequence[complex], name: str, *, index: int = 0, colour: str = INK
) -> Figure:
    """Return vectors joined in order. Traces differ in symbol, never in colour alone."""
    return {
        "type": "scatterpolar",
        "r": [float(f"{abs(vector):.4g}") for vector in vectors],
        "theta": [round(angle_deg(vector), 1) for vector in vectors],
        "name": label(name),
        "mode": "lines+markers",
        "line": {"color": colour, "width": 1},
        "marker": {
            "symbol": _SYMBOLS[index % len(_SYMBOLS)],
            "size": [0] * (len(vectors) - 1) + [10],
        },
    }


def bode_figures(
    curves: Mapping[str, Curve], resonances: Sequence[Resonance], uncalibrated: Collection[str] = ()
) -> list[Figure]:
    """Return amplitude against speed for each unit, and then phase."""
    curves = {
        f"{name}, {one.direction}": one.model_copy(update={"unit": UNCALIBRATED})
        if name in uncalibrated
        else one
        for name, c in curves.items()
        for one in (c, c.reverse)
        if one
    }
    marks = markers(
        (resonance.rpm, f"resonance {resonance.rpm:.0f} rpm") for resonance in resonances
    )
    dashes = {name: dash(index) for index, name in enumerate(curves)}
    figures = [
        figure(
            (
                line(c.rpm, scale_of(unit).factor * np.array(c.amp), name, dash=dashes[name])
                for name, c in curves.items()
                if c.unit == unit
            ),
            x="speed, rpm",
            y=f"1X, {scale_of(unit).label}",
            showlegend=True,
            **marks,
        )
        for unit in dict.fromkeys(curve.unit for curve in curves.values())
    ]
    lags = [
        line(c.rpm, c.phase, name)
        | {
            "mode": "markers",
            "marker": {
                "color": INK,
                "size": 5,
                "symbol": _SYMBOLS[index % len(_SYMBOLS)] + "-open",
            },
        }
        for index, (name, c) in enumerate(curves.items())
        if c.phase
    ]
    if lags:
        yaxis = {"range": [360, 0], "dtick": 90}
        figures.append(
            figure(lags, x="speed, rpm", y="lag, degrees", yaxis=yaxis, showlegend=True, **marks)
        )
    return figures
