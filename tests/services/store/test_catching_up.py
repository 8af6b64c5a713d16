"""The recorded verdict catches up with the pure assessment, whatever happened before."""

import json
import random

import pytest
from sqlalchemy import select
from sqlalchemy.exc import OperationalError

from heavyspot import assess
from heavyspot.events import BaselineReset
from heavyspot.history import HOUR_US, turn_us
from heavyspot.history import selection as history
from heavyspot.reading import microseconds
from heavyspot_service.assessor import profiles, worker
from heavyspot_service.assessor.headline import Headline, headline_of, machine_lines
from heavyspot_service.assessor.worker import Assessor
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.plant import Plant
from heavyspot_service.store import schema
from heavyspot_service.store.database import Database
from heavyspot_service.store.events import add_event
from heavyspot_service.store.histories import load_history
from heavyspot_service.store.indicators import sum_up
from tests import rigs
from tests.rigs import at, bare, fan_x1

NAMES = ("fan", "pump")
FIRST_HOUR = microseconds(rigs.START) // HOUR_US


class Site:
    """Two judges on one store. Each reads the machine files in its own time."""

    def __init__(self, folder):
        self.folder = rigs.write_plant(folder / "plant", **dict.fromkeys(NAMES, rigs.FAN))
        self.plant, self.database = Plant(self.folder), Database(folder)
        self.plant.register(self.database)
        self.ingest = Ingest(self.plant, self.database)
        self.sent, self.events = {name: [] for name in NAMES}, {name: [] for name in NAMES}
        self.failing, self.judges = False, [self.judge(), self.judge()]

    def judge(self):
        plant = Plant(self.folder, self.plant.machines)
        assessor = Assessor(plant, self.database)
        assessor.listeners.append(self.commit)
        return plant, assessor

    def commit(self, *_):
        if self.failing:
            raise OperationalError(None, None, OSError("disk full"))

    def take(self, name, payloads):
        self.sent[name] += payloads
        topic = f"heavyspot/v1/{name}/reading"
        self.ingest.store(self.ingest.check(topic, json.dumps(one).encode()) for one in payloads)

    def recorded(self):
        with self.database.read() as connection:
            return [line.brief for line in machine_lines(connection, self.plant.machines, now_us=0)]

    def pure(self):
        judged = (
            assess(self.plant.machines[name], rigs.readings(*self.sent[name]), self.events[name])
            for name in NAMES
        )
        return [Headline(**headline_of(one).model_dump()) for one in judged]

    def state(self):
        with self.database.read() as connection:
            state = connection.execute(select(schema.machines).order_by("id")).first()
            return state, load_history(connection, state)


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(profiles, "_LONGEST_REST_S", 0)
    opened = Site(tmp_path)
    yield opened
    opened.database.close()


@pytest.mark.parametrize("seed", range(4))
def test_the_recorded_verdict_catches_up(site, seed):
    chance, hours = random.Random(seed), dict.fromkeys(NAMES, 0.0)

    def readings(name, *, late=False):
        pace, size = chance.choice([0.001, 0.01, 1.0]), chance.choice([0.4, 0.4, 1.6])
        rpm = chance.choice([1480, 1480, 1480, 1200, 0])
        start, count = chance.uniform(0, hours[name]) if late else hours[name], chance.randint(1, 7)
        times = [start + pace * n for n in range(1, count + 1)]
        hours[name] = max(hours[name], *times)
        x1 = (fan_x1(size) + at(0.03, chance.uniform(0, 360)) for _ in times)
        site.take(name, [bare(next(x1), hours=time, rpm=rpm, name=name) for time in times])

    def reset(name):
        site.events[name].append(BaselineReset(time=chance.choice(site.sent[name])["time"]))
        with site.database.write() as connection:
            add_event(connection, name, site.events[name][-1])

    def edit(name):
        mass = f"mass_kg = {chance.choice([50, 110, 400])}\n# {'x' * chance.randrange(999)}"
        text = rigs.FAN.replace("mass_kg", f"{mass}\n#", 1)
        (site.folder / f"{name}.toml").write_text(text)
        site.plant.reload(site.database)

    def step(_):
        site.failing = chance.random() < 0.2
        try:
            chance.choice(site.judges)[1].step()
        except OperationalError:
            assert site.failing

    def follow(_):
        chance.choice(site.judges)[0].machines = site.plant.machines

    def restart(_):
        site.judges[chance.randrange(2)] = site.judge()

    acts = [readings, step, lambda name: readings(name, late=True), reset, edit, follow, restart]
    for name in NAMES:
        readings(name)
    for _ in range(4):
        for act in chance.choices(acts, [8, 8, 2, 0.5, 1, 1, 0.5], k=15):
            act(chance.choice(NAMES))
        sum_up(site.database)
        site.failing = False
        for plant, assessor in site.judges:
            plant.machines = site.plant.machines
            while assessor.step():
                pass
        while assessor.step():  # a judge that failed had only the rest of its round left
            pass
        assert site.recorded() == site.pure()


