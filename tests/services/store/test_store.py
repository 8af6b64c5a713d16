"""The store, and that it hands the assessment exactly what the library would choose."""

import json
import random
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import select

from heavyspot import InputError, assess
from heavyspot.events import Balanced, BaselineReset
from heavyspot.history import selection as history
from heavyspot_service import clock
from heavyspot_service.assessor.headline import machine_lines, status_of
from heavyspot_service.assessor.timeline import fill_gap, timeline_of
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.plant import Plant
from heavyspot_service.store import database, refused, schema
from heavyspot_service.store.database import FILE_NAME, Database
from heavyspot_service.store.events import add_event
from heavyspot_service.store.histories import load_history, load_latest
from heavyspot_service.store.indicators import sum_up, unsummed
from heavyspot_service.store.migrations.versions import spans
from tests import rigs
from tests.rigs import at, bare, fan_x1
from tests.servers import wait_for


class Store:
    def __init__(self, folder):
        self.plant, self.database = Plant(rigs.write_plant(folder / "plant")), Database(folder)
        self.plant.register(self.database)
        self.fan = self.plant.machines["fan"]
        self.ingest = Ingest(self.plant, self.database)
        self.assessor = Assessor(self.plant, self.database)

    def take(self, *payloads):
        topic = "heavyspot/v1/fan/reading"
        self.ingest.store(self.ingest.check(topic, json.dumps(one).encode()) for one in payloads)

    def assessment(self):
        with self.database.read() as connection:
            return self.assessor.current(connection, self.fan).assessment


@pytest.fixture
def store(tmp_path):
    opened = Store(tmp_path)
    yield opened
    opened.database.close()


def life(seed, count):
    """Bursts and silences, two speeds, stops and run-ups."""
    chance, hours, payloads = random.Random(seed), 0.0, []
    for _ in range(count):
        hours += chance.choice([0.001, 0.001, 0.001, 0.3, 2, 30])
        rpm, state = chance.choices(
            [(1480, "steady"), (1200, "steady"), (0, "stopped"), (700, "run-up")], [8, 2, 1, 1]
        )[0]
        x1 = fan_x1(0.3 + hours / 2000) + at(0.05, chance.uniform(0, 360))
        payloads.append(bare(x1, hours=hours, rpm=rpm * chance.uniform(0.999, 1.001), state=state))
    return payloads


@pytest.mark.parametrize("seed", range(3))
def test_any_order_and_repeats_give_the_librarys_choice(store, seed):
    payloads = life(seed, 200)
    readings = rigs.readings(*payloads)
    events = [Balanced(time=readings[40].time), BaselineReset(time=readings[90].time)]
    arrivals = payloads + payloads[::7]
    random.Random(seed).shuffle(arrivals)
    for start in range(0, len(arrivals), 23):
        store.take(*arrivals[start : start + 23])
        store.assessment()  # so that a stale memory would show
    with store.database.write() as connection:
        for event in reversed(events):
            add_event(connection, "fan", event)
        state = connection.execute(select(schema.machines)).one()
        assert (load_history(connection, state), load_latest(connection, state)) == history.select(
            readings, events
        )
    assert state.readings == 200
    assert store.assessment() == assess(store.fan, readings, events)


def test_what_is_kept_between_readings_never_goes_stale(store):
    payloads, events = life(5, 70), []
    for index, payload in enumerate(payloads):
        if index % 25 == 24:
            events.append(BaselineReset(time=payload["time"]))
            with store.database.write() as connection:
                add_event(connection, "fan", events[-1])
        store.take(payload)
        assert store.assessment() == assess(
            store.fan, rigs.readings(*payloads[: index + 1]), events
        )


def test_a_fast_sensors_counts_reach_the_rollups(store):
    payloads = [bare(fan_x1(0.4), hours=n / 40, rpm=0 if n % 50 > 37 else 1480) for n in range(170)]
    for payload in payloads:
        store.take(payload)
    with store.database.read() as connection:
        state = connection.execute(select(schema.machines)).one()
        assert state.open_count > 0
        assert load_history(connection, state) == history.select(rigs.readings(*payloads))[0]


def test_what_the_worker_records_is_the_pure_assessment(store):
    recorded, payloads = [], life(6, 90)
    store.assessor.listeners.append(lambda _, judged: recorded.append(judged[0].assessment))
    payloads[50:60] = payloads[50:60][::-1]
    for end in range(2, len(payloads), 2):
        store.take(*payloads[end - 2 : end])
        store.assessor.catch_up()
        assert recorded[-1] == assess(store.fan, rigs.readings(*payloads[:end]))


def test_what_is_recorded_of_a_fast_sensor_is_the_pure_assessment(store):
    recorded = []
    payloads = [bare(fan_x1(0.9 + n / 1000), hours=n / 1200) for n in range(160)]
    store.assessor.listeners.append(lambda _, judged: recorded.append(judged[0].assessment))
    for end in range(8, len(payloads) + 1, 8):
        store.take(*payloads[end - 8 : end])
        pure = assess(store.fan, rigs.readings(*payloads[:end]))
        wait_for(lambda time=pure.time: store.assessor.step() or recorded[-1].time == time)
        assert recorded[-1] == pure
    assert (recorded[0].verdict, recorded[-1].verdict) == ("healthy", "unbalance")


