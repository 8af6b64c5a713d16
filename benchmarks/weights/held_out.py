"""Two impostors that the gate was not built on. Whoever tunes the gate should not read this."""

import numpy as np

from benchmarks.weights.machines import any_angle, log_uniform


def seal_rub(history, onset):
    """A light rub heats the high spot, and the bow creeps round the shaft (Newkirk's spiral)."""
    rng, rotor = history.rng, history.machine.rotor
    history.interval_h = float(rng.choice([1 / 12, 1 / 6, 1 / 2]))
    rubbing_h = np.maximum(np.arange(history.count) - onset + 1, 0) * history.interval_h
    period_h = log_uniform(rng, 1, 12)
    course = (1 - np.exp(-3 * rubbing_h / period_h)) * np.exp(2j * np.pi * rubbing_h / period_h)
    seal = history.machine.plane_nodes[0] - 1
    history.shake(rotor.bow(seal - 1, seal + 1), course)
    for order in (2, 3):
        clipped = history.usual_mm_s * rng.uniform(0, 0.5) * any_angle(rng, 4)
        history.add_harmonic(order, clipped, abs(course))
    history.story.append(f"a rub spirals every {period_h:.1f} h from reading {onset}")


def loose_hub(history, onset):
    """A hub has lost its fit, and seats anew at each start: also at the one after the trim."""
    rng, machine = history.rng, history.machine
    history.step(onset, at_stop=True)
    history.stopped_h[rng.random(history.count) < rng.uniform(0.04, 0.15)] = 8
    runs = np.cumsum(history.stopped_h > 0)
    seats = any_angle(rng, runs[-1] + 2)
    offset_gmm = machine.draw_unbalance(rng, history.size(), [rng.choice(machine.plane_nodes)])
    course = seats[runs] * history.step(onset)
    # The weights will meet the last seat. What the earlier ones add to 1X is not theirs to cure.
    history.unbalance_gmm += seats[-1] * offset_gmm
    history.other[:, 0] += np.outer(course - seats[-1], machine.sound_influence @ offset_gmm)
    history.story.append(f"a hub seats anew at each start from reading {onset}")


HELD_OUT = (seal_rub, loose_hub)
