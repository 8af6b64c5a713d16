"""Workers share the judging, and leave no machine out. They are stepped by hand on one store."""

import json
import random
import weakref
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from heavyspot_edge.address import BrokerAddress
from heavyspot_service.alerts import records
from heavyspot_service.alerts.ledger import Ledger
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.plant import Plant
from heavyspot_service.service.duty import Crew, Duty
from heavyspot_service.service.failure_alert import FailureAlert
from heavyspot_service.service.judging import Judging, Setting
from heavyspot_service.service.shares import owner_of
from heavyspot_service.service.tasks import Tasks
from heavyspot_service.settings import Settings
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import assessments, machines
from tests import rigs
from tests.servers import mosquitto, mqtt_client, wait_for

NAMES = {f"fan{n}" for n in range(6)}


class Worker:
    def __init__(self, site, name, others):
        self.plant = Plant(site.plant.folder, site.plant.machines)
        self.crew, self.judged, self.now_s = Crew(name, frozenset(others)), Counter(), 100.0
        self.assessor = Assessor(self.plant, site.database)
        self.duty = Duty(self.plant, site.database, self.assessor, lambda: self.crew)
        self.assessor.listeners.append(
            lambda _, batch: self.judged.update(one.machine.id for one in batch)
        )

    def round(self, after_s=1.0):
        """Return the machines that it has recorded in one round."""
        self.now_s += after_s
        self.judged.clear()
        self.duty.look(self.now_s)
        self.assessor.catch_up()
        return set(self.judged)


class Site:
    def __init__(self, folder, database):
        self.plant = Plant(rigs.write_plant(folder, **dict.fromkeys(NAMES, rigs.FAN)))
        self.plant.register(database)
        self.database, self.ingest, self.hours = database, Ingest(self.plant, database), 0.0
        self.a, self.b = Worker(self, "a", "b"), Worker(self, "b", "a")
        self.of_a = {name for name in NAMES if owner_of(self.plant.machines, name, "ab") == "a"}
        self.of_b = NAMES - self.of_a
        assert self.of_a
        assert self.of_b

    def send(self, names=NAMES):
        self.hours += 0.001
        readings = (rigs.bare(rigs.fan_x1(0.4), hours=self.hours, name=name) for name in names)
        self.ingest.store(
            self.ingest.check(f"heavyspot/v1/{one['machine']}/reading", json.dumps(one).encode())
            for one in readings
        )

    def behind(self):
        with self.database.read() as connection:
            wanted, recorded = (
                set(map(tuple, connection.execute(select(name, name.table.c.version))))
                for name in (machines.c.id, assessments.c.machine)
            )
        return {name for name, _ in wanted - recorded}


@pytest.fixture
def site(tmp_path):
    with closing(Database(tmp_path)) as database:
        yield Site(tmp_path / "plant", database)


def test_shares_are_even_keep_twins_together_and_move_only_to_a_newcomer():
    plant = {
        f"m{n}": SimpleNamespace(twin=f"m{n - 1}" if n % 10 == 1 else None) for n in range(900)
    }
    before, after = ({n: owner_of(plant, n, crew) for n in plant} for crew in ("ab", "cba"))
    assert all(250 < count < 350 for count in Counter(after.values()).values())
    assert {after[name] for name in plant if after[name] != before[name]} == {"c"}
    assert all(after[name] == after[one.twin] for name, one in plant.items() if one.twin)


def test_a_worker_stands_in_after_seconds_gives_back_and_forgets(site):
    a, b = site.a, site.b
    for _ in range(6):  # for longer than its patience, with the other's verdicts always in arrears
        site.send()
        assert (a.round(), b.round()) == (site.of_a, site.of_b)
    assert a.duty.plant.machines.keys() == site.of_a

    site.send()
    assert [a.round() for _ in range(5)] == [site.of_a, set(), set(), set(), site.of_b]
    site.send()
    assert a.round() == a.duty.plant.machines.keys() == NAMES
    with site.database.read() as connection:
        profiles = {
            name: weakref.ref(a.assessor.current(connection, machine).profile)
            for name, machine in a.plant.machines.items()
        }

    site.send()
    assert (b.round(), a.round()) == (site.of_b, site.of_a)
    site.send()
    assert a.round() == site.of_a
    a.assessor.forget_others()
    assert {name for name, profile in profiles.items() if profile()} == site.of_a


def test_a_busy_worker_allows_the_other_as_many_rounds(site):
    site.send()
    assert [site.a.round(after_s=20) for _ in range(5)][1:] == [set(), set(), set(), site.of_b]


def test_one_that_is_cut_off_judges_only_what_nobody_else_does(site):
    a, b = site.a, site.b
    a.crew = a.crew._replace(cut_off=True)
    site.send()
    for _ in range(5):
        assert not a.round()
        b.round()
    assert not site.behind()
    site.send()
    assert [a.round() for _ in range(9)] == [set()] * 8 + [NAMES]


def test_an_absent_workers_machines_are_gained_and_judged_at_once(site):
    site.a.crew = Crew("a")
    silent, *streaming = site.of_b
    site.send(streaming)
    assert site.a.round() == set(streaming)
    assert site.a.duty.gained == {silent}


def test_a_worker_publishes_its_own_verdicts_and_then_those_that_it_gains(site, tmp_path):
    site.send()
    assert site.a.round() | site.b.round() == NAMES  # recorded, and never published
    with mosquitto(tmp_path) as port, mqtt_client(port, "heavyspot/v1/+/assessment") as scada:

        def published():
            return {message.topic.split("/")[2] for message in scada.received if message.payload}

        broker, tasks = BrokerAddress("127.0.0.1", port), Tasks(60)
        setting = Setting(site.plant.folder, tmp_path, None, broker, Settings())
        Judging(setting, site.plant, site.database, tasks, lambda: site.a.crew)
        try:
            wait_for(lambda: published() >= site.of_a)
            assert published() == site.of_a
            site.a.crew = Crew("a")
            wait_for(lambda: published() == NAMES)
        finally:
            tasks.join()
        assert all(message.payload for message in scada.received)  # none was withdrawn


@pytest.mark.parametrize("seed", range(3))
def test_no_machine_is_left_out_whatever_the_workers_believe(site, seed):
    chance, whole = random.Random(seed), site.plant.machines
    for _ in range(5):
        for worker in (site.a, site.b):
            others = frozenset(chance.sample("abcd", chance.randrange(5))) - {worker.crew.own}
            worker.crew = Crew(worker.crew.own, others, cut_off=chance.random() < 0.3)
            worker.plant.machines = {name: whole[name] for name in chance.sample(sorted(NAMES), 5)}
        site.send()
        living = chance.sample([site.a, site.b], chance.randint(1, 2))
        for worker in living * 9:
            worker.round()
        assert not any(site.behind() & worker.plant.machines.keys() for worker in living)


def test_a_failure_alert_is_its_workers_own_and_ends_with_that_worker(site):
    def judge(*subjects):
        return FailureAlert(site.database, Ledger(site.database), subjects[0], subjects)

    def standing():
        with site.database.read() as connection:
            return {(one.subject, one.where) for one in records.find(connection, records.IS_OPEN)}

    failed, a, b = {"fan0": "MemoryError"}, judge("assessment 2", "assessment"), judge("assessment")
    a.report(failed, site.a.crew)
    b.report({}, site.b.crew)
    a.report({}, site.a.crew._replace(cut_off=True))
    assert standing() == {("assessment 2", "a")}
    b.report(failed, Crew("b"))
    assert standing() == {("assessment", "b")}
    b.report({}, Crew("b"))
    assert not standing()
