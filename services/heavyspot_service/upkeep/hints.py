"""What a file of readings may leave unsaid, and the flags say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from heavyspot_edge.tables.stamps import Order


@dataclass(frozen=True)
class Hints:
    """`columns` gives a column or tag its plain name, and `only` picks rows by a column's value.

    A `trial` stores nothing, so it may assume what an import must ask, provided that it says so.
    """

    machine: str | None = None
    unit: str | None = None
    zone: tzinfo | None = None
    order: Order | None = None
    decimal: str | None = None
    leads: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)
    only: Mapping[str, str] = field(default_factory=dict)
    rpm_per_hz: float | None = None
    gather_s: float | None = None
    spacing: tuple[datetime, float] | None = None  # of recordings that state no time
    trial: bool = False
