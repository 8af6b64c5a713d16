"""Dates and times as loggers and spreadsheets write them. What is ambiguous is not guessed."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from heavyspot.errors import InputError
from heavyspot.reading import EPOCH

Order = Literal["dmy", "mdy"]

UTC_ASSUMED = "The times state no zone, so UTC is assumed; give --timezone if they are local."
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
SETTING_UNITS = r"rpm|cpm|u_?min|k?hz|k?sps|kw|nm|mm|kg|samples|points|pts|lines"
_ZONE_HOURS = {"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONE_HOURS |= {"AEST": 10, "AEDT": 11, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7}
_ZONE_HOURS |= {"PDT": -7, "PST": -8}
_ZONE_NAMES = f"(?-i:{'|'.join(_ZONE_HOURS)})"
_SHARED_ZONE_NAME = re.compile(r" (AST|BST|CST|IST)$")  # each is used in several parts of the world
_JAVA_DATE = re.compile(r"(\w{3} \d\d?) ([\d:]{8}(?: [\w:+-]{3,9})?) (\d{4})")
_STAMP = re.compile(
    r"(?:(?P<date>\S.{4,30}?)(?:,?\s+|[T_]\s*))?(?!(?:1[3-9]|2\d):[\d:., ]+[ap]m)"
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+|:\d{3}|:\d{6})?))?"
    r"\s*(?P<half>[ap]m)?\s*"
    rf"(?P<zone>Z|UTC|GMT|{_ZONE_NAMES}|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}([-/.,])\w{1,9}\1\d{1,4}|\d{8}|(\w{1,9}[,.]? ){2,3}\d{4}")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]\d):?([0-5]\d)?", re.IGNORECASE)
_MONTH_NAME = rf"(?:{_MONTHS.replace(' ', '|')})[a-z]{{0,6}}"
_YEAR_FIRST = (
    r"(?:19[7-9]|20\d)\d(?:(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
    r"|(?P<mark>[-._/])\d\d?(?P=mark)\d\d?(?!\d))"
)
_YEAR_LAST = (
    rf"(?:\d\d?(?P<other>[-._/])\d\d?(?P=other)|\d\d?[-._ ]?{_MONTH_NAME}[-._ ]?"
    rf"|{_MONTH_NAME}[-._ ]?\d\d?,?[-._ ])(?:19|20)\d\d"
)
_ZONE_IN_NAME = (
    r"(?:UTC|GMT)[+-](?:[01]\d[-:_.]?[034][05]|[01]?\d)"
    rf"|(?:Z|UTC|GMT|{_ZONE_NAMES})(?![a-z+])"
    r"|\+[01]\d(?:[-:_.]?[034][05])?|-[01]\d:[034][05]"
    # A minus also stands before a counter or a span's end, so only a real offset will do.
    r"|(?(second)-(?:(?:0\d|1[0-2])(?P=joint)?00|0[239](?P=joint)?30)|(?!))"
)
_TIME_OF_DAY = (
    r"(?P<hour>[01]\d|2[0-3]|(?<=\D)\d(?=\D))(?P<joint>[-._:h ]?)(?P<minute>[0-5]\d)"
    r"(?:(?:(?P=joint)|m)(?P<second>[0-5]\d)(?:(?:[.,]|(?=\d{3}(?!\d)))(?P<fraction>\d+))?)?"
    r"(?:[ _]?(?P<half>[ap]m)(?![a-z]))?"
    rf"(?:[ _]?(?P<zone>{_ZONE_IN_NAME}))?"
    rf"(?!(?(second)|[ _-]?)(?:{SETTING_UNITS})(?![a-z]|[ _-]?\d{{3,5}}(?![\d-])))"  # as in 1450rpm
)
_WITHIN = re.compile(
    rf"(?P<date>{_YEAR_FIRST}|{_YEAR_LAST})(?:(?:[-._/ ,T]{{0,3}}| at ){_TIME_OF_DAY})?(?!\d)",
    re.ASCII | re.IGNORECASE,
)
# Unix seconds from 2001 to 2033, or their thousandths; longer counters are no times.
_UNIX_WITHIN = re.compile(r"(?<!\d)(1\d{9})(?:\.?(\d{3})(?:\d{3}){0,2})?(?!\d)", re.ASCII)
_SERIAL_MARK = re.compile(r"(?:(?<![a-z])(?:s/?n|serial|id|no|nr)|#)[ ._-]?$", re.IGNORECASE)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 - a serial day has no zone
_MAX_CHARACTERS = 64
_DAY_S = 86_400
_TO_POINT = str.maketrans(",:", "..")


class Ambiguous(InputError):
    """A flag is needed before any of the file can be read."""


class NoZone(Ambiguous):
    """A time states no zone, and none is given."""


class RepeatedHour(InputError):
    """A local time that comes twice, as the clocks go back."""

    def __init__(self, message: str, local: datetime) -> None:
        super().__init__(message)
        self.local = local


@lru_cache(maxsize=16)
def parse_zone(name: str) -> tzinfo:
    """Return a zone such as Europe/Berlin, UTC or +01:00."""
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{name[:40]!r} is no time zone; use one like Europe/Berlin, UTC or +01:00"
        ) from None


def is_stamp(cell: str) -> bool:
    """Return whether a cell is a time of day, with or without its date."""
    stamp = _STAMP.fullmatch(cell)
    return bool(stamp and (not stamp["date"] or _DATE.fullmatch(stamp["date"])))


def stamp_within(text: str, *, counted: bool = False) -> str | None:
    """Return the date and time in a file's name or a title, in a form that `parse_time` reads.

    Where names are `counted`, the end of 080000-0500 is a counter, and no offset.

    >>> stamp_within("fan7_2004.02.12.10.32.39"), stamp_within("20110101T0801Z.flac")
    ('2004-02-12 10:32:39', '2011-01-01 08:01:00Z')
    """
    found = _best_within(text)
    if found is None or found.re is _UNIX_WITHIN:
        return found and "".join(found.groups(""))
    parts = found.groupdict("")
    day = re.sub(r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3", parts["date"])
    day = "-".join(re.findall(r"\d+|[A-Za-z]+", day))
    if not parts["hour"]:
        return day
    second = (parts["second"] or "00") + f".{parts['fraction'][:6]}" * bool(parts["fraction"])
    zone = "" if counted and re.fullmatch(r"-\d{4}", parts["zone"]) else parts["zone"]
    if offset := re.search(r"([+-])(\d\d?)\D?(\d\d)?$", zone):
        zone = f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
    return f"{day} {parts['hour']}:{parts['minute']}:{second}{parts['half']}{zone}"


def without_stamp(text: str) -> str:
    """Return a name with a star in the place of its date and time."""
    found = _best_within(text)
    return f"{text[: found.start()]}*{text[found.end() :]}" if found else text


def _best_within(text: str) -> re.Match[str] | None:
    """Return what is most likely the time. A serial number may look like a date or Unix seconds."""

    def is_serial(found: re.Match[str]) -> bool:
        return found[0].isdigit() and bool(_SERIAL_MARK.search(text[: found.start()]))

    starts = (word.start() for word in re.finditer(r"\d+|[A-Za-z]+", text))
    dates = [found for at in starts if (found := _WITHIN.match(text, at))]
    dates.sort(key=lambda one: (not one["hour"], not one["second"], is_serial(one), -len(one[0])))
    counts = [found for found in _UNIX_WITHIN.finditer(text) if not is_serial(found)]
    if not dates or (counts and is_serial(dates[0]) and not dates[0]["hour"]):
        return next(iter(counts), None)
    day = None if dates[0]["hour"] else _year_first(dates[0]["date"].replace("_", "-"))
    for count in counts:
        if day and abs(datetime.fromtimestamp(int(count[1]), UTC).date() - day).days <= 1:
            return count  # it says the same, and the time of day too
    return dates[0]


def order_shown(cell: str) -> Order | None:
    """Return the order of day and month, if this date allows only one.

    >>> order_shown("13/01/2026 08:00"), order_shown("01/02/2026")
    ('dmy', None)
    """
    found = re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d", cell)
    if not found or (int(found[1]) > 12) == (int(found[2]) > 12):
        return None
    return "dmy" if int(found[1]) > 12 else "mdy"


def parse_time(cell: str, *, zone: tzinfo | None, order: Order | None) -> datetime:
    """Return the instant that a cell names. `zone` is for cells that state none.

    >>> parse_time("01-Mar-26 8:00 PM", zone=UTC, order=None).isoformat()
    '2026-03-01T20:00:00+00:00'
    """
    if re.fullmatch(r"(\d{9,10}|\d{13})([.,]\d{1,9})?", cell, re.ASCII):
        count = float(cell.replace(",", "."))
        return EPOCH + timedelta(seconds=count / 1000 if count > 1e11 else count)
    try:
        local, stated = _local_time(cell, order)
    except Ambiguous:
        raise
    except (ValueError, LookupError):
        raise InputError(
            f"{cell[:_MAX_CHARACTERS]!r} is no date and time; write it like 2026-03-01 08:00:00"
        ) from None
    zone = stated or zone
    if zone is None:
        raise NoZone(f"{cell!r} has no time zone; give --timezone, like Europe/Berlin or UTC")
    time = local.replace(tzinfo=zone)
    if shift := time.replace(fold=1).timestamp() - time.timestamp():
        message = f"{cell!r} falls in a change of the clocks; add its offset, like +01:00"
        raise RepeatedHour(message, time) if shift > 0 else InputError(message)
    return time


def second_passes(times: Sequence[datetime]) -> list[bool] | None:
    """Return which of a repeated hour's local times came after the change, if their order shows.

    It does if each comes twice, as in a file sorted by local time, or if they step back once.
    """
    if set(Counter(times).values()) == {2}:
        first = {time: at for at, time in reversed(list(enumerate(times)))}
        return [at != first[time] for at, time in enumerate(times)]
    steps = [at for at in range(1, len(times)) if times[at] <= times[at - 1]]
    return [at >= steps[0] for at in range(len(times))] if len(steps) == 1 else None


class Clock:
    """Turns a column's date-times into seconds from its first.

    Whether 01/02 is in January doesn't matter here: a date that changes is the next day.
    """

    def __init__(self, first: str) -> None:
        self._day, self._last_s, zone = _parts(first)
        self._days, self._origin_s = 0, 0.0
        self._first_date = _year_first(self._day)
        self._origin_s = self(first)
        self.started: datetime | None = None
        if self._first_date and zone and 1970 < self._first_date.year < 3000:
            midnight = datetime.combine(self._first_date, datetime.min.time(), UTC)
            self.started = midnight + timedelta(seconds=self._origin_s)

    def __call__(self, cell: str) -> float:
        day, time_s, zone = _parts(cell)
        if (known := _year_first(day)) and self._first_date:
            self._days = (known - self._first_date).days
        elif day:
            self._days += self._day not in ("", day)
        elif time_s < self._last_s - _DAY_S / 2:
            self._days += 1
        self._day, self._last_s = day, time_s
        offset = (zone or UTC).utcoffset(None) or timedelta()
        return self._days * _DAY_S + time_s - offset.total_seconds() - self._origin_s


def _parts(cell: str) -> tuple[str, float, tzinfo | None]:
    """Return a stamp's date as it is written, its seconds since midnight and its zone."""
    if not (stamp := _STAMP.fullmatch(cell.strip())):
        raise ValueError(cell)
    day, hour, minute, second, half, zone = stamp.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    time_s = 3600 * hours + 60 * int(minute) + float(second.translate(_TO_POINT) or 0)
    if zone in _ZONE_HOURS:
        zone = f"{_ZONE_HOURS[zone]:+03}"
    return day.replace(",", "."), time_s, parse_zone(zone) if zone else None


