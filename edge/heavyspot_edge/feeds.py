"""From each kind of source to a series of dated readings."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot_edge.block import Block, Witness
from heavyspot_edge.dsp.kept_speed import remembering
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.measure import check_length, measure, window_s
from heavyspot_edge.simulator import Condition, Simulator
from heavyspot_edge.sources.folder import watch_folder
from heavyspot_edge.sources.recording import open_recording, split_spec
from heavyspot_edge.sources.stream import stream_blocks

Progress = Callable[[float], None]

log = logging.getLogger(__name__)


def _measured(
    machine: Machine,
    blocks: Iterable[Block],
    date: Callable[[Block], datetime],
    memory: SpeedMemory,
    witness: Witness | None = None,
) -> Iterator[Reading]:
    """A reading is dated at its window's end. A short last window is dropped, unless it is all."""
    previous: Reading | None = None
    for block in blocks:
        if previous is None:
            check_length(machine, block)
        if previous is None or block.after_gap or block.duration_s >= window_s(machine) / 2:
            previous = None if block.after_gap else previous
            tracked = previous.rpm if previous and previous.speed.source == "tach" else None
            previous = measure(
                machine, block, time=date(block), previous_rpm=tracked, memory=memory
            )
            yield previous
            if witness:
                witness(machine, previous, block)


def _end_s(block: Block) -> timedelta:
    return timedelta(seconds=block.offset_s + block.duration_s)


def written_at(spec: str | Path) -> datetime:
    """Return when a recording's file was last written."""
    path = split_spec(spec)[0]
    try:
        return datetime.fromtimestamp(path.stat().st_mtime, UTC)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def from_recording(
    machine: Machine,
    spec: str | Path,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    progress: Progress | None = None,
    memory: SpeedMemory | None = None,
    witness: Witness | None = None,
) -> Iterator[Reading]:
    """Replay a file. It begins at `start`, or when it says that it does, or else ends at `end`."""
    memory = memory or SpeedMemory()
    with open_recording(spec, machine, progress=progress) as recording:
        length = timedelta(seconds=recording.duration_s)
        began = start or recording.started or (end or datetime.now(UTC)) - length
        blocks = recording.blocks(window_s(machine))
        try:
            for reading in _measured(
                machine, blocks, lambda block: began + _end_s(block), memory, witness
            ):
                if progress:
                    progress((reading.time - began) / length)
                yield reading
        except InputError as error:
            named = str(split_spec(spec)[0]) in str(error)
            raise (error if named else InputError(f"{spec}: {error}")) from None


def from_stdin(
    machine: Machine,
    *,
    sample_format: str,
    channel_count: int | None,
    start: datetime | None = None,
    memory_file: Path | None = None,
    witness: Witness | None = None,
) -> Iterator[Reading]:
    """Measure raw samples as they come. Unless `start` is given, the clock dates them.

    A stream can't be read again, so `memory_file` carries its speed over a restart.
    """
    last = datetime.min.replace(tzinfo=UTC)

    def date(block: Block) -> datetime:
        nonlocal last
        # A sound card's rate is some parts in 100,000 off, so counting samples would drift.
        last = (
            start + _end_s(block)
            if start
            else max(datetime.now(UTC), last + timedelta(milliseconds=1))
        )
        return last

    # Unbuffered, so that a thread still waiting on it can't hold up the exit.
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as file:
        blocks = stream_blocks(
            file,
            machine,
            window_s=window_s(machine),
            sample_format=sample_format,
            channel_count=channel_count,
        )
        with_memory = partial(_measured, machine, blocks, date, witness=witness)
        yield from remembering(machine, with_memory, memory_file)


def from_folder(
    machine: Machine, folder: Path, *, stop: threading.Event, witness: Witness | None = None
) -> Iterator[Reading]:
    """Measure each file that arrives. Its own time dates it, so a second pass adds nothing."""
    memory = SpeedMemory()  # a restart reads the folder again from its oldest file, and relearns
    for path in watch_folder(folder, stop=stop):
        try:
            yield from from_recording(
                machine, path, end=written_at(path), memory=memory, witness=witness
            )
        except (InputError, OSError) as error:
            log.warning("%s; going on with the next file", error)


def from_simulator(
    machine: Machine,
    condition: Callable[[], Condition],
    *,
    stop: threading.Event,
    seed: int = 0,
    witness: Witness | None = None,
) -> Iterator[Reading]:
    """Measure a simulated machine in real time."""
    simulator, due = Simulator(machine, seed=seed), time.monotonic()
    memory = SpeedMemory()
    while not stop.wait(max(0.0, due - time.monotonic())):
        block = simulator.block(condition(), rpm=machine.rpm, duration_s=window_s(machine))
        yield (reading := measure(machine, block, time=datetime.now(UTC), memory=memory))
        if witness:
            witness(machine, reading, block)
        due = max(due + block.duration_s, time.monotonic())
