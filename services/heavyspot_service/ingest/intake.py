"""The service's ingest, which also keeps the readings of a machine whose file can't be read."""

from heavyspot.reading import parse_reading
from heavyspot.topics import machine_of
from heavyspot_service.ingest.batches import Ingest
from heavyspot_service.store.readings import Arrival
from heavyspot_service.store.refused import Refusal


class Intake(Ingest):
    """A PLC sends a reading only once, and storing it needs no machine file."""

    def check(self, topic: str, payload: bytes) -> Arrival | Refusal:
        """Return a message's reading, or why it is refused."""
        unread = self._plant.unread  # first, since the file may be put right meanwhile
        checked = super().check(topic, payload)
        is_unknown = isinstance(checked, Refusal) and checked.kind == "unknown-machine"
        if not is_unknown or machine_of(topic) not in unread:
            return checked
        reading = parse_reading(payload)
        self.strangers.pop(reading.machine, None)
        return checked if self._too_dense(reading) else Arrival.of(reading, payload)
