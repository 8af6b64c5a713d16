"""A job that waits for a run asks the machine's agent for every reading."""

import asyncio
import threading
from contextlib import closing

import pytest

from heavyspot_edge.address import BrokerAddress
from heavyspot_edge.agent import Agent
from heavyspot_edge.delivery import stop
from heavyspot_edge.spool import Spool
from heavyspot_service import clock
from heavyspot_service.ingest.subscriber import Subscriber
from tests.servers import mosquitto


def test_it_asks_each_minute_until_the_run_is_taken(workshop, monkeypatch):
    shop, fan = workshop()
    fan.run()
    job = shop.post("machines/fan/jobs")
    start_us = clock.now_us()

    def asked_by(second):
        monkeypatch.setattr(clock, "now_us", lambda: start_us + second * 1_000_000)
        shop.runs.catch_up()
        return len(shop.asked)

    assert asked_by(0) == 0
    shop.post(f"jobs/{job['id']}/retake")
    assert [asked_by(second) for second in (1, 30, 61)] == [1, 1, 2]
    fan.run()
    assert asked_by(200) == 2
    assert set(shop.asked) == {"fan"}


@pytest.mark.asyncio
async def test_the_request_reaches_the_agent(workshop, tmp_path):
    shop, _ = workshop()
    ended = threading.Event()
    with (
        mosquitto(tmp_path) as port,
        closing(Spool(tmp_path / "spool", "fan", max_bytes=100_000)) as spool,
    ):
        broker = BrokerAddress("127.0.0.1", port)
        subscriber = Subscriber(shop.ingest, broker, client_id="service")
        agent = Agent("fan", broker, spool)
        serving = asyncio.create_task(asyncio.to_thread(subscriber.run, ended))
        running = asyncio.create_task(agent.run(iter(ended.wait, True)))
        try:
            async with asyncio.timeout(60):
                while not agent.wanted.is_set():  # a subscription's start can't be seen
                    subscriber.ask_for_readings("fan")
                    await asyncio.sleep(0.05)
        finally:
            ended.set()
            await stop(running)
            await serving
