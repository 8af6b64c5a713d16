"""Where a machine's influence coefficients come from: its file, its jobs, its twin or a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.basics.units import Quantity
from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.events import (
    ChainChecked,
    Entries,
    Event,
    Observation,
    Responded,
    WorkDone,
    in_order,
)
from heavyspot.machine import Influence, Machine
from heavyspot.reading import microseconds
from heavyspot.unbalance.coefficients import (
    SAME_SPEED,
    Coefficients,
    Unknown,
    coefficients_at,
    speed_step,
    step_rpm,
)
from heavyspot.unbalance.learning import CoefficientEstimate, knowledge_of, refine
from heavyspot.unbalance.rigid_rotor import RigidRotor, has_supports
from heavyspot.unbalance.speed_law import SpeedLaw

TWIN_DIFFERENCE = 0.2  # machines of one drawing stand on different floors
GUESS_DOUBT = 0.25  # coefficients less sure than this are no ground for a verdict
_KEPT_SPEEDS = 256


@dataclass(frozen=True)
class Twin:
    """The machine that another's file names as its twin, and what was done to it."""

    machine: Machine
    events: Sequence[Event] = ()


def is_guess(coefficients: Coefficients) -> bool:
    """Say whether these coefficients are borrowed, modelled, or as yet hardly better."""
    if coefficients.basis != "learned":
        return coefficients.basis != "measured"
    sizes = np.linalg.norm(coefficients.matrix, axis=0)
    return bool((np.linalg.norm(coefficients.sigma, axis=0) > GUESS_DOUBT * sizes).any())


