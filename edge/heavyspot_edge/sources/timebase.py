"""The sample rate: from the machine file, a time column or the recording's own header."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain

import numpy as np

from heavyspot.errors import InputError
from heavyspot.machine import Acquisition
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import Contents, Progress, Series, regroup
from heavyspot_edge.sources.labels import SECONDS, is_time_name, time_unit

MIN_RATE_HZ, MAX_RATE_HZ = 1.0, 1e7
_PIECE = 65_536
_SAME_RATE = 1e-3  # clocks and rounded figures differ by less
_WRONG_RATE = 1e-2
_USUAL_RATES_HZ = (100.0, 200_000.0)
_UNIX_TIMES_S = (1e9, 3e9)  # 2001 to 2065; LabVIEW's count from 1904 lies above
_TRUST_RATE = "or, if no sample is missing, give acquisition.sample_rate_hz in place of time"

log = logging.getLogger(__name__)


class UnevenTimeError(InputError):
    """A time column that doesn't run evenly."""


@dataclass(frozen=True)
class Pace:
    """How a time column runs, in its own unit."""

    step: float
    count: int
    first: float
    is_interval: bool

    def rate_hz(self, unit: str) -> float:
        """Return the rate; a whole number if that moves no sample noticeably."""
        rate_hz = float(f"{1 / self.step / SECONDS[unit]:.12g}")
        whole = round(rate_hz, 0)
        return whole if abs(whole / rate_hz - 1) < min(0.05 / self.count, 1e-4) else rate_hz


@dataclass(frozen=True)
class Timebase:
    """When the samples were taken. `count` is known if a time column was read."""

    rate_hz: float
    count: int | None = None
    started: datetime | None = None


def find_timebase(
    contents: Contents,
    used: Sequence[Series],
    acquisition: Acquisition,
    *,
    rpm: float,
    progress: Progress | None = None,
) -> Timebase:
    """Return the time base of these series, having checked each account against the others."""
    where, given_hz = contents.where, acquisition.sample_rate_hz
    rates_hz = {item.rate_hz: item for item in used if item.rate_hz}
    if rates_hz and max(rates_hz) > min(rates_hz) * (1 + 1e-6):
        each = ", ".join(f"{item} at {rate:g} Hz" for rate, item in rates_hz.items())
        raise InputError(f"{where}: the sources differ in rate ({each}); use those of one rate")
    stated_hz = next(iter(rates_hz), None)
    if acquisition.time is not None:
        column: Series | None = contents.find(acquisition.time, key="acquisition.time")
        if column and column.length != used[0].length:
            raise InputError(
                f"{where}: acquisition.time: {column} has {column.length} values, "
                f"but {used[0]} has {used[0].length}"
            )
    else:
        column = used[0].time or obvious_time(contents, used, length=used[0].length)

    timed = None
    if column is not None:
        known_hz = given_hz or stated_hz
        optional = known_hz is not None and acquisition.time is None
        try:
            pace = measure_pace(contents, column, progress=progress)
            counts_rows = pace.step == 1 and not stated_time_unit(column)
            if not (optional and counts_rows):
                unit = _unit(where, column, pace, acquisition, known_hz=known_hz, rpm=rpm)
                timed = Timebase(pace.rate_hz(unit), pace.count, _started(column, pace, unit))
        except UnevenTimeError as error:
            if not optional:
                raise UnevenTimeError(f"{error}; cut the recording there, {_TRUST_RATE}") from None
            log.warning("%s; the samples are read as evenly spaced at %g Hz", error, known_hz)

    if timed and stated_hz and abs(timed.rate_hz / stated_hz - 1) > _WRONG_RATE:
        raise InputError(
            f"{where}: says {stated_hz:g} Hz, but its time in {column} runs at "
            f"{timed.rate_hz:g} Hz; check acquisition.time and acquisition.time_unit"
        )
    rate_hz = agreed_rate_hz(where, given_hz, timed.rate_hz if timed else stated_hz)
    started = (timed.started if timed else None) or used[0].started
    return Timebase(rate_hz, timed.count if timed else None, started)


