"""What the InfluxDB mirror and /metrics cost with 1,000 simulated four-channel machines.

Run: python -m benchmarks.influx. Times are this process's CPU time; InfluxDB's own is left out.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from sqlalchemy import func, select

from heavyspot_edge.measure import measure, window_s
from heavyspot_edge.simulator import Simulator
from heavyspot_service.api.metrics import scrape
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.demo.plant import STORIES, write_machine
from heavyspot_service.influx.link import Link
from heavyspot_service.influx.queue import deliver
from heavyspot_service.influx.readings import post_readings
from heavyspot_service.settings.influx import InfluxSettings
from heavyspot_service.store.schema import outbox
from tests.databases import influxdb
from tests.stores import site

MACHINES, ROUNDS, BATCH = 1000, 5, 100
START = datetime(2020, 1, 1, tzinfo=UTC)


def cpu_ms(task: Callable[[], object]) -> float:
    began_s = time.process_time()
    task()
    return 1000 * (time.process_time() - began_s)


def main(folder: Path) -> None:
    story = STORIES[1]
    machine = write_machine(story, folder, START)
    block = Simulator(machine, seed=1).block(
        story.condition(3), rpm=story.rpm, duration_s=window_s(machine)
    )
    sample = measure(machine, block, time=START)
    files = dict.fromkeys(
        (f"m{n}" for n in range(MACHINES)), (folder / f"{story.id}.toml").read_text()
    )
    with site(folder, **files) as plant, influxdb(folder) as server:
        server.query("CREATE DATABASE heavyspot")
        link, ingest = Link(InfluxSettings(url=server.url, version=1)), plant.ingest

        def take(second: int) -> float:
            at = START + timedelta(seconds=second)
            messages = [
                (
                    f"heavyspot/v1/{name}/reading",
                    sample.model_copy(update={"machine": name, "time": at}).to_json().encode(),
                )
                for name in files
            ]
            batches = [messages[start : start + BATCH] for start in range(0, MACHINES, BATCH)]
            return cpu_ms(lambda: [len(ingest.store(ingest.check(*m) for m in b)) for b in batches])

        plain, queued, sent = [], [], []
        for turn in range(ROUNDS):
            ingest.listeners.clear()
            plain.append(take(2 * turn))
            ingest.listeners.append(lambda c, new: post_readings(c, plant.plant.machines, new))
            queued.append(take(2 * turn + 1))
            with plant.database.read() as connection:
                size = connection.scalar(select(func.sum(func.length(outbox.c.body))))
            sent.append(cpu_ms(lambda: deliver(plant.database, link)))
        Assessor(plant.plant, plant.database).catch_up()
        service = SimpleNamespace(**vars(plant), problem=None, stalls={}, heartbeats={})
        service.influx, service.disk = None, SimpleNamespace(latest=None)
        scrape_ms = median(cpu_ms(lambda: scrape(service)) for _ in range(ROUNDS))
    base, whole = median(plain), median(queued) + median(sent)
    print(f"storing {MACHINES} readings: {base:.0f} ms")
    print(f"storing and mirroring them: {whole:.0f} ms, {whole / base:.2f} times that")
    print(f"outbox per reading: {size / MACHINES:.0f} bytes")
    print(f"one scrape of /metrics: {scrape_ms:.0f} ms, {scrape_ms / base:.2f} times that")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
