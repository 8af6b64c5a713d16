"""Backups: a ZIP of the machine files and of the store as an SQLite file, wherever it lives."""

import json
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import FileLock, Timeout
from sqlalchemy.exc import SQLAlchemyError

from heavyspot.basics.userfile import MAX_FILE_BYTES
from heavyspot.errors import InputError
from heavyspot.machine import own_presets, plant_files
from heavyspot_service import clock
from heavyspot_service.plant import catalogue
from heavyspot_service.store.database import FILE_NAME, Database, cause
from heavyspot_service.upkeep.files import existing_store, new_file
from heavyspot_service.upkeep.postgres import dump_postgres, load_postgres

_FORMAT = 1
_MANIFEST, _PLANT, _PRESETS = "heavyspot-backup.json", "plant/", "presets/"
_OVERWRITE = "give --overwrite to replace"


@dataclass(frozen=True)
class Contents:
    """What a backup holds."""

    made: str
    release: str
    machine_files: int
    readings: int


def back_up(target: Path, *, plant: Path, data: Path, url: str | None, overwrite: bool) -> Contents:
    """Write the store as it is at one instant. The store is neither changed nor migrated."""
    if not plant.is_dir():
        raise InputError(f"{plant}: no such folder; a plant is a folder of machine files")
    with (
        _failing_as(f"{target}: the backup failed"),
        new_file(target, overwrite=overwrite) as file,
        TemporaryDirectory(prefix=".heavyspot-", dir=target.parent) as scratch,
    ):
        copy, made = Path(scratch) / FILE_NAME, clock.now().isoformat(timespec="seconds")
        if url:
            dump_postgres(url, copy)
        else:
            with closing(sqlite3.connect(existing_store(data), timeout=30)) as live:
                live.execute("VACUUM INTO ?", (str(copy),))
        paths = plant_files(plant)
        contents = Contents(made, version("heavyspot"), len(paths), _check(copy))
        with zipfile.ZipFile(
            file, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
        ) as archive:
            archive.writestr(_MANIFEST, json.dumps({"format": _FORMAT, **vars(contents)}))
            for path in paths:
                archive.write(path, _PLANT + path.name)
            for path in own_presets(plant):
                archive.write(path, _PLANT + _PRESETS + path.name)
            if (plant / catalogue.FILE_NAME).is_file():
                archive.write(plant / catalogue.FILE_NAME, _PLANT + catalogue.FILE_NAME)
            archive.write(copy, FILE_NAME)
    return contents


def restore(source: Path, *, plant: Path, data: Path, url: str | None, overwrite: bool) -> Contents:
    """Bring a backup back, at the current schema. All is checked before anything is replaced."""
    with _failing_as(f"{source}: can't be restored"), ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(source))
        contents, files = _manifest(source, archive), _machine_files(source, archive)
        store = data / FILE_NAME
        if not url and store.exists() and not overwrite:
            raise InputError(f"{store}: exists; restore to another folder, or {_OVERWRITE} it")
        for name, text in () if overwrite else files.items():
            if (plant / name).exists() and (plant / name).read_bytes() != text:
                raise InputError(f"{plant / name}: differs from the backup's; {_OVERWRITE} it")
        data.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(FileLock(data / "service.lock", timeout=0))
        except Timeout:
            raise InputError(f"{data}: heavyspot is serving from it; stop it first") from None
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix=".restore-", dir=data)))
        copy = scratch / FILE_NAME
        with archive.open(FILE_NAME) as packed, new_file(copy, overwrite=False) as unpacked:
            shutil.copyfileobj(packed, unpacked)
        _check(copy)
        try:
            Database(scratch).close()
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(source))) from None
        plant.mkdir(parents=True, exist_ok=True)
        if url:
            load_postgres(copy, url, data=data, overwrite=overwrite)
        else:
            for suffix in ("-wal", "-shm"):  # the old store's journal would corrupt the new one
                store.with_name(FILE_NAME + suffix).unlink(missing_ok=True)
            copy.replace(store)
        for name, text in files.items():
            (plant / name).parent.mkdir(exist_ok=True)
            with new_file(plant / name, overwrite=True) as file:
                file.write(text)
    return contents


def _manifest(source: Path, archive: zipfile.ZipFile) -> Contents:
    try:
        archive.getinfo(FILE_NAME)
        stated = json.loads(archive.read(_MANIFEST))
        if stated["format"] <= _FORMAT:
            return Contents(*(stated[key] for key in Contents.__annotations__))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{source}: is not a backup made by `heavyspot backup`") from None
    raise InputError(f"{source}: a newer heavyspot wrote this backup; upgrade")


def _machine_files(source: Path, archive: zipfile.ZipFile) -> dict[str, bytes]:
    files = {}
    for member in archive.infolist():
        name = member.filename.removeprefix(_PLANT)
        if name == member.filename or member.is_dir():
            continue
        own = name.removeprefix(_PRESETS)
        is_toml = Path(own).name == own and name.lower().endswith(".toml")
        most_bytes = catalogue.MAX_BYTES if name == catalogue.FILE_NAME else MAX_FILE_BYTES
        if not (is_toml or name == catalogue.FILE_NAME) or member.file_size > most_bytes:
            raise InputError(f"{source}: {member.filename[:200]!r} is not a machine file")
        files[name] = archive.read(member)
    return files


def _check(store: Path) -> int:
    """Return how many readings a sound copy holds."""
    with closing(sqlite3.connect(store)) as connection:
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(f"the store is damaged: {verdict}")
        return int(connection.execute("SELECT count(*) FROM readings").fetchone()[0])


@contextmanager
def _failing_as(what: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{what}: it is damaged, cut short or no backup ({error})") from None
    except (OSError, sqlite3.Error, SQLAlchemyError) as error:
        raise InputError(f"{what}: {cause(error)}") from None
