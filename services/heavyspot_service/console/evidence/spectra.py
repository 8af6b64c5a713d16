"""The spectrum, the envelope spectrum and the waterfall of kept waveforms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.basics.units import Quantity
from heavyspot.diagnosis import RATES, channel_rates
from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.envelope import envelope_spectra
from heavyspot_edge.dsp.spectrum import LINE_OVER_FLOOR, Spectrum, find_lines, noise_floor
from heavyspot_service.console.evidence.signal import AMPLITUDE_UNITS, Signal
from heavyspot_service.console.evidence.view import Choice, Peak, View
from heavyspot_service.pages import charts
from heavyspot_service.pages.charts import Figure, Plot
from heavyspot_service.pages.quantities import Scale
from heavyspot_service.pages.words import number

_LINES, _WATERFALL_LINES = 12_800, 1200
_USUAL_ORDERS, _LISTED_PEAKS, _SNAPPED_PEAKS = 16, 8, 200
_MARKED_HARMONICS, _NAMED_HARMONICS, _SHAFT_HARMONICS = 3, 6, 12
_SLIP = 0.01  # of a bearing's or a belt's rate
_LOG_DECADES = 4
_WATERFALL_STEPS = 8  # the tallest line reaches over so many spectra behind it
_DEPTH = Scale(1.0, "depth of modulation")
_AXIS_UNITS = {"hz": "Hz", "cpm": "CPM", "orders": "X"}
_WITHOUT_ENVELOPE = (
    "This waveform has no envelope spectrum. That needs a casing sensor, four turns or more, "
    "and a sample rate over 64 times the shaft's speed."
)


@dataclass(frozen=True)
class _Drawn:
    """A signal's spectrum, and what one Hz is on the chosen axis."""

    signal: Signal
    spectrum: Spectrum
    per_hz: float

    @classmethod
    def of(cls, signal: Signal, spectrum: Spectrum, choice: Choice) -> "_Drawn":
        return cls(signal, spectrum, {"hz": 1, "cpm": 60}.get(choice.axis) or 1 / signal.shaft_hz)

    def up_to(self, top: float, lines: int) -> tuple[Floats, Floats]:
        bins = self.spectrum.bins(0, top / self.per_hz)
        return charts.outline(
            self.spectrum.hz[bins] * self.per_hz, self.spectrum.amp[0, bins], lines
        )

    def trace(self, top: float, scale: Scale, **style: object) -> Figure:
        x, y = self.up_to(top, _LINES)
        name = charts.instant(self.signal.waveform.capture.time)
        return charts.line(x.round(4).tolist(), (scale.factor * y).tolist(), name, **style)


def spectrum_view(signal: Signal, earlier: Signal | None, choice: Choice) -> View:
    """Return the spectrum, with an earlier one behind it."""
    quantity = signal.chosen(choice.quantity)
    now, *before = (_Drawn.of(s, s.spectrum(quantity), choice) for s in (signal, earlier) if s)
    scale, top = signal.scale(AMPLITUDE_UNITS[quantity]), _top(now, choice, quantity)
    view = _view("Spectrum", now, before, choice, scale, top, bearing_harmonics=1)
    view.quantity = quantity.name.lower()
    return view


def envelope_view(signal: Signal, earlier: Signal | None, choice: Choice) -> View:
    """Return the envelope's spectrum, as the agent works it out for the rules."""
    found = [(one, envelope) for one in (signal, earlier) if one and (envelope := _envelope(one))]
    if not found or found[0][0] is not signal:
        return View(caption=_WITHOUT_ENVELOPE)
    now, *before = (_Drawn.of(one, spectrum, choice) for one, (spectrum, _) in found)
    low_hz, high_hz = found[0][1][1]
    title, top = "Envelope spectrum", _top(now, choice, Quantity.VELOCITY)
    view = _view(title, now, before, choice, _DEPTH, top, bearing_harmonics=_MARKED_HARMONICS)
    view.caption += (
        f" It is of the band from {low_hz:,.0f} to {high_hz:,.0f} Hz."
        " The depth is 0 for steady noise, and 2 for sharp, regular impacts."
        " Steady tones are taken out first, so their sidebands show only in the spectrum."
    )
    yaxis = view.plots[0].figure["layout"]["yaxis"]
    if choice.scale == "linear":  # a fixed least scale keeps noise looking like noise
        yaxis["range"][1] = max(1.0, yaxis["range"][1])
    return view


