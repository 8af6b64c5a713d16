"""Whether the 1X holds still, as an unbalance does, and the vector that a weight should rest on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heavyspot.assessment.chain import Vectors
from heavyspot.assessment.objection import Objection
from heavyspot.basics.arrays import Complexes, Flags, Reals, middle, middle_vector, norm, row_norms
from heavyspot.history import DAY_US, HOUR_US, SAME_SPEED, SPEED_DOUBT, SPEED_EXPONENT

_MONTH_US, _WEEK_US = 30 * DAY_US, 7 * DAY_US
_CLOSE_SPEED = 0.015
_RESTS_ON, _ENOUGH = 8, 5
# A weight does harm once what isn't unbalance is half of the 1X. What swings by a share s may
# well have a mean of 2 s, so a quarter is the most that can be allowed.
_FAR, _NEAR = 0.3, 0.15
_SWING, _SWING_QUANTILE = 0.14, 0.8  # of the distance from the trend, which is half the swing
_STILL = 0.05  # with this rms, under a fifth of the readings can be a swing away
_MOVING = 0.1
# A rotor that has stood is bowed by its own heat, and takes about an hour to roll out.
_WARM_US, _WARMING_US = HOUR_US, 4 * HOUR_US
_NEW_US = 3 * DAY_US
LATELY_US = 2 * DAY_US  # what comes with a daily cycle has come twice in this time
_SWINGS = ("heat", "flow", "load", "a neighbour's beat")
_CHECK = "compare 1X with the temperature and the flow, and measure with the neighbours stopped"
_MOSTLY = 0.4
CHANGED_AT_A_STOP = "1X has changed since the last stop"
WARM_UP = "a thermal bow"


class _Swing(NamedTuple):
    words: str
    share: float  # of the present 1X


@dataclass(frozen=True)
class Steadiness:
    """`x1` is what the last readings agree on, with its standard error, by channel.

    If it is bowed as after each start, `settles_to` is the share of this 1X that is then left.
    It is `cold` if it has only just started, and no earlier reading says what that does.
    """

    x1: dict[str, complex]
    error: dict[str, float]
    objection: Objection | None = None
    settles_to: float | None = None
    cold: bool = False
    mostly_stays: bool = False  # though a part of the 1X comes and goes
    swings_to: float = 0.0  # the multiple of this 1X that it came to in the last two days


def steadiness(
    track: Vectors, channels: Sequence[str], scales: dict[str, float], stops_us: np.ndarray
) -> Steadiness:
    """Judge the readings at the last one's speed. `scales` names the channels, and weighs them."""
    names, scale = list(scales), np.array(list(scales.values()))
    x1 = track.x1[:, [channels.index(name) for name in names]] / scale
    off = np.abs(track.rpm / track.rpm[-1] - 1)
    usable = ~np.isnan(x1).any(axis=1) & (track.time_us > track.time_us[-1] - _MONTH_US)
    close = usable & (off < _CLOSE_SPEED)
    rows = close if close[-4 * _RESTS_ON :].sum() >= _ENOUGH else usable & (off < SAME_SPEED)
    if not rows[-1]:
        return Steadiness({}, {})
    time_us = track.time_us[rows]
    x1 = x1[rows] * (track.rpm[-1] / track.rpm[rows, None]) ** SPEED_EXPONENT
    now, error, resting = _now(time_us, x1)
    size = max(norm(now), 1e-30)
    apart = (row_norms(x1 - now) / size - SPEED_DOUBT * off[rows]).clip(0)
    after_stops = time_us.searchsorted(stops_us[stops_us > time_us[0] - DAY_US])
    firsts = np.array(sorted({*after_stops.tolist()} - {len(time_us)}), np.intp)
    objection, settles_to = _warming(time_us, x1 / size, firsts, stops_us)
    cold = (
        firsts.tolist() == [0]
        and np.ptp(time_us) < _WARM_US
        and time_us[-1] - stops_us[stops_us < time_us[0]][-1] < _WARMING_US
    )
    warm = _warm(time_us, firsts)
    swing = (
        None
        if objection
        else (
            _came_and_went(time_us[warm], apart[warm])
            or _swings(time_us[warm], x1[warm] / size, apart[warm], off[rows][warm])
        )
    )
    if swing:
        objection = Objection(test="steadiness", reason=swing.words, causes=_SWINGS, check=_CHECK)
    # Two odd readings can agree by chance.
    lone = resting == 1 < len(x1) or (resting == 2 < len(x1) and (apart[-4:-2] > _FAR).all())
    if objection is None and lone and time_us[-1] - time_us[-2] < _WEEK_US:
        reason = "1X has only just changed"
        objection = Objection(
            test="steadiness", reason=reason, check="the next readings must confirm it"
        )
    vectors, errors = (
        dict(zip(names, (one * scale).tolist(), strict=True)) for one in (now, error)
    )
    steady = Steadiness(vectors, errors, objection, settles_to, bool(cold))
    if swing is None:
        return steady
    sizes = row_norms(x1[warm & (time_us > time_us[-1] - LATELY_US)]) / size
    swings_to = float(np.sort(sizes)[-2]) if len(sizes) > 1 else 0.0
    return replace(steady, mostly_stays=swing.share < _MOSTLY, swings_to=swings_to)


