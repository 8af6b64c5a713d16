"""Reading and writing the plant's files: checked first, whole or not at all, and undoable.

Each edit leaves the bytes that it replaced under `.edits`, in the plant's own folder.
"""

import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel, ConfigDict, ValidationError

from heavyspot.basics.userfile import decode_text, parse_toml, suggest
from heavyspot.errors import HeavyspotError, InputError
from heavyspot.machine import Machine, machine_from, plant_files
from heavyspot.topics import check_id
from heavyspot_service import clock

KEPT_EDITS = 20  # of each file
_EDITS = ".edits"
_MOST_BYTES = 5_000_000
_LOCK_S = 20
# What a plant's listing skips, and what Windows reads as a path, a stream or a device.
_UNFIT_NAME = re.compile(r'^[.~]|[\\:?"<|]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.I)


class NoSuchFile(HeavyspotError):
    """The plant has no such file."""


class ChangedMeanwhile(HeavyspotError):
    """The file is no longer as the editor last saw it."""


class Unwritable(HeavyspotError):
    """The system refuses to read or write."""


class Edit(BaseModel):
    """One save. `version` is that of the file as it was left."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    time: datetime
    by: str
    what: str
    version: str
    before: bytes | None


def version_of(content: bytes) -> str:
    """Return what changes with any byte."""
    return hashlib.sha256(content).hexdigest()[:24]


class PlantFiles:
    """Nothing outside the folder is read or written, whatever a name or a link says.

    One serves one request, and lists the folder once.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def machine_path(self, machine_id: str) -> Path:
        """Return where a machine's file is, or would be."""
        if machine_id in self._listed:
            return self._listed[machine_id]
        check_id(machine_id, where=repr(machine_id[:60]))
        if _UNFIT_NAME.search(machine_id) or not machine_id.isprintable():
            raise InputError(
                f"{machine_id[:60]!r} can't be a file's name; use letters, digits and hyphens"
            )
        return self.folder / f"{machine_id}.toml"

    @cached_property
    def _listed(self) -> dict[str, Path]:
        with _failing_as("the plant's folder can't be read"):
            return {path.stem: path for path in plant_files(self.folder)}

    def read(self, path: Path) -> bytes | None:
        """Return a file's bytes; None if there is no such file."""
        with (
            _failing_as(f"{path.name} can't be read"),
            suppress(FileNotFoundError),
            self._inside(path).open("rb") as file,
        ):
            return file.read(_MOST_BYTES + 1)
        return None

    def existing(self, path: Path) -> bytes:
        """Return a file's bytes, or raise NoSuchFile."""
        if (content := self.read(path)) is None:
            raise NoSuchFile(f"the plant has no {path.name}")
        return content

    def checked(self, path: Path, content: bytes) -> Machine:
        """Return the machine that these bytes would be, or raise what the next start would."""
        try:
            machine = machine_from(parse_toml(decode_text(content, path), path), path)
        except InputError as error:
            raise InputError(str(error).replace(f"{self.folder}{os.sep}", "")) from None
        if machine.twin not in (None, path.stem) and machine.twin not in self._listed:
            fix = suggest(machine.twin, self._listed)
            raise InputError(f"{path.name}: twin: no machine {machine.twin!r}; {fix}")
        return machine

    @contextmanager
    def editing(self) -> Iterator[None]:
        """Keep other editors out, those of other workers too, while the block lasts."""
        with _failing_as("the plant's folder can't be written to"):
            self._inside(self.folder / _EDITS).mkdir(exist_ok=True)
            with FileLock(self._inside(self.folder / _EDITS / "lock"), timeout=_LOCK_S):
                yield

    def save(
        self, changes: Mapping[Path, tuple[bytes | None, bytes]], *, by: str, what: str
    ) -> None:
        """Write each file's new bytes in place of its old, while `editing`: all, or none."""
        for made in (path for path, (old, _) in changes.items() if old is None):
            self._refuse_lookalike(made)
        done: list[Path] = []
        try:
            for path, (old, new) in changes.items():
                if new != old:
                    self._replace(path, old, new)
                    done.append(path)
            for path in done:
                old, new = changes[path]
                edit = Edit(time=clock.now(), by=by, what=what, version=version_of(new), before=old)
                self._keep(path, edit)
        except (OSError, HeavyspotError):
            for path in done:
                self._replace(path, changes[path][1], changes[path][0])
            raise

    def edits(self, path: Path) -> list[Edit]:
        """Return a file's kept edits, the newest first."""
        return [edit for _, edit in self._kept(path)]

    def undo(self, path: Path, machines: Mapping[str, Machine]) -> Edit:
        """Take back the last edit, while `editing`. A file that it made is removed."""
        now = self.existing(path)
        record, edit = next(iter(self._kept(path)), (None, None))
        if record is None or edit is None:
            raise NoSuchFile(f"{path.name} has no edit to undo")
        if edit.version != version_of(now):
            raise ChangedMeanwhile(
                f"{path.name} has been changed by other means since that edit, "
                "and undoing it would lose the change"
            )
        if path.suffix.lower() == ".toml":
            twins = [m.id for m in machines.values() if m.twin == path.stem and m.id != path.stem]
            if edit.before is not None:
                self.checked(path, edit.before)
            elif twins:
                raise InputError(f"{twins[0]} names {path.stem} as its twin; change that first")
        self._replace(path, now, edit.before)
        record.unlink()
        return edit

    def _inside(self, path: Path) -> Path:
        real = Path(os.path.realpath(path))
        if not real.is_relative_to(os.path.realpath(self.folder)):
            raise Unwritable(f"{path.name} is a link that leads out of the plant's folder")
        return real

    def _refuse_lookalike(self, path: Path) -> None:
        """Windows and macOS would take the two for one file."""
        for other in self._listed.values():
            if other != path and other.name.casefold() == path.name.casefold():
                raise InputError(f"the plant has {other.name} already; choose another id")

    def _replace(self, path: Path, old: bytes | None, new: bytes | None) -> None:
        real = self._inside(path)
        draft = real.with_name(f".draft-{secrets.token_hex(6)}")
        try:
            if new is not None:
                with draft.open("xb") as file:
                    file.write(new)
                    file.flush()
                    os.fsync(file.fileno())
                if old is not None:
                    shutil.copymode(real, draft)
            if self.read(path) != old:  # a text editor takes no lock
                raise ChangedMeanwhile(f"{path.name} was changed just now; try again")
            if new is None:
                path.unlink()
            else:
                draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)

    def _records(self, path: Path) -> list[Path]:
        folder = self._inside(self.folder / _EDITS / path.name)
        return sorted(folder.glob("[0-9]" * 8 + ".json"), reverse=True)

    def _kept(self, path: Path) -> Iterator[tuple[Path, Edit]]:
        for record in self._records(path):
            with suppress(OSError, ValidationError):  # one that a crash cut short
                yield record, Edit.model_validate_json(self._inside(record).read_bytes())

    def _keep(self, path: Path, edit: Edit) -> None:
        records, folder = self._records(path), self._inside(self.folder / _EDITS / path.name)
        folder.mkdir(exist_ok=True)
        number = int(records[0].stem) + 1 if records else 1
        with (folder / f"{number:08}.json").open("x", encoding="utf-8") as file:
            file.write(edit.model_dump_json())
        for old in records[KEPT_EDITS - 1 :]:
            old.unlink()


@contextmanager
def _failing_as(what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unwritable(f"{what}: {error.strerror or 'another edit takes too long'}") from None
