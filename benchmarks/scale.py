"""The service under a plant's load: python -m benchmarks.scale [throughput] [latency] [history]

It needs Linux and Mosquitto. The broker, the publisher and the service share the computer.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import datetime
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.fleet import Fleet
from heavyspot.history.selection import DAY_US, HOUR_US
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import FILE_NAME, Database
from tests.servers import mosquitto, mqtt_client, process, served, wait_for

MACHINES = int(os.environ.get("MACHINES", 1000))
BACKLOG_READINGS, LIVE_S = 100_000, 60
TUNED = "max_queued_messages 500000\nmax_inflight_messages 1000\nset_tcp_nodelay true\n"
SECOND_US = 1_000_000
LAST_HOUR_US = time.time_ns() // 1000 // HOUR_US * HOUR_US - HOUR_US
STALE = (
    "SELECT count(*) FROM machines m LEFT JOIN assessments a ON a.machine = "
    "m.id WHERE coalesce(a.version, -1) < m.version"
)


def fill(fleet, data, times_us):
    """Store a history without a broker."""
    plant, database = Plant(fleet.plant), Database(data)
    plant.register(database)
    ingest = Ingest(plant, database)
    messages = (fleet.message(index, t) for t in times_us for index in range(len(fleet.ids)))
    while batch := [
        ingest.check(*message) for _, message in zip(range(1000), messages, strict=False)
    ]:
        ingest.store(batch)
    return plant, database


def ask(path, query):
    with closing(sqlite3.connect(path, timeout=30)) as store:
        return store.execute(query).fetchall()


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
        with mqtt_client(port) as client:
            for second in range(total // count):
                for index in range(count):
                    sent = client.publish(
                        *fleet.message(index, LAST_HOUR_US + second * SECOND_US), 1
                    )
                sent.wait_for_publish(60)

        def rows(path):
            return ask(path, "SELECT coalesce(max(rowid), 0) FROM readings")[0][0]

        with process(bare, stdout=subprocess.DEVNULL):
            bare_s = drain_s(lambda: rows(bare_path), lambda: rows(bare_path) == total)
        with served(fleet.plant, data, broker_port=port):
            left = total - rows(path)
            ours_s = drain_s(
                lambda: True, lambda: rows(path) == total and not ask(path, STALE)[0][0]
            )
        size = sum(file.stat().st_size for file in data.glob(f"{FILE_NAME}*"))
    print(f"{count} machines. Bare consumer: {total / bare_s:,.0f} readings a second.")
    print(
        f"Stored and assessed: {left / ours_s:,.0f} a second, "
        f"{left / ours_s / (total / bare_s):.2f} of that."
    )
    print(
        f"A reading is {len(fleet.message(2, 0)[1]):,} bytes, and {size / total:,.0f} in the store."
    )


def latency(folder):
    """Machines with two weeks of history, and a turn of the hour halfway, when all learn anew."""
    fleet, data = Fleet(folder, MACHINES), folder / "data"
    start_us = LAST_HOUR_US - LIVE_S // 2 * SECOND_US
    past = [start_us - n * DAY_US // 3 for n in range(42, 0, -1)] + [
        start_us - n * SECOND_US for n in range(12, 0, -1)
    ]
    fill(fleet, data, past)[1].close()
    sent_s, judged_s = np.zeros((LIVE_S, MACHINES)), np.full((LIVE_S, MACHINES), np.inf)
    seconds = np.arange(LIVE_S)[:, None]
    with (
        mosquitto(folder, extra=TUNED) as port,
        served(fleet.plant, data, broker_port=port) as service,
        mqtt_client(port) as client,
    ):
        wait_for(lambda: not ask(data / FILE_NAME, STALE)[0][0], timeout_s=600)
        began_s, used_s, count = time.monotonic(), cpu_s(service.child.pid), 0
        while np.isinf(judged_s).any() and time.monotonic() < began_s + LIVE_S + 60:
            while count < min(sent_s.size, (time.monotonic() - began_s) * MACHINES):
                second, index = divmod(count, MACHINES)
                sent_s[second, index], count = time.monotonic(), count + 1
                client.publish(*fleet.message(index, start_us + second * SECOND_US), 1)
            briefs = ask(
                data / FILE_NAME, "SELECT substr(brief, 10, 20) FROM assessments ORDER BY machine"
            )
            reached = np.array([second_of(text) for (text,) in briefs]) - start_us / 1e6
            judged_s[(seconds <= reached) & np.isinf(judged_s)] = time.monotonic()
            time.sleep(0.08)
        cores = (cpu_s(service.child.pid) - used_s) / (time.monotonic() - began_s)
        peak_kb = re.search(
            r"VmHWM:\s*(\d+)", Path(f"/proc/{service.child.pid}/status").read_text()
        )[1]
    waits_s = np.sort((judged_s - sent_s).ravel())
    print(
        f"{MACHINES:,} machines at one reading a second, from publishing "
        "to a committed verdict that covers it:"
    )
    print(
        f"median {waits_s[waits_s.size // 2]:.2f} s, 99 % within "
        f"{waits_s[int(0.99 * waits_s.size)]:.2f} s."
    )
    print(f"Peak memory {int(peak_kb) / 1024:.0f} MB; {cores:.2f} cores.")


@cache
def second_of(text):
    return datetime.fromisoformat(text).timestamp()


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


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
    for part in (throughput, latency, history):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with TemporaryDirectory() as scratch:
                part(Path(scratch))
