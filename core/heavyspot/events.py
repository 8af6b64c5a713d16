"""What people did to a machine. With its readings, these are all that an assessment reads."""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    TypeAdapter,
)

from heavyspot.basics.userfile import NonNegative, Number, Positive
from heavyspot.basics.vectors import polar
from heavyspot.reading import EPOCH, microseconds

MAX_NOTE, MAX_NAME = 2000, 80
Name = Annotated[str, StringConstraints(strip_whitespace=True, max_length=MAX_NAME)]
Note = Annotated[str, Field(max_length=MAX_NOTE)]
Entries = tuple[tuple[float, str, str, float], ...]
Work = Literal[
    "bearing-replaced",
    "aligned",
    "cleaned",
    "rotor-replaced",
    "sensor-replaced",
    "tach-moved",
    "other",
]
Decision = Literal["confirmed", "overruled", "reopened"]


def _plausible(time: datetime) -> datetime:
    if not 1970 <= time.year <= 2200:
        raise ValueError(f"the year {time.year} is outside 1970 to 2200")
    return time


Moment = Annotated[AwareDatetime, AfterValidator(_plausible)]


class Fact(BaseModel):
    """Something that is stored as it was given."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PlaneWeight(Fact):
    """A mass added to a plane or, if `remove`, taken off it. The radius defaults to the plane's."""

    plane: Annotated[str, Field(max_length=128)]
    mass_g: Positive
    angle: Number
    remove: bool = False
    radius_mm: Positive | None = None

    @property
    def gmm(self) -> complex:
        """The change of unbalance, once the radius is filled in."""
        return polar((-1 if self.remove else 1) * self.mass_g * (self.radius_mm or 0), self.angle)


class MeanVector(Fact):
    """A mean 1X, runout included. `sigma` is its standard error.

    Only a four-run job's has no phase.
    """

    amp: Annotated[float, Field(ge=0)]
    phase: Number | None
    unit: str
    sigma: NonNegative = 0.0

    @property
    def value(self) -> complex:
        """The vector as a complex number."""
        return polar(self.amp, self.phase or 0.0)


class Measurement(Fact):
    """The mean of steady readings, from the one at `began` to the one at `time`."""

    began: AwareDatetime
    time: AwareDatetime
    rpm: Positive
    readings: int
    x1: dict[str, MeanVector]


class Observation(Fact):
    """A measurement, and every weight then on the rotor that the first one lacked."""

    weights: tuple[PlaneWeight, ...]
    measurement: Measurement


class _Event(Fact):
    time: AwareDatetime
    note: Note = ""


class BaselineReset(_Event):
    """The machine was repaired or changed: learn anew what is normal, from this time on."""

    kind: Literal["baseline-reset"] = "baseline-reset"
    by: Name = ""


class Balanced(_Event):
    """The rotor was balanced: a new growth cycle and a new baseline start. It closes its job.

    Weights that `backfired` left the machine rougher, and not as they were predicted to.
    """

    kind: Literal["balanced"] = "balanced"
    job: int | None = None
    weights: tuple[PlaneWeight, ...] = ()
    backfired: bool = False
    by: Name = ""


class JobOpened(_Event):
    """From now until the job closes, readings show trial weights and not the machine's life."""

    kind: Literal["job-opened"] = "job-opened"
    job: int
    by: Name = ""


class JobAbandoned(_Event):
    """A job closed with the rotor as it was before, so the growth cycle goes on."""

    kind: Literal["job-abandoned"] = "job-abandoned"
    job: int
    by: Name = ""


class Responded(_Event):
    """How the machine answered weights, at one speed. Coefficients are learned from these."""

    kind: Literal["responded"] = "responded"
    job: int | None = None
    runs: Annotated[tuple[Observation, ...], Field(min_length=2)]


class ChainChecked(_Event):
    """Someone has said whether the tach mark or a sensor was moved, just before `time`.

    If so, every phase has grown by `turned_deg`, and the named sensors are reversed or swapped.
    The coefficients are carried over: the learned ones, and those `entries` of the machine file,
    as (rpm, channel, plane, phase), that have not been changed since.
    """

    kind: Literal["chain-checked"] = "chain-checked"
    turned_deg: Number = 0.0
    reversed: tuple[str, ...] = ()
    swapped: tuple[str, ...] | None = None  # in pairs
    entries: Entries | None = None
    by: Name = ""

    @property
    def moved(self) -> bool:
        """Whether anything was."""
        return bool(self.turned_deg or self.reversed or self.swapped)

    def carried(self, channel: str) -> tuple[str, complex]:
        """Return the channel that now reads what this one did, and the factor on its vector."""
        names = self.swapped or ()
        name = names[names.index(channel) ^ 1] if channel in names else channel
        return name, polar(-1 if name in self.reversed else 1, self.turned_deg)


class Level(Fact):
    """An indicator of one channel, and its baseline, at some time."""

    indicator: str
    channel: str
    value: float
    usual: float | None = None


