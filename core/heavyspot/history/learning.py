"""Learning the baselines from a machine's first readings at each speed, with faults kept out."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import median

from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.history.baseline import (
    SAME_SPEED,
    Baseline,
    Baselines,
    as_declared,
    baseline_of,
    levels_alone,
)
from heavyspot.history.bode import Curve
from heavyspot.history.change import least_change, least_rise
from heavyspot.history.indicators import (
    BROADBAND,
    INDICATORS,
    KURTOSIS,
    OVERALL,
    X1,
    X2,
    Indicators,
    summary_of,
)
from heavyspot.history.new_speeds import excess_over
from heavyspot.history.points import Runout, x1_of
from heavyspot.history.selection import DAY_US, LEARNING_DAYS, LEARNING_ROLLUPS, SEED_READINGS
from heavyspot.history.trend_points import TrendPoint, band_of, trend_point_of
from heavyspot.machine import Machine
from heavyspot.reading import Reading

# With no sign of a shaft, a fifth of the usual level is the floor's vibration. The broadband
# level falls less, since it holds the sensor's own noise.
_STILL_SHARES = {"assumed": (0.2, 0.7), "stated": (0.2, 0.1)}
_SHAKEN_SHARE, _HUSHED_SHARE = 0.5, 0.1
# Cleaning or balancing can lower a velocity five times, but not fifteen.
_STILL_LEVEL_ALONE = 0.07
_FLOOR_MM_S = 0.5  # what running neighbours may put into a standing machine
# Rolling and flow hiss. Half the speed leaves a third of that, and a standstill far less.
_STILL_HISS_SHARES = {"assumed": 0.2, "stated": 0.1}
_WATCHED = (OVERALL, X1, X2, BROADBAND)
_MOST_TONAL = 0.98  # a kurtosis tells no finer
_WITNESSES = 3
_DRIFTED = 0.5  # of a significant change: what is learned from must be well within one
_VARIABLE_RANGE = 1.12  # slip and belts stay within this

# What was worked out from the same readings before, by their times.
Kept = dict[tuple[int, ...], Baseline]


def given_baselines(machine: Machine, readings: Sequence[Reading], runout: Runout) -> Baselines:
    """Return the baselines of readings that are known to be healthy."""
    groups: list[list[Reading]] = []
    for reading in sorted((r for r in readings if r.steady), key=lambda r: r.time_us):
        rpm = reading.rpm_or(machine.rpm)
        near = (g for g in groups if abs(rpm / g[0].rpm_or(machine.rpm) - 1) <= SAME_SPEED)
        if (group := next(near, None)) is None:
            groups.append(group := [])
        group.append(reading)
    return Baselines([baseline_of(machine, g, runout) for g in groups], given=bool(readings))


def learn_baselines(
    machine: Machine,
    pool: Sequence[Reading],
    rollups: Sequence[TrendPoint],
    runout: Runout,
    kept: Kept,
) -> Baselines:
    """Return a baseline for each speed band. `rollups` are those since the last reset.

    A fault is kept out in two ways. Later readings join a band's first ones only as long as the
    machine returns to them, and a speed first seen while the machine is changed gets no baseline.
    """
    learned: list[Baseline] = []
    groups, variable = _by_speed(machine, pool)
    before = kept.copy()
    kept.clear()
    for members in groups:
        if len(members) < SEED_READINGS and members[-1] is pool[-1]:
            members = members[:-1]  # a reading is not its own baseline
        if not members:
            continue
        key = tuple(reading.time_us for reading in members)
        kept[key] = before.get(key) or baseline_of(
            machine, _sound(machine, members, runout), runout
        )
        if not any(one.channels for one in learned):
            learned.append(kept[key])
        elif new := _admitted(machine, kept[key], Baselines(learned), rollups, variable):
            learned.append(new)
    return Baselines([_with_late_sensors(machine, one, rollups) for one in learned])


def stands_still(point: TrendPoint, baselines: Baselines) -> bool:
    """Say whether all channels have fallen silent together, with nothing to prove a shaft turns."""
    if point.turning == "seen" or not point.indicators or not baselines.learned:
        return False
    usual = (baselines.at(point.rpm) or min(baselines.learned, key=lambda one: one.rpm)).channels
    pairs = [
        (now, usual[name].indicators) for name, now in point.indicators.items() if name in usual
    ]
    return bool(pairs) and all(_is_silent(now, then, point.turning) for now, then in pairs)


def speed_curves(baselines: Baselines) -> dict[str, Curve]:
    """Return each channel's usual 1X by rising speed."""
    ordered = sorted(
        (b for b in baselines.learned if b.readings >= _WITNESSES), key=lambda b: b.rpm
    )
    curves = {}
    for name in dict.fromkeys(name for one in ordered for name in one.channels):
        seen = [(b.rpm, u) for b in ordered if (u := b.channels.get(name)) and u.orders]
        if len(seen) > 2:
            rpm, amp = zip(*((rpm, usual.orders[0]) for rpm, usual in seen), strict=True)
            unit = seen[0][1].indicators.unit
            curves[name] = Curve(unit=unit, rpm=rpm, amp=amp, phase=(), direction="steady")
    return curves


