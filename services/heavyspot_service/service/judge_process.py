"""The judging's own process, and the task that keeps it running.

The service sends it the machines and the workers present, and it answers with its heartbeats. It
ends when that pipe closes, so even a service that is killed leaves none behind.
"""

import gc
import json
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from heavyspot.errors import HeavyspotError
from heavyspot.machine import Machine
from heavyspot_service import clock
from heavyspot_service.clock import Heartbeat
from heavyspot_service.plant import Plant
from heavyspot_service.service.duty import Crew
from heavyspot_service.service.judging import Judging, Setting
from heavyspot_service.service.shares import share_of
from heavyspot_service.service.tasks import Tasks
from heavyspot_service.store.database import Database

_TELL_S, _BEAT_S = 0.1, 0.5
# Where the cores are all in use, the intake and the pages come first. Several judges can fill
# them by themselves, so they give way further.
_NICENESS, _NICENESS_OF_SEVERAL = 4, 15
# One thread works at a time, so more of BLAS's or more of the allocator's heaps would only cost.
_FRUGAL = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}
_OBJECTS_TO_COLLECT = 20_000  # so seldom that it costs little, and garbage stays a few MB
_START_S = 60.0  # for its imports, on a small computer under load
_SETTLED_S = 10.0  # one that ends sooner has failed to start

log = logging.getLogger(__name__)


class _Heard(Heartbeat):
    """A heartbeat in the other process, as it was last reported."""

    def __init__(self, stall: str | None) -> None:
        self._heard = stall

    @property
    def stall(self) -> str | None:
        return self._heard


class JudgeProcess:
    """`run` is a task: it starts the process, and returns or raises when that has ended."""

    def __init__(
        self,
        setting: Setting,
        plant: Plant,
        tasks: Tasks,
        influx_problem: Callable[[], str | None],
        crew: Callable[[], Crew],
    ) -> None:
        self._setting, self._plant, self._tasks = setting, plant, tasks
        self._influx_problem, self._crew = influx_problem, crew
        self._heard_s: float | None = None

    def run(self) -> None:
        """Keep one process going. One that falls silent is killed."""
        began_s, self._heard_s = time.monotonic(), None
        stall_s = self._setting.settings.health.stall_s
        with _start(_NICENESS if self._setting.count == 1 else _NICENESS_OF_SEVERAL) as child:
            assert child.stdin
            assert child.stdout
            ended = threading.Event()
            # A process that is frozen would block either pipe.
            threads = [
                threading.Thread(target=self._tell, args=(child.stdin, ended), daemon=True),
                threading.Thread(target=self._listen, args=(child.stdout,), daemon=True),
            ]
            try:
                for thread in threads:
                    thread.start()
                while child.poll() is None and not self._tasks.rest(_TELL_S):
                    if time.monotonic() > (self._heard_s or began_s + _START_S) + stall_s:
                        raise ChildProcessError("its process fell silent, and is started again")
                    if self._heard_s and time.monotonic() > began_s + _SETTLED_S:
                        clock.own_heartbeat.get().succeed()
            finally:
                # All that it does is in transactions, so it needs no time to end.
                child.kill()
                ended.set()
                for thread in threads:
                    thread.join()
        if not self._tasks.stop.is_set():
            raise ChildProcessError(f"its process ended with status {child.returncode}")

    def _tell(self, pipe: IO[bytes], ended: threading.Event) -> None:
        setting, sent, plant, state = self._setting, dict[str, Machine](), None, None
        with suppress(OSError), pipe:
            pickle.dump(setting, pipe)
            while not ended.is_set():
                present = self._influx_problem(), self._crew()
                if plant is not self._plant.machines or state != present:
                    plant, state = self._plant.machines, present
                    known, sent = sent, share_of(plant, setting.number, setting.count)
                    news = {n: None if known.get(n) is one else one for n, one in sent.items()}
                    pickle.dump((news, state), pipe)
                    pipe.flush()
                ended.wait(_TELL_S)

    def _listen(self, pipe: IO[bytes]) -> None:
        for line in pipe:
            with suppress(ValueError):  # cut short by its end
                beats = json.loads(line).items()
                heard = {self._setting.named(part): _Heard(stall) for part, stall in beats}
                self._tasks.heartbeats.update(heard)
                self._heard_s = time.monotonic()


def _start(niceness: int) -> subprocess.Popen[bytes]:
    """Ctrl-C goes to the service alone, since the process is in a group of its own."""
    apart: dict[str, Any] = {"process_group": 0}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    # Searching for garbage as seldom as the service does makes its imports a third quicker.
    program = f"import gc; gc.set_threshold(200_000); from {__name__} import main; main()"
    if hasattr(os, "nice"):
        program = f"import os; os.nice({niceness}); {program}"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=_FRUGAL | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        **apart,
    )


def _judge(orders: IO[bytes], reports: IO[str]) -> None:
    setting: Setting = pickle.load(orders)
    machines, (problem, crew) = pickle.load(orders)
    stall_s = setting.settings.health.stall_s
    plant, tasks = Plant(setting.plant, machines), Tasks(stall_s)
    # The machine files are millions of objects that a full collection would visit in vain.
    gc.freeze()
    gc.set_threshold(_OBJECTS_TO_COLLECT)
    database = Database(setting.data, setting.database_url, stall_s=stall_s, judging=True)
    judging = Judging(setting, plant, database, tasks, lambda: crew)

    def report() -> None:
        beats = {name: one.stall for name, one in tasks.heartbeats.items()}
        with suppress(OSError):  # the service has ended, and this process is about to
            print(json.dumps(beats), file=reports, flush=True)

    tasks.repeat("report", report, every_s=_BEAT_S, watched=False)
    while True:
        if judging.influx:
            judging.influx.problem = problem
        news, (problem, crew) = pickle.load(orders)
        plant.machines = {name: new or plant.machines[name] for name, new in news.items()}


def main() -> None:
    """Be the judging process."""
    logging.basicConfig(level=logging.WARNING, format="heavyspot: %(message)s")
    beats, sys.stdout = sys.stdout, sys.stderr
    try:
        _judge(sys.stdin.buffer, beats)
    except (EOFError, pickle.UnpicklingError):  # the service has ended
        os._exit(0)
    except HeavyspotError as error:
        log.error("judge: %s", error)
        os._exit(2)
