"""The user's own alarms, from the machine file. They name no cause, and nothing explains them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from heavyspot.assessment.findings import Diagnosis
from heavyspot.assessment.lasting import OF_LAST, RAISING
from heavyspot.assessment.profile import MachineProfile
from heavyspot.diagnosis import UNKNOWN, Finding, symptom
from heavyspot.history import LatestReadings, Point, alarm_level, points_of
from heavyspot.machine import Alarm
from heavyspot.reading import Reading, from_microseconds

_KIND = "alarm: "
_RELEASE = 0.9  # of the limit, so that a level which wavers about it is one alarm
_OVERWHELMING = 2.0  # times the limit needs no second look
_ACTION = "It is over an alarm of your own: look at the machine and its spectrum."


def is_alarm(found: Finding) -> bool:
    """Say whether a symptom is one of the user's alarms."""
    return found.fault == UNKNOWN and (found.kind or "").startswith(_KIND)


def with_alarms(
    diagnosis: Diagnosis, profile: MachineProfile, newest: LatestReadings, reading: Reading
) -> Diagnosis:
    """Return the diagnosis with a symptom for each alarm that stands."""
    machine = profile.machine
    if not machine.alarms:
        return diagnosis
    ran_us = [*profile.series.time_us.tolist(), *profile.tick_series(newest).time_us.tolist()]
    times_us = sorted({t for t in (*ran_us, reading.time_us) if t <= reading.time_us}, reverse=True)

    @cache
    def measured(time_us: int) -> tuple[dict[str, Point], float]:
        one = reading if time_us == reading.time_us else newest.fetch(time_us)
        points = points_of(machine, one, profile.runout) if one else []
        return {point.name: point for point in points}, one.rpm_or(machine.rpm) if one else 0

    def standing(alarm: Alarm) -> Finding | None:
        def level(time_us: int) -> float | None:
            points, rpm = measured(time_us)
            point = points.get(alarm.channel)
            return alarm_level(alarm, point, rpm) if point else None

        return _standing(alarm, level, times_us)

    raised = [found for found in map(standing, machine.alarms) if found]
    raised.sort(key=lambda found: found.urgency != "act")
    return replace(diagnosis, symptoms=(*raised, *diagnosis.symptoms))


def _standing(
    alarm: Alarm, level: Callable[[int], float | None], times_us: Sequence[int]
) -> Finding | None:
    """Go back from the latest reading to the last calm spell. It stands if it was raised since."""
    spell: list[tuple[int, float]] = []
    calm = False
    for time_us in _thinning(times_us):
        if (value := level(time_us)) is not None:
            spell.append((time_us, value))
        last = [value for _, value in spell[-RAISING:]]
        if calm := len(last) == RAISING and max(last) < _RELEASE * alarm.limit:
            break
    over = [value > alarm.limit for _, value in spell]
    lasted = any(sum(over[at : at + OF_LAST]) >= RAISING for at in range(len(over)))
    from_the_first = not calm and bool(over) and all(over)
    plain = bool(spell) and spell[0][1] > _OVERWHELMING * alarm.limit
    if not (lasted or from_the_first or plain):
        return None
    shown = [pair for pair, is_over in zip(spell, over, strict=True) if is_over]
    name, value = alarm.name or alarm.watches, spell[0][1]
    words = (
        f"{alarm.watches} at {alarm.channel} is {value:.3g} {alarm.unit}, "
        f"{'over' if value > alarm.limit else 'and was lately over'} your alarm "
        f"{f'{alarm.name!r} ' * bool(alarm.name)}at {alarm.limit:g}"
    )
    return symptom(f"{_KIND}{name}, {alarm.limit:g} {alarm.unit}", words).model_copy(
        update={
            "where": alarm.channel,
            "channel": alarm.channel,
            "indicator": "broadband" if alarm.limit_g else "overall",
            "action": _ACTION,
            "urgency": alarm.urgency,
            "since": from_microseconds(shown[-1][0]),
            "seen": from_microseconds(shown[0][0]),
            "readings": len(shown),
        }
    )


def _thinning(times_us: Sequence[int]) -> list[int]:
    """Return the latest dozen, then ever fewer, so that a long alarm reads few readings."""
    rows, row = [], 0
    while row < len(times_us):
        rows.append(times_us[row])
        row += 1 + max(row - 9, 0) // 3
    return rows
