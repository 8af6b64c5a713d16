"""The form's fields, and what a machine file holds for each, as it is written there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

from heavyspot.basics.userfile import key_name
from heavyspot.machine import GROUPS_MM_S, Machine
from heavyspot_service.pages.quantities import GRAM, PER_GMM, is_imperial, scale_of
from heavyspot_service.plant.changes import spelt

# A source is a column's name or its number, and holes are a count or a list of angles.
Kind = Literal["text", "number", "numbers", "source", "holes", "choice", "flag", "model"]
UNITS = ("g", "mg", "m/s2", "mm/s", "in/s", "m/s", "um", "mil", "mm")
# The keys that a machine file may give in imperial units, with those keys and units.
_IMPERIAL = {
    "position_mm": ("position_in", "in"),
    "centre_mm": ("centre_in", "in"),
    "radius_mm": ("radius_in", "in"),
    "mass_kg": ("mass_lb", "lb"),
    "weights_g": ("weights_oz", "oz"),
    "max_g": ("max_oz", "oz"),
}
_UNCALIBRATED_PER_GMM = "per g·mm"  # such a 1X is never converted, so its coefficient can't be


@dataclass(frozen=True)
class Field:
    """`key` is dotted, from the file's top or from its row. `among` names the suggestions.

    `unit` is the key's own. If it is shown in another, `exact` has each figure with the file's.
    """

    key: str
    label: str
    kind: Kind = "number"
    unit: str = ""
    hint: str = ""
    choices: Mapping[str, str] | None = None
    among: str = ""
    required: bool = False
    value: str = ""
    exact: Sequence[tuple[str, float]] = ()


@dataclass(frozen=True)
class Section:
    """With `rows`, each entry of the table of this name has the fields, and is called that."""

    name: str
    title: str
    about: str
    fields: Sequence[Field]
    rows: str = ""
    listed: bool = False  # its rows have numbers, and no names


def _choice(key: str, label: str, *choices: str, unset: str = "not given") -> Field:
    return Field(key, label, "choice", choices={"": unset, **{one: one for one in choices}})


RPM = Field("rpm", "Usual speed", unit="rpm", required=True)
_MASS = Field("rotor.mass_kg", "Rotor's mass", unit="kg")
_POSITION = Field("position_mm", "Position", unit="mm")
_TACH = Field("acquisition.tach", "Tach's column", "source", hint="none")
_MOTOR_RPM = Field("drive.motor_rpm", "Motor's speed", unit="rpm")
_BELT = (
    Field("drive.motor_pulley_mm", "Motor's pulley", unit="mm"),
    Field("drive.driven_pulley_mm", "Driven pulley", unit="mm"),
    Field("drive.belt_length_mm", "Belt's length", unit="mm"),
)
_READERS = {"": "an agent: heavyspot edge", "service": "this service"}
DEVICE_FIELDS = {
    "url": Field("device.url", "Address", "text", hint="modbus://192.0.2.5:502"),
    "topic": Field("device.topic", "MQTT topic", "text"),
    "unit_id": Field("device.unit_id", "Modbus unit", hint="1"),
    "every_s": Field("device.every_s", "Read every", unit="s"),
    "sender_id": Field("device.sender_id", "Sensor's id", "text", hint="any"),
    "read_by": Field("read_by", "Read by", "choice", choices=_READERS),
}

SECTIONS = (
    Section("machine", "Machine", "Only the speed and one channel are needed.", (
        Field("name", "Name", "text"),
        Field("area", "Area", "text", among="areas"),
        RPM,
        Field("min_rpm", "Lowest speed", unit="rpm"),
        Field("max_rpm", "Highest speed", unit="rpm"),
        Field("blades", "Blades or vanes"),
        Field("line_hz", "Mains", unit="Hz", hint="50 or 60"),
        Field("twin", "Its twin", "text", among="machines"),
    )),
    Section("rotor", "Rotor", "The mass and the grade set the permissible unbalance.", (
        _MASS,
        Field("rotor.grade", "Balance grade", "text", among="grades"),
        Field("rotor.centre_mm", "Centre of mass", unit="mm"),
    )),
    Section("bearings", "Bearings", "Measure every position along the shaft, from one point. "
            "Choosing a model fills in its orders when you save; BSF is the spin, not twice it.", (
        _POSITION,
        _choice("type", "Type", "journal", "foil", unset="rolling"),
        Field("model", "Model", "model", among="models"),
        *(Field(f"orders.{order}", order.upper()) for order in ("bpfo", "bpfi", "bsf", "ftf")),
    ), rows="bearing"),
    Section("planes", "Planes", "A plane is where weights can go. Balancing needs its radius.", (
        _POSITION,
        Field("radius_mm", "Radius", unit="mm"),
        Field("holes", "Holes", "holes", hint="any angle"),
        Field("max_g", "Most in all", unit=GRAM),
        Field("weights_g", "Weights at hand", "numbers", GRAM, hint="any"),
    ), rows="plane"),
    Section("channels", "Channels", "There is one for each sensor. After a change of unit or "
            "scale, reset the baseline: earlier readings keep the old one.", (
        Field("source", "Column", "source", hint="its name"),
        _choice("unit", "Unit of samples", *UNITS),
        Field("scale", "Scale", hint="1"),
        Field("calibrated", "Calibrated", "flag", choices={"": "yes", "false": "no"}),
        Field("bearing", "On bearing", "text", among="bearings"),
        _choice("direction", "Direction", "horizontal", "vertical", "axial"),
    ), rows="channel"),
    Section("acquisition", "Samples and tach", "A tach gives the phase, which a trim needs.", (
        _TACH,
        Field("acquisition.pulses_per_rev", "Pulses a turn", hint="1"),
        Field("acquisition.sample_rate_hz", "Sample rate", unit="Hz", hint="from the file"),
        Field("offline_after_s", "Offline after", unit="s", hint="learned"),
    )),
    Section("severity", "Vibration limits", "Choose a group, or give your own zones.", (
        _choice("severity.group", "Severity group", *GROUPS_MM_S),
        Field("severity.zones_mm_s", "A/B, B/C, C/D", "numbers", "mm/s rms"),
        Field("severity.limit_um_pp", "Probes' limit", unit="um pp"),
        Field("severity.broadband_g", "Broadband limit", unit="g rms"),
    )),
    Section("drive", "Belt or gears", "Leave this empty for a direct drive.", (
        _MOTOR_RPM,
        *_BELT,
        Field("drive.motor_teeth", "Motor's teeth"),
        Field("drive.driven_teeth", "Driven teeth"),
    )),
    Section("device", "Device", "A sensor or gateway that is read over the network.", (
        Field("device.preset", "Preset", "text", among="presets"),
        *DEVICE_FIELDS.values(),
    )),
    Section("influence", "Influence coefficients", "A balancing job measures these, and keeps "
            "them itself. Enter only those from elsewhere, with the phase as a lag.", (
        replace(RPM, label="Speed"),
        Field("channel", "Channel", "text", among="channels", required=True),
        Field("plane", "Plane", "text", among="planes", required=True),
        Field("amp", "1X", unit=PER_GMM, required=True),
        Field("phase", "Phase", unit="°", required=True),
    ), rows="coefficient", listed=True),
)  # fmt: skip


def template_fields(template: str) -> list[Field]:
    """Return what a template asks for. Positions count from the drive end's bearing."""
    overhung, belt = template == "overhung-fan", template == "belt-fan"
    fields = [replace(RPM, label="Fan's speed") if belt else RPM]
    fields += [replace(_MOTOR_RPM, required=True), *_BELT] if belt else []
    fields += [_MASS, Field("bearings.nde.position_mm", "Far bearing at", unit="mm")]
    fields[-1] = replace(fields[-1], required=overhung)
    if template != "motor":
        part = "impeller" if template == "pump" else "wheel"
        at = Field(f"planes.{part}.position_mm", f"{part.capitalize()} at", unit="mm")
        fields += [
            replace(at, required=overhung),
            Field("rotor.centre_mm", "Centre of mass", unit="mm"),
            Field(f"planes.{part}.radius_mm", "Radius for weights", unit="mm"),
            Field("blades", "Vanes" if template == "pump" else "Blades"),
        ]
    return [*fields, _TACH]


