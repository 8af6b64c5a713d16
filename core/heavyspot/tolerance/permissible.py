"""Permissible unbalance of a rigid rotor, and its share in each plane (ISO 1940-1)."""

import math
from collections.abc import Mapping
from typing import Literal

from heavyspot.basics.vectors import rad_s
from heavyspot.errors import InputError

LEAST_SHARE = 0.3
MOST_SHARE = 0.7
MOST_OVERHUNG_SHARE = 1.3
NEGLIGIBLE_ERROR_SHARE = 0.05
_UNLOADED_SHARE = 0.05  # a journal that carries nothing can't be balanced to nothing

Party = Literal["maker", "customer"]
PARTIES: tuple[Party, Party] = ("maker", "customer")


def permissible_unbalance_gmm(*, grade_mm_s: float, mass_kg: float, rpm: float) -> float:
    """Return the whole rotor's permissible unbalance at its highest service speed.

    >>> round(permissible_unbalance_gmm(grade_mm_s=2.5, mass_kg=3600, rpm=3000))
    28648
    """
    return 1000 * grade_mm_s * mass_kg / rad_s(rpm)


def bearing_shares(
    *, span_mm: float, centre_mm: float, takes_overhung_load: bool = True, by_load: bool = False
) -> tuple[float, float]:
    """Return the shares of bearings A and B. The centre of mass counts from A.

    The shares are clamped, so that a centre near one bearing asks nothing extreme of the other.
    A limit such as 4W/N goes `by_load`: each journal's share is the load that it carries.

    >>> bearing_shares(span_mm=2400, centre_mm=1500)
    (0.375, 0.625)
    """
    overhung = not 0 <= centre_mm <= span_mm
    most = MOST_OVERHUNG_SHARE if overhung and takes_overhung_load else MOST_SHARE
    least, most = (_UNLOADED_SHARE, math.inf) if by_load else (LEAST_SHARE, most)
    a, b = (
        min(max(abs(arm_mm) / span_mm, least), most) for arm_mm in (span_mm - centre_mm, centre_mm)
    )
    return a, b


def correction_limits_gmm(
    bearing_gmm: tuple[float, float], *, span_mm: float, planes_mm: tuple[float, float]
) -> tuple[float, float] | None:
    """Return the limits of two correction planes, or None where only the bearings' apply.

    Planes between the bearings take the values of the bearings on their sides. Planes outside
    both have a longer lever, so they take less.

    >>> correction_limits_gmm((100, 200), span_mm=500, planes_mm=(-250, 750))
    (50.0, 100.0)
    """
    left, right = sorted(planes_mm)
    if 0 <= left < right <= span_mm:
        factor = 1.0
    elif left <= 0 and right >= span_mm:
        factor = span_mm / (right - left)
    else:
        return None
    a, b = (limit * factor for limit in bearing_gmm)
    return (a, b) if planes_mm[0] == left else (b, a)


def force_limit_gmm(*, force_n: float, rpm: float) -> float:
    """Return the unbalance that loads a rigidly supported bearing with this force.

    >>> round(force_limit_gmm(force_n=1200, rpm=3000))
    12159
    """
    return 1e6 * force_n / rad_s(rpm) ** 2


def vibration_limit_gmm(*, vibration: float, influence_per_gmm: float) -> float:
    """Return the unbalance that causes this 1X vibration, both in one unit."""
    return vibration / influence_per_gmm


def similar_rotor_gmm(
    *, known_gmm: float, known_mass_kg: float, known_rpm: float, mass_kg: float, rpm: float
) -> float:
    """Return a proven rotor's limit, scaled by mass and inversely by speed.

    >>> similar_rotor_gmm(known_gmm=100, known_mass_kg=10, known_rpm=1500, mass_kg=30, rpm=3000)
    150.0
    """
    return known_gmm * (mass_kg / known_mass_kg) * (known_rpm / rpm)


def interpolated_limit_gmm(limits_by_size: Mapping[float, float], *, size: float) -> float:
    """Return the limit for a size between two proven rotors of one family.

    Size is any one measure, such as mass or power. Limits follow powers of size, so the line
    is drawn on logarithmic axes.

    >>> round(interpolated_limit_gmm({10: 100, 1000: 10_000}, size=50))
    500
    """
    if size in limits_by_size:
        return limits_by_size[size]
    below = max((known for known in limits_by_size if known < size), default=None)
    above = min((known for known in limits_by_size if known > size), default=None)
    if below is None or above is None:
        raise InputError(f"size {size:g} needs one proven rotor that is smaller and one larger")
    share = math.log(size / below) / math.log(above / below)
    return limits_by_size[below] * math.pow(limits_by_size[above] / limits_by_size[below], share)


def acceptance_limit_gmm(*, permissible_gmm: float, error_gmm: float, party: Party) -> float:
    """Return the most that a measurement with this error may show, for the rotor to pass.

    >>> acceptance_limit_gmm(permissible_gmm=1000, error_gmm=100, party="maker")
    900
    """
    if error_gmm < NEGLIGIBLE_ERROR_SHARE * permissible_gmm:
        return permissible_gmm
    return permissible_gmm - error_gmm if party == "maker" else permissible_gmm + error_gmm
