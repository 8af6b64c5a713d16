"""A machine's kept waveforms: listing, fetching, downloading, and asking for a new one."""

import csv
import io
import math
import re
from datetime import UTC
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import AwareDatetime
from pydantic_core import to_json

from heavyspot.basics.arrays import Reals
from heavyspot.reading import microseconds
from heavyspot.waveform import Waveform
from heavyspot_service.api.context import TheMachine, TheService
from heavyspot_service.store.thinning import KeptWaveform
from heavyspot_service.store.waveforms import kept_waveforms, latest_waveform_us, waveform_at

Format = Annotated[Literal["json", "wav", "csv"], Query(alias="format")]
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_RANGE_DIGITS = 6  # finer than the 16 bits that were kept

router = APIRouter(prefix="/machines/{machine_id}/waveforms", tags=["waveforms"])


@router.get("")
def list_waveforms(service: TheService, machine: TheMachine) -> list[KeptWaveform]:
    """The waveforms that are kept, the oldest first."""
    with service.database.read() as connection:
        return kept_waveforms(connection, machine.id)


@router.post("/request", status_code=202)
def request_waveform(service: TheService, machine: TheMachine) -> dict[str, str]:
    """Ask the agent for the waveform of its next window. One that is offline never hears it."""
    if not service.waveforms.ask(machine.id):
        raise HTTPException(503, "the service has no connection to its broker")
    return {"detail": "the agent has been asked for its next window"}


@router.get("/latest")
def latest_waveform(service: TheService, machine: TheMachine, form: Format = "json") -> Response:
    """The latest waveform's samples, in their own unit."""
    with service.database.read() as connection:
        time_us = latest_waveform_us(connection, machine.id)
        waveform = None if time_us is None else waveform_at(connection, machine.id, time_us)
    if waveform is None:
        raise HTTPException(404, f"no waveform of {machine.id!r} has been kept")
    return as_response(waveform, form)


@router.get("/{time}")
def get_waveform(
    service: TheService, machine: TheMachine, time: AwareDatetime, form: Format = "json"
) -> Response:
    """The waveform of the reading at this time."""
    with service.database.read() as connection:
        waveform = waveform_at(connection, machine.id, microseconds(time))
    if waveform is None:
        raise HTTPException(404, f"no waveform of {machine.id!r} is kept for {time.isoformat()}")
    return as_response(waveform, form)


def as_response(waveform: Waveform, form: str) -> Response:
    """Return a waveform as JSON, or as a file to save."""
    if form == "json":
        return Response(to_json(_data(waveform)), media_type="application/json")
    capture = waveform.capture
    stem = re.sub(r"[^A-Za-z0-9._-]", "_", capture.machine)
    name = f"{stem}_{capture.time.astimezone(UTC):%Y%m%dT%H%M%SZ}.{form}"
    content, kind = (_wav(waveform), "audio/wav") if form == "wav" else (_csv(waveform), "text/csv")
    headers = {"content-disposition": f'attachment; filename="{name}"'}
    return Response(content, media_type=kind, headers=headers)


def _data(waveform: Waveform) -> dict[str, Any]:
    capture = waveform.capture
    channels = {
        name: {"unit": sensor.label, "samples": _rounded(row)}
        for (name, sensor), row in zip(capture.channels.items(), waveform.samples, strict=True)
    }
    tach = None if waveform.tach is None else _rounded(waveform.tach)
    return {**capture.model_dump(exclude={"channels"}), "channels": channels, "tach": tach}


def _rounded(row: Reals) -> list[float]:
    size = float(np.ptp(row)) or abs(float(row[0])) or 1.0
    digits = min(20, _RANGE_DIGITS - math.floor(math.log10(size)))
    return list(np.round(row, digits).tolist())


def _rows(waveform: Waveform) -> list[Reals]:
    return [*waveform.samples, *([] if waveform.tach is None else [waveform.tach])]


def _wav(waveform: Waveform) -> bytes:
    """Floats in the channels' own units, so that no scale has to travel beside the file."""
    from scipy.io import wavfile  # slow to import

    file = io.BytesIO()
    frames = np.array(_rows(waveform), np.float32).T
    wavfile.write(file, round(waveform.capture.sample_rate_hz), frames)
    # Every reader knows or skips a comment, while some complain of iXML's list of tracks.
    named = (f"{number}: {title}" for number, title in enumerate(_titles(waveform), 1))
    comment = _chunk(b"ICMT", f"Channels {'; '.join(named)}\0".encode())
    return _chunk(b"RIFF", file.getvalue()[8:] + _chunk(b"LIST", b"INFO" + comment))


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + len(body).to_bytes(4, "little") + body + b"\0" * (len(body) % 2)


def _titles(waveform: Waveform) -> list[str]:
    channels = waveform.capture.channels.items()
    titles = [name + f" [{sensor.unit}]" * sensor.calibrated for name, sensor in channels]
    return titles + ["tach"] * (waveform.tach is not None)


def _csv(waveform: Waveform) -> bytes:
    capture, file = waveform.capture, io.StringIO()
    titles = ["'" * title.startswith(_FORMULA) + title for title in _titles(waveform)]
    time_s = np.arange(waveform.samples.shape[1]) / capture.sample_rate_hz
    writer = csv.writer(file)
    writer.writerow(["time [s]", *titles])
    writer.writerows(zip(time_s.round(9).tolist(), *map(_rounded, _rows(waveform)), strict=True))
    return file.getvalue().encode()
