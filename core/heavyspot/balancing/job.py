"""A balancing job: its planes, points and runs, from a file or from memory."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from heavyspot.basics.planes import G_PER_OZ, Plane, PolarText
from heavyspot.basics.userfile import NonNegative, Positive, Table, read_toml, suggest, validate
from heavyspot.basics.vectors import is_clock, parse_vector

MAX_PLANES = 32
MAX_POINTS = 256
MAX_RUNS = 200
GRAMS_PER = {"g": 1.0, "kg": 1000.0, "oz": G_PER_OZ}
_MINUS = ("-", "\u2212", "\u2013")
_SPELLINGS = {"minmax": "min-max", "against": "against-rotation", "with": "with-rotation"}


def _word(value: object) -> object:
    if not isinstance(value, str):
        return value
    word = re.sub(r"[\s_]+", "-", value.strip().lower())
    return _SPELLINGS.get(word, word)


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _is_removal(value: object) -> bool:
    return isinstance(value, str) and value.strip().startswith(_MINUS)


def _signed(value: object) -> object:
    """Mass that is taken away acts as the same mass added opposite."""
    return -parse_vector(str(value).strip()[1:]) if _is_removal(value) else value


def _written(table: object) -> list[object]:
    values = table.values() if isinstance(table, Mapping) else ()
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def _removed(run: Mapping[str, Any]) -> dict[str, list[object]]:
    table = next(value for key, value in run.items() if str(key).strip().lower() == "weights")
    return {name: [*filter(_is_removal, _written({name: on}))] for name, on in table.items()}


Word = BeforeValidator(_word)
Fraction = Annotated[Positive, Field(lt=1)]
Vectors = Annotated[dict[str, PolarText], Field(max_length=MAX_POINTS)]


class Point(Table):
    """How one measuring point counts. `weight` multiplies its residual; 0 only reports it."""

    weight: NonNegative = 1.0
    limit: Positive | None = None
    critical: bool = False
    runout: PolarText = 0j
    noise: NonNegative | None = None
    unit: Annotated[str, Word] = ""


_PLAIN_POINT = Point()


class Run(Table):
    """One run, with every weight that was not on the rotor in the first run.

    A weight with a minus was taken away. `by_removal` and `by_clock` record how it was written,
    and `removed` holds those weights again.
    """

    weights: Annotated[
        dict[
            str,
            Annotated[
                tuple[Annotated[PolarText, BeforeValidator(_signed)], ...], BeforeValidator(_listed)
            ],
        ],
        Field(max_length=MAX_PLANES),
    ] = {}
    readings: Vectors = {}
    amplitudes: Annotated[dict[str, NonNegative], Field(max_length=MAX_POINTS)] = {}
    rpm: Positive | None = None
    by_removal: bool = False
    by_clock: bool = False
    removed: dict[str, tuple[Annotated[PolarText, BeforeValidator(_signed)], ...]] = {}

    @model_validator(mode="before")
    @classmethod
    def _as_written(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        tables = {str(key).strip().lower(): _written(value) for key, value in data.items()}
        if "recording" in tables:
            raise ValueError("a recording needs its machine file; give --machine FILE")
        weights = tables.get("weights", [])
        found = {
            "by_removal": any(map(_is_removal, weights)),
            "by_clock": any(map(is_clock, [*weights, *tables.get("readings", [])])),
        }
        flags = {key: True for key, is_so in found.items() if is_so}
        return {**data, **flags, **({"removed": _removed(data)} if found["by_removal"] else {})}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.readings) == bool(self.amplitudes):
            raise ValueError(
                'give readings = { de = "170@112" }, or amplitudes if there is no phase'
            )
        return self

    @property
    def values(self) -> Mapping[str, complex]:
        """What was read, with or without phase."""
        return self.readings or self.amplitudes

    def total(self, plane: str) -> complex:
        """Return the sum of the run's weights in a plane."""
        return sum(self.weights.get(plane, ()), 0j)


