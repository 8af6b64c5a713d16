"""Machines, readings and signals built from first principles, without the simulator."""

import cmath
import math
import tomllib
from datetime import UTC, datetime, timedelta

import numpy as np

from heavyspot.machine.file import Machine
from heavyspot.reading import Reading
from heavyspot_edge.block import Block
from heavyspot_edge.measure import measure

START = datetime(2026, 3, 1, tzinfo=UTC)

# 120 kg at G6.3 and 1480 rpm may have 4,878 g·mm: 2,439 at each bearing.
FAN = """
name = "Fan 7"
rpm = 1480
[rotor]
mass_kg = 120
grade = "G6.3"
centre_mm = 450
[bearings.de]
position_mm = 0
[bearings.nde]
position_mm = 900
[planes.left]
position_mm = 450
radius_mm = 250
[channels.de-h]
unit = "g"
[[influence]]
rpm = 1480
channel = "de-h"
plane = "left"
amp = 0.0008
phase = 37
"""
FAN_LIMIT_GMM = 4877.9


def machine(text=FAN, **changes):
    return Machine.model_validate({"id": "fan", **tomllib.loads(text), **changes})


def write_plant(folder, **files):
    """Write machine files (by default the fan's) into a new folder, and return it."""
    folder.mkdir(exist_ok=True)
    for name, text in (files or {"fan": FAN}).items():
        (folder / f"{name}.toml").write_text(text, encoding="utf-8")
    return folder


def at(amp, angle_deg):
    return cmath.rect(amp, math.radians(angle_deg))


def vector(value):
    return {"amp": abs(value), "phase": math.degrees(cmath.phase(value)) % 360}


def bare(x1, *, hours=0.0, rpm=1480.0, name="fan", **more):
    """The least that an agent may send. `x1` is one vector, or one per channel."""
    vectors = x1 if isinstance(x1, dict) else {"de-h": x1}
    return {
        "machine": name,
        "time": (START + timedelta(hours=hours)).isoformat(),
        "rpm": rpm,
        "channels": {n: {"unit": "mm/s rms", "x1": vector(v)} for n, v in vectors.items()},
        **more,
    }


def fan_x1(utilisation, angle_deg=211):
    """The fan's 1X under an unbalance of this share of its limit."""
    return at(0.0008, 37) * at(utilisation * FAN_LIMIT_GMM, angle_deg)


def readings(*payloads):
    return [Reading.model_validate(payload) for payload in payloads]


def turns_of(rpm, *, seconds=2.0, rate_hz=25_600, drift=0.0, start=0.37):
    time_s = np.arange(int(seconds * rate_hz)) / rate_hz
    return start + rpm / 60 * (time_s + drift * time_s * (time_s / seconds - 1) / 2)


def pulses(turns, *, width=0.05, at_turn=0.0):
    return ((turns - at_turn) % 1 < width) * 5.0


def velocity_tones(turns, tones):
    """mm/s for {order: rms at lag}: each peaks its lag after the mark passes."""
    parts = (
        math.sqrt(2) * abs(value) * np.cos(2 * np.pi * order * turns - cmath.phase(value))
        for order, value in tones.items()
    )
    return sum(parts, np.zeros_like(turns))


def measured(spec, rows, *, tach=None, rate_hz=25_600, hours=0.0):
    block = Block(np.array(rows, float), rate_hz, tach)
    return measure(spec, block, time=START + timedelta(hours=hours))
