"""Machines of random size: the true rotor, its limit, and the file that its owner would write.

Vectors follow the machine file's conventions: lags, mm/s rms, and g·mm against rotation.
"""

import json
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from benchmarks.weights.rotor import Disc, Rotor, Support

RAD_S_PER_RPM = np.pi / 30
CHANNELS = ("de-h", "de-v", "nde-h", "nde-v")
SENSOR_SETS = ("one sensor", "one on each", "two on each")
# The first bending critical on rigid bearings, over the running speed.
BENDING = {"rigid": (3.0, 6.0), "near": (1.2, 1.8), "above": (0.45, 0.8)}
SEPARATION = 0.08  # no machine is meant to run closer to a critical speed
COUPLING = 0  # the node at the drive end's tip


def scatter(rng, shape=None):
    """Return complex errors whose root mean square is 1."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def any_angle(rng, shape=None):
    return np.exp(2j * np.pi * rng.random(shape))


def log_uniform(rng, low, high, shape=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), shape))


def lag_deg(vector):
    return round(float(np.degrees(np.angle(vector))), 2) % 360


@dataclass(frozen=True)
class TrueMachine:
    """`planes` gives each correction plane's node. `sensors` index CHANNELS."""

    rotor: Rotor
    rpm: float
    grade_mm_s: float
    regime: str
    layout: str
    planes: dict[str, int]
    off_planes: tuple[int, ...]
    radius_mm: float
    sensor_set: str
    sensors: tuple[int, ...]

    def __str__(self):
        return f"{self.sensor_set}, {self.regime}, {self.layout}, {len(self.planes)} plane(s)"

    @property
    def nodes(self):
        return len(self.rotor.nodes_m)

    @property
    def plane_nodes(self):
        return list(self.planes.values())

    def vibration(self, loads_n, *, order=1, speed=1.0, kept=(1, 1, 1, 1)):
        """Return what all four CHANNELS would read under these loads, at a share of the speed."""
        rad_s = speed * self.rpm * RAD_S_PER_RPM
        moved_m = self.rotor.respond(loads_n, rad_s, order=order, kept=kept)[self.rotor.pedestals]
        return np.conj(1j * order * rad_s * moved_m) * 1000 / np.sqrt(2)

    @cached_property
    def _turning(self):
        return np.transpose([self.rotor.force(node) for node in range(self.nodes)])

    def influence(self, speed=1.0, kept=(1, 1, 1, 1)):
        """Return each channel's 1X per g·mm at each node."""
        newtons = 1e-6 * (speed * self.rpm * RAD_S_PER_RPM) ** 2
        return self.vibration(newtons * self._turning, speed=speed, kept=kept)

    @cached_property
    def sound_influence(self):
        return self.influence()

    @property
    def limit_gmm(self):
        """The whole rotor's, by ISO 21940-11."""
        return 1000 * self.grade_mm_s * self.rotor.mass_and_centre[0] / (self.rpm * RAD_S_PER_RPM)

    @cached_property
    def _per_limit(self):
        """Takes g·mm at the nodes to each bearing, over that bearing's part of the limit."""
        first, second = (self.rotor.nodes_m[one.node] for one in self.rotor.supports)
        along = (np.array([*self.rotor.nodes_m, self.rotor.mass_and_centre[1]]) - first) / (
            second - first
        )
        lever = np.array([1 - along, along])
        shares = np.clip(abs(lever[:, -1]), 0.3, 0.7 if 0 <= along[-1] <= 1 else 1.3)
        return lever[:, :-1] / (shares * self.limit_gmm)[:, None]

    def utilisation(self, unbalance_gmm):
        """Return the unbalance at the nodes over its limit, at the worse bearing."""
        return abs(unbalance_gmm @ self._per_limit.T).max(axis=-1)

    def apparent_utilisation(self, x1):
        """Return the utilisation of the unbalance that would shake all four channels as much."""
        at_limit = np.zeros(self.nodes)
        at_limit[self.plane_nodes] = 1
        at_limit /= self.utilisation(at_limit)
        return np.linalg.norm(x1) / np.linalg.norm(self.sound_influence @ at_limit)

    def draw_unbalance(self, rng, utilisation, nodes=None):
        """Return g·mm at each node, by default in the correction planes."""
        nodes = self.plane_nodes if nodes is None else nodes
        gmm = np.zeros(self.nodes, complex)
        gmm[nodes] = any_angle(rng) + rng.choice([0.3, 1.5]) * scatter(rng, len(nodes))
        return gmm * utilisation / self.utilisation(gmm)


