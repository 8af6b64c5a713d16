"""A change of weights on a rotor, as a job tells its listeners of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from heavyspot.events import PlaneWeight

DemoSlip = Literal["mirrored", "plane", "triple", "half", "left-on", "turned"]


@dataclass(frozen=True)
class Fitting:
    """A job's weights as recorded before and after a stop. The demo's crew makes `slip`."""

    machine: str
    job: int
    planes: Sequence[str]
    before: Sequence[PlaneWeight]
    after: Sequence[PlaneWeight]
    slip: DemoSlip | None = None
