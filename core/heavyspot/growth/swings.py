"""The parts of the vector that follow speed and heat, which come back and so are not growth."""

from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import middle
from heavyspot.growth.track import DAY_S, Complexes, Floats, Series

# Slip moves a fixed-speed motor by less than this, too little to learn a speed law from.
MIN_SPEED_RANGE = 0.01
# The reference is the highest speed band that the machine spends a fifth of its time in.
TOP_SPEED_QUANTILE = 0.8
SPEED_BAND = 0.1
# Thermal time constants of a light and a heavy rotor; their sum fits those between.
WARM_UP_S = (3600.0, 4 * 3600.0)
# Each reading is compared with its neighbours within a day, or at least this many each side.
MIN_NEIGHBOURS = 3
# A reading this many median residuals out has half the weight: 3.5 sigma of a complex normal.
HALF_WEIGHT_RESIDUALS = 3.0
# Standard deviations of the Wald statistic over its mean; about 1 in 500 by chance.
SIGNIFICANT_SIGMAS = 4.0
# No sensor repeats to better than 0.1 %.
RESOLUTION = 1e-3


@dataclass(frozen=True)
class Swings:
    """The readings as they would be at the reference speed, warm, at the average hour."""

    settled: Complexes
    speed: Floats  # per column, from one extreme to the other
    heat: Floats
    rpm: float


def remove_swings(series: Series) -> Swings:
    """Regress the readings on speed, hour of the day and time since a start."""
    recent = np.sort(series.rpm[series.run_days >= series.run_days[-1] - 28])
    top_rpm = recent[round(TOP_SPEED_QUANTILE * (len(recent) - 1))]
    band = recent[np.abs(recent - top_rpm) <= SPEED_BAND * top_rpm]
    rpm = float(band[len(band) // 2])

    causes = _causes(series, rpm)
    parts = _fit(series, causes) if causes else {}
    none = np.zeros_like(series.values)
    speed = sum((part for name, part in parts.items() if name.startswith("speed")), none)
    heat = sum((part for name, part in parts.items() if name.startswith("heat")), none)
    return Swings(series.values - speed - heat, extent(speed), extent(heat), rpm)


def _causes(series: Series, rpm: float) -> dict[str, Floats]:
    """Return the regressors of each cause that varies, as far as there are readings to fit."""
    causes = {}
    speed = np.log(series.rpm) - np.log(rpm)
    if np.ptp(speed) > MIN_SPEED_RANGE:
        speed /= np.abs(speed).max()
        age = (series.run_days - series.run_days[-1]) / max(np.ptp(series.run_days), 1.0)
        causes["speed"] = speed[:, None]
        # The response to speed is curved, and grows with the unbalance.
        causes["speed, curved"] = (speed**2)[:, None]
        causes["speed, growing"] = np.column_stack([speed * age, speed * age**2])
    if np.isfinite(series.since_start_s[-1]):
        cold = np.exp(-series.since_start_s[:, None] / WARM_UP_S)
        causes["heat, warm-up"] = cold - middle(cold)
    if np.ptp(series.time_s) >= 2 * DAY_S:
        turn = np.exp(2j * np.pi * (series.time_s % DAY_S) / DAY_S)
        for name, wave in (("heat, daily", turn), ("heat, twice daily", turn * turn)):
            causes[name] = (wave - wave.mean())[:, None].view(np.float64)
    room = len(speed) // 3
    used = np.cumsum([cause.shape[1] for cause in causes.values()])
    return {name: x for (name, x), count in zip(causes.items(), used, strict=True) if count <= room}


def _fit(series: Series, causes: dict[str, Floats]) -> dict[str, Complexes]:
    """Return each significant cause's part of the readings.

    Both sides lose their running mean first, so that growth of any shape drops out.
    """
    days, index = series.run_days, np.arange(len(series.run_days))
    first = np.clip(np.searchsorted(days, days - 1), 0, np.maximum(index - MIN_NEIGHBOURS, 0))
    end = np.minimum(
        np.maximum(np.searchsorted(days, days + 1), index + MIN_NEIGHBOURS + 1), len(days)
    )
    age = (days - days[-1]) / max(np.ptp(days), 1.0)
    owners = np.repeat(["", *causes], [1, *(cause.shape[1] for cause in causes.values())])
    width = len(owners)
    table = np.column_stack([np.ones(len(days)), age, *causes.values(), series.values.view(float)])
    # No swing is a hundred times the noise in a reading that barely shows its cause.
    ridge = 1e-4 * np.eye(width)

    # A warm-up still under way must not be learned from, or it would explain away a step.
    warming = series.time_s > series.time_s[-1] - series.since_start_s[-1] - 1
    trusted = ~(warming & (series.since_start_s[-1] < 2 * max(WARM_UP_S)))
    weights = 1e-9 + trusted
    sums = np.zeros((len(days) + 1, table.shape[1]))
    for _ in range(3):
        np.cumsum(table * weights[:, None], axis=0, out=sums[1:])
        near = sums.take(end, axis=0) - sums.take(first, axis=0)
        local = table[:, 1:] - near[:, 1:] * (1 / np.maximum(near[:, :1], 1e-9))
        x, y = local[:, :width], local[:, width:]
        gram = (x.T * weights) @ local
        residual = y - x @ np.linalg.solve(gram[:, :width] + ridge, gram[:, width:])
        fitted = residual * np.sqrt(weights)[:, None]
        distance = np.sqrt(np.einsum("ij,ij->i", residual, residual))
        spread = HALF_WEIGHT_RESIDUALS * middle(distance) + RESOLUTION
        weights = 1e-9 + trusted / (1 + (distance / spread) ** 4)

    # Correlated residuals hold less evidence than their number suggests.
    power = float(np.vdot(fitted, fitted)) + 1e-30
    lag_one = np.clip(np.vdot(fitted[1:], fitted[:-1]) / power, 0, 0.9)
    columns = y.shape[1] if series.phased else y.shape[1] // 2
    variance = power / (columns * (0.85 * len(days) - width + 1)) + RESOLUTION**2
    variance *= (1 + lag_one) / (1 - lag_one)

    kept = list(causes)
    while kept:
        used = np.flatnonzero([owner == "" or owner in kept for owner in owners])
        inverse = np.linalg.inv((gram[:, :width] + ridge)[np.ix_(used, used)])
        slopes = inverse @ gram[used, width:]
        sigmas = {}
        for name in kept:
            own = owners[used] == name
            wald = np.vdot(slopes[own], np.linalg.solve(inverse[own][:, own], slopes[own]))
            freedom = own.sum() * columns
            sigmas[name] = (wald / variance - freedom) / np.sqrt(2 * freedom)
        # Of two causes that explain the same, the plainer one is listed first and stays.
        weak = [name for name in kept if sigmas[name] < SIGNIFICANT_SIGMAS]
        if not weak:
            return {
                name: (causes[name] @ slopes[owners[used] == name]).view(np.complex128)
                for name in kept
            }
        kept.remove(weak[-1])
    return {}


def extent(part: Complexes) -> Floats:
    """Return each column's distance between its extremes."""
    if not part.any():
        return np.zeros(part.shape[1])
    farthest = part[np.abs(part).argmax(axis=0), np.arange(part.shape[1])]
    return np.asarray(np.abs(part - farthest).max(axis=0))
