"""The part of a page that holds one view, with its controls. A script fetches it."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse
from sqlalchemy import Connection

from heavyspot.history import SAME_SPEED
from heavyspot.machine import Machine
from heavyspot.reading import microseconds
from heavyspot.waveform import Waveform
from heavyspot_service.api.context import Parts, TheMachine, TheService
from heavyspot_service.api.recordings import held
from heavyspot_service.console.evidence import history, shapes, spectra
from heavyspot_service.console.evidence.signal import Signal, name_in
from heavyspot_service.console.evidence.view import Choice, View
from heavyspot_service.console.rendering import render
from heavyspot_service.store.thinning import KeptWaveform
from heavyspot_service.store.waveforms import kept_waveforms, waveform_at

_WATERFALL_SPECTRA = 24
_NO_WAVEFORM = (
    "No waveform of this channel is kept. An agent that has the samples sends them by itself, "
    "and a recording can be kept from the Analyse page."
)

router = APIRouter()


@router.get("/machines/{machine_id}/view")
def view(
    service: TheService, machine: TheMachine, choice: Annotated[Choice, Query()]
) -> HTMLResponse:
    """One view of one channel, from what is kept or from an upload."""
    if choice.channel not in machine.channels:
        choice.channel = next(iter(machine.channels))
    if choice.view is None:
        return HTMLResponse(render("view_tabs.html", choice=choice))
    api = f"/api/v1/machines/{quote(machine.id, safe='')}"
    shown: dict[str, Any] = {"waveform": None, "download": None, "time": None, "earlier": None}
    with service.database.read() as connection:
        kept = [
            one
            for one in kept_waveforms(connection, machine.id)
            if name_in(machine, one.channels, choice.channel)
        ]
        load = partial(_signal, connection, machine, choice.channel)
        chosen = _nearest(kept, microseconds(choice.time)) if choice.time else _latest(kept)
        waveform = None
        if choice.recording:
            waveform, chosen = held(machine.id, choice.recording).waveform, None
            shown["download"] = f"{api}/recordings/{choice.recording}"
            waveform = (
                waveform if name_in(machine, [*waveform.capture.channels], choice.channel) else None
            )
        elif chosen and choice.view not in ("trends", "vector"):
            waveform = waveform_at(connection, machine.id, chosen.time_us)
            shown["download"] = f"{api}/waveforms/{quote(chosen.time.isoformat())}"
        earlier = _laid_over(kept, chosen, choice, waveform)
        if waveform is None:
            found = _of_readings(service, connection, machine, kept, choice)
        elif choice.view == "waterfall":
            before = [one for one in kept if chosen is None or one.time < chosen.time]
            signals = [
                *filter(None, map(load, _spread(before))),
                Signal(machine, waveform, choice.channel),
            ]
            found = spectra.waterfall_view(signals, choice)
        else:
            found = _of_waveform(machine, waveform, load(earlier) if earlier else None, choice)
    shown |= {"waveform": waveform, "time": chosen, "earlier": earlier}
    return HTMLResponse(
        render("view.html", machine=machine, choice=choice, view=found, kept=kept[::-1], **shown)
    )


def _of_waveform(
    machine: Machine, waveform: Waveform, earlier: Signal | None, choice: Choice
) -> View:
    if choice.view == "orbit":
        return shapes.orbit_view(machine, waveform, choice.channel, choice)
    signal = Signal(machine, waveform, choice.channel)
    if choice.view == "waveform":
        return shapes.waveform_view(signal, choice)
    drawn = spectra.envelope_view if choice.view == "envelope" else spectra.spectrum_view
    return drawn(signal, earlier, choice)


def _of_readings(
    service: Parts,
    connection: Connection,
    machine: Machine,
    kept: list[KeptWaveform],
    choice: Choice,
) -> View:
    if (judged := service.assessor.current(connection, machine)) is None:
        return View(caption="There is no reading yet.")
    if choice.view == "trends":
        return history.trends_view(connection, judged, kept, choice)
    if choice.view == "vector":
        return history.vector_view(connection, judged, choice.channel)
    peaks = history.reading_peaks(judged, choice.channel)
    plots = {"spectrum": peaks[:1], "envelope": peaks[1:]}.get(choice.view or "", [])
    return View(plots, "These are the latest reading's peaks. " * bool(plots) + _NO_WAVEFORM)


def _signal(
    connection: Connection, machine: Machine, channel: str, kept: KeptWaveform
) -> Signal | None:
    waveform = waveform_at(connection, machine.id, kept.time_us)
    return Signal(machine, waveform, channel) if waveform else None


def _latest(kept: Sequence[KeptWaveform]) -> KeptWaveform | None:
    return kept[-1] if kept else None


def _nearest(kept: Sequence[KeptWaveform], time_us: int) -> KeptWaveform | None:
    return min(kept, key=lambda one: abs(one.time_us - time_us), default=None)


def _laid_over(
    kept: Sequence[KeptWaveform],
    chosen: KeptWaveform | None,
    choice: Choice,
    waveform: Waveform | None,
) -> KeptWaveform | None:
    """The baseline's is the latest earlier one at about this speed, or else at any."""
    if waveform is None or choice.over == "none" or choice.view not in ("spectrum", "envelope"):
        return None
    if not isinstance(choice.over, str):
        return _nearest(kept, microseconds(choice.over))
    rpm = waveform.capture.rpm
    earlier = [
        k for k in kept if k.kept_for == "baseline" and not (chosen and k.time >= chosen.time)
    ]
    alike = [k for k in earlier if rpm and k.rpm and abs(k.rpm / rpm - 1) < SAME_SPEED]
    return _latest(alike or earlier)


def _spread(kept: Sequence[KeptWaveform]) -> list[KeptWaveform]:
    """Return running waveforms from the first to the last, as many as a waterfall can show."""
    running = [one for one in kept if one.state != "stopped"]
    rows = np.linspace(0, len(running) - 1, min(len(running), _WATERFALL_SPECTRA - 1))
    return [running[round(row)] for row in rows]
