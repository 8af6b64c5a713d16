"""The rotor from the side, so that a wrong position can be seen."""

from dataclasses import dataclass, replace
from typing import Literal

from heavyspot.machine import Machine

_LEFT, _RIGHT = 50.0, 350.0
_LARGEST, _SMALLEST = 42.0, 16.0  # of a plane's radius, as drawn
_LABEL_WIDTH = 84.0
_NAME_LETTERS = 14


@dataclass(frozen=True)
class Part:
    """`x` is in the drawing. Without a `position_mm`, it only stands somewhere plausible."""

    kind: Literal["bearing", "plane", "centre"]
    name: str
    position_mm: float | None
    x: float = 0.0
    radius: float = 0.0
    sensors: int = 0
    tier: int = 0  # labels that would overlap take turns


def sketch_of(machine: Machine) -> list[Part]:
    """Return the bearings, the planes and the centre of mass, to scale along the shaft."""
    seats = [channel.bearing for channel in machine.channels.values()]
    largest_mm = max((plane.radius_mm or 0 for plane in machine.planes.values()), default=0)
    bearings = [
        Part("bearing", name[:_NAME_LETTERS], one.position_mm, sensors=seats.count(name))
        for name, one in machine.bearings.items()
    ]
    planes = [
        Part(
            "plane",
            name[:_NAME_LETTERS],
            one.position_mm,
            radius=max(
                _SMALLEST, _LARGEST * (one.radius_mm / largest_mm if one.radius_mm else 0.8)
            ),
        )
        for name, one in machine.planes.items()
    ]
    centre_mm = machine.rotor.centre_mm
    centre = [] if centre_mm is None else [Part("centre", "centre of mass", centre_mm)]
    given = [p.position_mm for p in (*bearings, *planes, *centre) if p.position_mm is not None]
    low, high = min(given, default=0.0), max(given, default=0.0)
    # A far bearing with no position is drawn beyond everything else.
    if high == low or any(one.position_mm is None for one in bearings[1:]):
        high += (high - low) / 2 or 1.0

    def placed(parts: list[Part], shares: list[float]) -> list[Part]:
        row: list[Part] = []
        for part, share in zip(parts, shares, strict=True):
            if part.position_mm is not None:
                share = (part.position_mm - low) / (high - low)
            row.append(replace(part, x=round(_LEFT + share * (_RIGHT - _LEFT), 1)))
        row.sort(key=lambda part: part.x)
        for at in range(1, len(row)):
            if row[at].x - row[at - 1].x < _LABEL_WIDTH and not row[at - 1].tier:
                row[at] = replace(row[at], tier=1)
        return row

    return [
        *placed(bearings, [at / max(len(bearings) - 1, 1) for at in range(len(bearings))]),
        *placed(planes, [(at + 1) / (len(planes) + 1) for at in range(len(planes))]),
        *placed(centre, [0.0] * len(centre)),
    ]
