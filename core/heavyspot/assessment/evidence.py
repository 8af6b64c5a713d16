"""What is kept of the rules' work on one reading."""

from collections.abc import Mapping
from dataclasses import dataclass

from heavyspot.diagnosis import Finding

Key = tuple[str, str | None]
# Kinds of symptom: what is so of the set-up, and an unbalance by rough coefficients.
FACT, GUESS = "set-up", "guess"


@dataclass(frozen=True, slots=True)
class Screening:
    """`channels` were in the reading, sound or not; it is `blind` if none was sound. It is
    `brief` if one knock can fill its record.

    The utilisation is given only where it was measured, with the least that it can be. It is
    `settled` if newer rollups can't change it.
    """

    time_us: int
    found: Mapping[Key, Finding]
    channels: frozenset[str]
    blind: bool
    brief: bool
    utilisation: float | None
    least_utilisation: float
    settled: bool
