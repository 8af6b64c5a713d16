"""One reading from each of a folder's recordings, in time order."""

import logging
import multiprocessing
import os
import re
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from multiprocessing.connection import Connection
from pathlib import Path

from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.whole_record import measure_recording

_WORTH_A_PROCESS = 300  # files; a second interpreter takes as long to start as fifty of them

Dated = Sequence[tuple[datetime, Path]]
Measured = bytes | InputError  # a reading as JSON, or why the file has none


def measure_archive(machine: Machine, recordings: Dated) -> Iterator[Measured]:
    """Yield what each file gives. Many are measured on a second core, ahead of the caller.

    One process measures them all, since each speed search starts from the ones before.
    """
    if len(recordings) < _WORTH_A_PROCESS or (os.cpu_count() or 1) < 2:
        yield from _measured(machine, recordings)
        return
    context = multiprocessing.get_context("spawn")  # the caller may have threads and a database
    ours, theirs = context.Pipe()
    worker = context.Process(target=_send_all, args=(theirs,), daemon=True)
    worker.start()
    theirs.close()
    try:
        ours.send((machine, recordings))
        for _ in recordings:
            yield ours.recv()
    except (EOFError, ConnectionError):
        raise InputError("the process that measures the recordings has stopped") from None
    finally:
        worker.kill()
        worker.join()
        ours.close()


def _send_all(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends us
    logging.basicConfig(format="heavyspot: %(message)s")
    with suppress(EOFError, ConnectionError):
        for measured in _measured(*pipe.recv()):
            pipe.send(measured)


def _measured(machine: Machine, recordings: Dated) -> Iterator[Measured]:
    memory = SpeedMemory()
    with each_warning_once():
        for time, path in recordings:
            try:
                reading = measure_recording(machine, path, memory=memory).reading
            except InputError as error:
                yield InputError(str(error).removeprefix(f"{path}: "))
            else:
                yield reading.model_copy(update={"time": time}).to_json().encode()


@contextmanager
def each_warning_once() -> Iterator[None]:
    """A logger's files all have the same quirk, and a thousand warnings would bury the answer."""
    handlers, said = list(logging.getLogger().handlers), dict[object, logging.LogRecord]()

    def is_new(record: logging.LogRecord) -> bool:
        kind = re.sub(r"\d+", "", record.getMessage().partition(": ")[2])  # less the file's name
        return said.setdefault(kind, record) is record

    for handler in handlers:
        handler.addFilter(is_new)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_new)
