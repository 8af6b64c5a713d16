"""How a channel's 1X per g·mm changes over a few percent of speed, and how well that is known.

A slope is a relative change per relative change of speed. Its imaginary part turns the phase.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

from heavyspot.basics.kept import per_object
from heavyspot.basics.units import Quantity, amplitude_unit, reported_unit
from heavyspot.basics.vectors import polar, rad_s
from heavyspot.events import Observation
from heavyspot.machine import Influence, Machine
from heavyspot.physics.rotor_dynamics import machine_dynamics, support_stiffness

DEFAULT_UNCERTAINTY = 0.05  # about what a careful trial run gives
WIDEST_TURN = math.radians(45)  # a larger turn of phase between two speeds means a resonance
# Each undeclared resonance below the speed, such as that of isolators, takes 2 or more from the
# slope, and one a quarter above it adds 3.5.
_SLOPE_DOUBT = 3.5
# Where resonances are known, a channel may still not answer to them.
_INFORMED_SLOPE_DOUBT = 2.0
# A known resonance this near explains a large response.
_NEAR_RESONANCE = 0.25
# The usual damping ratio of a machine's frame, then a light and a heavy one.
_DAMPING_RATIOS = (0.05, 0.025, 0.1)
# Of a resonance's speed: a run-up finds it well, while stiffnesses are rough.
_DECLARED_DOUBT, _COMPUTED_DOUBT = 0.03, 0.15
# An entry at under half the speed, or over twice, says little of the slope here.
_FARTHEST = math.log(2)

_Mode = tuple[float, float]  # its speed in rpm, and that speed's relative uncertainty


class SpeedLaw:
    """One machine's law: its own entries where it has two speeds, and otherwise the physics."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.entries: dict[tuple[str, str], list[Influence]] = defaultdict(list)
        for entry in machine.influence:
            self.entries[entry.channel, entry.plane].append(entry)
        self._starts: dict[tuple[str, str, float], tuple[Influence | None, float]] = {}
        # The force goes with the square of speed, and a velocity with one power more.
        self._powers = {
            name: 2 if channel.quantity is Quantity.DISPLACEMENT else 3
            for name, channel in machine.channels.items()
        }

    def carry(
        self, channel: str, plane: str, *, from_rpm: float, to_rpm: float
    ) -> tuple[complex, float]:
        """Return the factor from one speed to another, and its relative uncertainty."""
        move = math.log(to_rpm / from_rpm)
        if not move:
            return 1, 0.0
        change, spread = self._physics(channel, from_rpm, to_rpm)
        entries, slope = self.entries.get((channel, plane), ()), 0j
        near, slope_doubt = self._start(channel, plane, from_rpm)
        if near and len(entries) > 1:
            middle_rpm = math.sqrt(from_rpm * to_rpm)
            slope, slope_doubt = self._shown_slope(near, entries, middle_rpm, slope_doubt)
        return cmath.exp(change + slope * move), math.hypot(spread, slope_doubt * move)

    def at_first_speed(
        self, runs: Sequence[Observation], runout: Mapping[str, complex] | None = None
    ) -> list[Observation]:
        """Return a job's runs as they would have read at the first one's speed."""
        rpm, machine, carried = runs[0].measurement.rpm, self.machine, []
        for run in runs:
            x1, own_rpm = dict(run.measurement.x1), run.measurement.rpm
            for name in x1.keys() & machine.channels.keys() if own_rpm != rpm else ():
                each = [self.carry(name, p, from_rpm=own_rpm, to_rpm=rpm) for p in machine.planes]
                factor = sum(factor for factor, _ in each) / len(each)
                doubt = max(math.hypot(doubt, abs(own / factor - 1)) for own, doubt in each)
                still = (runout or {}).get(name, machine.channels[name].runout or 0j)
                moved = factor * (x1[name].value - still)
                x1[name] = x1[name].model_copy(
                    update={
                        "amp": abs(moved + still),
                        "phase": math.degrees(cmath.phase(moved + still)),
                        "sigma": math.hypot(x1[name].sigma, doubt * abs(moved)),
                    }
                )
            measurement = run.measurement.model_copy(update={"rpm": rpm, "x1": x1})
            carried.append(run.model_copy(update={"measurement": measurement}))
        return carried

    @per_object
    def modes(self, channel: str) -> tuple[_Mode, ...]:
        """Return the declared resonances, or failing those the computed ones in its direction."""
        if declared := self.machine.resonances_rpm:
            return tuple((rpm, _DECLARED_DOUBT) for rpm in declared)
        own = self.machine.channels[channel].direction
        return tuple(
            (rpm, _COMPUTED_DOUBT) for way, rpm in self._computed if not own or way in ("", own)
        )

    @cached_property
    def _computed(self) -> Sequence[tuple[str, float]]:
        machine, mass_kg = self.machine, self.machine.rotor.mass_kg
        if machine.supports and (dynamics := machine_dynamics(machine)):
            return dynamics.resonances
        return [
            (way, math.sqrt(1e6 * n_per_um / mass_kg) / rad_s(1))
            for way, n_per_um in support_stiffness(machine).items()
            if n_per_um and mass_kg
        ]

    def _physics(self, channel: str, from_rpm: float, to_rpm: float) -> tuple[complex, float]:
        """Return the logarithm of the factor, and the spread that doubtful resonances give it."""
        modes = self.modes(channel)
        change, spread = _resonant_change(modes, from_rpm, to_rpm) if modes else (0j, 0.0)
        return self._powers[channel] * math.log(to_rpm / from_rpm) + change, spread

    def _start(self, channel: str, plane: str, rpm: float) -> tuple[Influence | None, float]:
        """Return the entry nearest to a speed, and the doubt of the physics' slope from there."""
        if known := self._starts.get((channel, plane, rpm)):
            return known
        entries, modes = self.entries.get((channel, plane), ()), self.modes(channel)
        near = min(entries, key=lambda entry: abs(rpm / entry.rpm - 1), default=None)
        gain = self._gain(channel, near.rpm) if near else None
        doubt = _INFORMED_SLOPE_DOUBT if modes else _SLOPE_DOUBT
        if gain and all(abs(rpm / r - 1) > _NEAR_RESONANCE for r, _ in modes):
            # One mode adds twice its gain to the slope, or takes that away if it lies below.
            doubt = math.hypot(doubt, 2 * gain)
        if near and near.rpm == rpm:  # every reading is carried from there
            self._starts[channel, plane, rpm] = near, doubt
        return near, doubt

    def _gain(self, name: str, rpm: float) -> float | None:
        """Return how far a channel moves over the rotor's eccentricity, by its entries."""
        channel, mass_kg = self.machine.channels[name], self.machine.rotor.mass_kg
        if not (mass_kg and channel.calibrated and channel.quantity is not None):
            return None
        unit = amplitude_unit(reported_unit(channel.quantity))
        amps = [e.amp for e in self.machine.influence if (e.channel, e.rpm) == (name, rpm)]
        travel_m: float = sum(amps) / len(amps) * unit.peak_si / rad_s(rpm) ** unit.quantity
        return 1e6 * travel_m * mass_kg

    def _shown_slope(
        self, near: Influence, entries: Sequence[Influence], rpm: float, prior: float
    ) -> tuple[complex, float]:
        """Return what the best other entry adds to the physics' slope, and the doubt then left."""
        options, unshown = [], prior
        for other in entries:
            width = math.log(other.rpm / near.rpm)
            if not (near.amp and other.amp and 0 < abs(width) <= _FARTHEST):
                continue
            ratio = polar(other.amp, other.phase) / polar(near.amp, near.phase)
            low, high = sorted((near.rpm, other.rpm))
            if any(low <= at <= high for at, _ in self.modes(near.channel)):
                continue
            extra = cmath.log(
                ratio / cmath.exp(self._physics(near.channel, near.rpm, other.rpm)[0])
            )
            slope = extra / width
            if abs(extra.imag) > WIDEST_TURN:
                unshown = max(unshown, math.hypot(prior, abs(slope)))
                continue
            error = math.hypot(uncertainty(near), uncertainty(other)) / abs(width)
            # A slope that is plainly beyond the physics' doubt is believed.
            room = max(prior**2, abs(slope) ** 2 - error**2)
            trust = room / (room + error**2)
            # One mode's share s of the slope changes by s (2 + s) per relative change of speed.
            bend = abs(slope * (2 + slope) * (math.log(rpm / near.rpm) - width / 2))
            options.append((trust * slope, math.hypot(math.sqrt(trust) * error, trust * bend)))
        return min(options, key=lambda option: option[1], default=(0j, unshown))


