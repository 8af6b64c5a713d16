"""The demo's machines: their files, and what happens to them as the days pass.

The service gets the files and the readings. The stories stay on the simulator's side.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.events import PlaneWeight
from heavyspot.machine import Machine, load_machine
from heavyspot_edge.measure import measure, window_s
from heavyspot_edge.simulator import Condition, Simulator

HISTORY_DAYS = 28
TRIM_DAY = 5.75

_FILE = """\
name = "{name}"
area = "{area}"
rpm = {rpm}

[rotor]
mass_kg = {mass_kg}
grade = "G6.3"
centre_mm = 420

[severity]
group = "medium-flexible"

[bearings.de]
position_mm = 0
model = "6205"

[bearings.nde]
position_mm = 900
model = "6205"

[planes.left]
position_mm = 200
radius_mm = {radius_mm}
holes = 12
weights_g = [2, 5, 10, 20]

[planes.right]
position_mm = 700
radius_mm = {radius_mm}
holes = 12
weights_g = [2, 5, 10, 20]

[acquisition]
sample_rate_hz = 8192
tach = "key"
"""
_CHANNEL = '\n[channels.{0}-{1[0]}]\nunit = "g"\nbearing = "{0}"\ndirection = "{1}"\n'
_CHANNELS = (("de", "horizontal"), ("de", "vertical"), ("de", "axial"), ("nde", "horizontal"))
_INFLUENCE = (
    '\n[[influence]]\nrpm = {}\nchannel = "{}"\nplane = "{}"\namp = {:.5g}\nphase = {:.1f}\n'
)
_WINDOW = (
    '\n[[maintenance]]\nname = "{}"\nstart = {:%Y-%m-%d}T06:00:00Z\nend = {:%Y-%m-%d}T18:00:00Z\n'
)
_WINDOW_DAYS = (6, 20, 48)
_TRIAL_GMM = 5000


@dataclass(frozen=True)
class Story:
    """A machine, and its condition on each day from the start of its history.

    `trim` is a weight fitted on `TRIM_DAY`. A machine on soft mounts passes through resonances on
    its way to speed, and its history starts with that run-up.
    """

    id: str
    name: str
    area: str
    rpm: int
    mass_kg: int
    radius_mm: int
    condition: Callable[[float], Condition]
    trim: PlaneWeight | None = None
    mounts_n_per_um: float | None = None

    def simulator(self, machine: Machine, *, seed: int, noise_g: float = 0.02) -> Simulator:
        """Return the true machine, whose mounts its file doesn't mention."""
        soft = {"horizontal_n_per_um": self.mounts_n_per_um}
        bearings = {name: one.model_copy(update=soft) for name, one in machine.bearings.items()}
        return Simulator(
            machine.model_copy(update={"bearings": bearings}), seed=seed, noise_g=noise_g
        )


def _sound(scale: float = 1.0) -> dict[str, complex]:
    return {"left": scale * polar(420, 140), "right": scale * polar(330, 20)}


def _deposit(gmm_at_end: float, angle: float) -> Callable[[float], Condition]:
    def condition(day: float) -> Condition:
        grown, rotor = polar(gmm_at_end * day / HISTORY_DAYS, angle), _sound()
        return Condition({"left": rotor["left"] + grown, "right": rotor["right"] + 0.35 * grown})

    return condition


def _onset(fault: str, from_day: float, scale: float) -> Callable[[float], Condition]:
    return lambda day: Condition(_sound(scale), {fault: min(1.0, max(0.0, (day - from_day) / 8))})


STORIES = (
    Story(
        "feed-pump",
        "Feed pump 1",
        "Boiler house",
        2960,
        45,
        90,
        lambda _: Condition(_sound(0.2)),
        mounts_n_per_um=0.36,
    ),
    Story("cooling-fan", "Cooling fan 7", "Kiln", 1480, 120, 250, _deposit(4100, 211)),
    Story(
        "exhaust-fan",
        "Exhaust fan 2",
        "Kiln",
        1480,
        120,
        250,
        _deposit(1250, 95),
        trim=PlaneWeight(plane="left", mass_g=5, angle=270, radius_mm=250),
    ),
    Story("mill-motor", "Mill motor 3", "Mill", 1485, 160, 140, _onset("misalignment", 16, 1)),
    Story(
        "conveyor-drive",
        "Conveyor drive 5",
        "Mill",
        1770,
        60,
        110,
        _onset("bearing-outer", 18, 0.4),
    ),
)


def load_rpm(story: Story, day: float) -> float:
    """Return the speed, which sags a little with each day's load."""
    return story.rpm * (1 + 0.003 * math.sin(2 * math.pi * day + len(story.id)))


def write_machine(story: Story, folder: Path, now: datetime) -> Machine:
    """Write the machine's file, with coefficients from trial runs as at commissioning."""
    path = folder / f"{story.id}.toml"
    text = _FILE.format(**vars(story)) + "".join(_CHANNEL.format(*place) for place in _CHANNELS)
    path.write_text(text, encoding="utf-8")
    machine = load_machine(path)
    simulator = story.simulator(machine, seed=1)

    def run(added_gmm: dict[str, complex]) -> dict[str, complex]:
        rotor = {plane: gmm + added_gmm.get(plane, 0) for plane, gmm in _sound().items()}
        block = simulator.block(Condition(rotor), rpm=story.rpm, duration_s=window_s(machine))
        channels = measure(machine, block, time=now).channels
        return {
            n: c.x1.value
            for n, c in channels.items()
            if c.x1 and machine.channels[n].direction != "axial"
        }

    initial = run({})
    for plane in machine.planes:
        for name, vector in run({plane: _TRIAL_GMM}).items():
            per_gmm = (vector - initial[name]) / _TRIAL_GMM
            text += _INFLUENCE.format(story.rpm, name, plane, abs(per_gmm), angle_deg(per_gmm))
    for days in _WINDOW_DAYS:
        text += _WINDOW.format("Planned stop", *[now + timedelta(days=days)] * 2)
    path.write_text(text, encoding="utf-8")
    return load_machine(path)
