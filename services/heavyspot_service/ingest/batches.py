"""From a batch of messages to committed rows. Nothing here knows MQTT's acknowledgements."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from sqlalchemy import Connection

from heavyspot.errors import InputError
from heavyspot.history import HOUR_US
from heavyspot.reading import MAX_READING_BYTES, parse_reading
from heavyspot.topics import machine_of
from heavyspot_service import clock
from heavyspot_service.plant import Plant
from heavyspot_service.store.database import Database
from heavyspot_service.store.readings import Arrival, add_readings
from heavyspot_service.store.refused import Refusal, add_refusals

# Twenty a second. It counts by the readings' own times, so a backlog may come at any speed.
MAX_READINGS_PER_HOUR = 72_000
_HOURS_COUNTED = 4
_MOST_STRANGERS = 50

# Called in the transaction that stores them, with the readings that are new.
ReadingListener = Callable[[Connection, Sequence[Arrival]], None]


class Ingest:
    """Checks messages, and stores the good and the bad in one transaction."""

    def __init__(self, plant: Plant, database: Database) -> None:
        self._plant, self._database = plant, database
        self._hourly: dict[str, dict[int, int]] = defaultdict(dict)
        self.strangers: dict[str, bytes] = {}  # each unknown machine's last reading, whole
        self.listeners: list[ReadingListener] = []

    def check(self, topic: str, payload: bytes) -> Arrival | Refusal:
        """Return a message's reading, or why it is refused."""
        try:
            reading = parse_reading(payload)
        except InputError as error:
            kind = "oversized" if len(payload) > MAX_READING_BYTES else "malformed"
            return Refusal(topic, kind, str(error), payload)
        if reading.machine != machine_of(topic):
            reason = f"the reading is of {reading.machine!r}, but came on another machine's topic"
            return Refusal(topic, "wrong-topic", reason, payload)
        # A PLC sends a reading only once, so it is stored even while its machine's file is faulty.
        if (
            reading.machine not in self._plant.unread
            and reading.machine not in self._plant.machines
        ):
            reason = f"the plant has no {reading.machine + '.toml'!r}"
            self.strangers[reading.machine] = payload
            if len(self.strangers) > _MOST_STRANGERS:
                self.strangers.pop(next(iter(self.strangers)), None)
            return Refusal(topic, "unknown-machine", reason, payload)
        arrival = Arrival.of(reading, payload)
        if self._too_dense(arrival):
            reason = (
                f"over {MAX_READINGS_PER_HOUR:,} readings of this machine are dated in one hour"
            )
            return Refusal(topic, "too-fast", reason, payload)
        return arrival

    def _too_dense(self, arrival: Arrival) -> bool:
        counts, hour = self._hourly[arrival.machine], arrival.trend_point.time_us // HOUR_US
        counts[hour] = counts.pop(hour, 0) + 1
        if len(counts) > _HOURS_COUNTED:
            del counts[next(iter(counts))]
        return counts[hour] > MAX_READINGS_PER_HOUR

    def store(self, checked: Iterable[Arrival | Refusal]) -> list[Arrival]:
        """Commit the batch, and return the readings that were new."""
        batch, now_us = list(checked), clock.now_us()
        with self._database.write() as connection:
            new = add_readings(
                connection, [a for a in batch if isinstance(a, Arrival)], now_us=now_us
            )
            add_refusals(connection, [r for r in batch if isinstance(r, Refusal)], now_us=now_us)
            for listener in self.listeners if new else ():
                listener(connection, new)
        return new
