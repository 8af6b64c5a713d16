"""One machine's weeks or hours of service. Causes write into a `History`, which gives readings."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

from benchmarks.weights.machines import CHANNELS, any_angle, lag_deg, log_uniform, scatter

START = datetime(2026, 3, 2, 6, tzinfo=UTC)
UNIT = "mm/s rms"
FEWEST_READINGS = 40
INTERVALS_H = (1 / 6, 1, 1, 4, 12, 24)
NOISES = (0.01, 0.02, 0.04)
AT_REST_MM_S = 0.02
SPEED_STEP = 0.001  # speeds and stiffnesses are rounded, so that few solutions serve a history
STIFFNESS_STEP = 0.02


def channel_reading(orders, broadband):
    """Return a channel's part of a reading, from its vectors of 1X and up."""
    vectors = {
        f"x{order}": {"amp": float(f"{abs(vector):.5g}"), "phase": lag_deg(vector)}
        for order, vector in enumerate(orders, 1)
    }
    overall = np.hypot(np.linalg.norm(orders), broadband)
    return {"unit": UNIT, **vectors, "overall": float(f"{overall:.5g}")}


class History:
    """Every array has a row for each running reading. `asked` of them have come in when we ask.

    `unbalance_gmm` is the mass unbalance, which alone a weight can cure. `other` holds the rest
    of 1X, and 2X and 3X. `chain` takes the four true vectors to those that the channels report.
    """

    def __init__(self, machine, rng):
        self.machine, self.rng = machine, rng
        self.count = count = int(rng.integers(60, 131))
        self.onset = self.draw_onset()
        soonest = max(FEWEST_READINGS, self.onset + 1)
        self.asked = count if rng.random() < 0.4 else int(rng.integers(soonest, count + 1))
        self.interval_h, self.noise = float(rng.choice(INTERVALS_H)), float(rng.choice(NOISES))
        self.stopped_h = np.where(rng.random(count) < rng.choice([0, 0.02, 0.06]), 8.0, 0.0)
        self.speed = 1 + rng.choice([0.0003, 0.001, 0.002]) * rng.normal(size=count)
        self.kept = np.ones((count, 4))
        self.chain = np.tile(np.eye(4), (count, 1, 1))
        self.mark_rad = np.zeros(count)
        residual_gmm = machine.draw_unbalance(rng, rng.uniform(0.2, 0.85))
        self.unbalance_gmm = np.tile(residual_gmm, (count, 1))
        self.usual_mm_s = abs(machine.sound_influence @ machine.draw_unbalance(rng, 0.5))
        self.usual_mm_s = (self.usual_mm_s + self.usual_mm_s.mean()) / 2
        self.other = np.zeros((count, 3, 4), complex)
        for row, (low, high) in ((1, (0.08, 0.8)), (2, (0.03, 0.3))):
            self.other[:, row] = log_uniform(rng, low, high) * self.usual_mm_s * any_angle(rng, 4)
        self.story = []

    def draw_onset(self):
        return int(self.count * self.rng.uniform(0.3, 0.7))

    @property
    def hours(self):
        return np.cumsum(self.interval_h + self.stopped_h)

    @property
    def hours_since_start(self):
        """The machine had long been running before its first stop."""
        started = np.where(self.stopped_h > 0, self.hours - self.interval_h / 2, -np.inf)
        return self.hours - np.maximum.accumulate(started)

    def step(self, onset, *, at_stop=False):
        """Return 0 before the onset and 1 from it."""
        if at_stop and onset:
            self.stopped_h[onset] = self.rng.choice([2, 8, 48])
        return (np.arange(self.count) >= onset).astype(float)

    def ramp(self, onset, power=1.0):
        """Return 0 before the onset, rising to 1 at the story's end."""
        return np.clip((np.arange(self.count) - onset + 1) / (self.count - onset), 0, 1) ** power

    def size(self):
        """Draw how large a fault grows, as a multiple of the limit."""
        return log_uniform(self.rng, 0.8, 4)

    def shake(self, load, course, size=None):
        """Add a load's 1X, as large as `size` limits of unbalance where the course is 1.

        Return the factor that the load needed.
        """
        x1 = self.machine.vibration(load)
        factor = (size or self.size()) / self.machine.apparent_utilisation(x1)
        self.other[:, 0] += np.outer(course, factor * any_angle(self.rng) * x1)
        return factor

    def add_harmonic(self, order, vectors, course):
        self.other[:, order - 1] += np.outer(course, any_angle(self.rng) * vectors)

    def _measured(self):
        """Return each running reading's 1X to 3X, as the channels report them."""
        rng, influence = self.rng, cache(self.machine.influence)
        self.speed = np.round(self.speed / SPEED_STEP) * SPEED_STEP
        kept = np.exp(np.round(np.log(self.kept) / STIFFNESS_STEP) * STIFFNESS_STEP)
        orders = self.other.copy()
        for row in range(self.asked):
            orders[row, 0] += influence(self.speed[row], tuple(kept[row])) @ self.unbalance_gmm[row]
        daily = np.sin(2 * np.pi * (self.hours / 24 + rng.random()))[:, None, None]
        orders *= 1 + self.noise * (scatter(rng, orders.shape) + daily * scatter(rng, (3, 4)) / 2)
        orders += self.noise / 2 * self.usual_mm_s * scatter(rng, orders.shape)
        turned = np.exp(1j * np.outer(self.mark_rad, [1, 2, 3]))[:, :, None]
        return turned * np.einsum("rij,roj->roi", self.chain, orders)

    def readings(self):
        """Return the payloads up to the moment of asking. One agent in five is mute at a stop."""
        rng, sensors, hours = self.rng, self.machine.sensors, self.hours
        measured, says_stopped = self._measured(), rng.random() < 0.8
        floor = rng.uniform(0.3, 1) * abs(self.chain) @ self.usual_mm_s
        floor *= 1 + 0.05 * rng.normal(size=floor.shape)
        at_rest = {CHANNELS[at]: {"unit": UNIT, "overall": AT_REST_MM_S} for at in sensors}
        payloads = []
        for row in range(self.asked):
            if says_stopped and row and self.stopped_h[row]:
                for hour in (
                    hours[row - 1] + self.interval_h / 2,
                    hours[row] - self.interval_h / 2,
                ):
                    payloads.append(payload(hour, 0.0, at_rest) | {"state": "stopped"})
            channels = {
                CHANNELS[at]: channel_reading(measured[row, :, at], floor[row, at])
                for at in sensors
            }
            payloads.append(payload(hours[row], self.speed[row] * self.machine.rpm, channels))
        return payloads


def payload(hour, rpm, channels):
    time = START + timedelta(seconds=round(3600 * hour))
    return {"machine": "fan", "time": time.isoformat(), "rpm": round(rpm, 1), "channels": channels}