def _now(time_us: np.ndarray, x1: Complexes) -> tuple[Complexes, Reals, int]:
    """Return the vector now, its standard error, and how many readings it rests on."""
    late = slice(
        max(int(np.searchsorted(time_us, time_us[-1] - _WEEK_US)), len(x1) - _RESTS_ON), None
    )
    days, x1 = (time_us[late] - time_us[-1]) / DAY_US, x1[late]
    centre = middle_vector(x1[-3:]) if len(x1) > 2 else x1[-1]
    size = norm(centre)
    if norm(x1[-1] - centre) > _FAR * size:
        return x1[-1], np.zeros(x1.shape[1]), 1
    # What lies before a step, and outliers, are no part of the rotor as it is.
    far = row_norms(x1 - centre) > _NEAR * size
    stepped = np.flatnonzero(far[1:] & far[:-1])
    kept = ~far & (np.arange(len(x1)) > (stepped[-1] if len(stepped) else -1))
    kept[-1] |= not kept.any()
    days, x1, count = days[kept], x1[kept], int(kept.sum())
    mean = x1.mean(axis=0)
    if count < _ENOUGH:
        return mean, np.asarray(x1.std(axis=0) / max(count - 1, 1) ** 0.5), count
    ahead = days - days.mean()
    slope = ahead @ (x1 - mean) / (ahead @ ahead)
    scatter = np.sqrt((np.abs(x1 - mean - np.outer(ahead, slope)) ** 2).sum(axis=0) / (count - 2))
    if norm(slope) * (ahead @ ahead) ** 0.5 < 2 * norm(scatter):
        return mean, scatter / count**0.5, count
    return mean + slope * ahead[-1], 2 * scatter / count**0.5, count


def _warm(time_us: np.ndarray, firsts: np.ndarray) -> Flags:
    """Return the readings that are no part of a warm-up. A short run has none but those."""
    warm = np.ones(len(time_us), bool)
    for start, end in pairwise([*firsts.tolist(), len(time_us)]):
        cold = time_us[start:end] < time_us[start] + 2 * _WARM_US
        warm[start:end] = ~cold | cold.all()
    return warm


