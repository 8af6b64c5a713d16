"""Which of a table's columns or tags are read, as what, and in which unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from heavyspot.basics.units import GRAVITY_M_S2, VELOCITY_UNIT, amplitude_unit, sample_unit
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.sources.labels import vibration_unit
from heavyspot_edge.tables.cells import letters
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.names import (
    Meaning,
    is_rms_acceleration,
    meaning_of,
    plain_unit,
    split_name,
)

_RPM_UNITS = ("", "rpm", "1min", "min1", "rmin", "umin", "cpm")
_LIKE_A_VECTOR = re.compile(r"\b(phase|amp|amplitude|1x)\b", re.IGNORECASE)
_OTHER = re.compile(r"\b([2-9]x|x[3-9]|x2 (amp|phase)|overall|current)\b", re.IGNORECASE)
# Levels are only compared with others at the same speed, so a wrong ratio misleads no trend.
_MAINS_HZ = 50.0
_MAX_PATH_PARTS, _MAX_QUESTIONS = 8, 12


@dataclass(frozen=True)
class Column:
    """A column or tag: its name in the file, the name that it is read by, and any unit beside."""

    written: str
    name: str
    unit: str = ""

    @property
    def mapped(self) -> bool:
        """Whether a flag gave it its name."""
        return self.name != self.written


@dataclass
class Columns:
    """The meaning of each column that is read, by its place. `notes` say what was assumed."""

    meanings: dict[int, Meaning] = field(default_factory=dict)
    unit_assumed: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def has_x1(self) -> bool:
        """Whether any column holds a 1X."""
        return any(meaning.kind == "amp" for meaning in self.meanings.values())


def channel_names(machine: Machine) -> list[str]:
    """Return the names that old files may have for the channels."""
    return [*machine.channels, *(old for one in machine.channels.values() for old in one.formerly)]


def mapped_name(written: str, hints: Hints) -> str:
    """Return the name that --column gives a column or tag, or its own."""
    forms = {letters(written), letters(split_name(written)[0])} - {""}
    alike = (name for key, name in hints.columns.items() if letters(key) in forms)
    return hints.columns.get(written, next(alike, written))


def read_columns(
    given: Mapping[int, Column],
    machines: Sequence[Machine],
    hints: Hints,
    *,
    rows_name_channel: bool,
    rows_name_unit: bool,
) -> Columns:
    """Return what is read. What is unclear raises InputError, with the flag that settles it."""
    # Where rows name their channel, "x1_amp" is no column of a probe called X1.
    channels = (
        [] if rows_name_channel else [name for one in machines for name in channel_names(one)]
    )
    found = _recognised(given, channels, machines)
    example = f"{channels[0]} " if channels else ""
    for at, column in given.items():
        words = split_name(column.name)[0].replace("_", " ")
        # A stored reading can't be completed later, so a near miss must not pass.
        near = _LIKE_A_VECTOR.search(words) and not _OTHER.search(words)
        if at not in found and column.name and (near or column.mapped):
            raise InputError(
                f'{column.name!r} fits no declared channel; name it like "{example}overall '
                f'[mm/s rms]", "{example}amp [mm/s rms]" or "{example}phase" with --column, '
                f'or leave it out with --column "{column.written}="'
            )
    columns = Columns(_one_of_each(given, _levels_told_from_x1(found)))
    _check_complete(columns, given, example)
    if not rows_name_channel:
        _check_channels_named(columns, given, machines)
    has_x1, questions = columns.has_x1, []
    for at, meaning in sorted(columns.meanings.items(), key=lambda item: item[1].kind != "amp"):
        try:
            columns.meanings[at] = _in_known_unit(meaning, columns, hints, rows_name_unit)
        except InputError as error:
            is_needed = meaning.kind in ("amp", "phase", "rpm", "hz") and not meaning.loose
            if is_needed if has_x1 else not hints.trial:
                questions.append(f"{given[at].written!r}: {error}")
                del columns.meanings[at]
                continue
            # Nothing that is assumed may bear on a weight.
            taken = None if has_x1 else _assume(at, columns, machines[0])
            read = f"read as {taken}" if taken else "not read"
            columns.notes.append(f"{given[at].written!r} is {read}: {error}.")
            if not taken:
                del columns.meanings[at]
    if questions:
        raise InputError("\n  ".join(questions[:_MAX_QUESTIONS]))
    return columns


def amplitude_unit_of(stated: str, hints: Hints) -> str:
    """Return a whole unit. A historian's "mm/s" says nothing of rms or peak; --unit may add it."""
    unit = plain_unit(stated)
    if hints.unit and unit in ("", hints.unit.lower().split()[0]):
        unit = hints.unit
    if not unit:
        raise InputError('it has no unit; give --unit "mm/s rms" or the like, or use --column')
    if vibration_unit(unit):
        raise InputError(f'{unit} may be rms, pk or pp; say which, like --unit "{unit} rms"')
    try:
        amplitude_unit(unit)
    except InputError as error:
        raise InputError(f"{error}; give --unit") from None
    return unit


