"""A cylinder's absolute pressure against crank angle: polytropic, or from a measured table."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from heavyspot.basics.arrays import Reals
from heavyspot.basics.userfile import Positive, Table, read_text
from heavyspot.errors import InputError

Exponent = Annotated[Positive, Field(ge=1, le=1.7)]
Mpa = Annotated[Positive, Field(le=1000)]
_WIDEST_GAP_DEG = 45
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_OTHER_UNIT = re.compile(r"(?<![a-z])(bar[ag]?|psi[ag]?|kpa|pa|atm)(?![a-z])", re.IGNORECASE)


class Pressure(Protocol):
    """One working cycle, from a top dead centre."""

    @property
    def cycle_deg(self) -> int: ...

    def mpa(self, angle_deg: Reals, stroke_share: Reals) -> Reals:
        """Return the pressure, with the piston this far from the top."""
        ...


class Polytropic(Table):
    """A four-stroke engine, given `expansion_end_mpa`, or a compressor, given `discharge_mpa`.

    The engine's cycle starts with intake, and it fires at 360 degrees. `compression_ratio` is the
    largest volume over the least.
    """

    compression_ratio: Annotated[Positive, Field(gt=1, le=1000)]
    intake_mpa: Mpa = 0.1
    expansion_end_mpa: Mpa | None = None
    discharge_mpa: Mpa | None = None
    exhaust_mpa: Mpa = 0.11
    compression_exponent: Exponent = 1.37
    expansion_exponent: Exponent = 1.27

    @model_validator(mode="after")
    def _one_cycle(self) -> Self:
        if (self.expansion_end_mpa is None) == (self.discharge_mpa is None):
            raise ValueError(
                "give `expansion_end_mpa` for an engine, or `discharge_mpa` for a compressor"
            )
        exponent = min(self.compression_exponent, self.expansion_exponent)
        most_mpa = self.intake_mpa * self.compression_ratio**exponent
        if self.discharge_mpa and not self.intake_mpa < self.discharge_mpa < most_mpa:
            raise ValueError(
                f"discharge_mpa: {self.discharge_mpa:g} must lie between the intake's "
                f"{self.intake_mpa:g} and the {most_mpa:.3g} that this cylinder can reach"
            )
        return self

    @property
    def cycle_deg(self) -> int:
        """The cycle's length."""
        return 360 if self.discharge_mpa else 720

    def mpa(self, angle_deg: Reals, stroke_share: Reals) -> Reals:
        """Return the pressure, with the piston this far from the top."""
        ratio, stroke = self.compression_ratio, (angle_deg % self.cycle_deg // 180).astype(int)
        squeeze = ratio / (1 + (ratio - 1) * stroke_share)
        compressed = self.intake_mpa * squeeze**self.compression_exponent
        if self.discharge_mpa:
            trapped = self.discharge_mpa * (squeeze / ratio) ** self.expansion_exponent
            strokes = [trapped.clip(min=self.intake_mpa), compressed.clip(max=self.discharge_mpa)]
            return np.asarray(np.choose(stroke, strokes))
        burnt = (self.expansion_end_mpa or 0) * squeeze**self.expansion_exponent
        ingest, exhaust = (np.full_like(burnt, p) for p in (self.intake_mpa, self.exhaust_mpa))
        return np.asarray(np.choose(stroke, [ingest, compressed, burnt, exhaust]))


@dataclass(frozen=True)
class Measured:
    """An indicator diagram."""

    angles_deg: Reals
    pressures_mpa: Reals
    cycle_deg: int

    def mpa(self, angle_deg: Reals, stroke_share: Reals) -> Reals:
        """Return the pressure between the measured points."""
        return np.asarray(
            np.interp(angle_deg, self.angles_deg, self.pressures_mpa, period=self.cycle_deg)
        )


def read_pressure(path: Path) -> Measured:
    """Read two columns, degrees from top dead centre and absolute MPa, over one whole cycle."""
    rows: list[tuple[float, float]] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        cells = _cells(line)
        if not cells or cells[0].startswith("#"):
            continue
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if not rows and not _NUMBER.match(cells[0]):
            if unit := _OTHER_UNIT.search(line):
                raise InputError(f"{path}: line {number}: convert {unit[1]} to absolute MPa")
            continue
        if numeric != [True, True]:
            raise InputError(
                f"{path}: line {number}: {line.strip()[:40]!r} should be an angle and a pressure"
            )
        angle_deg, mpa = map(float, cells)
        if not 0 <= mpa <= 1000 or abs(angle_deg) > 1e6:
            raise InputError(
                f"{path}: line {number}: {mpa:g} at {angle_deg:g} degrees is no absolute "
                "pressure in MPa at a crank angle"
            )
        if rows and angle_deg <= rows[-1][0]:
            raise InputError(f"{path}: line {number}: the angle {angle_deg:g} doesn't rise")
        rows.append((angle_deg, mpa))
    if not rows:
        raise InputError(f"{path}: holds no rows of an angle and a pressure")
    angles, pressures = np.array(rows).T
    span_deg = angles[-1] - angles[0]
    cycle_deg = 360 if span_deg <= 360 else 720
    if span_deg > 720 or np.diff(angles, append=angles[0] + cycle_deg).max() > _WIDEST_GAP_DEG:
        raise InputError(
            f"{path}: the angles, {angles[0]:g} to {angles[-1]:g}, must cover one cycle of 360 or "
            f"720 degrees, with no gap over {_WIDEST_GAP_DEG}"
        )
    return Measured(angles, pressures, cycle_deg)


def _cells(line: str) -> list[str]:
    """Commas part the cells only where nothing else does; otherwise they mark decimals."""
    line = line.replace("\u2212", "-").replace("\ufeff", "").strip()
    spaced = re.fullmatch(r"[^\s,]\S*[^\s,]\s+[^\s,]\S*|\d\s+[^\s,]\S*", line)
    if '"' in line and not re.search(r"[;\t|]", line):
        cells = re.findall(r'"[^"]*"|[^,"]+', line)
    else:
        cells = re.split(
            r"[;\t|]" if re.search(r"[;\t|]", line) else r"\s+" if spaced else ",", line
        )
    return [text for cell in cells if (text := cell.strip(" \"'").replace(",", "."))]