def test_a_machine_that_failed_is_named_and_tried_again(site, monkeypatch):
    for name in NAMES:
        site.take(name, [bare(fan_x1(0.4), name=name)])
    (_, assessor), judge = site.judges[0], worker.judge
    monkeypatch.setattr(
        worker, "judge", lambda m, *rest: judge(m, *rest) if m.id != "fan" else [][0]
    )
    assessor.catch_up()
    assert assessor.failures == {"fan": "IndexError: list index out of range"}
    monkeypatch.setattr(worker, "judge", judge)
    assert assessor.catch_up() == 0
    monkeypatch.setattr(worker, "_RETRY_S", 0)
    assert (assessor.catch_up(), assessor.failures, site.recorded()) == (1, {}, site.pure())


@pytest.mark.parametrize("hour", [3, 8])  # the second begins a coarse span too
def test_a_streaming_machine_learns_a_new_hour_once_at_its_own_turn(site, hour):
    turn = turn_us("fan", FIRST_HOUR + hour) / HOUR_US - FIRST_HOUR
    assert hour + 0.02 < turn < hour + 0.25
    site.take("fan", [bare(fan_x1(0.4), hours=hour - n / 100) for n in range(9, 0, -1)])
    before, old = site.state()
    for n in range(26):
        site.take("fan", [bare(fan_x1(0.4), hours=hour + n / 100)])
        state, new = site.state()
        turned = hour + n / 100 >= turn
        assert (state.past_version - before.past_version, new != old) == (turned, turned)
    assert new == history.select(rigs.readings(*site.sent["fan"]))[0]


@pytest.mark.parametrize("seed", range(6))
def test_no_history_changes_unnoticed_around_the_turn_of_an_hour(site, seed):
    chance, hours, versions = random.Random(seed), 7.95, {}
    selection = history.Selection()
    while hours < 8.27:
        batch = []
        for _ in range(chance.randint(1, 3)):
            hours += chance.choices([0.004, 0.03], [30, 1])[0]
            rpm, state = chance.choices(
                [(1480, "steady"), (1420, "steady"), (0, "stopped"), (700, "run-up")],
                [30, 20 * (seed % 2), 1, seed // 2],
            )[0]
            batch.append(bare(fan_x1(0.4), hours=hours, rpm=rpm, state=state))
            selection.add(*rigs.readings(batch[-1]))
        site.take("fan", batch)
        state, loaded = site.state()
        assert loaded == selection.history() == versions.setdefault(state.past_version, loaded)


def test_the_machine_whose_readings_have_waited_longest_goes_first(site, monkeypatch):
    """By plain turns the fan would always lead, since it was judged first."""
    monkeypatch.setattr(worker, "_BATCH", 1)
    order, (_, assessor) = [], site.judge()
    assessor.listeners.append(lambda _, batch: order.extend(one.machine.id for one in batch))
    for hours in range(2):
        for name in ("pump", "fan"):
            site.take(name, [bare(fan_x1(0.4), hours=hours, name=name)])
        while assessor.step():
            pass
    assert order == ["fan", "pump", "pump", "fan"]


def test_a_round_ends_and_leaves_nobody_out_though_readings_never_stop(site, monkeypatch):
    monkeypatch.setattr(worker, "_BATCH", 1)
    monkeypatch.setattr(worker, "_LIST_S", -1)
    order, goes_on, (_, assessor) = [], [], site.judge()
    assessor.listeners.append(lambda _, batch: order.extend(one.machine.id for one in batch))
    for hours in range(6):
        for name in NAMES:
            site.take(name, [bare(fan_x1(0.4), hours=hours, name=name)])
        goes_on.append(assessor.step())
    assert (order, goes_on) == ([*NAMES] * 3, [True, False] * 3)
