"""`[[alarms]]`: the user's own limits, on a channel's level or on a band."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heavyspot.basics.units import DISPLACEMENT_UNIT, VELOCITY_UNIT, Quantity
from heavyspot.basics.userfile import AnyCase, NonNegative, Positive, Table

MAX_ALARMS = 64
Band = tuple[NonNegative, Positive]


class Alarm(Table):
    """Without a band, it is on the overall level or, with `limit_g`, on the broadband."""

    channel: str
    name: Annotated[str, Field(max_length=60)] = ""
    band_hz: Band | None = None
    band_orders: Band | None = None
    limit_mm_s: Positive | None = None
    limit_um_pp: Positive | None = None
    limit_g: Positive | None = None
    urgency: Annotated[Literal["plan", "act"], AnyCase] = "plan"

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        band = self.band_hz or self.band_orders
        if sum(one is not None for one in (self.limit_mm_s, self.limit_um_pp, self.limit_g)) != 1:
            raise ValueError("give one of limit_mm_s, limit_um_pp and limit_g")
        if self.band_hz and self.band_orders:
            raise ValueError("give one of band_hz and band_orders")
        if band and band[0] >= band[1]:
            raise ValueError("a band runs from its lower end to its higher; swap them")
        if band and self.limit_g:
            raise ValueError("limit_g is for the broadband level; give a band limit_mm_s")
        return self

    def check_sensor(self, quantity: Quantity | None, *, where: str) -> None:
        """Raise ValueError if the channel could never give a level in the limit's unit."""
        probe = quantity is Quantity.DISPLACEMENT
        if quantity is not None and probe != (self.limit_um_pp is not None):
            sensor, key = ("a", "limit_um_pp") if probe else ("no", "limit_mm_s or limit_g")
            raise ValueError(f"{where}: {self.channel} is {sensor} proximity probe; give {key}")

    @property
    def limit(self) -> float:
        """The limit, in `unit`."""
        return self.limit_mm_s or self.limit_um_pp or self.limit_g or 0.0

    @property
    def unit(self) -> str:
        """The unit of the limit."""
        return "g rms" if self.limit_g else DISPLACEMENT_UNIT if self.limit_um_pp else VELOCITY_UNIT

    @property
    def watches(self) -> str:
        """What it is on, in words."""
        if self.band_hz:
            return "the band from {:g} to {:g} Hz".format(*self.band_hz)
        if self.band_orders:
            return "the band from {:g}X to {:g}X".format(*self.band_orders)
        return "the broadband level" if self.limit_g else "the overall level"
