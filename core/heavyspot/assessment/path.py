"""The way by which the 1X came to where it is: at a jump, along a line, or round a circle."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from heavyspot.assessment.chain import starts
from heavyspot.assessment.objection import Objection
from heavyspot.assessment.pattern import SOFT_SUPPORT
from heavyspot.assessment.series import IndicatorSeries
from heavyspot.basics.arrays import (
    Complexes,
    Reals,
    middle_vector,
    norm,
    row_norms,
    running_medians,
)
from heavyspot.history import DAY_US, SPEED_EXPONENT

_SPEED_REACH = 0.08
_ON_THE_WAY = (0.2, 0.8)  # of the whole change
# A deposit's heavy spot wanders, which bends its path by a few hundredths of its length.
_LEAST_POINTS, _LEAST_BEND, _BETTER = 6, 0.06, 2.5
_LEAST_LAG_DEG = 15.0
_MONTH_US, _LATE_POINTS = 30 * DAY_US, 90
_PART = 0.25  # of the 1X. Twice as much that isn't unbalance would make a weight harmful.
_TURNED_DEG, _SETTLED_POINTS = 50.0, 12
_SCALED, _ALIKE = 2.0, 0.1  # new mass seldom lies so exactly on the old heavy spot
_ARC_DEG, _ARC_DIP, _ARC_SPREAD = 60.0, 0.95, 0.18
_ARC_SIZE = 0.25  # a vector that was smaller than this share of today's wanders with heat


class Path(NamedTuple):
    """Vectors at about the present speed. `run` counts the starts up to each."""

    time_us: np.ndarray
    run: np.ndarray
    x1: Complexes


def path_of(series: IndicatorSeries, columns: Sequence[int], stops_us: Sequence[int]) -> Path:
    """Return the path of these channels."""
    x1, speed = series.x1[:, columns], series.rpm / series.rpm[-1]
    rows = ~np.isnan(x1).any(axis=1) & (np.abs(speed - 1) < _SPEED_REACH)
    run = np.cumsum(starts(series.time_us, stops_us))
    return Path(series.time_us[rows], run[rows], x1[rows] / speed[rows, None] ** SPEED_EXPONENT)


def path_caveats(path: Path, *, asked: bool) -> Iterator[str]:
    """Yield what the path leaves open. It is `asked` if the tach mark is in question already."""
    now = middle_vector(path.x1[-3:])
    if len(path.x1) < _LEAST_POINTS or not now.any():
        return
    along = (path.x1 @ now.conj() / np.vdot(now, now)).real  # 1 is the vector now
    if _grows_with_heat(along, path.run):
        yield "1X grows after each start, so a thermal bow may make a part of it"
    elif _fell_while_running(path, along):
        yield "1X has fallen by itself before, so flow or heat may make a part of it"
    across = [] if asked else list(_across_stops(path))
    if any(all(_has_turned(old, new) for new in news) for old, news in across):
        yield "1X changed its angle at a stop, so check that no mark or sensor was moved"
    elif any(all(_has_scaled(old, new) for new in news) for old, news in across):
        yield "every 1X grew alike at a stop, so check that no scale or unit was changed"


def _grows_with_heat(along: Reals, run: np.ndarray) -> bool:
    firsts = np.flatnonzero(np.diff(run))[-3:] + 1
    return len(firsts) > 1 and bool((along[firsts - 1] - along[firsts] > _PART)[-2:].all())


def _fell_while_running(path: Path, along: Reals) -> bool:
    """Deposits can fall off, but flow and heat do that more often. Cleaning needs a stop."""
    late = path.time_us > path.time_us[-1] - _MONTH_US
    late[-_LATE_POINTS:] = True
    along, run = along[late], path.run[late]
    smooth = running_medians(along)
    # The first readings of a run may hold a bow that rolls out.
    settled = run[2:] == np.append([-1] * 3, run)[: len(smooth)]
    for number in {*run[2:][settled].tolist()}:
        own = smooth[settled & (run[2:] == number)]
        if (np.maximum.accumulate(own) - own).max() > _PART:
            return True
    return False


def _across_stops(path: Path) -> Iterator[tuple[Complexes, tuple[Complexes, Complexes]]]:
    """Yield the 1X before each stop, with that just after it and that once it had warmed up."""
    for first in np.flatnonzero(np.diff(path.run)) + 1:
        own = path.x1[path.run == path.run[first]]
        if len(own) > 2:
            news = middle_vector(own[:3]), middle_vector(own[:_SETTLED_POINTS][-3:])
            yield middle_vector(path.x1[:first][-3:]), news
            yield path.x1[first - 1], news


def _has_scaled(old: Complexes, new: Complexes) -> bool:
    gain = norm(new) / max(norm(old), 1e-30)
    alike = norm(new - gain * old) < _ALIKE * norm(new)
    return len(old) > 1 and gain > _SCALED and bool(alike)


def _has_turned(old: Complexes, new: Complexes) -> bool:
    heard = (np.abs(old) > _PART * np.abs(old).max()) & (np.abs(new) > _PART * np.abs(new).max())
    return bool((np.abs(np.angle(new * old.conj(), deg=True))[heard] > _TURNED_DEG).any())


def creeping(path: Path) -> Objection | None:
    """Return an objection to a 1X that has gone round at one size, where mass cuts across."""
    quarters = path.time_us // (DAY_US // 4)
    rows = np.flatnonzero(quarters != np.append(quarters[1:], -1))[-_LATE_POINTS:]
    now = middle_vector(path.x1[-3:])
    if len(rows) < _LEAST_POINTS or not now.any():
        return None
    along = path.x1[rows] @ now.conj() / np.vdot(now, now)
    size, angle_deg = np.abs(along), np.angle(along, deg=True)
    if angle_deg.max() - angle_deg.min() <= _ARC_DEG:
        return None
    angle_deg = np.unwrap(angle_deg, period=360)
    for first in np.flatnonzero(
        (size > _ARC_SIZE) & (np.abs(angle_deg - angle_deg[-1]) > _ARC_DEG)
    ):
        turned = np.abs(angle_deg[first:] - angle_deg[first])
        arc = slice(first, first + int((turned > _ARC_DEG).argmax()) + 1)
        halfway = size[arc][np.abs(turned[: arc.stop - first] / _ARC_DEG - 0.5) < 0.25]
        ends = size[[first, arc.stop - 1]]
        # A straight line through the same ends would dip by 13 %.
        round_it = len(halfway) > 2 and np.median(halfway) > _ARC_DIP * ends.mean()
        if round_it and np.ptp(size[arc]) < _ARC_SPREAD * ends.mean():
            return Objection(
                test="chain",
                reason=f"every 1X has crept round by {turned[-1]:.0f}° at unchanged size",
                causes=("a tach pickup that moves", "a slipping hub", "a light rub"),
                check="check those, and then make trial runs",
            )
    return None


def came_suddenly(path: Complexes) -> bool:
    """Say whether most of the change came between two readings."""
    return len(_on_the_way(path)) < 2


def curved(path: Complexes) -> Objection | None:
    """Return an objection to a 1X that has grown and lagged along a circle through zero.

    Mass adds to the vector, which makes a line. Lost stiffness takes from its reciprocal.
    """
    between = _on_the_way(path)
    if len(between) < _LEAST_POINTS:
        return None
    first, now = middle_vector(path[:3]), middle_vector(path[-3:])
    shape = now.conj() / np.vdot(now, now)
    start, way = complex(first @ shape), between @ shape
    alike = norm(first - start * now) < 0.3 * norm(first)
    if not (alike and 0 < abs(start) < 1 and np.angle(start, deg=True) < -_LEAST_LAG_DEG):
        return None
    line = np.median(_off_line(way, start))
    circle = np.median(_off_line(1 / way, 1 / start) * np.abs(way) ** 2)
    if line < max(_LEAST_BEND * abs(1 - start), _BETTER * circle):
        return None
    return Objection(
        test="pattern",
        reason="every 1X has grown and lagged along a circle, as when a resonance comes nearer",
        causes=(SOFT_SUPPORT, "ageing isolators"),
        check="check the mounts and the base, and find the resonance with a bump test",
    )


def _on_the_way(path: Complexes) -> Complexes:
    change = norm(path[-1] - middle_vector(path[:3]))
    left = row_norms(path - path[-1])
    return np.asarray(path[(left > _ON_THE_WAY[0] * change) & (left < _ON_THE_WAY[1] * change)])


def _off_line(points: Complexes, start: complex) -> Reals:
    """Return each point's distance from the line through `start` and 1."""
    return np.asarray(np.abs(((points - start) / (1 - start)).imag) * abs(1 - start))