class Influences:
    """One machine's coefficients at any speed, as they stand at `now_us`."""

    def __init__(
        self,
        machine: Machine,
        events: Sequence[Event] = (),
        *,
        twin: Twin | None = None,
        now_us: int = 0,
    ) -> None:
        self._machine, self._own = machine, machine
        self.speed_law = SpeedLaw(machine)
        self._twin = Influences(twin.machine, twin.events, now_us=now_us) if twin else None
        self._learned: list[tuple[int, CoefficientEstimate]] = []
        self._modelled: dict[int, Coefficients | str] = {}
        # Events name the file's entries as they are written, whatever was carried since.
        self._written = [(e.rpm, e.channel, e.plane, e.phase) for e in machine.influence]
        self._unlike = False  # to its twin and to a model, since its chain was changed
        for event in in_order(events):
            if isinstance(event, WorkDone) and event.changes_chain:
                self._change(event)
                self._merge(max(now_us, microseconds(event.time)))
            if isinstance(event, ChainChecked) and event.moved:
                self._carry(event)
                self._merge(max(now_us, microseconds(event.time)))
            if isinstance(event, Responded) and machine.planes:
                rpm, time_us = event.runs[0].measurement.rpm, microseconds(event.time)
                runs = self.speed_law.at_first_speed([_renamed(machine, run) for run in event.runs])
                after = refine(self.knowledge(rpm, time_us), runs)
                others = [pair for pair in self._learned if not _near(pair[1].rpm, rpm)]
                self._learned = [*others, (time_us, after)]
                self._merge(max(now_us, time_us))

    def at(self, rpm: float) -> Coefficients:
        """Return the best coefficients for this speed, or raise Unknown."""
        try:
            return self._measured(rpm)
        except Unknown as unknown:
            reasons = [unknown.reason]
        machine = self._machine
        for wanted, source in (
            (machine.twin, self._borrowed),
            (has_supports(machine), self._model),
        ):
            try:
                if wanted and not self._unlike:
                    return source(rpm)
            except Unknown as unknown:
                reasons.append(unknown.reason)
        raise Unknown("; ".join(reasons))

    def trusted(self, rpm: float) -> Coefficients:
        """Return coefficients that can carry a verdict or a date, or raise Unknown."""
        coefficients = self._measured(rpm)
        if is_guess(coefficients):
            raise Unknown("the coefficients are too rough; a balancing job would measure them")
        return coefficients

    def knowledge(self, rpm: float, time_us: int) -> CoefficientEstimate:
        """Return all that is known before a job at this speed and time."""
        near = [pair for pair in self._learned if _near(pair[1].rpm, rpm)]
        if near:
            then_us, known = near[-1]
            return known.drifted(after_us=time_us - then_us).carried(self.speed_law, rpm)
        try:
            given = self.at(rpm)
        except Unknown:
            return knowledge_of(self._machine, rpm, None)
        known = knowledge_of(self._machine, rpm, given)
        return known.drifted(after_us=0) if given.basis == "measured" else known

    @property
    def speeds_rpm(self) -> list[float]:
        """The speeds at which the machine's own coefficients were measured."""
        return sorted({entry.rpm for entry in self._own.influence})

    def _change(self, work: WorkDone) -> None:
        """Carry the coefficients over a known turn of the mark, or forget those that are void."""
        self._unlike |= work.work != "rotor-replaced"
        if work.turned_deg is not None:
            turn = ChainChecked(time=work.time, turned_deg=work.turned_deg, entries=work.entries)
            self._carry(turn)
            return
        named = work.where if work.work == "sensor-replaced" else None
        void = [*self._machine.renamed({named: None})] if named else [*self._machine.channels]
        kept = [
            (entry, written)
            for entry, written in zip(self._machine.influence, self._written, strict=True)
            if entry.channel not in void or not self._was_written(written, work.entries)
        ]
        self._machine = self._machine.model_copy(update={"influence": tuple(e for e, _ in kept)})
        self._written = [written for _, written in kept]
        learned = ((then_us, known.without(void)) for then_us, known in self._learned)
        self._learned = [(then_us, known) for then_us, known in learned if known.known.any()]

    def _was_written(self, entry: tuple[float, str, str, float], then: Entries | None) -> bool:
        """Say whether the file had an entry already at an event, under any of its names."""
        rpm, channel, plane, phase = entry
        names = (channel, *self._machine.channels[channel].formerly)
        return then is None or any((rpm, name, plane, phase) in then for name in names)

    def _carry(self, event: ChainChecked) -> None:
        """Move the coefficients on to the measuring chain as it now is."""
        entries = []
        for entry, written in zip(self._machine.influence, self._written, strict=True):
            name, factor = event.carried(entry.channel)
            same = self._was_written(written, event.entries)
            phase = angle_deg(polar(1, entry.phase) * factor)
            entries.append(
                entry.model_copy(update={"channel": name, "phase": phase}) if same else entry
            )
        self._machine = self._machine.model_copy(update={"influence": tuple(entries)})
        for at, (then_us, known) in enumerate(self._learned):
            names = [event.carried(name)[0] for name in known.channels]
            rows = [
                known.channels.index(new if new in known.channels else old)
                for new, old in zip(names, known.channels, strict=True)
            ]
            factors = np.array([[event.carried(known.channels[row])[1]] for row in rows])
            moved = replace(
                known,
                mean=known.mean[rows] * factors,
                covariance=known.covariance[rows],
                known_below=known.known_below[rows],
            )
            self._learned[at] = then_us, moved

    def _merge(self, now_us: int) -> None:
        """Put what was learned in the place of the file's entries for the same speeds."""
        speeds = [known.rpm for _, known in self._learned]
        learned = [
            entry
            for then_us, known in self._learned
            for entry in _entries(known.drifted(after_us=now_us - then_us))
        ]
        kept = [e for e in self._machine.influence if not any(_near(e.rpm, rpm) for rpm in speeds)]
        self._own = self._machine.model_copy(update={"influence": (*kept, *learned)})
        self.speed_law = SpeedLaw(self._own)

    def _measured(self, rpm: float) -> Coefficients:
        found = coefficients_at(self._own, rpm, self.speed_law)
        if not self._learned:
            return found
        nearest = min(self._own.influence, key=lambda entry: abs(rpm / entry.rpm - 1))
        learned = any(known.rpm == nearest.rpm for _, known in self._learned)
        return replace(found, basis="learned") if learned else found

    def _borrowed(self, rpm: float) -> Coefficients:
        machine, name = self._machine, self._machine.twin
        if self._twin is None:
            raise Unknown(f"the file of its twin, {name}, is not at hand")
        try:
            theirs = self._twin.trusted(rpm)
        except Unknown:
            raise Unknown(f"its twin, {name}, has no coefficients near {rpm:.0f} rpm") from None
        channels = tuple(c for c in theirs.channels if _alike(machine, self._twin._machine, c))
        if not channels or not set(theirs.planes) <= machine.planes.keys():
            raise Unknown(
                f"to borrow from its twin, {name}, the planes and the calibrated channels need "
                "the same names and kinds of sensor"
            )
        rows = [theirs.channels.index(channel) for channel in channels]
        matrix = theirs.matrix[rows]
        # The channels share much of the difference, so more of them must not seem to lessen it.
        shared = TWIN_DIFFERENCE * math.sqrt(max(len(rows) / len(theirs.planes), 1))
        sigma = np.hypot(theirs.sigma[rows], shared * np.abs(matrix))
        note = (
            f"the coefficients are borrowed from its twin, {name}. They hold only if the sensors, "
            "the tach and its mark are placed alike on both"
        )
        return Coefficients(rpm, channels, theirs.planes, matrix, sigma, "twin", (note,))

    def _model(self, rpm: float) -> Coefficients:
        step = speed_step(rpm)
        found = self._modelled.get(step)
        if found is None:
            try:
                found = RigidRotor(self._machine).coefficients(step_rpm(step))
            except Unknown as unknown:
                found = unknown.reason
            if len(self._modelled) < _KEPT_SPEEDS:
                self._modelled[step] = found
        if isinstance(found, str):
            raise Unknown(found)
        return found


def _renamed(machine: Machine, run: Observation) -> Observation:
    x1 = dict(machine.renamed(run.measurement.x1))
    return run.model_copy(update={"measurement": run.measurement.model_copy(update={"x1": x1})})


def _near(first_rpm: float, second_rpm: float) -> bool:
    return abs(second_rpm / first_rpm - 1) <= SAME_SPEED


def _alike(machine: Machine, twin: Machine, name: str) -> bool:
    ours, theirs = machine.channels.get(name), twin.channels[name]
    if ours is None or not (ours.calibrated and theirs.calibrated):
        return False
    return (ours.quantity is Quantity.DISPLACEMENT) == (theirs.quantity is Quantity.DISPLACEMENT)


def _entries(known: CoefficientEstimate) -> list[Influence]:
    """Return the known entries. Unlike a file's, one may be smaller than its uncertainty."""
    sigma = known.sigma
    useful = [known.doubt(plane) < 1 for plane in known.planes]
    return [
        Influence.model_construct(
            rpm=known.rpm,
            channel=known.channels[row],
            plane=known.planes[column],
            amp=(amp := max(float(abs(known.mean[row, column])), 1e-30)),
            phase=angle_deg(known.mean[row, column]),
            uncertainty=float(sigma[row, column]) / amp,
        )
        for row, column in np.argwhere(known.known & useful)
    ]
