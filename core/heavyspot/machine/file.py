"""The machine file: one machine, as the edge agent, the service and the commands know it."""

from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AwareDatetime,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from heavyspot.basics.kept import per_object
from heavyspot.basics.planes import KG_PER_LB, MM_PER_IN, Plane, PolarText, to_metric
from heavyspot.basics.slips import Topic
from heavyspot.basics.units import Quantity, sample_unit, sample_unit_name
from heavyspot.basics.userfile import (
    AnyCase,
    Count,
    NonNegative,
    Number,
    Positive,
    Table,
    read_toml,
    suggest,
    validate,
)
from heavyspot.errors import InputError
from heavyspot.machine.alarms import MAX_ALARMS, Alarm
from heavyspot.machine.assembly import Assembly
from heavyspot.machine.bearings import BearingGeometry, BearingOrders, catalogue_geometry
from heavyspot.machine.device import Device
from heavyspot.machine.device_channels import fed_channel, with_devices
from heavyspot.machine.drive import Drive, DriveLine
from heavyspot.machine.engine import Engine
from heavyspot.machine.foil import Foil, KeptThreshold
from heavyspot.machine.grades import grade_mm_s
from heavyspot.machine.severity import Severity
from heavyspot.machine.supports import Supports

MAX_CHANNELS = 64
_T = TypeVar("_T")
Rpm = Annotated[Positive, Field(ge=1, le=1e6)]
Share = Annotated[NonNegative, Field(lt=1)]


def _source(value: object) -> object:
    is_column = isinstance(value, int) and not isinstance(value, bool) and value >= 1
    if not is_column and not (isinstance(value, str) and value.strip()):
        raise ValueError("must be a name in quotes, or a column number from 1")
    return value


Source = Annotated[int | str, BeforeValidator(_source)]


class Rotor(Table):
    """What fixes the rotor's permissible unbalance. `grade` is kept in mm/s."""

    mass_kg: Positive | None = None
    grade: Annotated[float, BeforeValidator(grade_mm_s)] | None = None
    centre_mm: Number | None = None
    operational_share: Share = 0.0
    assembly_gmm: NonNegative = 0.0
    diametral_inertia_kg_m2: Positive | None = None
    polar_inertia_kg_m2: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _to_metric(cls, data: Any) -> Any:
        keys = {"mass_lb": ("mass_kg", KG_PER_LB), "centre_in": ("centre_mm", MM_PER_IN)}
        return to_metric(data, keys)