def _recognised(
    given: Mapping[int, Column], channels: Sequence[str], machines: Sequence[Machine]
) -> dict[int, Meaning]:
    """Return the names' meanings. A path in front, as in Site.Fan7.x.overall, must be one path."""
    found: dict[int, Meaning] = {}
    paths: dict[int, str] = {}
    own = {letters(name) for one in machines for name in (one.id, one.name) if name}
    for at, column in given.items():
        label = split_name(column.name)[0]
        cuts = [0, *(mark.end() for mark in re.finditer(r"[.:/\\_ \]-]+", label))]
        for cut in cuts[:_MAX_PATH_PARTS]:
            path, is_path = label[:cut], re.search(r"[.:/\\\]]$", label[:cut])
            is_own = letters(path).endswith(tuple(own))
            meaning = meaning_of(column.name[cut:], column.unit, channels)
            if meaning and not cut:
                found[at] = meaning
            elif meaning and (is_own or (is_path and (meaning.channel or meaning.kind == "rpm"))):
                found[at], paths[at] = replace(meaning, loose=True), "" if is_own else path
            if at in found:
                break
    others = sorted(set(paths.values()) - {""})
    if "" in paths.values() or (len(others) > 1 and any(one.mapped for one in given.values())):
        return {at: meaning for at, meaning in found.items() if not paths.get(at)}
    if len(others) > 1:
        raise InputError(
            f"{others[0]!r} and {others[1]!r} may be different machines; name this machine's "
            'columns or tags, like --column "NAME=CHANNEL overall [mm/s rms]"'
        )
    return found


def _levels_told_from_x1(found: Mapping[int, Meaning]) -> dict[int, Meaning]:
    """A column with only a channel's name is its 1X if it has a phase, and else a level."""
    phased = {meaning.channel for meaning in found.values() if meaning.kind == "phase"}
    told = {}
    for at, meaning in found.items():
        if meaning.bare and meaning.channel not in phased:
            meaning = replace(meaning, kind="overall")
        if meaning.kind == "overall" and is_rms_acceleration(meaning.unit):
            meaning = replace(meaning, kind="broadband_g")
        told[at] = meaning
    return told


def _one_of_each(given: Mapping[int, Column], found: Mapping[int, Meaning]) -> dict[int, Meaning]:
    """Of two that mean the same, a flag's name wins over a plain one, and that over a loose one."""

    def rank(at: int) -> tuple[bool, bool, int, bool]:
        return not given[at].mapped, found[at].kind == "hz", found[at].statistic, found[at].loose

    kept: dict[tuple[str | None, str], int] = {}
    for at in sorted(found, key=rank):
        kind = "rpm" if found[at].kind == "hz" else found[at].kind
        first = kept.setdefault((found[at].channel, kind), at)
        if first != at and rank(first) == rank(at):
            raise InputError(
                f"{given[first].written!r} and {given[at].written!r} mean the same; "
                f'leave one out, like --column "{given[at].written}="'
            )
    return {at: found[at] for at in sorted(kept.values())}


