"""A first machine file, written from what a recording shows."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from heavyspot.basics.userfile import validate
from heavyspot.errors import InputError
from heavyspot.machine import Acquisition, Machine
from heavyspot_edge.block import check_rate
from heavyspot_edge.sources.contents import Contents, Progress, Series
from heavyspot_edge.sources.labels import split_unit, vibration_unit
from heavyspot_edge.sources.recording import open_contents, open_recording, split_spec
from heavyspot_edge.sources.timebase import stated_time_unit
from heavyspot_edge.survey import Survey, survey

__all__ = ["Starter", "draft_machine_file", "slug"]

_CHECK_SAMPLES = 1 << 16
_KEY = re.compile(r"(?:the machine file's )?acquisition\.(sample_rate_hz|time_unit)")
# A whole number before a unit may be a sensor's range, and "x10" may mean either way.
_FRACTION_OF_UNIT = re.compile(r"(0\.0*1|1e-0?\d) ?(\D.*)", re.I)
_OPTIONAL = """\
# Each table below unlocks more. Remove the marks, and put in your machine's own figures.

# Bearings: orders name a bearing fault; positions, with [rotor], share out the ISO limit.
# [bearings.de]
# position_mm = 0
# orders = {{ bpfo = 3.585, bpfi = 5.415, bsf = 2.357, ftf = 0.398 }}  # or geometry
# [bearings.nde]
# position_mm = 900
# type = "rolling"  # or journal, foil

# The rotor: the permissible unbalance, and how much of it is used.
# [rotor]
# mass_kg = 120
# grade = "G6.3"
# centre_mm = 400  # of mass, on the same axis as position_mm

# Planes: where trim weights can go. A trim also needs a tach and influence coefficients.
# [planes.left]
# position_mm = 200
# radius_mm = 250
# holes = 12
# weights_g = [2, 5, 10]

# Influence coefficients, from a trial run: unbalance in g·mm, and the trim weight.
# [[influence]]
# rpm = {rpm:.10g}
# channel = "{channel}"
# plane = "left"
# amp = 0.0012  # mm/s rms, or um pp for a proximity probe, per g·mm
# phase = 37

# Severity: the vibration zones for this kind of machine and mounting.
# [severity]
# group = "medium-rigid"
"""


@dataclass(frozen=True)
class Starter:
    """A machine file that has read its recording. `guesses` and `left_out` are for the user."""

    text: str
    machine: Machine
    sample_rate_hz: float
    duration_s: float
    guesses: dict[str, str]
    left_out: dict[str, str]


def slug(name: str) -> str:
    """Return a name that needs no quotes in TOML, a topic or an address; it may be empty.

    >>> slug("Fan 7 / DE (h)")
    'fan-7-de-h'
    """
    plain = unicodedata.normalize("NFKD", name[:200]).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9_]+", "-", plain.lower())[:48].strip("-")


def draft_machine_file(
    spec: str | Path,
    *,
    rpm: float | None = None,
    given: Acquisition | None = None,
    progress: Progress | None = None,
) -> Starter:
    """Return a machine file for this recording, or say what it must be told first."""
    given = given or Acquisition()
    with open_contents(spec, given, progress=progress) as contents:
        found = survey(contents, given, rpm=rpm, progress=progress)
        keys = _channel_keys(found.channels)
        text = "\n".join(_lines(split_spec(spec)[0], contents, found, given, keys))
    machine = validate(Machine, tomllib.loads(text), where=spec)
    try:
        rate_hz, count = _read_through(spec, machine, progress)
    except InputError as error:  # there is no machine file yet, only the options
        raise InputError(
            _KEY.sub(lambda key: "--" + key[1].replace("_", "-"), str(error)).replace(
                "that key", "that option"
            )
        ) from None
    guesses = dict(found.guesses)
    if unscaled := [key for key, channel in machine.channels.items() if not channel.calibrated]:
        guesses["unit"] = f"none known for {', '.join(unscaled)}, so no absolute limit applies"
    left_out = {str(series): why for series, why in found.left_out.items()}
    return Starter(text, machine, rate_hz, count / rate_hz, guesses, left_out)


def _read_through(
    spec: str | Path, machine: Machine, progress: Progress | None
) -> tuple[float, int]:
    """Return the recording's rate and its number of samples."""
    with open_recording(spec, machine, progress=progress) as recording:
        rate_hz, count = recording.sample_rate_hz, 0
        try:
            check_rate(machine.rpm, rate_hz)
        except InputError as error:
            raise InputError(f"{spec}: {error}") from None
        for block in recording.blocks(_CHECK_SAMPLES / len(machine.channels) / rate_hz):
            count += block.samples.shape[1]
            if progress:
                progress(min(count / recording.length, 1.0))
    return rate_hz, count


