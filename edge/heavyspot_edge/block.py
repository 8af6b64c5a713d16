"""A stretch of samples, as every source hands it to the measuring."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot.reading import Reading

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]

USABLE_BAND = 0.45  # of the sample rate; above it a converter's filter damps, and tones alias
TO_REPLAY = "give it to `heavyspot replay` or `heavyspot import`, which read tables of levels"


def check_rate(rpm: float, sample_rate_hz: float) -> None:
    """Raise InputError for a rate that can't show the shaft, which would pass for smooth."""
    if rpm / 60 > USABLE_BAND * sample_rate_hz:
        raise InputError(
            f"a sample rate of {sample_rate_hz:.4g} Hz can't show a shaft at {rpm:.0f} rpm "
            f"({rpm / 60:.3g} Hz); record at {math.ceil(rpm / 60 / USABLE_BAND)} Hz at the least, "
            f"and ten times that for a diagnosis. If this is a trend of levels, {TO_REPLAY}"
        )


@dataclass(frozen=True)
class Block:
    """Raw, finite samples: one row per channel of the machine file, in its order, unscaled.

    `offset_s` counts from the source's first sample. `filled` marks samples that stand in for a
    short gap, and `after_gap` a block that is the first since a long one.
    """

    samples: Floats
    sample_rate_hz: float
    tach: Floats | None = None
    offset_s: float = 0.0
    filled: NDArray[np.bool_] | None = None
    after_gap: bool = False

    @property
    def duration_s(self) -> float:
        """The block's length."""
        return float(self.samples.shape[1] / self.sample_rate_hz)


# Is shown each window once its reading has been passed on, and may keep the samples.
Witness = Callable[[Machine, Reading, Block], None]
