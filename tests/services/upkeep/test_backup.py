import sqlite3
import threading
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from filelock import FileLock
from sqlalchemy import create_engine, text

from heavyspot.events import BaselineReset
from heavyspot_service import store
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.store import outbox
from heavyspot_service.store.database import FILE_NAME
from heavyspot_service.store.events import add_event
from heavyspot_service.upkeep.retention import prune
from tests import rigs
from tests.rigs import bare, fan_x1
from tests.servers import wait_for
from tests.stores import site

HISTORY = [bare(fan_x1(0.3 + step / 400), hours=step / 3) for step in range(240)]


def flags(folder, url=None):
    database = ["--database", url] if url else []
    return ["--plant", folder / "plant", "--data", folder / "data", *database]


def reset(plant, index):
    with plant.database.write() as connection:
        add_event(connection, "fan", BaselineReset(time=HISTORY[index]["time"], note="é\n'"))
        outbox.post(connection, "test", ["waiting"], now_us=1)


@pytest.fixture
def saved(tmp_path, cli):
    with site(tmp_path / "old") as plant:
        plant.take(*HISTORY[:10])
        cli("backup", tmp_path / "b.zip", *plant.flags, "--json").json()
    return tmp_path / "b.zip"


@pytest.mark.parametrize("target", ["sqlite", "postgres"])
@pytest.mark.parametrize("source", ["sqlite", "postgres"])
def test_every_row_comes_back_and_the_store_goes_on(tmp_path, cli, new_url, source, target):
    with site(tmp_path / "old", new_url(source)) as old:
        old.take(*HISTORY)
        reset(old, 4)
        old.ingest.store([old.ingest.check("heavyspot/v1/fan/reading", b"\xff\x00")])
        Assessor(old.plant, old.database).catch_up()
        assert prune(old.database, "fan", days=1, now_us=2**60)
        rows, assessment = old.rows(), old.judged().assessment
        said = cli("backup", tmp_path / "b.zip", *old.flags, "--json").json()
    assert (said["readings"], said["machine_files"]) == (len(rows["readings"]), 1)

    url = new_url(target)
    assert (
        cli("restore", tmp_path / "b.zip", *flags(tmp_path / "new", url), "--json").json() == said
    )
    assert (tmp_path / "new/plant/fan.toml").read_text() == rigs.FAN
    with site(tmp_path / "new", url) as new:
        assert new.rows() == rows
        assert new.judged().assessment == assessment
        assert new.take(*HISTORY) == []
        reset(new, 200)  # new rows must get unused ids
        assert len(new.rows()["events"]) == 2


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_backup_is_one_instant_of_a_busy_store(tmp_path, cli, new_url, kind):
    done, sent = threading.Event(), []
    with site(tmp_path, new_url(kind)) as plant:

        def feed():
            while not done.wait(0.002):
                sent.extend(plant.take(bare(fan_x1(0.3), hours=len(sent) / 7)))

        feeder = threading.Thread(target=feed)
        feeder.start()
        try:
            wait_for(lambda: len(sent) > 5)
            cli("backup", tmp_path / "b.zip", *plant.flags, "--json").json()
        finally:
            done.set()
            feeder.join()
    copy = zipfile.ZipFile(tmp_path / "b.zip").extract(FILE_NAME, tmp_path)
    with closing(sqlite3.connect(copy)) as connection:
        counts = connection.execute(
            "SELECT (SELECT count(*) FROM readings), (SELECT readings FROM machines), "
            "(SELECT sum(count) FROM rollups WHERE span_h = 1) + (SELECT open_count FROM machines)"
        ).fetchone()
    assert counts[0] == counts[1] == counts[2] > 5


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_an_older_store_is_saved_as_it_is_and_migrated_when_restored(tmp_path, cli, new_url, kind):
    url, old = new_url(kind), tmp_path / "old"
    (old / "data").mkdir(parents=True)
    rigs.write_plant(old / "plant")
    address = url.replace("://", "+psycopg://") if url else f"sqlite:///{old}/data/{FILE_NAME}"
    engine = create_engine(address)
    with engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(store.__file__).parent / "migrations"))
        command.upgrade(config, "readings")
        connection.execute(text("INSERT INTO counters VALUES ('refused', 7)"))
    cli("backup", tmp_path / "b.zip", *flags(old, url), "--json").json()
    with engine.connect() as connection:
        assert connection.scalars(text("SELECT * FROM alembic_version")).all() == ["readings"]
    engine.dispose()

    cli("restore", tmp_path / "b.zip", *flags(tmp_path / "new"), "--json").json()
    with closing(sqlite3.connect(tmp_path / "new/data" / FILE_NAME)) as connection:
        assert connection.execute("SELECT * FROM counters").fetchall() == [("refused", 7)]
        assert connection.execute("SELECT * FROM deleted").fetchall() == []


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_nothing_is_replaced_unasked_or_while_in_use(tmp_path, cli, new_url, saved, kind):
    url = new_url(kind)
    with site(tmp_path / "new", url) as plant:
        plant.take(*HISTORY[:30])
        before = plant.rows()
        refusal = cli("restore", saved, *plant.flags)
        assert (refusal.code, "--overwrite" in refusal.err) == (2, True)
        with FileLock(plant.data / ("other.lock" if url else "service.lock")):
            refusal = cli("restore", saved, *plant.flags, "--overwrite")
        assert (refusal.code, "stop" in refusal.err) == (2, True)
        assert plant.rows() == before
    assert cli("restore", saved, *plant.flags, "--overwrite").code == 0
    with site(tmp_path / "new", url) as plant:
        assert len(plant.rows()["readings"]) == 10


