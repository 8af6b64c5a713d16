"""The assessment as it would have stood after each reading."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from heavyspot.assessment.profile import MachineProfile, Memo, learn
from heavyspot.assessment.verdict import Assessment, judge
from heavyspot.events import Event, in_order
from heavyspot.history import LatestReadings, Selection
from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot.unbalance import Twin


@dataclass(frozen=True)
class Assessed:
    """An assessment, and what it was made from."""

    machine: Machine
    newest: LatestReadings
    profile: MachineProfile
    assessment: Assessment


def assess_each(
    machine: Machine,
    readings: Iterable[Reading],
    events: Iterable[Event] = (),
    *,
    twin: Twin | None = None,
) -> Iterator[Assessed]:
    """Yield what `assess` gives for the readings and events up to each reading.

    The readings must come in time order. One that is no later than the last is passed over.
    """
    happened, taken, memo = in_order(events), list[Reading](), Memo()
    selection, history, profile = Selection(), None, None
    for reading in readings:
        if taken and reading.time_us <= taken[-1].time_us:
            continue
        taken.append(reading)
        so_far = tuple(event for event in happened if event.time <= reading.time)
        if changed := so_far != selection.events:
            selection = Selection(so_far)
        for one in taken if changed else [reading]:
            selection.add(one)
        if profile is None or selection.history() is not history:
            history = selection.history()
            profile = learn(machine, history, twin=twin, memo=memo)
        newest = selection.latest()
        yield Assessed(machine, newest, profile, judge(machine, profile, newest))
