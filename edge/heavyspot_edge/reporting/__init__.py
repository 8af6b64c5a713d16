"""Sending fewer readings while nothing changes: what counts as a change, and which readings go."""

from heavyspot_edge.reporting.pace import Pace, paced

__all__ = ["Pace", "paced"]
