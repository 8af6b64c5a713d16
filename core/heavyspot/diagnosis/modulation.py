"""The lines of a channel's envelope spectrum, which show how often something strikes."""

from dataclasses import dataclass

from heavyspot.diagnosis.impacts import FAULT_DEPTH
from heavyspot.history import Point

# One line could be any modulation. Impacts are short, so their second or third harmonic shows.
HARMONICS, HARMONIC_SHARE = 3, 0.2
_FULL_RESOLUTION = 0.02  # orders, from 50 turns


@dataclass(frozen=True)
class Family:
    """A line and its harmonics."""

    order: float
    depths: tuple[float, ...]

    @property
    def harmonics(self) -> int:
        """How many lines above the first stand with it."""
        return sum(depth >= HARMONIC_SHARE * self.depths[0] for depth in self.depths[1:])


class Modulation:
    """One channel's envelope lines, in orders."""

    def __init__(self, point: Point, shaft_hz: float) -> None:
        assert point.envelope is not None
        self.point, self.envelope = point, point.envelope
        self.lines = [(hz / shaft_hz, depth) for hz, depth in point.envelope.peaks]
        self.bin = point.envelope.resolution_hz / shaft_hz
        # Fewer turns hold fewer impacts, so depths scatter more.
        self.least_depth = FAULT_DEPTH * max(1.0, self.bin / _FULL_RESOLUTION) ** 0.25
        self.repeat = (point.envelope.repeat_hz or 0) / shaft_hz

    def depth(self, order: float, share: float = 0.003) -> float:
        """Return the depth of the line at an order, or 0."""
        slack = 0.5 * self.bin + share * order
        return max([depth for at, depth in self.lines if -slack < at - order < slack] or [0.0])

    def family(self, order: float) -> Family:
        """Return the family that starts at a line."""
        return Family(order, tuple(self.depth(k * order) for k in range(1, HARMONICS + 1)))

    def best_family(self, order: float, slip: float) -> Family | None:
        """Return the strongest family that starts within the slip of an order."""
        slack = slip * order + 0.25 * self.bin
        families = [self.family(at) for at, _ in self.lines if -slack < at - order < slack]
        apart = [family for family in families if not self.on_shaft(family)]
        return max(apart or families, key=lambda family: sum(family.depths), default=None)

    def on_shaft(self, family: Family, *, bins: float = 0.4) -> bool:
        """Return whether a family can't be told from shaft harmonics."""
        off = abs(family.order - max(1, round(family.order)))
        return off < bins * self.bin + 0.003 * family.order

    def sidebands(self, order: float, spacing: float) -> int:
        """Return how many of the four nearest sidebands show."""
        return sum(self.depth(order + k * spacing) > 0 for k in (-2, -1, 1, 2))

    def drop_row(self, order: float) -> None:
        """Forget a line and all its harmonics, which something else accounts for."""
        self.lines = [
            (at, depth)
            for at, depth in self.lines
            if abs(at - max(1, round(at / order)) * order) >= 0.5 * self.bin + 0.003 * at
        ]
