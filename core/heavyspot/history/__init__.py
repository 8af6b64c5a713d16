"""What is kept of a machine's readings: trend points, rollups, baselines and run-up curves."""

from heavyspot.history.baseline import (
    SAME_SPEED,
    Baseline,
    ChannelBaseline,
    baseline_at,
    baseline_of,
    learn_baselines,
)
from heavyspot.history.bode import Curve, Resonance, bode_curves, find_resonances, slow_roll_runout
from heavyspot.history.change import DOUBLING, SCATTERS, SMOOTH_SHARE_OF_LIMIT, least_change
from heavyspot.history.points import Point, Runout, points_of, unit_of, x1_of
from heavyspot.history.selection import (
    COARSE_US,
    DAY_US,
    FINE_US,
    HOUR_US,
    LEARNING_DAYS,
    LEARNING_ROLLUPS,
    MAX_ROLLUPS,
    NO_SPEED_BAND,
    ORIGIN_ROLLUPS,
    RECENT_READINGS,
    SEED_READINGS,
    STOPPED_BAND,
    SWEEP_READINGS,
    TRANSIENT_BAND,
    History,
    LatestReadings,
    TrendPoint,
    band_of,
    coarse_start_us,
    fine_start_us,
    join_rollups,
    select,
    speed_band,
    trend_point_of,
)

__all__ = [
    "COARSE_US", "DAY_US", "DOUBLING", "FINE_US", "HOUR_US", "LEARNING_DAYS", "LEARNING_ROLLUPS",
    "MAX_ROLLUPS", "NO_SPEED_BAND", "ORIGIN_ROLLUPS", "RECENT_READINGS", "SAME_SPEED", "SCATTERS",
    "SEED_READINGS", "SMOOTH_SHARE_OF_LIMIT", "STOPPED_BAND", "SWEEP_READINGS", "TRANSIENT_BAND",
    "Baseline", "ChannelBaseline", "Curve", "History", "LatestReadings", "Point", "Resonance",
    "Runout", "TrendPoint", "band_of", "baseline_at", "baseline_of", "bode_curves",
    "coarse_start_us", "find_resonances", "fine_start_us", "join_rollups", "learn_baselines",
    "least_change", "points_of", "select", "slow_roll_runout", "speed_band", "trend_point_of",
    "unit_of", "x1_of",
]  # fmt: skip
