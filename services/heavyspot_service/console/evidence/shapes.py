"""The waveform against time, and the orbit of two sensors."""

import numpy as np

from heavyspot.basics.units import Quantity
from heavyspot.machine import Machine
from heavyspot.waveform import Waveform
from heavyspot_service.console.evidence.signal import Signal, name_in
from heavyspot_service.console.evidence.view import Choice, View
from heavyspot_service.pages import charts
from heavyspot_service.pages.charts import Plot
from heavyspot_service.pages.words import number

_SAMPLE_UNITS = {Quantity.ACCELERATION: "g", Quantity.VELOCITY: "mm/s", Quantity.DISPLACEMENT: "um"}
_POINTS, _ORBIT_POINTS, _MOST_MARKS = 12_000, 3000, 64
# From under whirl up to a rub's harmonics, and a band that holds 1X alone.
_ORBIT_ORDERS, _X1_ORDERS = (0.3, 10.5), (0.8, 1.2)
_HOUSING_ORDERS = (0.7, 10.5)  # lower down, integrated noise makes the orbit wander
_NO_PAIR = (
    "An orbit needs a horizontal and a vertical sensor of one kind at the same bearing, sampled "
    "together. Give each channel its bearing and its direction in the machine file."
)


def waveform_view(signal: Signal, choice: Choice) -> View:
    """Return the samples as they were measured, or as another quantity."""
    quantity, count = signal.chosen(choice.quantity, signal.own.quantity), len(signal.samples)
    turns = np.inf if choice.turns == "all" else float(choice.turns)
    if quantity is signal.own.quantity:
        unit, samples, whole = signal.sensor.unit, signal.samples.astype(float), slice(0, count)
        shown = slice(0, int(min(count, turns * signal.rate_hz / signal.shaft_hz + 1)))
    else:
        unit, whole, shown = _SAMPLE_UNITS[quantity], signal.unfaded(np.inf), signal.unfaded(turns)
        samples = signal.converted(unit)
    scale = signal.scale(unit)
    samples = scale.factor * samples
    x, y = charts.outline(np.arange(count)[shown] / signal.rate_hz, samples[shown], _POINTS)
    marks = signal.marks(shown)
    marks = marks if len(marks) <= _MOST_MARKS else []
    figure = charts.figure(
        [charts.line(x.round(7).tolist(), y.tolist(), signal.channel)],
        x="time, s",
        y=scale.label,
        xaxis={"showgrid": not marks},
        height=360,
        **charts.markers((at / signal.rate_hz, "") for at in marks),
    )
    peak, rms = float(np.abs(samples[whole]).max()), float(samples[whole].std())
    caption = f"About its mean, the peak is {number(peak)} and the rms {number(rms)} {scale.label}"
    caption += f", a crest factor of {peak / rms:.1f}." if rms else "."
    caption += " Dotted lines show the tach mark passing." * bool(marks)
    plot = Plot(f"Waveform at {signal.channel}", figure)
    return View([plot], caption, quantity=quantity.name.lower())


def orbit_pair(machine: Machine, names: list[str], channel: str) -> tuple[str, str] | None:
    """Return the horizontal and the vertical sensor at a channel's bearing, among these names."""
    own = machine.channels[channel]
    beside = [
        name
        for name, one in machine.channels.items()
        if (one.bearing, one.quantity, one.calibrated)
        == (own.bearing, own.quantity, own.calibrated)
        and name_in(machine, names, name)
    ]
    across, up = (
        [name for name in beside if machine.channels[name].direction == direction]
        for direction in ("horizontal", "vertical")
    )
    if not across or not up or (own.bearing is None and len(across + up) > 2):
        return None
    return channel if channel in across else across[0], channel if channel in up else up[0]


def orbit_view(machine: Machine, waveform: Waveform, channel: str, choice: Choice) -> View:
    """Return the path of the shaft or its housing, whole and as 1X alone."""
    if (pair := orbit_pair(machine, list(waveform.capture.channels), channel)) is None:
        return View(caption=_NO_PAIR)
    across, up = (Signal(machine, waveform, name) for name in pair)
    shown = across.unfaded(np.inf if choice.turns == "all" else float(choice.turns))
    scale, stride = across.scale("um"), 1 + (shown.stop - shown.start) // _ORBIT_POINTS
    of_shaft = across.own.quantity is Quantity.DISPLACEMENT
    traces, orders = [], _ORBIT_ORDERS if of_shaft else _HOUSING_ORDERS
    for name, (low, high), style in (
        ("1X alone", _X1_ORDERS, {"color": charts.EARLIER, "width": 2.5}),
        ("orbit", orders, {}),
    ):
        band_hz = low * across.shaft_hz, high * across.shaft_hz
        x, y = (scale.factor * one.converted("um", band_hz) for one in (across, up))
        traces.append(
            charts.line(x[shown][::stride].round(4).tolist(), y[shown][::stride], name, **style)
        )
    if marks := across.marks(shown):
        dots = charts.line(x[marks].round(4).tolist(), y[marks], "tach mark")
        traces.append(dots | {"mode": "markers", "marker": {"size": 8, "color": charts.INK}})
    reach = 1.15 * float(np.abs([x[shown], y[shown]]).max()) or 1.0
    axis = {"range": [-reach, reach], "zeroline": True, "zerolinecolor": charts.PALE}
    axis["constrain"] = "domain"
    figure = charts.figure(
        traces,
        x=charts.label(f"{pair[0]}, {scale.label}"),
        y=charts.label(f"{pair[1]}, {scale.label}"),
        xaxis=axis,
        yaxis={**axis, "scaleanchor": "x"},
        height=440,
    )
    caption = (
        "This is the shaft's motion as the probes see it, runout included."
        if of_shaft
        else "This is the housing's motion, integrated to displacement, and not the shaft's."
    )
    caption += (
        f" It holds {orders[0]}X to 10X. Each sensor's positive direction is to the right or up."
    )
    return View([Plot(f"Orbit of {pair[0]} and {pair[1]}", charts.with_legend(figure))], caption)
