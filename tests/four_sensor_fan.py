"""A rigid fan with two sensors on each bearing, and histories of it, from statics alone."""

import numpy as np

from heavyspot.machine import Machine
from tests.rigs import at, bare, readings

CHANNELS = ("de-h", "de-v", "nde-h", "nde-v")
LEVER = np.array([[0.7, 0.3], [0.3, 0.7]])  # from the planes to the bearings
BEARING_LIMIT_GMM = 2439.0
# The vertical is twice as stiff, and a quarter of a turn later.
INFLUENCE = np.kron(LEVER, [[at(6e-4, 280)], [at(3e-4, 10)]])


def file(names=CHANNELS, *, influence=True, **more):
    entries = [
        {"rpm": 1480, "channel": name, "plane": plane, "amp": abs(value)}
        | {"phase": float(np.angle(value, deg=True))}
        for name, row in zip(CHANNELS, INFLUENCE, strict=True)
        for plane, value in zip(("left", "right"), row, strict=True)
        if influence and name in names
    ]
    ways = {"h": "horizontal", "v": "vertical"}
    return {
        "rpm": 1480,
        "rotor": {"mass_kg": 120, "grade": "G6.3", "centre_mm": 500},
        "acquisition": {"tach": "key"},
        "bearings": {"de": {"position_mm": 0}, "nde": {"position_mm": 1000}},
        "planes": {
            "left": {"position_mm": 300, "radius_mm": 250},
            "right": {"position_mm": 700, "radius_mm": 250},
        },
        "channels": {
            name: {"unit": "g", "bearing": name[:-2], "direction": ways[name[-1]]} for name in names
        },
        "influence": entries,
        **more,
    }


def fan(names=CHANNELS, **more):
    return Machine.model_validate({"id": "fan", **file(names, **more)})


def x1(utilisation, angle_deg=40):
    """The four 1X under a static unbalance of this share of the limit."""
    return INFLUENCE @ np.full(2, at(utilisation * BEARING_LIMIT_GMM, angle_deg))


def ramp(index, start, end):
    return min(1.0, max(0.0, (index - start) / (end - start)))


def payloads(x1_of, count, *, every_h=8.0, stops=(), rpm_of=None, more_of=None, names=CHANNELS):
    """`x1_of(index)` with 2 % of noise. The machine stops just before each index in `stops`."""
    chance, sent = np.random.default_rng(5), []
    for index in range(count):
        hours = index * every_h
        if index in stops:
            sent.append(bare(dict.fromkeys(names, 0j), hours=hours - 0.1 * every_h, rpm=0.0))
        noisy = x1_of(index) * (1 + 0.014 * chance.standard_normal(8).view(complex))
        vectors = {name: noisy[CHANNELS.index(name)] for name in names}
        sent.append(bare(vectors, hours=hours, rpm=rpm_of(index) if rpm_of else 1480.0))
        for channel in sent[-1]["channels"].values() if more_of else ():
            channel.update(more_of(index, channel["x1"]["amp"]))
    return sent


def history(x1_of, count, **how):
    return readings(*payloads(x1_of, count, **how))
