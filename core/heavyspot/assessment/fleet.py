"""The allowance for growth in service, from the finished cycles of machines of one kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.events import Balanced, Event, Observation, Responded, WorkDone, in_order, total_gmm
from heavyspot.history import x1_of
from heavyspot.machine import Machine
from heavyspot.reading import microseconds
from heavyspot.tolerance import LEAST_SAMPLE, sample_of
from heavyspot.unbalance import (
    SAME_SPEED,
    Coefficients,
    Influences,
    Twin,
    Unknown,
    assembly_gmm,
    bearing_planes,
    rotor_limit_gmm,
    unbalance_map,
)

_LEAST_DAYS = 7  # a shorter cycle is a second trim, not a service interval


@dataclass(frozen=True)
class Cycle:
    """From one balancing to the next. The change of unbalance is summed over the planes."""

    machine: str
    days: float
    operational_gmm: float


class FleetAllowance(BaseModel):
    """`allowance_gmm` is the upper end of a 90 % interval for the cycles' mean."""

    model_config = ConfigDict(frozen=True)

    cycles: int
    machines: int
    mean_days: float
    mean_gmm: float
    allowance_gmm: float


def finished_cycles(machine: Machine, events: Sequence[Event]) -> list[Cycle]:
    """Return the cycles whose start one balancing job measured, and whose end the next did."""
    spans, cycles = list(_measured_spans(events)), []
    if not spans:
        return []
    influences = Influences(machine, events, now_us=microseconds(spans[-1][2].measurement.time))
    for balanced, left, found in spans:
        try:
            coefficients = influences.trusted(found.measurement.rpm)
            change_gmm = _change_gmm(machine, coefficients, balanced, left, found)
        except Unknown:
            continue
        cycles.append(Cycle(machine.id, _days(balanced, found), change_gmm))
    return cycles


def _days(balanced: Balanced, found: Observation) -> float:
    return (found.measurement.time - balanced.time).total_seconds() / 86_400


def _measured_spans(events: Sequence[Event]) -> Iterator[tuple[Balanced, Observation, Observation]]:
    """Yield each balancing, its job's last run, and the first run of the next balancing's job."""
    runs = {e.job: e.runs for e in events if isinstance(e, Responded) and e.job is not None}
    worked = [e.time for e in events if isinstance(e, WorkDone) and e.moves_vectors]
    for start, end in pairwise(e for e in in_order(events) if isinstance(e, Balanced)):
        if start.job is None or end.job is None or not {start.job, end.job} <= runs.keys():
            continue
        left, found = runs[start.job][-1], runs[end.job][0]
        # At one speed, runout and a piston machine's own 1X are the same twice, and drop out.
        alike = abs(found.measurement.rpm / left.measurement.rpm - 1) <= SAME_SPEED
        disturbed = any(start.time < time <= end.time for time in worked)
        if alike and not disturbed and _days(start, found) >= _LEAST_DAYS:
            yield start, left, found


def _change_gmm(
    machine: Machine,
    coefficients: Coefficients,
    balanced: Balanced,
    left: Observation,
    found: Observation,
) -> float:
    planes, ends = coefficients.planes, (left.measurement, found.measurement)
    if any(weight.plane not in planes for weight in (*balanced.weights, *left.weights)):
        raise Unknown("a weight went into a plane without coefficients")
    names = [name for name in coefficients.channels if all(name in end.x1 for end in ends)]
    before, after = (
        np.array(
            [
                x1_of(machine.channels[n], (v.unit, v.amp, v.phase), rpm=end.rpm)
                for n, v in ((n, end.x1[n]) for n in names)
            ]
        )
        for end in ends
    )
    change = unbalance_map(machine, coefficients, names)[1] @ (after - before)
    # Weights that were fitted after the last run are no growth.
    final, measured = (total_gmm(weights, planes) for weights in (balanced.weights, left.weights))
    change -= bearing_planes(machine, planes).lever @ [final[p] - measured[p] for p in planes]
    return float(np.abs(change).sum())


def fleet_allowance(fleet: Sequence[Twin]) -> FleetAllowance | None:
    """Return None from fewer than five cycles. A machine that is listed twice counts once."""
    members = {member.machine.id: member for member in fleet}.values()
    if sum(isinstance(e, Responded) for member in members for e in member.events) <= LEAST_SAMPLE:
        return None
    cycles = [c for member in members for c in finished_cycles(member.machine, member.events)]
    if len(cycles) < LEAST_SAMPLE:
        return None
    sample = sample_of([cycle.operational_gmm for cycle in cycles])
    return FleetAllowance(
        cycles=len(cycles),
        machines=len({cycle.machine for cycle in cycles}),
        mean_days=fmean(cycle.days for cycle in cycles),
        mean_gmm=sample.mean_gmm,
        allowance_gmm=sample.upper_gmm,
    )


def with_allowances(machine: Machine, fleet: FleetAllowance | None) -> Machine:
    """Return the machine with its stack-up summed, and the fleet's allowance if that is larger."""
    whole_gmm, rotor = rotor_limit_gmm(machine), machine.rotor
    if whole_gmm is None or (fleet is None and machine.assembly is None):
        return machine
    share = max(rotor.operational_share, fleet.allowance_gmm / whole_gmm if fleet else 0.0)
    allowances = {"assembly_gmm": assembly_gmm(machine), "operational_share": share}
    return machine.model_copy(
        update={"rotor": rotor.model_copy(update=allowances), "assembly": None}
    )
