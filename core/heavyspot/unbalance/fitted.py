"""The weights that balancing has left on a rotor, which take up their holes."""

from collections.abc import Iterable, Sequence

from heavyspot.basics.vectors import polar
from heavyspot.events import Balanced, Event, PlaneWeight, WorkDone
from heavyspot.machine import Machine

_SAME_WEIGHT = 0.04  # of its mass, which is also 2 degrees


def with_history(machine: Machine, events: Sequence[Event]) -> Machine:
    """Return the machine with every recorded weight among its planes' `fitted`.

    What a balancing put on can come off again, unless the file speaks of the plane's weights.
    """
    weights: list[PlaneWeight] = []
    for event in events:
        if isinstance(event, Balanced):
            weights += event.weights
        elif isinstance(event, WorkDone) and event.work == "rotor-replaced":
            weights = []
    if not weights:
        return machine
    planes = {
        name: plane
        if plane.fitted or "removable" in plane.model_fields_set
        else plane.model_copy(update={"removable": True})
        for name, plane in machine.planes.items()
    }
    return with_weights(machine.model_copy(update={"planes": planes}), weights, maybe_listed=True)


def with_weights(
    machine: Machine, weights: Iterable[PlaneWeight], *, maybe_listed: bool = False
) -> Machine:
    """Return the machine with these changes made. With `maybe_listed`, the file may have them."""
    fitted = {name: list(plane.fitted) for name, plane in machine.planes.items()}
    listed = {name: list(on) if maybe_listed else [] for name, on in fitted.items()}
    changes = [weight for weight in weights if weight.plane in fitted]
    for weight in changes:
        vector = polar(weight.mass_g, weight.angle)
        if weight.remove:
            _take(fitted[weight.plane], vector)  # what is not there was ground or drilled off
            _take(listed[weight.plane], vector)
        elif not _take(listed[weight.plane], vector):
            fitted[weight.plane].append(vector)
    if not changes:
        return machine
    planes = {
        name: plane.model_copy(update={"fitted": tuple(fitted[name])})
        for name, plane in machine.planes.items()
    }
    return machine.model_copy(update={"planes": planes})


def same_weight(first: complex, second: complex) -> bool:
    """Say whether two weights are one, written twice."""
    return abs(first - second) <= _SAME_WEIGHT * abs(first)


def _take(weights: list[complex], wanted: complex) -> bool:
    found = next((weight for weight in weights if same_weight(wanted, weight)), None)
    if found is not None:
        weights.remove(found)
    return found is not None
