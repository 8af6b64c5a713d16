"""The plots of one recording."""

import numpy as np

from heavyspot.waveform import UNCALIBRATED
from heavyspot_edge.block import Floats
from heavyspot_edge.dsp.envelope import envelope_spectra
from heavyspot_edge.dsp.signals import Signals
from heavyspot_service.assessor.analysis import Analysis
from heavyspot_service.pages import charts
from heavyspot_service.pages.charts import Figure, Plot
from heavyspot_service.pages.quantities import scale_of, stated_unit

_WAVEFORM_TURNS = 8
_POINTS = 3000
_TOP_ORDER = 16


def channel_plots(analysis: Analysis) -> dict[str, list[Plot]]:
    """Return each channel's waveform, spectrum and envelope spectrum."""
    machine, reading, block = analysis.machine, analysis.reading, analysis.block
    signals, shaft_hz = Signals(machine, block), (reading.rpm_or(machine.rpm) or machine.rpm) / 60
    shown = slice(0, int(_WAVEFORM_TURNS * block.sample_rate_hz / shaft_hz) + 2)
    bins = signals.spectrum.bins(0.25 * shaft_hz, _TOP_ORDER * shaft_hz)
    hz = signals.spectrum.hz[bins]
    amplitudes = signals.spectrum.amp[:, bins] * np.abs(signals.to_reported(hz))
    envelopes = envelope_spectra(signals.samples, block.sample_rate_hz, shaft_hz=shaft_hz)
    orders = f"order (1X = {shaft_hz:.2f} Hz)"
    plots = {}
    for row, (name, channel) in enumerate(machine.channels.items()):
        sent, samples = reading.channels[name], signals.samples[row, shown]
        known = channel.calibrated and channel.unit is not None
        own, reported = (
            scale_of(str(u) if known else UNCALIBRATED) for u in (channel.unit, sent.unit)
        )
        times_s = np.arange(len(samples)) / block.sample_rate_hz
        waveform = _outline(times_s, own.factor * samples, "waveform")
        spectrum = [_outline(hz / shaft_hz, reported.factor * amplitudes[row], "now")]
        if analysis.baseline:
            before = [
                (at * 60 / analysis.baseline.rpm_or(machine.rpm), reported.factor * amp)
                for at, amp in analysis.baseline.channels[name].peaks
            ]
            spectrum.insert(
                0, charts.stems(before, "baseline's peaks", color=charts.FAINT, width=5)
            )
        within = {"range": [0, _TOP_ORDER]}
        marks = charts.markers(charts.order_marks(machine, shaft_hz))
        plots[name] = [
            Plot(
                "Waveform",
                charts.figure([waveform], x="time, s", y=own.label),
            ),
            Plot(
                "Spectrum",
                charts.figure(
                    spectrum,
                    x=orders,
                    y=reported.label,
                    xaxis=within,
                    **marks,
                ),
            ),
        ]
        if envelopes and sent.envelope:
            envelope = envelopes[row]
            depth = _outline(
                np.arange(len(envelope.depth)) * envelope.bin_hz / shaft_hz,
                envelope.depth,
                "envelope",
            )
            marks = charts.markers(charts.bearing_marks(machine, name))
            title = f"Envelope spectrum, {envelope.band_hz[0]:.0f} to {envelope.band_hz[1]:.0f} Hz"
            plots[name].append(
                Plot(
                    title,
                    charts.figure(
                        [depth], x=orders, y="depth of modulation", xaxis=within, **marks
                    ),
                )
            )
    return plots


def machine_plots(analysis: Analysis) -> list[Plot]:
    """Return the polar plot of 1X, and the Bode plots of a run-up."""
    phased = {
        name: c for name, c in analysis.reading.channels.items() if c.x1 and c.x1.phase is not None
    }
    sent, plots = analysis.reading.channels, []
    units = {name: stated_unit(analysis.machine, name, c, c.unit) for name, c in sent.items()}
    uncalibrated = [name for name, unit in units.items() if unit == UNCALIBRATED]
    for unit in dict.fromkeys(units[name] for name in phased if analysis.reading.steady):
        traces, scale = [], scale_of(unit)
        for index, (name, channel) in enumerate(
            item for item in phased.items() if units[item[0]] == unit
        ):
            traces.append(
                charts.polar_trace(
                    [0j, scale.factor * channel.x1.value if channel.x1 else 0j], name, index=index
                )
            )
            before = analysis.baseline.channels[name].x1 if analysis.baseline else None
            if before and before.phase is not None:
                traces.append(
                    charts.polar_trace(
                        [0j, scale.factor * before.value],
                        f"{name}, baseline",
                        index=index,
                        colour=charts.FAINT,
                    )
                )
        plots.append(
            Plot(
                "Polar plot of 1X: lag from the tach mark", charts.polar_figure(traces, scale.label)
            )
        )
    return plots + [
        Plot("Bode plot", one)
        for one in charts.bode_figures(analysis.bode, analysis.assessment.resonances, uncalibrated)
    ]


def _outline(x: Floats, y: Floats, name: str) -> Figure:
    x, y = charts.outline(x, y, _POINTS)
    return charts.line(np.round(x, 6).tolist(), y.tolist(), name)
