"""Balance simulated rotors in closed loop: how often does one stop meet the limit?

python -m benchmarks.closed_loop [--runs N]

The rotors are the simulator's, with random supports. Every run has a vector error of 3 % that
averaging can't remove, and each reading 3 % more. Before each visit every coefficient drifts by
5 %, and the drifts add up. The rotor is then at twice its limit, and gets real weights in real
holes. Runs are taken by the job's own watch, from bare readings.
"""

import argparse
from dataclasses import dataclass, field

import numpy as np

from heavyspot import Machine, Reading, assess
from heavyspot.basics.vectors import angle_deg, rad_s
from heavyspot.events import total_gmm
from heavyspot.history.selection import DAY_US, trend_point_of
from heavyspot.jobs.advice import weights_of
from heavyspot.jobs.guide import Setting, guide, teaches
from heavyspot.jobs.record import FieldJob, Run, add_run, close, job_events
from heavyspot.jobs.watch import watch
from heavyspot.reading import from_microseconds
from heavyspot.unbalance.basis import Influences, Twin
from heavyspot.unbalance.bearing_planes import bearing_planes
from heavyspot.unbalance.fitted import with_history
from heavyspot_edge.simulator.rotor import RigidRotor

NOISE, DRIFT = 0.03, 0.05
TWIN_STIFFNESS, MODEL_STIFFNESS = 0.1, 0.3  # standard deviations of a support's logarithm
_AXES = {"h": "horizontal", "v": "vertical"}


def draw_file(rng):
    """Return a fan's file: one or two planes, between its bearings or overhung."""
    rpm, mass_kg = rng.choice([740, 985, 1480, 2960]), rng.uniform(40, 600)
    layout = rng.choice(["one plane", "between", "between", "overhung"])
    positions = {"one plane": [450], "between": [200, 700], "overhung": [1050, 1400]}[layout]
    step_g = float(f"{1000 * 6.3 * mass_kg / rad_s(rpm) / 250 / 16:.1g}")
    spring = mass_kg / 2 * rad_s(rpm) ** 2 / 1e6 * (4 if layout == "overhung" else 1)
    return {
        "rpm": float(rpm),
        "rotor": {"mass_kg": mass_kg, "grade": 6.3, "centre_mm": float(np.mean(positions))},
        "bearings": {
            name: {
                "position_mm": at_mm,
                "horizontal_n_per_um": spring * rng.uniform(1.6, 3) ** 2,
                "vertical_n_per_um": spring * rng.uniform(2.2, 4) ** 2,
            }
            for name, at_mm in (("de", 0), ("nde", 900))
        },
        "planes": {
            f"p{number}": {
                "position_mm": at_mm,
                "radius_mm": 250,
                "holes": int(rng.choice([12, 16, 24])),
                "per_hole": 2,
                "weights_g": [step_g * times for times in (1, 2, 5, 10, 20)],
            }
            for number, at_mm in enumerate(positions)
        },
        "channels": {
            f"{bearing}-{axis}": {"unit": "g", "bearing": bearing, "direction": _AXES[axis]}
            for axis in rng.choice(["h", "hv"])
            for bearing in ("de", "nde")
        },
    }


def supports_varied(file, rng, spread):
    """Return the file with other supports or, without a spread, with none declared."""
    bearings = {
        name: {
            key: value if key == "position_mm" else value * np.exp(spread * rng.normal())
            for key, value in bearing.items()
            if spread or key == "position_mm"
        }
        for name, bearing in file["bearings"].items()
    }
    return {**file, "bearings": bearings}


def true_influence(machine):
    """Return mm/s rms per g·mm, from the simulator's rotor, whose angles are leads."""
    rotor, speed = RigidRotor.of(machine), rad_s(machine.rpm)
    forces = [rotor.rotating(plane.position_mm / 1000) for plane in machine.planes.values()]
    moved = rotor.respond(np.transpose(forces), rad_s=speed, shaft_rad_s=speed)
    sensors = [
        rotor.along(int(channel.direction == "vertical"), rotor.bearings_m[channel.bearing])
        for channel in machine.channels.values()
    ]
    return np.conj(1j * speed * 1e-6 * speed**2 * (sensors @ moved)) * 1000 / np.sqrt(2)


