"""The agent and its feeds, against a real broker. The tests stand in for the service."""

import asyncio
import json
import os
import queue
import threading
from contextlib import asynccontextmanager, closing, contextmanager
from datetime import timedelta

import numpy as np
import pytest

from heavyspot import InputError, parse_reading
from heavyspot_edge import feeds
from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.agent import Agent, Outcome
from heavyspot_edge.simulator import Condition
from heavyspot_edge.spool import Spool
from tests import rigs
from tests.servers import free_port, mosquitto, mqtt_client

pytestmark = pytest.mark.asyncio

PATIENCE_S = 60  # only ends a test that would hang
READINGS = [parse_reading(json.dumps(rigs.bare(1 + 1j, hours=hour))) for hour in range(250)]
TIMES = [reading.time_us for reading in READINGS]
FAN = rigs.machine(acquisition={"sample_rate_hz": 2048, "window_s": 1})


class Feed:
    """A source that gives what the test puts in, raises an error, and ends at None."""

    def __init__(self, *items):
        self._items = queue.SimpleQueue()
        self.put(*items)

    def put(self, *items):
        for item in items:
            self._items.put(item)

    def __iter__(self):
        for item in iter(self._items.get, None):
            if isinstance(item, Exception):
                raise item
            yield item


class Listener:
    def __init__(self, client):
        self._client = client

    def readings(self):
        """Return what has come, in order. An agent is free to repeat itself."""
        heard = [parse_reading(message.payload) for message in self._client.received]
        return list({reading.time_us: reading for reading in heard}.values())

    def times(self):
        return [reading.time_us for reading in self.readings()]

    def answer(self, payload):
        self._client.publish("heavyspot/v1/fan/receipt", payload, qos=1)

    def acknowledge(self, times):
        self.answer(json.dumps({"stored_us": times}))

    async def acknowledge_all(self, run):
        """Give receipts until the agent ends, and return how it did."""
        async with asyncio.timeout(PATIENCE_S):
            while not run.done():
                self.acknowledge(self.times())
                await asyncio.wait([run], timeout=0.02)
        return run.result()


@contextmanager
def broker(folder, port):
    with mosquitto(folder, port=port), mqtt_client(port, "heavyspot/v1/fan/reading") as client:
        yield Listener(client)


@asynccontextmanager
async def running(port, spool, source, *, linger_s=3600):
    agent = Agent("fan", BrokerAddress("127.0.0.1", port), spool, linger_s=linger_s)
    run = asyncio.create_task(agent.run(source))
    try:
        yield run
    finally:
        run.cancel()
        await asyncio.wait([run], timeout=PATIENCE_S)
        if isinstance(source, Feed):
            source.put(None)


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.01)


async def ended(run):
    await until(run.done)
    return run.result()


def waiting(spool):
    return [time_us for time_us, _ in spool.after(-1, len(TIMES))]


def record(path, *, seconds):
    turns = np.arange(2048 * seconds) / 2048 * 1480 / 60
    np.savetxt(path, 0.1 * np.cos(2 * np.pi * turns), "%.5f", header="de-h", comments="")
    return path


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def listener(tmp_path, port):
    with broker(tmp_path, port) as listening:
        yield listening


@pytest.fixture
def spool(tmp_path):
    with closing(Spool(tmp_path / "fan.spool", "fan")) as opened:
        yield opened


async def test_a_backlog_goes_out_in_order_after_its_newest_reading(port, listener, spool):
    for reading in reversed(READINGS):
        spool.add(reading)
    async with running(port, spool, ()) as run:
        assert await listener.acknowledge_all(run) == Outcome(measured=0, waiting=0, dropped=0)
    assert listener.times() == [TIMES[-1], *TIMES[:-1]]


async def test_a_reading_leaves_the_spool_only_on_its_own_receipt(port, listener, spool):
    async with running(port, spool, READINGS[:4]) as run:
        await until(lambda: len(listener.times()) == 4)
        assert waiting(spool) == TIMES[:4]  # the broker's acknowledgement is not enough
        listener.answer("not a receipt")
        listener.acknowledge([TIMES[9], 2**70])
        listener.acknowledge([TIMES[1], TIMES[3]])
        await until(lambda: len(spool) < 4)
        assert (waiting(spool), run.done()) == ([TIMES[0], TIMES[2]], False)
        assert await listener.acknowledge_all(run) == Outcome(measured=4, waiting=0, dropped=0)


async def test_with_no_service_the_agent_ends_and_keeps_its_readings(port, listener, spool):
    async with running(port, spool, READINGS[:3], linger_s=0) as run:
        assert await ended(run) == Outcome(measured=3, waiting=3, dropped=0)
    await until(lambda: len(listener.times()) == 3)
    assert waiting(spool) == sorted(listener.times()) == TIMES[:3]


