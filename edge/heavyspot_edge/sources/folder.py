"""A folder into which a logger drops its recordings."""

import logging
import os
import re
import stat
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from heavyspot.errors import InputError
from heavyspot_edge.sources.recording import SUFFIXES

__all__ = ["TEMPORARY", "watch_folder"]

TEMPORARY = re.compile(r"^[.~#]|\.(tmp|temp|part|partial)\.[^.]+$", re.I)

log = logging.getLogger(__name__)
_State = tuple[int, int]  # when a file was written, in ns, and its size


def watch_folder(
    folder: Path, *, stop: threading.Event, poll_s: float = 1.0, settle_s: float | None = None
) -> Iterator[Path]:
    """Yield each recording, oldest first, and again if it is rewritten, until `stop` is set.

    A file is taken as complete once it has not changed for `settle_s`, by default three polls.
    Polling works on network shares, which send no events. Only files still there are remembered.
    """
    settle_s = 3 * poll_s if settle_s is None else settle_s
    given: dict[str, _State] = {}
    waiting: dict[str, tuple[_State, float]] = {}
    reachable: bool | None = None
    while not stop.is_set():
        try:
            present = _scan(folder)
        except OSError as error:
            if reachable is None:
                raise InputError(f"{folder}: can't be watched: {error.strerror}") from None
            if reachable:
                log.warning("%s: %s; waiting for it to return", folder, error.strerror)
            reachable = False
        else:
            reachable, now = True, time.monotonic()
            given = {name: state for name, state in given.items() if name in present}
            before = waiting
            waiting = {
                name: before[name] if name in before and before[name][0] == state else (state, now)
                for name, state in present.items()
                if given.get(name) != state
            }
            settled = [
                (state, name)
                for name, (state, since) in waiting.items()
                if before.get(name) == (state, since) and now - since >= settle_s
            ]
            for state, name in sorted(settled, key=lambda item: (item[0][0], item[1])):
                if stop.is_set():
                    return
                if _state(folder / name) == state:  # the caller may have taken long over the last
                    given[name] = state
                    yield folder / name
        stop.wait(poll_s)


def _scan(folder: Path) -> dict[str, _State]:
    with os.scandir(folder) as entries:
        return {
            entry.name: state
            for entry in entries
            if "." + entry.name.rpartition(".")[2].lower() in SUFFIXES
            and not TEMPORARY.search(entry.name)
            and (state := _state(entry))
        }


def _state(path: os.PathLike[str]) -> _State | None:
    try:
        status = os.stat(path)  # noqa: PTH116 (a Path for each entry of each poll is slow)
    except OSError:
        return None
    is_recording = stat.S_ISREG(status.st_mode) and status.st_size > 0
    return (status.st_mtime_ns, status.st_size) if is_recording else None
