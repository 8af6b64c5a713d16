"""Faults of a declared drive: its belt, its gears, and its motor's own unbalance."""

import math
from collections.abc import Sequence

from heavyspot.basics.units import VELOCITY_UNIT
from heavyspot.diagnosis.channel_group import ChannelGroup, Line, x1_g
from heavyspot.diagnosis.evidence import Evidence
from heavyspot.diagnosis.finding import Finding, finding
from heavyspot.history import Point
from heavyspot.machine import DriveLine

_MOTOR_ACTION = (
    "Check the motor's pulley, key and fan, then balance the motor. Leave the driven rotor."
)
# A bad spot strikes each of two pulleys once a pass, so only these belt lines count alone.
_LONE_BELT_HARMONICS = 2
# Load alone can double a sound mesh. Sidebands come from a wheel that is uneven, and not from load.
MESH_RATIO, SIDEBAND_RATIO = 3.0, 2.0
# Noise makes lines of up to a tenth of the level come and go in a record of a second.
_GEAR_SHARE_OF_LEVEL = 0.15
# Sound gears have sidebands too, but well under the mesh itself.
_SIDEBAND_SHARE_OF_MESH = 0.5


def drive_faults(
    found: dict[str, Finding], evidence: Evidence, group: ChannelGroup
) -> list[Finding]:
    """Return the drive's faults, and drop from `found` those that its lines only mimic."""
    faults = [one for rule in (motor_unbalance, belt, gear) if (one := rule(evidence, group))]
    if any(one.fault == "belt" for one in faults) and _only_belt_under_1x(evidence, group):
        found.pop("rub", None)
        found.pop("whirl", None)
    return faults


def _places(evidence: Evidence, *parts: str) -> list[DriveLine]:
    return [line for line in evidence.machine.drive_lines(evidence.shaft_hz) if line.part in parts]


def _is_at(group: ChannelGroup, hz: float, place: DriveLine) -> bool:
    return abs(hz - place.hz) < place.slack_hz + group.slack_hz(hz)


def _motor_lines(evidence: Evidence, group: ChannelGroup, harmonic: int) -> list[Line]:
    places = [place for place in _places(evidence, "motor") if place.harmonic == harmonic]
    return [
        line
        for line in group.lines
        if any(_is_at(group, line.hz, place) for place in places) and not group.on_order(line.hz)
    ]