def test_indicators_are_filled_in_batches_that_change_nothing_and_follow_late_readings(store):
    payloads = life(3, 400)
    store.take(*payloads[::2])
    for taken in (payloads[::2], payloads):
        store.take(*taken)
        wanted, left = history.select(rigs.readings(*taken))[0], [unsummed(store.database)]
        while True:
            with store.database.read() as connection:
                state = connection.execute(select(schema.machines)).one()
                assert load_history(connection, state) == wanted
            if not sum_up(store.database):
                break
            left.append(unsummed(store.database))
        assert left[0] > left[1] > left[-1] == 0
    assert any(one.scatter for point in wanted.rollups for one in point.indicators.values())


def test_the_timeline_has_each_change_though_the_readings_came_in_one_batch(store, monkeypatch):
    used = [0.4] * 20 + [1.4] * 10 + [3.0] * 10 + [0.3] * 10
    payloads = [bare(fan_x1(one), hours=8 * n) for n, one in enumerate(used)]
    store.take(*payloads[:45])
    store.assessor.catch_up()
    later_us = clock.now_us() + 10**7
    monkeypatch.setattr(clock, "now_us", lambda: later_us)
    assert [fill_gap(store.plant, store.database, lambda _: False) for _ in range(2)] == [
        True,
        False,
    ]
    for payload in payloads[45:]:
        store.take(payload)
        store.assessor.catch_up()
    with store.database.read() as connection:
        timeline = timeline_of(connection, "fan", before_us=2**62, limit=9)
    hours = [(one.time - rigs.START) / timedelta(hours=8) for one in timeline]
    assert list(zip(hours, (one.verdict for one in timeline), strict=True)) == [
        (0, "healthy"),
        (20, "undetermined"),
        (21, "unbalance"),
        (31, "unbalance"),
        (40, "healthy"),
    ]
    assert [one.urgency for one in timeline[2:]] == ["plan", "act", None]


def test_a_clock_far_ahead_is_reported_and_never_the_latest(store):
    ahead = {**bare(fan_x1(3)), "time": (clock.now() + timedelta(days=30)).isoformat()}
    store.take(bare(fan_x1(0.4)), ahead)
    assert store.assessment().verdict == "healthy"
    with store.database.read() as connection:
        (line,) = machine_lines(connection, store.plant.machines, now_us=clock.now_us())
    assert line.readings == 2
    assert line.clock_ahead_s == pytest.approx(30 * 86_400, abs=60)


@pytest.mark.parametrize(
    ("interval_s", "silent_s", "status"),
    [
        (1, 30, "online"),
        (1, 90, "offline"),
        (8 * 3600, 20 * 3600, "online"),
        (3600, 4 * 3600, "offline"),
    ],
)
def test_silence_is_judged_by_the_machines_own_pace(interval_s, silent_s, status):
    times = {"received_us": 1, "interval_us": interval_s * 10**6, "now_us": silent_s * 10**6}
    assert status_of(rigs.machine(), **times) == status


def test_refusals_are_all_counted_and_the_latest_kept(store):
    store.take(*({"n": n} for n in range(refused.KEPT_MESSAGES + 50)))
    with store.database.read() as connection:
        kept = refused.latest_refusals(connection, 5000)
        assert refused.counted(connection, "refused") == {"malformed": refused.KEPT_MESSAGES + 50}
    assert [kept[0].head, len(kept)] == ['{"n": 1049}', refused.KEPT_MESSAGES]


def test_the_migrations_build_the_declared_schema(store):
    with store.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_an_older_stores_rollups_get_their_last_times(store):
    store.take(*life(4, 80))
    times = select(schema.rollups.c.time_us, schema.rollups.c.last_us)
    with store.database.write() as connection:
        kept = connection.execute(times).all()
        pruned_us = kept[5].time_us // history.COARSE_US * history.COARSE_US
        connection.execute(schema.readings.delete().where(schema.readings.c.time_us < pruned_us))
        connection.exec_driver_sql("ALTER TABLE rollups DROP COLUMN last_us")
        with Operations.context(MigrationContext.configure(connection)):
            spans.upgrade()
        filled = connection.execute(times).all()
    assert filled == [(first, last if first >= pruned_us else first) for first, last in kept]
    assert filled != kept
    assert any(last > first for first, last in filled)


def test_a_newer_or_foreign_store_is_left_alone(store, tmp_path):
    with sqlite3.connect(tmp_path / FILE_NAME) as raw:
        raw.execute("INSERT INTO alembic_version VALUES ('from-the-future')")
    with pytest.raises(InputError, match="a newer heavyspot"):
        Database(tmp_path)
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / FILE_NAME).write_text(
        "not a database, though long enough to be read as one"
    )
    with pytest.raises(InputError, match="not a database"):
        Database(tmp_path / "other")


def test_the_log_starts_over_though_somebody_always_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_LONGEST_LOG_PAGES", 100)
    monkeypatch.setattr(database, "_READERS_MS", 30_000)
    store, done = Store(tmp_path), threading.Event()

    def read():
        """Each view ends only once the next has begun."""
        held = ExitStack()
        while not done.is_set():
            with held:
                held = ExitStack()
                held.enter_context(store.database.read()).scalar(select(schema.machines.c.id))
            done.wait(0.01)
        held.close()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(read)
        try:
            for hour in range(60):
                store.take(bare(fan_x1(0.4), hours=hour))
                store.database.checkpoint()
                store.take(bare(fan_x1(0.4), hours=hour + 0.5))
        finally:
            done.set()
    assert (tmp_path / f"{FILE_NAME}-wal").stat().st_size < 250 * 4096
    store.database.close()
