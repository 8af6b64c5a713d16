"""The reading: what was measured on one machine at one time. It holds facts, no verdicts."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from heavyspot.basics.units import GRAVITY_M_S2, Quantity, amplitude_unit
from heavyspot.basics.userfile import describe
from heavyspot.basics.vectors import polar
from heavyspot.errors import InputError
from heavyspot.machine import MAX_CHANNELS

MAX_READING_BYTES = 256 * 1024
ORDERS = 8
MAX_PEAKS = 128
MAX_SWEEP_POINTS = 400
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

# A sensor's own noise and the floor's vibration. The smoothest running machines are over them.
_AT_REST_G = 0.01
_AT_REST_SI = {
    Quantity.ACCELERATION: 0.1,
    Quantity.VELOCITY: 0.15e-3,
    Quantity.DISPLACEMENT: 0.3e-6,
}

Size = Annotated[float, Field(ge=0, le=1e12)]
Name = Annotated[str, Field(min_length=1, max_length=128)]
State = Literal["steady", "run-up", "coast-down", "stopped"]


class _Part(BaseModel):
    # Unknown keys are ignored, so that a newer agent can talk to an older service.
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, frozen=True)


@dataclass(slots=True)  # a reading has dozens, and this is a fifth of a model's memory
class Vector:
    """An order's amplitude, and its lag in degrees behind the tach, if there is one."""

    amp: Size
    phase: Annotated[float, Field(ge=-720, le=720)] | None = None

    @property
    def value(self) -> complex:
        """The vector as a complex number; real when there is no phase."""
        return polar(self.amp, self.phase or 0.0)


class Envelope(_Part):
    """How the high-frequency ringing is modulated.

    A peak is (hz, depth): the line over the mean of the squared envelope, which is 0 for steady
    noise and 2 for sharp, regular impacts. `repeat_hz` is one over the usual time from an impact
    to the next, which shows even when impacts come in bursts and make no line.
    """

    band_hz: tuple[Size, Size]
    resolution_hz: Size
    peaks: Annotated[list[tuple[Size, Size]], Field(max_length=MAX_PEAKS)] = Field(
        default_factory=list
    )
    repeat_hz: Size | None = None


class ChannelReading(_Part):
    """One sensor's part of a reading. Amplitudes are in `unit`; a peak is (hz, amplitude)."""

    unit: Annotated[str, Field(max_length=32)]
    x1: Vector | None = None
    x2: Vector | None = None
    x3: Vector | None = None
    x4: Vector | None = None
    x5: Vector | None = None
    x6: Vector | None = None
    x7: Vector | None = None
    x8: Vector | None = None
    overall: Size | None = None
    noise: Size | None = None
    broadband_g: Size | None = None
    kurtosis: Size | None = None
    peaks: Annotated[list[tuple[Size, Size]], Field(max_length=MAX_PEAKS)] = Field(
        default_factory=list
    )
    envelope: Envelope | None = None
    quality: Annotated[list[Name], Field(max_length=8)] = Field(default_factory=list)
    unit_assumed: bool = False

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str) -> str:
        amplitude_unit(unit)
        return unit

    @model_validator(mode="after")
    def _holds_a_size(self) -> Self:
        if (
            self.x1 is None
            and self.overall is None
            and self.broadband_g is None
            and not self.quality
        ):
            raise ValueError("has no x1, overall or broadband_g; add one of them")
        return self

    @property
    def acceleration_g(self) -> float | None:
        """The broadband level, which an accelerometer may also send as its overall."""
        if self.broadband_g is not None or self.overall is None:
            return self.broadband_g
        unit = amplitude_unit(self.unit)
        in_g = self.overall * unit.peak_si / 2**0.5 / GRAVITY_M_S2
        return in_g if unit.quantity is Quantity.ACCELERATION else None

    @property
    def at_rest(self) -> bool:
        """Whether every level that was sent is that of a machine at a standstill."""
        unit, level = (
            amplitude_unit(self.unit),
            max(self.overall or 0, self.x1.amp if self.x1 else 0),
        )
        rms_si = level * unit.peak_si / 2**0.5
        return not (self.quality or self.unit_assumed) and (
            rms_si < _AT_REST_SI[unit.quantity] and (self.broadband_g or 0) < _AT_REST_G
        )

    @property
    def orders(self) -> tuple[Vector | None, ...]:
        """1X to 8X."""
        return (self.x1, self.x2, self.x3, self.x4, self.x5, self.x6, self.x7, self.x8)