class Job(Table):
    """Runs, and what is wanted of them. Vectors are complex numbers or "amplitude@angle".

    `mass_unit` is the unit of the runs' weights, of `fitted` and of `influence`.
    """

    name: str = ""
    method: Annotated[Literal["least-squares", "min-max", "robust", "four-run"], Word] = (
        "least-squares"
    )
    phase: Annotated[Literal["lag", "lead"], Word] = "lag"
    angles: Annotated[Literal["against-rotation", "with-rotation"], Word] = "against-rotation"
    mass_unit: Annotated[Literal["g", "kg", "oz"], Word] = "g"
    rotor_mass_kg: Positive | None = None
    speeds_rpm: Annotated[tuple[Positive, ...], Field(max_length=32)] = ()
    repeatability: Annotated[Fraction, Field(ge=1e-6)] = 0.03
    influence_uncertainty: Annotated[Fraction, Field(ge=1e-6)] = 0.05
    dependent_planes: Annotated[Literal["warn", "drop"], Word] = "warn"
    least_significance: Annotated[Fraction, Field(ge=0.01)] = 0.2
    planes: Annotated[dict[str, Plane], Field(min_length=1, max_length=MAX_PLANES)]
    points: Annotated[dict[str, Point], Field(max_length=MAX_POINTS)] = {}
    runs: Annotated[tuple[Run, ...], Field(max_length=MAX_RUNS)]
    influence: Annotated[dict[str, Vectors], Field(max_length=MAX_POINTS)] = {}

    @field_validator("runs", mode="before")
    @classmethod
    def _a_list(cls, runs: Any) -> Any:
        if not isinstance(runs, list | tuple) or not runs:
            raise ValueError("start each run with [[runs]], in double brackets")
        if len(runs) > MAX_RUNS:
            raise ValueError(f"over the limit of {MAX_RUNS} runs")
        return runs

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for number, run in enumerate(self.runs, start=1):
            self._check_run(f"runs[{number}]", run)
        if any(self.runs[0].total(plane) for plane in self.planes):
            raise ValueError(
                "runs[1].weights: the first run is the reference, so it lists none; "
                "weights that were already on go in the plane's `fitted`"
            )
        points = self.point_runs()
        if len(points) > MAX_POINTS:
            raise ValueError(f"runs: over the limit of {MAX_POINTS} points, counting each speed")
        known = [*self.runs[0].values, *points]
        for name in self.points:
            _refer("points", name, known, "is not read in the first run")
        if self.method != "min-max" and any(point.critical for point in self.points.values()):
            raise ValueError(
                'points: critical needs method = "min-max"; or give the point a weight'
            )
        if self.method == "four-run":
            self._check_four_run()
        if self.influence:
            self._check_influence(list(points))
        return self

    def _check_run(self, key: str, run: Run) -> None:
        for plane in run.weights:
            _refer(f"{key}.weights", plane, list(self.planes), "is not under [planes]")
        if run.amplitudes and self.method != "four-run":
            raise ValueError(f'{key}.amplitudes: without phase, set method = "four-run"')
        if run.readings and self.method == "four-run":
            raise ValueError(f"{key}.readings: four-run takes amplitudes = {{ de = 7.1 }}")
        first, table = self.runs[0].values, "readings" if run.readings else "amplitudes"
        for point in run.values:
            _refer(f"{key}.{table}", point, list(first), "is not read in the first run")
        if missing := [point for point in first if point not in run.values]:
            raise ValueError(f"{key}.{table}: {missing[0]!r} is missing; read it in every run")
        if self.speeds_rpm and abs((run.rpm or 0) / self.speed_of(run) - 1) > 0.05:
            raise ValueError(f"{key}.rpm: must be within 5 % of one of speeds_rpm")

    def _check_four_run(self) -> None:
        if len(self.planes) > 1:
            raise ValueError("planes: four-run balances one plane; make a job for each")
        if self.influence or any(point.runout for point in self.points.values()):
            raise ValueError("method: four-run has no phase, so it can't use influence or runout")

    def _check_influence(self, points: list[str]) -> None:
        for point, row in self.influence.items():
            _refer("influence", point, points, "is not read in the first run")
            for plane in row:
                _refer(f"influence.{point}", plane, list(self.planes), "is not under [planes]")
        for point in points:
            for plane in self.planes:
                if plane not in self.influence.get(point, {}):
                    raise ValueError(
                        f'influence.{point}.{plane}: is missing; if it has no effect, write "0@0"'
                    )

    def speed_of(self, run: Run) -> float:
        """Return the listed speed that is nearest to the run's."""
        return min(self.speeds_rpm, key=lambda speed: abs((run.rpm or 0) / speed - 1))

    def point_runs(self) -> dict[str, tuple[str, list[int]]]:
        """Return each point's sensor and runs. With several speeds, a point is "sensor@speed"."""
        points: dict[str, tuple[str, list[int]]] = {}
        for index, run in enumerate(self.runs):
            suffix = f"@{self.speed_of(run):g}" if self.speeds_rpm else ""
            for sensor in self.runs[0].values:
                points.setdefault(sensor + suffix, (sensor, []))[1].append(index)
        return points

    def point(self, name: str, sensor: str) -> Point:
        """Return a point's settings: its sensor's, overridden by those for its own speed."""
        if name == sensor or name not in self.points:
            return self.points.get(sensor, _PLAIN_POINT)
        own = self.points[name]
        changes = {key: getattr(own, key) for key in own.model_fields_set}
        return self.points.get(sensor, _PLAIN_POINT).model_copy(update=changes)

    @property
    def mirrored(self) -> bool:
        """Whether phase and weight angles count in opposite senses."""
        return (self.phase == "lead") != (self.angles == "with-rotation")

    @property
    def grams(self) -> float:
        """The grams in one `mass_unit`."""
        return GRAMS_PER[self.mass_unit]


def _refer(key: str, name: str, known: list[str], cause: str) -> None:
    if name not in known:
        raise ValueError(f"{key}: {name[:60]!r} {cause}; {suggest(name, known)}")


def load_job(path: str | PathLike[str]) -> Job:
    """Read a job file."""
    return validate(Job, read_toml(Path(path)), where=path)
