"""What has been learned from each machine's history."""

import time
from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row

from heavyspot.assessment import MachineProfile, Memo, learn
from heavyspot.history import Kept
from heavyspot.machine import Machine
from heavyspot_service.plant import Plant
from heavyspot_service.store.events import fleet_of, twin_of
from heavyspot_service.store.histories import Fetch, load_history

# A backlog changes a machine's past with every batch, so it rests after each learning.
_REST_PER_LEARNING, _LONGEST_REST_S = 100, 2.0


@dataclass(frozen=True)
class _Kept:
    machine: Machine
    twin: Machine | None
    state: Row[Any]
    profile: MachineProfile
    baselines: Kept
    rest_until_s: float


class Profiles:
    """Keeps each machine's profile until its file, its twin's or its past changes."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._kept: dict[str, _Kept] = {}

    def of(
        self, connection: Connection, machine: Machine, state: Row[Any], fetch: Fetch
    ) -> MachineProfile:
        """Return the profile of all that this transaction sees."""
        kept = self._current(machine)
        if kept and kept.state.past_version == state.past_version:
            return kept.profile
        began_s = time.thread_time()
        twin = twin_of(connection, machine, self._plant.machines)
        fleet = fleet_of(connection, machine, self._plant.machines)
        # The last learning's rollups would save little, and take much memory.
        memo = Memo(kept.profile, dict(kept.baselines)) if kept and not fleet else Memo()
        history = load_history(connection, state, fetch)
        profile = learn(machine, history, twin=twin, fleet=fleet, memo=memo)
        spent_s, now_s = time.thread_time() - began_s, time.monotonic()
        rest_s = min(_LONGEST_REST_S, _REST_PER_LEARNING * spent_s)
        self._kept[machine.id] = _Kept(
            machine, twin.machine if twin else None, state, profile, memo.baselines, now_s + rest_s
        )
        return profile

    def is_resting(self, machine: Machine, state: Row[Any]) -> bool:
        """Say whether the past has changed again, just after it was learned."""
        kept = self._current(machine)
        changed = kept is not None and kept.state.past_version != state.past_version
        return changed and kept is not None and time.monotonic() < kept.rest_until_s

    def forget(self, names: Set[str]) -> bool:
        """Drop these machines' profiles, and say whether there were any."""
        return bool([name for name in names if self._kept.pop(name, None)])

    def _current(self, machine: Machine) -> _Kept | None:
        kept, twin = self._kept.get(machine.id), self._plant.machines.get(machine.twin or "")
        return kept if kept and kept.machine is machine and kept.twin is twin else None
