"""What makes 1X change: true unbalance, and the faults that pass for it.

Each cause writes into a `History`, and adds a line to its story.
"""

from dataclasses import replace

import numpy as np

from benchmarks.weights.machines import COUPLING, any_angle, criticals_rpm, log_uniform

FROM_THE_FIRST = 0.1  # the share of mechanical faults that are older than the monitoring


def _add_unbalance(history, course, words, nodes=None):
    size = log_uniform(history.rng, 1.2, 4.5)
    history.unbalance_gmm += np.outer(
        course, history.machine.draw_unbalance(history.rng, size, nodes)
    )
    history.story.append(f"{words}, by {size:.1f} limits")


def deposit(history, onset):
    """Dirt builds up, evenly or ever faster, and its heavy spot wanders a little."""
    course = history.ramp(onset, history.rng.choice([0.7, 1, 2]))
    wander = np.exp(1j * history.rng.normal(0, 0.2) * course)
    _add_unbalance(history, course * wander, f"deposits grow from reading {onset}")


def loss(history, onset):
    """A piece leaves one plane, in service or as the machine starts."""
    course = history.step(onset, at_stop=history.rng.random() < 0.25)
    node = history.rng.choice(history.machine.plane_nodes)
    _add_unbalance(history, course, f"a piece is lost at reading {onset}", [node])


def off_plane(history, onset):
    """Unbalance comes where no weight can go."""
    course = history.step(onset) if history.rng.random() < 0.5 else history.ramp(onset)
    node = history.rng.choice(history.machine.off_planes)
    _add_unbalance(history, course, f"unbalance comes at node {node} from reading {onset}", [node])


def standing(history, _onset):
    """The rotor was out of balance before anyone monitored it."""
    _add_unbalance(history, history.step(0), "out of balance from the first")


def _lasting(history, onset, *, at_stop):
    """Return the course of a fault that stays, and words for it."""
    chance = history.rng.random()
    if chance < FROM_THE_FIRST:
        return history.step(0), "from the first"
    if chance < at_stop:
        return history.step(onset, at_stop=True), f"at a stop before reading {onset}"
    return history.ramp(onset), f"gradually from reading {onset}"


def _soften(history, rows, course):
    kept = log_uniform(history.rng, 0.12, 0.6)
    history.kept[:, rows] = kept ** course[:, None]
    return f"to {kept:.0%} of its stiffness"


def loosening(history, onset):
    """Bolts let go in one direction, under one pedestal or both. Half of such joints rattle."""
    rng = history.rng
    axis = int(rng.random() < 0.25)
    rows = [axis, 2 + axis] if rng.random() < 0.3 else [axis + 2 * int(rng.integers(2))]
    course, when = _lasting(history, onset, at_stop=0.25)
    history.story.append(f"support {rows} loosens {_soften(history, rows, course)}, {when}")
    if rng.random() < 0.5:
        for order in (2, 3):
            rattle = np.isin(range(4), rows) * history.usual_mm_s * rng.uniform(1, 4) / order
            history.add_harmonic(order, rattle, course)


def pedestal(history, onset):
    """One pedestal's grout fails, in both directions and with no rattle."""
    rows = [0, 1] if history.rng.random() < 0.5 else [2, 3]
    course, when = _lasting(history, onset, at_stop=0.4)
    history.story.append(f"pedestal {rows} softens {_soften(history, rows, course)}, {when}")


def sheave(history, onset):
    """An eccentric sheave tugs once a turn, along the belts."""
    belts = history.rng.choice([0, np.pi / 2, history.rng.uniform(0, np.pi)])
    course, when = _lasting(history, onset, at_stop=1)
    history.shake(history.machine.rotor.force(COUPLING, (np.cos(belts), np.sin(belts))), course)
    history.story.append(f"a sheave tugs at {np.degrees(belts):.0f} degrees, {when}")


