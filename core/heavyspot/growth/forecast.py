"""From possible futures to a date, its interval and a band to plot."""

from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import middle, middle_vector
from heavyspot.growth.track import DAY_S, Complexes, Floats, Series, largest

# Two years of running is past the next overhaul, and past what any trend can say.
HORIZON_DAYS = 730.0
# Each 21 % after the last, so a curve is nearly straight between two of them.
AHEAD_DAYS = np.append(0.0, np.geomspace(0.5, HORIZON_DAYS, 39))
# A season bends the path at any distance, so its steps stay under half a month.
SEASON_AHEAD_DAYS = np.append(AHEAD_DAYS[AHEAD_DAYS < 60], np.linspace(60, HORIZON_DAYS, 50))
TAIL = 0.05  # each side of the 90 % interval


@dataclass(frozen=True)
class Forecast:
    """When the largest |vector| / limit reaches 1, with a 90 % interval, in Unix seconds."""

    limit_at_s: float
    earliest_s: float
    latest_s: float | None  # None: it may never get there
    reached: bool = False  # already past the limit; all three times then say since when


@dataclass(frozen=True)
class Band:
    """The expected utilisation and its 90 % interval at each time asked for."""

    low: Floats
    expected: Floats
    high: Floats


@dataclass(frozen=True)
class Course:
    """The middle path and the band. A service keeps one for every machine."""

    now_s: float
    pace: float
    ahead_days: Floats
    path: Complexes
    edges: tuple[Floats, Floats, Floats] | None

    def project(self, time_s: float | Floats) -> Complexes:
        return np.stack([self._at(time_s, column) for column in self.path.T], axis=-1)

    def band(self, time_s: Floats) -> Band | None:
        return Band(*(self._at(time_s, edge).real for edge in self.edges)) if self.edges else None

    def _at(self, time_s: float | Floats, path: Complexes | Floats) -> Complexes:
        ahead_days = (np.asarray(time_s) - self.now_s) / DAY_S * self.pace
        return np.asarray(np.interp(ahead_days, self.ahead_days, path), dtype=np.complex128)


@dataclass(frozen=True)
class Projection:
    """Equally likely paths on a series' scale: (draws, ahead_days, k)."""

    series: Series
    ahead_days: Floats
    expected: Complexes  # each draw's best fit
    possible: Complexes  # with its uncertainty

    def course(self) -> Course:
        """Return what is left to ask of the draws, in a three-hundredth of their memory."""
        series, edges = self.series, None
        if np.isfinite(series.limits).any():
            used = np.sort(largest(np.abs(self.possible) / series.limits), axis=0)
            tail = int(TAIL * len(used))
            expected = middle(largest(np.abs(self.expected) / series.limits))
            edges = (
                np.minimum(used[tail], expected),
                expected,
                np.maximum(used[-1 - tail], expected),
            )
        path = series.unscaled(middle_vector(self.expected))
        return Course(series.now_s, series.pace, self.ahead_days, path, edges)

    def forecast(self) -> Forecast | None:
        """Return the date, or None if the limit is not expected within the horizon."""
        expected = np.sort(_days_to_limit(self.expected, self.ahead_days, self.series.limits))
        possible = np.sort(_days_to_limit(self.possible, self.ahead_days, self.series.limits))
        days, tail = expected[len(expected) // 2], int(TAIL * len(possible))
        if not np.isfinite(days):
            return None
        earliest, latest = min(possible[tail], days), max(possible[-1 - tail], days)
        # A machine that runs seldom meets its limit in a run, which may be a cycle either way.
        now_s, cycle_s = self.series.now_s, self.series.cycle_s
        return Forecast(
            limit_at_s=self._date_s(days),
            earliest_s=max(self._date_s(earliest) - cycle_s, now_s),
            latest_s=self._date_s(latest) + cycle_s if np.isfinite(latest) else None,
        )

    def _date_s(self, ahead_days: float) -> float:
        return float(self.series.now_s + ahead_days * DAY_S / self.series.pace)


def _days_to_limit(paths: Complexes, ahead_days: Floats, limits: Floats) -> Floats:
    """Return the trend days until each path first meets a limit; infinite if it never does."""
    days = np.full(len(paths), np.inf)
    for column in np.flatnonzero(np.isfinite(limits)):
        path = paths[:, :, column]
        over = path.real**2 + path.imag**2 >= limits[column] ** 2
        days[over[:, 0]] = 0.0
        draws = np.flatnonzero(over.any(axis=1) & ~over[:, 0])
        after = over[draws].argmax(axis=1)
        # Where the chord meets the circle, which is exact for straight growth in any direction.
        start = path[draws, after - 1]
        chord = path[draws, after] - start
        along = (start * np.exp(-1j * np.angle(chord))).real
        room = np.maximum(limits[column] ** 2 - np.abs(start) ** 2, 0)
        share = (np.sqrt(along**2 + room) - along) / np.abs(chord)
        met = ahead_days[after - 1] + share * np.diff(ahead_days)[after - 1]
        days[draws] = np.minimum(days[draws], met)
    return days
