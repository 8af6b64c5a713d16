"""The alert that machines can't be assessed. Their last verdict, even `healthy`, would stand."""

from collections.abc import Mapping, Sequence

from heavyspot_service.alerts import records
from heavyspot_service.alerts.alert import Condition
from heavyspot_service.alerts.ledger import Ledger
from heavyspot_service.service.duty import Crew
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import alerts

SUBJECT = "assessment"
_NAMED = 8


class FailureAlert:
    """Each judging process of each worker has its own, since each sees other machines.

    `subject` is this process's, and `subjects` are those of all that its worker has.
    """

    def __init__(
        self, database: Database, ledger: Ledger, subject: str, subjects: Sequence[str]
    ) -> None:
        self._database, self._ledger = database, ledger
        self._subject, self._subjects = subject, subjects
        self._reported: tuple[Mapping[str, str], Crew] | None = None

    def report(self, failures: Mapping[str, str], crew: Crew) -> None:
        """Raise, refresh or clear it. `failures` has the reason for each machine."""
        # A worker that is cut off has given its machines up, which puts nothing right.
        if (failures, crew) == self._reported or (crew.cut_off and crew.others and not failures):
            return
        condition = _condition(failures, crew.own) if failures else None
        self._ledger.report(self._subject, condition, where=crew.own)
        if self._reported is None or crew != self._reported[1]:
            self._clear_orphans(crew)
        self._reported = failures, crew

    def _clear_orphans(self, crew: Crew) -> None:
        """Nobody else would end those of processes and workers that are no longer there."""
        alike = alerts.c.kind == "service", alerts.c.subject.startswith(SUBJECT)
        with self._database.read() as connection:
            standing = records.find(connection, records.IS_OPEN, *alike)
        for alert in standing:
            ours = alert.where == crew.own and alert.subject in self._subjects
            if not ours and alert.where not in crew.others:
                self._ledger.report(alert.subject, None, where=alert.where, quietly=True)


def _condition(failures: Mapping[str, str], worker: str | None) -> Condition:
    by = f" by the worker {worker}" if worker else ""
    return Condition(
        severity="critical",
        title=f"{len(failures)} of the machines can't be assessed{by}",
        evidence=tuple(f"{name}: {why}" for name, why in sorted(failures.items())[:_NAMED]),
        action="Their verdicts are out of date. Report this with the service's log.",
    )
