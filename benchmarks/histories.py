"""Seeded, simulated histories of unbalance whose true future is known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

from heavyspot.growth import Track

DAY_S = 86_400.0
START_S = 1_767_225_600.0  # 2026-01-01
GROWING = ("linear", "quadratic", "exponential", "saturating", "late onset")
# Growth that none of the forecast's own shapes describes.
UNLISTED = ("uneven wear", "S-curve")
TRUE_KINDS = {
    "steady": "steady",
    "swinging": "swinging",
    "linear": "gradual",
    "quadratic": "accelerating",
    "exponential": "accelerating",
    "saturating": "run-in",
    "run-in": "run-in",
    "step": "step",
}
# Hours from start to start, hours of running, minutes between readings, and days of history.
SCHEDULES = {
    "2 h a week": (168, 2, 10, 280),
    "2 h a week, read hourly": (168, 2, 60, 280),
    "30 min a month": (720, 0.5, 5, 450),
    "8 h a day": (24, 8, 30, 60),
    "20 min in 3 h": (3, 1 / 3, 5, 40),
}
STOP_MESSAGES = ("never", "daily", "after each run", "hourly")


@dataclass(frozen=True)
class Settings:
    """The ranges that a history's properties are drawn from."""

    days: tuple = (60, 60)
    horizon_days: tuple = (15, 40)
    per_day: tuple = (1, 2, 4, 8, 24)
    noise: tuple = (0.02, 0.10)  # rms of the vector, over the limit or over the amplitude
    noise_kinds: tuple = ("additive", "proportional", "polar", "two-scale")
    correlation_days: tuple = (0.1, 3.0)
    correlated_share: tuple = (0.3, 0.95)
    outliers: tuple = (0.005, 0.03)
    gaps: int = 3
    daily_swing: tuple = (0.0, 0.06)
    weekend_stops: float = 0.35  # the share of machines
    exponent: tuple = (0.8, 3.0)  # e-foldings in 60 days
    phased: bool = True


# The priors and thresholds were chosen on these settings, with seeds from 1,000,000. The
# interval was then widened once, on the reporting settings with seeds under 10,000.
TUNING = Settings(
    per_day=(1, 3, 12),
    noise=(0.03, 0.08),
    noise_kinds=("additive", "proportional"),
    correlation_days=(0.25, 2.0),
    correlated_share=(0.5, 0.8),
    outliers=(0.02, 0.02),
    gaps=2,
    exponent=(1.0, 2.5),
)
REPORTING = Settings()


@dataclass(frozen=True)
class History:
    track: Track
    limits: np.ndarray
    shape: str
    per_day: int
    noise: float
    limit_at_s: float | None  # when the true vector, without noise or swings, meets its limit
    step_at_s: float | None
    ran_s: float | None = None

    def until(self, count):
        """Return the track's first points."""
        track = self.track
        return replace(
            track, time_s=track.time_s[:count], rpm=track.rpm[:count], vectors=track.vectors[:count]
        )