@dataclass
class Rotor:
    """The truth, and the file and events that heavyspot has of it."""

    machine: Machine
    influence: np.ndarray
    rng: np.random.Generator
    twin: Twin | None = None
    events: list = field(default_factory=list)
    unbalance: np.ndarray = None
    time_us: int = 20_000 * DAY_US

    def errors(self, shape):
        return (self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)) / np.sqrt(2)

    def added(self, weights):
        return np.array(list(total_gmm(weights, self.machine.planes).values()))

    def utilisation(self, weights=()):
        bearings = bearing_planes(self.machine, list(self.machine.planes))
        at_bearings = bearings.lever @ (self.unbalance + self.added(weights))
        return (np.abs(at_bearings) / bearings.permissible_gmm).max()

    def age(self, utilisation=2.0):
        self.time_us += 90 * DAY_US
        self.influence = self.influence * (1 + DRIFT * self.errors(self.influence.shape))
        self.unbalance = self.errors(len(self.machine.planes))
        self.unbalance *= utilisation / self.utilisation()

    def readings(self, weights=()):
        """Yield one run's readings, a second apart."""
        x1 = self.influence @ (self.unbalance + self.added(weights))
        x1 = x1 * (1 + NOISE * self.errors(len(x1)))
        while True:
            self.time_us += 1_000_000
            noisy = zip(self.machine.channels, x1 * (1 + NOISE * self.errors(len(x1))), strict=True)
            channels = {
                n: {"unit": "mm/s rms", "x1": {"amp": abs(v), "phase": angle_deg(v)}}
                for n, v in noisy
            }
            yield Reading(machine="fan", time=self.now, rpm=self.machine.rpm, channels=channels)

    @property
    def now(self):
        return from_microseconds(self.time_us)

    def assessment(self):
        return assess(self.machine, [next(self.readings())], self.events, twin=self.twin)

    def job(self):
        """Follow a job to its end. Return the true utilisation after each stop, and the view."""
        machine, now = self.machine, self.now
        setting = Setting(
            with_history(machine, self.events),
            Influences(machine, self.events, twin=self.twin, now_us=self.time_us),
        )
        job = FieldJob(
            id=len(self.events) + 1,
            machine="fan",
            opened=now,
            since=now,
            planes=tuple(machine.planes),
            runs=(Run(purpose="initial", since=now),),
        )
        after_stops = []
        while True:
            trend_points = []
            for reading in self.readings(job.on_rotor):
                trend_points.append(trend_point_of(reading))
                if taken := watch(machine, job, trend_points, stop_us=0).measurement:
                    break
            job = job.with_run(len(job.runs), measurement=taken)
            view = guide(setting, job)
            if view.advice is None or len(after_stops) == 9:
                break
            purpose = "trial" if view.step == "trial" else "correction"
            job = add_run(job, view.advice.weights, purpose, self.now)
            after_stops.append(self.utilisation(job.on_rotor))
        job = close(job, "finished" if job.on_rotor else "abandoned", now=now, since=self.now)
        self.events += job_events(job.model_copy(update={"teaches": teaches(setting, job)}))
        return after_stops, view


def visit(rotor):
    """Return what one visit to a rotor at twice its limit came to."""
    rotor.age()
    trim = rotor.assessment().trim
    left = rotor.utilisation(weights_of(rotor.machine, trim)) if trim else np.inf
    after_stops, view = rotor.job()
    return {
        "by the trim": left <= 1,
        "held": left <= trim.utilisation + trim.utilisation_uncertainty if trim else np.nan,
        "one stop": bool(after_stops) and after_stops[0] <= 1 and view.runs[1].purpose != "trial",
        "stops": len(after_stops),
        "ends within": bool(after_stops) and after_stops[-1] <= 1,
        "wrongly accepted": bool(view.accepted) and after_stops[-1] > 1,
    }


def false_verdict(rotor):
    """Say whether the coefficients make a rotor within its limit read as unbalanced."""
    rotor.age(rotor.rng.uniform(0.3, 0.95))
    assessment = rotor.assessment()
    return any("permissible" in " ".join(found.evidence) for found in assessment.findings)


def loop(seed):
    """Return the outcome of each kind of visit for one drawing of a fan."""
    rng = np.random.default_rng(seed)
    file = draw_file(rng)
    undeclared = Machine.model_validate(supports_varied(file, rng, 0))

    def truth(spread):
        return true_influence(Machine.model_validate(supports_varied(file, rng, spread)))

    own = Rotor(undeclared, true_influence(Machine.model_validate(file)), rng)
    outcomes = {"nothing: first job": visit(own)}
    twin = Twin(undeclared, list(own.events))
    outcomes["learned: second job"] = visit(own)
    outcomes["learned: third job"] = visit(own)
    guessed = {
        "twin": Rotor(
            undeclared.model_copy(update={"twin": "other"}), truth(TWIN_STIFFNESS), rng, twin
        ),
        "modelled": Rotor(Machine.model_validate(file), truth(MODEL_STIFFNESS), rng),
    }
    for basis, rotor in guessed.items():
        outcomes[basis] = {"false verdict": false_verdict(rotor), **visit(rotor)}
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=10_000)
    args = parser.parse_args()
    loops = [loop(seed) for seed in range(args.first_seed, args.first_seed + args.runs)]
    columns = list(loops[0]["twin"])
    print(f"All figures are from {args.runs} simulated rotors.\n")
    print(f"| coefficients | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for kind in loops[0]:
        cells = []
        for column in columns:
            values = np.array([one[kind].get(column, np.nan) for one in loops], float)
            values = values[np.isfinite(values)]
            form = "{:.2f}" if column == "stops" else "{:.1%}"
            cells.append(form.format(values.mean()) if len(values) else "")
        print(f"| {kind} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
