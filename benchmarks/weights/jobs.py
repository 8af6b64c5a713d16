"""Take a visit through the service's jobs, with its store but no broker, as the crew would."""

import json
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.weights.machines import toml_text
from benchmarks.weights.visits import Visit
from heavyspot import HeavyspotError
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.jobs.actions import Jobs
from heavyspot_service.jobs.worker import RunTaker
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database

MOST_STEPS = 16
_BATCH, _MOST_BATCHES = 8, 5  # readings at a time, and how often before a run is taken by hand


@dataclass
class JobOutcome:
    """`runs` has each stop's purpose and true utilisation. `log` is what was said and done."""

    visit: Visit
    runs: list[tuple[str, float]] = field(default_factory=list)
    log: list[str] = field(default_factory=list)
    stops: int = 0
    accepted: int = 0
    refused: int = 0
    unfinished: str | None = None

    @property
    def worse_runs(self):
        return sum(purpose != "trial" and used > self.visit.found for purpose, used in self.runs)

    @property
    def within(self):
        return not self.unfinished and self.visit.utilisation <= 1

    @property
    def as_found(self):
        return not self.unfinished and not self.visit.crew.on_rotor

    @property
    def falsely_stopped(self):
        return bool(self.stops) and not self.visit.crew.slipped

    @property
    def failures(self):
        """What went against a target, in words."""
        visit, words = self.visit, []
        if self.worse_runs > 1:
            words.append(f"{self.worse_runs} runs were worse than as found")
        if not (self.within or self.as_found):
            how = self.unfinished or "it was finished"
            words.append(
                f"{how} at {visit.utilisation:.2f} times the limit, from {visit.found:.2f}"
            )
        if self.falsely_stopped:
            words.append("it was stopped with no slip made")
        elif self.as_found and not visit.crew.slipped:
            words.append(
                "it was " + ("given up with no slip made" if self.runs else "not let begin")
            )
        return words


class _Driver:
    def __init__(self, visit, plant, database):
        self.visit, self.crew, self.outcome = visit, visit.crew, JobOutcome(visit)
        self.machine = plant.machines["fan"]
        self.ingest, self.jobs = Ingest(plant, database), Jobs(plant, database)
        self.runs = RunTaker(plant, database)
        self.really_on = [[]]

    def send(self, payloads):
        topic = "heavyspot/v1/fan/reading"
        self.ingest.store([self.ingest.check(topic, json.dumps(one).encode()) for one in payloads])
        self.runs.catch_up()

    def measure(self, view):
        for _ in range(_MOST_BATCHES):
            self.send(self.visit.run(_BATCH))
            if (view := self.jobs.view(view.id)).step != "measure":
                return view
        return self.jobs.take(view.id)

    def fit(self, view):
        self.send([self.visit.stop()])
        if view.step in ("stop", "blocked") and not view.advice.weights:
            self.crew.take_everything_off()
        else:
            self.crew.fit(view.advice.weights)
        self.really_on.append(self.crew.on_rotor)
        self.outcome.runs.append((view.step, self.visit.utilisation))
        self.note(f"fitted; truly {self.visit.utilisation:.2f} times the limit")
        return self.jobs.fit(view.id)

    def mend(self, view):
        """Accept the offered slip that was really made. Return None if there is none."""
        recorded = [run.weights for run in view.runs]
        for number, slip in enumerate(view.slips, 1):
            corrected = {one.run: one.weights for one in slip.corrections}
            offered = [corrected.get(run.number, run.weights) for run in view.runs]
            if self.crew.recognises(offered, recorded=recorded, real=self.really_on):
                self.outcome.accepted += 1
                self.note(f"yes, {slip.words}")
                self.crew.own_up(offered[-1])
                return self.jobs.mend(view.id, number)
        self.outcome.refused += 1
        self.note("none of those happened")
        return None

    def give_up(self, view):
        self.crew.take_everything_off()
        self.note("took everything off")
        return self.jobs.abandon(view.id, left_on=False)

    def note(self, words):
        self.outcome.log.append(f"  crew: {words}")

    def step(self, view):
        if view.step == "measure":
            return self.measure(view)
        self.outcome.log.append(" | ".join([f"{view.step}: {view.instruction}", *view.warnings]))
        self.outcome.stops += view.step == "stop"
        if view.slips and (mended := self.mend(view)):
            return mended
        if view.advice:
            return self.fit(view)
        if view.step == "decide" and "finish" in view.actions:
            return self.jobs.finish(view.id)
        return self.give_up(view)

    def follow(self):
        self.send(self.visit.run(3 * _BATCH))
        view = self.jobs.start(self.machine, trial=self.visit.with_trials)
        for _ in range(2 * MOST_STEPS):
            if view.state != "open":
                self.outcome.log.append(view.instruction)
                return
            view = self.step(view)
        self.outcome.unfinished = "it was still going on"


def follow_job(visit):
    """Return what came of a visit."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "fan.toml").write_text(toml_text(visit.file))
        with closing(Database(folder / "data")) as database:
            plant = Plant(folder)
            plant.register(database)
            driver = _Driver(visit, plant, database)
            try:
                driver.follow()
            except HeavyspotError as error:
                driver.outcome.unfinished = f"it was refused ({error})"
    return driver.outcome
