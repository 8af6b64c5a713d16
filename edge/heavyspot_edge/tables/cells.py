"""Numbers and names, as people and spreadsheets write them in a cell."""

import re
import unicodedata
from functools import lru_cache

ABSENT = re.compile(r"|-+|#?n/?a|nan|null|none", re.I)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.I)
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+([{mark}]\d+|\.)?|[{mark}]\d+)([eEdD][+-]?\d+)?", re.A)
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d+)?", re.A)
    for mark, other in (".,", ",.")
}
_SURELY_POINT = re.compile(r"-?(0\.\d+|\d+\.(\d\d?|\d{4,}))", re.A)
_SPACED = re.compile("[+-]?[1-9]\\d{0,2}([ '\u2019\u00a0\u202f]\\d{3})+([.,]\\d+)?", re.A)


def letters(name: str) -> str:
    """Return a name without case, blanks or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name)).casefold()


def parse_number(cell: str, decimal: str, *, grouped: bool = False) -> float | None:
    """Return a cell's number, if it is one. `grouped` takes the other mark for thousands.

    >>> parse_number("-1.234,5", ",", grouped=True), parse_number("1.234", ",")
    (-1234.5, None)
    """
    cell = cell.replace("\u2212", "-")
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^\d.,+-]", "", cell)
    if _PLAIN[decimal].fullmatch(cell):
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    if grouped and _GROUPED[decimal].fullmatch(cell):
        return float(cell.replace("," if decimal == "." else ".", "").replace(",", "."))
    return float(cell) if _NOT_FINITE.fullmatch(cell) else None


@lru_cache(maxsize=1024)  # a layout asks about the same cells several times
def decimal_marks(cell: str) -> str:
    """Return the decimal marks with which a cell is a number: one, both or none."""
    if _SURELY_POINT.fullmatch(cell):  # most cells, so it comes first
        return "."
    return "".join(mark for mark in ".," if parse_number(cell, mark, grouped=True) is not None)
