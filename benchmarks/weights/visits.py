"""The numbered visits: a rotor over its limit, and the crew that comes to balance it."""

from dataclasses import dataclass

import numpy as np

from benchmarks.weights.crew import SLIPS, Crew, unbalance_gmm
from benchmarks.weights.history import AT_REST_MM_S, UNIT, channel_reading, payload
from benchmarks.weights.machines import (
    CHANNELS,
    SENSOR_SETS,
    TrueMachine,
    any_angle,
    draw_machine,
    log_uniform,
    machine_file,
    scatter,
)

CREWS = (None, None, *SLIPS, *SLIPS)  # the second round slips by habit
_READING_H, _STOP_H = 10 / 3600, 0.5


@dataclass
class Visit:
    """`noise` is each reading's error, and also that of each start, which no mean removes."""

    index: int
    machine: TrueMachine
    file: dict
    crew: Crew
    with_trials: bool
    found_gmm: np.ndarray
    noise: float
    rng: np.random.Generator
    hour: float = 0.0

    def __post_init__(self):
        self._usual = abs(self.machine.sound_influence @ self.found_gmm).mean() / self.found / 2
        self._harmonics = self._usual * np.array([[0.3], [0.1]]) * any_angle(self.rng, (2, 4))
        self._start()

    @property
    def kind(self):
        return (self.crew.slip or "sound") + "-by-habit" * self.crew.habitual

    @property
    def found(self):
        return float(self.machine.utilisation(self.found_gmm))

    @property
    def _now_gmm(self):
        return self.found_gmm + unbalance_gmm(self.machine, self.crew.on_rotor)

    @property
    def utilisation(self):
        return float(self.machine.utilisation(self._now_gmm))

    def _start(self):
        self._speed = 1 + 0.001 * self.rng.normal()
        self._influence = self.machine.influence(self._speed)
        self._influence *= 1 + self.noise * scatter(self.rng, (4, 1))

    def stop(self):
        """Return a stopped reading. The next ones are of a new start."""
        self.hour += 2 * _STOP_H
        self._start()
        at_rest = {CHANNELS[at]: {"unit": UNIT, "overall": AT_REST_MM_S} for at in self._sensors}
        return payload(self.hour - _STOP_H, 0.0, at_rest) | {"state": "stopped"}

    def run(self, count):
        """Return further readings, with the weights that are really on."""
        steady, payloads = np.vstack([self._influence @ self._now_gmm, self._harmonics]), []
        for _ in range(count):
            self.hour += _READING_H
            orders = steady * (1 + self.noise * scatter(self.rng, steady.shape))
            orders += self.noise / 2 * self._usual * scatter(self.rng, steady.shape)
            channels = {
                CHANNELS[at]: channel_reading(orders[:, at], self._usual) for at in self._sensors
            }
            payloads.append(payload(self.hour, self._speed * self.machine.rpm, channels))
        return payloads

    @property
    def _sensors(self):
        return self.machine.sensors


def draw_visit(seed, index):
    rng, turn = np.random.default_rng([seed, 2, index]), index % len(CREWS)
    slip, habitual = CREWS[turn], turn >= len(CREWS) - len(SLIPS)
    planes = 2 if slip == "wrong-plane" else int(rng.choice([1, 2]))
    machine = draw_machine(rng, str(rng.choice(SENSOR_SETS[planes - 1 :])), planes)
    stored = rng.random() < 0.5
    file = machine_file(machine, rng, coefficients=stored)
    with_trials = not stored or slip == "trial-left-on"
    earliest = int(slip == "trial-left-on")
    first_stop = int(rng.integers(earliest, planes + 1)) if with_trials else 0
    crew = Crew(
        machine,
        rng,
        slip=slip,
        habitual=habitual,
        first_stop=earliest if habitual else first_stop,
        holes=next(iter(file["planes"].values())).get("holes", 0),
    )
    found_gmm = machine.draw_unbalance(rng, log_uniform(rng, 1.5, 5))
    found_gmm += machine.draw_unbalance(rng, rng.uniform(0, 0.2), [rng.choice(machine.off_planes)])
    noise = float(rng.choice([0.01, 0.02, 0.03]))
    return Visit(index, machine, file, crew, with_trials, found_gmm, noise, rng)
