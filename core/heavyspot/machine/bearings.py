"""Fault orders of rolling bearings."""

import math
from functools import lru_cache
from typing import Annotated, Self

from pydantic import Field, model_validator

from heavyspot.basics.userfile import Count, NonNegative, Positive, Table, suggest
from heavyspot.errors import InputError


class BearingOrders(Table):
    """Fault rates as multiples of shaft speed. `bsf` is the spin rate, not twice it."""

    bpfo: Positive | None = None
    bpfi: Positive | None = None
    bsf: Positive | None = None
    ftf: Annotated[Positive, Field(lt=1)] | None = None

    @model_validator(mode="after")
    def _inner_is_faster(self) -> Self:
        if self.bpfo and self.bpfi and self.bpfo > self.bpfi:
            raise ValueError("bpfo is above bpfi, which no bearing has; swap them")
        return self


class BearingGeometry(Table):
    """The sizes that fix a bearing's fault orders."""

    elements: Count
    element_mm: Positive
    pitch_mm: Positive
    contact_deg: Annotated[NonNegative, Field(le=90)] = 0.0

    @model_validator(mode="after")
    def _elements_fit(self) -> Self:
        if self.elements < 3 or self.elements * self.element_mm > math.pi * self.pitch_mm:
            raise ValueError(
                f"{self.elements} elements of {self.element_mm} mm make no bearing on a pitch "
                f"diameter of {self.pitch_mm} mm; give the count in one row, and both diameters"
            )
        return self

    @lru_cache(maxsize=4096)  # noqa: B019 (a geometry is a few frozen numbers)
    def orders(self) -> BearingOrders:
        """Return the orders for a turning inner ring and no slip.

        >>> round(catalogue_geometry("6205").orders().bpfo, 3)
        3.585
        """
        ratio = self.element_mm / self.pitch_mm * math.cos(math.radians(self.contact_deg))
        return BearingOrders(
            bpfo=self.elements * (1 - ratio) / 2,
            bpfi=self.elements * (1 + ratio) / 2,
            bsf=self.pitch_mm / self.element_mm * (1 - ratio**2) / 2,
            ftf=(1 - ratio) / 2,
        )


# Source: the SKF bearings of the Case Western Reserve University Bearing Data Center's rig,
# as commonly quoted in inches. Other makers build these sizes with other ball counts.
BUILT_IN_BEARINGS = {
    "6203": BearingGeometry(elements=8, element_mm=0.2656 * 25.4, pitch_mm=1.122 * 25.4),
    "6205": BearingGeometry(elements=9, element_mm=0.3126 * 25.4, pitch_mm=1.537 * 25.4),
}


def catalogue_geometry(model: str) -> BearingGeometry:
    """Return a catalogued bearing's geometry."""
    name = model.upper().removeprefix("SKF").strip()
    if name not in BUILT_IN_BEARINGS:
        raise InputError(
            f"{model!r} is not in the catalogue ({suggest('', BUILT_IN_BEARINGS)}); "
            "give orders or geometry from the maker, or pick it from your own in the console"
        )
    return BUILT_IN_BEARINGS[name]