def preset_fields(asks: Sequence[str], *, polled: bool, can_read: bool) -> list[Field]:
    """Return what a device's preset asks for."""
    url = replace(DEVICE_FIELDS["url"], required=True)
    if polled:
        fields = [url, DEVICE_FIELDS["unit_id"], DEVICE_FIELDS["every_s"]]
    else:
        topic = replace(DEVICE_FIELDS["topic"], required=True)
        fields = [replace(url, hint="mqtt://192.0.2.7:1883"), topic, DEVICE_FIELDS["sender_id"]]
    for key in asks:
        fields.append(
            Field(f"device.{key}", key.replace("_", " ").capitalize(), "source", required=True)
        )
    return [RPM, *fields, *[replace(DEVICE_FIELDS["read_by"], value="service")] * can_read]


def written(table: Any, dotted: str) -> Any:
    """Return a value of a table, however its keys are spelt; None if it has none."""
    for step in dotted.split("."):
        table = table.get(spelt(table, step)) if isinstance(table, Mapping) else None
    return table


def filled(field: Field, table: Any) -> Field:
    """Return a field with its value."""
    field = _keyed(field, table)
    value, factor = written(table, field.key), scale_of(field.unit).factor
    figures = value if isinstance(value, list) else [value]
    if factor != 1 and all(isinstance(one, int | float) for one in figures):
        exact = [(f"{Decimal(f'{factor * one:.5g}'):f}", one) for one in figures]
        return replace(field, value=", ".join(text for text, _ in exact), exact=exact)
    text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    text = "" if value is None or value is True else "false" if value is False else text
    if field.choices is None or text in field.choices:
        return replace(field, value=text)
    if key_name(text) in ("rolling", "agent"):  # what the empty choice stands for
        return field
    return replace(field, value=text, choices={**field.choices, text: text})


def _keyed(field: Field, table: Any) -> Field:
    """What a file gives in inches or pounds stays in them, and so does what is typed in them."""
    parents, dot, last = field.key.rpartition(".")
    if last not in _IMPERIAL:
        return field
    key, unit = _IMPERIAL[last]
    other = replace(field, key=parents + dot + key, unit=unit)
    is_new = is_imperial() and written(table, field.key) is None
    return other if is_new or written(table, other.key) is not None else field


def sections_of(machine: Machine) -> list[Section]:
    """Return the form's sections for a machine."""
    calibrated = all(one.calibrated for one in machine.channels.values())
    units = {} if calibrated else {PER_GMM: _UNCALIBRATED_PER_GMM}
    return [
        replace(one, fields=[replace(f, unit=units.get(f.unit, f.unit)) for f in one.fields])
        for one in SECTIONS
    ]


def rows_of(section: Section, data: Mapping[str, Any]) -> dict[int | str, list[Field]]:
    """Return the fields of each of a section's rows, by its name or number."""
    table = written(data, section.name) or {}
    entries = enumerate(table) if isinstance(table, list) else table.items()
    return {name: [filled(field, entry) for field in section.fields] for name, entry in entries}