def agreed_rate_hz(where: str, given_hz: float | None, found_hz: float | None) -> float:
    """Return the rate, unless the machine file and the source contradict each other."""
    rate_hz = given_hz or found_hz
    if rate_hz is None:
        raise InputError(
            f"{where}: doesn't say its sample rate; under [acquisition] in the machine file, "
            "give sample_rate_hz, or name a time column with time"
        )
    if given_hz and found_hz and (apart := abs(given_hz / found_hz - 1)) > _SAME_RATE:
        clash = (
            f"{where}: is sampled at {found_hz:g} Hz, "
            f"but the machine file's acquisition.sample_rate_hz is {given_hz:g}"
        )
        if apart > _WRONG_RATE:
            raise InputError(f"{clash}; correct that key or remove it")
        log.warning("%s, which is used", clash)
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{where}: its sample rate of {rate_hz:g} Hz is outside the limits of 1 Hz to 10 MHz; "
            "if it comes from a time column, check acquisition.time_unit"
        )
    return rate_hz


def obvious_time(contents: Contents, used: Sequence[Series], *, length: int) -> Series | None:
    """Return the one series beside these that is, by its name or its values, the time."""
    found = [
        item
        for item in contents.series
        if item not in used
        and (item.is_date or (is_time_name(item.name) and not item.is_text))
        and item.length == length
    ]
    found = [item for item in found if not item.is_date] or found  # wall clocks are coarser
    return found[0] if len(found) == 1 else None


def stated_time_unit(column: Series) -> str | None:
    """Return the unit that the file gives its time column."""
    return "s" if column.is_date else time_unit(column.unit) or time_unit(column.name)


def usual_units(pace: Pace) -> list[str]:
    """Return the units in which this pace is one that vibration is recorded at."""
    low, high = _USUAL_RATES_HZ
    return [unit for unit in ("s", "ms", "us") if low <= pace.rate_hz(unit) <= high]


def measure_pace(contents: Contents, column: Series, *, progress: Progress | None = None) -> Pace:
    """Read a column of time stamps or of intervals, and name the first place where it breaks."""
    pieces = _pieces(chunk[0] for chunk in contents.read([column]))
    head = next(pieces, np.empty(0))
    if len(head) < 2:
        raise InputError(f"{contents.where}: {column} has under two values, so it gives no rate")
    is_interval = not column.is_date and _are_intervals(head)
    usual = float(np.median(head))
    first = last = float(head[0])
    count, total, moment = 0, 0.0, 0.0
    for piece in chain([head], pieces):
        if is_interval:
            fault = _odd_interval(piece, usual, skip_first=count == 0)
            total += float(piece[0 if count else 1 :].sum())
        else:
            fault = _odd_stamp(np.append(last, piece) if count else piece, joined=count > 0)
            total += float((piece - first).sum())
            moment += float((np.arange(count, count + len(piece)) * (piece - first)).sum())
        if fault:
            place = contents.place(count + fault[0])
            raise UnevenTimeError(f"{contents.where}: {place}: the time in {column} {fault[1]}")
        count, last = count + len(piece), float(piece[-1])
        if progress:
            progress(min(count / max(column.length, 1), 1.0))
    if progress:
        progress(1.0)
    # A least-squares slope, because the first and the last stamp may be rounded.
    slope = (moment - total * (count - 1) / 2) / (count * (count**2 - 1) / 12)
    step = float(f"{total / (count - 1) if is_interval else slope:.12g}")
    if not step > 1e-30:
        raise UnevenTimeError(f"{contents.where}: the time in {column} stands still")
    return Pace(step, count, first, is_interval)


def _pieces(chunks: Iterable[Floats]) -> Iterator[Floats]:
    """Yield long pieces only: a short tail can't show what is rounding and what is a gap."""
    held: Floats = np.empty(0)
    for piece in regroup(chunks, _PIECE):
        if len(piece) < _PIECE:
            piece = np.concatenate([held, piece])
        elif len(held):
            yield held
        held = piece
    if len(held):
        yield held


