"""How fast the store's disk fills, and the days until it is full."""

import shutil
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from heavyspot.history import DAY_US, HOUR_US
from heavyspot_service.settings import Settings
from heavyspot_service.store.database import Database

FILE_NAME = "disk.json"
_WEEK_US = 7 * DAY_US  # holds the nights and a weekend
_LEAST_SAMPLES, _SAMPLES_TO_A_SPAN = 5, 24
_LEAST_GAP_US = 50_000_000
_FAR_DAYS = 3650


class Sample(NamedTuple):
    """The store's size and the room that was left for it, at one time."""

    time_us: int
    store_bytes: int
    free_bytes: int | None


class Disk(BaseModel):
    """`free_bytes` includes what the store has freed and will use again.

    `days_until_full` is at the rate of the last `measured_days`, a week at most. It is None while
    that is being measured, if nothing grows, or if the free space is not known. `levels_off` says
    that retention is expected to end the growth before then.
    """

    store_bytes: int
    free_bytes: int | None
    bytes_per_day: float | None
    measured_days: float
    days_until_full: float | None
    retention_days: float | None
    levels_off: bool

    @property
    def summary(self) -> str:
        """The same in a sentence or two."""
        text = f"The store takes {size_words(self.store_bytes)}"
        if self.free_bytes is None:
            growing = self.bytes_per_day and f", and {size_words(self.bytes_per_day)} more each day"
            return (
                f"{text}{growing or ''}. PostgreSQL does not tell how much of its disk is free; "
                "give capacity_gb under [disk] to see when it will be full."
            )
        text += f", and {size_words(self.free_bytes)} is free."
        if self.bytes_per_day is None:
            return f"{text} Its growth is still being measured."
        if self.days_until_full is None:
            return f"{text} It is not growing."
        text += (
            f" At {size_words(self.bytes_per_day)} a day, "
            f"the disk is full in {days_words(self.days_until_full)}"
        )
        if self.retention_days is None:
            return f"{text}. No retention is set, so nothing is deleted."
        if self.levels_off:
            return f"{text}, but retention should end most of that growth first."
        return f"{text}, in spite of the retention of {days_words(self.retention_days)}."


class _Kept(BaseModel):
    store: str
    since_us: int
    samples: list[Sample]


class DiskWatch:
    """Its samples are of this computer, so they lie beside the store, and no backup holds them."""

    def __init__(self, database: Database, data: Path, settings: Settings) -> None:
        self._database, self._path = database, data / FILE_NAME
        self._capacity_gb = settings.disk.capacity_gb
        self._retention_days = settings.retention.readings_days if settings.retention else None
        self._kept: _Kept | None = None
        self.latest: Disk | None = None
        with suppress(OSError, ValidationError):
            self._kept = _Kept.model_validate_json(self._path.read_bytes())

    def look(self, now_us: int) -> Disk:
        """Measure now, and return the forecast."""
        now, kept, name = self._measure(now_us), self._kept, self._database.name
        if kept is None or kept.store != name:
            kept = self._kept = _Kept(store=name, since_us=now_us, samples=[])
        samples = [one for one in kept.samples if now_us - _WEEK_US <= one.time_us < now_us]
        if not samples or now_us - samples[-1].time_us >= _gap_us(now_us - samples[0].time_us):
            kept.samples = [*samples, now]
            self._save(kept)
        self.latest = forecast(
            [*samples, now], watched_us=now_us - kept.since_us, retention_days=self._retention_days
        )
        return self.latest

    def _measure(self, now_us: int) -> Sample:
        with self._database.read() as connection:
            ask = connection.exec_driver_sql
            if self._database.is_sqlite:
                size, pages, freed = (
                    ask(f"PRAGMA {name}").scalar_one()
                    for name in ("page_size", "page_count", "freelist_count")
                )
                store_bytes = size * (pages - freed)
                rooms = [shutil.disk_usage(self._path.parent).free + size * freed]
            else:  # even on this computer, it may be in a container or on another disk
                store_bytes = ask("SELECT pg_database_size(current_database())").scalar_one()
                rooms = []
        if self._capacity_gb:
            rooms.append(max(0, round(1e9 * self._capacity_gb) - store_bytes))
        return Sample(now_us, store_bytes, min(rooms, default=None))

    def _save(self, kept: _Kept) -> None:
        """On a full disk the samples stay in memory."""
        with suppress(OSError):
            scratch = self._path.with_suffix(".new")
            scratch.write_text(kept.model_dump_json(), encoding="utf-8")
            scratch.replace(self._path)


def forecast(samples: list[Sample], *, watched_us: int, retention_days: float | None) -> Disk:
    """Return the forecast from samples in time order, of which the last is the present."""
    now, span_us = samples[-1], samples[-1].time_us - samples[0].time_us
    rate, days, levels_off = None, None, False
    if len(samples) >= _LEAST_SAMPLES:
        own = _store_per_day(samples)
        rate = max(0.0, own, _disk_per_day(samples))
        days = now.free_bytes / rate if rate and now.free_bytes is not None else None
        # Retention deletes no other files. And once it has had its time, the rate allows for it.
        if days and retention_days and own > rate / 2:
            levels_off = days > retention_days > (watched_us - _WEEK_US) / DAY_US
    return Disk(
        store_bytes=now.store_bytes,
        free_bytes=now.free_bytes,
        bytes_per_day=rate,
        measured_days=span_us / DAY_US,
        days_until_full=days,
        retention_days=retention_days,
        levels_off=levels_off,
    )


def _store_per_day(samples: list[Sample]) -> float:
    """New machines show in the last day long before they show in the week."""
    today = [one for one in samples if one.time_us >= samples[-1].time_us - DAY_US]
    spans = [samples, today] if len(today) >= _SAMPLES_TO_A_SPAN else [samples]
    return max(_per_day([(one.time_us, one.store_bytes) for one in span]) for span in spans)


def _disk_per_day(samples: list[Sample]) -> float:
    """Other files come and go within a day, so they count only after one."""
    taken = [(one.time_us, -one.free_bytes) for one in samples if one.free_bytes is not None]
    known = len(taken) == len(samples) and taken[-1][0] - taken[0][0] >= DAY_US
    return _per_day(taken) if known else 0.0


def _per_day(points: list[tuple[int, int]]) -> float:
    """Return the rise per day, less the largest jump each way: an import or a backup is none."""
    steps = sorted((b[1] - a[1], b[0] - a[0]) for a, b in pairwise(points))[1:-1]
    return DAY_US * sum(rise for rise, _ in steps) / sum(span_us for _, span_us in steps)


def _gap_us(span_us: int) -> float:
    return min(HOUR_US - _LEAST_GAP_US, max(_LEAST_GAP_US, span_us / _SAMPLES_TO_A_SPAN))


def size_words(size_bytes: float) -> str:
    """Return a size as people say it."""
    units = ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"))
    scale, unit = next((one for one in units if size_bytes >= one[0]), (1e3, "kB"))
    size = size_bytes / scale
    return f"{size:.{int(size < 10)}f} {unit}"


def days_words(days: float) -> str:
    """Return a time as people say it."""
    if days > _FAR_DAYS:
        return "over ten years"
    return "under a day" if days < 1 else f"{days:,.0f} day{'s' * (round(days) != 1)}"
