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
from heavyspot.reading import microseconds

MAX_NOTE, MAX_NAME = 2000, 80
Name = Annotated[str, StringConstraints(strip_whitespace=True, max_length=MAX_NAME)]
Note = Annotated[str, Field(max_length=MAX_NOTE)]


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


class Balanced(_Event):
    """The rotor was balanced: a new growth cycle and a new baseline start. It closes its job.

    Weights that `backfired` left the machine rougher, and not as they were predicted to.
    """

    kind: Literal["balanced"] = "balanced"
    job: int | None = None
    weights: tuple[PlaneWeight, ...] = ()
    backfired: bool = False


class JobOpened(_Event):
    """From now until the job closes, readings show trial weights and not the machine's life."""

    kind: Literal["job-opened"] = "job-opened"
    job: int


class JobAbandoned(_Event):
    """A job closed with the rotor as it was before, so the growth cycle goes on."""

    kind: Literal["job-abandoned"] = "job-abandoned"
    job: int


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
    entries: tuple[tuple[float, str, str, float], ...] | None = None

    @property
    def moved(self) -> bool:
        """Whether anything was."""
        return bool(self.turned_deg or self.reversed or self.swapped)

    def carried(self, channel: str) -> tuple[str, complex]:
        """Return the channel that now reads what this one did, and the factor on its vector."""
        names = self.swapped or ()
        name = names[names.index(channel) ^ 1] if channel in names else channel
        return name, polar(-1 if name in self.reversed else 1, self.turned_deg)


Event = BaselineReset | Balanced | ChainChecked | JobOpened | JobAbandoned | Responded
EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="kind")])


def job_of(event: Event) -> int | None:
    """Return the job that an event belongs to."""
    return None if isinstance(event, BaselineReset | ChainChecked) else event.job


def in_order(events: Iterable[Event]) -> tuple[Event, ...]:
    """Return events the oldest first, whatever order they came in."""
    return tuple(sorted(events, key=lambda e: (e.time, job_of(e) or 0, e.kind, e.note)))


def total_gmm(weights: Iterable[PlaneWeight], planes: Iterable[str]) -> dict[str, complex]:
    """Return the weights' vector sum in each of these planes."""
    listed = list(weights)
    return {plane: sum((w.gmm for w in listed if w.plane == plane), 0j) for plane in planes}


def baseline_start_us(events: Iterable[Event]) -> int:
    """Return the time from which the baseline is learned."""
    resets = (event for event in events if isinstance(event, BaselineReset) or _starts_anew(event))
    return max((microseconds(event.time) for event in resets), default=0)


def cycle_start_us(events: Iterable[Event]) -> int:
    """Return the time of the last balancing, or from which the vectors can be compared."""
    return max((microseconds(e.time) for e in events if _starts_anew(e)), default=0)


def job_spans_us(events: Iterable[Event]) -> tuple[tuple[int, float], ...]:
    """Return when each job opened and closed. An open one ends at infinity."""
    listed = list(events)
    ends = {e.job: microseconds(e.time) for e in listed if isinstance(e, Balanced | JobAbandoned)}
    opened = (event for event in listed if isinstance(event, JobOpened))
    return tuple((microseconds(event.time), ends.get(event.job, math.inf)) for event in opened)


def _starts_anew(event: Event) -> bool:
    return isinstance(event, Balanced) or (isinstance(event, ChainChecked) and event.moved)
