"""What is read as delimited text. A sheet, or lines with labels, is rewritten first."""

import logging
import tempfile
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from heavyspot.errors import InputError
from heavyspot.machine import Acquisition
from heavyspot_edge.sources.contents import Contents
from heavyspot_edge.sources.labelled import as_table, is_labelled
from heavyspot_edge.sources.lvm import LvmContents
from heavyspot_edge.sources.text import MAX_LINE_CHARACTERS, TextContents
from heavyspot_edge.tables.lines import mended, open_text
from heavyspot_edge.tables.workbook import write_sheet

_HEAD_LINES = 600

log = logging.getLogger(__name__)


def read_text(path: Path, file: BinaryIO, acquisition: Acquisition, closing: ExitStack) -> Contents:
    """Return a text file's columns, or the values of each of its labels."""
    head: list[str] = []
    with suppress(LookupError, ValueError), open_text(path, acquisition.encoding) as opened:
        head = [
            mended(line) for line in islice(iter(lambda: opened.readline(4096), ""), _HEAD_LINES)
        ]
    if "LabVIEW Measurement" in "".join(head[:3]):
        return LvmContents(path, file, acquisition)
    if not is_labelled(head):
        return TextContents(path, file, acquisition)
    copy = _scratch(closing)
    with open_text(path, acquisition.encoding) as opened, copy.open("w", encoding="utf-8") as out:
        lines = map(mended, iter(lambda: opened.readline(MAX_LINE_CHARACTERS), ""))
        out.writelines(f"{row}\n" for row in as_table(head, lines))
    return _read_copy(copy, str(path), Acquisition(), added=1)


def read_workbook(
    path: Path, name: str | None, acquisition: Acquisition, closing: ExitStack
) -> Contents:
    """Return the columns of a workbook's sheet."""
    copy = _scratch(closing)
    try:
        with copy.open("w", encoding="utf-8", newline="") as out:
            sheet = write_sheet(path, name, out, separator="\t")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if sheet.others:
        log.warning("%s: %s", path, sheet.remark(path))
    where = f"{path}:{name}" if name else str(path)
    return _read_copy(copy, where, Acquisition(decimal=acquisition.decimal))


def _scratch(closing: ExitStack) -> Path:
    return Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="heavyspot-")), "copy.tsv")


def _read_copy(copy: Path, where: str, acquisition: Acquisition, *, added: int = 0) -> Contents:
    with copy.open("rb") as file:
        return TextContents(copy, file, acquisition, where=where, added=added)
