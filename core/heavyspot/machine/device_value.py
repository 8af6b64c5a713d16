"""Where a device keeps one value, and how its raw form becomes a number."""

import math
import re
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, field_validator, model_validator

from heavyspot.basics.userfile import AnyCase, Number, Table

MAX_SAMPLES = 2**21
EACH = slice(None)
Step = str | int | slice

TYPE_BYTES = {
    "int8": 1, "uint8": 1, "int16": 2, "uint16": 2,
    "int32": 4, "uint32": 4, "float32": 4, "float64": 8,
}  # fmt: skip
WORD_ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
PLACES = ("path", "address", "node", "metric", "input")
_DEGREES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "turn": 360.0, "turns": 360.0}
_DEGREES |= dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi)
_RPM = {"rpm": 1.0, "1/min": 1.0, "cpm": 1.0, "Hz": 60.0, "rps": 60.0, "rad/s": 30 / math.pi}
_HZ = {"Hz": 1.0, "kHz": 1000.0}
# What one of each unit is in the first, which is the default.
_UNITS = {
    "x1_phase": _DEGREES, "x2_phase": _DEGREES, "speed": _RPM, "sample_rate": _HZ,
    "peak_hz": _HZ | {"cpm": 1 / 60, "rpm": 1 / 60},
}  # fmt: skip
_STEP = re.compile(
    r"""(?: \.?"(?P<quoted>[^"]*)" | \[(?P<mark>['"])(?P<bracketed>.*?)(?P=mark)\]
          | (?P<each>\.?\*|\[\*\]) | \[(?P<index>-?\d{1,9})\]
          | \[(?P<start>-?\d{1,9})?(?P<colon>:)(?P<stop>-?\d{1,9})?\]
          | (?:^|\.)(?P<name>[^.\[\]"*]+) )""",
    re.VERBOSE,
)


def _word_order(order: object) -> object:
    name = order.strip().upper() if isinstance(order, str) else order
    return {"BIG": "ABCD", "LITTLE": "DCBA"}.get(str(name), name)


def _one_or_many(items: object) -> object:
    return items if isinstance(items, list | tuple) else (items,)


Text = Annotated[str, Field(min_length=1, max_length=500)]
Address = Annotated[StrictInt, Field(ge=0, le=65535)]
NumberType = Annotated[
    Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64"], AnyCase
]
WordOrder = Annotated[Literal["ABCD", "CDAB", "BADC", "DCBA"], BeforeValidator(_word_order)]
FullScale = Annotated[StrictInt, Field(ge=1, le=2**32)]


@lru_cache(maxsize=4096)
def path_steps(path: str) -> tuple[Step, ...]:
    """Return the keys, indices and slices that lead to a value in a message.

    >>> path_steps('data."port[1]".axes[0].X-Axis'), path_steps("$")
    (('data', 'port[1]', 'axes', 0, 'X-Axis'), ())
    """
    text, at = re.sub(r"^\$(?=$|[.\[])", "", path.strip()), 0
    steps: list[Step] = []
    while at < len(text):
        if not (step := _STEP.match(text, at)):
            raise ValueError(
                f"{path[:80]!r} is no path, from {text[at : at + 20]!r} on; write it like "
                'a.b[0].c, and put a key that holds dots or brackets in "double quotes"'
            )
        steps.append(_step(step))
        at = step.end()
    return tuple(steps)


def _step(step: re.Match[str]) -> Step:
    if step["each"] or step["colon"]:
        return slice(*(end and int(end) for end in step.group("start", "stop")))
    if step["index"]:
        return int(step["index"])
    return step["name"] or step["quoted"] or step["bracketed"] or ""


class Value(Table):
    """A place in a device's data. Text alone names it, and a whole number is a Modbus address.

    Of several paths, the first that matches counts.
    """

    path: Annotated[tuple[Text, ...], BeforeValidator(_one_or_many), Field(max_length=8)] = ()
    address: Address | None = None
    node: Text | None = None
    metric: Text | None = None
    input: Annotated[StrictInt, Field(ge=1, le=256)] | None = None
    function: Literal[3, 4] | None = None
    encoding: Annotated[Literal["hex", "base64"], AnyCase] | None = None
    byte: Annotated[StrictInt, Field(ge=0, le=2**24)] | None = None
    stride: Annotated[StrictInt, Field(ge=1, le=4096)] | None = None
    count: Annotated[StrictInt, Field(ge=1, le=MAX_SAMPLES)] | None = None
    type: NumberType | None = None
    word_order: WordOrder | None = None
    mask: Annotated[StrictInt, Field(ge=1, lt=2**32)] | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    range: tuple[Number, Number] | None = None
    full_scale_counts: FullScale | None = None
    scale_by: "Value | None" = None
    power_of_ten: "Value | None" = None
    unit: Text | None = None
    optional: bool = False

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, data: Any) -> Any:
        return long_form(data)

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("can't be 0; leave it out if the value is already in its unit")
        return scale

    @model_validator(mode="after")
    def _one_scaling(self) -> Self:
        if self.range and (abs(self.scale) != 1 or self.offset):
            raise ValueError("give either range, or scale and offset; only scale = -1 may join it")
        if any(one and (one.scale_by or one.power_of_ten) for one in self.factors):
            raise ValueError("scale_by and power_of_ten can't have factors of their own")
        return self

    @property
    def factors(self) -> "tuple[Value | None, Value | None]":
        """The other values that this one is multiplied with."""
        return self.scale_by, self.power_of_ten

    @property
    def registers(self) -> int:
        """How many Modbus registers it takes up."""
        size = TYPE_BYTES[self.type or "uint16"]
        return ((self.byte or 0) + ((self.count or 1) - 1) * (self.stride or size) + size + 1) // 2

    @property
    def where(self) -> str:
        """Its place, for people."""
        named = [f"{key} {at}" for key in PLACES[1:] if (at := getattr(self, key)) is not None]
        byte = [] if self.byte is None else [f"byte {self.byte}"]
        return ", ".join([*named, *self.path[:1], *byte])


class Check(Value):
    """A value that says whether the others can be trusted. With `good = []` it must be absent."""

    good: Annotated[tuple[bool | Number | str, ...] | None, BeforeValidator(_one_or_many)] = None
    least: Number | None = None
    most: Number | None = None
    otherwise: Annotated[Literal["bad-status", "lost-packets", "stale", "skip"], AnyCase] = (
        "bad-status"
    )

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        if self.good is None and self.least is None and self.most is None:
            raise ValueError("say what is in order, with good, least or most")
        return self


def unit_scaling(part: str, value: Value) -> dict[str, Any]:
    """Return the keys that bring a value that is no amplitude into degrees, rpm or Hz."""
    units = _UNITS.get(part, {})
    if value.unit is None:
        return {"unit": next(iter(units), None)}
    if not units:
        raise ValueError("takes no unit; remove it, and use scale if need be")
    factor = {name.lower(): one for name, one in units.items()}.get(value.unit.strip().lower())
    if factor is None:
        raise ValueError(f"unknown unit {value.unit[:40]!r}; use one of {', '.join(units)}")
    return {"scale": value.scale * factor, "offset": value.offset * factor}


def long_form(value: Any) -> Any:
    """Return a value as a table, however it was written."""
    if isinstance(value, int) and not isinstance(value, bool):
        return {"address": value}
    return {"path": value} if isinstance(value, str | list) else value