def _draw_layout(rng, plane_count):
    """Return the nodes as shares of the span, and those of the planes and of other parts."""
    if rng.random() < 0.35:
        hub = 1 + rng.uniform(0.2, 0.35)
        width = rng.uniform(0.15, 0.3) if plane_count == 2 else 0.06
        along = [-0.15, 0, 0.25, 0.5, 0.75, 1, hub, hub + width / 2, hub + width]
        return "overhung", along, 5, *(([6, 8], (7, 0)) if plane_count == 2 else ([7], (6, 8)))
    if plane_count == 1:
        hub = rng.uniform(0.35, 0.65)
        along = [-0.15, 0, hub / 2, hub - 0.06, hub, hub + 0.06, (1 + hub) / 2, 1]
        return "between", along, 7, [4], (3, 5)
    left, right = rng.uniform(0.15, 0.35), rng.uniform(0.65, 0.85)
    along = [-0.15, 0, left / 2, *np.linspace(left, right, 4), (1 + right) / 2, 1]
    return "between", along, 8, [3, 6], (4, 5, 0)


def _draw_support(rng, node, carried_kg, rad_s, damping):
    """Return a support on which the carried mass would have about this horizontal frequency."""
    pedestal_kg = carried_kg * rng.uniform(0.2, 0.8)
    moving_kg = carried_kg + pedestal_kg
    across = moving_kg * rad_s**2 * rng.uniform(0.75, 1.3)
    pedestal = np.array([across, across * rng.uniform(1.3, 4)])
    bearing = pedestal.mean() * rng.uniform(3, 10) * np.array([1, rng.uniform(1, 1.6)])
    return Support(
        node,
        tuple(bearing),
        tuple(0.04 * np.sqrt(bearing * carried_kg)),
        tuple(pedestal),
        tuple(2 * damping * np.sqrt(pedestal * moving_kg)),
        pedestal_kg,
    )


def _draw(rng, sensor_set, plane_count):
    regime = str(rng.choice(list(BENDING), p=[0.6, 0.2, 0.2]))
    rpm = float(rng.choice([740, 985, 1480, 2960] if regime == "rigid" else [1480, 2960, 3560]))
    rad_s, discs_kg = rpm * RAD_S_PER_RPM, log_uniform(rng, 30, 600)
    span_m = rng.uniform(0.6, 1.1) * (discs_kg / 100) ** 0.25 * (1 if regime == "rigid" else 1.4)
    radius_m = round(rng.uniform(0.18, 0.3) * (discs_kg / 100) ** 0.25, 2)
    layout, along, second, planes, others = _draw_layout(rng, plane_count)
    masses_kg = discs_kg * rng.dirichlet([12] * plane_count)
    discs = [
        Disc(node, kg, 0.27 * kg * radius_m**2, 0.5 * kg * radius_m**2)
        for node, kg in zip(planes, masses_kg, strict=True)
    ]
    isolated = regime == "rigid" and rng.random() < 0.12
    mounted = rad_s * (rng.uniform(0.2, 0.4) if isolated else rng.uniform(1.5, 3.5))
    carried = (0.6, 1.6) if layout == "overhung" else (0.55, 0.55)
    damping = rng.uniform(0.02, 0.08)
    rotor = Rotor(
        nodes_m=tuple(round(span_m * share, 3) for share in along),
        shaft_m=0.06,
        discs=(*discs, Disc(COUPLING, 0.03 * discs_kg)),
        supports=tuple(
            _draw_support(rng, node, share * discs_kg, mounted, damping)
            for node, share in zip((1, second), carried, strict=True)
        ),
        shaft_damping_s=0.03 / rad_s,
    )
    bending_rad_s = rad_s * rng.uniform(*BENDING[regime])
    for _ in range(3):  # the frequency goes nearly as the diameter squared
        thicker = np.sqrt(bending_rad_s / rotor.bending_rad_s())
        rotor = replace(rotor, shaft_m=rotor.shaft_m * thicker)
    axis = int(rng.random() < 0.25)
    sensors = ((2 * int(rng.random() < 0.6) + axis,), (axis, 2 + axis), (0, 1, 2, 3))
    return TrueMachine(
        rotor=rotor,
        rpm=rpm,
        grade_mm_s=float(rng.choice([2.5, 6.3, 6.3])),
        regime=regime,
        layout=layout,
        planes=dict(zip(("left", "right") if plane_count == 2 else ("hub",), planes, strict=True)),
        off_planes=others,
        radius_mm=round(1000 * radius_m),
        sensor_set=sensor_set,
        sensors=sensors[SENSOR_SETS.index(sensor_set)],
    )


