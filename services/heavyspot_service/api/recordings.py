"""Uploads that have been analysed: held for an hour, to be looked at or kept with the machine."""

import secrets
import threading
import time
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime

from fastapi import APIRouter, HTTPException, Response
from pydantic import AwareDatetime, BaseModel, ConfigDict

from heavyspot.errors import InputError
from heavyspot.reading import Reading, microseconds
from heavyspot.topics import topic
from heavyspot.waveform import Waveform, pack, unpack
from heavyspot_service import clock
from heavyspot_service.api.context import TheMachine, TheService
from heavyspot_service.api.waveforms import Format, as_response
from heavyspot_service.ingest.imported import Import
from heavyspot_service.store.histories import reading_at
from heavyspot_service.store.readings import MAX_AHEAD_US
from heavyspot_service.store.refused import Refusal

HELD_S, _MOST_HELD = 3600.0, 16

router = APIRouter(prefix="/machines/{machine_id}/recordings/{token}", tags=["analyses"])


@dataclass(frozen=True)
class Held:
    """A recording's reading, and the samples of its most typical part."""

    reading: Reading
    payload: bytes
    until_s: float

    @property
    def waveform(self) -> Waveform:
        """The samples."""
        return unpack(self.payload)


class Keeping(BaseModel):
    """`time` is when it was measured; by default what the file says, or else when it was sent."""

    model_config = ConfigDict(extra="forbid")

    time: AwareDatetime | None = None


class Kept(BaseModel):
    """The time of the reading and the waveform that the recording has become."""

    time: datetime


_held: dict[str, Held] = {}
_lock = threading.Lock()


def hold(reading: Reading, payload: bytes) -> str:
    """Hold an analysed recording, and return the token that stands for it."""
    token, now_s = secrets.token_urlsafe(12), time.monotonic()
    with _lock:
        _held[token] = Held(reading, payload, now_s + HELD_S)
        for old in [*_held][:-_MOST_HELD]:
            del _held[old]
    return token


def held(machine_id: str, token: str) -> Held:
    """Return a recording that is still held."""
    found = _held.get(token)
    if found is None or found.reading.machine != machine_id or found.until_s < time.monotonic():
        raise HTTPException(404, "the recording is no longer held; analyse it again")
    return found


@router.get("")
def get_recording(machine: TheMachine, token: str, form: Format = "json") -> Response:
    """The samples that an analysis was made from."""
    return as_response(held(machine.id, token).waveform, form)


@router.post("/keep")
def keep_recording(service: TheService, machine: TheMachine, token: str, keeping: Keeping) -> Kept:
    """Store an analysed recording as a reading and a waveform, as an agent would have."""
    found = held(machine.id, token)
    when = keeping.time or found.reading.time
    if microseconds(when) > clock.now_us() + MAX_AHEAD_US:
        raise InputError("time: a recording can't have been measured in the future")
    reading = found.reading.model_copy(update={"time": when})
    checked = service.ingest.check(topic(machine.id), reading.to_json().encode())
    if isinstance(checked, Refusal):
        raise InputError(checked.reason)
    with closing(Import(service.database, service.ingest)) as importing:
        importing.store([checked])
    with service.database.read() as connection:
        stored = reading_at(connection, machine.id, reading.time_us)
    if stored is None or stored.channels != checked.parse().channels:
        raise HTTPException(409, "the machine has another reading at that time; change the time")
    waveform = found.waveform
    waveform = replace(waveform, capture=waveform.capture.model_copy(update={"time": when}))
    service.waveforms.store(waveform, pack(waveform))
    return Kept(time=when)
