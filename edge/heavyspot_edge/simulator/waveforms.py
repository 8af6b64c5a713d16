"""The samples that sensors on the simulated rotor would give."""

import math
from collections.abc import Iterator

import numpy as np

from heavyspot.basics import fft
from heavyspot.basics.units import GRAVITY_M_S2, Quantity, sample_unit
from heavyspot.basics.vectors import rad_s
from heavyspot.machine import Channel, Machine, catalogue_geometry
from heavyspot_edge.block import Block, Floats
from heavyspot_edge.simulator.faults import BEARING_FAULTS, Condition, tones
from heavyspot_edge.simulator.rotor import RigidRotor

_AXES = {"horizontal": 0, None: 0, "vertical": 1, "axial": 2}
_RING_SHARE, _RING_DAMPING = 0.26, 0.05  # the housing rings at this share of the sample rate
_IMPACT_G = 1.5
_SLIP, _JITTER = 0.006, 0.01
_PULSE_TURNS = 0.04


class Simulator:
    """Sensors on one machine. The same seed gives the same samples."""

    def __init__(self, machine: Machine, *, seed: int = 0, noise_g: float = 0.02) -> None:
        self.machine, self.noise_g = machine, noise_g
        self.sample_rate_hz = machine.acquisition.sample_rate_hz or 12_800.0
        self._rotor = RigidRotor.of(machine)
        self._random = np.random.default_rng(seed)

    def block(
        self, condition: Condition, *, rpm: float, duration_s: float, end_rpm: float | None = None
    ) -> Block:
        """Return one window. With `end_rpm` the speed ramps, and the response keeps up."""
        count = round(duration_s * self.sample_rate_hz)
        rpms = np.linspace(rpm, rpm if end_rpm is None else end_rpm, count)
        turns = self._random.uniform(0, 6) + np.cumsum(rpms) / (60 * self.sample_rate_hz)
        channels = list(self.machine.channels.values())
        units = [sample_unit(channel.unit or "g") for channel in channels]
        running = rpms.min() > 0
        samples = self._random.standard_normal((len(channels), count)) * self.noise_g * GRAVITY_M_S2
        samples *= 1 if running else 0.1
        if running:
            samples += self._impacts(condition, turns, channels)
        for row, unit in enumerate(units):  # broadband motion is small in velocity, less in travel
            samples[row] /= (0.5 * self.sample_rate_hz) ** (Quantity.ACCELERATION - unit.quantity)
        if running:
            samples += self._rigid_motion(condition, rpms, turns, channels)
        samples /= np.array([[u.peak_si * c.scale] for u, c in zip(units, channels, strict=True)])
        return Block(samples, self.sample_rate_hz, self._tach(turns, rpms))

    def _tach(self, turns: Floats, rpms: Floats) -> Floats | None:
        if self.machine.acquisition.tach is None:
            return None
        # The edge takes two samples to rise, and passes half height as the mark arrives.
        edge_turns = 2 * max(float(rpms.max()), 1) / (60 * self.sample_rate_hz)
        past = (turns + 0.5) % 1 - 0.5
        pulse = (np.minimum(past, _PULSE_TURNS - past) / edge_turns + 0.5).clip(0, 1)
        return np.asarray(5 * pulse + 0.02 * self._random.standard_normal(len(turns)))

    def _place_m(self, channel: Channel) -> float:
        first, *_ = self._rotor.bearings_m.values()
        return self._rotor.bearings_m.get(channel.bearing or "", first)

    def _rigid_motion(
        self, condition: Condition, rpms: Floats, turns: Floats, channels: list[Channel]
    ) -> Floats:
        grid = np.linspace(
            rpms.min(), rpms.max(), 1 + min(200, int(200 * np.ptp(rpms) / rpms.max()))
        )
        by_speed = [list(self._phasors(condition, float(rpm), channels)) for rpm in grid]
        motion = np.zeros((len(channels), len(turns)))
        for tone in zip(*by_speed, strict=True):
            order, phasors = tone[0][0], np.array([phasor for _, phasor in tone]).T
            if not phasors.any() or order * rpms.max() / 60 > 0.45 * self.sample_rate_hz:
                continue
            angle = (order * turns % 1 * (2 * np.pi)).astype(np.float32)
            if len(grid) > 1:
                phasors = np.array([np.interp(rpms, grid, row) for row in phasors])
            motion += phasors.real * np.cos(angle) - phasors.imag * np.sin(angle)
        return motion

    def _phasors(
        self, condition: Condition, rpm: float, channels: list[Channel]
    ) -> Iterator[tuple[float, list[complex]]]:
        rotor = self._rotor
        middle_m = sum(rotor.bearings_m.values()) / len(rotor.bearings_m)
        for tone in tones(self.machine, rotor, condition, rpm):
            speed = tone.order * rad_s(rpm)
            moved = rotor.respond(tone.force, rad_s=speed, shaft_rad_s=rad_s(rpm))
            phasors = []
            for channel in channels:
                axis, z_m = _AXES[channel.direction], self._place_m(channel)
                travel = complex(rotor.along(axis, z_m) @ moved)
                travel += tone.tilt_m * math.copysign(axis == 2, z_m - middle_m)
                phasors.append(travel * (1j * speed) ** sample_unit(channel.unit or "g").quantity)
            yield tone.order, phasors

    def _impacts(
        self, condition: Condition, turns: Floats, channels: list[Channel]
    ) -> Floats | float:
        """Damage in the first bearing strikes the housing, which rings."""
        faults = {f: size for f, size in condition.faults.items() if f in BEARING_FAULTS and size}
        if not faults:
            return 0.0
        name, near_m = next(iter(self._rotor.bearings_m.items()))
        bearing = self.machine.bearings.get(name)
        usual = catalogue_geometry("6205").orders()
        given = bearing.fault_orders if bearing else None
        orders = usual.model_dump() | (given.model_dump(exclude_none=True) if given else {})
        rates = (orders["bpfo"], orders["bpfi"], 2 * orders["bsf"], orders["ftf"])
        # An inner-race defect passes the load zone once a turn, and a ball once per cage turn.
        passes = (0.0, 1.0, orders["ftf"], 0.0)
        strikes = np.zeros(len(turns))
        for fault, rate, carrier in zip(BEARING_FAULTS, rates, passes, strict=True):
            if fault in faults:
                rate *= 1 - self._random.uniform(0, _SLIP)
                steps = 1 + _JITTER * self._random.standard_normal(int(np.ptp(turns) * rate) + 2)
                at = turns[0] + (np.cumsum(steps) - 1) / rate
                at = at[at < turns[-1]]
                load = 0.65 + 0.35 * np.cos(2 * np.pi * carrier * at)
                np.add.at(strikes, np.searchsorted(turns, at), faults[fault] * _IMPACT_G * load)
        phase = 2 * np.pi * _RING_SHARE * np.arange(96)
        ring = np.exp(-_RING_DAMPING * phase) * np.cos(phase)
        ringing = fft.irfft(
            fft.rfft(strikes) * fft.rfft(ring - ring.mean(), len(turns)), len(turns)
        )
        heard = [[1.0 if self._place_m(channel) == near_m else 0.15] for channel in channels]
        return np.asarray(np.array(heard) * ringing * GRAVITY_M_S2)