def history(seed, shape, settings=REPORTING):
    """Return one machine's history on an hourly grid, read at its own rate."""
    rng = np.random.default_rng([seed, *shape.encode()])
    now = round(24 * rng.uniform(*settings.days))
    limit_hour = now + round(24 * rng.uniform(*settings.horizon_days))
    hours = np.arange(limit_hour + 72)
    running = np.ones(len(hours), dtype=bool)
    if rng.random() < settings.weekend_stops:
        running = (hours // 24 + rng.integers(5)) % 7 < 5
        limit_hour += running[limit_hour:].argmax()
    run_days = np.cumsum(running) / 24

    planes = rng.integers(1, 3)
    start = rng.uniform(0.1, 0.5, planes) * _directions(rng, planes)
    truth = np.tile(start, (len(hours), 1))
    step_hour = None
    if shape == "step":
        step_hour = round(now * rng.uniform(0.2, 0.9))
        truth[step_hour:] += _change(rng, planes) * rng.uniform(0.3, 0.8)
    elif shape == "run-in":
        settled = -np.expm1(-run_days / rng.uniform(3, 12))
        truth += np.outer(settled, _change(rng, planes) * rng.uniform(0.25, 0.45))
    elif shape in (*GROWING, *UNLISTED):
        curve = _curve(rng, shape, run_days / run_days[limit_hour], limit_hour / 24, settings)
        change = _change(rng, planes)
        along = (start * np.conj(change)).real / np.abs(change) ** 2
        reach = np.sqrt(along**2 + (1 - np.abs(start) ** 2) / np.abs(change) ** 2) - along
        truth += np.outer(curve / curve[limit_hour], change * reach.min())

    rpm = 1480 * (1 + 0.001 * rng.standard_normal(len(hours)))
    daily = rng.uniform(*settings.daily_swing)
    swings = 0
    if shape == "swinging" and rng.random() < 0.5:
        slow = rng.random(len(hours) // 12 + 1).repeat(12)[: len(hours)] < 0.5
        rpm *= np.where(slow, 0.75, 1.0)
        swings = np.outer(slow, _change(rng, planes) * rng.uniform(0.15, 0.4))
    elif shape == "swinging":
        daily = rng.uniform(0.08, 0.2)
    day = np.sin(2 * np.pi * (hours / 24 + rng.random()))
    noise = rng.uniform(*settings.noise)
    vectors = truth + swings + np.outer(day, daily * _change(rng, planes))
    vectors += noise * _noise(rng, truth, settings)
    wild = rng.random(len(hours)) < rng.uniform(*settings.outliers)
    vectors[wild] += rng.uniform(0.2, 1.0, (wild.sum(), 1)) * _directions(rng, (wild.sum(), planes))

    per_day = rng.choice(settings.per_day)
    read = np.arange(now, 0, -24 // per_day)[::-1]
    read = np.unique(np.clip(read + rng.integers(-1, 2, len(read)) * (per_day <= 4), 0, now))
    for _ in range(settings.gaps):
        begin = rng.uniform(0.05, 0.85) * now
        read = read[(read < begin) | (read > begin + rng.uniform(0.01, 0.08) * now)]

    limits = rng.uniform(500, 5000, planes)
    vectors = vectors * limits if settings.phased else np.abs(vectors * limits) + 0j
    track = Track(
        time_s=START_S + 3600.0 * read,
        rpm=(rpm * running)[read],
        vectors=np.where(running[:, None], vectors, np.nan)[read],
        phased=settings.phased,
    )
    return History(
        track=track,
        limits=limits,
        shape=shape,
        per_day=int(per_day),
        noise=noise,
        limit_at_s=START_S + 3600.0 * limit_hour if shape in (*GROWING, *UNLISTED) else None,
        step_at_s=step_hour and START_S + 3600.0 * step_hour,
    )


def part_time_history(seed, schedule, stops, *, growing=True):
    """Return a machine that wears only while it runs, and differs by 2 % from start to start."""
    rng = np.random.default_rng([seed, *schedule.encode()])
    cycle_h, run_h, minutes, days = SCHEDULES[schedule]
    starts_h = np.arange(rng.uniform(0, 24), 2 * 24 * days, cycle_h)
    starts_h += rng.uniform(0, min(4, cycle_h / 6), len(starts_h))
    within_h = np.arange(round(run_h * 60 / minutes)) * minutes / 60
    hours = np.add.outer(starts_h, within_h).ravel()
    now_h = 24 * days + rng.uniform(0, cycle_h)
    limit = np.searchsorted(hours, now_h * rng.uniform(1.2, 1.5))
    start, change = 0.3 * _directions(rng, 1), _directions(rng, 1)
    along = (start * np.conj(change)).real
    reach = growing * (np.sqrt(along**2 + 1 - np.abs(start) ** 2) - along)
    vectors = start + change * reach * np.arange(len(hours)) / limit
    vectors += 0.02 * _white(rng, len(starts_h)).repeat(len(within_h))
    vectors += 0.02 * _white(rng, len(hours))

    stopped_h = {
        "never": np.array([]),
        "daily": np.arange(rng.uniform(0, 24), now_h, 24),
        "after each run": starts_h + run_h,
        "hourly": np.arange(rng.random(), now_h),
    }[stops]
    since_h = stopped_h - starts_h[np.searchsorted(starts_h, stopped_h) - 1]
    stopped_h = stopped_h[(since_h > run_h - 1e-6) & (stopped_h < now_h)]
    read = hours < now_h
    time_s = START_S + 3600 * np.append(hours[read], stopped_h)
    order = np.argsort(time_s)
    track = Track(
        time_s[order],
        np.append(np.full(read.sum(), 1480.0), 0 * stopped_h)[order],
        np.append(vectors[read], np.nan * stopped_h)[order, None],
    )
    limit_at_s = START_S + 3600 * hours[limit]
    return History(
        track, np.ones(1), schedule, 0, 0.02, limit_at_s, None, read.sum() * minutes * 60
    )


def yearly_history(seed, shape, *, phased=True, swings=True):
    """Return 380 to 550 days under a lopsided swing of 20 to 40 % that no two years share.

    A steady one ends during the rise. A growing one meets its limit, swing included, 30 to 200
    days on.
    """
    rng = np.random.default_rng([seed, *shape.encode()])
    now = round(24 * rng.uniform(380, 550))
    hours = np.arange(now + 24 * 200)
    years = hours / 24 / 365.25
    planes = rng.integers(1, 3) if phased else 1

    def from_year_to_year(sigma):
        return np.interp(years, np.arange(6) / 2, sigma * rng.standard_normal(6))

    rising = rng.uniform(0.1, 0.45) if shape == "steady" else rng.random()
    turn = 2 * np.pi * (years - years[now] + rising + from_year_to_year(7 / 365))
    summer = ((1 - np.cos(turn + rng.uniform(-0.5, 0.5) * np.cos(turn))) / 2) ** rng.uniform(0.7, 2)
    size = rng.uniform(0.2, 0.4)
    start, heat, change = (_change(rng, planes) if phased else np.ones(1) + 0j for _ in range(3))
    truth = start * rng.uniform(0.1, 0.4)
    truth = truth + np.outer(swings * size * summer * (1 + from_year_to_year(0.1)), heat)
    limit_at_s = None
    if shape != "steady":
        end = now + round(24 * rng.uniform(30, 199))
        curve = _curve(rng, shape, hours / end, end / 24, REPORTING)
        if shape == "late onset":
            curve = np.maximum(hours - now + 24 * rng.uniform(60, 200), 0)
        along = (truth * np.conj(change)).real / np.abs(change) ** 2
        reach = np.sqrt(along**2 + (1 - np.abs(truth) ** 2) / np.abs(change) ** 2) - along
        # The slowest pace that gets there only grazes the limit at the top of a swing.
        pace = (reach.min(axis=1) / np.maximum(curve, 1e-9))[:end]
        truth = truth + np.outer(curve, change * pace.min() * rng.uniform(1, 1.5))
        limit_hour = (np.abs(truth) >= 1).any(axis=1).argmax()
        limit_at_s = START_S + 3600.0 * limit_hour
        if limit_hour < now + 24 * 30:
            return yearly_history(seed + 10**7, shape, phased=phased, swings=swings)

    decay = np.exp(-1 / (24 * rng.uniform(2, 6)))
    weather = lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.standard_normal(len(hours)))
    noise = rng.uniform(0.01, 0.04)
    vectors = truth + np.outer(weather, heat * size * rng.uniform(0.05, 0.15))
    vectors += noise * _white(rng, truth.shape)
    per_day = int(rng.choice([1, 3]))
    read = np.arange(now, 0, -24 // per_day)[::-1]
    vectors = vectors[read] if phased else np.abs(vectors[read]) + 0j
    track = Track(START_S + 3600.0 * read, np.full(len(read), 1480.0), vectors, phased)
    return History(track, np.ones(planes), shape, per_day, noise, limit_at_s, None)


def _white(rng, size):
    return rng.standard_normal(np.append(size, 2)).view(complex)[..., 0] / np.sqrt(2)


def _directions(rng, size):
    return np.exp(2j * np.pi * rng.random(size))


def _change(rng, planes):
    """Return a direction in each plane; the first plane moves by 1 and the other by less."""
    return _directions(rng, planes) * np.append(1, rng.uniform(0.2, 1, planes - 1))


def _curve(rng, shape, age, life_days, settings):
    """Return growth against the share of the running time to the limit."""
    if shape == "quadratic":
        return age**2 + rng.choice([0, rng.uniform(0, 1)]) * age
    if shape == "exponential":
        return np.expm1(rng.uniform(*settings.exponent) * life_days / 60 * age)
    if shape == "saturating":
        return -np.expm1(-rng.uniform(0.6, 1.8) * age)
    if shape == "late onset":
        return np.maximum(age - rng.uniform(0.15, 0.45), 0)
    if shape == "uneven wear":  # a gamma process: a week's wear varies by 27 %
        return np.cumsum(rng.gamma(np.diff(age, prepend=0) * life_days * 2))
    if shape == "S-curve":
        rise = np.tanh(2 * (age - rng.uniform(0.6, 1.0)))
        return rise - rise[0]
    return age


def _noise(rng, truth, settings):
    """Return noise of rms 1, or of the amplitude's rms where it is proportional."""

    def white():
        return _white(rng, truth.shape)

    def correlated(days):
        decay = np.exp(-1 / (24 * days))
        return lfilter([np.sqrt(1 - decay**2)], [1, -decay], white(), 0, decay * white()[:1])[0]

    kind = rng.choice(settings.noise_kinds)
    days = np.exp(rng.uniform(*np.log(settings.correlation_days)))
    share = rng.uniform(*settings.correlated_share)
    slow = correlated(days)
    if kind == "two-scale":
        # Hours and days at once, and mostly the same in both planes.
        slow = 0.8 * slow[:, :1] * _directions(rng, truth.shape[1]) + 0.6 * correlated(days / 8)
    noise = np.sqrt(share) * slow + np.sqrt(1 - share) * white()
    if kind == "polar":
        return truth * (1.34 * noise.real + 0.45j * noise.imag)
    return noise * np.abs(truth) if kind == "proportional" else noise
