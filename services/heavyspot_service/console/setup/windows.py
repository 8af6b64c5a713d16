"""The coming maintenance windows, each once for all the machines that share it."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from heavyspot.machine import Machine, Window
from heavyspot.plan import window_end


@dataclass(frozen=True)
class AreaWindow:
    """`machines` have it, of the `in_area` that there are."""

    window: Window
    area: str
    machines: list[str]
    in_area: int


def coming_windows(machines: Collection[Machine], now: datetime) -> list[AreaWindow]:
    """Return the windows that are not over, the soonest first."""
    shared: dict[tuple[Window, str], list[str]] = defaultdict(list)
    for machine in machines:
        for window in {one for one in machine.maintenance if window_end(one) > now}:
            shared[window, machine.area].append(machine.title)
    sizes = Counter(machine.area for machine in machines)
    listed = (AreaWindow(*key, names, sizes[key[1]]) for key, names in shared.items())
    return sorted(listed, key=lambda one: (one.window.start, one.area))
