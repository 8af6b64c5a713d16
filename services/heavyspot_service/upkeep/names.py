"""What the name of a column or of a historian's tag says that it holds."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from heavyspot.basics.units import Quantity, sample_unit
from heavyspot_edge.sources.labels import is_time_name, vibration_unit
from heavyspot_edge.tables.cells import letters

Kind = Literal["amp", "phase", "overall", "broadband_g", "kurtosis", "rpm", "hz"]

_ROLES = {
    "date": r"date|datum|day",
    "time": r"(time|timestamp|datetime)(utc|local)|(utc|local)time|uhrzeit|tstamp|timestring",
    "machine": r"(machine|asset|equipment)(id)?",
    "channel": r"channel|point|sensor(id|name)?",
    "tag": r"tag(name|id|path)?|(var)?name|variable|signal|item|parameter|metric|quantity"
    r"|field|path",
    "value": r"(var)?value|val|wert",
    "unit": r"(eng(ineering)?)?units?|uom|einheit",
    "state": r"state",
    "speed_source": r"speedsource",
    "flags": r"flags",
    "unit_assumed": r"unitassumed",
    "status": r"quality|status",
    "opc_quality": r"opcquality",
    "validity": r"validity",
}
_SPEED = re.compile(r"(shaft|rotor|motor|fan|pump)?(rpm|speed)(rpm)?|drehzahl")
_DRIVE = re.compile(r"(drive|vfd|vsd|inverter|motor|output|speed)*(hz|fre[qc]\w*)")
_ONE_X = r"(?:1x|x1)?"
_AMP = re.compile(rf"{_ONE_X}(amp|ampl|amplitude|mag|magnitude)?{_ONE_X}")
_PHASE = re.compile(rf"{_ONE_X}(phase|angle|ph)(angle)?(lag|lead)?(deg|degrees)?{_ONE_X}")
_LEVEL_WORDS = re.compile(
    r"(?P<kurtosis>kurt(osis)?)|(?P<broadband>broadband)|(?P<overall>overall)"
    r"|(?P<acceleration>acc(el(eration)?)?|beschleunigung|highfreq(uency)?|hf)"
    r"|(?P<level>vel(ocity)?|vib(ration)?|level|oa|schwing(ung|geschwindigkeit|staerke|stärke))"
    r"|(?P<detector>rms|pk|pp|v?eff)|(?P<mean>mean|average|avg)|(?P<max>max(imum)?)"
    r"|(?P<unit>mms|ms2|mg|g|ins|ips|um|mils?)|axis|value|pv"
)
_UNIT_WORDS = {"mms": "mm/s", "ms2": "m/s2", "ins": "in/s"}
_BRACKETED = re.compile(r"(.*?)\s*[\[(]([^\[(]*)[\])]", re.DOTALL)
_SCALED = re.compile(r"(\d*\.?\d+(?:e[+-]?\d{1,2})?)(?:\s+|$)(.*)", re.DOTALL)
_DETECTOR = re.compile(r"(.+?)[\s,_]*(rms|pk-?pk|0-pk?|p-p|pk|pp|peak)")
_OTHER_DETECTORS = {
    "rms": re.compile(r"(eff(ektiv(wert)?|ective|icace)?\.?|r\.m\.s\.?)$"),
    "pp": re.compile(r"(spitze-spitze|peak[ -]to[ -]peak|peak-peak|(?<= )(s-?s|c-c))$"),
    "pk": re.compile(r"(spitze|crête)$"),
}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d_].*)")
_MAX_CHARACTERS = 300


@dataclass(frozen=True)
class Meaning:
    """A value times `scale` is this `kind` of this channel, in `unit`.

    The channel is None for the speed, and where each row names it or the machine has only one.
    `bare` means that the name is only the channel's. A `loose` name is not one of the plain ones.
    """

    kind: Kind
    channel: str | None = None
    unit: str = ""
    scale: float = 1.0
    leads: bool | None = None
    bare: bool = False
    loose: bool = False
    statistic: int = 0  # 1 for an interval's mean and 2 for its maximum: the plain value is better


def split_name(name: str) -> tuple[str, str]:
    """Return a name without the unit in its brackets, and that unit."""
    found = _BRACKETED.fullmatch(name) if len(name) < _MAX_CHARACTERS else None
    return (found[1], found[2].strip()) if found else (name, "")


def split_value(cell: str) -> tuple[str, str]:
    """Return a cell without the unit of vibration or speed after its number, and that unit.

    >>> split_value("1.46 mm/s"), split_value("1e3"), split_value("404 Not Found")
    (('1.46', 'mm/s'), ('1e3', ''), ('404 Not Found', ''))
    """
    may_have = len(cell) < _MAX_CHARACTERS and re.search(r"\d\s*[^\W\d_]", cell)
    if found := may_have and _WITH_UNIT.fullmatch(cell):
        base = plain_unit(found[2]).partition(" ")[0]
        if vibration_unit(base) or base in ("rpm", "hz", "deg", "u/min"):
            return found[1], found[2]
    return cell, ""


def role_of(name: str) -> str | None:
    """Return what a column says about its row, such as "time", if it holds no measurement."""
    label = split_name(name)[0]
    if is_time_name(label):
        return "time"
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, letters(label))), None)


def plain_unit(text: str) -> str:
    """Return a unit in lower case, with one blank before its rms, pk or pp."""
    unit = " ".join(text.lower().split())
    for detector, spellings in _OTHER_DETECTORS.items():
        unit = spellings.sub(detector, unit)
    joined = _DETECTOR.fullmatch(unit)
    return f"{joined[1]} {joined[2]}" if joined else unit


def meaning_of(name: str, unit: str, channels: Sequence[str]) -> Meaning | None:
    """Return what a name means. `unit` counts if the name has none of its own.

    >>> found = meaning_of("DE_H overall [0.01 mm/s RMS]", "", ["de-h"])
    >>> found.kind, found.channel, found.scale, found.unit
    ('overall', 'de-h', 0.01, 'mm/s rms')
    """
    label, own = split_name(name)
    unit, words = plain_unit(own or unit), label.split()
    if not unit and len(words) > 1 and vibration_unit(words[-2]):
        ending = plain_unit(" ".join(words[-2:]))
        if _DETECTOR.fullmatch(ending):
            label, unit = " ".join(words[:-2]), ending
    scaled = _SCALED.fullmatch(unit)
    scale, unit = (float(scaled[1]), scaled[2]) if scaled else (1.0, unit)
    found = _speed(letters(label), unit) if len(name) < _MAX_CHARACTERS else None
    for channel, rest in _without_channel(label[:_MAX_CHARACTERS], channels):
        if not found and (found := _vector(rest, unit) or _level(rest, unit)):
            found = replace(found, channel=channel)
    return found and replace(found, scale=scale)


def _without_channel(label: str, channels: Sequence[str]) -> Iterator[tuple[str | None, str]]:
    """Yield each way to take a channel's name out of a label, and then the whole label."""
    plain = letters(label)
    # Names that differ only in punctuation are told apart by their exact spelling.
    for name in sorted(channels, key=lambda name: (name not in label, -len(name))):
        for found in re.finditer(re.escape(letters(name) or "?"), plain):
            yield name, plain[: found.start()] + plain[found.end() :]
    if plain:
        yield None, plain


