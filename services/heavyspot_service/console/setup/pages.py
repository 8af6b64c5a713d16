"""Adding a machine, editing one, and the plant's bearing catalogue."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from heavyspot.basics.userfile import decode_text, parse_toml
from heavyspot.errors import HeavyspotError, InputError
from heavyspot.machine import Machine, machine_slips, preset_files
from heavyspot_edge.sources.recording import SUFFIXES
from heavyspot_service.access.gate import MAX_UPLOAD_BYTES
from heavyspot_service.api.context import Parts, TheService
from heavyspot_service.api.files import Patch, catalogue_of, changed
from heavyspot_service.api.setup import summary_of, telling, unknown_senders
from heavyspot_service.console.rendering import page, render
from heavyspot_service.console.setup import form
from heavyspot_service.console.setup.sketch import sketch_of
from heavyspot_service.plant import catalogue, starters
from heavyspot_service.plant.files import PlantFiles, version_of

_GRADES = ("G1", "G2.5", "G6.3", "G16", "4W/N")

router = APIRouter(prefix="/setup")


@router.get("")
def setup_page(request: Request, service: TheService) -> HTMLResponse:
    """The ways to add a machine, the catalogue, and the machines that there are."""
    files, own, trouble, edits = PlantFiles(service.plant.folder), None, None, []
    try:
        edits = files.edits(files.folder / catalogue.FILE_NAME)
        own = summary_of(catalogue_of(files))
    except HeavyspotError as error:
        trouble = str(error)
    return page(
        request,
        "setup.html",
        templates=starters.TEMPLATES,
        presets=starters.presets_of(files.folder),
        strangers=list(unknown_senders(service)),
        machines=sorted(service.plant.machines.values(), key=lambda one: one.title.casefold()),
        catalogue=own,
        catalogue_trouble=trouble,
        catalogue_edits=edits,
        areas=_areas(service),
        units=form.UNITS,
        limit_bytes=MAX_UPLOAD_BYTES,
        suffixes=sorted(SUFFIXES),
    )


@router.get("/new")
def new_page(
    request: Request, service: TheService, template: str = "", preset: str = "", refused: str = ""
) -> HTMLResponse:
    """The few questions that a template, a preset or an unknown sender leaves."""
    presets = {one.name: one for one in starters.presets_of(service.plant.folder)}
    shown: dict[str, Any] = {"preset": None, "channels": (), "start": {}}
    if template in starters.TEMPLATES:
        title, fields = starters.TEMPLATES[template], form.template_fields(template)
        shown["start"] = {"template": template}
    elif device := presets.get(preset):
        can_read = service.devices is not None
        fields = form.preset_fields(device.asks, polled=device.polled, can_read=can_read)
        title = f"Preset {preset}"
        shown |= {"preset": device, "start": {"preset": preset}}
    elif sent := unknown_senders(service).get(refused):
        rpm, channels = starters.sent_facts(telling(sent))
        title, fields = f"Add {refused}", [replace(form.RPM, value=str(rpm or ""))]
        shown |= {"channels": list(channels), "start": {"id": refused, "refused": "true"}}
    else:
        return page(request, "absent.html", status=404, what="There is nothing to start from.")
    fields = [one if one.value else form.filled(one, {}) for one in fields]
    return page(
        request, "setup_new.html", title=title, fields=fields, areas=_areas(service), **shown
    )


@router.get("/machines/{machine_id}")
def editor_page(request: Request, service: TheService, machine_id: str) -> HTMLResponse:
    """A machine's file as a form. One with a mistake is shown as text alone."""
    files, machine, mistake, sections = PlantFiles(service.plant.folder), None, None, []
    try:
        path = files.machine_path(machine_id)
        content = files.existing(path)
        text, edits = decode_text(content, Path(path.name)), files.edits(path)
    except HeavyspotError as error:
        return page(request, "absent.html", status=404, what=f"{error}.")
    try:
        machine = files.checked(path, content)
        sections = _sections(machine, parse_toml(text, path))
    except InputError as error:
        mistake = str(error)
    return page(
        request,
        "editor.html",
        machine_id=machine_id,
        file_name=path.name,
        machine=machine,
        mistake=mistake,
        text=text,
        version=version_of(content),
        edits=edits,
        sections=sections,
        filled=form.filled,
        lists=_lists(service, machine),
        **_preview(machine),
    )


@router.post("/machines/{machine_id}/preview")
def preview(service: TheService, machine_id: str, patch: Patch) -> HTMLResponse:
    """The sketch and the doubts of a file with these changes, which are not saved."""
    files = PlantFiles(service.plant.folder)
    try:
        path = files.machine_path(machine_id)
        machine = files.checked(path, changed(files, path, files.existing(path), patch.changes))
    except HeavyspotError as error:
        mistake = str(error).removeprefix(f"{machine_id}.toml: ")
        return HTMLResponse(render("sketch.html", mistake=mistake, **_preview(None)))
    return HTMLResponse(render("sketch.html", mistake=None, **_preview(machine)))


def _preview(machine: Machine | None) -> dict[str, Any]:
    if machine is None:
        return {"sketch": None, "slips": ()}
    return {"sketch": sketch_of(machine), "slips": machine_slips(machine)}


def _sections(machine: Machine, data: dict[str, Any]) -> list[tuple[form.Section, Any]]:
    """Several devices are edited as text."""
    several = isinstance(form.written(data, "device"), list)
    return [
        (one, form.rows_of(one, data) if one.rows else [form.filled(f, data) for f in one.fields])
        for one in form.sections_of(machine)
        if not (several and one.name == "device")
    ]


def _areas(service: Parts) -> list[str]:
    return sorted({one.area for one in service.plant.machines.values()} - {""}, key=str.casefold)


def _lists(service: Parts, machine: Machine | None) -> dict[str, Any]:
    own = {key: getattr(machine, key, ()) for key in ("bearings", "planes", "channels")}
    return {
        **own,
        "areas": _areas(service),
        "machines": service.plant.machines,
        "presets": preset_files(service.plant.folder),
        "grades": _GRADES,
        "models": (),
    }
