"""Faults of the measuring chain that no single reading shows."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.series import IndicatorSeries
from heavyspot.basics.kept import per_object
from heavyspot.diagnosis import Finding, finding
from heavyspot.history import (
    BROADBAND,
    DAY_US,
    OVERALL,
    LatestReadings,
    indicators_of,
)
from heavyspot.reading import Reading, from_microseconds

# Sensors report each at their own pace, so one is missed only well after its longest silence.
_MISSED_POINTS, _MISSED_GAPS = 12, 3
# Vibration never repeats to the last digit for so long, if it hardly ever did before.
_FROZEN_POINTS, _EARLIER_POINTS, _VARIED_SHARE = 24, 12, 0.8
# A running neighbour shakes a casing, but puts little acceleration into it.
_AS_RUNNING = 0.7


def mute_sensors(profile: MachineProfile, reading: Reading) -> Iterator[Finding]:
    """Yield the channels that have stopped reporting, while the others go on."""
    series, sent = profile.series, profile.machine.renamed(reading.channels)
    for row, name in enumerate(profile.yardstick.channels):
        if name in sent:
            continue
        heard_us = series.time_us[_heard(series, row)]
        if len(heard_us) < 2 or (series.time_us > heard_us[-1]).sum() < _MISSED_POINTS:
            continue
        usual_us = np.median(np.diff(heard_us[-_MISSED_POINTS:]))
        if reading.time_us - heard_us[-1] > max(DAY_US, _MISSED_GAPS * usual_us):
            since = from_microseconds(int(heard_us[-1]))
            words = f"channel {name} has sent nothing sound since {since:%Y-%m-%d %H:%M} UTC"
            yield _lasted(name, words, int(heard_us[-1]), reading, _MISSED_POINTS)


def frozen_sensors(profile: MachineProfile, reading: Reading) -> Iterator[Finding]:
    """Yield the channels that repeat one level, as a gateway does for a sensor that it has lost."""
    stuck = _stuck_levels(profile)
    for name, sent in profile.machine.renamed(reading.channels).items() if stuck else ():
        if name in stuck and sent.overall is not None:
            level, since_us = stuck[name]
            if indicators_of(sent, rpm=reading.rpm, has_shaft=False).values[OVERALL] == level:
                words = f"channel {name} has stuck at {level:g}, so it shows nothing new"
                yield _lasted(name, words, since_us, reading, _FROZEN_POINTS)


@per_object
def _stuck_levels(profile: MachineProfile) -> dict[str, tuple[float, int]]:
    """Return the level that a channel's last rollups repeat, and since when."""
    series, stuck = profile.series, {}
    for name, levels in zip(profile.yardstick.channels, series.value[..., OVERALL].T, strict=True):
        if len(levels) < _FROZEN_POINTS or (levels[-_FROZEN_POINTS:] != levels[-1]).any():
            continue
        first = int(np.max(np.flatnonzero(levels != levels[-1]), initial=-1)) + 1
        earlier = levels[:first][-_EARLIER_POINTS:]
        if len(np.unique(earlier[~np.isnan(earlier)])) >= _VARIED_SHARE * _EARLIER_POINTS:
            stuck[name] = float(levels[-1]), int(series.time_us[first])
    return stuck


def stuck_speed(profile: MachineProfile, newest: LatestReadings) -> Finding | None:
    """Return a finding if the last readings say that it stands, and vibrate as if it ran."""
    latest = map(newest.fetch, (point.time_us for point in reversed(newest.recent)))
    shaking = list(takewhile(lambda one: one and _shakes(profile, one), latest))
    if len(shaking) < 3 or shaking[-1] is None:
        return None
    words = "the speed reads 0, but it vibrates as if it ran, so nothing is judged"
    found = _lasted("speed", words, shaking[-1].time_us, newest.latest, len(shaking))
    return found.model_copy(update={"action": "Check the speed signal."})


def _shakes(profile: MachineProfile, reading: Reading) -> bool:
    if not reading.stopped or not profile.baselines.learned:
        return False
    usual = profile.baselines.learned[0].channels
    for name, sent in profile.machine.renamed(reading.channels).items():
        if name in usual and not sent.quality and sent.overall is not None:
            now = indicators_of(sent, rpm=None, has_shaft=False).values
            then = usual[name].indicators.values
            shares = [a / b for at in (OVERALL, BROADBAND) if (a := now[at]) and (b := then[at])]
            if shares and min(shares) > (_AS_RUNNING if len(shares) > 1 else 1 / _AS_RUNNING):
                return True
    return False


def _heard(series: IndicatorSeries, row: int) -> np.ndarray:
    return np.asarray(~np.isnan(series.value[:, row, : BROADBAND + 1]).all(axis=1))


def _lasted(where: str, words: str, since_us: int, reading: Reading, count: int) -> Finding:
    lasted = {"since": from_microseconds(since_us), "seen": reading.time, "readings": count}
    return finding("sensor", words, where=where).model_copy(update=lasted)
