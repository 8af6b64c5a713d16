"""The folder of machine files, kept current while the service runs."""

import hashlib
import logging
import threading
from importlib.metadata import version
from pathlib import Path
from typing import Self

from sqlalchemy import select

from heavyspot.basics.userfile import suggest
from heavyspot.errors import InputError
from heavyspot.machine import Machine, load_machine, load_plant, own_presets, plant_files
from heavyspot.topics import check_id
from heavyspot_service.store.database import Database, upsert
from heavyspot_service.store.schema import machines

Stamp = tuple[int, int, int]

log = logging.getLogger(__name__)


class Plant:
    """`machines` is replaced, never changed, so any thread may read it.

    `problems` has each faulty file's mistake. `unread` are the machines among them of which no
    good file is known: their readings are stored, and judged once there is one.
    """

    def __init__(self, folder: Path, machines: dict[str, Machine] | None = None) -> None:
        """`machines` are those that another process has read from the folder."""
        self.folder = folder
        self._stamps = self._scan() if machines is None and folder.is_dir() else {}
        if machines is None:
            machines = {} if folder.is_dir() and not self._stamps else load_plant(folder)
        self.machines = machines
        self.problems: dict[str, str] = {}
        self.unread: set[str] = set()
        self._release = version("heavyspot")  # a new one may judge the same history differently
        self._hashes: dict[str, tuple[Machine, str]] = {}
        self._reloading = threading.Lock()
        for path in self._stamps:
            check_id(path.stem, where=path)

    @classmethod
    def despite_mistakes(cls, folder: Path) -> Self:
        """Return the plant of all the files that are good. Only a missing folder is an error."""
        plant = cls(folder, {} if folder.is_dir() else None)
        stamps = plant._scan()
        plant.machines, plant.problems, plant.unread = plant._read(stamps)
        plant._stamps = stamps
        return plant

    def register(self, database: Database) -> None:
        """Give each machine its row, and have those whose file has changed assessed anew."""
        self._register(database, self.machines, self.unread)

    def _register(self, database: Database, plant: dict[str, Machine], unread: set[str]) -> None:
        hashes = {name: self._hash(machine) for name, machine in plant.items()}
        with database.write() as connection:
            known = dict(connection.execute(select(machines.c.id, machines.c.file_hash)).all())
            hashes |= dict.fromkeys(unread - known.keys(), "")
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
        plant, problems, unread = self._read(stamps)
        # A new machine needs its row before its readings, and a changed one its file before
        # the worker is told.
        new = {name: plant[name] for name in plant.keys() - self.machines.keys()}
        self._register(database, new, unread)
        self.machines, self.problems, self.unread = plant, problems, unread
        self.register(database)
        self._stamps = stamps
        self.log_problems()

    def log_problems(self) -> None:
        """Log each faulty file's mistake."""
        for problem in self.problems.values():
            log.warning("a machine file has a mistake: %s", problem)

    def _read(
        self, stamps: dict[Path, Stamp]
    ) -> tuple[dict[str, Machine], dict[str, str], set[str]]:
        """Return what `machines`, `problems` and `unread` become with these files."""
        plant, problems, named = {}, {}, set()
        for path, stamp in stamps.items():
            name = path.stem
            if name in self.machines:
                plant[name] = self.machines[name]
            try:
                check_id(name, where=path)
                named.add(name)
                if self._stamps.get(path) != stamp or name in self.problems:
                    plant[name] = load_machine(path)
            except InputError as error:
                problems[name] = str(error)
        for path in stamps:
            if (one := plant.get(path.stem)) and one.twin and one.twin not in named:
                lack = f"{path}: twin: no machine {one.twin!r}; {suggest(one.twin, plant)}"
                problems.setdefault(path.stem, lack)  # it is watched without one meanwhile
        return plant, problems, named - plant.keys()

    def fingerprint(self, machine: Machine) -> str:
        """Return what changes with the machine's file, its twin's, and the release."""
        twin = self.machines.get(machine.twin or "")
        return "".join(self._hash(one)[:16] for one in (machine, twin) if one)

    def digest(self) -> str:
        """Return what is the same for two plants of like files, under one release."""
        hashes = sorted(self._hash(machine) for machine in self.machines.values())
        return hashlib.sha256("".join(hashes).encode()).hexdigest()

    def _hash(self, machine: Machine) -> str:
        known = self._hashes.get(machine.id)
        if known is None or known[0] is not machine:
            digest = hashlib.sha256((self._release + machine.model_dump_json()).encode())
            known = self._hashes[machine.id] = machine, digest.hexdigest()
        return known[1]

    def _scan(self) -> dict[Path, Stamp]:
        # A preset brings channels, so a change to one counts as a change to every file.
        presets_ns = sum(_stamp(path, 0)[0] for path in own_presets(self.folder))
        return {path: _stamp(path, presets_ns) for path in plant_files(self.folder)}


def _stamp(path: Path, later_ns: int) -> Stamp:
    """A link that leads nowhere is one faulty file, and must not hide the others."""
    try:
        status = path.stat()
    except OSError:
        status = path.lstat()
    return status.st_mtime_ns + later_ns, status.st_size, status.st_ino