def _speed(plain: str, unit: str) -> Meaning | None:
    if _SPEED.fullmatch(plain):
        return Meaning(
            "hz" if unit == "hz" else "rpm", unit=unit, loose=plain.startswith(("fan", "pump"))
        )
    if unit in ("", "hz") and _DRIVE.fullmatch(plain + unit):
        return Meaning("hz", loose=True)
    return None


def _vector(rest: str, unit: str) -> Meaning | None:
    if _PHASE.fullmatch(rest) or (_AMP.fullmatch(rest) and unit in ("deg", "°")):
        convention = re.search("lead|lag", rest + unit)
        return Meaning("phase", unit=unit, leads=convention[0] == "lead" if convention else None)
    return Meaning("amp", unit=unit, bare=not rest) if _AMP.fullmatch(rest) else None


def _level(rest: str, unit: str) -> Meaning | None:
    found = list(_LEVEL_WORDS.finditer(rest))
    words = {word.lastgroup: word[0] for word in found if word.lastgroup}
    if "".join(word[0] for word in found) != rest or not (words or unit):
        return None
    statistic = 2 if "max" in words else int("mean" in words)
    if "kurtosis" in words:
        return Meaning("kurtosis", unit=unit, statistic=statistic)
    if words.get("detector", "").endswith("eff"):
        words["detector"] = "rms"
    unit = unit or _UNIT_WORDS.get(words.get("unit", ""), words.get("unit", ""))
    if len(unit.split()) == 1 and "detector" in words:
        unit += f" {words['detector']}"
    if unit and not vibration_unit(unit.split()[0]) and not {"overall", "broadband"} & set(words):
        return None  # such as a tank's level in %
    is_broadband = "broadband" in words or ("acceleration" in words and not unit)
    if words.get("detector", "rms") != "rms" and not unit:
        return None
    if "max" in words and not unit.endswith("rms"):
        return None  # it may be the signal's peak
    loose = not {"overall", "broadband"} & set(words)
    kind: Kind = "broadband_g" if is_broadband else "overall"
    return Meaning(kind, unit=unit, loose=loose, statistic=statistic)


def is_rms_acceleration(unit: str) -> bool:
    """Return whether a level in this unit is a broadband one. Sensors' g is rms unless it says."""
    base, _, detector = unit.partition(" ")
    return (
        vibration_unit(base) is not None
        and sample_unit(base).quantity is Quantity.ACCELERATION
        and detector in ("", "rms")
    )
