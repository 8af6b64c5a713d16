"""The service under a plant's load: python -m benchmarks.scale [throughput] [latency] [history] ...

It needs Linux and Mosquitto, and `workers` needs PostgreSQL. The broker, the store, the publisher
and the service share the computer.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import re
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sqlalchemy import create_engine

from benchmarks.fleet import Fleet
from heavyspot.history.selection import DAY_US, HOUR_US
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import FILE_NAME, Database, postgres_url
from heavyspot_service.store.indicators import sum_up
from tests.databases import postgres
from tests.servers import children_of, mosquitto, mqtt_client, process, served, wait_for

MACHINES = int(os.environ.get("MACHINES", 1000))
BACKLOG_READINGS, LIVE_S = 100_000, 60
TUNED = "max_queued_messages 500000\nmax_inflight_messages 1000\nset_tcp_nodelay true\n"
SECOND_US = 1_000_000
LAST_HOUR_US = time.time_ns() // 1000 // HOUR_US * HOUR_US - HOUR_US
STALE = (
    "SELECT count(*) FROM machines m LEFT JOIN assessments a ON a.machine = "
    "m.id WHERE coalesce(a.version, -1) < m.version"
)


def fill(fleet, data, times_us, url=None):
    """Store a history without a broker."""
    plant, database = Plant(fleet.plant), Database(data, url)
    plant.register(database)
    ingest = Ingest(plant, database)
    messages = (fleet.message(index, t) for t in times_us for index in range(len(fleet.ids)))
    while batch := [
        ingest.check(*message) for _, message in zip(range(1000), messages, strict=False)
    ]:
        ingest.store(batch)
    while sum_up(database):
        pass
    return plant, database


@cache
def engine(store):
    return create_engine(f"sqlite:///{store}" if isinstance(store, Path) else postgres_url(store))


def ask(store, query):
    """Ask a SQLite file, or the PostgreSQL at a URL."""
    with engine(store).begin() as connection:
        answer = connection.exec_driver_sql(query)
        return answer.all() if answer.returns_rows else None


@contextmanager
def service(fleet, data, port, url=None, workers=1):
    """Yield the ids of all the processes that the service has."""
    with ExitStack() as stack:
        flags = [("--database", url, "--worker", f"w{n}") if url else () for n in range(workers)]
        running = (served(fleet.plant, data, *own, broker_port=port) for own in flags)
        pids = [stack.enter_context(one).child.pid for one in running]
        yield lambda: [*pids, *(child for pid in pids for child in children_of(pid))]


def publish_backlog(fleet, port, total):
    with mqtt_client(port) as client:
        for second in range(total // len(fleet.ids)):
            for index in range(len(fleet.ids)):
                sent = client.publish(*fleet.message(index, LAST_HOUR_US + second * SECOND_US), 1)
            sent.wait_for_publish(60)


def drain_s(stored, done):
    """Return the time from the first commit until all is done."""
    wait_for(stored, timeout_s=300)
    began_s = time.monotonic()
    wait_for(done, timeout_s=900)
    return time.monotonic() - began_s


def throughput(folder):
    for count in (100, MACHINES):
        drain(folder / str(count), count)


def drain(folder, count):
    """The broker holds one backlog for both consumers, and each drains it in its turn."""
    fleet, total, data = Fleet(folder, count), BACKLOG_READINGS, folder / "data"
    bare_path, path = folder / "bare.sqlite", data / FILE_NAME
    with mosquitto(folder, extra=TUNED) as port:
        bare = [sys.executable, Path(__file__).with_name("bare_consumer.py"), port, bare_path]
        with (
            process(bare, stdout=subprocess.PIPE) as child,
            served(fleet.plant, data, broker_port=port),
        ):
            child.stdout.readline()
        publish_backlog(fleet, port, total)

        def rows(path):
            return ask(path, "SELECT coalesce(max(rowid), 0) FROM readings")[0][0]

        with process(bare, stdout=subprocess.DEVNULL):
            bare_s = drain_s(lambda: rows(bare_path), lambda: rows(bare_path) == total)
        with served(fleet.plant, data, broker_port=port):
            left = total - rows(path)
            ours_s = drain_s(
                lambda: True, lambda: rows(path) == total and not ask(path, STALE)[0][0]
            )
        size = ask(path, "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")[
            0
        ][0]
    print(f"{count} machines. Bare consumer: {total / bare_s:,.0f} readings a second.")
    print(
        f"Stored and assessed: {left / ours_s:,.0f} a second, "
        f"{left / ours_s / (total / bare_s):.2f} of that."
    )
    print(
        f"A reading is {len(fleet.message(2, 0)[1]):,} bytes, and {size / total:,.0f} in the store."
    )


def workers(folder):
    """The same two loads on PostgreSQL. A backlog is timed from the workers' start."""
    for count in (1, 2):
        print(f"PostgreSQL, with {count} worker{'s' * (count > 1)}:")
        own = folder / f"backlog-{count}"
        fleet, total = Fleet(own, MACHINES), BACKLOG_READINGS
        with mosquitto(own, extra=TUNED) as port, postgres(own, durable=True) as url:
            with service(fleet, own, port, url, count):
                pass
            publish_backlog(fleet, port, total)
            began_s, stored = time.monotonic(), "SELECT sum(readings) FROM machines"
            with service(fleet, own, port, url, count):
                wait_for(lambda u=url: ask(u, stored)[0][0] == total, timeout_s=900)  # noqa: B023
                wait_for(lambda u=url: not ask(u, STALE)[0][0], timeout_s=900)
                print(f"A backlog: {total / (time.monotonic() - began_s):,.0f} readings a second.")
        with postgres(folder / f"live-{count}", durable=True) as url:
            latency(folder / f"live-{count}", url, count)


