"""The tables. Any change here needs a migration; a test compares the two.

Times are microseconds since 1970.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    text,
    type_coerce,
)

from heavyspot_service.store.packing import unpack

metadata = MetaData()
Serial = BigInteger().with_variant(Integer, "sqlite")


class Payload(TypeDecorator[bytes]):
    """Written packed, by `packing.pack`, and read as it arrived."""

    impl = LargeBinary
    cache_ok = True

    def process_result_value(self, value: bytes | None, dialect: Dialect) -> bytes | None:
        return value and unpack(value)


# Each payload as it arrived. `band` and `mark`, its trend point, are derived from it alone.
readings = Table(
    "readings",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("time_us", BigInteger, primary_key=True),
    Column("band", Integer, nullable=False),
    Column("mark", Text, nullable=False),
    Column("payload", Payload, nullable=False),
    Index("readings_by_band", "machine", "band", "time_us"),
)
PACKED = type_coerce(readings.c.payload, LargeBinary)  # for a caller that unpacks it

# The first reading of each span and speed band, how many there were, and when the last was.
# `indicators` sums up a sample of them; it is NULL until that is worked out for a closed span.
UNSUMMED = "indicators IS NULL AND band >= 0"
rollups = Table(
    "rollups",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("span_h", Integer, primary_key=True),
    Column("slot", Integer, primary_key=True),
    Column("band", Integer, primary_key=True),
    Column("time_us", BigInteger, nullable=False),
    Column("mark", Text, nullable=False),
    Column("count", Integer, nullable=False),
    Column("last_us", BigInteger, nullable=False, server_default="0"),
    Column("indicators", Text),
    Index(
        "rollups_unsummed", "time_us", sqlite_where=text(UNSUMMED), postgresql_where=text(UNSUMMED)
    ),
    sqlite_with_rowid=False,
)

events = Table(
    "events",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("machine", Text, nullable=False, index=True),
    Column("time_us", BigInteger, nullable=False),
    Column("body", Text, nullable=False),
)

# `version` counts every change that an assessment could see, and `past_version` those that
# change what is learned from the past. Workers take turns on a machine by locking its row.
machines = Table(
    "machines",
    metadata,
    Column("id", Text, primary_key=True),
    Column("file_hash", Text, nullable=False),
    Column("readings", BigInteger, nullable=False, server_default="0"),
    Column("latest_us", BigInteger),
    Column("steady_us", BigInteger),
    Column("received_us", BigInteger),
    Column("event_us", BigInteger),
    Column("clock_ahead_us", BigInteger),
    Column("spool_waiting", BigInteger),
    Column("spool_dropped", BigInteger),
    Column("open_band", BigInteger),
    Column("open_count", BigInteger, nullable=False, server_default="0"),
    Column("version", BigInteger, nullable=False, server_default="0"),
    Column("past_version", BigInteger, nullable=False, server_default="0"),
)

# The last assessment that the worker made; derived, so it can be made again at any time.
assessments = Table(
    "assessments",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("version", BigInteger, nullable=False),
    Column("interval_us", BigInteger),
    Column("brief", Text, nullable=False),
    Column("time_us", BigInteger),
    Column("standing", Text),  # the verdict and the urgency
    Column("unseen_us", BigInteger),  # from here on, the timeline has passed over readings
    Column("vibration", Text),  # the level and its last month, for the fleet
)

# Each payload as it arrived, and last in its row, so that a list of them reads none.
waveforms = Table(
    "waveforms",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("time_us", BigInteger, primary_key=True),
    Column("size_bytes", Integer, nullable=False),
    Column("of_finding", Boolean, nullable=False),
    Column("about", Text, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)

# Each change of a machine's verdict or urgency, at its reading's time.
verdicts = Table(
    "verdicts",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("time_us", BigInteger, primary_key=True),
    Column("verdict", Text, nullable=False),
    Column("urgency", Text),
    Column("summary", Text, nullable=False),
)

refused = Table(
    "refused",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("received_us", BigInteger, nullable=False),
    Column("topic", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("size_bytes", BigInteger, nullable=False),
    Column("head", LargeBinary, nullable=False),
)

counters = Table(
    "counters",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", BigInteger, nullable=False),
)

# Written in the transaction that causes it, and deleted once its channel has taken it.
outbox = Table(
    "outbox",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("channel", Text, nullable=False),
    Column("created_us", BigInteger, nullable=False),
    Column("due_us", BigInteger, nullable=False),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("body", Text, nullable=False),
    Index("outbox_by_channel", "channel", "id"),
    sqlite_autoincrement=True,
)

_OPEN = "state != 'cleared'"
# `body` is the whole alert; the other columns repeat what is searched. The plant is machine "".
alerts = Table(
    "alerts",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("machine", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("severity", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("due_us", BigInteger, index=True),
    Column("body", Text, nullable=False),
    Column("place", Text, nullable=False, server_default=""),
    Index("alerts_by_machine", "machine", "kind", "id"),
    Index(
        "alerts_open",
        "machine",
        "kind",
        "subject",
        "place",
        unique=True,
        sqlite_where=text(_OPEN),
        postgresql_where=text(_OPEN),
    ),
    sqlite_autoincrement=True,
)

alert_history = Table(
    "alert_history",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("alert", BigInteger, nullable=False, index=True),
    Column("time_us", BigInteger, nullable=False),
    Column("action", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("person", Text, nullable=False, server_default=""),
)

# What has been accounted for: steps up to a time, and a spool's drops up to a count.
alert_marks = Table(
    "alert_marks",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("step_us", BigInteger),
    Column("spool_dropped", BigInteger),
)

# `waiting` says that the last run is still to be taken from the readings.
jobs = Table(
    "jobs",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("machine", Text, nullable=False, index=True),
    Column("state", Text, nullable=False),
    Column("waiting", Boolean, nullable=False, index=True),
    Column("body", Text, nullable=False),
    Column("card", Text),
)

# The first three columns say what `body` was made from. It is NULL when no work is in sight.
planned_work = Table(
    "prospects",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("past_version", BigInteger, nullable=False),
    Column("files", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("body", Text),
)
rotations = Table(
    "rotations",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("from_drive_end", Text, nullable=False),
)

# The span of each hour that was deleted. A trigger on `readings` takes any reading within it for
# a repeat, so that neither the rollups nor the machine's count take it in twice.
deleted = Table(
    "deleted",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("hour", Integer, primary_key=True),
    Column("first_us", BigInteger, nullable=False),
    Column("last_us", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# `days` counts each day's rollups that were sent, and `basis` is what turned them into g·mm.
mirrored = Table(
    "mirrored",
    metadata,
    Column("machine", Text, primary_key=True),
    Column("basis", Text, nullable=False),
    Column("days", Text, nullable=False),
)

# Each --worker, and when it was last taking readings. `state` is running, stopped or retiring.
workers = Table(
    "workers",
    metadata,
    Column("name", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("seen_us", BigInteger),
    Column("plant", Text),  # a digest of its machine files
)
