"""What has been learned from each machine's past, and when there is time to learn it anew."""

import time
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row

from heavyspot.assessment import MachineProfile, learn
from heavyspot.history import HOUR_US
from heavyspot.machine import Machine
from heavyspot_service.plant import Plant
from heavyspot_service.store.events import fleet_of, twin_of
from heavyspot_service.store.histories import load_history

# A backlog changes a machine's past with every batch, so it rests after each learning.
_REST_PER_LEARNING, _LONGEST_REST_S = 100, 2.0
# On the hour every machine has a new rollup. Learning them may take this share of the time.
_HOURLY_SHARE, _BURST_S = 0.04, 0.25


@dataclass(frozen=True)
class _Kept:
    machine: Machine
    twin: Machine | None
    state: Row[Any]
    profile: MachineProfile
    rest_until_s: float


class Profiles:
    """Keeps each machine's profile until its file, its twin's or its past changes."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._kept: dict[str, _Kept] = {}
        self._free_from_s = 0.0

    def exact(self, connection: Connection, machine: Machine, state: Row[Any]) -> MachineProfile:
        """Return the profile of all that this transaction sees."""
        kept = self._of(machine)
        if kept and kept.state.past_version == state.past_version:
            return kept.profile
        began_s = time.thread_time()
        twin = twin_of(connection, machine, self._plant.machines)
        fleet = fleet_of(connection, machine, self._plant.machines)
        profile = learn(machine, load_history(connection, state), twin=twin, fleet=fleet)
        spent_s, now_s = time.thread_time() - began_s, time.monotonic()
        owed_s = max(self._free_from_s, now_s - _BURST_S / _HOURLY_SHARE) + spent_s / _HOURLY_SHARE
        self._free_from_s = min(owed_s, now_s + _LONGEST_REST_S)
        rest_s = min(_LONGEST_REST_S, _REST_PER_LEARNING * spent_s)
        self._kept[machine.id] = _Kept(
            machine, twin.machine if twin else None, state, profile, now_s + rest_s
        )
        return profile

    @property
    def has_time(self) -> bool:
        """Whether learning has used less than its share of late."""
        return time.monotonic() >= self._free_from_s

    def is_resting(self, machine: Machine, state: Row[Any]) -> bool:
        """Say whether the past has changed again, just after it was learned."""
        kept = self._outdated(machine, state)
        return kept is not None and time.monotonic() < kept.rest_until_s

    def stand_in(
        self, machine: Machine, state: Row[Any], *, crowded: bool
    ) -> MachineProfile | None:
        """Return the last profile, if there is no time to learn and little can have changed."""
        kept = self._outdated(machine, state)
        if kept is None or kept.state.event_us != state.event_us:
            return None
        if self.has_time and not (crowded and self.is_resting(machine, state)):
            return None
        return kept.profile if state.latest_us - kept.state.latest_us < 2 * HOUR_US else None

    def _of(self, machine: Machine) -> _Kept | None:
        kept, twin = self._kept.get(machine.id), self._plant.machines.get(machine.twin or "")
        return kept if kept and kept.machine is machine and kept.twin is twin else None

    def _outdated(self, machine: Machine, state: Row[Any]) -> _Kept | None:
        kept = self._of(machine)
        return kept if kept and kept.state.past_version != state.past_version else None