def waterfall_view(signals: Sequence[Signal], choice: Choice) -> View:
    """Return spectra one behind the other, the oldest in front."""
    latest = signals[-1]
    quantity = latest.chosen(choice.quantity)
    drawn = [_Drawn.of(one, one.spectrum(quantity), choice) for one in signals]
    scale, top = latest.scale(AMPLITUDE_UNITS[quantity]), _top(drawn[-1], choice, quantity)
    curves = [one.up_to(top, _WATERFALL_LINES) for one in drawn]
    tallest = scale.factor * max(float(y.max(initial=0)) for _, y in curves) or 1.0
    step = tallest / min(_WATERFALL_STEPS, len(curves))
    names = [charts.instant(one.waveform.capture.time) for one in signals]
    traces = []
    for row, ((x, y), name) in enumerate(zip(curves, names, strict=True)):
        colour = charts.INK if row == len(curves) - 1 else charts.SOFT
        trace = charts.line(x.round(3).tolist(), row * step + scale.factor * y, name, color=colour)
        trace["customdata"] = [float(f"{scale.factor * size:.3g}") for size in y.tolist()]
        traces.append(trace | {"hovertemplate": f"%{{x}}: %{{customdata}} {scale.label}"})
    ticks = list(range(len(names)))[:: -(1 + len(names) // 9)]
    yaxis = {"tickvals": [row * step for row in ticks], "ticktext": [names[row] for row in ticks]}
    inside = {"side": "right", "ticklabelposition": "inside top"}
    figure = charts.figure(
        traces,
        x=_axis_title(choice, None),
        y="",
        xaxis={"range": [0, top], "showgrid": False},
        yaxis={**yaxis, "showgrid": False, "tickfont": {"size": 10}, **inside},
        showlegend=False,
        height=520,
        **charts.markers(_marks(drawn[-1], choice, top, 1)),
    )
    caption = (
        f"These are {len(curves)} of the kept waveforms, evenly spaced whatever their dates. "
        f"From one to the next is {number(step)} {scale.label}."
    )
    title = f"Waterfall at {latest.channel}"
    return View([Plot(title, figure)], caption, quantity=quantity.name.lower())


def named_lines(signal: Signal, bearing_harmonics: int) -> list[tuple[float, str]]:
    """Return the orders of the machine's own lines, with their names."""
    machine = signal.machine
    rates = zip(
        RATES.values(), channel_rates(machine, machine.channels[signal.channel]), strict=True
    )
    return charts.order_marks(machine, signal.shaft_hz) + [
        (harmonic * order, _harmonic_name(harmonic, name))
        for name, orders in rates
        for order in orders
        for harmonic in range(1, 1 + (1 if order < 1 else bearing_harmonics))
    ]


def _harmonic_name(harmonic: int, name: str) -> str:
    times, _, rate = name.rpartition("×")
    return name if harmonic == 1 else f"{harmonic * int(times or 1)}×{rate}"


def _envelope(signal: Signal) -> tuple[Spectrum, tuple[float, float]] | None:
    if signal.own.quantity is Quantity.DISPLACEMENT:
        return None
    found = envelope_spectra(signal.samples[None], signal.rate_hz, shaft_hz=signal.shaft_hz)
    if not found:
        return None
    return Spectrum(found[0].depth[None], found[0].bin_hz, found[0].resolution_hz), found[0].band_hz


def _top(drawn: _Drawn, choice: Choice, quantity: Quantity) -> float:
    """Acceleration is looked at for what lies high up, and the others for the named lines."""
    orders = max(_USUAL_ORDERS, *(1.25 * order for order, _ in named_lines(drawn.signal, 1)))
    if choice.reach == "all" or (choice.reach == "usual" and quantity is Quantity.ACCELERATION):
        orders = np.inf
    elif choice.reach != "usual":
        orders = float(choice.reach) + 0.5
    return drawn.per_hz * min(orders * drawn.signal.shaft_hz, float(drawn.spectrum.hz[-1]))


def _marks(drawn: _Drawn, choice: Choice, top: float, harmonics: int) -> list[tuple[float, str]]:
    lines = named_lines(drawn.signal, harmonics) if choice.lines == "named" else []
    places = ((order * drawn.signal.shaft_hz * drawn.per_hz, name) for order, name in lines)
    return charts.uncrowded(places, top)


def _axis_title(choice: Choice, shaft_hz: float | None) -> str:
    if choice.axis != "orders":
        return f"frequency, {_AXIS_UNITS[choice.axis]}"
    return f"order (1X = {shaft_hz:.2f} Hz)" if shaft_hz else "order"


def _view(
    title: str,
    now: _Drawn,
    before: Sequence[_Drawn],
    choice: Choice,
    scale: Scale,
    top: float,
    *,
    bearing_harmonics: int,
) -> View:
    signal = now.signal
    traces = [one.trace(top, scale, color=charts.EARLIER, width=2) for one in before]
    traces.append(now.trace(top, scale))
    tallest = max(max(trace["y"], default=0) for trace in traces) or 1.0
    yaxis: Figure = {"range": [0, 1.25 * tallest]}
    if choice.scale == "log":
        decade = float(np.log10(tallest))
        yaxis = {"type": "log", "range": [decade - _LOG_DECADES, decade + 0.8], "dtick": 1}
    peaks, unit = _peaks(now, top, scale), "" if scale is _DEPTH else scale.label
    # The script's cursors snap to the peaks, and start their sidebands at 1X.
    cursors = {
        "peaks": [(peak.at, float(f"{peak.size:.4g}")) for peak in peaks],
        "shaft": signal.shaft_hz * now.per_hz,
        "unit": _AXIS_UNITS[choice.axis],
        "sizeUnit": unit,
    }
    figure = charts.figure(
        traces,
        x=_axis_title(choice, signal.shaft_hz),
        y=scale.label,
        xaxis={"range": [0, top], "showgrid": False},
        yaxis=yaxis,
        height=400,
        hovermode="x",
        meta={"cursors": cursors},
        **charts.markers(_marks(now, choice, top, bearing_harmonics)),
    )
    caption = f"It resolves {number(now.spectrum.resolution_hz)} Hz, under a Hann window."
    plot = Plot(f"{title} at {signal.channel}", charts.with_legend(figure))
    return View([plot], caption, peaks[:_LISTED_PEAKS], unit)


def _peaks(drawn: _Drawn, top: float, scale: Scale) -> list[Peak]:
    spectrum, signal = drawn.spectrum, drawn.signal
    floor = noise_floor(spectrum.amp)
    if scale is not _DEPTH:  # integration makes a slope of noise, so the floor is found before it
        own = signal.spectrum(signal.own.quantity).amp
        floor = noise_floor(own) * spectrum.amp / np.maximum(own, np.float32(1e-30))
    lines = find_lines(spectrum, floor, over_floor=LINE_OVER_FLOOR)
    within = np.flatnonzero(lines.hz * drawn.per_hz < top)
    tallest = within[np.argsort(-lines.amp[within])[:_SNAPPED_PEAKS]]
    close = spectrum.resolution_hz / 2 / signal.shaft_hz
    names = {float(k): (f"{k}X", close) for k in range(1, _SHAFT_HARMONICS + 1)}
    for order, name in named_lines(signal, _NAMED_HARMONICS):
        names[order] = name, close + _SLIP * order * (order % 1 > 0)
    peaks = []
    for hz, amp in zip(lines.hz[tallest].tolist(), lines.amp[tallest].tolist(), strict=True):
        order = hz / signal.shaft_hz
        near = sorted(
            (abs(at - order), n) for at, (n, slack) in names.items() if abs(at - order) < slack
        )
        size, name = scale.factor * amp, " or ".join(n for _, n in near)
        peaks.append(Peak(round(hz * drawn.per_hz, 4), hz, order, size, name))
    return peaks