class SeenFinding(Fact):
    """A finding as it stood when somebody acted. `treated` says that work was aimed at it."""

    fault: str
    kind: str | None = None
    where: str | None = None
    urgency: Literal["watch", "plan", "act"] = "plan"
    evidence: str = ""
    since: AwareDatetime | None = None
    rpm: float = 0.0
    levels: tuple[Level, ...] = ()
    treated: bool = False


class _Act(_Event):
    """`time` is on the readings' clock, and `recorded` on the service's."""

    by: Name = ""
    recorded: AwareDatetime | None = None


class WorkDone(_Act):
    """A repair or a change, just before `time`. A new baseline starts with it.

    `standing` keeps the findings of that moment, which the new baseline would take for normal,
    and `levels_before` show whether the work has made the machine rougher.
    `where` is the bearing, or the channel whose sensor was replaced; it is `alike` if the new one
    has the same type, place and direction. A moved tach mark adds `turned_deg` to every phase, if
    that is known; where it was typed in, `before` is there to check it by. `entries` are the
    machine file's coefficients of that moment, as in `ChainChecked`.
    """

    kind: Literal["work-done"] = "work-done"
    work: Work
    where: str | None = None
    alike: bool = False
    turned_deg: Number | None = None
    before: Measurement | None = None
    entries: Entries | None = None
    standing: tuple[SeenFinding, ...] = ()
    rpm_before: float | None = None
    levels_before: tuple[Level, ...] = ()

    @property
    def moves_vectors(self) -> bool:
        """Whether the 1X before it says nothing of the growth after it."""
        return self.work == "cleaned" or self.changes_chain

    @property
    def changes_chain(self) -> bool:
        """Whether the rotor, its mark or a sensor's placing is another one now."""
        unlike = self.work == "sensor-replaced" and not self.alike
        return unlike or self.work in ("rotor-replaced", "tach-moved")

    @property
    def settles_phase(self) -> bool:
        """Whether it accounts for a turn of every phase."""
        return self.work in ("rotor-replaced", "tach-moved")


class WorkWithdrawn(_Act):
    """What is left of work that was logged by mistake. It has no effect."""

    kind: Literal["work-withdrawn"] = "work-withdrawn"
    work: Work


class Reviewed(_Act):
    """Somebody has confirmed a finding, overruled it, or taken either back."""

    kind: Literal["reviewed"] = "reviewed"
    decision: Decision
    finding: SeenFinding


JobEvent = Balanced | JobOpened | JobAbandoned | Responded
Event = BaselineReset | ChainChecked | JobEvent | Reviewed | WorkDone | WorkWithdrawn
EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="kind")])


def job_of(event: Event) -> int | None:
    """Return the job that an event belongs to."""
    return event.job if isinstance(event, JobEvent) else None


def in_order(events: Iterable[Event]) -> tuple[Event, ...]:
    """Return events the oldest first, whatever order they came in."""

    def rank(event: Event) -> tuple[datetime, int, datetime, str, str]:
        recorded = event.recorded if isinstance(event, _Act) else None
        return event.time, job_of(event) or 0, recorded or EPOCH, event.kind, event.note

    return tuple(sorted(events, key=rank))


def total_gmm(weights: Iterable[PlaneWeight], planes: Iterable[str]) -> dict[str, complex]:
    """Return the weights' vector sum in each of these planes."""
    listed = list(weights)
    return {plane: sum((w.gmm for w in listed if w.plane == plane), 0j) for plane in planes}


def baseline_start_us(events: Iterable[Event]) -> int:
    """Return the time from which the baseline is learned."""
    resets = (e for e in events if isinstance(e, BaselineReset | WorkDone) or _starts_anew(e))
    return max((microseconds(event.time) for event in resets), default=0)


def cycle_start_us(events: Iterable[Event]) -> int:
    """Return the time of the last balancing, or from which the vectors can be compared."""
    return max((microseconds(e.time) for e in events if _starts_anew(e)), default=0)


def chain_start_us(events: Iterable[Event]) -> int:
    """Return the time from which run-ups show this rotor, through these sensors and this mark."""
    changes = (e for e in events if isinstance(e, WorkDone) and e.changes_chain)
    return max((microseconds(event.time) for event in changes), default=0)


def job_spans_us(events: Iterable[Event]) -> tuple[tuple[int, float], ...]:
    """Return when each job opened and closed. An open one ends at infinity."""
    listed = list(events)
    ends = {e.job: microseconds(e.time) for e in listed if isinstance(e, Balanced | JobAbandoned)}
    opened = (event for event in listed if isinstance(event, JobOpened))
    return tuple((microseconds(event.time), ends.get(event.job, math.inf)) for event in opened)


def _starts_anew(event: Event) -> bool:
    if isinstance(event, WorkDone):
        return event.moves_vectors
    return isinstance(event, Balanced) or (isinstance(event, ChainChecked) and event.moved)
