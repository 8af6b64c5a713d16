"""The alert that workers have different machine files. Each would judge, or refuse, by its own."""

import time
from collections.abc import Callable

from sqlalchemy import select

from heavyspot_service.alerts.alert import Condition
from heavyspot_service.alerts.ledger import Ledger
from heavyspot_service.plant import Plant
from heavyspot_service.service.duty import Crew
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import workers


class UnlikePlants:
    """`look` is a task. A difference must last, since files are copied to one worker at a time."""

    def __init__(
        self,
        plant: Plant,
        database: Database,
        ledger: Ledger,
        crew: Callable[[], Crew],
        *,
        lasting_s: float,
    ) -> None:
        self._plant, self._database, self._ledger, self._crew = plant, database, ledger, crew
        self._lasting_s = lasting_s
        self._since_s: float | None = None

    def look(self) -> None:
        """Say which files this worker has, and compare them with the others'."""
        crew, own, now_s = self._crew(), self._plant.digest(), time.monotonic()
        with self._database.read() as connection:
            digests = dict(connection.execute(select(workers.c.name, workers.c.plant)).all())
        if digests.get(crew.own) != own:
            with self._database.write() as connection:
                connection.execute(
                    workers.update().where(workers.c.name == crew.own).values(plant=own)
                )
        if crew.cut_off:  # it doesn't know who is present
            return
        if all(digests.get(name) in (own, None) for name in crew.others):
            self._since_s = None
            self._ledger.report("worker files", None)
        elif self._since_s is None:
            self._since_s = now_s
        elif now_s - self._since_s >= self._lasting_s:
            self._ledger.report("worker files", _condition(sorted({*crew.others, crew.own or ""})))


def _condition(names: list[str]) -> Condition:
    return Condition(
        "critical",
        "the workers have different machine files, or different releases",
        (
            f"{', '.join(names)} don't all agree, so a verdict depends on which of them gives it",
            "a worker refuses the readings of a machine whose file it lacks",
        ),
        "Give every worker the same plant folder and the same release.",
    )
