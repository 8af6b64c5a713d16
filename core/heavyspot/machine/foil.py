"""A foil bearing as the machine file describes it, and the threshold that is kept beside it."""

import hashlib
import json
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from heavyspot.basics.userfile import NonNegative, Number, Positive, Table

# Raise this when the model or a default changes, so that kept thresholds show as stale.
_MODEL = 1
_THIN_FILM = 0.02  # Reynolds' equation needs a gap that is small beside the radius

Outcome = Literal["found", "stable", "unstable"]


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


class Foil(Table):
    """Each of a symmetric rotor's two bearings. The gas is air at 25 C unless stated.

    A leaf's gap is `clearance_um` at the share `narrowest_at` of its arc, and opens as a parabola,
    by `wedge_um` at the leading edge. `leaves = 0` is a round, unbroken sleeve. Several values of
    stiffness are spread evenly from the leading edge to the trailing one. The damper, per unit
    area, is `damping_s_m` x the strip's mean load x a factor from (amplitude in um, factor) pairs.
    """

    radius_mm: Annotated[Positive, Field(ge=0.5, le=1000)]
    length_mm: Positive
    clearance_um: Annotated[Positive, Field(ge=1)]
    stiffness_n_m3: Annotated[
        tuple[Annotated[float, Field(ge=1e6, le=1e18)], ...],
        BeforeValidator(_listed),
        Field(min_length=1, max_length=64),
    ]
    leaves: Annotated[int, Field(ge=0, le=12, strict=True)] = 3
    wedge_um: NonNegative = 50.0
    narrowest_at: Annotated[Positive, Field(ge=0.2, le=1)] = 0.6
    narrowest_deg: Number = 0.0
    damping_s_m: Annotated[NonNegative, Field(le=1e4)] = 150.0
    damping_by_amplitude: Annotated[
        tuple[tuple[NonNegative, Annotated[NonNegative, Field(le=100)]], ...], Field(max_length=64)
    ] = ()
    ambient_mpa: Annotated[Positive, Field(ge=1e-3, le=100)] = 0.1
    viscosity_upa_s: Annotated[Positive, Field(ge=1, le=1000)] = 18.4
    cross_coupling_n_per_um: Annotated[NonNegative, Field(le=1e4)] = 0.0
    disturbance_um: Annotated[Positive, Field(ge=0.01)] | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        widest_um = 1000 * _THIN_FILM * self.radius_mm
        for key in ("clearance_um", "wedge_um") if self.leaves else ("clearance_um",):
            if (gap_um := getattr(self, key)) > widest_um:
                raise ValueError(
                    f"{key}: {gap_um:g} is no thin film on a radius of {self.radius_mm:g} mm; "
                    f"it can be {widest_um:g} at most"
                )
        if not 0.02 <= self.length_mm / (2 * self.radius_mm) <= 4:
            raise ValueError(
                f"length_mm: {self.length_mm:g} must be 0.02 to 4 times the diameter, "
                f"{2 * self.radius_mm:g} mm"
            )
        if self.release_um >= self.clearance_um:
            raise ValueError(
                f"disturbance_um: {self.release_um:g} doesn't fit in a clearance of "
                f"{self.clearance_um:g} um"
            )
        if any(b[0] <= a[0] for a, b in pairwise(self.damping_by_amplitude)):
            raise ValueError("damping_by_amplitude: the amplitudes must rise from pair to pair")
        return self

    @property
    def release_um(self) -> float:
        """The disturbance: half the clearance, up to 15 um, unless stated."""
        return self.disturbance_um or min(self.clearance_um / 2, 15.0)

    def fingerprint(self, mass_kg: float) -> str:
        """Return a short digest of all that the threshold depends on."""
        facts = [_MODEL, float(mass_kg), self.model_dump(mode="json", exclude_defaults=True)]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]


class KeptThreshold(Table):
    """What `heavyspot calc foil --save` found between two speeds."""

    outcome: Outcome
    rpm: Positive | None = None
    from_rpm: Positive
    to_rpm: Positive
    fingerprint: str

    @model_validator(mode="after")
    def _has_its_speed(self) -> Self:
        if (self.outcome == "found") != (self.rpm is not None):
            raise ValueError("rpm doesn't go with outcome; run `heavyspot calc foil --save` again")
        return self
