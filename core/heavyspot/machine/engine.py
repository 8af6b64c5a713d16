"""A piston machine as its file describes it."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heavyspot.basics.userfile import AnyCase, NonNegative, Number, Positive, Table

ROD_SHARE = 0.275  # of a rod's mass moves with the piston; the rest turns with the pin

Length = Annotated[Positive, Field(ge=1e-3, le=1e5)]
Mass = Annotated[Positive, Field(le=1e6)]


class SliderCrank(Table):
    """One cylinder's moving parts: `reciprocating_kg`, or `piston_kg` and `rod_kg`."""

    crank_mm: Length
    rod_mm: Length
    reciprocating_kg: Mass | None = None
    piston_kg: Mass | None = None
    rod_kg: Mass | None = None

    @model_validator(mode="after")
    def _turns(self) -> Self:
        if self.rod_mm <= self.crank_mm:
            raise ValueError(
                f"rod_mm: {self.rod_mm:g} must be longer than the crank, {self.crank_mm:g} mm, "
                "which is half the stroke"
            )
        by_parts = self.piston_kg is not None and self.rod_kg is not None
        if not (by_parts if self.reciprocating_kg is None else self.piston_kg is None):
            raise ValueError("give `reciprocating_kg`, or else `piston_kg` and `rod_kg`")
        return self

    @property
    def ratio(self) -> float:
        """Crank radius over rod length."""
        return self.crank_mm / self.rod_mm

    @property
    def sliding_kg(self) -> float:
        """The reciprocating mass, however it was given."""
        return self.reciprocating_kg or (self.piston_kg or 0) + ROD_SHARE * (self.rod_kg or 0)


@dataclass(frozen=True, slots=True)
class Cylinder:
    """`along_mm` counts from the middle of the crankshaft."""

    throw_deg: float
    bank_deg: float
    along_mm: float


class Engine(SliderCrank):
    """Every throw drives one cylinder in each bank.

    Like weights, throws count against rotation: `throws_deg` from any one mark, and `pin_deg`
    from the tach mark to the first throw. Banks count with rotation from upright. The
    counterweights cancel all that turns, and `balance_factor` of each reciprocating mass.
    """

    throws_deg: Annotated[tuple[Number, ...], Field(min_length=1, max_length=32)] = (0.0,)
    banks_deg: Annotated[tuple[Number, ...], Field(min_length=1, max_length=16)] = (0.0,)
    pitch_mm: Length | None = None
    throws_mm: tuple[Number, ...] = ()
    centre_mm: Number | None = None
    balance_factor: Annotated[NonNegative, Field(le=1.5)] | None = None
    pin_deg: Number | None = None
    cycle: Annotated[Literal["four-stroke", "two-stroke", "compressor"], AnyCase] = "four-stroke"

    @model_validator(mode="after")
    def _laid_out(self) -> Self:
        throws = len(self.throws_deg)
        if self.throws_mm and self.pitch_mm:
            raise ValueError("give `pitch_mm` or `throws_mm`, not both")
        if self.throws_mm and len(self.throws_mm) != throws:
            raise ValueError(f"throws_mm: has {len(self.throws_mm)} places for {throws} throws")
        if len(set(self.throws_mm)) < len(self.throws_mm):
            raise ValueError("throws_mm: two throws are in one place; on one pin, use `banks_deg`")
        if throws > 1 and not (self.pitch_mm or self.throws_mm):
            raise ValueError(f"{throws} throws need `pitch_mm`, the distance between them")
        if len({bank % 360 for bank in self.banks_deg}) < len(self.banks_deg):
            raise ValueError("banks_deg: two banks point the same way")
        return self

    @property
    def cylinders(self) -> list[Cylinder]:
        """Each cylinder, throw by throw, with angles from the first throw."""
        throws = self.throws_deg
        places = self.throws_mm or [k * (self.pitch_mm or 0) for k in range(len(throws))]
        middle_mm = (min(places) + max(places)) / 2
        return [
            Cylinder(throw - throws[0], bank, place - middle_mm)
            for throw, place in zip(throws, places, strict=True)
            for bank in self.banks_deg
        ]

    @property
    def turns_per_cycle(self) -> int:
        """The machine's own lines lie at every multiple of the speed over this."""
        return 2 if self.cycle == "four-stroke" else 1
