"""The slips of a tired crew, and which of them would explain all of a job's runs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, permutations
from typing import Literal

import numpy as np
from pydantic import BaseModel

from heavyspot.assessment import plane_weights_words
from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.planes import G_PER_OZ
from heavyspot.events import PlaneWeight
from heavyspot.jobs.record import FieldJob
from heavyspot.machine import Machine

Kind = Literal["mistyped", "mirrored", "plane", "mass", "left-on"]
Weights = tuple[PlaneWeight, ...]
# From accounts of the weights, as ... x runs x planes in g·mm, to each run's misfit.
Misfits = Callable[[Complexes], Reals]

_EXPLAINED = 2.2  # standard uncertainties, in the run that fits worst
_AS_LIKELY = 4.0  # a slip whose squared misfit is within this of the best one's is offered too
_MOST_OFFERED, _MOST_STOPS, _MOST_SINGLED_OUT = 3, 6, 4
# What each costs, in squared misfit: a slip that is rarer, or freer to fit, must fit better.
_RECORDED_AMISS, _WHOLE_STOP, _PART_OF_A_STOP, _ODD_FACTOR, _OUT_OF_SIGHT = 0.0, 1.0, 2.5, 1.5, 0.2
_UNTRIED_PLANE = 3.0  # a trial in the wrong plane leaves its own free to fit anything
# Coefficients drift, so a mass that is less than half as much again can't be told from that.
_ROUND = (1.5, 2, 2.5, 3, 4, 5, 10, G_PER_OZ)
_FACTORS = np.array([*_ROUND, *np.geomspace(1.5, 30, 60)])
_FACTOR_COSTS = np.array([0, *np.tile(_ODD_FACTOR * (np.arange(len(_FACTORS)) >= len(_ROUND)), 2)])
_FACTORS = np.array([0, *_FACTORS, *1 / _FACTORS])


class RunCorrection(BaseModel):
    """Every weight that was on the rotor in a run, if the slip was made."""

    run: int
    weights: Weights


class Slip(BaseModel):
    """A slip at the stop before `run` that would explain all the runs, had it `weights`."""

    kind: Kind
    run: int
    words: str
    weights: Weights
    corrections: tuple[RunCorrection, ...]

    def applied_to(self, recorded: Sequence[Weights]) -> list[Weights]:
        """Return what was on the rotor in each run, if this slip was made."""
        really = {right.run: right.weights for right in self.corrections}
        return [really.get(number, weights) for number, weights in enumerate(recorded, start=1)]


@dataclass(frozen=True, eq=False)
class _Hung:
    """A weight that is on from the run at index `start` to the one before `end`."""

    weight: PlaneWeight
    start: int
    end: int


@dataclass(frozen=True)
class _Account:
    """What may really have been on the rotor."""

    kind: Kind
    index: int
    how: str
    hung: Sequence[_Hung]
    cost: float


def find_slips(
    machine: Machine, job: FieldJob, misfits: Misfits, *, by_run: int
) -> tuple[Slip, ...]:
    """Return the slips up to this run that explain all the measured ones, the likeliest first."""
    runs = job.runs[: len(job.observations)]
    recorded = [run.weights for run in runs]
    # An earlier correction may itself have been the wrong one.
    records = dict.fromkeys((tuple(recorded), tuple(run.as_first_recorded for run in runs)))
    accounts = [
        account
        for record in records
        for account in _Search(machine, job, record, misfits).accounts(by_run)
    ]
    if not accounts:
        return ()
    misfit = misfits(np.array([_gmm(machine, one.hung, len(runs)) for one in accounts]))
    costs = (misfit**2).sum(axis=1) + [
        one.cost + _OUT_OF_SIGHT * (one.index < len(runs) - 1) for one in accounts
    ]
    costs[misfit.max(axis=1) > _EXPLAINED] = math.inf
    slips: dict[bytes, Slip] = {}
    for at in np.argsort(costs, kind="stable").tolist():
        if costs[at] < costs.min() + _AS_LIKELY and (slip := _slip(accounts[at], recorded)):
            same = _gmm(machine, accounts[at].hung, len(runs)).round(3) + 0
            slips.setdefault(same.tobytes(), slip)
    return tuple(slips.values())[:_MOST_OFFERED]


def lasting_slips(machine: Machine, job: FieldJob) -> list[Slip]:
    """Return the slips that could last through a two-plane job without upsetting a run."""
    recorded = [run.weights for run in job.observations]
    hung, swapped = _hung(recorded), _swapping(machine, *job.planes)
    how = f"planes {' and '.join(job.planes)} were swapped, and so at each stop since"
    moved = [replace(one, weight=one.weight.model_copy(update=swapped(one.weight))) for one in hung]
    accounts = [_Account("plane", 1, how, moved, _WHOLE_STOP)]
    for index in range(2, len(recorded)):
        accounts += islice(_left_on(job, hung, index, len(recorded)), 1)
    return [slip for account in accounts if (slip := _slip(account, recorded))]


def _left_on(job: FieldJob, hung: Sequence[_Hung], index: int, runs: int) -> Iterator[_Account]:
    """Yield what should have come off at this stop as still on, and then as on for one run."""
    off = [one for one in hung if one.end == index]
    if not off:
        return
    run = min(one.start for one in off)
    what = "trial" if job.runs[run].purpose == "trial" else "weight"
    for end in dict.fromkeys((runs, index + 1)):
        really = [replace(one, end=end) if one in off else one for one in hung]
        still = "is still on" if end == runs else "was left on for that run"
        yield _Account(
            "left-on", index, f"the {what} of run {run + 1} {still}", really, _WHOLE_STOP
        )


def _swapping(machine: Machine, one: str, other: str) -> Callable[[PlaneWeight], dict[str, object]]:
    def really(weight: PlaneWeight) -> dict[str, object]:
        plane = {one: other, other: one}.get(weight.plane)
        return {"plane": plane, "radius_mm": machine.planes[plane].radius_mm} if plane else {}

    return really


class _Search:
    def __init__(
        self, machine: Machine, job: FieldJob, record: Sequence[Weights], misfits: Misfits
    ) -> None:
        self._machine, self._job, self._misfits = machine, job, misfits
        self._record, self._hung = record, _hung(record)

    def accounts(self, by_run: int) -> Iterator[_Account]:
        for index in range(max(1, by_run - _MOST_STOPS), by_run):
            new = [one for one in self._hung if one.start == index]
            onward = [one for one in self._hung if one.start >= index]
            yield from self._mistyped(index)
            yield from _left_on(self._job, self._hung, index, len(self._record))
            if new:
                yield from self._misplaced(index, new, _WHOLE_STOP)
            if new and len(onward) > len(new):  # a habit
                yield from self._misplaced(index, onward, _WHOLE_STOP)
            parts = [[one for one in new if one.weight.plane == p] for p in self._job.planes]
            parts += [[one] for one in new] if len(new) <= _MOST_SINGLED_OUT else []
            for part in parts:
                if 0 < len(part) < len(new):
                    yield from self._misplaced(index, part, _PART_OF_A_STOP)

    def _mistyped(self, index: int) -> Iterator[_Account]:
        advised = self._job.runs[index].advised
        if advised and advised != self._record[index]:
            hung = _hung([*self._record[:index], advised, *self._record[index + 1 :]])
            how = "the advised weights were fitted, and the record was mistyped"
            yield _Account("mistyped", index, how, hung, _RECORDED_AMISS)

    def _misplaced(self, index: int, part: list[_Hung], cost: float) -> Iterator[_Account]:
        def account(
            kind: Kind,
            how: str,
            really: Callable[[PlaneWeight], dict[str, object]],
            more: float = 0,
        ) -> _Account:
            hung = [
                replace(one, weight=one.weight.model_copy(update=really(one.weight)))
                if one in part
                else one
                for one in self._hung
            ]
            how += ", and so at each stop since" * any(one.start > index for one in part)
            return _Account(kind, index, how, [h for h in hung if h.weight.mass_g], cost + more)

        some = "" if cost == _WHOLE_STOP else plane_weights_words([one.weight for one in part])
        how = f"the angle of {some} was" if some else "the angles were"
        how += " counted with rotation, not against it"
        yield account("mirrored", how, lambda w: {"angle": -w.angle % 360})
        trial = self._job.runs[index].purpose == "trial"
        used = {one.weight.plane for one in part}
        for one, other in permutations(self._job.planes, 2):
            if one in used:
                both = other in used
                how = f"planes {one} and {other} were swapped"
                how = (
                    how
                    if both
                    else f"{some or f'the weights for plane {one}'} went into plane {other}"
                )
                swapped = _swapping(self._machine, one, other)
                yield account("plane", how, swapped, _UNTRIED_PLANE * trial)
        factor, more = self._factor(part)
        how = f"each mass was {factor:.3g} times that recorded" if factor else "no weight went on"
        if some:
            how = f"{some} was " + (f"{factor:.3g} times as heavy" if factor else "not put on")
        yield account("mass", how, lambda w: {"mass_g": float(f"{factor * w.mass_g:.4g}")}, more)

    def _factor(self, part: Sequence[_Hung]) -> tuple[float, float]:
        """Return the factor on these masses that fits best, and what it costs."""
        whole, own = (_gmm(self._machine, one, len(self._record)) for one in (self._hung, part))
        misfit = self._misfits(whole + (_FACTORS[:, None, None] - 1) * own)
        best = int(np.argmin((misfit**2).sum(axis=1) + _FACTOR_COSTS))
        return float(f"{_FACTORS[best]:.4g}"), float(_FACTOR_COSTS[best])


def _hung(record: Sequence[Weights]) -> list[_Hung]:
    """Follow each weight from the stop at which it went on to that at which it came off."""
    done: list[_Hung] = []
    on: list[_Hung] = []
    for index, weights in enumerate(record):
        new, staying = list(weights), []
        for one in on:
            if one.weight in new:
                new.remove(one.weight)
                staying.append(one)
            else:
                done.append(replace(one, end=index))
        on = [*staying, *(_Hung(weight, index, len(record)) for weight in new)]
    return [*done, *on]


def _gmm(machine: Machine, hung: Sequence[_Hung], runs: int) -> Complexes:
    planes = list(machine.planes)
    gmm = np.zeros((runs, len(planes)), complex)
    for one in hung:
        gmm[one.start : one.end, planes.index(one.weight.plane)] += one.weight.gmm
    return gmm


def _slip(account: _Account, recorded: Sequence[Weights]) -> Slip | None:
    really = [
        tuple(one.weight for one in account.hung if one.start <= index < one.end)
        for index in range(len(recorded))
    ]
    corrections = tuple(
        RunCorrection(run=index + 1, weights=weights)
        for index, (weights, listed) in enumerate(zip(really, recorded, strict=True))
        if sorted(map(repr, weights)) != sorted(map(repr, listed))
    )
    if not corrections:
        return None
    number = account.index + 1
    return Slip(
        kind=account.kind,
        run=number,
        words=f"in run {number}, {account.how}",
        weights=really[account.index],
        corrections=corrections,
    )
