"""The real store, assessor, alerts and their API, stepped by hand on a clock of the test's own."""

import json
from datetime import timedelta

from fastapi import FastAPI
from fastapi.testclient import TestClient
from sqlalchemy import select

from heavyspot.errors import HeavyspotError
from heavyspot.reading import from_microseconds, microseconds
from heavyspot_service.alerts.messages import Notice
from heavyspot_service.alerts.reviewer import Reviewer
from heavyspot_service.alerts.worker import Alerts
from heavyspot_service.api import alerts as routes
from heavyspot_service.api.errors import bad_request
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.plant import Plant
from heavyspot_service.settings import Settings
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import outbox
from tests import rigs

NEVER_SENT = {"all": {"url": "json://127.0.0.1:9/"}}


class Clock:
    def __init__(self):
        self.us = microseconds(rigs.START + timedelta(days=400))

    @property
    def hours(self):
        return (from_microseconds(self.us) - rigs.START) / timedelta(hours=1)


class Site:
    def __init__(self, folder, clock, files, *, database_url=None, targets=NEVER_SENT, **settings):
        self.clock, self.url, self.problem = clock, "https://plant.example", None
        self.plant = Plant(rigs.write_plant(folder / "plant", **files))
        self.database = Database(folder, database_url)
        self.plant.register(self.database)
        self.settings = Settings(alerts={"targets": targets, **settings})
        self.restart()
        app = FastAPI()
        app.state.service = self
        app.add_exception_handler(HeavyspotError, bad_request)
        app.include_router(routes.router)
        self.http = TestClient(app)

    def restart(self):
        self.heard = []
        self.ingest = Ingest(self.plant, self.database)
        self.assessor = Assessor(self.plant, self.database)
        self.alerts = Alerts(
            self.plant,
            self.database,
            self.settings.alerts,
            url=self.url,
            problem=lambda: self.problem,
        )
        self.assessor.listeners.append(Reviewer(self.alerts, self.settings.alerts).on_assessed)
        self.tasks = {name: task for name, task, _ in self.alerts.tasks}
        self.alerts.listeners.append(lambda _, changes: self.heard.extend(changes))

    def store(self, *payloads):
        self.ingest.store(
            [
                self.ingest.check(
                    f"heavyspot/v1/{one['machine']}/reading", json.dumps(one).encode()
                )
                for one in payloads
            ]
        )

    def take(self, *payloads):
        """Store readings in one go, and assess once."""
        self.store(*payloads)
        self.assessor.catch_up()

    def each(self, payloads):
        for payload in payloads:
            self.take(payload)

    def wait(self, seconds, *, live=()):
        """Let time pass, while the machines in `live` go on reporting."""
        for _ in range(0, seconds, 5):
            self.clock.us += 5_000_000
            self.take(*(rigs.bare(rigs.fan_x1(0.3), hours=self.clock.hours, name=n) for n in live))
            self.alerts.call_roll()
            self.alerts.announce()

    def listed(self, **filters):
        return self.http.get("/alerts", params=filters).raise_for_status().json()

    def actions(self, kind):
        return [change.action for change in self.heard if change.alert.kind == kind]

    def posted(self, target="all"):
        """Return (machine, kind, state) of all that waits for a target."""
        query = select(outbox.c.body).where(outbox.c.channel == f"alert:{target}")
        with self.database.read() as connection:
            bodies = connection.scalars(query.order_by(outbox.c.id)).all()
        alerts = (Notice.model_validate_json(body).alert for body in bodies)
        return [(alert.machine, alert.kind, alert.state) for alert in alerts]


def series(utilisations, *, every_s=8 * 3600, after_h=0.0, **more):
    return [
        rigs.bare(rigs.fan_x1(used), hours=after_h + index * every_s / 3600, **more)
        for index, used in enumerate(utilisations)
    ]
