"""The shaft's speed without a tach, from its family of harmonics."""

import numpy as np

from heavyspot_edge.dsp.spectrum import LINE_OVER_FLOOR, Lines

# Slip, belts and a nameplate's rounding put the true speed several percent from the nominal.
SEARCH_SHARE = 0.08
_HARMONICS = np.arange(1, 9)
# Harmonic k sweeps k times as many bins as 1X, so it meets a stranger's line k times as often.
_WEIGHTS = 1 / _HARMONICS
# Height counts only up to here, so that one huge foreign line can't outvote a family.
_MAX_OVER_FLOOR = 30.0
MAINS_HZ = (50.0, 60.0)


def find_shaft_hz(
    lines: Lines, *, lowest_hz: float, highest_hz: float, resolution_hz: float
) -> float | None:
    """Return the speed whose harmonics best match the lines, or None if no family shows."""
    low_hz, high_hz = (1 - SEARCH_SHARE) * lowest_hz, (1 + SEARCH_SHARE) * highest_hz
    near = lines.hz < high_hz * _HARMONICS[-1]
    hz, row, over_floor = lines.hz[near], lines.row[near], lines.over_floor[near]
    candidates = (hz[:, None] / _HARMONICS[:4]).ravel()
    candidates = candidates[(candidates >= low_hz) & (candidates <= high_hz)]
    if not len(candidates):
        return None

    height = np.log(np.minimum(over_floor, _MAX_OVER_FLOOR) / 2)
    for mains_hz in MAINS_HZ:  # hum and magnetic pull are lines too, and no shaft makes them
        for multiple in (1, 2, 3):
            height[np.abs(hz - multiple * mains_hz) < 0.1 * resolution_hz + 0.03] *= 0.3
    order = np.rint(hz / candidates[:, None]).clip(1, _HARMONICS[-1]).astype(int)
    width_hz = 0.2 * resolution_hz + 0.001 * hz
    match = np.exp(-0.5 * np.minimum(((hz - order * candidates[:, None]) / width_hz) ** 2, 50))
    votes = match * height * _WEIGHTS[order - 1]

    # Channels share their lines, so more harmonics count for more than more channels.
    by_order = np.stack([(votes * (order == k)).sum(axis=1) for k in _HARMONICS], axis=1)
    score = np.sqrt(by_order.clip(0) * _WEIGHTS).sum(axis=1)
    beyond = np.maximum(lowest_hz - candidates, candidates - highest_hz).clip(0) / lowest_hz
    best = int(np.argmax(score * (1 - 0.25 * (beyond / SEARCH_SHARE) ** 2)))

    family = match[best] > 0.3
    orders = order[best, family]
    clear = over_floor[family] > LINE_OVER_FLOOR
    lone_1x = np.any((orders == 1) & (over_floor[family] > 1.5 * LINE_OVER_FLOOR))
    low_order = np.any(clear & (orders <= 3))
    witnesses = set(zip(orders[clear], row[family][clear], strict=True))
    if not (lone_1x or (low_order and len(witnesses) > 1)):
        return None
    weight = (np.minimum(over_floor[family], 300) * match[best, family]) ** 2
    return float((weight * orders * hz[family]).sum() / (weight * orders**2).sum())
