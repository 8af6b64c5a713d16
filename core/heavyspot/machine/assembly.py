"""A rotor's fits and runouts, as a file describes them. Each is a whole indicator reading."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from heavyspot.basics.userfile import AnyCase, NonNegative, Number, Positive, Table

STEEL_KG_M3 = 7850.0
THREE_SIGMA = 0.0027


def _named(value: object) -> object:
    if isinstance(value, list | tuple):
        return {str(number): item for number, item in enumerate(value, start=1)}
    return value if isinstance(value, dict) else {"1": value}


Tolerance = Annotated[NonNegative, Field(le=10)]
Tolerances = Annotated[dict[str, Tolerance], BeforeValidator(_named), Field(max_length=32)]
Length = Annotated[Positive, Field(ge=1e-3, le=1e5)]


class Part(Table):
    """A part that is fitted after balancing. Without `mass_kg`, it is a sleeve of these sizes."""

    mass_kg: Positive | None = None
    outer_mm: Length | None = None
    bore_mm: NonNegative = 0.0
    length_mm: Length | None = None
    density_kg_m3: Annotated[Positive, Field(le=25_000)] = STEEL_KG_M3
    radial_mm: Tolerances = {}
    face_mm: Tolerances = {}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.outer_mm and self.bore_mm >= self.outer_mm:
            raise ValueError(f"bore_mm: {self.bore_mm:g} must be under outer_mm, {self.outer_mm:g}")
        if not self.mass_kg and not (self.outer_mm and self.length_mm):
            raise ValueError("give mass_kg, or outer_mm and length_mm")
        if self.face_mm and not self.outer_mm:
            raise ValueError("face_mm needs outer_mm, the diameter at which it is read")
        if not self.radial_mm and not self.face_mm:
            raise ValueError("give its tolerances, in radial_mm or face_mm")
        return self

    @property
    def weight_kg(self) -> float:
        """The mass, however it was given."""
        area_mm2 = math.pi / 4 * ((self.outer_mm or 0) ** 2 - self.bore_mm**2)
        return self.mass_kg or 1e-9 * self.density_kg_m3 * area_mm2 * (self.length_mm or 0)


class RollingFit(Table):
    """A rolling bearing that the rotor was not balanced in, and the mass that it carries.

    Its clearance counts only if the load factor K is over 1.4, or not given.
    """

    mass_kg: Positive
    bore_tolerance_mm: Tolerance = 0.0
    runout_mm: Tolerance = 0.0
    clearance_mm: Tolerance = 0.0
    load_factor: NonNegative | None = None


class Stage(Table):
    """One part of a stacked rotor: how its far spigot and face run against its near ones.

    `centre_mm` counts from its near face. The angles are those of the high spots, from the part's
    own mark, and `positions` is how many ways it can be bolted to the part before it.
    """

    name: str
    mass_kg: Positive
    length_mm: Length
    centre_mm: NonNegative | None = None
    radial_mm: Tolerance = 0.0
    face_mm: Tolerance = 0.0
    face_diameter_mm: Length | None = None
    radial_deg: Number | None = None
    face_deg: Number | None = None
    positions: Annotated[int, Field(ge=1, le=72, strict=True)] = 1

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.centre_mm is not None and self.centre_mm > self.length_mm:
            raise ValueError(
                f"centre_mm: {self.centre_mm:g} lies outside the part's {self.length_mm:g} mm"
            )
        if self.face_mm and not self.face_diameter_mm:
            raise ValueError("face_mm needs face_diameter_mm, the diameter at which it is read")
        return self


class Assembly(Table):
    """`method` picks the allowance. A stack runs on bearings at its ends, unless `overhung`."""

    method: Annotated[Literal["worst-case", "statistical"], AnyCase] = "worst-case"
    reject_rate: Annotated[Positive, Field(ge=1e-9, le=0.5)] = THREE_SIGMA
    parts: Annotated[dict[str, Part], Field(max_length=200)] = {}
    bearings: Annotated[dict[str, RollingFit], Field(max_length=32)] = {}
    stack: Annotated[tuple[Stage, ...], Field(max_length=40)] = ()
    overhung: bool = False

    @model_validator(mode="after")
    def _has_parts(self) -> Self:
        if not (self.parts or self.bearings or self.stack):
            raise ValueError("give parts, bearings or a stack")
        names = [stage.name for stage in self.stack]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"stack: two parts are named {twice[0]!r}")
        return self


class AssemblyFile(Table):
    """A file that holds nothing else."""

    assembly: Assembly
