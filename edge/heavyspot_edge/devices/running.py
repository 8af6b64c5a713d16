"""The signs that a machine runs, beside which a speed or a level of 0 is a fault."""

from heavyspot.basics.units import DISPLACEMENT_UNIT, VELOCITY_UNIT
from heavyspot.reading import ChannelReading, Reading

# A neighbour shakes a standing machine, and a barred shaft shows its runout, but not this much.
_RUNNING = {VELOCITY_UNIT: 1.8, DISPLACEMENT_UNIT: 25.0}
_RUNNING_G = 0.25


def shows_running(sent: ChannelReading) -> bool:
    """Say whether a channel shakes more than a standing machine can."""
    if sent.quality or sent.unit_assumed:
        return False
    level = max(sent.overall or 0, sent.x1.amp if sent.x1 else 0, *(amp for _, amp in sent.peaks))
    shakes = sent.unit in _RUNNING and level > _RUNNING[sent.unit]
    return shakes or (sent.acceleration_g or 0) > _RUNNING_G


def without_false_zeros(reading: Reading) -> Reading:
    """Flag levels of exactly 0 on a running machine, as a gateway gives for a lost sensor."""
    channels = reading.channels
    zeros = [
        name
        for name, sent in channels.items()
        if not sent.quality and 0 in (_level(sent), sent.broadband_g)
    ]
    if not zeros or not ((reading.rpm or 0) >= 1 or any(map(shows_running, channels.values()))):
        return reading
    mended = {name: _without_zero(channels[name]) for name in zeros}
    return reading.model_copy(update={"channels": channels | mended})


def _level(sent: ChannelReading) -> float | None:
    sizes = sent.overall, sent.x1.amp if sent.x1 else None, sent.broadband_g
    return next((size for size in sizes if size is not None), None)


def _without_zero(sent: ChannelReading) -> ChannelReading:
    """A broadband of 0 must not silence a good level beside it."""
    if _level(sent) == 0:
        return ChannelReading(unit=sent.unit, quality=["dead"])
    fields = sent.model_dump(exclude_unset=True, exclude={"broadband_g"})
    return ChannelReading.model_validate(fields)