def _is_silent(now: Indicators, usual: Indicators, turning: str) -> bool:
    level, broadband = (
        value / then
        if (value := now.values[at]) is not None and (then := usual.values[at])
        else None
        for at in (OVERALL, BROADBAND)
    )
    most_level, most_broadband = _STILL_SHARES[turning]
    if broadband is None:
        return level is not None and level < (
            most_level if turning == "assumed" else _STILL_LEVEL_ALONE
        )
    if level is None:
        return broadband < min(most_level, most_broadband)
    if level < 1 and broadband < 1 and _hiss_g(now) < _STILL_HISS_SHARES[turning] * _hiss_g(usual):
        return True  # what is left are a neighbour's tones
    if turning == "assumed" and usual.values[X1] and usual.unit == VELOCITY_UNIT:
        # The shaft's line has gone, and the floor can account for what is left.
        floor = _FLOOR_MM_S / (usual.values[OVERALL] or 1)
        most_level = max(most_level, min(floor, 0.5))
    # A neighbour can shake a casing hard, but only the machine's own bearings make it hiss.
    hushed = turning == "assumed" and level < _SHAKEN_SHARE and broadband < _HUSHED_SHARE
    return hushed or (level < most_level and broadband < most_broadband)


def _hiss_g(one: Indicators) -> float:
    """Return the most noise there can be: a sine with a share t of the power gives 3 - 1.5 t²."""
    if not (kurtosis := one.values[KURTOSIS]):
        return math.nan
    tonal = math.sqrt(min(max(3 - kurtosis, 0) / 1.5, _MOST_TONAL**2))
    return (one.values[BROADBAND] or 0) * math.sqrt(1 - tonal)


def _by_speed(machine: Machine, pool: Sequence[Reading]) -> tuple[list[list[Reading]], bool]:
    """Return the pool by band, and whether the speed varies. If not, bands that touch are one."""
    bands: dict[int, list[Reading]] = defaultdict(list)
    for reading in pool:
        bands[band_of(reading)].append(reading)
    speeds = {band: median(r.rpm_or(machine.rpm) for r in own) for band, own in bands.items()}
    ranged = (machine.max_rpm or machine.rpm) > _VARIABLE_RANGE * (machine.min_rpm or machine.rpm)
    if ranged or (bands and max(speeds.values()) > _VARIABLE_RANGE * min(speeds.values())):
        return list(bands.values()), True
    merged: dict[int, list[Reading]] = {}
    for band, own in bands.items():
        home = next((b for b in merged if abs(speeds[band] / speeds[b] - 1) <= SAME_SPEED), band)
        end_us = bands[home][0].time_us + LEARNING_DAYS * DAY_US
        joining = own if home == band else [reading for reading in own if reading.time_us < end_us]
        merged[home] = sorted([*merged.get(home, ()), *joining], key=lambda one: one.time_us)
    return list(merged.values()), False


def _sound(machine: Machine, members: Sequence[Reading], runout: Runout) -> Sequence[Reading]:
    """Return a band's readings up to the last that agrees with its first ones.

    One that departs and is followed by such a reading was no fault: it is the machine's scatter.
    """
    points = [as_declared(machine, trend_point_of(reading)) for reading in members]
    running = _running(points)
    members, points = [members[at] for at in running], [points[at] for at in running]
    # At a speed that is seldom run, even the first readings lie weeks apart.
    end_us = points[0].time_us + LEARNING_DAYS * DAY_US
    seeds = sum(point.time_us < end_us for point in points[:SEED_READINGS])
    if seeds == len(points):
        return members
    seed = baseline_of(machine, members[:seeds], runout)
    departs = partial(_departs, machine, seed, runout=runout, share=_DRIFTED)
    later = range(seeds, len(points))
    last = max((at for at in later if not departs(points[at])), default=seeds - 1)
    return members[: last + 1]


