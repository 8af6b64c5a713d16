"""What a reading costs on disk, and to pack: python -m benchmarks.disk [postgresql] [quiet]

Each kind of reading is the agent's own, and fills a store of its own as one machine's stream.
A size is the growth of the whole database, with its indexes, rollups and indicators.
`quiet` gives the share of a steady machine's readings that `quiet_every_s = 60` lets through.
"""

import random
import sys
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from itertools import chain, cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import func, select

from benchmarks.real_histories import FEMTO, IMS
from benchmarks.recordings import DATA, Record, adi_records, bearing_records, brito_records
from heavyspot import Machine
from heavyspot.reading import SpoolState, parse_reading
from heavyspot_edge.feeds import from_recording
from heavyspot_edge.measure import measure, window_s
from heavyspot_edge.reporting import paced
from heavyspot_service.demo.plant import STORIES, load_rpm, write_machine
from heavyspot_service.store import schema
from heavyspot_service.store.database import Database
from heavyspot_service.store.indicators import sum_up_all
from heavyspot_service.store.packing import pack, unpack
from heavyspot_service.store.readings import Arrival, add_readings
from tests.databases import postgres
from tests.stores import new_database

READINGS, VARIANTS = 2000, 24
START = datetime(2025, 1, 1, 0, 0, 0, 123_456, tzinfo=UTC)
QUIET = {"quiet_every_s": 60}
PACES = {"2 s": timedelta(seconds=2, microseconds=37), "1 h": timedelta(hours=1, microseconds=37)}


def recorded(records):
    return [next(from_recording(one.machine, one.path)) for one in records]


def life(folder, machine):
    """Records from the whole of a bearing's life."""
    paths = sorted((DATA / folder / "records").iterdir())
    return recorded(Record(path, "", machine) for path in paths[:: len(paths) // VARIANTS])


def simulated(story, folder, *, sensors=None):
    machine = write_machine(story, folder, START)
    if sensors:
        places = [
            (end, way) for end in ("de", "nde") for way in ("horizontal", "vertical", "axial")
        ]
        channels = {
            f"{end}-{way[0]}": {"unit": "g", "bearing": end, "direction": way}
            for end, way in places[:sensors]
        }
        stated = machine.model_dump(exclude_unset=True, exclude={"influence", "channels"})
        machine = Machine(**stated, channels=channels)
    simulator, condition = story.simulator(machine, seed=3), story.condition(28)
    blocks = (
        simulator.block(condition, rpm=load_rpm(story, n / VARIANTS), duration_s=window_s(machine))
        for n in range(VARIANTS)
    )
    return [measure(machine, block, time=START) for block in blocks]


def kinds(folder):
    if DATA.is_dir():
        yield "CWRU", recorded(bearing_records(DATA / "cwru"))
        yield "MFPT", recorded(bearing_records(DATA / "mfpt"))
        yield "FEMTO", life("femto-bearing-life", FEMTO)
        yield "ADI", recorded(adi_records(DATA / "adi-spectraquest"))
        yield "Brito", recorded(brito_records(DATA / "brito-samples"))
        yield "IMS", life("ims-run-to-failure", IMS)
    for story in STORIES:
        yield story.id, simulated(story, folder)
    for story in (STORIES[2], STORIES[4]):
        yield story.id, simulated(story, folder, sensors=6)


def payloads(name, readings, pace, count=READINGS):
    for n, reading in enumerate(islice(cycle(readings), count)):
        sent = {"machine": name, "time": START + n * pace}
        sent["spool"] = SpoolState(waiting=0, dropped=0)
        yield reading.model_copy(update=sent).to_json().encode()


def size_bytes(database):
    with database.read() as connection:
        if not database.is_sqlite:
            return connection.scalar(select(func.pg_database_size(func.current_database())))
        pages = "SELECT page_size * page_count FROM pragma_page_size, pragma_page_count"
        return connection.exec_driver_sql(pages).scalar()


def stored_bytes(folder, url, sent):
    """Return the store's growth for each reading."""
    arrivals = [Arrival.of(parse_reading(payload), payload) for payload in sent]
    with closing(Database(folder, url)) as database:
        empty = size_bytes(database)
        with database.write() as connection:
            ids = {one.machine for one in arrivals}
            connection.execute(schema.machines.insert(), [{"id": n, "file_hash": ""} for n in ids])
        for at in range(0, len(arrivals), 100):
            with database.write() as connection:
                add_readings(connection, arrivals[at : at + 100], now_us=2**60)
            sum_up_all(database, bool)
        return (size_bytes(database) - empty) / len(arrivals)


def cost_us(work, items):
    def once():
        began_s = time.process_time()
        for item in items:
            work(item)
        return 1e6 * (time.process_time() - began_s) / len(items)

    return min(once() for _ in range(5))


def main(folder, server):
    def stored(label, sent):
        return stored_bytes(folder / label, server and new_database(server, label), sent)

    print(f"{'':16}channels   sent  stored, every 2 s, 1 h   µs to pack  unpack  parse")
    plant = []
    for n, (name, readings) in enumerate(kinds(folder)):
        sent = list(payloads(name, readings, PACES["2 s"], len(readings)))
        packed = [pack(payload) for payload in sent]
        assert [unpack(one) for one in packed] == sent
        fast, slow = (
            stored(f"{n} {label}", payloads(name, readings, pace)) for label, pace in PACES.items()
        )
        print(
            f"{name:16}{len(readings[0].channels):8}{sum(map(len, sent)) / len(sent):7,.0f}"
            f"{fast:17,.0f}{slow:7,.0f}{cost_us(pack, sent):13.0f}{cost_us(unpack, packed):8.0f}"
            f"{cost_us(parse_reading, sent):7.0f}",
            flush=True,
        )
        plant.append(payloads(f"{name}-{n}", readings, PACES["2 s"], READINGS // 4))
    together = stored("plant", chain.from_iterable(zip(*plant, strict=True)))
    print(f"All as one plant, every 2 s: {together:,.0f} bytes a reading.")


def steady_machines(folder):
    if DATA.is_dir():
        for name in ("cwru", "mfpt"):
            for one in islice(bearing_records(DATA / name), 0, None, 8):
                yield f"{one.path.stem}", list(from_recording(one.machine, one.path))
        healthy = sorted((DATA / "ims-run-to-failure" / "records").iterdir())[10 : 10 + VARIANTS]
        yield "IMS, healthy", recorded(Record(path, "", IMS) for path in healthy)
    for story in STORIES:
        yield story.id, simulated(story, folder)


def quiet(folder):
    """Two hours of each machine's readings, drawn at random."""
    machine, chance = Machine(rpm=1, channels={"a": {}}, acquisition=QUIET), random.Random(0)
    for name, readings in steady_machines(folder):
        drawn = [
            one.model_copy(update={"time": START + n * PACES["2 s"]})
            for n, one in enumerate(chance.choices(readings, k=3600))
        ]
        late = [one for one in paced(machine, drawn) if one.time >= drawn[1800].time]
        print(f"{name:30}{len(readings):3} windows: {len(late) / 1800:4.0%} of the second hour's")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        server = stack.enter_context(postgres(scratch)) if "postgresql" in sys.argv else None
        if "quiet" in sys.argv:
            quiet(Path(scratch))
        else:
            main(Path(scratch), server)
