"""Correcting by drilling, opposite the place where a weight would go."""

import math

from pydantic import BaseModel, ConfigDict

from heavyspot.basics.userfile import suggest
from heavyspot.basics.vectors import angle_deg
from heavyspot.errors import InputError

DENSITIES_G_CM3 = {
    "steel": 7.85,
    "stainless": 7.9,
    "cast-iron": 7.2,
    "aluminium": 2.7,
    "brass": 8.5,
    "bronze": 8.8,
    "copper": 8.96,
    "titanium": 4.5,
}
_USUAL_DEPTH = 5  # diameters
_PITCH = 1.5  # diameters between centres, which leaves a wall
_WIDEST_ARC_DEG = 120
_MAX_HOLES = 100


class Hole(BaseModel):
    """A flat-bottomed hole, and the mass that it removes."""

    model_config = ConfigDict(frozen=True)

    angle: float
    depth_mm: float
    mass_g: float


def density_g_cm3(material: str) -> float:
    """Return a metal's usual density, or the density that is written out.

    >>> density_g_cm3("Cast iron"), density_g_cm3("1.4")
    (7.2, 1.4)
    """
    name = "-".join(material.lower().replace("aluminum", "aluminium").split())
    if name in DENSITIES_G_CM3:
        return DENSITIES_G_CM3[name]
    try:
        density = float(name)
    except ValueError:
        raise InputError(
            f"unknown material {material[:40]!r}; {suggest(name, DENSITIES_G_CM3)}"
        ) from None
    if not 0.1 <= density <= 23:
        raise InputError(f"no material has a density of {density:g} g/cm3; steel has 7.85")
    return density


def plan_drilling(
    weight: complex,
    *,
    radius_mm: float,
    diameter_mm: float,
    density_g_cm3: float,
    radial: bool = True,
    max_depth_mm: float | None = None,
) -> tuple[Hole, ...]:
    """Return the fewest equal holes, side by side, that do the work of adding this weight."""
    if not weight:
        return ()
    if diameter_mm >= radius_mm:
        raise InputError("the drill's diameter must be less than the radius")
    deepest_mm = max_depth_mm or _USUAL_DEPTH * diameter_mm
    if radial:
        deepest_mm = min(deepest_mm, radius_mm / 2)
    # Radial holes converge, so they are spaced at their deepest.
    inner_mm = radius_mm - deepest_mm * radial
    pitch = 2 * math.atan(_PITCH * diameter_mm / 2 / inner_mm)
    most = min(int(math.radians(_WIDEST_ARC_DEG) / pitch) + 1, _MAX_HOLES)
    for count in range(1, most + 1):
        offsets = [(hole - (count - 1) / 2) * pitch for hole in range(count)]
        depth_mm = drill_depth_mm(
            gmm=abs(weight) * radius_mm / sum(map(math.cos, offsets)),
            diameter_mm=diameter_mm,
            radius_mm=radius_mm,
            density_g_cm3=density_g_cm3,
            radial=radial,
        )
        if depth_mm <= deepest_mm:
            mass_g = _g_per_mm(diameter_mm, density_g_cm3) * depth_mm
            angles = ((angle_deg(-weight) + math.degrees(offset)) % 360 for offset in offsets)
            return tuple(Hole(angle=a, depth_mm=depth_mm, mass_g=mass_g) for a in angles)
    raise InputError(
        f"{most} holes side by side, {deepest_mm:.3g} mm deep, don't remove enough; "
        "use a wider drill, go deeper or add the weight"
    )


def drill_depth_mm(
    *, gmm: float, diameter_mm: float, radius_mm: float, density_g_cm3: float, radial: bool
) -> float:
    """Return the depth that removes this unbalance, or infinity if no radial hole can.

    A radial hole starts at `radius_mm`, and its centre moves inward as it deepens. An axial
    hole stays at `radius_mm`.
    """
    shallow_mm = gmm / (_g_per_mm(diameter_mm, density_g_cm3) * radius_mm)
    if not radial:
        return shallow_mm
    left = 1 - 2 * shallow_mm / radius_mm
    return 2 * shallow_mm / (1 + math.sqrt(left)) if left >= 0 else math.inf


def _g_per_mm(diameter_mm: float, density_g_cm3: float) -> float:
    return math.pi / 4 * diameter_mm**2 * density_g_cm3 / 1000