def uncertainty(entry: Influence) -> float:
    """Return an entry's relative standard uncertainty."""
    return DEFAULT_UNCERTAINTY if entry.uncertainty is None else entry.uncertainty


@lru_cache(maxsize=64)
def _resonant_change(
    modes: tuple[_Mode, ...], from_rpm: float, to_rpm: float
) -> tuple[complex, float]:
    """Return what resonances add to the logarithm, and its spread. The loudest count most."""

    def stiffness(ratio: float, damping: float) -> complex:
        return complex(1 - ratio**2, -2 * damping * ratio)

    def change(at_rpm: float, damping: float) -> complex:
        return cmath.log(
            stiffness(from_rpm / at_rpm, damping) / stiffness(to_rpm / at_rpm, damping)
        )

    usual, *others = _DAMPING_RATIOS
    loudness = [abs((from_rpm / at) ** 2 / stiffness(from_rpm / at, usual)) for at, _ in modes]
    shares = [own / sum(loudness) for own in loudness]
    mean = sum(share * change(at, usual) for share, (at, _) in zip(shares, modes, strict=True))
    variance = 0.0
    for share, (at, doubt) in zip(shares, modes, strict=True):
        tries = [change(at * (1 + doubt * step), usual) for step in (-1.4, -0.5, 0.5, 1.4)]
        variance += share * sum(abs(one - mean) ** 2 for one in tries) / len(tries)
        variance += share * sum(abs(change(at, z) - change(at, usual)) ** 2 for z in others) / 2
    return complex(mean), math.sqrt(variance)
