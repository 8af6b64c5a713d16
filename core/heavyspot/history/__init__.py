"""What is kept of a machine's readings: trend points, rollups, baselines and run-up curves."""

from heavyspot.history.baseline import (
    REACH,
    SAME_SPEED,
    SPEED_DOUBT,
    SPEED_EXPONENT,
    Baseline,
    Baselines,
    ChannelBaseline,
    as_declared,
)
from heavyspot.history.bode import (
    Curve,
    Resonance,
    apart_from,
    bode_curves,
    find_resonances,
    slow_roll_runout,
    steady_resonances,
)
from heavyspot.history.change import (
    DOUBLING,
    FALLEN_SHARE,
    RISEN_RATIO,
    SCATTERS,
    SHARE_OF_LEVEL,
    SMOOTH_SHARE_OF_LIMIT,
    least_change,
    least_rise,
)
from heavyspot.history.indicators import (
    BROADBAND,
    HARMONICS,
    INDICATORS,
    KURTOSIS,
    OVERALL,
    SAME_RATE,
    X1,
    X2,
    Indicators,
    indicators_of,
)
from heavyspot.history.learning import (
    Kept,
    given_baselines,
    learn_baselines,
    speed_curves,
    stands_still,
)
from heavyspot.history.points import Point, Runout, alarm_level, points_of, unit_of, x1_of
from heavyspot.history.selection import (
    COARSE_US,
    DAY_US,
    FINE_DAYS,
    FINE_US,
    LAST_READINGS,
    LEARNING_DAYS,
    LEARNING_ROLLUPS,
    MAX_ROLLUPS,
    ORIGIN_ROLLUPS,
    RECENT_READINGS,
    SEED_READINGS,
    SWEEP_READINGS,
    History,
    LatestReadings,
    Selection,
    coarse_start_us,
    fine_start_us,
    join_rollups,
    select,
)
from heavyspot.history.stagger import (
    HOUR_US,
    LATEST_TURN_US,
    TICK_US,
    TICKS,
    history_until_us,
    runs_on,
    tick_of,
    turn_us,
)
from heavyspot.history.trend_points import (
    NO_SPEED,
    NO_SPEED_BAND,
    SAMPLE_PARTS,
    STOPPED_BAND,
    TRANSIENT_BAND,
    TrendPoint,
    band_of,
    rolled_up,
    speed_band,
    summaries_of,
    trend_point_of,
    turning_of,
    vectors_of,
)

__all__ = [
    "BROADBAND", "COARSE_US", "DAY_US", "DOUBLING", "FALLEN_SHARE", "FINE_DAYS", "FINE_US",
    "HARMONICS", "HOUR_US", "INDICATORS", "KURTOSIS", "LAST_READINGS", "LATEST_TURN_US",
    "LEARNING_DAYS", "LEARNING_ROLLUPS", "MAX_ROLLUPS", "NO_SPEED", "NO_SPEED_BAND",
    "ORIGIN_ROLLUPS", "OVERALL", "REACH", "RECENT_READINGS", "RISEN_RATIO", "SAME_RATE",
    "SAME_SPEED", "SAMPLE_PARTS", "SCATTERS", "SEED_READINGS", "SHARE_OF_LEVEL",
    "SMOOTH_SHARE_OF_LIMIT", "SPEED_DOUBT", "SPEED_EXPONENT", "STOPPED_BAND", "SWEEP_READINGS",
    "TICKS", "TICK_US", "TRANSIENT_BAND", "X1", "X2", "Baseline", "Baselines", "ChannelBaseline",
    "Curve", "History", "Indicators", "Kept", "LatestReadings", "Point", "Resonance", "Runout",
    "Selection", "TrendPoint", "alarm_level", "apart_from", "as_declared", "band_of", "bode_curves",
    "coarse_start_us", "find_resonances", "fine_start_us", "given_baselines", "history_until_us",
    "indicators_of", "join_rollups", "learn_baselines", "least_change", "least_rise", "points_of",
    "rolled_up", "runs_on", "select", "slow_roll_runout", "speed_band", "speed_curves",
    "stands_still", "steady_resonances", "summaries_of", "tick_of", "trend_point_of", "turn_us",
    "turning_of", "unit_of", "vectors_of", "x1_of",
]  # fmt: skip
