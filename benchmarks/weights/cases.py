"""The numbered histories. A seed and an index give the same one, whatever else is run."""

import json
from dataclasses import dataclass

import numpy as np

from benchmarks.weights import causes
from benchmarks.weights.held_out import HELD_OUT
from benchmarks.weights.history import History
from benchmarks.weights.machines import (
    SENSOR_SETS,
    TrueMachine,
    draw_machine,
    machine_file,
    toml_text,
)

DUE = 1.3  # from this utilisation on, true unbalance should get its weight


@dataclass(frozen=True)
class Kind:
    """A cause alone or, if `mixed`, together with true unbalance."""

    cause: object
    mixed: bool = False

    @property
    def name(self):
        return self.cause.__name__.replace("_", "-") + "+unbalance" * self.mixed

    @property
    def group(self):
        if self.cause in causes.UNBALANCES:
            return "true unbalance"
        return "mixtures" if self.mixed else "impostors"


def kinds(*, held_out=False):
    """Return the kinds in the order in which the indexes go round them."""
    true = [] if held_out else [Kind(cause) for cause in causes.UNBALANCES] * 3
    impostors = HELD_OUT if held_out else causes.IMPOSTORS
    return true + [Kind(cause, mixed) for mixed in (False, True) for cause in impostors]


@dataclass(frozen=True)
class Case:
    """`unbalance_gmm` is what the weights will meet. It has been due for `due_readings`."""

    index: int
    kind: Kind
    machine: TrueMachine
    file: dict
    readings: list[dict]
    unbalance_gmm: np.ndarray
    due_readings: int
    story: str

    def dump(self, folder):
        """Write the machine file and the readings, as `heavyspot import` takes them."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "fan.toml").write_text(toml_text(self.file))
        (folder / "fan.jsonl").write_text("".join(json.dumps(one) + "\n" for one in self.readings))


def draw_case(seed, index, *, held_out=False):
    rng, cycle = np.random.default_rng([seed, int(held_out), index]), kinds(held_out=held_out)
    kind = cycle[index % len(cycle)]
    sensor_set = str(rng.choice(SENSOR_SETS, p=[0.2, 0.35, 0.45]))
    two_planes = rng.random() < (0.15 if sensor_set == SENSOR_SETS[0] else 0.65)
    machine = draw_machine(rng, sensor_set, 1 + two_planes)
    if kind.cause is causes.off_speed:
        machine = causes.beside_a_resonance(machine, rng)
    history = History(machine, rng)
    kind.cause(history, history.onset)
    if kind.mixed:
        unbalance = rng.choice(causes.UNBALANCES, p=[0.45, 0.25, 0.15, 0.15])
        unbalance(history, min(history.draw_onset(), history.asked - 1))
    so_far_gmm = history.unbalance_gmm[: history.asked]
    due = machine.utilisation(so_far_gmm) >= DUE
    asked = f"asked after {history.asked} of {history.count} readings"
    sampling = f"{history.interval_h:.2g} h apart with {history.noise:.0%} noise"
    return Case(
        index=index,
        kind=kind,
        machine=machine,
        file=machine_file(machine, rng),
        readings=history.readings(),
        unbalance_gmm=so_far_gmm[-1],
        due_readings=int(np.cumprod(due[::-1]).sum()),
        story="; ".join([*history.story, f"{asked}, {sampling}"]),
    )