def _warming(
    time_us: np.ndarray, x1: Complexes, firsts: np.ndarray, stops_us: np.ndarray
) -> tuple[Objection | None, float | None]:
    """Return an objection to a vector that a start has changed, and what earlier starts left."""
    if not len(firsts):
        return None, None
    first = int(firsts[-1])
    ran_us, stop_us = time_us[-1] - time_us[first], stops_us[stops_us < time_us[first]][-1]
    changed = first > 0 and norm(x1[-1] - middle_vector(x1[max(0, first - 3) : first])) > _NEAR
    last_hour = x1[max(first, int(np.searchsorted(time_us, time_us[-1] - _WARM_US)) - 1) :]
    third = max(1, len(last_hour) // 3)
    moving = norm(middle_vector(last_hour[-third:]) - middle_vector(last_hour[:third])) > _MOVING
    cold = time_us[-1] - stop_us < _WARMING_US or 0 < ran_us < _WARM_US
    if not ((changed and cold and ran_us < _WARM_US) or (moving and ran_us < _WARMING_US)):
        return None, None
    runs = [x1[start:end] for start, end in pairwise(firsts) if end - start > 1]
    began, ended = (np.array([norm(run[at]) for run in runs[-3:]]) for at in (0, -1))
    known = (
        len(began)
        and (ended < (1 - _FAR) * began).all()
        and norm(x1[-1]) < (1 + _FAR) * began.max()
    )
    reason = "1X is still moving since the start" if moving else CHANGED_AT_A_STOP
    check = "let it run until it is warm, an hour at least"
    objection = Objection(test="steadiness", reason=reason, causes=(WARM_UP,), check=check)
    return objection, float(ended[-1]) if known else None


def _came_and_went(time_us: np.ndarray, apart: Reals) -> _Swing | None:
    """Unbalance may grow or jump, but it doesn't go away and come back."""
    if not (apart > _FAR).any():
        return None
    state = np.where(apart < _NEAR, 1, np.where(apart > _FAR, -1, 0))
    time_us, apart, state = (one[state != 0] for one in (time_us, apart, state))
    starts = np.flatnonzero(np.diff(state, prepend=0))
    lengths = np.diff(starts, append=len(state))
    # One outlier is no spell, but the same one several times over is.
    lone = (state[starts] > 0) & (lengths == 1)
    cut_off = (starts == starts[-1:]) | (lone & (starts == 0))
    spells = starts[(lengths > 1) | (lone & (lone.sum() > 2)) | cut_off]
    spells = spells[np.diff(state[spells], prepend=0) != 0]
    visits = spells[state[spells] > 0]
    if len(visits) < 2 or (len(visits) == 2 and time_us[-1] - time_us[visits[-1]] > _NEW_US):
        return None
    times = f"{len(visits) - 1} time{'s' * (len(visits) > 2)}"
    gone = apart[visits[0] :][state[visits[0] :] < 0]
    return _Swing(f"1X has come and gone {times} in the last month", float(np.median(gone)))


def _swings(time_us: np.ndarray, x1: Complexes, apart: Reals, off: Reals) -> _Swing | None:
    """Return a wide scatter about the trend of the last week, or of the last step."""
    rows = np.flatnonzero(time_us > time_us[-1] - _WEEK_US)
    for span in (rows, rows[-3 * _RESTS_ON :]) if len(rows) > 3 * _RESTS_ON else (rows,):
        late = span[_since_step(apart[span]) :]
        if len(late) < _RESTS_ON or norm(x1[late] - x1[late].mean(0)) < _STILL * len(late) ** 0.5:
            continue
        days = (time_us[late] - time_us[late].mean()) / max(np.ptp(time_us[late]), 1)
        # A curve through many readings follows growth of any shape, and no daily swing.
        miss = _misses(np.vander(days, 3 if len(late) >= 2 * _RESTS_ON else 2), x1[late])
        if miss.max() <= _SWING:
            continue
        swing = float(np.quantile(miss - SPEED_DOUBT * off[late], _SWING_QUANTILE))
        if swing > _SWING:
            return _Swing(f"1X swings by {2 * swing:.0%} of its size", 2 * swing)
    return None


def _misses(model: Reals, x1: Complexes) -> Reals:
    """Return each reading's distance from the model, which is fitted without the outliers."""
    miss: Reals = row_norms(x1 - model @ np.linalg.lstsq(model, x1)[0])
    kept = miss <= max(_FAR, 3 * float(middle(miss)))
    if not kept.all():
        miss = row_norms(x1 - model @ np.linalg.lstsq(model[kept], x1[kept])[0])
    return miss


def _since_step(apart: Reals) -> int:
    """Return where the vector came to stay, if before that it was always elsewhere."""
    away: Flags = apart > _NEAR
    if not away.any():
        return 0
    lead = np.cumsum(np.where(away, 1, -1))
    split = int(lead.argmax()) + 1
    stayed = (
        lead.max() > 0
        and away[:split].mean() > _SWING_QUANTILE
        and away[split:].sum() <= 0.2 * len(away[split:])
    )
    return split if stayed else 0
