"""A correction plane, as machine files and job files describe it."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from heavyspot.basics.userfile import Count, Number, Positive, Table
from heavyspot.basics.vectors import angle_deg, parse_vector

MAX_HOLES = 360
SAME_HOLE_DEG = 0.06  # advice rounds its angles, and words give them to four figures
G_PER_OZ = 28.349523125
KG_PER_LB = 0.45359237
MM_PER_IN = 25.4
_IMPERIAL_KEYS = {
    "position_in": ("position_mm", MM_PER_IN),
    "radius_in": ("radius_mm", MM_PER_IN),
    "weights_oz": ("weights_g", G_PER_OZ),
    "max_oz": ("max_g", G_PER_OZ),
}


def _vector(value: object) -> complex:
    return value if isinstance(value, complex) else parse_vector(str(value))


# "amplitude@angle" in a file, a complex number in code.
PolarText = Annotated[
    complex,
    BeforeValidator(_vector),
    PlainSerializer(lambda value: f"{abs(value):.9g}@{angle_deg(value):.9g}", when_used="json"),
    WithJsonSchema({"type": "string", "examples": ["14@31"]}),
]


def _scaled(value: Any, factor: float, key: str) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    if not all(type(item) in (int, float) and abs(item) < 1e12 for item in values):
        raise ValueError(f"{key} must hold numbers, without quotes")
    return [item * factor for item in values] if values is value else value * factor


def to_metric(data: Any, keys: Mapping[str, tuple[str, float]]) -> Any:
    """Return a table with each of these imperial keys replaced by its metric key and value."""
    if not isinstance(data, Mapping):
        return data
    table = dict(data)
    for key in data:
        name = re.sub(r"[\s-]", "_", str(key).strip().lower())
        if name in keys:
            metric, factor = keys[name]
            if metric in table:
                raise ValueError(f"{name} and {metric} are both given; remove one")
            table[metric] = _scaled(table.pop(key), factor, name)
    return table


class Plane(Table):
    """Where weights can go. `holes` is read as a count or as angles, and kept as angles.

    `fitted` weights take up their holes and count towards `max_g`, the plane's total. They are
    left on unless `removable`. `max_weights` bounds how many an advice may add or take off.
    Lengths may be given as `_in` and masses as `_oz`.
    """

    position_mm: Number | None = None
    radius_mm: Positive | None = None
    holes: Annotated[tuple[Number, ...], Field(max_length=MAX_HOLES)] = ()
    weights_g: Annotated[tuple[Positive, ...], Field(max_length=32)] = ()
    max_g: Positive | None = None
    per_hole: Count = 1
    max_weights: Count | None = None
    fitted: Annotated[tuple[PolarText, ...], Field(max_length=MAX_HOLES)] = ()
    removable: bool = False

    @property
    def spare_g(self) -> float:
        """The mass that may still be added."""
        if self.max_g is None:
            return math.inf
        return max(self.max_g - sum(map(abs, self.fitted)), 0.0)

    @property
    def reach_g(self) -> float:
        """A bound on the change that can be made. Taking a weight off also frees its mass."""
        return self.spare_g + 2 * self.removable * sum(map(abs, self.fitted))

    @model_validator(mode="before")
    @classmethod
    def _to_metric(cls, data: Any) -> Any:
        return to_metric(data, _IMPERIAL_KEYS)

    @field_validator("holes")
    @classmethod
    def _distinct(cls, holes: tuple[float, ...]) -> tuple[float, ...]:
        angles = tuple(round(hole, 9) % 360 for hole in holes)
        if len(set(angles)) < len(angles):
            raise ValueError("lists an angle twice; if a hole takes several weights, set per_hole")
        return angles

    @field_validator("holes", mode="before")
    @classmethod
    def _count_to_angles(cls, holes: Any) -> Any:
        if isinstance(holes, list | tuple):
            return holes
        count = str(holes).strip().removesuffix(".0")
        if not count.isdecimal() or not 1 <= int(count) <= MAX_HOLES:
            raise ValueError(f"must be a count from 1 to {MAX_HOLES}, or a list of angles")
        return tuple(360 * hole / int(count) for hole in range(int(count)))


def hole_number(angle: float, holes: Sequence[float]) -> int | None:
    """Return the hole at this angle. Holes count from 1, in the machine file's order."""
    apart = [between_deg(angle, hole) for hole in holes]
    return apart.index(min(apart)) + 1 if apart and min(apart) < SAME_HOLE_DEG else None


def between_deg(first_deg: float, second_deg: float) -> float:
    """Return the smaller angle between two angles."""
    return abs((first_deg - second_deg + 180) % 360 - 180)
