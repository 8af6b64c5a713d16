"""The parts that every advice is made of. Uncertainties are radii that hold 9 times in 10."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from heavyspot.balancing.weights import Weight
from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.vectors import angle_deg


class Correction(BaseModel):
    """A plane's ideal weight, and in `weights` what to fit with its holes and sizes."""

    model_config = ConfigDict(frozen=True)

    mass_g: float
    angle: float
    uncertainty_g: float
    radius_mm: float | None
    weights: tuple[Weight, ...]


class Residual(BaseModel):
    """The 1X that a point should read next, less runout. Without a tach it has no phase."""

    model_config = ConfigDict(frozen=True)

    amp: float
    phase: float | None
    uncertainty: float


def residuals_by_point(
    points: Sequence[str], vectors: Complexes, uncertainties: Reals, *, phased: bool = True
) -> dict[str, Residual]:
    """Return predicted vectors under their points' names."""
    return {
        point: Residual(
            amp=abs(vector), phase=angle_deg(vector) if phased else None, uncertainty=uncertainty
        )
        for point, vector, uncertainty in zip(points, vectors.tolist(), uncertainties, strict=True)
    }