def latency(folder, url=None, workers=1):
    """Machines with two weeks of history, and a turn of the hour after the first seconds.

    From then on, machines learn their history anew at the pace that they keep for 15 minutes.
    """
    fleet, data = Fleet(folder, MACHINES), folder / "data"
    start_us, store = LAST_HOUR_US - 5 * SECOND_US, url or data / FILE_NAME
    past = [start_us - n * DAY_US // 3 for n in range(42, 0, -1)] + [
        start_us - n * SECOND_US for n in range(12, 0, -1)
    ]
    fill(fleet, data, past, url)[1].close()
    sent_s, judged_s = np.zeros((LIVE_S, MACHINES)), np.full((LIVE_S, MACHINES), np.inf)
    times_us = start_us + SECOND_US * np.arange(LIVE_S)[:, None]
    with (
        mosquitto(folder, extra=TUNED) as port,
        service(fleet, data, port, url, workers) as pids,
        mqtt_client(port) as client,
    ):
        wait_for(lambda: not ask(store, STALE)[0][0], timeout_s=900)
        began_s, used_s, count = time.monotonic(), sum(map(cpu_s, pids())), 0
        while np.isinf(judged_s).any() and time.monotonic() < began_s + LIVE_S + 60:
            while count < min(sent_s.size, (time.monotonic() - began_s) * MACHINES):
                second, index = divmod(count, MACHINES)
                sent_s[second, index], count = time.monotonic(), count + 1
                client.publish(*fleet.message(index, start_us + second * SECOND_US), 1)
            reached = ask(store, "SELECT time_us FROM assessments ORDER BY machine")
            reached_us = np.array([time_us for (time_us,) in reached])
            judged_s[(times_us <= reached_us) & np.isinf(judged_s)] = time.monotonic()
            time.sleep(0.08)
        cores = (sum(map(cpu_s, pids())) - used_s) / (time.monotonic() - began_s)
        peak_kb = sum(map(peak_memory_kb, pids()))
    waits_s = np.sort((judged_s - sent_s).ravel())
    print(
        f"{MACHINES:,} machines at one reading a second, from publishing "
        "to a committed verdict that covers it:"
    )
    print(
        f"median {waits_s[waits_s.size // 2]:.2f} s, 99 % within "
        f"{waits_s[int(0.99 * waits_s.size)]:.2f} s."
    )
    print(f"Peak memory {peak_kb / 1024:.0f} MB; {cores:.2f} cores.")


def peak_memory_kb(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stolen_s():
    """On a virtual machine, a run with much of this says little."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def history(folder):
    """One machine's assessment: for each reading, and when it learns anew, once an hour."""
    cases = {"60 days, hourly": (60, 1), "ten times denser": (60, 10), "ten times longer": (600, 1)}
    stores, best = {}, {}
    for name, (days, per_hour) in cases.items():
        times_us = [LAST_HOUR_US - n * HOUR_US // per_hour for n in range(days * 24 * per_hour)][
            ::-1
        ]
        stores[name] = fill(Fleet(folder / name, 3), folder / name / "data", times_us)
    for _ in range(20):
        for name, (plant, database) in stores.items():
            assessor = Assessor(plant, database)
            with database.read() as connection:
                for kind in ("learning anew", "each reading", "each reading", "each reading"):
                    began_s = time.process_time()
                    assessor.current(connection, plant.machines["m0002"])
                    best[name, kind] = min(best.get((name, kind), 9), time.process_time() - began_s)
    for (name, kind), spent_s in best.items():
        print(
            f"{name}, {kind}: {1000 * spent_s:.2f} ms, "
            f"{spent_s / best['60 days, hourly', kind]:.2f} times"
        )


if __name__ == "__main__":
    for part in (throughput, latency, history, workers):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            began_s, before_s = time.monotonic(), stolen_s()
            with TemporaryDirectory() as scratch:
                part(Path(scratch))
            share = (stolen_s() - before_s) / (time.monotonic() - began_s) / os.cpu_count()
            print(f"Meanwhile other guests of the host took {share:.0%} of the cores.")