def criticals_rpm(machine):
    return machine.rotor.criticals_rad_s() / RAD_S_PER_RPM


def draw_machine(rng, sensor_set, plane_count):
    """Return a machine that runs clear of its critical speeds."""
    while True:
        machine = _draw(rng, sensor_set, plane_count)
        if abs(criticals_rpm(machine) / machine.rpm - 1).min() > SEPARATION:
            return machine


def _plane_table(machine, node, holes):
    table = {"position_mm": round(1000 * machine.rotor.nodes_m[node])}
    table["radius_mm"] = machine.radius_mm
    if holes:
        step_g = float(f"{machine.limit_gmm / machine.radius_mm / 16:.1g}")
        sizes_g = [round(step_g * times, 4) for times in (1, 2, 5, 10, 20)]
        table |= {"holes": holes, "per_hole": 2, "weights_g": sizes_g}
    return table


def machine_file(machine, rng, *, coefficients=True):
    """Return the file's tables. Coefficients are 2 to 5 % off; half the owners know resonances."""
    mass_kg, centre_m = machine.rotor.mass_and_centre
    holes = int(rng.choice([0, 0, 12, 16, 24]))
    true = machine.sound_influence
    measured = true * (1 + rng.uniform(0.02, 0.05) * scatter(rng, true.shape))
    known = [round(rpm) for rpm in criticals_rpm(machine) if rpm < 1.5 * machine.rpm]
    file = {
        "rpm": machine.rpm,
        "resonances_rpm": known if rng.random() < 0.5 else [],
        "rotor": {
            "mass_kg": round(mass_kg, 1),
            "grade": f"G{machine.grade_mm_s}",
            "centre_mm": round(1000 * centre_m),
        },
        "acquisition": {"tach": "key"},
        "bearings": {
            name: {"position_mm": round(1000 * machine.rotor.nodes_m[support.node])}
            for name, support in zip(("de", "nde"), machine.rotor.supports, strict=True)
        },
        "planes": {name: _plane_table(machine, at, holes) for name, at in machine.planes.items()},
        "channels": {
            CHANNELS[row]: {
                "unit": "g",
                "bearing": ("de", "nde")[row // 2],
                "direction": ("horizontal", "vertical")[row % 2],
            }
            for row in machine.sensors
        },
        "influence": [
            {
                "rpm": machine.rpm,
                "channel": CHANNELS[row],
                "plane": name,
                "amp": float(f"{abs(measured[row, node]):.5g}"),
                "phase": lag_deg(measured[row, node]),
            }
            for name, node in machine.planes.items()
            for row in machine.sensors
            if coefficients
        ],
    }
    return {key: value for key, value in file.items() if value}


def toml_text(table, path=()):
    """Return a machine file's tables as TOML."""
    plain, nested = [], []
    for key, value in table.items():
        name = ".".join((*path, key))
        if isinstance(value, dict):
            nested.append(f"\n[{name}]\n{toml_text(value, (*path, key))}")
        elif isinstance(value, list) and isinstance(value[0], dict):
            nested += [f"\n[[{name}]]\n{toml_text(entry)}" for entry in value]
        else:
            plain.append(f"{key} = {json.dumps(value)}\n")
    return "".join(plain + nested)
