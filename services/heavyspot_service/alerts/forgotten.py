"""The reminder of a balancing job that nobody has closed."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta

from heavyspot.assessment import plane_weights_words
from heavyspot.jobs.record import FieldJob
from heavyspot_service.alerts import alert as changes
from heavyspot_service.alerts.alert import Change, Condition, Key, Tracked

FORGOTTEN: Key = ("job", "", None)


def reminders(
    open_jobs: Sequence[FieldJob],
    open_alerts: Sequence[Tracked],
    previous: Callable[[str | None, Key], Tracked | None],
    *,
    now: datetime,
    idle_s: float,
) -> Iterator[Change]:
    """Yield the reminders to raise, and the ends of those whose job has closed or moved on."""
    idle = {
        job.machine: job for job in open_jobs if now - _touched(job) > timedelta(seconds=idle_s)
    }
    reminded = {alert.machine: alert for alert in open_alerts if alert.key == FORGOTTEN}
    for name, job in idle.items():
        if name not in reminded:
            before = previous(name, FORGOTTEN)
            yield changes.raised(
                name, FORGOTTEN, _condition(job), observed=now, now=now, previous=before
            )
    for machine, alert in reminded.items():
        if machine not in idle:
            yield changes.cleared(alert, "the job has been closed or taken up", now, quietly=True)


def _touched(job: FieldJob) -> datetime:
    return job.touched or job.opened


def _condition(job: FieldJob) -> Condition:
    evidence = [f"nothing has been done in job {job.id} since {_touched(job):%Y-%m-%d %H:%M} UTC"]
    if job.on_rotor:
        what = "trial weights" if job.runs[-1].purpose == "trial" else "weights"
        evidence.append(f"it has {what} on the rotor: {plane_weights_words(job.on_rotor)}")
    action = (
        f"Go on with job {job.id}, finish it or abandon it. While it is open, the machine's "
        "unbalance raises no alert and its growth is not followed."
    )
    return Condition("warning", "a balancing job is still open", tuple(evidence), action)