def _local_time(cell: str, order: Order | None) -> tuple[datetime, tzinfo | None]:
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", cell):
        day_s = float(cell.replace(",", ".")) * _DAY_S
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(day_s, 3)), None
    cell = _WEEKDAY.sub("", " ".join(cell.split()))
    if java := _JAVA_DATE.fullmatch(cell):
        cell = f"{java[1]} {java[3]} {java[2]}"
    cell = _SHARED_ZONE_NAME.sub("", cell)
    day, time_s, zone = _parts(cell) if ":" in cell else (cell, 0.0, None)
    if time_s >= _DAY_S or len(cell) > _MAX_CHARACTERS:
        raise ValueError(cell)
    return datetime(*_date(day, order)) + timedelta(seconds=time_s), zone  # noqa: DTZ001


@lru_cache(maxsize=16)
def _year_first(text: str) -> date | None:
    """Return a date that starts with its year; other orders differ between countries."""
    try:
        return date(*_date(text, None)) if re.fullmatch(r"\d{4}(\D?\d\d){2}", text) else None
    except ValueError:
        return None


def _date(text: str, order: Order | None) -> tuple[int, int, int]:
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    first, second, third = re.split(r"[-/., ]+", text.lower())
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha():
        month, day, year = first, second, third
    elif second.isalpha() or order == "dmy" or int(first) == int(second):
        day, month, year = first, second, third
    elif order == "mdy":
        month, day, year = first, second, third
    else:
        raise Ambiguous(f"{text!r} may have the day or the month first; give --dates dmy or mdy")
    if len(year) not in (2, 4):
        raise ValueError(text)
    number = _MONTHS.split().index(month[:3]) + 1 if month.isalpha() else int(month)
    return int(year) + 2000 * (len(year) == 2), number, int(day)
