"""Whether a speed that a settled machine runs at for the first time may become its own baseline."""

import math
from typing import NamedTuple

from heavyspot.history.baseline import Baseline, Baselines
from heavyspot.history.indicators import BROADBAND, X1

# Over what speed explains. A drive's switching and the flow can double a broadband level.
_UNEXPLAINED = 3.0
# 1X goes with the cube of speed on stiff supports, and with speed itself on isolators.
_STIFF, _ISOLATED, _ISOLATED_MARGIN = 3, 1, 1.5
_CLEAN_SHARE = 0.5


class Excess(NamedTuple):
    """An indicator that is `ratio` times what it was at another speed."""

    indicator: int
    channel: str
    ratio: float
    other_rpm: float

    @property
    def words(self) -> str:
        """What is seen, and what would settle it."""
        what, or_else = (
            ("1X", "a resonance or a new fault")
            if self.indicator == X1
            else ("broadband vibration", "likely a new fault")
        )
        return (
            f"{what} at {self.channel} is {self.ratio:.1f} times what it was at "
            f"{self.other_rpm:.0f} rpm, more than speed explains, so it is {or_else};"
            " run it at that speed to tell"
        )


def excess_over(new: Baseline, older: Baselines) -> Excess | None:
    """Return what is far larger than at the nearest known speed, and than speed explains."""
    near = min(older.learned, key=lambda one: abs(math.log(new.rpm / one.rpm)))
    speed = new.rpm / near.rpm
    most = {
        BROADBAND: _UNEXPLAINED * max(1.0, speed**_STIFF),
        X1: max(_UNEXPLAINED * speed**_STIFF, _ISOLATED_MARGIN * speed**_ISOLATED),
    }
    for at, bound in most.items():
        for name in (name for name in new.channels if name in near.channels):
            pair = new.channels[name], near.channels[name]
            now, then = (one.indicators.values[at] or 0.0 for one in pair)
            if at == X1:  # a 1X that is lost in the level is mostly noise
                now *= now > _CLEAN_SHARE * pair[0].level
            if then and now > bound * then:
                return Excess(at, name, now / then, near.rpm)
    return None
