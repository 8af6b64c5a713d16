"""The folder of machine files, kept current while the service runs."""

import hashlib
import logging
import threading
from importlib.metadata import version
from pathlib import Path

from sqlalchemy import select

from heavyspot.errors import InputError
from heavyspot.machine import Machine, load_machine, load_plant, own_presets, plant_files
from heavyspot.topics import check_id
from heavyspot_service.store.database import Database, upsert
from heavyspot_service.store.schema import machines

log = logging.getLogger(__name__)


class Plant:
    """`machines` is replaced, never changed, so any thread may read it."""

    def __init__(self, folder: Path, machines: dict[str, Machine] | None = None) -> None:
        """`machines` are those that another process has read from the folder."""
        self.folder = folder
        self._stamps = self._scan() if machines is None and folder.is_dir() else {}
        if machines is None:
            machines = {} if folder.is_dir() and not self._stamps else load_plant(folder)
        self.machines = machines
        self.problems: dict[str, str] = {}
        self._release = version("heavyspot")  # a new one may judge the same history differently
        self._hashes: dict[str, tuple[Machine, str]] = {}
        self._reloading = threading.Lock()
        for path in self._stamps:
            check_id(path.stem, where=path)

    def register(self, database: Database, plant: dict[str, Machine] | None = None) -> None:
        """Give each machine its row, and have those whose file has changed assessed anew."""
        hashes = {
            name: self._hash(machine)
            for name, machine in (self.machines if plant is None else plant).items()
        }
        with database.write() as connection:
            known = dict(connection.execute(select(machines.c.id, machines.c.file_hash)).all())
            rows = [
                {"id": name, "file_hash": new}
                for name, new in sorted(hashes.items())
                if known.get(name) != new
            ]
            if rows:
                insert = upsert(connection, machines)
                bumped = {"file_hash": insert.excluded.file_hash, "version": machines.c.version + 1}
                connection.execute(
                    insert.on_conflict_do_update(index_elements=["id"], set_=bumped), rows
                )

    def reload(self, database: Database) -> None:
        """Take in new, changed and removed files. A faulty file keeps its last good state."""
        with self._reloading:
            self._reload(database)

    def _reload(self, database: Database) -> None:
        try:
            stamps = self._scan()
        except OSError:
            return  # the folder is being replaced, or its share is away
        if stamps == self._stamps:
            return
        plant, problems = {}, {}
        for path, stamp in stamps.items():
            name = path.stem
            if name in self.machines:
                plant[name] = self.machines[name]
            if self._stamps.get(path) != stamp or name in self.problems:
                try:
                    check_id(name, where=path)
                    plant[name] = load_machine(path)
                except InputError as error:
                    problems[name] = str(error)
                    log.warning("%s; the file is not taken in", error)
        # A new machine needs its row before its readings, and a changed one its file before
        # the worker is told.
        self.register(database, {name: plant[name] for name in plant.keys() - self.machines.keys()})
        self.machines, self.problems = plant, problems
        self.register(database)
        self._stamps = stamps

    def fingerprint(self, machine: Machine) -> str:
        """Return what changes with the machine's file, its twin's, and the release."""
        twin = self.machines.get(machine.twin or "")
        return "".join(self._hash(one)[:16] for one in (machine, twin) if one)

    def _hash(self, machine: Machine) -> str:
        known = self._hashes.get(machine.id)
        if known is None or known[0] is not machine:
            digest = hashlib.sha256((self._release + machine.model_dump_json()).encode())
            known = self._hashes[machine.id] = machine, digest.hexdigest()
        return known[1]

    def _scan(self) -> dict[Path, tuple[int, int, int]]:
        presets_ns = sum(path.stat().st_mtime_ns for path in own_presets(self.folder))
        statuses = ((path, path.stat()) for path in plant_files(self.folder))
        # A preset brings channels, so a change to one counts as a change to every file.
        return {
            path: (one.st_mtime_ns + presets_ns, one.st_size, one.st_ino) for path, one in statuses
        }
