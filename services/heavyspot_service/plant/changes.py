"""Changing some keys of a machine file, and leaving its comments and order as they are."""

import codecs
import re
from collections.abc import Callable, MutableMapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import tomlkit
from pydantic import BaseModel, ConfigDict, Field, JsonValue, StrictInt, StrictStr
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, InlineTable

from heavyspot.basics.userfile import decode_text, key_name, marked_encoding, parse_toml
from heavyspot.errors import InputError
from heavyspot.machine import Window

Step = StrictInt | Annotated[StrictStr, Field(min_length=1, max_length=128)]
_NAMED = ("bearings", "planes", "channels")  # their keys are the user's names, in which case counts
_INLINE = ("orders", "geometry")
_HEADER = re.compile(r"""[ \t]*\[\[?(?:[\w. \t-]|"[^"]*"|'[^']*')+\]\]?[ \t]*(?:#.*)?""")
_MARK = " #\ue000"  # a comment that nobody types


class Change(BaseModel):
    """Set the key at `path`, or remove it if `value` is null. A list's index may be its length."""

    model_config = ConfigDict(extra="forbid")

    path: Annotated[tuple[Step, ...], Field(min_length=1, max_length=6)]
    value: JsonValue = None


def spelt(table: Any, step: str, parent: object = None) -> str:
    """Return a key as this table spells it."""
    if parent in _NAMED or step in table:
        return step
    return str(next((key for key in table if key_name(key) == key_name(step)), step))


def with_changes(content: bytes, path: Path, changes: Sequence[Change]) -> bytes:
    """Return the file with these changes made, in their order."""

    def change(document: tomlkit.TOMLDocument) -> None:
        for one in changes:
            _put(document, one.path, one.value)

    return _edited(content, path, change)


def with_window(content: bytes, path: Path, window: Window) -> bytes:
    """Return the file with one more maintenance window."""
    entry = window.model_dump(exclude_defaults=True)

    def change(document: tomlkit.TOMLDocument) -> None:
        count = len(document.get(spelt(document, "maintenance"), ()))
        _put(document, ("maintenance", count), entry)

    return _edited(content, path, change)


def _edited(content: bytes, path: Path, change: Callable[[tomlkit.TOMLDocument], None]) -> bytes:
    name = Path(path.name)
    text = decode_text(content, name)
    parse_toml(text, name)  # its errors are plainer
    try:
        bare, remarks = _lift_remarks(text)
        document = tomlkit.parse(bare)
        change(document)
        edited = _lower_remarks(tomlkit.dumps(document), remarks)
        reads_back = parse_toml(edited, name) == document.unwrap()
    except InputError:
        raise
    except (TOMLKitError, LookupError, TypeError, ValueError, RecursionError):
        reads_back = False
    if not reads_back:
        raise InputError(f"{name}: that change can't be made in this file's layout; edit its text")
    encoding = marked_encoding(content[:400]) or "utf-8"
    if "\r\n" in codecs.decode(content[:4000], encoding, "ignore"):
        edited = edited.replace("\n", "\r\n")
    return edited.encode(encoding, errors="replace")


def _put(document: Any, path: Sequence[int | str], value: object) -> None:
    holder, parent = document, None
    # A header under dotted keys would take the keys after it for its own.
    dotted = any(key and key.is_dotted() and key.key == path[0] for key, _ in document.body)
    for at, step in enumerate(path):
        if isinstance(step, str) and isinstance(holder, MutableMapping):
            key: Any = spelt(holder, step, parent)
            present = key in holder
        elif isinstance(step, int) and isinstance(holder, list) and 0 <= step <= len(holder):
            key, present = step, step < len(holder)
        else:
            raise InputError(f"{'.'.join(map(str, path))}: the file has no such place")
        last = at == len(path) - 1
        if value is None and (last or not present):
            if present:
                _remove(document, holder, key)
            return
        if last or not present:
            inner = value if last else [] if isinstance(path[at + 1], int) else {}
            item = _item(inner, holder, step, top=at == 0, dotted=dotted)
            if isinstance(holder, list) and not present:
                holder.append(item)
            else:
                holder[key] = item
        holder, parent = holder[key], key_name(step) if at == 0 else None


def _item(value: object, holder: Any, step: int | str, *, top: bool, dotted: bool) -> Any:
    if isinstance(value, dict):
        inline = dotted or step in _INLINE or isinstance(holder, InlineTable | tomlkit.items.Array)
        table = (
            tomlkit.inline_table() if inline else tomlkit.table((top and step in _NAMED) or None)
        )
        table.update({key: one for key, one in value.items() if one is not None})
        return table
    if value == [] and top and step in ("alarms", "influence", "maintenance"):
        return tomlkit.aot()
    if isinstance(value, datetime):
        return tomlkit.datetime(value.isoformat().replace("+00:00", "Z"))
    return value


def _remove(document: Any, holder: Any, key: int | str) -> None:
    del holder[key]
    if isinstance(holder, AoT) and not holder:
        for name in [name for name, one in document.items() if one is holder]:
            del document[name]


def _lift_remarks(text: str) -> tuple[str, list[str]]:
    """Take out the remarks over each header, and those at the end, and number the headers.

    tomlkit counts them to the table before: it would put new keys under them, and delete them
    with that table.
    """
    kept: list[str] = []
    remarks: list[str] = []
    for line in (*text.removesuffix("\n").split("\n"), None):
        if line is not None and not _HEADER.fullmatch(line):
            kept.append(line)
            continue
        start = len(kept)
        while start and kept[start - 1].lstrip()[:1] in ("", "#"):
            start -= 1
        # What stands right under a key, and is set off from the header, stays with the key.
        start = next((at for at in range(start, len(kept)) if not kept[at].strip()), start)
        remarks.append("".join(f"{one}\n" for one in kept[start:]))
        kept[start:] = [] if line is None else [f"{line}{_MARK}{len(remarks) - 1}"]
    return "".join(f"{line}\n" for line in kept), remarks


def _lower_remarks(text: str, remarks: list[str]) -> str:
    """Put the remarks back. Only those that touched a removed header go with it."""
    lines = [line.partition(_MARK) for line in text.rstrip("\n").split("\n")]
    left = {int(number) for _, _, number in lines if number} | {len(remarks) - 1}
    over, orphans = {}, ""
    for number, remark in enumerate(remarks):
        if number in left:
            over[number], orphans = orphans + remark, ""
        elif "#" in (apart := remark.rpartition("\n\n")[0]):
            orphans += f"{apart}\n"
    out: list[str] = []
    for line, _, number_text in lines:
        if number_text or _HEADER.fullmatch(line):
            while out and out[-1] == "\n":
                out.pop()
            out.append(over[int(number_text)] if number_text else "\n" * bool(out))
        out.append(f"{line}\n")
    return "".join(out) + over[len(remarks) - 1]