def test_an_edited_machine_file_and_an_earlier_backup_are_kept(tmp_path, cli, saved):
    (tmp_path / "new").mkdir()
    rigs.write_plant(tmp_path / "new/plant", fan="# edited")
    assert "fan.toml: differs" in cli("restore", saved, *flags(tmp_path / "new")).err
    assert not (tmp_path / "new/data").exists()
    assert "b.zip: exists" in cli("backup", saved, *flags(tmp_path / "old")).err
    assert "holds no store" in cli("backup", tmp_path / "c.zip", *flags(tmp_path / "new")).err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b.zip", "new", "old"]


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        ("cut", "damaged"),
        ("flipped", "damaged"),
        ("foreign", "is not a backup"),
        ("stray", "is not a machine file"),
        ("newer", "a newer heavyspot"),
    ],
)
def test_a_bad_backup_replaces_nothing(tmp_path, cli, saved, harm, cause):
    whole, bad = saved.read_bytes(), tmp_path / "bad.zip"
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
        copy = Path(archive.extract(FILE_NAME, tmp_path))
    with closing(sqlite3.connect(copy)) as connection, connection:
        connection.execute("INSERT INTO alembic_version VALUES ('from-the-future')")
    changed = {
        "foreign": {"notes.txt": b""},
        "stray": members | {"plant/../fan.toml": b""},
        "newer": members | {FILE_NAME: copy.read_bytes()},
    }
    if harm in changed:
        with zipfile.ZipFile(bad, "w") as archive:
            for name, content in changed[harm].items():
                archive.writestr(name, content)
    else:
        middle = len(whole) // 2
        bad.write_bytes(whole[:middle] + (b"" if harm == "cut" else b"?" * 8 + whole[middle + 8 :]))
    before = (tmp_path / "old/data" / FILE_NAME).read_bytes()
    refusal = cli("restore", bad, *flags(tmp_path / "old"), "--overwrite")
    assert refusal.code == 2
    assert "bad.zip" in refusal.err
    assert cause in refusal.err
    assert (tmp_path / "old/data" / FILE_NAME).read_bytes() == before
