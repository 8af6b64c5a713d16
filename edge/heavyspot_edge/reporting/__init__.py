"""What an agent sends: fewer readings while nothing changes, and some windows as waveforms."""

from heavyspot_edge.reporting.pace import Pace, paced

__all__ = ["Pace", "paced"]
