"""One machine's jobs within one transaction: the store on one side, the library on the other."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import Connection, select

from heavyspot.assessment import judge, learn
from heavyspot.events import Balanced, JobOpened, in_order, job_of
from heavyspot.history import (
    DAY_US,
    Runout,
    TrendPoint,
    bode_curves,
    find_resonances,
    slow_roll_runout,
)
from heavyspot.jobs.card import Card, card_of
from heavyspot.jobs.four_run import one_plane
from heavyspot.jobs.guide import JobView, Setting, backfired, guide, has_moved, teaches
from heavyspot.jobs.objections import as_found_objections, other_levels
from heavyspot.jobs.record import FieldJob, check_file, close, job_events, with_objections
from heavyspot.jobs.watch import Sighting, live_of, watch
from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds, microseconds
from heavyspot.unbalance import Influences, with_history
from heavyspot_service import clock
from heavyspot_service.store.events import events_of, kin_of, reassess, replace_job_events, twin_of
from heavyspot_service.store.histories import load_history, load_latest, load_sweeps, reading_at
from heavyspot_service.store.jobs import first_stop_us, save_job, trend_between
from heavyspot_service.store.schema import jobs, machines

# Later than this, growth would pass for the effect of weights that were recorded without a job.
RECORDED_WATCH_US = 3 * DAY_US


class MachineJobs:
    """With `lock`, other workers and the ingest wait for this machine until the commit."""

    def __init__(
        self, connection: Connection, plant: Mapping[str, Machine], machine: Machine, *, lock: bool
    ) -> None:
        self.connection, self.machine, self._plant = connection, machine, plant
        self._kin = [*kin_of(machine, plant), *filter(None, [machine.twin])]
        # Rows are locked in the ingest's order, so that no two workers wait for each other.
        ids = [machine.id, *self._kin] if lock else [machine.id]
        query = select(machines).where(machines.c.id.in_(ids)).order_by(machines.c.id)
        rows = connection.execute(query.with_for_update() if lock else query).all()
        self._state = next(row for row in rows if row.id == machine.id)
        self._events = events_of(connection, machine.id)

    @property
    def now(self) -> datetime:
        """Just after all that is known of the machine, on its own clock."""
        times = [microseconds(event.time) for event in self._events if job_of(event)]
        return from_microseconds(max([(self._state.latest_us or 0) + 1, *times]))

    @property
    def unchanged_since(self) -> datetime:
        """The time from which nothing is known to have been done to the machine."""
        return max((event.time for event in self._events), default=from_microseconds(0))

    @property
    def last_job(self) -> datetime | None:
        """When the weights last changed, or may have."""
        return max((event.time for event in self._events if job_of(event)), default=None)

    def open_job(self) -> int | None:
        """Return the number of the machine's open job."""
        query = select(jobs.c.id).where(jobs.c.machine == self.machine.id, jobs.c.state == "open")
        found: int | None = self.connection.execute(query).scalar()
        return found

    def is_overdue(self, job: FieldJob) -> bool:
        """Say whether it is too late to see what weights recorded without a job did."""
        return (
            not job.guided and microseconds(self.now) > microseconds(job.since) + RECORDED_WATCH_US
        )

    def stop_watching(self) -> None:
        """Leave earlier records without their second run: the weights are about to change."""
        own = jobs.update().where(jobs.c.machine == self.machine.id, jobs.c.waiting)
        self.connection.execute(own.values(waiting=False))

    def runout(self) -> Runout:
        """Return the declared runout, and that seen at slow roll."""
        return slow_roll_runout(self.machine, load_sweeps(self.connection, self.machine.id))

    def setting(self, job: FieldJob | None = None) -> Setting:
        """Return the machine as it was before this job, or as it is now."""
        earlier = self._events
        if job is not None:
            check_file(self.machine, job)
            earlier = tuple(
                event
                for event in earlier
                if ((job_of(event) or 0) < job.id if job_of(event) else event.time <= job.since)
            )
        twin = twin_of(self.connection, self.machine, self._plant)
        now_us = microseconds(job.since if job else self.now)
        return Setting(
            with_history(self.machine, earlier),
            Influences(self.machine, earlier, twin=twin, now_us=now_us),
            job.resonances_rpm if job else (),
        )

    def resonances_rpm(self) -> tuple[float, ...]:
        """Return the resonances that run-ups and coast-downs have shown."""
        sweeps = load_sweeps(self.connection, self.machine.id)
        curves = bode_curves(self.machine, sweeps, slow_roll_runout(self.machine, sweeps))
        return tuple(resonance.rpm for resonance in find_resonances(curves))

    def trend_points(self, job: FieldJob) -> list[TrendPoint]:
        """Return the readings that the job's last run may come from."""
        start_us, end_us = microseconds(job.runs[-1].since), self._state.latest_us or 0
        if not job.guided:
            recorded_us = microseconds(job.since)
            end_us = recorded_us - 1 if len(job.runs) == 1 else recorded_us + RECORDED_WATCH_US

        def between(start_us: int, end_us: int) -> list[TrendPoint]:
            return trend_between(
                self.connection, self.machine.id, start_us, end_us, least_s=job.settle_s
            )

        trend_points = between(start_us, end_us)
        steady_us = self._state.steady_us or 0
        if trend_points and start_us <= steady_us <= end_us and not trend_points[-1].x1:
            # However long it has stood, the readings before the stop are still at hand.
            trend_points = between(start_us, steady_us) + [
                m for m in trend_points if m.time_us > steady_us
            ]
        return trend_points

    def sight(self, job: FieldJob) -> Sighting:
        """Look for the job's last run."""
        before, stop_us = job.runs[-2].measurement if len(job.runs) > 1 else None, None
        if before:
            stop_us = first_stop_us(
                self.connection, self.machine.id, after_us=microseconds(before.time), rpm=before.rpm
            )
        return watch(self.machine, job, self.trend_points(job), stop_us=stop_us)

    def take(self, job: FieldJob, sighting: Sighting) -> FieldJob:
        """Return the job with this run taken, and closed if the run is accepted."""
        measurement = sighting.measurement
        if measurement is None:
            return job
        last = reading_at(self.connection, self.machine.id, microseconds(measurement.time))
        job = job.with_run(
            len(job.runs),
            measurement=measurement,
            cautions=sighting.cautions,
            other_levels=other_levels(last) if last else {},
        )
        if job.four_run and len(job.runs) == 1:  # runout can't be taken from an amplitude
            plane = one_plane(self.machine, job.planes, measurement)
            job = job.model_copy(update={"planes": (plane,), "runout": {}})
        if job.guided:
            job = job.model_copy(update={"resonances_rpm": self.resonances_rpm()})
            return self.accept(self.gated(job))
        if len(job.runs) > 1 and not job.dated and has_moved(job):
            # They were recorded before the stop, so the cycle starts with the run after it.
            return job.model_copy(update={"closed_since": measurement.began})
        return job

    def gated(self, job: FieldJob) -> FieldJob:
        """Return the job with the gate's answer.

        Once weights are on, they move the vectors, and only other faults can still be told.
        """
        if self._state.latest_us is None:
            return job
        history, as_found = load_history(self.connection, self._state), len(job.runs) == 1
        if as_found:
            history = replace(
                history, events=tuple(e for e in history.events if job_of(e) != job.id)
            )
        twin = twin_of(self.connection, self.machine, self._plant)
        profile = learn(self.machine, history, twin=twin)
        assessment = judge(self.machine, profile, load_latest(self.connection, self._state))
        running = assessment.last_running or assessment
        if as_found:
            objections = as_found_objections(running.objections)
            return job.model_copy(update={"objections": objections, "caveats": running.caveats})
        return with_objections(job, running.objections)

    def accept(self, job: FieldJob) -> FieldJob:
        """Return the job closed, if its last run is within the limit, or as found after a stop."""
        if job.state == "open" and guide(self.setting(job), job).step == "done":
            return close(
                job, "finished" if job.on_rotor else "abandoned", now=clock.now(), since=self.now
            )
        return job

    def save(self, job: FieldJob, *, watched: bool = True) -> None:
        """Store the job, its events and, once it is closed, its card."""
        job = job.model_copy(update={"touched": clock.now()})
        card, waiting = None, watched and job.runs[-1].measurement is None
        if job.state != "open":
            setting = self.setting(job)
            job = job.model_copy(
                update={"teaches": teaches(setting, job), "backfired": backfired(setting, job)}
            )
            before = [
                event.time
                for event in self._events
                if isinstance(event, Balanced)
                and (event.job or 0) < job.id
                and event.time <= job.since
            ]
            days = (job.since - max(before)) / timedelta(days=1) if before else None
            card = card_of(setting, guide(setting, job), interval_days=days)
            waiting &= not (job.guided or job.runs[0].measurement is None or self.is_overdue(job))
        save_job(self.connection, job, waiting=waiting, card=card)
        events = job_events(job)
        if replace_job_events(self.connection, self.machine.id, job.id, events):
            self._events = in_order([*(e for e in self._events if job_of(e) != job.id), *events])
            if self._kin and not all(isinstance(event, JobOpened) for event in events):
                reassess(self.connection, self._kin)

    def view(self, job_id: int) -> JobView:
        """Return a job as it is stored, with the live vectors if it is open."""
        row = self.connection.execute(select(jobs).where(jobs.c.id == job_id)).one()
        if row.card:
            return Card.model_validate_json(row.card).job
        job = FieldJob.model_validate_json(row.body)
        sighting = self.sight(job) if row.waiting else None
        latest = trend_between(self.connection, self.machine.id, 0, self._state.latest_us or 0)
        view = guide(self.setting(job), job, sighting)
        return view.model_copy(update={"live": live_of(self.machine, latest, sighting)})