class Speed(_Part):
    """Where `rpm` came from, and why there is no phase when a tach should have given one."""

    source: Literal["tach", "drive", "spectrum", "nominal"] = "tach"
    spread: Size = 0.0
    repaired_pulses: Annotated[int, Field(ge=0)] = 0
    tach_problem: Annotated[str, Field(max_length=300)] | None = None


class SweepPoint(_Part):
    """1X over a few turns of a run-up or coast-down, in each channel's unit."""

    rpm: Annotated[float, Field(gt=0, le=1e6)]
    x1: Annotated[dict[Name, Vector], Field(max_length=MAX_CHANNELS)]


class SpoolState(_Part):
    """An agent that sends this keeps the reading until it gets a receipt."""

    waiting: Annotated[int, Field(ge=0, le=2**53)] = 0
    dropped: Annotated[int, Field(ge=0, le=2**53)] = 0


class Reading(_Part):
    """One measurement. Its identity is (`machine`, `time`)."""

    machine: Name
    time: AwareDatetime
    rpm: Annotated[float, Field(ge=0, le=1e6)] | None = None
    state: State = "steady"
    duration_s: Size | None = None
    speed: Speed = Speed()
    channels: Annotated[dict[Name, ChannelReading], Field(min_length=1, max_length=MAX_CHANNELS)]
    sweep: Annotated[list[SweepPoint], Field(max_length=MAX_SWEEP_POINTS)] = Field(
        default_factory=list
    )
    spool: SpoolState | None = None

    @field_validator("time")
    @classmethod
    def _plausible_year(cls, time: datetime) -> datetime:
        if not 1970 <= time.year <= 2200:
            raise ValueError(f"the year {time.year} is outside 1970 to 2200; set the clock")
        return time

    @property
    def time_us(self) -> int:
        """Microseconds since 1970: the same for one instant written in two time zones."""
        return microseconds(self.time)

    @property
    def stopped(self) -> bool:
        """Whether the shaft stood still. The speed alone may say so or, without one, the levels."""
        if self.rpm is None and "state" not in self.model_fields_set:
            return all(channel.at_rest for channel in self.channels.values())
        return self.state == "stopped" or (self.rpm is not None and self.rpm < 1)

    @property
    def speed_source(self) -> str:
        """Where the speed came from. One that is missing can only be assumed."""
        return "nominal" if self.rpm is None else self.speed.source

    def rpm_or(self, nominal_rpm: float) -> float:
        """Return the speed that was sent, or else the nominal one."""
        return nominal_rpm if self.rpm is None else self.rpm

    @property
    def steady(self) -> bool:
        """Whether the shaft turned at a steady speed."""
        return self.state == "steady" and not self.stopped

    def to_json(self) -> str:
        """Return the MQTT payload."""
        return self.model_dump_json(exclude_unset=True)


def microseconds(time: datetime) -> int:
    """Return microseconds since 1970."""
    return (time - EPOCH) // _MICROSECOND


def from_microseconds(time_us: float) -> datetime:
    """Return the time in UTC."""
    return EPOCH + timedelta(microseconds=time_us)


def parse_reading(payload: bytes | str) -> Reading:
    """Return the reading in an MQTT payload, or raise InputError with the cause."""
    if len(payload) > MAX_READING_BYTES:
        raise InputError(f"{len(payload):,} bytes is over the limit of {MAX_READING_BYTES:,}")
    if isinstance(payload, bytes):
        payload = payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\x00")  # as PLCs write strings
    try:
        return Reading.model_validate_json(payload, strict=True)
    except ValidationError as error:
        raise InputError(describe(error)) from None