def _are_intervals(values: Floats) -> bool:
    """Intervals are positive and fall about as often as they rise; stamps hardly ever fall."""
    steps = np.diff(values[1:])
    falls, rises = int((steps < 0).sum()), int((steps > 0).sum())
    return len(steps) > 0 and bool(values[1:].min() > 0) and 4 * falls >= rises


def _odd_interval(values: Floats, usual: float, *, skip_first: bool) -> tuple[int, str] | None:
    odd = np.abs(values - usual) > usual / 2
    odd[0] &= not skip_first  # nothing comes before the first sample
    index = int(odd.argmax())
    cause = f"gives an interval of {values[index]:g} where {usual:g} is usual"
    return (index, cause) if odd.any() else None


def _odd_stamp(stamps: Floats, *, joined: bool) -> tuple[int, str] | None:
    """Return the first stamp that shows a fault; `joined` puts an earlier piece's last in front."""
    steps = np.diff(stamps)
    mean, least, most = float(steps.mean()), float(steps.min()), float(steps.max())
    if least < 0:
        at, verb = int((steps < 0).argmax()), "steps back"
    elif most <= 1.5 * mean and least >= 0.5 * mean:
        return None
    else:
        index = np.arange(len(stamps))
        elapsed = stamps - stamps[0]
        wander = float(np.ptp(elapsed - np.polyfit(index, elapsed, 1)[0] * index))
        # Rounding leaves steps one last digit apart, again and again, and never strays further.
        digit = most - least
        repeats = min((steps > most - digit / 4).sum(), (steps < least + digit / 4).sum())
        is_rounding = repeats >= 3 and (least == 0 or most < 2.1 * least) and wander < 1.1 * digit
        if is_rounding or wander < 0.8 * mean:
            return None
        usual = float(np.median(steps[steps > 0]))
        if most > 1.5 * usual:
            at, verb = int((steps > max(1.5 * usual, 0.7 * most)).argmax()), "has a gap: it jumps"
        elif np.median(steps) == 0:
            at, verb = int(steps.argmax()), "is too coarse or uneven to give a rate: it goes"
        else:
            at, verb = int(steps.argmin()), "stalls: it goes"
    return at + 1 - joined, f"{verb} from {stamps[at]:.15g} to {stamps[at + 1]:.15g}"


def _unit(
    where: str,
    column: Series,
    pace: Pace,
    acquisition: Acquisition,
    *,
    known_hz: float | None,
    rpm: float,
) -> str:
    stated, given = stated_time_unit(column), acquisition.time_unit
    if stated and given and stated != given and not column.is_date:
        raise InputError(
            f"{where}: {column} is in {stated}, but the machine file's acquisition.time_unit "
            f"is {given}; correct that key or remove it"
        )
    if unit := stated or given:
        return unit
    if known_hz:
        return min(SECONDS, key=lambda unit: abs(np.log(pace.rate_hz(unit) / known_hz)))
    # Milliseconds taken for seconds give a rate too low to follow the shaft.
    if pace.rate_hz("s") >= min(max(_USUAL_RATES_HZ[0], 8 * rpm / 60), 500):
        return "s"
    if pace.is_interval and len(units := usual_units(pace)) == 1 and pace.step > 1:
        return units[0]
    each = ", ".join(f'"{unit}" gives {pace.rate_hz(unit):g} Hz' for unit in ("s", "ms", "us"))
    raise InputError(
        f"{where}: the time in {column} steps by {pace.step:g}, in no stated unit; "
        f"give acquisition.time_unit ({each})"
    )


def _started(column: Series, pace: Pace, unit: str) -> datetime | None:
    first_s = pace.first * SECONDS[unit]
    if not pace.is_interval and _UNIX_TIMES_S[0] < first_s < _UNIX_TIMES_S[1]:
        return datetime.fromtimestamp(first_s, UTC)
    return column.started
