"""Where things go on the drawing of a rotor's face.

Angles count from the tach mark against rotation. The mark is drawn at the top, so on a rotor that
is seen to turn clockwise they run anticlockwise. Places are SVG's: x to the right and y down,
from the shaft's centre.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

from heavyspot.balancing.weights import Weight
from heavyspot.basics.planes import SAME_HOLE_DEG, between_deg, hole_number
from heavyspot.basics.vectors import angle_deg
from heavyspot.events import PlaneWeight
from heavyspot.jobs.guide import JobView
from heavyspot.machine import Machine
from heavyspot.unbalance import Trim
from heavyspot_service.store.rotations import Sense, Side, seen_from

Place = tuple[float, float]
# What to do with a weight: put it on, take it off, leave it; or it is mass that has been removed.
Task = Literal["fit", "off", "on", "removed", "earlier"]

_HOLE_RADIUS, _LABEL_RADIUS, _ARROW_RADIUS, _WEIGHT_RADIUS = 106, 146, 178, 20
_MOST_LABELS = 24


@dataclass(frozen=True)
class Item:
    """A weight, and what to do with it."""

    task: Task
    mass_g: float
    angle: float
    radius_mm: float | None = None


@dataclass(frozen=True)
class Spot:
    """A hole or, on a plane without any, a mark of the scale. `label` is None in a crowd."""

    number: int | None
    angle: float
    at: Place
    label: Place | None


@dataclass(frozen=True)
class Placed:
    """A weight's symbol is `at` its `seat`, or nearer the shaft if another one is in the way."""

    item: Item
    seat: Place
    at: Place


@dataclass(frozen=True)
class View:
    """The face from one side, if that matters. `arrow` runs from its tail to its head."""

    side: Side | None
    sense: Sense
    spots: tuple[Spot, ...]
    weights: tuple[Placed, ...]
    arrow: tuple[Place, ...]


@dataclass(frozen=True)
class Face:
    """One plane. It has no views until its rotation is known, as a guess may be mirrored."""

    plane: str
    radius_mm: float | None
    holes: Sequence[float]
    items: Sequence[Item]
    views: tuple[View, ...]


def place(angle: float, radius: float, sense: Sense) -> Place:
    """Return where an angle is drawn on a rotor that is seen to turn in this sense."""
    clockwise = math.radians(-angle if sense == "clockwise" else angle)
    return round(radius * math.sin(clockwise), 2), round(-radius * math.cos(clockwise), 2)


def view_of(
    holes: Sequence[float], items: Sequence[Item], *, from_drive_end: Sense, side: Side
) -> View:
    """Return the face as someone at this side sees it."""
    sense = seen_from(side, from_drive_end)
    angles = holes or range(0, 360, 30)
    labelled = _labelled(angles, [item.angle for item in items])
    spots = (
        Spot(
            number=number if holes else None,
            angle=angle,
            at=place(angle, _HOLE_RADIUS, sense),
            label=place(angle, _LABEL_RADIUS, sense) if angle in labelled else None,
        )
        for number, angle in enumerate(angles, start=1)
    )
    weights: list[Placed] = []
    for item in items:
        spoke = [place(item.angle, _HOLE_RADIUS - step * 41, sense) for step in range(3)]
        free = (p for p in spoke if all(math.dist(p, w.at) >= 2 * _WEIGHT_RADIUS for w in weights))
        weights.append(Placed(item, spoke[0], next(free, spoke[-1])))
    # With rotation, the angles fall.
    arrow = tuple(place(angle, _ARROW_RADIUS, sense) for angle in range(-20, -63, -3))
    return View(side, sense, tuple(spots), tuple(weights), arrow)


def job_faces(job: JobView, from_drive_end: Sense | None) -> list[Face]:
    """Return each plane with what the job advises, or else with what it has on the rotor."""
    advice, staying = job.advice, list(job.on_rotor)
    tasks: list[tuple[Task, PlaneWeight]] = []
    if advice:
        staying = [weight for weight in staying if weight in advice.weights]
        # Of two equal weights in one hole, one may come off.
        for weight in advice.take_off:
            if staying.count(weight) > advice.weights.count(weight):
                staying.remove(weight)
        tasks += [("fit", weight) for weight in advice.put_on]
        tasks += [("off", weight) for weight in advice.take_off]
    tasks += [("removed" if weight.remove else "on", weight) for weight in staying]
    faces = []
    for name, plane in job.planes.items():
        items = [Item(t, w.mass_g, w.angle, w.radius_mm) for t, w in tasks if w.plane == name]
        faces.append(_face(name, plane.radius_mm, plane.holes, items, plane.fitted, from_drive_end))
    if job.four_run and not from_drive_end:
        return [replace(face, views=(_from_either_side(face),)) for face in faces]
    return faces


def _from_either_side(face: Face) -> View:
    """Amplitudes place the weight among the trials, so a mirrored count does no harm if kept to."""
    view = view_of(face.holes, face.items, from_drive_end="anticlockwise", side="drive-end")
    return replace(view, side=None, arrow=())


def trim_faces(fitted: Machine, trim: Trim, from_drive_end: Sense | None) -> list[Face]:
    """Return each plane with a trim's real weights, beside those of earlier balancings."""
    faces = []
    for name, correction in trim.corrections.items():
        plane = fitted.planes[name]
        items = [Item("off" if w.remove else "fit", w.mass_g, w.angle) for w in correction.weights]
        earlier = [Weight(mass_g=abs(w), angle=angle_deg(w)) for w in plane.fitted]
        faces.append(_face(name, plane.radius_mm, plane.holes, items, earlier, from_drive_end))
    return faces


def _face(
    plane: str,
    radius_mm: float | None,
    holes: Sequence[float],
    items: list[Item],
    earlier: Iterable[Weight],
    from_drive_end: Sense | None,
) -> Face:
    going = [item for item in items if item.task in ("off", "removed")]
    for weight in earlier:
        same = (
            item
            for item in going
            if between_deg(item.angle, weight.angle) < SAME_HOLE_DEG
            and math.isclose(item.mass_g, weight.mass_g, rel_tol=0.01)
        )
        if gone := next(same, None):
            going.remove(gone)
        else:
            items.append(Item("earlier", weight.mass_g, weight.angle))
    views = [
        view_of(holes, items, from_drive_end=from_drive_end, side=side)
        for side in get_args(Side)
        if from_drive_end
    ]
    return Face(plane, radius_mm, holes, items, tuple(views))


def _labelled(angles: Sequence[float], used: Sequence[float]) -> set[float]:
    """Return the holes that have room for a label, those with a weight first."""
    labelled: set[float] = set()
    wanted = [angles[number - 1] for angle in used if (number := hole_number(angle, angles))]
    for angle in (*wanted, *angles):
        if all(between_deg(angle, other) > 360 / _MOST_LABELS - 0.01 for other in labelled):
            labelled.add(angle)
    return labelled
