"""What a few measured rotors say of their batch (guidelines to GOST 22061-76)."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev

from pydantic import BaseModel, ConfigDict

from heavyspot.errors import InputError

LEAST_SAMPLE = 5
CONFIDENCE = 0.9


class Sample(BaseModel):
    """One plane. The bounds are on the batch's mean, not on each rotor.

    `needed` is None if the mean is at the limit or over it. `share_over` is the part of the batch
    that Rayleigh's law puts over the limit.
    """

    model_config = ConfigDict(frozen=True)

    count: int
    mean_gmm: float
    deviation_gmm: float
    student_t: float
    lower_gmm: float
    upper_gmm: float
    permissible_gmm: float | None
    needed: int | None
    share_over: float | None


class Batch(BaseModel):
    """`needed` is how many rotors to check, by the worse plane."""

    model_config = ConfigDict(frozen=True)

    planes: tuple[Sample, ...]
    confidence: float
    needed: int | None
    mean_within_limit: bool | None


def student_t(confidence: float, freedom: int) -> float:
    """Return the two-sided quantile.

    >>> round(student_t(0.90, 14), 3)
    1.761
    """
    from scipy.special import stdtrit  # late, so that reading a machine file stays light

    return float(stdtrit(freedom, (1 + confidence) / 2))


def sample_of(
    gmm: Sequence[float], *, permissible_gmm: float | None = None, confidence: float = CONFIDENCE
) -> Sample:
    """Return the statistics of one plane's unbalance."""
    if len(gmm) < LEAST_SAMPLE:
        raise InputError(f"it takes {LEAST_SAMPLE} rotors or more, not {len(gmm)}")
    if min(gmm) < 0:
        raise InputError(f"an unbalance can't be {min(gmm):g}; give its size")
    if not 0.5 <= confidence <= 0.9999:
        raise InputError(f"the confidence must be 0.5 to 0.9999, not {confidence:g}")
    mean, deviation, t = fmean(gmm), stdev(gmm), student_t(confidence, len(gmm) - 1)
    half_width, needed, share_over = t * deviation / math.sqrt(len(gmm)), None, None
    if permissible_gmm is not None:
        power = fmean(value**2 for value in gmm)
        share_over = math.exp(-(permissible_gmm**2) / power) if power else 0.0
        if mean < permissible_gmm:
            needed = max(LEAST_SAMPLE, math.ceil((t * deviation / (permissible_gmm - mean)) ** 2))
    return Sample(
        count=len(gmm),
        mean_gmm=mean,
        deviation_gmm=deviation,
        student_t=t,
        lower_gmm=max(mean - half_width, 0.0),
        upper_gmm=mean + half_width,
        permissible_gmm=permissible_gmm,
        needed=needed,
        share_over=share_over,
    )


def judge_batch(
    planes_gmm: Sequence[Sequence[float]],
    permissible_gmm: Sequence[float] = (),
    *,
    confidence: float = CONFIDENCE,
) -> Batch:
    """Judge the same rotors in each plane, against one limit for all planes or one for each."""
    if len({len(plane) for plane in planes_gmm}) != 1:
        raise InputError("each plane needs one value for every rotor")
    if len(permissible_gmm) not in (0, 1, len(planes_gmm)):
        raise InputError(f"{len(permissible_gmm)} limits don't go with {len(planes_gmm)} planes")
    limits: list[float | None] = [*permissible_gmm] or [None]
    planes = tuple(
        sample_of(plane, permissible_gmm=limits[k % len(limits)], confidence=confidence)
        for k, plane in enumerate(planes_gmm)
    )
    needs = [plane.needed or 0 for plane in planes]
    within = all(plane.upper_gmm <= (plane.permissible_gmm or 0) for plane in planes)
    return Batch(
        planes=planes,
        confidence=confidence,
        needed=max(needs) if all(needs) else None,
        mean_within_limit=within if permissible_gmm else None,
    )
