"""The demo's field side: one simulator and one real agent per machine."""

import asyncio
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.agent import Agent
from heavyspot_edge.delivery import run_loop
from heavyspot_edge.measure import measure, window_s
from heavyspot_edge.reporting.waveforms import WaveformSender
from heavyspot_edge.simulator import Condition
from heavyspot_edge.spool import Spool
from heavyspot_service import clock
from heavyspot_service.demo.crew import really_on
from heavyspot_service.demo.plant import HISTORY_DAYS, TRIM_DAY, Story, load_rpm
from heavyspot_service.jobs.fitting import Fitting

_READINGS_A_DAY = 2
_LIVE_EVERY_S = 1.0
_STOPPED_READINGS = 2
_RUN_UP_S, _RUN_UP_FROM = 12.0, 0.2
_RUN_UP_NOISE_G = 0.001  # unloaded, there is no flow noise
HISTORY_READINGS = HISTORY_DAYS * _READINGS_A_DAY

# Five threads that all compute only get in each other's way.
_COMPUTING = threading.Lock()


class SimulatedMachine:
    """A rotor with its sensors and its agent. `added_gmm` is what a visitor has fitted."""

    def __init__(self, story: Story, machine: Machine, *, seed: int, now: datetime) -> None:
        self.story, self.machine = story, machine
        self.added_gmm: dict[str, complex] = {}
        self._by_job: dict[int, dict[str, complex]] = {}
        self._simulator = story.simulator(machine, seed=seed)
        self._waveforms = WaveformSender()
        self._began = now - timedelta(days=HISTORY_DAYS)
        self.trimmed_at = self._began + timedelta(days=TRIM_DAY)

    def fit(self, fitting: Fitting) -> None:
        """Change a job's weights. Those of other jobs stay on."""
        with _COMPUTING:
            self._by_job[fitting.job] = really_on(fitting, self._by_job.get(fitting.job, {}))
            self.added_gmm = {
                plane: sum((one.get(plane, 0j) for one in self._by_job.values()), 0j)
                for plane in self.machine.planes
            }

    def run(self, broker: BrokerAddress, spool_path: Path, stop: threading.Event) -> None:
        """Send the history, and then live readings until told to stop."""

        async def publish() -> None:
            with closing(Spool(spool_path, self.machine.id)) as spool:
                agent = asyncio.create_task(
                    Agent(self.machine.id, broker, spool, waveforms=self._waveforms).run(
                        self._readings(stop)
                    )
                )
                while not stop.is_set() and not agent.done():
                    await asyncio.wait([agent], timeout=0.1)
                agent.cancel()
                await asyncio.wait([agent])
                if not agent.cancelled():
                    agent.result()

        run_loop(publish())

    def _readings(self, stop: threading.Event) -> Iterator[Reading]:
        run_ups = int(self.story.mounts_n_per_um is not None)
        if run_ups:
            yield self._run_up()
        for index in range(run_ups, HISTORY_READINGS):
            yield self._reading(self._began + timedelta(days=index / _READINGS_A_DAY), {})
        due, standing = time.monotonic(), 0
        on_rotor = self.added_gmm
        while not stop.wait(max(0.0, due - time.monotonic())):
            if on_rotor is not self.added_gmm:  # nobody fits a weight to a turning rotor
                on_rotor, standing = self.added_gmm, _STOPPED_READINGS
            yield self._reading(clock.now(), on_rotor, running=not standing)
            due, standing = max(due + _LIVE_EVERY_S, time.monotonic()), max(0, standing - 1)

    def _reading(
        self, when: datetime, added_gmm: dict[str, complex], *, running: bool = True
    ) -> Reading:
        day = (when - self._began) / timedelta(days=1)
        aged, trim = self.story.condition(day), self.story.trim
        rotor = {plane: gmm + added_gmm.get(plane, 0) for plane, gmm in aged.unbalance_gmm.items()}
        if trim and when < self.trimmed_at:
            rotor[trim.plane] -= trim.gmm
        with _COMPUTING:
            block = self._simulator.block(
                Condition(rotor, aged.faults),
                rpm=load_rpm(self.story, day) if running else 0,
                duration_s=window_s(self.machine),
            )
            reading = measure(self.machine, block, time=when)
            self._waveforms.offer(self.machine, reading, block)
        return reading

    def _run_up(self) -> Reading:
        rpm = self.story.rpm
        unloaded = self.story.simulator(self.machine, seed=0, noise_g=_RUN_UP_NOISE_G)
        with _COMPUTING:
            block = unloaded.block(
                self.story.condition(0), rpm=_RUN_UP_FROM * rpm, end_rpm=rpm, duration_s=_RUN_UP_S
            )
            return measure(self.machine, block, time=self._began)
