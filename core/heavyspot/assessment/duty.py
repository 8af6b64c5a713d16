"""How much of the time between rollups a machine ran."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from heavyspot.growth import Floats
from heavyspot.history import COARSE_US, FINE_US, TrendPoint, fine_start_us


def running_shares(rollups: Sequence[TrendPoint]) -> Floats:
    """Return the share of the time up to each next rollup that the machine ran.

    Where a span holds both stopped and running readings, their counts decide. Otherwise a state
    lasts until the next reading: a silence is no stop.
    """
    fine_us = fine_start_us(rollups[-1].time_us)
    spans = [
        m.time_us // FINE_US if m.time_us >= fine_us else -(m.time_us // COARSE_US) for m in rollups
    ]
    running: Counter[int] = Counter()
    total: Counter[int] = Counter()
    for span, trend_point in zip(spans, rollups, strict=True):
        total[span] += trend_point.count
        running[span] += trend_point.count * (trend_point.rpm > 0)
    shares = [
        running[span] / total[span] if abs(following - span) <= 1 else float(trend_point.rpm > 0)
        for span, following, trend_point in zip(
            spans, [*spans[1:], spans[-1]], rollups, strict=True
        )
    ]
    return np.array(shares)
