"""A held lock or a frozen store either passes by itself, or shows everywhere."""

import json
import logging
import os
import signal
import sqlite3
import threading
from contextlib import ExitStack, closing, contextmanager, suppress

import psycopg
import pytest
from fastapi.testclient import TestClient
from sqlalchemy.exc import DBAPIError

from heavyspot.errors import InputError
from heavyspot_service import clock
from heavyspot_service.access.listening import parse_endpoint
from heavyspot_service.ingest import broker as embedded
from heavyspot_service.service import Options, Service
from heavyspot_service.settings import Settings
from heavyspot_service.store import timeouts
from heavyspot_service.store.database import Database
from heavyspot_service.web import create_app
from tests import rigs
from tests.databases import postgres
from tests.servers import mqtt_client, wait_for
from tests.services.alerts.receivers import webhook
from tests.stores import Site

HOLD = "SELECT * FROM machines FOR UPDATE"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with postgres(tmp_path_factory.mktemp("stalls")) as address:
        yield address


@pytest.fixture
def site(tmp_path, url):
    own = Site(tmp_path, url)
    with closing(own.database):
        yield own


def reading(hours):
    return rigs.bare(rigs.fan_x1(0.3), hours=hours)


def test_a_dead_workers_lock_is_taken_from_it(site, monkeypatch):
    with monkeypatch.context() as patch, ExitStack() as dead:
        patch.setattr(timeouts, "IDLE_S", 0.5)
        connection = dead.enter_context(site.database.write())
        patch.undo()
        with suppress(DBAPIError):  # on a slow machine, it has been ended already
            connection.exec_driver_sql(HOLD)
        assert len(site.take(reading(1))) == 1
        with pytest.raises(DBAPIError), dead:
            connection.exec_driver_sql("SELECT 1")


def test_a_lock_is_taken_from_a_worker_frozen_in_the_middle_of_a_batch(
    site, url, tmp_path, monkeypatch
):
    with (
        closing(psycopg.connect(url, application_name="heavyspot")) as frozen,
        closing(Database(tmp_path, url, stall_s=0.2)) as database,
    ):
        frozen.execute(HOLD)
        frozen.pgconn.enter_pipeline_mode()
        frozen.pgconn.send_query_params(b"SELECT 1", None)
        frozen.pgconn.send_flush_request()
        frozen.pgconn.flush()
        failures = []

        def gets_the_lock():
            try:
                with database.write() as connection:
                    return connection.exec_driver_sql(HOLD).all()
            except DBAPIError as error:
                failures.append(str(error))

        assert not gets_the_lock()
        monkeypatch.setattr(timeouts, "IDLE_S", 0.5)
        wait_for(gets_the_lock)
    assert "lock timeout" in failures[0]


def test_both_ends_notice_a_dead_link_and_a_reader_may_pause(site):
    with site.database.read() as connection:
        ours = connection.connection.driver_connection.info.get_parameters()
        theirs = dict(connection.exec_driver_sql("SELECT name, setting FROM pg_settings").all())
    assert (ours["keepalives_idle"], ours["tcp_user_timeout"]) == ("15", "60000")
    assert (theirs["tcp_keepalives_idle"], theirs["tcp_user_timeout"]) == ("15", "60000")
    assert theirs["idle_in_transaction_session_timeout"] == "0"


def test_storing_goes_on_once_the_database_is_writable_again(site, url):
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute("ALTER ROLE CURRENT_USER SET default_transaction_read_only = on")
        try:
            site.database.engine.dispose()
            with pytest.raises(DBAPIError, match="read-only"), site.database.write() as old:
                old.exec_driver_sql(HOLD)
        finally:
            admin.execute("ALTER ROLE CURRENT_USER RESET default_transaction_read_only")
    with site.database.write() as connection:
        assert connection.exec_driver_sql(HOLD).all()
        assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "30s"


def test_a_frozen_embedded_broker_is_started_again(tmp_path, monkeypatch):
    with embedded.EmbeddedBroker(tmp_path, parse_endpoint("0", flag=""), Settings()) as broker:
        first = broker.process
        wait_for(lambda: list(tmp_path.glob("*.ports")))
        for _ in range(10):
            broker.end_if_frozen()
        assert first.poll() is None
        first.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(embedded, "GREETING_S", 0.01)
        wait_for(lambda: broker.end_if_frozen() or first.poll())
        wait_for(lambda: broker.process is not first)


