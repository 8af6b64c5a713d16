"""A crew that records what it was told to fit, and sometimes fits something else."""

from dataclasses import dataclass, replace

import numpy as np

SLIPS = ("mirrored", "wrong-plane", "mass-factor", "trial-left-on", "wrong-hole")
# Half, double, a misread size, and a slipped decimal point.
_FACTORS = (0.1, 0.5, 2, 2, 3, 10)
_HOLES_OFF = (-3, -2, -1, -1, 1, 1, 2, 3)
_WELDING_ERROR_DEG, _WEIGHING_ERROR = 2.0, 0.01
# The crew owns up to a correction that leaves at most this share of the record's error.
_UNEXPLAINED = 0.25


@dataclass(frozen=True)
class Weight:
    plane: str
    mass_g: float
    angle: float
    remove: bool = False


def unbalance_gmm(machine, weights):
    """Return what weights add at each node. They may be the product's or the crew's."""
    gmm = np.zeros(machine.nodes, complex)
    for weight in weights:
        mass_g = -weight.mass_g if weight.remove else weight.mass_g
        gmm[machine.planes[weight.plane]] += mass_g * np.exp(1j * np.radians(weight.angle))
    return gmm * machine.radius_mm


def _plain(weights):
    return [Weight(one.plane, one.mass_g, one.angle, one.remove) for one in weights]


class Crew:
    """It slips at its stop number `first_stop`, from 0, and if `habitual` at every later one.

    A habit lasts until the crew owns up to it. `hung` pairs each weight on the rotor with the one
    in the record, which a forgotten trial no longer has.
    """

    def __init__(self, machine, rng, *, slip, habitual, first_stop, holes):
        self.machine, self.rng, self.holes = machine, rng, holes
        self.slip, self.habitual, self.first_stop = slip, habitual, first_stop
        self.factor = float(rng.choice(_FACTORS))
        self.off_deg = float(rng.choice(_HOLES_OFF)) * 360 / (holes or 12)
        self.hung, self.stops, self.slipped, self.mended = [], 0, False, False

    def __str__(self):
        how = {"mass-factor": f" x{self.factor:g}", "wrong-hole": f" {self.off_deg:+g} degrees"}
        when = "from" if self.habitual else "at"
        slip = f"{self.slip}{how.get(self.slip, '')} {when} run {self.first_stop + 2}"
        return slip if self.slip else "sound"

    @property
    def on_rotor(self):
        return [real for real, _ in self.hung]

    def fit(self, weights):
        """Go from the recorded weights to these."""
        due = self.stops == self.first_stop or (self.habitual and self.stops > self.first_stop)
        slip = self.slip if due and not self.mended else None
        new, kept = _plain(weights), []
        for real, recorded in self.hung:
            if recorded in new:
                new.remove(recorded)
                kept.append((real, recorded))
            elif recorded is None or slip == "trial-left-on":
                kept.append((real, None))
                self.slipped = True
        self.hung = kept + [(self._placed(self._slipped(one, slip)), one) for one in new]
        self.stops += 1

    def take_everything_off(self):
        self.hung = []

    def recognises(self, offered, *, recorded, real):
        """Say whether the offer tells what the crew did. Each lists every run's weights."""
        offered_gmm, recorded_gmm, real_gmm = (
            np.array([unbalance_gmm(self.machine, weights) for weights in runs])
            for runs in (offered, recorded, real)
        )
        wrong_gmm, still_gmm = (np.linalg.norm(a - real_gmm) for a in (recorded_gmm, offered_gmm))
        return self.slipped and still_gmm <= _UNEXPLAINED * wrong_gmm

    def own_up(self, recorded):
        """Drop the habit, and take each weight of the mended record for the nearest real one."""
        self.mended, unnamed, self.hung = True, self.on_rotor, []
        for named in _plain(recorded):
            if unnamed:
                real = min(unnamed, key=lambda one, named=named: self._apart_gmm(one, named))
                unnamed.remove(real)
                self.hung.append((real, named))
        self.hung += [(real, None) for real in unnamed]

    def _apart_gmm(self, one, other):
        first, second = (unbalance_gmm(self.machine, [weight]) for weight in (one, other))
        return np.linalg.norm(first - second)

    def _slipped(self, weight, slip):
        other = next((name for name in self.machine.planes if name != weight.plane), None)
        changes = {
            "mirrored": {"angle": -weight.angle % 360},
            "wrong-plane": {"plane": other},
            "mass-factor": {"mass_g": weight.mass_g * self.factor},
            "wrong-hole": {"angle": (weight.angle + self.off_deg) % 360},
        }
        real = replace(weight, **changes.get(slip, {}))
        self.slipped |= real != weight
        return real

    def _placed(self, weight):
        return replace(
            weight,
            mass_g=weight.mass_g * (1 + _WEIGHING_ERROR * self.rng.normal()),
            angle=weight.angle + (0 if self.holes else _WELDING_ERROR_DEG * self.rng.normal()),
        )