def motor_unbalance(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A radial line at the motor's speed. No weight on the driven rotor can cancel it."""
    line = next((line for line in _motor_lines(evidence, group, 1) if not line.point.axial), None)
    if line is None or _in_belt_row(evidence, group, line):
        return None
    if any(twice.amp > line.amp for twice in _motor_lines(evidence, group, 2)):
        return None  # a loose or misaligned motor, which weights would not cure
    found = finding(
        "unbalance",
        f"the motor's 1X, at {60 * line.hz:.0f} rpm, is {line.words()}",
        "it is larger than the driven shaft's 1X" if line.amp > abs(line.point.x1) else None,
        kind="motor",
        where="motor shaft",
        indicator="overall",
        channel=line.point.name,
    )
    return found.model_copy(update={"action": _MOTOR_ACTION})


def _in_belt_row(evidence: Evidence, group: ChannelGroup, line: Line) -> bool:
    """Slip leaves the motor's place wide enough to hold one of a worn belt's harmonics."""
    row = _belt_row(evidence, group)
    return len(row) > 2 and line in row.values()


def _belt_row(evidence: Evidence, group: ChannelGroup) -> dict[int, Line]:
    """Return, by harmonic, the lines in excess that are multiples of one rate near the belt's."""
    places = _places(evidence, "belt")
    lines = [line for line in group.lines if not group.on_order(line.hz)] if places else []
    rates_hz = [
        line.hz / place.harmonic
        for line in lines
        for place in places
        if _is_at(group, line.hz, place)
    ]
    rows = [
        {
            harmonic: line
            for line in reversed(lines)  # the largest of each harmonic stays
            if (harmonic := round(line.hz / rate_hz))
            and abs(line.hz - harmonic * rate_hz) < group.slack_hz(line.hz)
        }
        for rate_hz in rates_hz
    ]
    return max(rows, key=len, default={})


def belt(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """Harmonics of the rate at which the belt goes round."""
    row = _belt_row(evidence, group)
    if not row:
        return None
    harmonic, line = max(row.items(), key=lambda item: item[1].amp)
    doubtful = harmonic > _LONE_BELT_HARMONICS or line in _motor_lines(evidence, group, 1)
    if doubtful and len(row) == 1:
        return None
    others = ", ".join(str(k) for k in sorted(row) if k != harmonic)
    return finding(
        "belt",
        f"{harmonic} × the belt's rate of {line.hz / harmonic:.2f} Hz is {line.words()}",
        f"its harmonics {others} stand out too" if others else None,
        where="belt",
        indicator="subsynchronous" if line.hz < group.shaft_hz else "overall",
        channel=line.point.name,
    )


def _only_belt_under_1x(evidence: Evidence, group: ChannelGroup) -> bool:
    """Return whether the belt accounts for each line that could pass for whirl or a rub."""
    row = _belt_row(evidence, group).values()
    under = [line.hz for line in group.lines if line.hz < group.shaft_hz]
    return all(any(abs(hz - line.hz) < group.slack_hz(hz) for line in row) for hz in under)


def gear(evidence: Evidence, group: ChannelGroup) -> Finding | None:
    """A mesh that has grown, or sidebands beside it at a wheel's speed."""
    drive, baseline = evidence.machine.drive, evidence.baseline
    places = _places(evidence, "mesh", "sideband")
    if drive is None or not places or evidence.reading.speed_source == "nominal":
        return None  # a percent of speed moves the mesh on to its sidebands
    for point in sorted(group.points, key=lambda point: -point.level):
        now = _mesh_peaks(point.peaks, places, group, stretch=1.0)
        usual = evidence.usual(point)
        if baseline and usual:
            stretch = evidence.rpm / baseline.rpm
            seen = _grown_mesh(point, now, _mesh_peaks(usual.peaks, places, group, stretch=stretch))
        else:
            seen = _rough_mesh(point, now, group)
        if seen:
            fault, where = ("belt", "belt") if drive.has_belt else ("gear", "gears")  # if toothed
            indicator = "broadband" if point.broadband_g else "overall"
            return finding(fault, *seen, where=where, indicator=indicator, channel=point.name)
    return None


def _mesh_peaks(
    peaks: Sequence[tuple[float, float]],
    places: Sequence[DriveLine],
    group: ChannelGroup,
    *,
    stretch: float,
) -> dict[DriveLine, float]:
    """Return each place's amplitude. A peak counts once, at the nearest."""
    found: dict[DriveLine, float] = {}
    for hz, amp in peaks:
        place = min(places, key=lambda place: abs(place.hz - stretch * hz))
        if _is_at(group, stretch * hz, place):
            found[place] = max(amp, found.get(place, 0.0))
    return found


def _grown_mesh(
    point: Point, now: dict[DriveLine, float], then: dict[DriveLine, float]
) -> list[str]:
    seen = []
    for part, ratio in (("mesh", MESH_RATIO), ("sideband", SIDEBAND_RATIO)):
        size, usual = _size(point, now, part), _size(point, then, part)
        if part == "sideband" and (mesh := _size(point, then, "mesh")):
            usual *= max(1.0, _size(point, now, "mesh") / mesh)  # they rise with their mesh
        places = [place for place in now if place.part == part]
        if size > max(ratio * usual, usual + _GEAR_SHARE_OF_LEVEL) and (
            part == "mesh" or len(places) > 1  # modulation makes a pair, and a stranger does not
        ):
            top = max(places, key=lambda p: _share(point, p, now[p] - then.get(p, 0.0)))
            seen.append(_words(top, Line(point, top.hz, now[top], then.get(top, 0.0))))
    return seen


def _rough_mesh(point: Point, now: dict[DriveLine, float], group: ChannelGroup) -> list[str]:
    """Without a baseline, only a line that makes the machine rough counts."""
    rough = [
        (place, line)
        for line in group.lines
        for place in now
        if line.point is point and _is_at(group, line.hz, place)
    ]
    if not rough:
        return []
    strong = _size(point, now, "sideband") > _SIDEBAND_SHARE_OF_MESH * _size(point, now, "mesh")
    return [_words(*rough[0]), *(["the sidebands rival the mesh itself"] if strong else [])]


def _size(point: Point, peaks: dict[DriveLine, float], part: str) -> float:
    return math.hypot(*(_share(point, at, amp) for at, amp in peaks.items() if at.part == part))


def _share(point: Point, place: DriveLine, amp: float) -> float:
    """Return a line's share of the level: in acceleration if possible, where a mesh shows."""
    if point.broadband_g and point.unit == VELOCITY_UNIT:
        return x1_g(amp, place.hz) / point.broadband_g
    return amp / (point.level or math.inf)


def _words(place: DriveLine, line: Line) -> str:
    what = "the sideband" if place.part == "sideband" else "the line"
    return f"{what} at {place.name}, {place.hz:.1f} Hz, is {line.words()}"