def test_an_old_sqlite_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    with pytest.raises(InputError, match=r"SQLite 3\.34\.1, and the store needs 3\.35"):
        Database(tmp_path / "data")
    assert not (tmp_path / "data").exists()


@contextmanager
def foreign_lock(url):
    with psycopg.connect(url) as other:
        other.execute(HOLD)
        yield


@contextmanager
def frozen_server(url):
    """Stop the test's own PostgreSQL. Its links stay open, so no timeout of TCP's helps."""
    with psycopg.connect(url) as link:
        (text,) = link.execute("SELECT pg_read_file('postmaster.pid')").fetchone()
        pids = [int(text.split()[0])]
        os.kill(pids[0], signal.SIGSTOP)
        others = "SELECT pid FROM pg_stat_activity WHERE pid != pg_backend_pid()"
        pids += [pid for (pid,) in link.execute(others)]

    def tell(number):
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    try:
        tell(signal.SIGSTOP)
        yield
    finally:
        tell(signal.SIGCONT)


@contextmanager
def watched(folder, hook, url=None):
    beats = f"http://127.0.0.1:{hook.server_port}/beat"
    settings = Settings(
        health={"stall_s": 1, "heartbeat_url": beats, "heartbeat_s": 0.1},
        alerts={"targets": {"crew": {"url": hook.url, "severity": "critical"}}},
    )
    plant, broker = rigs.write_plant(folder / "plant"), parse_endpoint("0", flag="")
    options = Options(plant, folder / "data", broker, settings, database_url=url, judge_apart=False)
    with (
        Service(options) as service,
        TestClient(create_app(service), base_url="http://127.0.0.1") as http,
    ):
        wait_for(lambda: hook.fetched)
        yield service, http


@pytest.mark.parametrize(("fault", "hours"), [(foreign_lock, 2), (frozen_server, 3)])
def test_a_stalled_store_shows_everywhere(tmp_path, url, caplog, monkeypatch, fault, hours):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    caplog.set_level(logging.WARNING)

    def titles():
        return [one["title"] for one in hook.got if "the service" in one["title"]]

    with webhook() as hook, watched(tmp_path, hook, url) as (service, http):
        with fault(url), mqtt_client(service.broker.port) as plc:
            sent = plc.publish("heavyspot/v1/fan/reading", json.dumps(reading(hours)), 1)
            sent.wait_for_publish(30)
            wait_for(lambda: fault is frozen_server or "lock timeout" in str(service.problem))
            wait_for(lambda: "ingest" in http.get("/healthz").json()["stalled"])
            assert http.get("/healthz").status_code == 503
            wait_for(lambda: 'part_stalled{part="ingest"} 1' in http.get("/metrics").text)
            beats = len(hook.fetched)
            wait_for(lambda: titles()[-1:] == ["Critical: the service has stalled"])
            wait_for(lambda: any("ingest" in m for m in caplog.messages if "stalled:" in m))
            assert "heavyspot_ready 0" in http.get("/metrics").text
            assert len(hook.fetched) <= beats + 1  # one may have been on its way
        wait_for(lambda: http.get("/healthz").is_success and len(hook.fetched) > beats + 1)
        wait_for(lambda: titles()[-1] == "Cleared: the service works again")
        kept = wait_for(lambda: http.get("/api/v1/alerts?kind=service&state=cleared").json())
        latest = "/api/v1/machines/fan"
        wait_for(lambda: http.get(latest).json()["readings"])
    assert (kept[0]["machine"], kept[0]["title"]) == (None, "the service has stalled")
    assert all(first != second for first, second in zip(titles(), titles()[1:], strict=False))


def test_a_long_job_that_beats_is_sound_and_one_that_hangs_or_fails_is_not(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    over = threading.Event()

    def long_job():
        clock.beat(next_in_s=3600)
        over.wait()

    with webhook() as hook, watched(tmp_path, hook) as (service, http):
        try:
            service.repeat("long", long_job, every_s=3600)
            service.repeat("hung", over.wait, every_s=3600)
            service.repeat("broken", lambda: 1 / 0, every_s=3600)
            wait_for(lambda: service.stalls.keys() == {"hung", "broken"})
            wait_for(lambda: "broken keeps failing: division by zero" in http.get("/alerts").text)
        finally:
            over.set()
