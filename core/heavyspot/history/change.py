"""When a change from the baseline counts."""

from heavyspot.history.indicators import BROADBAND, KURTOSIS, OVERALL, X1, Indicators
from heavyspot.machine import SIGNIFICANT_SHARE

# Load and heat move a healthy harmonic by some tens of percent, so it must double.
DOUBLING = 1.0
# A 1X that is half the level or more is measured well, and follows the rotor more than the load.
CLEAN_SHARE, CLEAN_RISE = 0.5, 0.6
# A vector may also turn: half its length is 30 degrees, which balancers take as a clear change.
VECTOR_SHARE = 0.5
# A 1X under this share of its baseline has fallen, wherever it points.
FALLEN_SHARE = 0.85
# Healthy scatter passes this many of its own standard deviations about once in a million.
SCATTERS = 5.0
# A line that is this small a part of the usual level changes nothing about the machine.
SHARE_OF_LEVEL = 0.3
# On a calibrated, very smooth machine, a change under a tenth of the limit must be a tripling.
SMOOTH_SHARE_OF_LIMIT, SMOOTH_FACTOR = 0.1, 2.0
_SMOOTH_CLEAN_SHARE = 0.02
# Twice the power and more. Within a speed band, speed itself explains a quarter of that.
RISEN_RATIO = 1.5
# Wireless sensors count in these steps, and one step is no change.
_COUNT_G = 0.01
# Noise has a kurtosis of 3, and healthy machines stay under 4.
RISEN_KURTOSIS = 4.5


def least_change(
    *,
    usual: float,
    level: float,
    scatter: float,
    limit: float | None,
    vector: bool = False,
    first_order: bool = False,
) -> float:
    """Return the smallest change of a line that is significant.

    `usual` is the line's baseline, `level` the baseline's overall level, and `limit` the B/C
    boundary if the channel is calibrated.

    >>> least_change(usual=3.0, level=3.2, scatter=0.1, limit=4.5)
    1.125
    """
    clean = (first_order or vector) and usual >= CLEAN_SHARE * level
    share = VECTOR_SHARE if vector else CLEAN_RISE if clean else DOUBLING
    least = max(share * usual, SHARE_OF_LEVEL * level)
    if limit is not None:
        smooth = SMOOTH_FACTOR * max(usual, SHARE_OF_LEVEL * level)
        least = max(
            least, min((_SMOOTH_CLEAN_SHARE if clean else SMOOTH_SHARE_OF_LIMIT) * limit, smooth)
        )
        least = min(least, SIGNIFICANT_SHARE * max(limit, usual))
    return max(least, SCATTERS * scatter)


def least_rise(usual: Indicators, index: int, limit: float | None) -> float | None:
    """Return the smallest significant rise of an indicator; None if the baseline lacks it."""
    centre, level = usual.values[index], usual.values[OVERALL] or 0.0
    scatter = (usual.scatter[index] or 0.0) if usual.scatter else 0.0
    if centre is None:
        return None
    if index == OVERALL:
        least = DOUBLING * centre if limit is None else SIGNIFICANT_SHARE * limit
    elif index == BROADBAND:
        counted = round(centre, 2) == centre
        least = max((RISEN_RATIO - 1) * centre, 1.5 * _COUNT_G * counted)
    elif index == KURTOSIS:
        least = max(RISEN_KURTOSIS, RISEN_RATIO * centre) - centre
    else:
        return least_change(
            usual=centre, level=level, scatter=scatter, limit=limit, first_order=index == X1
        )
    return max(least, SCATTERS * scatter)