def _speed_rpm(where: str, found: Survey) -> float:
    """Return the speed, or name everything that is missing at once."""
    if not found.channels:
        why = "; ".join(f"{item}: {why}" for item, why in list(found.left_out.items())[:8])
        raise InputError(f"{where}: no column looks like vibration" + (f" ({why})" if why else ""))
    if found.rate_hz is None:
        speed = "" if found.rpm else ", and --rpm unless it has a tach"
        raise InputError(f"{where}: doesn't say its sample rate; give --sample-rate-hz{speed}")
    if found.rpm is None:
        cause = "its speed is not steady" if found.tach else "has no tach or speed in it"
        aside = [
            f"{item} is left out, as {why}" for item, why in found.left_out.items() if "rate" in why
        ]
        raise InputError(
            "; ".join(
                [f"{where}: {cause}", *aside[:1], "give the machine's nominal speed with --rpm"]
            )
        )
    return found.rpm


def _channel_keys(channels: list[Series]) -> dict[str, Series]:
    keys: dict[str, Series] = {}
    for at, series in enumerate(channels, start=1):
        name = "" if _is_matrix_column(series) else slug(split_unit(series.name)[0])
        key = name or f"ch{series.number or at}"
        while key in keys:
            key += f"-{at}"
        keys[key] = series
    return keys


def _is_matrix_column(series: Series) -> bool:
    return series.number is not None and bool(re.search(r"\((:,\d+|\d+,:)\)$", series.name))


def _source(contents: Contents, series: Series) -> str:
    """Return the name, which survives a change of column order, unless only a number is sure."""
    is_unique = sum(item.name == series.name for item in contents.series) == 1
    is_sound = series.name.strip() and "\ufffd" not in series.name and len(series.name) < 200
    if series.number and not (is_unique and is_sound and not _is_matrix_column(series)):
        return str(series.number)
    return _quoted(series.name)


def _quoted(text: str) -> str:
    return '"' + _printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _printable(text: str) -> str:
    """Escape what could end a line or a comment, or can't be seen."""
    text = text.encode(errors="replace").decode()
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)


def _lines(
    path: Path, contents: Contents, found: Survey, given: Acquisition, keys: dict[str, Series]
) -> Iterator[str]:
    def entry(key: str, value: str, remark: str = "") -> str:
        remark = f"GUESS: {found.guesses[key]}" if key in found.guesses else remark
        return f"{key} = {value}" + (f"  # {_printable(remark)}" if remark else "")

    rpm = _speed_rpm(contents.where, found)
    yield f"# Written by `heavyspot init` from {_printable(path.name)}. Check each GUESS."
    yield "# This file's name is the machine's id.\n"
    yield '# name = "Cooling fan 7"'
    yield entry("rpm", f"{rpm:.10g}", f"nominal, {found.rpm_from}; the true speed is measured")
    yield "\n[acquisition]"
    if given.sample_rate_hz:
        yield entry("sample_rate_hz", f"{given.sample_rate_hz:.10g}", "as given")
    is_formats_own = any(series.time for series in keys.values())
    if found.time and found.time in contents.series:
        if not is_formats_own:
            yield entry("time", _source(contents, found.time))
        if found.time_unit and not stated_time_unit(found.time):
            yield entry("time_unit", f'"{found.time_unit}"', "s, ms, us or ns")
    elif not given.sample_rate_hz:
        yield f"# The rate comes from each recording; this one has {found.rate_hz:g} Hz."
    for key, value in (("decimal", given.decimal), ("encoding", given.encoding)):
        if value:
            yield entry(key, _quoted(value), "as given")
    if found.tach:
        yield entry("tach", _source(contents, found.tach))
        if found.tach_edge:
            remark = "the tach swings both ways, and every run must take the same edge"
            yield entry("tach_edge", f'"{found.tach_edge}"', remark)
        yield "# pulses_per_rev = 1"
    else:
        yield '# tach = "key"  # a once-a-turn pulse gives phase, without which there is no trim'
    for key, series in keys.items():
        yield f"\n[channels.{key}]"
        yield entry("source", _source(contents, series))
        yield from _unit_lines(series)
        yield '# bearing = "de"'
        yield '# direction = "horizontal"  # or vertical, axial: tells misalignment from unbalance'
    yield ""
    for series, why in list(found.left_out.items())[:200]:
        yield f"# Left out: {_printable(f'{series}, as {why}')}."
    yield "\n" * bool(found.left_out) + _OPTIONAL.format(rpm=rpm, channel=next(iter(keys)))


def _unit_lines(series: Series) -> Iterator[str]:
    if unit := vibration_unit(series.unit):
        yield f'unit = "{unit}"  # as the recording says'
        return
    if (part := _FRACTION_OF_UNIT.fullmatch(series.unit)) and (unit := vibration_unit(part[2])):
        yield f'unit = "{unit}"'
        yield f"scale = {float(part[1])}  # as the recording says {_printable(series.unit)}"
        return
    says = f"says {_printable(repr(series.unit[:20]))}" if series.unit else "states no unit"
    yield f"calibrated = false  # GUESS: the recording {says}; remove once unit and scale are right"
    yield '# unit = "g"  # g, m/s2, mm/s, in/s, um or mil; acceleration is assumed until then'
    yield "# scale = 1.0  # turns the samples into that unit, such as g per volt"
