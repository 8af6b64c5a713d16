"""A stretch of samples, as every source hands it to the measuring."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True)
class Block:
    """Raw, finite samples: one row per channel of the machine file, in its order, unscaled.

    `offset_s` counts from the source's first sample.
    """

    samples: Floats
    sample_rate_hz: float
    tach: Floats | None = None
    offset_s: float = 0.0

    @property
    def duration_s(self) -> float:
        """The block's length."""
        return float(self.samples.shape[1] / self.sample_rate_hz)
