"""A machine's file: reading it, replacing it, changing keys, and taking an edit back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field

from heavyspot.errors import InputError
from heavyspot.events import MAX_NAME, Fact, Name
from heavyspot_service.api.context import Parts, TheService
from heavyspot_service.plant import catalogue
from heavyspot_service.plant.changes import Change, with_changes
from heavyspot_service.plant.files import (
    ChangedMeanwhile,
    NoSuchFile,
    PlantFiles,
    Unwritable,
    version_of,
)

TOML = "application/toml"
_WHAT_KEYS = 4


def statuses() -> Iterator[None]:
    """Give each way in which an edit can fail its own status."""
    try:
        yield
    except NoSuchFile as error:
        raise HTTPException(404, str(error)) from None
    except ChangedMeanwhile as error:
        raise HTTPException(412, str(error)) from None
    except Unwritable as error:
        raise HTTPException(403, str(error)) from None
    except InputError as error:
        raise HTTPException(422, str(error)) from None


async def _body(request: Request) -> bytes:
    return await request.body()


router = APIRouter(prefix="/machines", tags=["set-up"], dependencies=[Depends(statuses)])
Body = Annotated[bytes, Depends(_body)]
By = Annotated[str, Query(max_length=MAX_NAME)]
Tags = Annotated[str | None, Header()]
Changes = Annotated[list[Change], Field(max_length=1000)]


class Patch(Fact):
    """The changes are made in their order, and then the file is checked."""

    changes: Changes
    by: Name = ""


class Saved(BaseModel):
    """`version` is the file's ETag, without its quotes."""

    id: str
    version: str


class PastEdit(BaseModel):
    time: datetime
    by: str
    what: str


@contextmanager
def editing(service: Parts) -> Iterator[PlantFiles]:
    """Hold the plant's files, and have what was changed in force before the answer goes."""
    files = PlantFiles(service.plant.folder)
    with files.editing():
        yield files
        service.plant.reload(service.database)


def catalogue_of(files: PlantFiles) -> catalogue.Catalogue:
    """Return the plant's own bearings."""
    content = files.read(files.folder / catalogue.FILE_NAME)
    return catalogue.read_catalogue(content) if content else catalogue.Catalogue()


def changed(files: PlantFiles, path: Path, content: bytes, changes: Sequence[Change]) -> bytes:
    """Return a file with these changes, and with the orders of any bearing that they choose."""
    if any(change.path[::2] == ("bearings", "model") for change in changes):
        changes = list(catalogue.with_orders(changes, catalogue_of(files)))
    return with_changes(content, path, changes)


def check_version(path: Path, content: bytes | None, wanted: str | None) -> None:
    """Refuse an edit that started from another version of the file."""
    tags = {tag.strip().removeprefix("W/").strip('"') for tag in (wanted or "").split(",")}
    if wanted is not None and (content is None or not tags & {"*", version_of(content)}):
        raise ChangedMeanwhile(
            f"{path.name} was changed meanwhile, and saving would overwrite that; "
            "load it again, and repeat your change"
        )


def _saved(path: Path, content: bytes, response: Response) -> Saved:
    response.headers["etag"] = f'"{version_of(content)}"'
    return Saved(id=path.stem, version=version_of(content))


@router.get("/{machine_id}/file", response_class=Response)
def get_file(service: TheService, machine_id: str) -> Response:
    """The machine file, byte for byte. Send its ETag as If-Match with an edit."""
    files = PlantFiles(service.plant.folder)
    try:
        content = files.existing(files.machine_path(machine_id))
    except InputError:
        raise NoSuchFile(f"the plant has no machine {machine_id[:60]!r}") from None
    return Response(content, media_type=TOML, headers={"etag": f'"{version_of(content)}"'})


@router.put("/{machine_id}/file", openapi_extra={"requestBody": {"content": {TOML: {}}}})
def put_file(
    service: TheService,
    machine_id: str,
    content: Body,
    response: Response,
    by: By = "",
    if_match: Tags = None,
    if_none_match: Tags = None,
) -> Saved:
    """Make or replace the file. `If-None-Match: *` only makes it."""
    with editing(service) as files:
        path = files.machine_path(machine_id)
        old = files.read(path)
        check_version(path, old, if_match)
        if if_none_match == "*" and old is not None:
            raise ChangedMeanwhile(f"the plant has {path.name} already")
        files.checked(path, content)
        what = "made the file" if old is None else "replaced the text"
        files.save({path: (old, content)}, by=by, what=what)
    response.status_code = 201 if old is None else 200
    return _saved(path, content, response)


@router.patch("/{machine_id}/file")
def patch_file(
    service: TheService, machine_id: str, patch: Patch, response: Response, if_match: Tags = None
) -> Saved:
    """Change some keys, and keep the file's comments."""
    with editing(service) as files:
        path = files.machine_path(machine_id)
        old = files.existing(path)
        check_version(path, old, if_match)
        new = changed(files, path, old, patch.changes)
        files.checked(path, new)
        files.save({path: (old, new)}, by=patch.by, what=_what(patch.changes))
    return _saved(path, new, response)


@router.get("/{machine_id}/file/edits")
def list_edits(service: TheService, machine_id: str) -> list[PastEdit]:
    """The edits that can be taken back, the newest first."""
    files = PlantFiles(service.plant.folder)
    path = files.machine_path(machine_id)
    files.existing(path)
    return [PastEdit(time=one.time, by=one.by, what=one.what) for one in files.edits(path)]


@router.post("/{machine_id}/file/undo")
def undo_edit(service: TheService, machine_id: str, if_match: Tags = None) -> PastEdit:
    """Take back the last edit. If that made the file, it is removed; its readings stay."""
    with editing(service) as files:
        path = files.machine_path(machine_id)
        check_version(path, files.existing(path), if_match)
        edit = files.undo(path, service.plant.machines)
    return PastEdit(time=edit.time, by=edit.by, what=edit.what)


def _what(changes: Sequence[Change]) -> str:
    keys = [*dict.fromkeys(".".join(s for s in c.path if isinstance(s, str)) for c in changes)]
    more = f" and {len(keys) - _WHAT_KEYS} more" if keys[_WHAT_KEYS:] else ""
    return f"changed {', '.join(keys[:_WHAT_KEYS])}{more}"