async def test_with_no_broker_the_agent_ends_once_its_source_has(port, spool, caplog):
    feed = Feed(*READINGS[:3])
    async with running(port, spool, feed, linger_s=0) as run:
        await until(lambda: "trying again" in caplog.text and len(spool) == 3)
        feed.put(READINGS[3], None)
        assert await ended(run) == Outcome(measured=4, waiting=4, dropped=0)
    assert waiting(spool) == TIMES[:4]


async def test_readings_wait_for_a_broker_that_is_absent_at_first(tmp_path, port, spool, caplog):
    async with running(port, spool, READINGS[:5]) as run:
        await until(lambda: "trying again" in caplog.text and len(spool) == 5)
        # Starting the broker holds the loop, so the listener is there before the agent is.
        with broker(tmp_path, port) as listener:
            assert await listener.acknowledge_all(run) == Outcome(measured=5, waiting=0, dropped=0)
    assert sorted(listener.times()) == TIMES[:5]


async def test_a_broker_that_goes_and_comes_back_loses_nothing(tmp_path, port, spool, caplog):
    feed = Feed(*READINGS[:3])
    async with running(port, spool, feed) as run:
        with broker(tmp_path, port) as first:
            await until(lambda: len(first.times()) == 3)
            first.acknowledge(TIMES[:1])
            await until(lambda: len(spool) == 2)
        feed.put(*READINGS[3:6], None)
        await until(lambda: "trying again" in caplog.text and len(spool) == 5)
        with broker(tmp_path, port) as second:
            assert await second.acknowledge_all(run) == Outcome(measured=6, waiting=0, dropped=0)
    assert sorted(second.times()) == TIMES[1:6]


@pytest.mark.parametrize("connected", [True, False])
async def test_the_next_run_sends_what_a_cancelled_one_kept(tmp_path, port, listener, connected):
    with closing(Spool(tmp_path / "fan.spool", "fan")) as spool:
        async with running(port if connected else free_port(), spool, Feed(*READINGS[:5])) as run:
            await until(lambda: len(spool) == 5 and (listener.times() or not connected))
        assert run.cancelled()
        assert asyncio.all_tasks() == {asyncio.current_task()}
    with closing(Spool(tmp_path / "fan.spool", "fan")) as spool:
        assert waiting(spool) == TIMES[:5]
        async with running(port, spool, ()) as run:
            assert await listener.acknowledge_all(run) == Outcome(measured=0, waiting=0, dropped=0)
    assert sorted(listener.times()) == TIMES[:5]


async def test_a_feeds_error_is_raised_once_its_readings_are_out(port, listener, spool):
    feed = Feed(READINGS[0])
    async with running(port, spool, feed) as run:
        await until(listener.times)
        feed.put(*READINGS[1:3], OSError("the sensor is unplugged"))
        with pytest.raises(OSError, match="unplugged"):
            await listener.acknowledge_all(run)
    assert (sorted(listener.times()), waiting(spool)) == (TIMES[:3], [])


async def test_a_feeds_error_does_not_wait_for_a_broker(port, spool):
    async with running(port, spool, Feed(*READINGS[:2], OSError("unplugged"))) as run:
        with pytest.raises(OSError, match="unplugged"):
            await ended(run)
    assert waiting(spool) == TIMES[:2]


async def test_a_recording_that_cannot_be_read_is_named(tmp_path, port, listener, spool):
    async with running(port, spool, feeds.from_recording(FAN, tmp_path / "absent.csv")) as run:
        with pytest.raises(InputError, match=r"absent\.csv"):
            await ended(run)


async def test_a_recording_is_dated_at_the_ends_of_its_windows(tmp_path, port, listener, spool):
    source = feeds.from_recording(FAN, record(tmp_path / "run.csv", seconds=3), start=rigs.START)
    async with running(port, spool, source) as run:
        assert await listener.acknowledge_all(run) == Outcome(measured=3, waiting=0, dropped=0)
    times = sorted(reading.time for reading in listener.readings())
    assert times == [rigs.START + timedelta(seconds=n) for n in (1, 2, 3)]


async def test_a_watched_folder_goes_on_after_a_bad_file(tmp_path, port, listener, spool, caplog):
    folder, stop = tmp_path / "logger", threading.Event()
    folder.mkdir()
    (folder / "a.wav").write_bytes(b"no recording")
    for n, path in enumerate([folder / "a.wav", record(folder / "b.csv", seconds=1)]):
        os.utime(path, (rigs.START.timestamp() + 3600 * n,) * 2)
    async with running(port, spool, feeds.from_folder(FAN, folder, stop=stop)) as run:
        await until(listener.times)
        stop.set()
        assert await listener.acknowledge_all(run) == Outcome(measured=1, waiting=0, dropped=0)
    assert listener.times() == TIMES[1:2]
    assert "a.wav" in caplog.text


async def test_the_simulator_feeds_until_it_is_stopped(port, listener, spool):
    stop = threading.Event()
    async with running(port, spool, feeds.from_simulator(FAN, Condition, stop=stop)) as run:
        await until(listener.times)
        stop.set()
        outcome = await listener.acknowledge_all(run)
    assert outcome == Outcome(measured=len(listener.times()), waiting=0, dropped=0)
