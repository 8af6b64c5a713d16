"""Tasks that repeat, each in its own thread and with its own heartbeat."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy.exc import SQLAlchemyError

from heavyspot_service import clock
from heavyspot_service.clock import Heartbeat
from heavyspot_service.store.database import cause

_STOP_S = 15.0
_TRIES = 4  # that a failing task gets, at least, before it counts as stalled

log = logging.getLogger(__name__)


class Tasks:
    """They run until `stop` is set."""

    def __init__(self, stall_s: float) -> None:
        self.stop = threading.Event()
        self.heartbeats: dict[str, Heartbeat] = {}
        self._stall_s = stall_s
        self._threads: list[threading.Thread] = []

    def rest(self, seconds: float) -> bool:
        """Beat for this thread's task, and wait. Return whether all are stopping."""
        clock.beat(next_in_s=seconds)
        return self.stop.wait(seconds)

    def repeat(
        self, name: str, task: Callable[[], object], *, every_s: float, watched: bool = True
    ) -> None:
        """Run a task again and again. A failure is logged once, until it changes.

        Each turn is a heartbeat. A task whose turn can be long calls `clock.beat` as it goes.
        """
        heartbeat = Heartbeat(self._stall_s)
        if watched:
            self.heartbeats[name] = heartbeat

        def loop() -> None:
            clock.own_heartbeat.set(heartbeat)
            last = None
            while not self.stop.is_set():
                try:
                    task()
                except Exception as error:
                    if cause(error) != last:
                        expected = isinstance(error, SQLAlchemyError | OSError)
                        log.error("%s: %s; trying again", name, cause(error), exc_info=not expected)
                    heartbeat.fail(last := cause(error))
                    self.rest(min(every_s, self._stall_s / _TRIES))
                else:
                    last = None
                    heartbeat.succeed()
                    self.rest(every_s)

        self._threads.append(threading.Thread(target=loop, name=name, daemon=True))
        self._threads[-1].start()

    def join(self) -> None:
        """Stop them all."""
        self.stop.set()
        until_s = time.monotonic() + _STOP_S  # for all together, since all may be stalled
        for thread in self._threads:
            thread.join(max(0.0, until_s - time.monotonic()))
