"""Counting readings into their rollups.

A fast sensor's readings nearly all fall in the rollups of the one before. Those are counted in
the machine's row (`open_band`, `open_count`), which is written anyway, and moved to the rollups
when any other reading comes. No assessment reads the count of the hour that is still open.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import Connection, UpdateBase, bindparam, case, null, select

from heavyspot.history import (
    COARSE_US,
    FINE_US,
    HOUR_US,
    SEED_READINGS,
    TRANSIENT_BAND,
    runs_on,
    turn_us,
)
from heavyspot_service.store.database import dialect_insert, each
from heavyspot_service.store.schema import rollups

Row = dict[str, Any]
_Key = tuple[str, int, int, int]
_KEY_NAMES = ("machine", "span_h", "slot", "band")
_ADD = (
    rollups.update()
    .where(*(rollups.c[name] == bindparam(f"its_{name}") for name in _KEY_NAMES))
    .values(count=rollups.c.count + bindparam("more"), last_us=bindparam("until_us"))
)
_TWO_HOURS = select(rollups).where(
    rollups.c.machine.in_(bindparam("ids", expanding=True)),
    rollups.c.span_h == 1,
    rollups.c.slot.between(bindparam("first"), bindparam("last")),
)


def running_on(connection: Connection, hours: Mapping[str, int]) -> dict[str, int]:
    """Return the machines that ran on into their given hour.

    Each has the fewest readings that any of its present speed bands had in the hour before.
    """
    by_hour: dict[int, list[str]] = defaultdict(list)
    for machine, hour in hours.items():
        by_hour[hour].append(machine)
    found = {}
    for hour, ids in by_hour.items():
        bands: dict[tuple[str, int], dict[int, Any]] = defaultdict(dict)
        for row in connection.execute(_TWO_HOURS, {"ids": ids, "first": hour - 1, "last": hour}):
            bands[row.machine, row.slot][row.band] = row
        for machine in ids:
            before, firsts_us = (
                bands[machine, hour - 1],
                {band: row.time_us for band, row in bands[machine, hour].items()},
            )
            if runs_on(firsts_us, {band: row.last_us for band, row in before.items()}):
                found[machine] = min(before[band]._mapping["count"] for band in firsts_us)
    return found


def roll_up(connection: Connection, states: dict[str, Row], rows: Sequence[Row]) -> set[str]:
    """Count rows that are in time order. Return the machines whose past they may change."""
    by_machine: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_machine[row["machine"]].append(row)
    groups: dict[_Key, list[Row]] = defaultdict(list)
    held_back, latest_keys = [], set()
    for machine, own in by_machine.items():
        state = states[machine]
        if all(_continues(state, row) for row in own):
            state["open_count"] += len(own)
            continue
        for key in (
            _keys(machine, state["latest_us"], state["open_band"]) if state["open_count"] else ()
        ):
            named = {f"its_{name}": part for name, part in zip(_KEY_NAMES, key, strict=True)}
            held_back.append({**named, "more": state["open_count"], "until_us": state["latest_us"]})
        state["open_band"], state["open_count"] = None, 0
        for row in own:
            for key in _keys(machine, row["time_us"], row["band"]):
                groups[key].append(row)
        if own[-1]["time_us"] > (state["latest_us"] or 0):
            latest_keys.update(_keys(machine, own[-1]["time_us"], own[-1]["band"])[1:])
    each(connection, _ADD, held_back)

    values = [
        {
            **dict(zip(_KEY_NAMES, key, strict=True)),
            "count": len(group),
            "time_us": group[0]["time_us"],
            "last_us": group[-1]["time_us"],
            "mark": group[0]["mark"],
        }
        for key, group in groups.items()
    ]
    opened: dict[str, list[_Key]] = defaultdict(list)
    for machine, span_h, slot, band, count in each(
        connection, _merge(connection.dialect.name), values
    ):
        key = (machine, span_h, slot, band)
        # A new hour is a new rollup. The first readings of a coarse span may seed a baseline.
        if count - len(groups[key]) < (1 if span_h * HOUR_US == FINE_US else SEED_READINGS):
            opened[machine].append(key)
        if key in latest_keys and count >= SEED_READINGS:
            states[machine]["open_band"] = band
    latest_us = {
        machine: max(own[-1]["time_us"], states[machine]["latest_us"] or 0)
        for machine, own in by_machine.items()
    }
    return _reshaped(connection, states, latest_us, opened)


def _reshaped(
    connection: Connection,
    states: dict[str, Row],
    latest_us: dict[str, int],
    opened: dict[str, list[_Key]],
) -> set[str]:
    """A machine that runs on into a new hour takes that in at its own turn, and not before."""
    hours = {
        machine: time_us // HOUR_US
        for machine, time_us in latest_us.items()
        if machine in opened
        or (states[machine]["latest_us"] or 0) < turn_us(machine, time_us // HOUR_US) <= time_us
    }
    changed = set(opened)
    for machine, count in running_on(connection, hours).items():
        state, hour = states[machine], hours[machine]
        before_us, turn = state["latest_us"] or 0, turn_us(machine, hour)
        if latest_us[machine] >= turn:
            if before_us < turn:
                changed.add(machine)
        elif before_us >= turn_us(machine, hour - 1) and (
            before_us < hour * HOUR_US or before_us == state["steady_us"]  # and not a run-up's
        ):
            # After an hour with no event, a baseline has all its first readings.
            seeded = count >= SEED_READINGS and (state["event_us"] or 0) < (hour - 1) * HOUR_US
            if all(
                slot * span_h == hour and (span_h == 1 or seeded)
                for _, span_h, slot, _ in opened[machine]
            ):
                changed.discard(machine)
    return changed


def _continues(state: Row, row: Row) -> bool:
    return bool(
        row["band"] == state["open_band"]
        and row["time_us"] > state["latest_us"]
        and row["time_us"] // FINE_US == state["latest_us"] // FINE_US
    )


def _keys(machine: str, time_us: int, band: int) -> list[_Key]:
    """Return a reading's fine and coarse rollup; a run-up has none."""
    spans_us = (FINE_US, COARSE_US) if band != TRANSIENT_BAND else ()
    return [(machine, span_us // HOUR_US, time_us // span_us, band) for span_us in spans_us]


@cache
def _merge(dialect: str) -> UpdateBase:
    insert = dialect_insert(dialect, rollups)
    earlier = insert.excluded.time_us < rollups.c.time_us
    later = insert.excluded.last_us > rollups.c.last_us
    return insert.on_conflict_do_update(
        index_elements=_KEY_NAMES,
        set_={
            "count": rollups.c.count + insert.excluded["count"],
            "indicators": null(),
            "time_us": case((earlier, insert.excluded.time_us), else_=rollups.c.time_us),
            "last_us": case((later, insert.excluded.last_us), else_=rollups.c.last_us),
            "mark": case((earlier, insert.excluded.mark), else_=rollups.c.mark),
        },
    ).returning(*(rollups.c[name] for name in _KEY_NAMES), rollups.c.count)
