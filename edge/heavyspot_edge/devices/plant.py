"""Every device of a folder of machine files, kept in step with the files."""

import asyncio
import logging
import threading
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from heavyspot.errors import InputError
from heavyspot.machine import Machine, load_machine, own_presets, plant_files
from heavyspot.reading import Reading
from heavyspot.topics import check_id
from heavyspot_edge.block import Witness
from heavyspot_edge.delivery import stop
from heavyspot_edge.devices.feed import feed
from heavyspot_edge.devices.transports import Connections

_LOOK_S = 2.0

log = logging.getLogger(__name__)
Stamps = dict[Path, tuple[int, int]]


class PlantDevices:
    """A faulty file stops nothing: its machine goes on as it was."""

    def __init__(self, path: Path, *, read_by: str = "agent") -> None:
        """`path` is a folder, or one machine's file."""
        if not path.exists():
            raise InputError(f"{path}: no such folder; a plant is a folder of machine files")
        self._read_by = read_by
        self._single = None if path.is_dir() else path
        self._folder = path.parent if self._single else path
        self._stamps: Stamps = {}
        self._preset_stamps: Stamps = {}
        self._connections = Connections()
        self._running: dict[str, tuple[Machine, asyncio.Task[None]]] = {}
        self.machines: dict[str, Machine] = {}
        # Set when the service asks for every reading of a machine.
        self.wanted: dict[str, threading.Event] = defaultdict(threading.Event)
        self._load()

    async def run(self, publish: Callable[[Reading], None], witness: Witness | None = None) -> None:
        """Read the devices until cancelled."""
        try:
            while True:
                await self._follow(publish, witness)
                await asyncio.sleep(_LOOK_S)
                await asyncio.to_thread(self._load)
        finally:
            await stop(*(task for _, task in self._running.values()))

    async def _follow(self, publish: Callable[[Reading], None], witness: Witness | None) -> None:
        ended = [
            name for name, (was, _) in self._running.items() if self.machines.get(name) is not was
        ]
        old = [self._running.pop(name)[1] for name in ended]
        for name, machine in self.machines.items():
            if name not in self._running:
                reading = feed(machine, self._connections, publish, witness, self.wanted[name])
                self._running[name] = machine, asyncio.create_task(reading)
        if old:
            # The new ones first take over the connections, with what a Sparkplug birth has said.
            await asyncio.sleep(0.01)
            await stop(*old)

    def _load(self) -> None:
        try:
            stamps = _stamps([self._single] if self._single else plant_files(self._folder))
            preset_stamps = _stamps(own_presets(self._folder))
        except OSError:
            return  # the folder is being replaced, or its share is away
        known = self._stamps if preset_stamps == self._preset_stamps else {}
        if stamps == known:
            return
        machines = {}
        for path, stamp in stamps.items():
            was = self.machines.get(path.stem)
            machine = was if known.get(path) == stamp else _reloaded(path, was)
            if machine and machine.device and machine.read_by == self._read_by:
                machines[path.stem] = machine
        self.machines, self._stamps, self._preset_stamps = machines, stamps, preset_stamps


def _reloaded(path: Path, was: Machine | None) -> Machine | None:
    try:
        check_id(path.stem, where=path)
        machine = load_machine(path)
    except InputError as error:
        log.warning("%s; the file is not taken in", error)
        return was
    return was if machine == was else machine


def _stamps(paths: list[Path]) -> Stamps:
    statuses = ((path, path.stat()) for path in paths if path.is_file())
    return {path: (status.st_mtime_ns, status.st_size) for path, status in statuses}
