"""The plan as a timeline. Places are percentages of its width."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from heavyspot.machine import Machine, Window
from heavyspot.plan import Entry, Plan, window_end

_LEAST, _MOST = timedelta(days=28), timedelta(days=366)
_TICKS = 5


@dataclass(frozen=True)
class Stop:
    """A maintenance window, and whether the work is planned in it."""

    window: Window
    left: float
    width: float
    chosen: bool


@dataclass(frozen=True)
class Lane:
    """One machine. `band` is the left and width of its forecast's interval."""

    entry: Entry
    stops: list[Stop]
    band: tuple[float, float] | None
    limit: float | None


@dataclass(frozen=True)
class Timeline:
    """Time from now on."""

    ticks: list[tuple[float, datetime]]
    lanes: list[Lane]


def timeline_of(plan: Plan, machines: Mapping[str, Machine]) -> Timeline:
    """Return a timeline that reaches every trim's date and chosen window, up to a year ahead."""
    now = plan.time
    dates = [e.forecast.limit_at for e in plan.entries if e.forecast and e.limit]
    dates += [w.start for e in plan.entries if (w := e.window or e.next_window)]
    span = min(_MOST, max([_LEAST, *(1.3 * min(date - now, _MOST) for date in dates)]))
    step = timedelta(days=-(-span.days // _TICKS))

    def at(time: datetime) -> float:
        return round(min(100.0, max(0.0, 100 * ((time - now) / (_TICKS * step)))), 2)

    def lane(entry: Entry) -> Lane:
        machine, forecast = machines.get(entry.machine), entry.forecast
        stops = [
            Stop(w, at(w.start), at(window_end(w)) - at(w.start), w == entry.window)
            for w in (machine.maintenance if machine else ())
            if window_end(w) > now and at(w.start) < 100
        ]
        # Beside a fault that has no forecast, a date would pass for the time that it leaves.
        if forecast is None or entry.limit is None or entry.over_limit:
            return Lane(entry, stops, None, None)
        left, right = at(forecast.earliest), at(forecast.latest) if forecast.latest else 100
        limit = at(forecast.limit_at)
        return Lane(
            entry,
            stops,
            (left, right - left) if left < 100 else None,
            limit if limit < 100 else None,
        )

    ticks = [now + tick * step for tick in range(_TICKS)]
    return Timeline([(at(tick), tick) for tick in ticks], [lane(e) for e in plan.entries])