class Bearing(Table):
    """One bearing, and the support under it."""

    position_mm: Number | None = None
    type: Annotated[Literal["rolling", "journal", "foil"], AnyCase] = "rolling"
    orders: BearingOrders | None = None
    geometry: BearingGeometry | None = None
    model: Annotated[str, BeforeValidator(str)] | None = None
    load_n: Positive | None = None
    force_limit_n: Positive | None = None
    takes_overhung_load: bool = True
    horizontal_n_per_um: Positive | None = None
    vertical_n_per_um: Positive | None = None
    clearance_mm: Annotated[Positive, Field(ge=1e-6, le=10)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _to_metric(cls, data: Any) -> Any:
        return to_metric(data, {"position_in": ("position_mm", MM_PER_IN)})

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.orders and self.geometry:
            raise ValueError("give one of orders and geometry")
        if self.model is not None and not (self.orders or self.geometry):
            catalogue_geometry(self.model)
        return self

    @property
    def fault_orders(self) -> BearingOrders | None:
        """The orders, however they were given. Beside them, `model` is only a name."""
        if self.orders or self.geometry:
            return self.geometry.orders() if self.geometry else self.orders
        return catalogue_geometry(self.model).orders() if self.model else None


class Acquisition(Table):
    """How samples arrive."""

    sample_rate_hz: Annotated[Positive, Field(ge=1, le=1e7)] | None = None
    time: Source | None = None
    time_unit: Annotated[Literal["s", "ms", "us", "ns"], AnyCase] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    window_s: Annotated[Positive, Field(ge=0.05, le=120)] | None = None
    waveform_every_s: NonNegative = 3600.0
    # Any longer, and a silence would pass for a stop when running hours are counted.
    quiet_every_s: Annotated[Positive, Field(ge=20, le=600)] | None = None
    tach: Source | None = None
    tach_edge: Annotated[Literal["auto", "rising", "falling"], AnyCase] = "auto"
    pulses_per_rev: Count = 1
    gear_ratio: Annotated[Positive, Field(ge=1e-3, le=1e3)] = 1.0


class Channel(Table):
    """One sensor. Without `source`, the channel's own name is its source."""

    source: Source | None = None
    unit: str | None = None
    scale: Number = 1.0
    calibrated: bool = True
    bearing: str | None = None
    direction: Annotated[Literal["horizontal", "vertical", "axial"], AnyCase] | None = None
    runout: PolarText | None = None
    formerly: Annotated[tuple[str, ...], Field(max_length=16)] = ()

    @field_validator("formerly", mode="before")
    @classmethod
    def _one_or_many(cls, names: object) -> object:
        return (names,) if isinstance(names, str) else names

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        return None if unit is None else sample_unit_name(unit)

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("can't be 0; leave it out if the samples are already in the unit")
        return scale

    @property
    def quantity(self) -> Quantity | None:
        """What the sensor measures, if its unit is declared."""
        return sample_unit(self.unit).quantity if self.unit else None


class Influence(Table):
    """A channel's 1X, in its reported unit, per g·mm in a plane."""

    rpm: Rpm
    channel: str
    plane: str
    amp: NonNegative
    phase: Number
    uncertainty: Share | None = None


class Window(Table):
    """A planned stop."""

    start: AwareDatetime
    end: AwareDatetime | None = None
    name: str = ""

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError("end must be after start")
        return self


class Machine(Table):
    """A machine. Only `rpm` and one channel, or a device that brings one, are required."""

    id: str = "machine"
    name: str = ""
    area: str = ""
    rpm: Rpm
    min_rpm: Rpm | None = None
    max_rpm: Rpm | None = None
    line_hz: Positive | None = None
    blades: Count | None = None
    resonances_rpm: tuple[Rpm, ...] = ()
    twin: str | None = None
    offline_after_s: Positive | None = None
    confirmed: tuple[Annotated[Topic, AnyCase], ...] = ()
    rotor: Rotor = Rotor()
    severity: Severity = Severity()
    acquisition: Acquisition = Acquisition()
    bearings: Annotated[dict[str, Bearing], Field(max_length=32)] = {}
    planes: Annotated[dict[str, Plane], Field(max_length=32)] = {}
    channels: Annotated[dict[str, Channel], Field(min_length=1, max_length=MAX_CHANNELS)]
    influence: tuple[Influence, ...] = ()
    maintenance: tuple[Window, ...] = ()
    drive: Drive | None = None
    engine: Engine | None = None
    supports: Supports | None = None
    assembly: Assembly | None = None
    foil: Foil | None = None
    foil_threshold: KeptThreshold | None = None
    device: tuple[Device, ...] = ()
    read_by: Annotated[Literal["agent", "service"], AnyCase] = "agent"
    alarms: Annotated[tuple[Alarm, ...], Field(max_length=MAX_ALARMS)] = ()

    @model_validator(mode="before")
    @classmethod
    def _with_devices(cls, data: Any, info: ValidationInfo) -> Any:
        """The context is the folder of the file, in which its own presets are looked for."""
        return with_devices(data, info.context) if isinstance(data, Mapping) else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_rpm is not None and self.min_rpm > self.rpm:
            raise ValueError(f"min_rpm: {self.min_rpm:g} is over rpm; give the lowest speed")
        if self.max_rpm is not None and self.max_rpm < self.rpm:
            raise ValueError(f"max_rpm: {self.max_rpm:g} is under rpm; give the highest speed")
        for name, channel in self.channels.items():
            if channel.bearing is not None and self.bearings:
                _refer(f"channels.{name}.bearing", channel.bearing, self.bearings)
        names = [*self.channels, *(old for one in self.channels.values() for old in one.formerly)]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"channels: formerly names {twice[0]!r}, which is in use; remove it")
        seen = set()
        for number, entry in enumerate(self.influence, start=1):
            _refer(f"influence[{number}].channel", entry.channel, self.channels)
            _refer(f"influence[{number}].plane", entry.plane, self.planes)
            if (key := (entry.rpm, entry.channel, entry.plane)) in seen:
                raise ValueError(f"influence[{number}]: repeats an earlier entry; remove one")
            seen.add(key)
        for number, alarm in enumerate(self.alarms, start=1):
            _refer(f"alarms[{number}].channel", alarm.channel, self.channels)
            alarm.check_sensor(self.channels[alarm.channel].quantity, where=f"alarms[{number}]")
        positions = [b.position_mm for b in self.bearings.values() if b.position_mm is not None]
        if len(set(positions)) < len(positions):
            raise ValueError("bearings: two have the same position_mm; measure each from one end")
        return self

    @model_validator(mode="after")
    def _physics_has_its_facts(self) -> Self:
        if self.drive:
            self.drive.check(self.rpm)
        if self.supports and self.rotor.mass_kg is None:
            raise ValueError("supports: resonances depend on rotor.mass_kg; add it")
        shaft_mm = self.supports and self.supports.shaft_mm
        if shaft_mm and shaft_mm >= (self.span_mm or 0):
            raise ValueError(
                f"supports.shaft_mm: {shaft_mm:g} needs two bearings whose position_mm are "
                "further apart than that"
            )
        if self.foil and self.bearings and all(b.type != "foil" for b in self.bearings.values()):
            raise ValueError('foil: no bearing has type = "foil"')
        return self

    @model_validator(mode="after")
    def _devices_fit(self) -> Self:
        for device in self.device:
            if self.read_by == "service":
                device.check_open_to_service()
            for own, name in self.fed_by(device).items():
                device.channels[own].check_unit(name, self.channels[name].unit)
            rate = device.sample_rate or self.acquisition.sample_rate_hz
            sampled = any(channel.waveform for channel in device.channels.values())
            if sampled and not rate and device.target.protocol != "audio":
                raise ValueError(
                    "device: a waveform needs its rate; give acquisition.sample_rate_hz, "
                    "or say with sample_rate where the device sends it"
                )
        return self

    def fed_by(self, device: Device) -> dict[str, str]:
        """Return the name of the machine's channel for each of a device's own."""
        sources = {name: channel.source for name, channel in self.channels.items()}
        fed = {own: fed_channel(device.channel_name(own), sources) for own in device.channels}
        return {own: name for own, name in fed.items() if name}

    def drive_lines(self, shaft_hz: float) -> list[DriveLine]:
        """Return the lines of the motor, belt and gears while the shaft turns at this speed."""
        return self.drive.lines(self.rpm, shaft_hz) if self.drive else []

    @property
    def has_severity(self) -> bool:
        """Whether severity zones apply. The assumed ones are not for piston machines."""
        return self.engine is None or self.severity.declared

    @property
    def span_mm(self) -> float | None:
        """The distance between the outer bearings, if two have a place."""
        ends = [b.position_mm for b in self.bearings.values() if b.position_mm is not None]
        return max(ends) - min(ends) if len(ends) > 1 else None

    @property
    def title(self) -> str:
        """The name to show."""
        return self.name or self.id

    def renamed(self, by_channel: Mapping[str, _T]) -> Mapping[str, _T]:
        """Return values by channel, with those under a former name moved to today's."""
        today = _todays_names(self)
        if not today or today.keys().isdisjoint(by_channel):
            return by_channel
        return {today.get(name, name): value for name, value in by_channel.items()}

    @property
    def sources(self) -> list[int | str]:
        """Each channel's source, in the channels' order."""
        return [channel.source or name for name, channel in self.channels.items()]


