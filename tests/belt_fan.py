"""Random belt-driven fans, as one accelerometer without a tach hears them."""

from dataclasses import dataclass

import numpy as np

from heavyspot import Machine
from heavyspot_edge.block import Block

RATE_HZ = 4000


def sines(tones, seconds, *, noise=1.0, seed=0, wander=0.0):
    """Return a block of (hz, height) tones. A height is over the spectrum's median noise."""
    chance = np.random.default_rng(seed)
    time_s = np.arange(int(seconds * RATE_HZ)) / RATE_HZ
    turned_s = time_s + wander * np.sin(time_s + chance.uniform(0, 7))
    floor = np.sqrt(6 * np.log(2) / len(time_s))
    row = noise * chance.standard_normal(len(time_s))
    for hz, height in tones:
        clock_s = time_s if hz % 50 == 0 else turned_s
        row += height * floor * np.cos(2 * np.pi * hz * clock_s + chance.uniform(0, 7))
    return Block(0.05 * row[None], RATE_HZ)


@dataclass
class BeltFan:
    machine: Machine
    shaft_hz: float
    belt_hz: float
    x1: float
    others: list

    def block(self, seconds, *, grown=1.0, seed=0, wander=0.0):
        tones = [(self.shaft_hz, grown * self.x1), *self.others]
        return sines(tones, seconds, seed=seed, wander=wander)

    def bins_from_belt(self, seconds):
        return abs((self.shaft_hz / self.belt_hz + 0.5) % 1 - 0.5) * self.belt_hz * seconds


def belt_fan(seed):
    """The belt's uneven row may tower over 1X; the motor lies outside the speed's search range."""
    chance = np.random.default_rng(seed)
    rpm = chance.uniform(700, 2400)
    shaft_hz = rpm / 60 * chance.uniform(0.94, 1.05)
    belt_hz = shaft_hz * chance.uniform(0.15, 0.5)
    motor_hz = rpm / 60 * chance.choice([chance.uniform(0.6, 0.88), chance.uniform(1.12, 2.4)])
    x1, belt = 10 ** chance.uniform(1, 2.3), 10 ** chance.uniform(0.9, 2.3)
    spread, motor = chance.uniform(0.3, 1), 10 ** chance.uniform(0.5, 2.3)
    others = [
        *(
            (k * belt_hz, belt * chance.lognormal(0, spread))
            for k in range(1, chance.integers(9, 45))
        ),
        *((k * shaft_hz, x1 * chance.uniform(0, 0.5) / (k - 1)) for k in (2, 3)),
        *((k * motor_hz, motor * chance.uniform(0.2, 1) / k) for k in (1, 2, 3)),
        *((hz, chance.uniform(0, 60)) for hz in (50, 100, 150)),
        (chance.integers(6, 13) * shaft_hz, chance.uniform(0, 100)),
    ]
    machine = Machine(rpm=rpm, channels={"a": {"unit": "g", "calibrated": False}})
    return BeltFan(machine, shaft_hz, belt_hz, x1, [tone for tone in others if tone[0] < 1800])
