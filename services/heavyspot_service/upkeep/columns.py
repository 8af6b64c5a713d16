"""What the header of a table of readings says: which column holds what."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from heavyspot.basics.units import amplitude_unit
from heavyspot.errors import InputError
from heavyspot_edge.sources.labels import is_time_name
from heavyspot_edge.tables.cells import letters

_ROLES = {
    "date": r"date|datum|day",
    "time": r"(time|timestamp|datetime)(utc|local)|(utc|local)time|uhrzeit",
    "rpm": r"(shaft|rotor|motor)?(rpm|speed)(rpm)?|drehzahl",
    "machine": r"(machine|asset|equipment)(id)?",
    "channel": r"channel|point|sensor",
    "unit": r"units?",
    "state": r"state",
    "speed_source": r"speedsource",
    "flags": r"flags",
    "status": r"quality|status",
}
_ONE_X = r"(?:1x|x1)?"
_AMP = re.compile(rf"{_ONE_X}(amp|ampl|amplitude|mag|magnitude)?{_ONE_X}")
_PHASE = re.compile(rf"{_ONE_X}(phase|angle|ph)(angle)?(lag|lead)?(deg|degrees)?{_ONE_X}")
_LIKE_A_VECTOR = re.compile(r"\b(phase|amp|amplitude|1x)\b", re.IGNORECASE)
_OTHER = re.compile(r"\b([2-9]x|x[3-9]|x2 (amp|phase)|overall|current)\b", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[\[(]([^\[(]*)[\])]", re.DOTALL)


@dataclass
class Sensor:
    """One channel's columns. The name is None where each row names its channel."""

    name: str | None
    amp: int | None = None
    phase: int | None = None
    unit: str = ""
    bare: bool = False  # the amplitude's column has only the channel's name
    leads: bool | None = None


@dataclass
class Columns:
    """`roles` gives the column of the time, the speed and so on."""

    header: Sequence[str]
    roles: dict[str, int] = field(default_factory=dict)
    sensors: dict[str | None, Sensor] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    utc: bool = False

    @property
    def numbers(self) -> list[int]:
        """The columns that hold numbers."""
        vectors = (at for one in self.sensors.values() for at in (one.amp, one.phase))
        return [self.roles["rpm"], *(at for at in vectors if at is not None)]


def is_header(cells: Sequence[str]) -> bool:
    """Return whether a row names a time and something else that we read."""
    roles = {_role(_split(cell)[0]) for cell in cells}
    return bool(roles & {"time", "date"}) and len([cell for cell in cells if cell]) > 2


def read_header(header: Sequence[str], units: Sequence[str], channels: Iterable[str]) -> Columns:
    """Return the columns. `units` is a row of units under the header, if there is one."""
    columns = Columns(header)
    # Where rows name their channel, "x1_amp" is no column of a probe called X1.
    by_row = any(_role(_split(cell)[0]) == "channel" for cell in header)
    names = [] if by_row else sorted(channels, key=len, reverse=True)
    for at, cell in enumerate(header):
        label, unit = _split(cell)
        unit = unit or (units[at].strip("[]() ") if at < len(units) else "")
        if role := _role(label):
            if columns.roles.setdefault(role, at) != at:
                raise InputError(f"{header[columns.roles[role]]!r} and {cell!r} are both {role}")
            if role == "rpm" and letters(unit) not in ("", "rpm", "1min", "rmin", "umin", "cpm"):
                raise InputError(f"{cell!r}: the speed must be in rpm")
            columns.utc |= role in ("time", "date") and "utc" in letters(cell + unit)
        elif not _take_vector(columns, at, label, unit, names) and cell:
            # A stored reading can't be completed later, so a near miss must not pass.
            if _LIKE_A_VECTOR.search(words := label.replace("_", " ")) and not _OTHER.search(words):
                raise InputError(
                    f"{cell!r} fits no declared channel; name it like {_example(names)}, "
                    "or remove the column"
                )
            columns.ignored.append(cell)
    if "rpm" not in columns.roles:
        raise InputError("no column is named rpm or speed")
    if None in columns.sensors and len(columns.sensors) > 1:
        raise InputError("some amplitude and phase columns name no channel; name it in each")
    if not columns.sensors or any(one.amp is None for one in columns.sensors.values()):
        raise InputError(f"an amplitude column is missing; name columns like {_example(names)}")
    for one in columns.sensors.values():
        if one.bare and one.phase is None:
            raise InputError(
                f"the column of {one.name!r} may hold its overall level; if it is 1X, add 1X to "
                "its name"
            )
    return columns


def _example(names: Sequence[str]) -> str:
    name = f"{names[-1]} " if names else ""
    return f'"{name}amp [mm/s rms]" or "{name}phase"'


def _take_vector(columns: Columns, at: int, label: str, unit: str, names: Sequence[str]) -> bool:
    words = label.split()
    if not unit and _is_unit(" ".join(words[-2:])):
        label, unit = " ".join(words[:-2]), " ".join(words[-2:])
    plain = letters(label)
    # Names that differ only in punctuation are told apart by their exact spelling.
    for name in (*sorted(names, key=lambda name: name not in label), None):
        before, found, after = plain.partition(letters(name) or "?") if name else ("", "", plain)
        rest = before + after
        if not (found if name else rest):
            continue
        if _PHASE.fullmatch(rest) or (_AMP.fullmatch(rest) and unit.lower() in ("deg", "°")):
            part = "phase"
        elif _AMP.fullmatch(rest):
            part = "amp"
        else:
            continue
        sensor = columns.sensors.setdefault(name, Sensor(name))
        if (other := getattr(sensor, part)) is not None:
            raise InputError(f"{columns.header[other]!r} and {columns.header[at]!r} mean the same")
        setattr(sensor, part, at)
        if part == "amp":
            sensor.unit, sensor.bare = unit, not rest
        elif "rad" in unit.lower():
            raise InputError(f"{columns.header[at]!r}: the phase must be in degrees")
        elif convention := re.search("lead|lag", rest + unit.lower()):
            sensor.leads = convention[0] == "lead"
        return True
    return False


def _split(cell: str) -> tuple[str, str]:
    found = _BRACKETED.fullmatch(cell) if len(cell) < 300 else None
    return (found[1], found[2].strip()) if found else (cell, "")


def _role(label: str) -> str | None:
    if is_time_name(label):
        return "time"
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, letters(label))), None)


def _is_unit(text: str) -> bool:
    try:
        amplitude_unit(text)
    except InputError:
        return False
    return True