def _check_complete(columns: Columns, given: Mapping[int, Column], example: str) -> None:
    held = {(meaning.channel, meaning.kind) for meaning in columns.meanings.values()}
    if any(kind == "phase" and (channel, "amp") not in held for channel, kind in held):
        raise InputError(f'an amplitude column is missing; name it like "{example}amp [mm/s rms]"')
    if not {kind for _, kind in held} & {"amp", "overall", "broadband_g"}:
        unread = [one.written for at, one in given.items() if at not in columns.meanings]
        listed = ", ".join(repr(name[:60]) for name in unread[:12]) + ", ..." * (len(unread) > 12)
        raise InputError(
            f"no level or 1X of a declared channel is found{f' among {listed}' * bool(unread)}; "
            f'say which is which, like --column "NAME={example}overall [mm/s rms]"'
        )


def _check_channels_named(
    columns: Columns, given: Mapping[int, Column], machines: Sequence[Machine]
) -> None:
    """A name without a channel will do for a machine with one, if no other name has it."""
    vibration = {at: one for at, one in columns.meanings.items() if one.kind not in ("rpm", "hz")}
    nameless = [at for at, one in vibration.items() if one.channel is None]
    if len(nameless) == len(vibration) and any(len(one.channels) == 1 for one in machines):
        return
    for at in nameless:
        if vibration[at].kind in ("amp", "phase") or len(nameless) == len(vibration):
            raise InputError(
                f"{given[at].written!r} names no channel; name it with --column, "
                f'like "{given[at].written}={next(iter(machines[0].channels))} {given[at].name}"'
            )
        del columns.meanings[at]


def _in_known_unit(meaning: Meaning, columns: Columns, hints: Hints, by_row: bool) -> Meaning:
    """Return the meaning in the unit that a reading has for it."""
    kind, unit, scale = meaning.kind, meaning.unit, meaning.scale
    if kind == "rpm" and letters(unit) not in _RPM_UNITS:
        raise InputError('the speed must be in rpm; scale it with --column, like "speed [15 rpm]"')
    if kind == "phase" and "rad" in unit:
        raise InputError("the phase must be in degrees")
    if kind == "hz":
        if not hints.rpm_per_hz:
            raise InputError("the speed must be in rpm, or --rpm-per-hz must say what one Hz gives")
        scale *= hints.rpm_per_hz
    elif kind == "broadband_g":
        if not is_rms_acceleration(unit):
            raise InputError(
                'it states no unit of rms acceleration; give one, like "[g]", with --column'
            )
        scale *= sample_unit(unit.split()[0]).peak_si / GRAVITY_M_S2
    elif kind in ("amp", "overall") and not by_row:
        unit = amplitude_unit_of(unit, hints)
        for x1 in columns.meanings.values() if kind == "overall" else ():
            if (x1.kind, x1.channel) == ("amp", meaning.channel):  # they share one unit
                own, shared = amplitude_unit(unit), amplitude_unit(x1.unit)
                if own.quantity is not shared.quantity:
                    raise InputError(f"a level in {unit} can't stand beside a 1X in {x1.unit}")
                unit, scale = x1.unit, scale * own.peak_si / shared.peak_si
    return replace(meaning, unit=unit, scale=scale)


def _assume(at: int, columns: Columns, machine: Machine) -> str | None:
    """Fill in what a column leaves open, if there is a usual answer, and return that in words."""
    meaning = columns.meanings[at]
    if meaning.kind == "hz":
        rpm_per_hz = machine.rpm / (machine.line_hz or _MAINS_HZ)
        columns.meanings[at] = replace(meaning, scale=meaning.scale * rpm_per_hz)
        return f"{rpm_per_hz:.4g} rpm per Hz"
    if meaning.kind == "broadband_g" and not meaning.unit:
        return "g"
    if meaning.kind != "overall" or meaning.unit not in ("", "mm/s"):
        return None
    columns.meanings[at] = replace(meaning, unit=VELOCITY_UNIT)  # as ISO 20816 measures it
    if meaning.unit:
        return VELOCITY_UNIT
    columns.unit_assumed.add(at)
    return "uncalibrated, with no zones"
