"""Which of a folder's recordings belong together, by what their names share.

Two machines' files taken for one machine's would spoil its baseline, and hide a fault in either.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path

from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.sources.recording import SUFFIXES
from heavyspot_edge.tables.cells import letters
from heavyspot_edge.tables.stamps import SETTING_UNITS, without_stamp

_SETTING = re.compile(rf"\d+([.,]\d+)?[ _-]?({SETTING_UNITS})(?![a-z])|rpm[ _-]?\d+")
_LAST_NUMBER = re.compile(r"(?<![a-z\d])\d+\)?$")
_SHOWN = 6


def name_patterns(folder: Path, paths: Sequence[Path]) -> dict[Path, str]:
    """Return each file's name with a star for its time, its counter and settings such as speed."""
    alike: dict[str, dict[Path, list[str]]] = defaultdict(dict)
    for path in paths:
        name = _LAST_NUMBER.sub("*", _SETTING.sub("*", _untimed(folder, path).lower()))
        alike[re.sub(r"\d+", "0", name)][path] = re.split(r"(\d+)", name)
    patterns = {}
    for names in alike.values():
        # A machine's number comes again and again, and a counter doesn't.
        counts = [len(set(column)) for column in zip(*names.values(), strict=True)]
        for path, parts in names.items():
            kept = (
                "*" if count > max(1, len(names) / 2) else part
                for part, count in zip(parts, counts, strict=True)
            )
            patterns[path] = re.sub(r"\*[\W_]*", "*", "".join(kept) + "*")
    return patterns


def of_other_machines(patterns: Collection[str], machine: Machine) -> set[str]:
    """Return the patterns that have some other name, where any has this machine's."""
    names = {letters(name) for name in (machine.id, machine.name) if name}
    own = {pattern for pattern in patterns if names & _runs_of_words(pattern)}
    return {pattern for pattern in patterns if own and letters(pattern)} - own


def check_one_series(
    times: Mapping[Path, datetime], patterns: Mapping[Path, str], *, trial: bool
) -> str | None:
    """Refuse several series of files, or return what is assumed of names that differ.

    A trial goes on if one series ends before the next begins, as when a logger was renamed.
    """
    series: dict[str, list[datetime]] = defaultdict(list)
    for path, time in times.items():
        series[patterns[path]].append(time)
    if len(series) < 2:
        return None
    names = sorted(series, key=lambda name: (-len(series[name]), name))
    listed = ", ".join(f"{name!r} ({len(series[name]):,})" for name in names[:_SHOWN])
    listed += ", ..." * (len(names) > _SHOWN)
    flag = f'--only "name={names[0]}"'
    spans = sorted((min(own), max(own)) for own in series.values() if len(own) > 1)
    side_by_side = any(later[0] <= earlier[1] for earlier, later in pairwise(spans))
    if side_by_side or (len(spans) > 1 and not trial):
        raise InputError(
            f"files named like {listed} may be of different machines or sensors; "
            f'pick this machine\'s, like {flag}, or take all with --only "name=*"'
        )
    return f"Files named like {listed} are taken for one machine's; if they are not, give {flag}."


def _untimed(folder: Path, path: Path) -> str:
    """The time may begin in a folder's name, as in 2026/03/14/08-00-00."""
    name = without_stamp(path.name)
    if name == path.name:
        name = without_stamp(path.relative_to(folder).as_posix()).rpartition("/")[2]
    return name.removesuffix(path.suffix) if path.suffix.lower() in SUFFIXES else name


def _runs_of_words(pattern: str) -> set[str]:
    words = [letters(word) for word in re.findall(r"\d+|[^\W\d_]+", pattern)]
    return {run for at in range(len(words)) for run in accumulate(words[at:])}
