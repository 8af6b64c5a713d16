"""A finding as it stood when somebody acted on it, and its levels in the readings since."""

import numpy as np

from heavyspot.assessment.findings import series_at
from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.series import COLUMNS, IndicatorSeries
from heavyspot.basics.arrays import Reals, running_medians
from heavyspot.diagnosis import UNKNOWN, Finding
from heavyspot.events import Level, SeenFinding
from heavyspot.history import LatestReadings
from heavyspot.machine import Machine
from heavyspot.reading import Reading, microseconds

# Within this, speed alone moves 1X by a fifth at most.
LIKE_SPEED = 0.07
_LAST_POINTS = 12


def seen_finding(
    found: Finding, profile: MachineProfile, newest: LatestReadings, reading: Reading
) -> SeenFinding:
    """Return a finding with its levels: its own indicator's, its trend's, and the overall."""
    series, _ = series_at(profile, newest, reading, closely=True)
    last_us = microseconds(found.seen) if found.seen else reading.time_us
    series = series[series.time_us <= max(last_us, series.time_us[0])]
    rpm = float(series.rpm[-1])
    began_us = min(microseconds(found.since or reading.time), int(series.time_us[-1]))
    series = at_speed(series[series.time_us >= began_us], rpm)[-_LAST_POINTS:]
    names, channels = [found.indicator], profile.yardstick.channels
    names += [found.trend.indicator, "overall"] if found.trend else ["overall"]
    channel = found.channel or (found.trend.channel if found.trend else None)
    if channel is None:
        sizes = np.nansum(series.value[..., COLUMNS.index(found.indicator)], axis=0)
        channel = channels[int(sizes.argmax())]
    levels = (_level(series, channels, channel, name) for name in dict.fromkeys(names))
    return SeenFinding(
        **found.model_dump(include={"fault", "kind", "where", "urgency", "since"}),
        evidence=found.evidence[0],
        rpm=rpm,
        levels=() if found.fault == "sensor" else tuple(filter(None, levels)),
    )


def key_of(seen: SeenFinding) -> tuple[str, str | None]:
    """Return the key of the finding that this was."""
    return seen.fault, seen.kind if seen.fault == UNKNOWN else seen.where


def at_speed(series: IndicatorSeries, rpm: float) -> IndicatorSeries:
    """Return the points whose levels can be compared with those at this speed."""
    return series[np.abs(series.rpm - rpm) <= LIKE_SPEED * rpm]


def place_of(level: Level, machine: Machine) -> tuple[int, int] | None:
    """Return a level's channel and column in a series, unless the channel has gone."""
    (name,) = machine.renamed({level.channel: None})
    if name not in machine.channels or level.indicator not in COLUMNS:
        return None
    return [*machine.channels].index(name), COLUMNS.index(level.indicator)


def known_medians(values: Reals, count: int) -> Reals:
    """Return the median of each so many known values in a row; nothing if there are fewer."""
    return running_medians(values[~np.isnan(values)], count)


def _level(series: IndicatorSeries, channels: list[str], channel: str, name: str) -> Level | None:
    """What comes and goes is taken as it is when it comes."""
    at = (slice(None), channels.index(channel), COLUMNS.index(name))
    value, usual, high = series.value[at], series.usual[at], series.strength[at] >= 1
    rows = np.flatnonzero(high if high.any() else ~np.isnan(value))[-3:]
    if not len(rows):
        return None
    return Level(
        indicator=name,
        channel=channel,
        value=float(np.median(value[rows])),
        usual=None if np.isnan(usual[rows[-1]]) else float(usual[rows[-1]]),
    )
