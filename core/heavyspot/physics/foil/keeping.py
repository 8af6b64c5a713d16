"""Writing a threshold into its machine file, and leaving every other byte as it was."""

import re
import tempfile
from pathlib import Path
from shutil import copymode

from heavyspot.basics.userfile import marked_encoding, read_toml
from heavyspot.errors import InputError
from heavyspot.machine import KeptThreshold, load_machine, machine_from

_HEADING = "[foil_threshold]  # from `heavyspot calc foil --save`"
_KEYS = "|".join(KeptThreshold.model_fields)
_OLD = re.compile(
    rf"^[ \t]*\[[ \t]*foil[_-]threshold[ \t]*\].*(?:\n\s*(?:{_KEYS})[ \t]*=.*)*\n?", re.M | re.I
)


def keep_threshold(path: Path, kept: KeptThreshold) -> None:
    """Add the table or replace it. The file changes in one step, and only if it reads back."""
    before, target = load_machine(path), path.resolve()
    values = kept.model_dump(exclude_none=True).items()
    lines = [f'{k} = "{v}"' if isinstance(v, str) else f"{k} = {v:.0f}" for k, v in values]
    try:
        raw = target.read_bytes()
        # Latin-1 carries any byte through, and the new lines are ASCII.
        encoding = marked_encoding(raw[:400]) or "latin-1"
        encoding = "latin-1" if encoding == "utf-8-sig" else encoding
        text = raw.decode(encoding)
        end = "\r\n" if "\r\n" in text else "\n"
        table = end.join([_HEADING, *lines, ""])
        text, replaced = _OLD.subn(lambda _: table, text, count=1)
        if not replaced:
            text += end * (1 if text.endswith("\n") else 2) + table
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as folder:
            draft = Path(folder) / path.name
            draft.write_bytes(text.encode(encoding))
            if not _only_adds(draft, path, before.model_dump(exclude={"foil_threshold"})):
                raise InputError(
                    f"{path}: can't be rewritten safely; put this in it by hand: "
                    f"[foil_threshold] {', '.join(lines)}"
                )
            copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _only_adds(draft: Path, path: Path, before: dict[str, object]) -> bool:
    try:
        return machine_from(read_toml(draft), path).model_dump(exclude={"foil_threshold"}) == before
    except InputError:
        return False
