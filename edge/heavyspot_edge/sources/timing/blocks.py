"""Times that only a counter or each block's stamp gives, beside a known rate."""

import logging
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from heavyspot.errors import InputError
from heavyspot_edge.block import Floats
from heavyspot_edge.sources.contents import Contents, Series, regroup
from heavyspot_edge.sources.labels import SECONDS
from heavyspot_edge.sources.timing.counters import find_counter
from heavyspot_edge.sources.timing.gaps import GOOD_TURNS, Stamps, find_stretches
from heavyspot_edge.sources.timing.long_rows import refuse_unlabelled_rows
from heavyspot_edge.sources.timing.pace import GAP_STEPS, PIECE, Elapsed, Pace
from heavyspot_edge.sources.timing.seams import breaks_at

_TESTED_VALUES = 1 << 19
_LEAST_BLOCK = 4  # fewer samples to a stamp are a matter of rounding
_CLOCKWORK = 0.02  # stamps of arrival scatter by more
_ROUND = 2e-4
_NO_PAUSE = 2e-3  # of a block's length; clocks differ by less
_TOO_SHORT = "too little lies between the gaps to measure; record at least three turns at a time"

log = logging.getLogger(__name__)


def first_rows(contents: Contents, used: Sequence[Series], column: Series) -> Floats:
    """Return enough samples to judge a time column by, and then that column."""
    return next(regroup(contents.read([*used, column]), min(PIECE, _TESTED_VALUES // len(used))))


def paused_blocks(
    contents: Contents,
    used: Sequence[Series],
    column: Series,
    *,
    unit: str | None,
    rate_hz: float | None,
    turn_s: float,
    gives_rate: bool = True,
) -> Stamps | None:
    """Return each block as a stretch, if its samples share a stamp and a pause follows them.

    Where the column `gives_rate`, only the signal can say that it is not `rate_hz` that is wrong.
    """
    head = first_rows(contents, used, column)
    if not rate_hz:
        refuse_unlabelled_rows(contents.where, head[0], head[-1])
    seams = np.flatnonzero(np.diff(head[-1])) + 1
    if not 2 <= len(seams) < 0.6 * head.shape[1]:
        return None
    size = float(np.mean(np.diff(seams)))
    tick = float(np.mean(np.abs(np.diff(head[-1, seams]))))
    shared = f"{contents.where}: each stamp in {column} stands for {size:.0f} samples"
    breaks = breaks_at(head[:-1], seams)
    if not rate_hz:
        if breaks or _may_hide_pauses(head[-1], seams, turn=turn_s / SECONDS[unit or "s"]):
            sign = "the signal breaks off" if breaks else "a pause may lie"
            raise InputError(
                f"{shared}, and {sign} between these blocks, so the stamps give no rate; "
                "give the sensor's rate as acquisition.sample_rate_hz"
            )
        if size > _LEAST_BLOCK and not np.ptp(np.diff(seams)) and not _is_power(tick, 10):
            log.warning("%s; the rate holds only if no pause lies between such blocks", shared)
        return None
    if not breaks and (gives_rate or not unit):
        return None
    fitting = [s for s in SECONDS.values() if tick * s > 0.9 * size / rate_hz]
    unit_s = SECONDS[unit] if unit else min(fitting, default=1.0)
    if tick * unit_s < (1 + _NO_PAUSE) * size / rate_hz:
        return None
    clock, step = Elapsed(is_interval=False), 1 / rate_hz / unit_s
    times_s = (unit_s * clock(rows[0]) for rows in contents.read([column]))
    stretches = find_stretches(
        times_s, step_s=1 / rate_hz, gap_s=0.0, turn_s=turn_s, can_bridge=False
    )
    if not stretches:
        raise InputError(f"{shared}, with a pause after them, and {_TOO_SHORT}")
    log.warning("%s, with a pause after them; each block is measured alone", shared)
    count = stretches[-1].first + stretches[-1].count
    pace = Pace(step, step, count, float(head[-1, 0]), is_interval=False, tick=tick)
    return Stamps(column, pace, stretches)


def _may_hide_pauses(stamps: Floats, seams: NDArray[np.intp], *, turn: float) -> bool:
    """Return whether long, equal blocks come like clockwork, at a rate that no converter has."""
    sizes, ticks = np.diff(seams), np.diff(stamps[seams])
    tick = float(ticks.mean())
    if np.ptp(sizes) or tick < turn / 2 or np.ptp(ticks) > _CLOCKWORK * tick or _is_power(tick, 10):
        return False
    rate = float(sizes[0] / tick)
    return not (_is_power(rate, 2) or abs(float(f"{rate:.3g}") / rate - 1) < _ROUND)


def _is_power(value: float, base: int) -> bool:
    return value > 0 and abs(math.pow(base, round(math.log(value, base))) / value - 1) < _ROUND


def counted_gaps(
    contents: Contents,
    used: Sequence[Series],
    time: Series | None,
    *,
    rate_hz: float,
    is_mean_rate: bool,
    turn_s: float,
) -> tuple[Stamps, float] | None:
    """Return the gaps that a counter shows, and the rate between them.

    A mean rate is that of the rows that are left, as a coarse clock gives it.
    """
    counter = find_counter(contents, used, time, long_rows=GOOD_TURNS * turn_s * rate_hz)
    if not counter or not (pace := counter.pace()).fault:
        return None
    rate_hz *= pace.mean_step if is_mean_rate else 1
    column, clock, step_s = counter.places(), Elapsed(is_interval=False), 1 / rate_hz
    times_s = (step_s * clock(places) for places in column.chunks())
    stretches = find_stretches(
        times_s, step_s=step_s, gap_s=GAP_STEPS * step_s, turn_s=turn_s, can_bridge=True
    )
    if not stretches:
        raise InputError(f"{contents.where}: {pace.fault}, and {_TOO_SHORT}")
    stamps = Stamps(column, pace, stretches)
    log.warning("%s: %s; %s", contents.where, pace.fault, stamps.treatment(rate_hz))
    return stamps, rate_hz
