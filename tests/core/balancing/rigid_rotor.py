"""A rigid rotor on two damped springs, from Newton's laws, sharing no code with the product."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from heavyspot.machine.file import Machine

RPM, MASS_KG, SPAN_MM, RADIUS_MM = 1480, 120, 900, 250
OMEGA = RPM * 2 * math.pi / 60
BEARINGS_MM = {"de": 0, "nde": SPAN_MM}


@dataclass
class Rotor:
    centre_mm: float = 400
    left_mm: float = 200
    right_mm: float = 700

    def vibration(self, unbalances):
        """Return each channel's 1X as amplitude and lag, for pairs of position and g·mm."""
        arms = np.array([[1, (z - self.centre_mm) / 1000] for z in BEARINGS_MM.values()])
        stiffness = (2e7 + 1j * OMEGA * 8e3) * arms.T @ arms
        inertia = np.diag([MASS_KG, 6.0])
        # A spot at an angle against rotation passes the sensor that much later.
        force = sum(
            1e-6 * np.conj(gmm) * OMEGA**2 * np.array([1, (z - self.centre_mm) / 1000])
            for z, gmm in unbalances
        )
        metres = arms @ np.linalg.solve(stiffness - OMEGA**2 * inertia, force)
        vectors = {}
        for bearing, motion in zip(BEARINGS_MM, metres, strict=True):
            vectors[f"{bearing}-casing"] = np.conj(1j * OMEGA * motion) * 1000 / math.sqrt(2)
            vectors[f"{bearing}-probe"] = np.conj(motion) * 2e6
        return vectors

    @property
    def planes_mm(self):
        return {"left": self.left_mm, "right": self.right_mm}

    def table(self, planes=("left", "right"), **plane_keys):
        """Return the machine file's contents."""
        places = {name: self.planes_mm[name] for name in planes}
        return {
            "rpm": RPM,
            "rotor": {"mass_kg": MASS_KG, "grade": "G6.3", "centre_mm": self.centre_mm},
            "bearings": {name: {"position_mm": z} for name, z in BEARINGS_MM.items()},
            "planes": {
                name: {"position_mm": z, "radius_mm": RADIUS_MM, **plane_keys}
                for name, z in places.items()
            },
            "channels": {
                name: {"unit": "um" if "probe" in name else "g"}
                for name in self.vibration([(0, 1)])
            },
            "influence": [
                {
                    "rpm": RPM,
                    "channel": channel,
                    "plane": plane,
                    "amp": abs(vector),
                    "phase": math.degrees(cmath.phase(vector)),
                }
                for plane, z in places.items()
                for channel, vector in self.vibration([(z, 1)]).items()
            ],
        }

    def machine(self, **keys):
        return Machine.model_validate(self.table(**keys))


BETWEEN, OVERHUNG = Rotor(), Rotor(centre_mm=1100, left_mm=1050, right_mm=1300)


def reactions(unbalances):
    """Return the unbalance at each bearing, from moments about the other."""
    return {
        "de": sum(gmm * (SPAN_MM - z) for z, gmm in unbalances) / SPAN_MM,
        "nde": sum(gmm * z for z, gmm in unbalances) / SPAN_MM,
    }
