"""How unbalance has changed since the last balancing, and when it will reach its limit."""

from heavyspot.growth.analysis import Growth, Kind, track_growth
from heavyspot.growth.forecast import Band, Forecast
from heavyspot.growth.steps import Step, find_step
from heavyspot.growth.track import Complexes, Floats, Track

__all__ = [
    "Band",
    "Complexes",
    "Floats",
    "Forecast",
    "Growth",
    "Kind",
    "Step",
    "Track",
    "find_step",
    "track_growth",
]
