"""A store with its intake and assessor, without the rest of the service."""

import json
from contextlib import contextmanager

from sqlalchemy import MetaData, create_engine, select, text

from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.readings import Arrival
from tests import rigs


class Site:
    def __init__(self, folder, url=None, **files):
        self.folder, self.data = rigs.write_plant(folder / "plant", **files), folder / "data"
        self.plant, self.database = Plant(self.folder), Database(self.data, url)
        self.plant.register(self.database)
        self.ingest = Ingest(self.plant, self.database)
        self.store_flags = ["--data", self.data, *(["--database", url] if url else [])]
        self.flags = ["--plant", self.folder, *self.store_flags]

    def take(self, *payloads):
        """Store readings, and return those that were new."""
        checked = [
            self.ingest.check(f"heavyspot/v1/{one['machine']}/reading", json.dumps(one).encode())
            for one in payloads
        ]
        assert all(isinstance(one, Arrival) for one in checked), checked
        return self.ingest.store(checked)

    def judged(self, name="fan"):
        """Assess from the store alone, with nothing remembered."""
        with self.database.read() as connection:
            assessor = Assessor(self.plant, self.database)
            return assessor.current(connection, self.plant.machines[name])

    def rows(self):
        """Every row of every table that the database has."""
        with self.database.read() as connection:
            found = MetaData()
            found.reflect(connection)
            return {
                name: sorted(map(tuple, connection.execute(select(table))), key=repr)
                for name, table in found.tables.items()
            }


@contextmanager
def site(folder, url=None, **files):
    folder.mkdir(exist_ok=True)
    opened = Site(folder, url, **files)
    try:
        yield opened
    finally:
        opened.database.close()


def new_database(url, name):
    """Return the URL of a new, empty database on the same PostgreSQL."""
    engine = create_engine(url.replace("://", "+psycopg://"), isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.execute(text(f'CREATE DATABASE "{name}"'))
    engine.dispose()
    return f"{url.rpartition('/')[0]}/{name}"
