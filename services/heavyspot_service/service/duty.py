"""Which machines a worker judges: its own at once, and any other's whose verdict stands behind.

Only the store says that a verdict is behind. So no machine is left out, whatever is wrong with its
owner, and even if the workers disagree on who is present or on what the plant holds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from heavyspot.machine import Machine
from heavyspot_service.assessor.worker import Assessor, Recorded
from heavyspot_service.plant import Plant
from heavyspot_service.service.shares import owner_of, with_twins
from heavyspot_service.store.database import Database
from heavyspot_service.store.schema import assessments, machines

_PATIENCE_S = 4.0  # an owner that keeps up needs a second or two
_LOOK_S = 0.5
# Where our own rounds are slow, the owner's will be too, and doing its work twice would slow both.
_LONGEST_ROUND_S = 1.0
_VERSIONS = (
    select(machines.c.id, machines.c.version, func.coalesce(assessments.c.version, -1))
    .outerjoin(assessments, assessments.c.machine == machines.c.id)
    .where(machines.c.latest_us.is_not(None))
)


class Crew(NamedTuple):
    """One worker's view of who is present. `cut_off` says that it can't reach the broker."""

    own: str | None = None
    others: frozenset[str] = frozenset()
    cut_off: bool = False


class Duty:
    """Tells an assessor what to leave to the others. Call it from that assessor's thread.

    `plant` holds the machines that are judged here, with their twins. `gained` are those that
    have become this worker's own and have not been judged since; any thread may take from it.
    """

    def __init__(
        self, plant: Plant, database: Database, assessor: Assessor, crew: Callable[[], Crew]
    ) -> None:
        self._whole, self._database, self._assessor, self._crew = plant, database, assessor, crew
        self.crew, self.plant, self.gained = Crew(), Plant(plant.folder, {}), set[str]()
        self._machines: dict[str, Machine] = {}
        self._foreign: set[str] = set()
        self._standing_in: dict[str, int] = {}  # with the recorded version that we know of
        self._behind_s: dict[tuple[str, int], float] = {}  # how long, by name and recorded version
        self._looked_s = 0.0
        assessor.listeners.append(self._on_assessed)
        self.follow()

    def follow(self) -> None:
        """Deal the machines anew, if the plant or the crew has changed."""
        plant, crew = self._whole.machines, self._crew()
        if plant is self._machines and crew == self.crew:
            return
        # One that is cut off could not publish its verdicts, so it owns nothing.
        owners = crew.others | {crew.own} if crew.own and not crew.cut_off else crew.others
        foreign = {n for n in plant if crew.others and owner_of(plant, n, owners) != crew.own}
        kept = foreign if crew.cut_off == self.crew.cut_off else ()
        self._standing_in = {name: at for name, at in self._standing_in.items() if name in kept}
        gained = (self._assessor.elsewhere & plant.keys()) - foreign
        self._machines, self.crew, self._foreign = plant, crew, foreign
        self._assign()
        self.gained |= gained

    def look(self, now_s: float) -> None:
        """Before each round: stand in where an owner is behind, until another has judged there."""
        self.follow()
        if not self._foreign or now_s < self._looked_s + _LOOK_S:
            return
        passed_s, self._looked_s = min(now_s - self._looked_s, _LONGEST_ROUND_S), now_s
        patience_s = _PATIENCE_S * (2 if self.crew.cut_off else 1)  # the connected go first
        with self._database.read() as connection:
            rows = [row for row in connection.execute(_VERSIONS) if row.id in self._foreign]
        self._behind_s = {
            (name, recorded): self._behind_s.get((name, recorded), -passed_s) + passed_s
            for name, version, recorded in rows
            if recorded < version
        }
        standing_in = {name: at for name, _, at in rows if self._standing_in.get(name) == at}
        standing_in.update(key for key, so_s in self._behind_s.items() if so_s >= patience_s)
        known, self._standing_in = self._standing_in, standing_in
        if known.keys() != standing_in.keys():
            self._assign()

    def _assign(self) -> None:
        self._assessor.elsewhere = elsewhere = self._foreign - self._standing_in.keys()
        self.plant.machines = with_twins(self._machines, self._machines.keys() - elsewhere)

    def _on_assessed(self, _: Connection, batch: Sequence[Recorded]) -> None:
        for one in batch:
            self.gained.discard(one.machine.id)
            if one.machine.id in self._standing_in:
                self._standing_in[one.machine.id] = one.version