def _running(points: Sequence[TrendPoint]) -> Sequence[int]:
    """Return which readings are of the running machine, where nothing but their level tells."""

    def level(point: TrendPoint) -> float:
        return sum(
            one.values[OVERALL] or one.values[BROADBAND] or 0 for one in point.indicators.values()
        )

    loud = sorted(range(len(points)), key=lambda at: level(points[at]))[-_WITNESSES:][0]
    usual = points[loud].indicators
    quiet = [
        at
        for at, point in enumerate(points)
        if point.turning != "seen"
        and (
            pairs := [(now, usual[name]) for name, now in point.indicators.items() if name in usual]
        )
        and all(_is_silent(now, then, point.turning) for now, then in pairs)
    ]
    if not quiet:
        return range(len(points))
    # A rise that stays could be a fault, unless what came before was only the floor's vibration.
    on_the_floor = all(
        name in points[at].indicators
        and points[at].turning == "assumed"
        and one.unit == VELOCITY_UNIT
        and (one.values[OVERALL] or 0) < _FLOOR_MM_S
        and one.values[X1] is None
        for at in quiet
        for name, one in points[at].indicators.items()
    )
    running = [at for at in range(len(points)) if at not in quiet]
    return running if on_the_floor or quiet[-1] > running[0] else range(len(points))


def _admitted(
    machine: Machine, new: Baseline, older: Baselines, rollups: Sequence[TrendPoint], variable: bool
) -> Baseline | None:
    """Return a new speed's baseline, if the machine was unchanged when that was first run."""
    seen = TrendPoint(
        new.since_us, new.rpm, {}, indicators={n: u.indicators for n, u in new.channels.items()}
    )
    if not variable and stands_still(seen, older):
        return None
    start = bisect_left(rollups, new.since_us, key=lambda point: point.time_us)
    settled = new.since_us > older.learned[0].since_us + LEARNING_DAYS * DAY_US
    changes = partial(_changes, machine, older, new.rpm, share=_DRIFTED if settled else 1.0)
    soon = [point for point in rollups[start:] if point.time_us < new.since_us + DAY_US]
    sides = changes(rollups[:start][::-1]), changes(soon)
    if any(len(side) == _WITNESSES and all(side) for side in sides):
        return None
    near = None if variable else older.at(new.rpm)
    departs = near is not None and _departs(machine, near, seen, runout=None)
    excess = excess_over(new, older) if settled else None
    # A fault can slow a motor. It was the speed only if the old speed is still as it was.
    if not (departs or excess) or not all(changes(rollups[start:])):
        return new
    if departs or not excess or (excess.indicator == BROADBAND and older.at(new.rpm)):
        return None
    return replace(new, doubt=(INDICATORS[excess.indicator], excess.words))


def _changes(
    machine: Machine, older: Baselines, rpm: float, points: Sequence[TrendPoint], *, share: float
) -> list[bool]:
    """Say of the first few points at known speeds, other than `rpm`, whether each has changed."""
    found: list[bool] = []
    for point in points:
        off = min(abs(point.rpm / one.rpm - 1) for one in older.learned)
        if point.indicators and off < min(SAME_SPEED, abs(point.rpm / rpm - 1)):
            known = older.at(point.rpm)
            assert known is not None
            found.append(_departs(machine, known, point, runout=None, share=share))
        if len(found) == _WITNESSES:
            break
    return found


def _departs(
    machine: Machine, usual: Baseline, point: TrendPoint, *, runout: Runout | None, share: float = 1
) -> bool:
    """Say whether a main indicator has risen by this share of a significant change.

    With `runout`, a 1X that has turned counts too.
    """
    for name, then in usual.channels.items():
        now = point.indicators.get(name)
        for at in _WATCHED if now else ():
            least, value = least_rise(then.indicators, at, None), now and now.values[at]
            if least and value and value - (then.indicators.values[at] or 0) > share * least:
                return True
        x1 = point.x1.get(name)
        if runout is not None and then.phased and x1 and x1[2] is not None:
            vector = x1_of(machine.channels[name], x1, rpm=point.rpm, runout=runout.get(name, 0j))
            turn = least_change(
                usual=then.orders[0],
                level=then.level,
                scatter=then.scatter[0],
                limit=None,
                vector=True,
            )
            if abs(vector - then.x1) > share * turn:
                return True
    return False


def _with_late_sensors(
    machine: Machine, baseline: Baseline, rollups: Sequence[TrendPoint]
) -> Baseline:
    """Level sensors report each on its own, so one may be in none of the first readings."""
    added = {}
    for name in (name for name in machine.channels if name not in baseline.channels):
        own = [
            one
            for point in rollups[:-1]
            if (one := point.indicators.get(name))
            and abs(point.rpm / baseline.rpm - 1) <= SAME_SPEED
            and point.time_us < baseline.since_us + LEARNING_DAYS * DAY_US
        ][:LEARNING_ROLLUPS]
        if own and own[0].values[X1] is None:
            added[name] = levels_alone(summary_of(own))
    return replace(baseline, channels={**baseline.channels, **added}) if added else baseline
