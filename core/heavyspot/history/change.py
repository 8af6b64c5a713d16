"""When a change from the baseline counts."""

from heavyspot.machine import SIGNIFICANT_SHARE

# Load and heat move a healthy order by some tens of percent, so an amplitude must double.
DOUBLING = 1.0
# A vector may also turn: half its length is 30 degrees, which balancers take as a clear change.
VECTOR_SHARE = 0.5
# Healthy scatter passes this many of its own standard deviations about once in a million.
SCATTERS = 5.0
# A line that is this small a part of the usual level changes nothing about the machine.
SHARE_OF_LEVEL = 0.3
# On a calibrated, very smooth machine, a change under a tenth of the limit must be a tripling.
SMOOTH_SHARE_OF_LIMIT, SMOOTH_FACTOR = 0.1, 2.0


def least_change(
    *, usual: float, level: float, scatter: float, limit: float | None, vector: bool = False
) -> float:
    """Return the smallest change of a line that is significant.

    `usual` is the line's baseline, `level` the baseline's overall level, and `limit` the B/C
    boundary if the channel is calibrated.

    >>> least_change(usual=3.0, level=3.2, scatter=0.1, limit=4.5)
    1.125
    """
    least = max((VECTOR_SHARE if vector else DOUBLING) * usual, SHARE_OF_LEVEL * level)
    if limit is not None:
        smooth = SMOOTH_FACTOR * max(usual, SHARE_OF_LEVEL * level)
        least = max(least, min(SMOOTH_SHARE_OF_LIMIT * limit, smooth))
        least = min(least, SIGNIFICANT_SHARE * max(limit, usual))
    return max(least, SCATTERS * scatter)
