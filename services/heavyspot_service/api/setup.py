"""Adding machines, maintenance windows for an area, and the plant's bearing catalogue."""

import os
from base64 import b64decode
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Annotated, Self

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field, model_validator

from heavyspot.basics.userfile import Number, Positive
from heavyspot.errors import InputError
from heavyspot.events import Fact, Moment, Name
from heavyspot.machine import BearingOrders, Machine, Rpm, Window
from heavyspot.plan import window_end
from heavyspot.topics import machine_of, topic
from heavyspot.waveform import unpack
from heavyspot_edge.starter import slug
from heavyspot_service import clock
from heavyspot_service.api.analyses import apart, uploaded
from heavyspot_service.api.context import Parts, TheService
from heavyspot_service.api.files import (
    Body,
    By,
    Changes,
    Saved,
    catalogue_of,
    changed,
    editing,
    statuses,
)
from heavyspot_service.plant import catalogue, starters
from heavyspot_service.plant.changes import Change, with_changes, with_window
from heavyspot_service.plant.files import NoSuchFile, PlantFiles, version_of
from heavyspot_service.store.readings import Arrival
from heavyspot_service.store.refused import KEPT_MESSAGES, latest_refusals

_MOST_FOUND, _MOST_LEFT_OUT = 50, 20
Text = Annotated[str, Field(max_length=255, pattern=r"^[^\x00-\x1f]*$")]

router = APIRouter(tags=["set-up"], dependencies=[Depends(statuses)])


class Named(Fact):
    """Without an `id`, one is made of the `name`."""

    id: Text = ""
    name: Text = ""
    area: Text = ""
    by: Name = ""


class NewMachine(Named):
    """It starts from a `template`, a device's `preset`, or the `refused` readings of its `id`."""

    template: Text | None = None
    preset: Text | None = None
    refused: bool = False
    changes: Changes = []

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if sum(map(bool, (self.template, self.preset, self.refused))) != 1:
            raise ValueError("give one of template, preset and refused")
        return self


class Recorded(Named):
    """`file` is the recording's name, and `modified` its date, for a format that holds none.

    `unit` and `scale` are for channels that state no unit. `keep` stores the first reading.
    """

    file: Text = ""
    part: Text = ""
    modified: Moment | None = None
    rpm: Rpm | None = None
    sample_rate_hz: Positive | None = None
    unit: Text | None = None
    scale: Number | None = None
    keep: bool = True


class Stop(Fact):
    """A window for one `machine`, for an `area` or, without either, for the whole plant."""

    start: Moment
    end: Moment | None = None
    name: Text = ""
    area: Text | None = None
    machine: Text | None = None
    by: Name = ""


class Changed(BaseModel):
    machines: list[str]


class CatalogueRead(BaseModel):
    """`halved` counts the rows whose BSF was twice the spin rate."""

    bearings: int
    halved: int
    rows_left_out: int
    left_out: tuple[str, ...]


def unknown_senders(service: Parts) -> dict[str, list[bytes]]:
    """Return what is kept of each unknown machine's readings, the newest first."""
    sent = {name: [payload] for name, payload in service.ingest.strangers.copy().items()}
    with service.database.read() as connection:
        for one in latest_refusals(connection, KEPT_MESSAGES):
            if one.kind == "unknown-machine":
                sent.setdefault(machine_of(one.topic), []).append(one.head.encode())
    return {name: kept for name, kept in sent.items() if name not in service.plant.machines}


def telling(payloads: list[bytes]) -> bytes:
    """Return the newest of these readings that has a speed."""
    return next((one for one in payloads if starters.sent_facts(one)[0]), payloads[0])


@router.post("/machines", status_code=201)
def add_machine(service: TheService, new: NewMachine) -> Saved:
    """Make a machine's file. `changes` fill it in, and must give `rpm` unless a reading does."""
    sent = unknown_senders(service).get(new.id, []) if new.refused else []
    if new.refused and not sent:
        raise NoSuchFile(f"no reading of {new.id!r} is being refused as unknown")
    if new.template:
        content = starters.from_template(new.template)
    elif new.preset:
        content = starters.from_preset(new.preset)
    else:
        content = starters.from_reading(telling(sent))
    if b'rpm = "?"' in content and all(change.path != ("rpm",) for change in new.changes):
        raise InputError("rpm: is missing; give the machine's nominal speed")
    saved = _make(service, new, content, new.changes)
    _take_in(service, saved.id, sent)
    return saved


@router.post(
    "/machine-from-recording",
    status_code=201,
    openapi_extra={"requestBody": {"content": {"application/octet-stream": {}}}},
)
async def add_recorded_machine(
    service: TheService, request: Request, given: Annotated[Recorded, Query()]
) -> Saved:
    """Make a machine's file from the recording in the body, as `heavyspot init` does."""
    given = given.model_copy(update={"id": _free_path(service, given, Path(given.file).stem).stem})
    async with uploaded(request, given.file, given.part) as upload:
        if given.modified:
            modified_s = min(given.modified, clock.now()).timestamp()
            os.utime(upload.path, (modified_s, modified_s))
        asked = given.model_dump(include={"id", "rpm", "sample_rate_hz", "unit", "scale"})
        result = await apart("drafter", (upload.spec, upload.name, asked), upload)
    saved = await run_in_threadpool(_make, service, given, result["text"].encode(), [])
    if given.keep:
        await run_in_threadpool(_take_in, service, saved.id, [result["reading"].encode()])
        payload = b64decode(result["waveform"])
        await run_in_threadpool(service.waveforms.store, unpack(payload), payload)
    return saved