@per_object
def _todays_names(machine: Machine) -> dict[str, str]:
    return {old: name for name, one in machine.channels.items() for old in one.formerly}


def _refer(key: str, name: str, known: dict[str, Any]) -> None:
    if name not in known:
        raise ValueError(f"{key}: {name!r} is not declared; {suggest(name, known)}")


def load_machine(path: str | PathLike[str]) -> Machine:
    """Read a machine file. Its stem is the machine's id."""
    return machine_from(read_toml(Path(path)), Path(path))


def machine_from(data: dict[str, Any], path: Path) -> Machine:
    """Return the machine that these tables describe, as a file at this path."""
    if data.setdefault("id", path.stem) != path.stem:
        raise InputError(f"{path}: id: the file's name is the id; remove this key")
    return validate(Machine, data, where=path, context=path.parent)


def plant_files(folder: Path) -> list[Path]:
    """Return a folder's machine files, without editors' hidden and backup copies."""
    paths = (path for path in folder.iterdir() if path.suffix.lower() == ".toml")
    return sorted(path for path in paths if not path.name.startswith((".", "~")))


def load_plant(folder: str | PathLike[str]) -> dict[str, Machine]:
    """Read a folder of machine files, by id."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; a plant is a folder of machine files")
    paths = plant_files(folder)
    if not paths:
        raise InputError(f"{folder}: holds no .toml file; `heavyspot init` writes one")
    plant = {path.stem: load_machine(path) for path in paths}
    for path in paths:
        twin = plant[path.stem].twin
        if twin is not None and twin not in plant:
            raise InputError(f"{path}: twin: no machine {twin!r}; {suggest(twin, plant)}")
    return plant