def crack(history, onset):
    """A breathing crack is a hinge beside a disc or bearing: it kinks the shaft at 1X to 3X."""
    rng, machine = history.rng, history.machine
    node = machine.plane_nodes[0] - int(rng.integers(1, 3))
    hinge, course = machine.rotor.bow(node, node + 1), history.ramp(onset, rng.uniform(1.5, 3))
    moment = history.shake(hinge, course)
    for order, share in ((2, rng.uniform(0.2, 0.8)), (3, rng.uniform(0.03, 0.2))):
        history.add_harmonic(order, machine.vibration(share * moment * hinge, order=order), course)
    history.story.append(f"a crack grows after node {node} from reading {onset}")


def thermal_bow(history, onset):
    """On shift work, the shaft bows at rest and rolls out, or bows as it warms."""
    rng, rotor = history.rng, history.machine.rotor
    history.interval_h = float(rng.choice([1 / 6, 1 / 3, 1 / 2, 1]))
    shift = int(min(rng.integers(10, 25), 12 / history.interval_h))
    history.stopped_h[:] = 0
    history.stopped_h[::shift] = 24 - shift * history.interval_h
    cold = np.exp(-history.hours_since_start / rng.uniform(0.4, 1.5))
    rolls_out, first = rng.random() < 0.65, int(rng.choice([0, onset // shift * shift]))
    if rolls_out and rng.random() < 0.7:  # people ask when it is rough
        start = (history.asked - 1) // shift * shift
        history.asked = min(start + int(rng.integers(1, 7)), history.count)
    course = (cold if rolls_out else 1 - cold) * history.step(first)
    history.shake(rotor.bow(1, len(rotor.nodes_m) - 1), course, 1.3 * history.size())
    how = "rolls out after" if rolls_out else "builds after"
    history.story.append(f"a bow {how} each start, every {shift} readings from {first}")


def flow(history, onset):
    """An uneven impeller's hydraulic force turns with it, and follows the flow."""
    rng, machine = history.rng, history.machine
    if daily := rng.random() < 0.5:
        history.interval_h = float(rng.choice([0.5, 1, 2, 4]))
        demand = (1 + np.sin(2 * np.pi * (history.hours / 24 + rng.random()))) / 2
    else:
        held = np.cumsum(rng.random(history.count) < 1 / rng.uniform(4, 15))
        demand = rng.random(history.count + 1)[held]
    first = int(rng.choice([0, 0, onset]))
    impeller = machine.rotor.force(rng.choice(machine.plane_nodes))
    history.shake(impeller, demand**2 * history.step(first), 1.3 * history.size())
    history.story.append(f"1X follows {'a daily' if daily else 'a stepped'} flow from {first}")


def beat(history, onset):
    """A neighbour at almost the same speed shakes the floor, too close for a reading to part."""
    rng, rotor = history.rng, history.machine.rotor
    floor = np.zeros(2 * rotor.size, complex)
    floor[rotor.pedestals] = np.tile([1, rng.uniform(0.3, 1.5) * any_angle(rng)], 2)
    floor[rotor.pedestals] *= rng.uniform(0.6, 1.4, 4)
    period = log_uniform(rng, 2, 40)  # in readings, as the sampling aliases it
    turns = np.cumsum(1 + 0.3 * rng.normal(size=history.count)) / period
    first = int(rng.choice([0, onset]))
    history.shake(floor, np.exp(2j * np.pi * turns) * history.step(first))
    history.story.append(f"a neighbour beats every {period:.0f} readings from {first}")


def misalignment(history, onset):
    """The coupling pushes mostly along the offset, at 1X, 2X and 3X."""
    rng, machine = history.rng, history.machine
    offset, across = rng.uniform(0, np.pi), -1j * rng.uniform(0, 0.8)
    along = (np.cos(offset) - across * np.sin(offset), np.sin(offset) + across * np.cos(offset))
    push = machine.rotor.force(COUPLING, along)
    course, when = _lasting(history, onset, at_stop=0.7)
    x1_mm_s = history.shake(push, course) * np.linalg.norm(machine.vibration(push))
    for order, share in ((2, log_uniform(rng, 0.3, 2)), (3, log_uniform(rng, 0.1, 0.6))):
        shape = machine.vibration(push, order=order)
        history.add_harmonic(order, shape * share * x1_mm_s / np.linalg.norm(shape), course)
    history.story.append(f"the coupling is misaligned, {when}")


def tach_mark(history, onset):
    """The tape is stuck back elsewhere. The holes keep their numbers."""
    turned_deg = history.rng.choice([-1, 1]) * history.rng.uniform(20, 180)
    history.mark_rad += np.radians(turned_deg) * history.step(onset, at_stop=True)
    history.story.append(f"the mark moves {turned_deg:.0f} degrees before reading {onset}")


def _remounted(history, onset):
    """Sensors are mostly handled at a stop, but need none."""
    return history.step(onset, at_stop=history.rng.random() < 0.75) > 0


def reversed_sensor(history, onset):
    row = history.rng.choice(history.machine.sensors)
    history.chain[_remounted(history, onset), row] *= -1
    history.story.append(f"sensor {row} is reversed before reading {onset}")


def swapped_sensors(history, onset):
    """Two cables change places. A lone sensor goes back on another spot."""
    sensors = history.machine.sensors
    first = int(history.rng.choice(sensors))
    second = int(history.rng.choice(np.setdiff1d(sensors if sensors[1:] else range(4), first)))
    rows = np.arange(4)
    rows[[first, second]] = second, first
    history.chain[_remounted(history, onset)] = np.eye(4)[rows]
    history.story.append(f"sensors {first} and {second} are swapped before reading {onset}")


def sensor_gain(history, onset):
    """A sensor of another sensitivity is fitted, or an amplifier drifts."""
    rng = history.rng
    row, gain = rng.choice(history.machine.sensors), rng.choice([0.2, 0.5, 1.5, 2, 3, 5, 10])
    course = history.ramp(onset) if rng.random() < 0.3 else _remounted(history, onset)
    history.chain[:, row, row] = gain**course
    history.story.append(f"sensor {row}'s gain goes to {gain:g} from reading {onset}")


def beside_a_resonance(machine, rng):
    """Return the machine, set to run 4 to 8 % from the nearest critical that unbalance excites."""
    speeds = criticals_rpm(machine)[:4] / machine.rpm

    def peak(speed):
        at, off = (machine.influence(s)[:, machine.plane_nodes] for s in (speed, 0.9 * speed))
        return np.linalg.norm(at) / np.linalg.norm(off)

    sharp = [speed for speed in speeds if peak(speed) > 1.8] or [max(speeds, key=peak)]
    critical = min(sharp, key=lambda speed: abs(np.log(speed)))
    rpm = machine.rpm * critical * (1 + rng.choice([-1, 1]) * rng.uniform(0.04, 0.08))
    bending = machine.rotor.bending_rad_s() * 30 / np.pi / rpm
    regime = "above" if bending < 1 else "near" if bending < 2.5 else "rigid"
    return replace(machine, rpm=float(round(rpm)), regime=regime)


def off_speed(history, onset):
    """The speed moves towards the resonance, by less than the 5 % that coefficients are kept."""
    rng, machine = history.rng, history.machine
    gaps = criticals_rpm(machine) / machine.rpm - 1
    moved = np.sign(gaps[abs(gaps).argmin()]) * rng.uniform(0.015, 0.048)
    if wanders := rng.random() < 0.5:
        course = np.sin(np.pi * np.arange(history.count) / rng.uniform(8, 40)) ** 2
    else:
        course = history.step(onset)
    history.speed += moved * course
    how = "wanders" if wanders else f"steps at reading {onset}"
    history.story.append(f"the speed {how} by {moved:+.1%}")


UNBALANCES = (deposit, loss, off_plane, standing)
IMPOSTORS = (
    loosening, pedestal, sheave, crack, thermal_bow, flow, beat, misalignment, tach_mark,
    reversed_sensor, swapped_sensors, sensor_gain, off_speed,
)  # fmt: skip