@router.post("/maintenance")
def add_window(service: TheService, stop: Stop) -> Changed:
    """Enter a window in the file of each of these machines: in all of them, or in none."""
    if stop.end and stop.end <= stop.start:
        raise InputError("the window must end after it starts")
    window = Window(start=stop.start, end=stop.end, name=stop.name)
    if window_end(window) < clock.now():
        raise InputError("that window is over already; check its date")

    def add(machine: Machine, content: bytes, path: Path) -> bytes:
        return content if window in machine.maintenance else with_window(content, path, window)

    return _edit_each(service, stop, add, f"entered the window of {stop.start:%Y-%m-%d}")


@router.post("/maintenance/remove")
def remove_window(service: TheService, stop: Stop) -> Changed:
    """Take the window with this start, end and name out of these machines' files."""

    def remove(machine: Machine, content: bytes, path: Path) -> bytes:
        same = [
            Change(path=("maintenance", at))
            for at, one in enumerate(machine.maintenance)
            if (one.start, one.end, one.name) == (stop.start, stop.end, stop.name)
        ]
        return with_changes(content, path, same[::-1]) if same else content

    return _edit_each(service, stop, remove, f"removed the window of {stop.start:%Y-%m-%d}")


@router.get("/bearings")
def find_bearings(service: TheService, q: Text = "") -> dict[str, BearingOrders | None]:
    """Bearings whose name holds `q`. The plant's own come with their orders."""
    own = catalogue_of(PlantFiles(service.plant.folder))
    return {name: own.bearings.get(name) for name in own.search(q, _MOST_FOUND)}


@router.put("/bearings", openapi_extra={"requestBody": {"content": {"text/csv": {}}}})
def put_bearings(service: TheService, content: Body, by: By = "") -> CatalogueRead:
    """Replace the plant's own catalogue. Machine files keep the orders that they have."""
    read = catalogue.read_catalogue(content)
    with editing(service) as files:
        path = files.folder / catalogue.FILE_NAME
        files.save({path: (files.read(path), content)}, by=by, what="replaced the catalogue")
    return summary_of(read)


@router.post("/bearings/undo", status_code=204)
def undo_bearings(service: TheService) -> None:
    """Bring back the catalogue that the last one replaced."""
    with editing(service) as files:
        files.undo(files.folder / catalogue.FILE_NAME, service.plant.machines)


def summary_of(read: catalogue.Catalogue) -> CatalogueRead:
    """Return what a user should know of how a catalogue was read."""
    return CatalogueRead(
        bearings=len(read.bearings),
        halved=read.halved,
        rows_left_out=len(read.left_out),
        left_out=read.left_out[:_MOST_LEFT_OUT],
    )


def _free_path(service: Parts, new: Named, otherwise: str = "") -> Path:
    files = PlantFiles(service.plant.folder)
    if new.id or slug(new.name or otherwise):
        path = files.machine_path(new.id or slug(new.name or otherwise))
        if files.read(path) is not None:
            raise HTTPException(409, f"the plant has {path.name} already; choose another name")
        return path
    paths = (files.machine_path(f"machine-{number}") for number in count(1))
    return next(path for path in paths if files.read(path) is None)


def _make(service: Parts, new: Named, content: bytes, changes: list[Change]) -> Saved:
    named = {"name": new.name.strip(), "area": new.area.strip()}
    changes = [*(Change(path=(key,), value=text) for key, text in named.items() if text), *changes]
    with editing(service) as files:
        path = _free_path(service, new)
        content = changed(files, path, content, changes)
        files.checked(path, content)
        files.save({path: (None, content)}, by=new.by, what="made the file")
    return Saved(id=path.stem, version=version_of(content))


def _take_in(service: Parts, machine_id: str, payloads: list[bytes]) -> None:
    """A refused message of which only the start was kept is no reading, and is passed over."""
    checked = (service.ingest.check(topic(machine_id), payload) for payload in payloads)
    service.ingest.store(one for one in checked if isinstance(one, Arrival))


def _edit_each(
    service: Parts, stop: Stop, edit: Callable[[Machine, bytes, Path], bytes], what: str
) -> Changed:
    with editing(service) as files:
        service.plant.reload(service.database)
        chosen = [
            one.id
            for one in service.plant.machines.values()
            if stop.area in (None, one.area) and stop.machine in (None, one.id)
        ]
        if not chosen:
            raise NoSuchFile(f"the plant has no machine in {stop.machine or stop.area or 'it'!r}")
        changes: dict[Path, tuple[bytes | None, bytes]] = {}
        for path in map(files.machine_path, chosen):
            old = files.existing(path)
            if (new := edit(files.checked(path, old), old, path)) != old:
                files.checked(path, new)
                changes[path] = old, new
        files.save(changes, by=stop.by, what=what)
    return Changed(machines=[path.stem for path in changes])
