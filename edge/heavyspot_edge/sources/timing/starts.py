"""Sources that state different starts, which would otherwise turn every phase."""

import logging
import math
from collections.abc import Sequence

from heavyspot.errors import InputError
from heavyspot_edge.sources.contents import Contents, Series
from heavyspot_edge.sources.labels import SECONDS, time_unit

_MAX_SKIP = 1 << 21  # samples that are held while one source waits for another
_SAME_START_STEPS = 0.01
_SAME_PACE_STEPS = 0.5
_DIGITS_RANGE = 1e6  # a larger stamp, such as a Unix time, is written with all its digits

log = logging.getLogger(__name__)


def find_skips(
    contents: Contents, used: Sequence[Series], rate_hz: float, *, unit: str
) -> tuple[float, ...]:
    """Return the samples that each source has before all have started; nothing if none has any.

    The last source, which may be a tach and must keep its edges, skips whole samples. `unit` is
    that of time columns that state none.
    """
    usual_s = next((item.start_s for item in used if item.start_s is not None), 0.0)
    clock = next((item for item in used if item.time), used[0])
    starts = [
        ((usual_s if item.start_s is None else item.start_s) - usual_s) * rate_hz
        + _lateness(contents, item, clock, rate_hz, unit)
        for item in used
    ]
    if max(starts) - min(starts) < _SAME_START_STEPS:
        return ()
    early, late = (used[starts.index(pick(starts))] for pick in (min, max))
    apart_s = (max(starts) - min(starts)) / rate_hz
    apart = f"{contents.where}: {late} starts {apart_s:.4g} s after {early}"
    common = starts[-1] + math.ceil(max(starts) - starts[-1] - _SAME_START_STEPS)
    skips = tuple(max(0.0, round(common - start, 3)) for start in starts)
    if max(skips) > min(_MAX_SKIP, min(item.length for item in used) / 2):
        raise InputError(f"{apart}; the sources must be recorded together, or phase means nothing")
    log.warning("%s; each source is read from its own start", apart)
    return skips


def _lateness(contents: Contents, item: Series, clock: Series, rate_hz: float, unit: str) -> float:
    """Return how many samples a source's own time stamps lie after the clock's."""
    if not item.time or not clock.time or item.time is clock.time:
        return 0.0
    per_unit, per_clock_unit = (
        SECONDS[time_unit(time.unit) or unit] * rate_hz for time in (item.time, clock.time)
    )
    least, most, largest = math.inf, -math.inf, 0.0
    for own, other in contents.read([item.time, clock.time]):
        late = (own - other * (per_clock_unit / per_unit)) * per_unit
        least, most = min(least, float(late.min())), max(most, float(late.max()))
        largest = max(largest, float(abs(own[-1])) * per_unit * (abs(own[-1]) < _DIGITS_RANGE))
    if most - least > _SAME_PACE_STEPS + 2e-5 * largest:  # stamps may have only six digits
        raise InputError(
            f"{contents.where}: {item} and {clock} were not sampled at the same times, by "
            "their own stamps; use sources that were recorded together"
        )
    return (least + most) / 2
