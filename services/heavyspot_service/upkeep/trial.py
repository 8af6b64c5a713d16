"""One machine's readings from a source, in time order, for a replay that stores nothing."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from heavyspot.basics.userfile import suggest
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot.reading import Reading, parse_reading
from heavyspot_service.upkeep.gathering import Entry
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.source import Account, Progress, is_json_lines, naming, read_source


def trial_readings(
    path: Path, machine: Machine, hints: Hints, account: Account, progress: Progress
) -> Iterator[Reading]:
    """Yield the readings, and enter in `account` what was assumed or left out."""
    count, plant = 0, {machine.id: machine}
    with naming(path):
        if is_json_lines(path):
            lines = read_source(path, plant, hints, account, lambda share: progress(0.1 * share))
            entries = _in_order(lines, machine, hints, account, progress)
        else:
            entries = read_source(path, plant, hints, account, progress)
        for place, entry in entries:
            if reading := _parsed(place, entry, account):
                if machine.renamed(reading.channels).keys() & machine.channels.keys():
                    count += 1
                    yield reading.model_copy(update={"machine": machine.id})
                else:
                    name = next(iter(reading.channels))
                    fix = suggest(name, machine.channels)
                    account.leave_out(place, f"no channel {name!r} is declared; {fix}")
        if not count:
            raise InputError(f"gives no readings{account.excerpt}")


def _parsed(place: int | str, entry: bytes | InputError, account: Account) -> Reading | None:
    try:
        if isinstance(entry, InputError):
            raise entry
        return parse_reading(entry)
    except InputError as error:
        account.leave_out(place, error)
        return None


def _in_order(
    entries: Iterable[Entry], machine: Machine, hints: Hints, account: Account, progress: Progress
) -> Iterator[Entry]:
    """Sort this machine's lines. As in the store, the first with a time is the one that counts."""
    found: dict[str, dict[int, Entry]] = defaultdict(dict)
    for place, entry in entries:
        if reading := _parsed(place, entry, account):
            first, payload = found[reading.machine].setdefault(reading.time_us, (place, entry))
            if payload != entry:
                account.leave_out(place, f"has the time of line {first}, but other values")
    if not found:
        return
    name = hints.only.get("machine", machine.id if len(found) > 1 else next(iter(found)))
    if name not in found:
        raise InputError(
            f"holds no readings of {name!r}; pick a machine with --only machine=ID, "
            f"and {suggest(name, found)}"
        )
    if len(found) > 1:
        others = sum(len(lines) for other, lines in found.items() if other != name)
        account.notes.append(f"Only {name!r} is read. Readings of other machines: {others:,}.")
    own = sorted(found[name].items())
    for done, (_, entry_at) in enumerate(own):
        progress(0.1 + 0.9 * done / len(own))
        yield entry_at
