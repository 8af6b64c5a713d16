"""The samples behind a reading, and the compact form in which they are sent and stored.

That form is a line of JSON, and then one zlib stream. It holds each row as the differences of
16-bit steps, with all low bytes before all high ones, which lets the slow part of a signal shrink.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, field_validator

from heavyspot.basics.arrays import Reals
from heavyspot.basics.units import sample_unit_name
from heavyspot.basics.userfile import describe
from heavyspot.errors import InputError
from heavyspot.machine import MAX_CHANNELS
from heavyspot.reading import Name, State, microseconds

MAX_WAVEFORM_BYTES = 1_000_000  # under the megabyte that many brokers allow
MAX_WAVEFORM_VALUES = 480_000  # of all rows; so many fit even if they don't shrink
LEAST_SAMPLES = 64
UNCALIBRATED = "uncalibrated"
_MAX_HEAD_BYTES = 64 * 1024
_STEPS = 65_535

Reason = Literal["first", "schedule", "change", "asked", "upload"]
_Value = Annotated[float, Field(ge=-1e12, le=1e12)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, frozen=True)


class Sensor(_Part):
    """A channel's unit. One that is not `calibrated` only says which quantity is measured."""

    unit: Annotated[str, Field(max_length=32)]
    calibrated: bool = True

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str) -> str:
        return sample_unit_name(unit)

    @property
    def label(self) -> str:
        """The unit, as far as it may be stated."""
        return self.unit if self.calibrated else UNCALIBRATED


class Capture(_Part):
    """What a waveform is of. `time` is its reading's, at the end of the window."""

    machine: Name
    time: AwareDatetime
    reason: Reason = "schedule"
    sample_rate_hz: Annotated[float, Field(ge=1, le=1e7)]
    rpm: Annotated[float, Field(ge=0, le=1e6)] | None = None  # None unless it was measured
    state: State = "steady"
    channels: Annotated[dict[Name, Sensor], Field(min_length=1, max_length=MAX_CHANNELS)]

    @property
    def time_us(self) -> int:
        """Microseconds since 1970."""
        return microseconds(self.time)


class _Head(Capture):
    """`rows` gives each row's lowest value and its step. One more than the channels is the tach."""

    samples: Annotated[int, Field(ge=LEAST_SAMPLES, le=MAX_WAVEFORM_VALUES)]
    rows: Annotated[list[tuple[_Value, _Value]], Field(max_length=MAX_CHANNELS + 1)]


@dataclass(frozen=True)
class Waveform:
    """`samples` has a row for each channel, in its unit, from the start of the reading's window."""

    capture: Capture
    samples: Reals
    tach: Reals | None = None

    @property
    def duration_s(self) -> float:
        """The length of the samples."""
        return float(self.samples.shape[1] / self.capture.sample_rate_hz)

    def row(self, channel: str) -> Reals:
        """Return one channel's samples."""
        return np.asarray(self.samples[list(self.capture.channels).index(channel)])

    def within(self, values: int) -> Self:
        """Return the start of the waveform, with at most so many values in all its rows."""
        count = max(LEAST_SAMPLES, values // (len(self.samples) + (self.tach is not None)))
        tach = None if self.tach is None else self.tach[:count]
        return replace(self, samples=self.samples[:, :count], tach=tach)


def pack(waveform: Waveform) -> bytes:
    """Return the MQTT payload. A sample is off by at most 1/131,070 of its row's range."""
    short = waveform.within(MAX_WAVEFORM_VALUES)
    rows = np.array([*short.samples, *([] if short.tach is None else [short.tach])], float)
    low = rows.min(axis=1, keepdims=True)
    step = (rows.max(axis=1, keepdims=True) - low) / _STEPS
    counts = np.rint((rows - low) / np.where(step > 0, step, 1)).astype("<u2")
    counts[:, 1:] = np.diff(counts)
    body = counts.view(np.uint8).reshape(-1, 2).T.tobytes()
    scales = list(zip(low[:, 0].tolist(), step[:, 0].tolist(), strict=True))
    head = _Head(**dict(short.capture), samples=rows.shape[1], rows=scales)
    return head.model_dump_json().encode() + b"\n" + zlib.compress(body, 1)


def unpack(payload: bytes) -> Waveform:
    """Return the waveform in an MQTT payload, or raise InputError with the cause."""
    if len(payload) > MAX_WAVEFORM_BYTES:
        raise InputError(f"{len(payload):,} bytes is over the limit of {MAX_WAVEFORM_BYTES:,}")
    text, _, packed = payload.partition(b"\n")
    try:
        head = _Head.model_validate_json(text[:_MAX_HEAD_BYTES], strict=True)
    except ValidationError as error:
        raise InputError(f"the waveform's first line: {describe(error)}") from None
    count, channels = len(head.rows), len(head.channels)
    if not 1970 <= head.time.year <= 2200:
        raise InputError(f"the year {head.time.year} is outside 1970 to 2200; set the clock")
    if count - channels not in (0, 1):
        raise InputError(f"the waveform has {count} rows for {channels} channels")
    if count * head.samples > MAX_WAVEFORM_VALUES:
        raise InputError(f"the waveform has over {MAX_WAVEFORM_VALUES:,} values")
    planes = np.frombuffer(_inflated(packed, 2 * count * head.samples), np.uint8).reshape(2, -1)
    differences = np.ascontiguousarray(planes.T).view("<u2").reshape(count, -1)
    low, step = np.array(head.rows).T[:, :, None]
    rows = low + step * np.cumsum(differences, axis=1, dtype=np.uint16)
    capture = Capture(**{name: getattr(head, name) for name in Capture.model_fields})
    return Waveform(capture, rows[:channels], rows[-1] if count > channels else None)


def _inflated(packed: bytes, size_bytes: int) -> bytes:
    inflater = zlib.decompressobj()
    try:
        body = inflater.decompress(packed, size_bytes + 1)
    except zlib.error:
        body = b""
    if len(body) != size_bytes or not inflater.eof:
        raise InputError("the waveform's samples are damaged, or are not as many as it states")
    return body
