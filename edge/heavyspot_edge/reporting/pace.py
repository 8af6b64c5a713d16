"""Which of a machine's readings are sent, when its file gives `quiet_every_s`.

The service gathers evidence from the first reading of each tick, and baselines and trends from the
first in each part of an hour. Those are chosen by time alone, here too, so a reading that is sent
for being odd weighs no more than it would among all the others.
"""

import math
import threading
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import pairwise

from heavyspot.history import FINE_US, RECENT_READINGS, SAMPLE_PARTS, TICK_US, band_of, tick_of
from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot_edge.reporting.change import ChangeWatch

# After a change, every reading goes for the longest run of ticks that raises or clears a finding.
# A balancing run settles in that time too.
EVIDENCE_TICKS = 24
_PART_US = FINE_US // SAMPLE_PARTS
# The service calls a machine offline after a minute, or three of the second longest gap between
# its last readings. So the gaps are lengthened by degrees, and always stay short of that.
_SAFE_GAP_US, _SAFE_GAPS = 45_000_000, 2.25

_Sensors = tuple[str, ...]


class Pace:
    """Takes all of one machine's readings in turn, and returns those to send.

    Setting `wanted` has a running machine send every reading for as long as after a change.
    """

    def __init__(self, machine: Machine, wanted: threading.Event | None = None) -> None:
        self._id, self._wanted = machine.id, wanted or threading.Event()
        self._quiet_us = 1e6 * (machine.acquisition.quiet_every_s or 0)
        self._offline_us = 1e6 * (machine.offline_after_s or math.inf)
        self._watches: dict[_Sensors, ChangeWatch] = defaultdict(lambda: ChangeWatch(machine))
        self._sent_us: deque[int] = deque(maxlen=RECENT_READINGS)
        self._last_us = self._ticks_to_send = 0
        self._held: list[Reading] = []  # the first of this tick, and the latest
        self._tick_first_us = 0
        self._in_part: set[tuple[int, _Sensors]] = set()
        self._owed: set[_Sensors] = set()

    def take(self, reading: Reading) -> list[Reading]:
        """Return what is to be sent now, the oldest first."""
        if not self._quiet_us:
            return [reading]
        sensors, step_us = tuple(reading.channels), reading.time_us - self._last_us
        watch = self._watches[sensors]
        moving = not (reading.steady or reading.stopped)
        changed = watch.has_changed(reading) or moving or step_us <= 0
        self._advance(reading.time_us)
        if changed or self._wanted.is_set():  # a machine that stands gives no evidence
            self._wanted.clear()
            self._ticks_to_send = 0 if reading.stopped else EVIDENCE_TICKS + 1
        if self._is_due(reading.time_us, step_us):
            self._owed = set(self._watches)
        key = band_of(reading), sensors
        if not (changed or self._ticks_to_send or sensors in self._owed) and key in self._in_part:
            self._held = [*self._first_of_tick(), reading]
            return []
        # The last reading before a change says when it came, and what it came from.
        sending = [*(self._held if changed else self._first_of_tick()), reading]
        self._held = []
        self._owed.discard(sensors)
        self._in_part.add(key)
        self._sent_us.extend(one.time_us for one in sending)
        if changed or self._ticks_to_send <= 1:  # until then, a drift adds up from the change
            watch.reference = watch.latest
        return sending

    def rest(self) -> list[Reading]:
        """Return what is still held, when the source has ended."""
        held, self._held = self._held, []
        return held

    def _advance(self, time_us: int) -> None:
        if tick_of(self._id, time_us) != tick_of(self._id, self._last_us):
            self._tick_first_us = time_us
            self._ticks_to_send = max(0, self._ticks_to_send - 1)
        if time_us // _PART_US != self._last_us // _PART_US:
            self._in_part.clear()
        if time_us <= self._last_us:  # the clock was set back
            self._sent_us.clear()
        self._last_us = time_us

    def _first_of_tick(self) -> list[Reading]:
        return [one for one in self._held if one.time_us == self._tick_first_us]

    def _is_due(self, time_us: int, step_us: int) -> bool:
        """Say whether the next chance to send would come too late."""
        if not self._sent_us:
            return True
        gaps_us = sorted(later - earlier for earlier, later in pairwise(self._sent_us))
        safe_us = max(_SAFE_GAP_US, _SAFE_GAPS * gaps_us[-2] if len(gaps_us) > 1 else 0)
        longest_us = min(self._quiet_us + TICK_US / 2, safe_us, self._offline_us / 2)
        next_in_us = max(step_us, TICK_US) if time_us == self._tick_first_us else step_us
        return time_us + next_in_us - self._sent_us[-1] > longest_us


def paced(
    machine: Machine, readings: Iterable[Reading], wanted: threading.Event | None = None
) -> Iterator[Reading]:
    """Yield those of a source's readings that are to be sent."""
    pace = Pace(machine, wanted)
    for reading in readings:
        yield from pace.take(reading)
    yield from pace.rest()
