"""A folder of old recordings: which files they are, and when each was taken."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path
from statistics import median

from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.sources.contents import Progress
from heavyspot_edge.sources.folder import TEMPORARY
from heavyspot_edge.sources.recording import SUFFIXES, open_recording
from heavyspot_edge.sources.series import check_one_series, name_patterns, of_other_machines
from heavyspot_edge.tables.stamps import (
    UTC_ASSUMED,
    Ambiguous,
    NoZone,
    Order,
    order_shown,
    parse_time,
    stamp_within,
    without_stamp,
)

MAX_FILES = 200_000
_DATE_FOLDER = re.compile(r"\d[\d._ T-]*")
_FOREIGN_SUFFIX = re.compile(r"\.[A-Za-z][A-Za-z\d]{0,7}")  # the .39 of 10.32.39 is none
_LEAST_GAP_S = 2.0  # some file systems keep times no finer, and a copy takes less
_OVERLAP = 0.9  # records back to back may be closed a little unevenly
_NUMBER_THEM = "give the first one's time with --start and their spacing with --every-s"


@dataclass
class Archive:
    """`recordings` are in time order. `others` are no recordings, and `skipped` can't be used."""

    recordings: list[tuple[datetime, Path]] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    others: dict[Path, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def skip(self, path: Path, error: Exception | str) -> None:
        """Note why a file is left out, without naming it twice."""
        self.skipped[path] = str(error).removeprefix(f"{path}: ")


def list_archive(
    folder: Path,
    machine: Machine,
    *,
    zone: tzinfo | None,
    order: Order | None = None,
    trial: bool = False,
    only: str | None = None,
    spacing: tuple[datetime, float] | None = None,
    progress: Progress,
) -> Archive:
    """Date each recording by its name, or its contents, or else by when it was written.

    `spacing` gives the first one's time and the seconds to each next, in the order of their names.
    `only` is a pattern for the names to take. A `trial` may assume what an import must ask.
    """
    archive = Archive()
    paths = sorted(_candidates(folder, archive), key=_natural)
    patterns = name_patterns(folder, paths)
    paths = _picked(paths, patterns, machine, only, archive)
    if spacing:
        first, every_s = spacing
        times = {path: first + timedelta(seconds=at * every_s) for at, path in enumerate(paths)}
    else:
        stamps, undated = _stamps(folder, paths, machine, archive, progress)
        orders = {order_shown(stamp) for stamp in stamps.values()} - {None}
        order = order or (orders.pop() if len(orders) == 1 else None)
        try:
            times = _times(stamps, archive, lambda at: parse_time(at, zone=zone, order=order))
        except NoZone:
            if not trial:
                raise
            times = _times(stamps, archive, lambda at: parse_time(at, zone=UTC, order=order))
            archive.notes.append(UTC_ASSUMED)
        if undated and not times:
            times = _written_times(undated, archive)
        for path in undated.keys() - times.keys():
            archive.skip(path, "has no time in its name or contents, as the other files have")
    if only is None and (note := check_one_series(times, patterns, trial=trial)):
        archive.notes.append(note)
    for path, time in sorted(times.items(), key=lambda item: item[1]):
        if archive.recordings and archive.recordings[-1][0] == time:
            archive.skip(path, f"has the same time as {archive.recordings[-1][1].name}")
        else:
            archive.recordings.append((time, path))
    return archive


def _candidates(folder: Path, archive: Archive) -> Iterator[Path]:
    """Yield the files that may be recordings, also from subfolders such as 2026/03."""
    folders, count = [folder], 0
    while folders:
        for path in folders.pop().iterdir():
            if (count := count + 1) > MAX_FILES:
                raise InputError(f"holds over the limit of {MAX_FILES:,} files; split it by year")
            if path.name.startswith("."):
                continue
            if path.is_dir() and _DATE_FOLDER.fullmatch(path.name) and not path.is_symlink():
                folders.append(path)
            elif path.is_dir():
                archive.others[path] = (
                    "is a folder that is not named after a date; give it by itself"
                )
            elif TEMPORARY.search(path.name):
                archive.others[path] = "is a temporary file, by its name"
            elif _FOREIGN_SUFFIX.fullmatch(path.suffix) and path.suffix.lower() not in SUFFIXES:
                archive.others[path] = "is no recording, by its suffix"
            else:
                yield path


def _picked(
    paths: list[Path], patterns: dict[Path, str], machine: Machine, only: str | None, into: Archive
) -> list[Path]:
    """Return the files that --only picks, or else all but those that name another machine."""
    if only is None:
        foreign = of_other_machines(set(patterns.values()), machine)
        kept = [path for path in paths if patterns[path] not in foreign]
        which = f"that are named after {machine.id!r}"
    else:
        kept = [path for path in paths if fnmatchcase(path.name.lower(), only.lower())]
        which = f"named like {only!r}"
    if paths and not kept:
        raise InputError(f"--only: no file is named like {only!r}; one is {paths[0].name!r}")
    if others := sorted(set(paths) - set(kept)):
        into.notes.append(
            f"Only the files {which} are read. Others, such as {others[0].name!r}: "
            f"{len(others):,}." + ' To take all, give --only "name=*".' * (only is None)
        )
    return kept


def _named_stamps(folder: Path, paths: Sequence[Path]) -> dict[Path, str | None]:
    """Return the time in each name. The other names show what is a counter or a serial number."""
    names = {
        path: path.name if stamp_within(path.name) else path.relative_to(folder).as_posix()
        for path in paths
    }
    counted = any(re.search(r"\*-\d{4}(?!\d)", without_stamp(name)) for name in names.values())
    stamps = {path: stamp_within(name, counted=counted) for path, name in names.items()}
    if len(set(stamps.values())) == 1:
        others = {path: stamp_within(without_stamp(name)) for path, name in names.items()}
        return others if len(set(others.values()) - {None}) > 1 else stamps
    return stamps


def _natural(path: Path) -> list[str]:
    """Sort run9 before run10."""
    return [re.sub(r"\d+", lambda number: number[0].zfill(20), part) for part in path.parts]


def _stamps(
    folder: Path, paths: Sequence[Path], machine: Machine, archive: Archive, progress: Progress
) -> tuple[dict[Path, str], dict[Path, float]]:
    """Return the time that each file states, and the seconds in each recording that states none."""
    stamps, undated = {}, {}
    named = _named_stamps(folder, paths)
    all_alike = len(named) > 1 and len(set(named.values())) == 1
    for done, (path, stamp) in enumerate(named.items()):
        if stamp and (":" in stamp or stamp.isdigit()) and not all_alike:
            stamps[path] = stamp
            continue
        progress(done / len(paths))
        try:
            with open_recording(path, machine) as recording:
                stamp = recording.stamp or stamp  # a date alone in the name is the last resort
                length_s = recording.length / recording.sample_rate_hz
        except InputError as error:
            archive.skip(path, error)
            continue
        if stamp:
            stamps[path] = stamp
        else:
            undated[path] = length_s
    return stamps, undated


def _times(
    stamps: dict[Path, str], archive: Archive, parse: Callable[[str], datetime]
) -> dict[Path, datetime]:
    times = {}
    for path, stamp in stamps.items():
        try:
            times[path] = parse(stamp).astimezone(UTC)
        except Ambiguous as error:
            raise type(error)(f"{path.name}: {error}") from None
        except InputError as error:
            archive.skip(path, error)
    return times


def _written_times(lengths_s: dict[Path, float], archive: Archive) -> dict[Path, datetime]:
    """Return modification times, unless they show that the files were copied or touched since."""
    written_s = [path.stat().st_mtime for path in lengths_s]
    gaps_s = [later - earlier for earlier, later in pairwise(sorted(written_s))]
    numbered = len({re.sub(r"\d+", "", path.name) for path in lengths_s}) == 1
    doubt = None
    if gaps_s and median(gaps_s) < max(_LEAST_GAP_S, _OVERLAP * median(lengths_s.values())):
        doubt = "lie closer together than they could be recorded, as after copying"
    elif numbered and written_s != sorted(written_s):
        doubt = "are not in the order of their numbers"
    elif max(written_s) > (datetime.now(UTC) + timedelta(days=1)).timestamp():
        doubt = "lie in the future"
    if doubt:
        raise InputError(
            "no recording has a time in its name or contents, and their modification times "
            f"{doubt}; {_NUMBER_THEM}"
        )
    archive.notes.append(
        "No recording has a time in its name or contents, so each is dated by when its file was "
        f"last modified. If that is wrong, {_NUMBER_THEM}."
    )
    return {
        path: datetime.fromtimestamp(at, UTC) for path, at in zip(lengths_s, written_s, strict=True)
    }
