"""What people do to balancing jobs."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from heavyspot.errors import HeavyspotError, InputError
from heavyspot.events import PlaneWeight
from heavyspot.jobs import record
from heavyspot.jobs.acts import ABANDONED, FITTED, OPENED
from heavyspot.jobs.card import Card
from heavyspot.jobs.cautions import far_from_advice, unsafe_force
from heavyspot.jobs.guide import JobView, guide
from heavyspot.jobs.record import FieldJob, OutOfTurn, Run, check_planes, check_weights
from heavyspot.jobs.watch import take_now
from heavyspot.machine import Machine
from heavyspot.unbalance import Unknown, shakes_once_a_turn
from heavyspot_service import clock
from heavyspot_service.jobs.fitting import DemoSlip, Fitting
from heavyspot_service.jobs.lookup import job_row, jobs_on
from heavyspot_service.jobs.machine_jobs import MachineJobs
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.jobs import new_job_id


class Unconfirmed(HeavyspotError):
    """The weights are doubtful, and were not recorded. Someone must confirm them."""


class Jobs:
    """A job lives in the store alone, so any worker can serve it, and a restart loses nothing."""

    def __init__(self, plant: Plant, database: Database) -> None:
        self._plant, self._database = plant, database
        self.listeners: list[Callable[[Fitting], None]] = []  # called after the commit

    def start(
        self,
        machine: Machine,
        *,
        planes: Sequence[str] = (),
        trial: bool = False,
        settle_s: float = 0.0,
        note: str = "",
        by: str = "",
    ) -> JobView:
        """Open a job. Its first run is taken from the latest steady readings, if there are any."""
        if machine.engine and shakes_once_a_turn(machine.engine):
            raise InputError(
                f"{machine.id}: its pistons make a 1X by design, which a job would trim away; "
                "fit the assessment's trim instead, and record the weights"
            )
        with self._database.write() as connection:
            on_machine = self._begin(connection, machine)
            names = check_planes(machine, planes or _usual_planes(on_machine, trial=trial))
            job = _begun(
                connection,
                on_machine,
                (by, OPENED),
                opened=clock.now(),
                since=on_machine.now,
                planes=names,
                trial=trial,
                settle_s=settle_s,
                note=note,
            )
            if len(job.planes) > len(machine.channels):
                raise InputError(
                    f"planes {' and '.join(names)} can't be told apart by "
                    f"{len(machine.channels)} channel(s); add a sensor, or name fewer planes"
                )
            on_machine.save(job)
            return on_machine.view(job.id)

    def record_weights(
        self,
        machine: Machine,
        weights: Sequence[PlaneWeight],
        *,
        time: datetime | None = None,
        note: str = "",
        by: str = "",
    ) -> JobView:
        """Record weights fitted without a job. The readings either side refine the coefficients."""
        with self._database.write() as connection:
            on_machine = self._begin(connection, machine)
            used = check_planes(machine, [weight.plane for weight in weights])
            names = check_planes(machine, [*used, *_usual_planes(on_machine, trial=False)])
            checked = check_weights(machine, names, weights)
            if time and time > max(clock.now(), on_machine.now):
                raise InputError("time: weights can't be recorded for the future")
            if time and (last := on_machine.last_job) and time < last:
                raise InputError(f"time: is before this machine's last job, at {last.isoformat()}")
            since, now = time or on_machine.now, clock.now()
            job = _begun(
                connection,
                on_machine,
                (by, FITTED),
                opened=now,
                since=since,
                planes=names,
                note=note,
                guided=False,
                dated=time is not None,
                state="finished",
                closed=now,
                closed_since=since,
            )
            after = Run(purpose="correction", weights=checked, since=since)
            job = job.model_copy(update={"runs": (*job.runs, after)})
            on_machine.save(
                on_machine.take(job, on_machine.sight(job)) if job.runs[0].measurement else job
            )
            view = on_machine.view(job.id)
        self._tell(job, ())
        return view

    def fit(
        self,
        job_id: int,
        weights: Sequence[PlaneWeight] | None = None,
        *,
        confirmed: bool = True,
        demo_slip: DemoSlip | None = None,
        by: str = "",
    ) -> JobView:
        """Record every weight now on the rotor; None means those advised.

        Unless `confirmed`, weights that are far from the advice raise Unconfirmed.
        """

        def change(on_machine: MachineJobs, job: FieldJob) -> FieldJob:
            record.require_measured(job)
            view = guide(on_machine.setting(job), job)
            if weights is None and view.advice is None:
                raise OutOfTurn(f"job {job.id} advises no weights now; list those that you fitted")
            fitted = view.advice.weights if weights is None and view.advice else weights or ()
            checked = check_weights(on_machine.machine, job.planes, fitted)
            purpose: record.Purpose = "trial" if view.step == "trial" else "correction"
            advised = view.advice.weights if view.advice else None
            job = record.add_run(job, checked, purpose, on_machine.now, advised=advised)
            doubt = (
                unsafe_force(on_machine.machine, job)
                or far_from_advice(job, len(job.runs))
                or (view.step == "blocked" and checked and "the job advises no weight now")
            )
            if doubt and not confirmed:
                raise Unconfirmed(doubt)
            return job

        return self._change(job_id, change, by, FITTED + " of run {run}", demo_slip)

    def correct(
        self, job_id: int, run: int, weights: Sequence[PlaneWeight], *, by: str = ""
    ) -> JobView:
        """Put a run's list of weights right, also after the job has closed."""

        def change(on_machine: MachineJobs, job: FieldJob) -> FieldJob:
            checked = check_weights(on_machine.machine, job.planes, weights)
            return on_machine.accept(record.correct_run(job, run, checked))

        return self._change(job_id, change, by, f"corrected the weights of run {run}")

    def mend(self, job_id: int, slip: int = 1, *, by: str = "") -> JobView:
        """Correct the record by one of the slips that the job offers. They count from 1."""

        def change(on_machine: MachineJobs, job: FieldJob) -> FieldJob:
            record.require_open(job)
            slips = guide(on_machine.setting(job), job).slips
            if not 1 <= slip <= len(slips):
                raise OutOfTurn(f"job {job.id} offers no slip {slip} now; look at the job again")
            for right in slips[slip - 1].corrections:
                checked = check_weights(on_machine.machine, job.planes, right.weights)
                job = record.correct_run(job, right.run, checked)
            return on_machine.accept(job)

        return self._change(job_id, change, by, "corrected the record by a slip")

    def overrule(self, job_id: int, *, note: str, by: str = "") -> JobView:
        """Set the objections aside. The note goes on the card."""

        def change(on_machine: MachineJobs, job: FieldJob) -> FieldJob:
            objections = guide(on_machine.setting(job), job).objections
            return on_machine.accept(record.overrule(job, objections, note, clock.now(), by))

        return self._change(job_id, change, by, "overruled the objections")

    def retake(self, job_id: int, *, by: str = "") -> JobView:
        """Measure the last run again, from readings yet to come."""
        return self._change(
            job_id,
            lambda on_machine, job: record.retake_run(job, on_machine.now),
            by,
            "had run {run} measured again",
        )

    def take(self, job_id: int, *, by: str = "") -> JobView:
        """Take the awaited run from the latest readings, steady or not."""

        def change(on_machine: MachineJobs, job: FieldJob) -> FieldJob:
            record.require_open(job)
            if job.runs[-1].measurement:
                raise OutOfTurn(f"run {len(job.runs)} of job {job.id} is measured already")
            return on_machine.take(
                job, take_now(on_machine.machine, job, on_machine.trend_points(job))
            )

        return self._change(job_id, change, by, "took run {run} as it was")

    def finish(self, job_id: int, *, note: str = "", by: str = "") -> JobView:
        """Close the job with its last weights on, whatever its last run showed."""
        return self._change(
            job_id,
            lambda on_machine, job: record.close(
                job, "finished", now=clock.now(), since=on_machine.now, note=note
            ),
            by,
            "finished the job",
        )

    def abandon(
        self, job_id: int, *, left_on: bool | None = None, note: str = "", by: str = ""
    ) -> JobView:
        """Give the job up. If it has weights on the rotor, `left_on` must say whether they stay."""

        def change(on_machine: MachineJobs, job: FieldJob) -> FieldJob:
            record.require_open(job)
            if left_on is None and job.on_rotor:
                raise InputError(
                    f"job {job.id} has weights on the rotor; say whether they are left on or "
                    "have been taken off"
                )
            now = clock.now()
            return record.close(
                job, "abandoned", now=now, since=on_machine.now, left_on=bool(left_on), note=note
            )

        return self._change(job_id, change, by, ABANDONED)

    def view(self, job_id: int) -> JobView:
        """Return a job as it stands."""
        with self._database.read() as connection:
            row = job_row(connection, job_id)
            if row.card:
                return Card.model_validate_json(row.card).job
            return jobs_on(connection, self._plant, row.machine, lock=False).view(job_id)

    def card(self, job_id: int) -> Card:
        """Return the card of a job that left weights on."""
        with self._database.read() as connection:
            row = job_row(connection, job_id)
        card = row.card and Card.model_validate_json(row.card)
        if not isinstance(card, Card):
            raise OutOfTurn(f"job {job_id} has no card yet; finish it first")
        if not card.job.on_rotor:
            raise OutOfTurn(f"job {job_id} left no weight on the rotor, so it has no card")
        return card

    def _change(
        self,
        job_id: int,
        change: Callable[[MachineJobs, FieldJob], FieldJob],
        by: str,
        what: str,
        slip: DemoSlip | None = None,
    ) -> JobView:
        """`what` is the act in words, in which {run} stands for the job's last run."""
        with self._database.write() as connection:
            on_machine = jobs_on(
                connection, self._plant, job_row(connection, job_id).machine, lock=True
            )
            row = job_row(connection, job_id)  # again, now that no one else can change it
            before = FieldJob.model_validate_json(row.body)
            after = change(on_machine, before)
            after = after.signed(by, what.format(run=len(after.runs)), clock.now())
            on_machine.save(after, watched=row.waiting or after.state == "open")
            view = on_machine.view(job_id)
        # A correction changes the record, and not the rotor.
        if len(after.runs) > len(before.runs) or after.left_on != before.left_on:
            self._tell(after, before.on_rotor, slip)
        return view

    def _begin(self, connection: Connection, machine: Machine) -> MachineJobs:
        on_machine = MachineJobs(connection, self._plant.machines, machine, lock=True)
        if (number := on_machine.open_job()) is not None:
            raise OutOfTurn(f"{machine.id} has job {number} open; use it, or abandon it first")
        on_machine.stop_watching()
        return on_machine

    def _tell(
        self, job: FieldJob, before: Sequence[PlaneWeight], slip: DemoSlip | None = None
    ) -> None:
        for listener in self.listeners:
            listener(Fitting(job.machine, job.id, job.planes, before, job.on_rotor, slip))


def _begun(
    connection: Connection, on_machine: MachineJobs, act: tuple[str, str], **facts: Any
) -> FieldJob:
    """Return a new job, signed with who did what, and its first run if readings allow one."""
    machine_id = on_machine.machine.id
    job = FieldJob(
        id=new_job_id(connection, machine_id),
        machine=machine_id,
        runout=dict(on_machine.runout()),
        runs=(Run(purpose="initial", since=on_machine.unchanged_since),),
        **facts,
    )
    job = job.signed(*act, job.opened)
    return on_machine.take(job, on_machine.sight(job))


def _usual_planes(on_machine: MachineJobs, *, trial: bool) -> Sequence[str]:
    """Return the planes whose effect is known, or else all that can take a weight."""
    planes = on_machine.machine.planes
    names = [name for name, plane in planes.items() if plane.radius_mm] or list(planes)
    try:
        known = (
            () if trial else on_machine.setting().influences.trusted(on_machine.machine.rpm).planes
        )
    except Unknown:
        known = ()
    return [name for name in names if name in known] or names
