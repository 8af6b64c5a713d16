"""Severity zones by overall velocity, 10 to 1000 Hz."""

from typing import Annotated, Self

from pydantic import field_validator, model_validator

from heavyspot.basics.userfile import AnyCase, Positive, Table, suggest

# A/B, B/C and C/D in mm/s rms, second-hand from ISO 10816-3. For the fan groups they are the
# start-up, alarm and shutdown levels, second-hand from ISO 14694.
GROUPS_MM_S = {
    "large-rigid": (2.3, 4.5, 7.1),
    "large-flexible": (3.5, 7.1, 11.0),
    "medium-rigid": (1.4, 2.8, 4.5),
    "medium-flexible": (2.3, 4.5, 7.1),
    "bv-3-rigid": (4.5, 7.1, 9.0),
    "bv-3-flexible": (6.3, 11.8, 12.5),
    "bv-4-rigid": (2.8, 4.5, 7.1),
    "bv-4-flexible": (4.5, 7.1, 11.2),
}
# The middle of the four general groups: two of them share these boundaries.
DEFAULT_GROUP = "medium-flexible"
SIGNIFICANT_SHARE = 0.25  # of B/C, up or down


class Severity(Table):
    """The boundaries that apply to one machine."""

    group: Annotated[str, AnyCase] | None = None
    zones_mm_s: tuple[Positive, Positive, Positive] | None = None
    limit_um_pp: Positive | None = None
    broadband_g: Positive | None = None

    @field_validator("group")
    @classmethod
    def _known_group(cls, group: str | None) -> str | None:
        if group is not None and group not in GROUPS_MM_S:
            raise ValueError(f"unknown group {group!r}; {suggest(group, GROUPS_MM_S)}")
        return group

    @model_validator(mode="after")
    def _rising(self) -> Self:
        a_b, b_c, c_d = self.boundaries_mm_s
        if not a_b < b_c < c_d:
            raise ValueError("zones_mm_s must rise: A/B, B/C, C/D")
        return self

    @property
    def declared(self) -> bool:
        """Whether the user chose the boundaries."""
        return bool(self.group or self.zones_mm_s)

    @property
    def boundaries_mm_s(self) -> tuple[float, float, float]:
        """A/B, B/C and C/D."""
        return self.zones_mm_s or GROUPS_MM_S[self.group or DEFAULT_GROUP]

    @property
    def limit_mm_s(self) -> float:
        """B/C: above it a machine is unfit for long running."""
        return self.boundaries_mm_s[1]

    def zone(self, overall_mm_s: float) -> str:
        """Return A, B, C or D.

        >>> Severity(group="medium-rigid").zone(3.0)
        'C'
        """
        return "ABCD"[sum(overall_mm_s > bound for bound in self.boundaries_mm_s)]

    def alarm_mm_s(self, baseline_mm_s: float) -> float:
        """Return the alarm level over a baseline.

        >>> Severity(group="large-rigid").alarm_mm_s(1.0)
        2.125
        """
        step_mm_s = SIGNIFICANT_SHARE * self.limit_mm_s
        return min(baseline_mm_s + step_mm_s, self.limit_mm_s + step_mm_s)
