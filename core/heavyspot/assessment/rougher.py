"""A machine that comes back from work much rougher than it went in.

The new baseline would take that for normal, so the levels from before are kept with the work.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heavyspot.assessment.findings import Diagnosis, series_at
from heavyspot.assessment.lasting import RAISING
from heavyspot.assessment.profile import MachineProfile
from heavyspot.assessment.seen import at_speed, known_medians, place_of
from heavyspot.assessment.series import COLUMNS, LIMIT, IndicatorSeries
from heavyspot.assessment.work import last_work
from heavyspot.diagnosis import UNKNOWN, Finding, finding
from heavyspot.events import Level, WorkDone
from heavyspot.history import LatestReadings
from heavyspot.machine import Machine
from heavyspot.reading import Reading, from_microseconds, microseconds

_KIND = "since the work"
# Load and a new fit can double a level, and fresh grease can treble the broadband one.
_ROUGHER = {"overall": 3.0, "broadband": 4.0}
_NAMES = {"overall": "the level", "broadband": "broadband vibration"}
_LEAST_SHARE = 0.4  # of its limit: under this, a level is still that of a new machine
_LOOKED_BACK = 24  # points, so that the highest of them has seen the usual loads
_ACTION = (
    "Check the work: alignment, fits, bolts and lubrication. If all is well, reset the baseline."
)


def with_levels_before(
    work: WorkDone,
    findings: Sequence[Finding],
    profile: MachineProfile,
    newest: LatestReadings,
    reading: Reading | None,
) -> WorkDone:
    """Return new work with the levels that the machine must not greatly exceed after it."""
    earlier, rpm, levels = last_work(profile.events), None, list[Level]()
    if reading and reading.time_us >= profile.repaired_us:
        series, _ = series_at(profile, newest, reading, closely=True)
        series = series[series.time_us < microseconds(work.time)]
        if len(series.rpm):
            rpm = float(series.rpm[-1])
            levels = _highest(at_speed(series, rpm)[-_LOOKED_BACK:], profile.yardstick.channels)
    if earlier and (not levels or any(one.kind == _KIND for one in findings)):
        rpm, levels = earlier.rpm_before, list(earlier.levels_before)
    if work.work == "sensor-replaced":  # the old one may have read too little
        levels = [one for one in levels if work.where not in (None, one.channel)]
    return work.model_copy(update={"rpm_before": rpm, "levels_before": tuple(levels)})


def with_rougher(
    diagnosis: Diagnosis, profile: MachineProfile, newest: LatestReadings, reading: Reading
) -> Diagnosis:
    """Return the diagnosis with a symptom if the last work has left the machine rougher."""
    work, machine = last_work(profile.events), profile.machine
    named = any(one.fault != "sensor" for one in diagnosis.faults)
    if not (work and work.rpm_before) or named or profile.job_open:
        return diagnosis
    rollups = at_speed(profile.series, work.rpm_before)[:RAISING]
    settled = len(rollups.rpm) == RAISING
    if settled and not any(_times_before(one, rollups, machine) for one in work.levels_before):
        return diagnosis
    series, _ = series_at(profile, newest, reading, closely=True)
    series = at_speed(series[series.time_us >= profile.repaired_us], work.rpm_before)
    standing = [one for one in work.levels_before if _times_before(one, series, machine)]
    if not standing:
        return diagnosis
    # Chosen by the first readings, so that the headline holds still.
    level = max(standing, key=lambda one: _times_before(one, series[:RAISING], machine))
    found = _symptom(level, series, machine)
    return replace(diagnosis, symptoms=(*diagnosis.symptoms, found))


def _highest(series: IndicatorSeries, channels: Sequence[str]) -> list[Level]:
    highest = np.fmax.reduce(series.value, axis=0)
    return [
        Level(indicator=indicator, channel=channel, value=value)
        for row, channel in enumerate(channels)
        for indicator in _ROUGHER
        if (value := float(highest[row, COLUMNS.index(indicator)])) > 0
    ]


def _times_before(level: Level, series: IndicatorSeries, machine: Machine) -> float:
    """Return a level now over what it was, if it came back rougher and has stayed so; else 0."""
    if not (place := place_of(level, machine)):
        return 0.0
    (channel, column), least = place, _ROUGHER[level.indicator]
    ratios = known_medians(series.value[:, channel, column], RAISING) / level.value
    shares = known_medians(series.value[:, channel, LIMIT], RAISING)[:1]
    slight = level.indicator == "overall" and bool((shares < _LEAST_SHARE).any())
    stands = len(ratios) and ratios[0] > least and ratios.min() > least / 2 and not slight
    return float(ratios[-1]) if stands else 0.0


def _symptom(level: Level, series: IndicatorSeries, machine: Machine) -> Finding:
    ratio = _times_before(level, series, machine)
    (channel,) = machine.renamed({level.channel: None})
    found = finding(
        UNKNOWN,
        f"{_NAMES[level.indicator]} at {channel} is {ratio:.1f} times what it was before the work",
        kind=_KIND,
        where=machine.channels[channel].bearing or channel,
        indicator=level.indicator,
        channel=channel,
    )
    since, seen = (from_microseconds(int(time_us)) for time_us in series.time_us[[0, -1]])
    lasted = {"since": since, "seen": seen, "readings": len(series.time_us)}
    return found.model_copy(update={**lasted, "action": _ACTION})
