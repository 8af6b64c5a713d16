"""What trends keep of a reading, and of all the readings in a span of time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from heavyspot.basics.kept import per_object
from heavyspot.history.indicators import Indicators, indicators_of, summary_of
from heavyspot.reading import Reading

# 1X goes with up to the cube of speed, so it changes by 12 % at most within a band.
BAND_RATIO = 1.04
STOPPED_BAND, TRANSIENT_BAND = -1, -2
NO_SPEED_BAND, NO_SPEED = 1000, -1.0  # of a running machine whose readings hold no speed
# A rollup's indicators rest on the first reading in each of this many parts of its span.
SAMPLE_PARTS = 5

Vector1X = tuple[str, float, float | None]  # unit, amplitude, phase
# How surely the shaft turned: seen by a tach or a drive, merely stated, or not known.
Turning = Literal["seen", "stated", "assumed"]


@dataclass(frozen=True, slots=True)
class TrendPoint:
    """A reading's speed, sound 1X vectors and indicators.

    As a rollup it stands for `count` readings up to `last_us`. Its time, speed and vectors are then
    the first one's, and its indicators are those of a sample spread over the span.
    """

    time_us: int
    rpm: float
    x1: Mapping[str, Vector1X]
    count: int = 1
    last_us: int = 0
    indicators: Mapping[str, Indicators] = field(default_factory=dict)
    turning: Turning = "stated"

    def __post_init__(self) -> None:
        if self.last_us < self.time_us:
            object.__setattr__(self, "last_us", self.time_us)


def speed_band(rpm: float) -> int:
    """Return the number of a running speed's band."""
    return math.floor(math.log(rpm) / math.log(BAND_RATIO))


def band_of(reading: Reading) -> int:
    """Return a reading's speed band, or the band for stops or for run-ups and coast-downs."""
    if reading.stopped:
        return STOPPED_BAND
    if not reading.steady:
        return TRANSIENT_BAND
    return NO_SPEED_BAND if reading.rpm is None else speed_band(reading.rpm)


def vectors_of(reading: Reading) -> TrendPoint:
    """Return a reading's trend point without indicators, which take longer to work out."""
    time_us, steady = reading.time_us, reading.steady
    rpm = reading.rpm_or(NO_SPEED) if steady or not reading.stopped else 0.0
    if not steady or reading.speed_source == "nominal":
        return TrendPoint(time_us, rpm, {})
    x1 = {
        name: (sent.unit, vector.amp, vector.phase)
        for name, sent in reading.channels.items()
        if (vector := sent.x1) and not sent.quality
    }
    return TrendPoint(time_us, rpm, x1, 1, time_us)


@per_object
def trend_point_of(reading: Reading) -> TrendPoint:
    """Return what trends keep of a reading."""
    point = vectors_of(reading)
    if not reading.steady:
        return point
    # A sensor that sends 1X and no speed has found the shaft by its own means.
    has_shaft = reading.rpm is None or reading.speed.source != "nominal"
    indicators = {
        name: indicators_of(sent, rpm=reading.rpm, has_shaft=has_shaft)
        for name, sent in reading.channels.items()
        if not sent.quality
    }
    return TrendPoint(point.time_us, point.rpm, point.x1, 1, 0, indicators, turning_of(reading))


def rolled_up(first: TrendPoint, sample: Sequence[TrendPoint]) -> TrendPoint:
    """Return a rollup with the indicators of a sample of its readings."""
    turning = sample[0].turning if sample else first.turning
    return replace(first, indicators=summaries_of(sample), turning=turning)


def summaries_of(points: Sequence[TrendPoint]) -> dict[str, Indicators]:
    """Return each channel's robust centre and scatter."""
    names = dict.fromkeys(name for point in points for name in point.indicators)
    return {
        name: summary_of([point.indicators[name] for point in points if name in point.indicators])
        for name in names
    }


def turning_of(reading: Reading) -> Turning:
    """Return how surely a steady reading's shaft turned."""
    if reading.speed_source == "nominal":
        return "assumed"
    told = "speed" in reading.model_fields_set and reading.speed.source != "spectrum"
    phased = any(sent.x1 and sent.x1.phase is not None for sent in reading.channels.values())
    return "seen" if told or phased else "stated"
