"""An upgrade of the release's store that is cut off loses nothing, and goes on where it was."""

from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import Engine, MetaData, NullPool, create_engine, event, select

from benchmarks.disk import size_bytes
from heavyspot_service import store
from heavyspot_service.store import indicators, packing, repacking
from heavyspot_service.store.database import FILE_NAME, Database, postgres_url
from heavyspot_service.upkeep.export import stored_payloads
from tests.databases import postgres
from tests.release import kept
from tests.stores import site


def engine_of(data, url=None):
    address = postgres_url(url) if url else f"sqlite:///{data / FILE_NAME}"
    return create_engine(address, poolclass=NullPool)


def contents(data, url=None):
    """Return every table's rows, without opening the store as heavyspot would."""
    with engine_of(data, url).connect() as connection:
        found = MetaData()
        found.reflect(connection)
        return {
            name: [dict(row) for row in connection.execute(select(table)).mappings()]
            for name, table in found.tables.items()
        }


def in_order(rows, keys):
    return sorted(([row[key] for key in sorted(keys)] for row in rows), key=repr)


def same_rows(was, now):
    """Compare the columns that `was` has."""
    return all(in_order(was, row) == in_order(now, row) for row in was[:1]) and len(was) == len(now)


@pytest.fixture(params=["sqlite", "postgresql"])
def released(request, tmp_path):
    """Yield the data folder and URL of a store with the release's schema and rows."""
    _, data = kept.site(tmp_path)
    if request.param == "sqlite":
        yield data, None
        return
    rows = contents(data)
    ((revision,),) = (row.values() for row in rows.pop("alembic_version"))
    with postgres(tmp_path) as url:
        with engine_of(data, url).begin() as connection:
            config = Config(attributes={"connection": connection})
            folder = Path(store.__file__).parent / "migrations"
            config.set_main_option("script_location", str(folder).replace("%", "%%"))
            command.upgrade(config, revision)
            found = MetaData()
            found.reflect(connection)
            # The spans of deleted readings come last, or they would keep out the spared ones.
            for table in sorted(found.sorted_tables, key=lambda table: table.name == "deleted"):
                if rows.get(table.name):
                    connection.execute(table.delete())
                    connection.execute(table.insert(), rows[table.name])
        yield data, url


@contextmanager
def cut_off(after, *, passes=0):
    """Interrupt as Ctrl-C does, once a statement that starts like this has run but is not saved."""
    seen = []

    def watch(connection, cursor, statement, *_):
        if statement.strip().startswith(after):
            seen.append(statement)
            if len(seen) > passes:
                cursor.close()  # as the end of the process would
                raise KeyboardInterrupt

    event.listen(Engine, "after_cursor_execute", watch)
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        event.remove(Engine, "after_cursor_execute", watch)


def test_an_interrupted_upgrade_ends_like_an_unbroken_one(released, tmp_path, caplog, monkeypatch):
    before = contents(*released)
    with cut_off("CREATE TABLE verdicts"):
        Database(*released)
    after = contents(*released)
    assert after.keys() == before.keys()
    assert after["rollups"][0].keys() == before["rollups"][0].keys()
    assert all(same_rows(before[name], after[name]) for name in before)

    with closing(Database(*released)) as database:
        due = indicators.unsummed(database)
        with cut_off("UPDATE rollups", passes=1):
            indicators.sum_up_all(database, bool)
    monkeypatch.setattr(indicators, "_REPORT_EVERY", 1)  # this store is small
    with closing(Database(*released)) as database:
        assert 0 < indicators.unsummed(database) < due
        midway = fan_judged(tmp_path, released[1])
        indicators.sum_up_all(database, bool)
        assert indicators.unsummed(database) == 0
    assert "rollups to go" in caplog.text
    assert fan_judged(tmp_path, released[1]) == midway

    _, unbroken = kept.site(tmp_path / "unbroken")
    with closing(Database(unbroken)) as database:
        indicators.sum_up_all(database, bool)
    after = contents(*released)
    assert same_rows(contents(unbroken)["rollups"], after["rollups"])
    for name in ("readings", "rollups", "events", "alerts", "jobs", "deleted"):
        assert before[name]
        assert same_rows(before[name], after[name]), name


def fan_judged(folder, url):
    files = {path.stem: path.read_text("utf-8") for path in (kept.RELEASE / "plant").iterdir()}
    with site(folder, url, **files) as opened:
        return opened.judged("fan").assessment


def payloads(database):
    with database.read() as connection:
        return list(stored_payloads(connection, (), since_us=None, until_us=None))


def test_interrupted_packing_goes_on_and_every_reading_stays_as_it_was_sent(
    released, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(repacking, "_BATCH_READINGS", 50)
    before = contents(*released)["readings"]
    sent = [
        row["payload"] for row in sorted(before, key=lambda row: (row["machine"], row["time_us"]))
    ]
    judged = fan_judged(tmp_path, released[1])
    with closing(Database(*released)) as database, cut_off("UPDATE readings", passes=2):
        repacking.pack_older_readings(database)
    with closing(Database(*released)) as database:
        assert repacking.unpacked_readings(database) == len(sent) - 100
        assert payloads(database) == sent
        repacking.pack_older_readings(database)
        assert repacking.unpacked_readings(database) == 0
        assert payloads(database) == sent
    assert f"{len(sent) - 100:,} to go" in caplog.text
    assert fan_judged(tmp_path, released[1]) == judged
    after = contents(*released)["readings"]
    assert all(packing.is_packed(row["payload"]) for row in after)
    marks = [{**row, "mark": packing.lengthen(row["mark"])} for row in after]
    keys = ("machine", "time_us", "band", "mark")
    assert in_order(marks, keys) == in_order(before, keys)


def test_packing_needs_no_spare_disk_and_gives_the_space_back(tmp_path, monkeypatch):
    monkeypatch.setattr(repacking, "_BATCH_READINGS", 20)
    _, data = kept.site(tmp_path)
    with closing(Database(data)) as database:
        sizes = [size_bytes(database)]
        repacking.pack_older_readings(database, lambda: sizes.append(size_bytes(database)))
        assert max(sizes) < 1.02 * sizes[0]
        assert (data / FILE_NAME).stat().st_size < 0.8 * sizes[0]
