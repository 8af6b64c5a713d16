"""A microcontroller's serial output, such as "X:0.01,Y:-0.2", rewritten as a table."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from heavyspot_edge.sources.labels import is_unit

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|nan|inf|ovf"
_PAIR = re.compile(
    rf"(?P<label>[^\W\d][\w .\-]{{0,40}}?(?: ?[\[(][^\])]{{1,12}}[\])])?)\"? ?[:=]\s*"
    rf"(?P<value>{_NUMBER})(?![\d:.])"
    # A word after the number is its unit, unless it begins the next label.
    r"(?: {0,3}(?P<unit>[^\s\d,;|:=}\"][^\s,;|:=}]{0,9})(?![^\s,;|}])(?! ?[:=]))?",
    re.I,
)
_MONITOR_STAMP = re.compile(r"^\d\d:\d\d:\d\d\.\d+ -> ")  # the time of arrival, not of the sample
_LEADING_TIME = re.compile(r"^\s*(\d+\.?\d*)[\s,;|]+(?=[^\W\d])")
_MAX_CHARACTERS = 2000
_LOOKED_AT = 400
_USUAL_SHARE = 0.8  # of the samples hold each column; a label that is rarer is a remark

Record = dict[str, str]


def is_labelled(lines: list[str]) -> bool:
    """Return whether the last of these lines give their numbers labels, which repeat."""
    if not any(":" in line or "=" in line for line in lines[-_LOOKED_AT:]):
        return False  # as most are, and a folder has thousands
    some = [line for line in lines[-_LOOKED_AT:] if re.search(r"\d", line)]
    # A table may have one cell like "ID:5", but its other numbers then have no labels.
    paired = (line for line in some if len(re.findall(r"\b\d[\d.]*", _unlabelled(line))) < 2)
    found = [pairs for line in paired if (pairs := _pairs(line))]
    labels = {label for pairs in found for label in pairs}
    values = {v for pairs in found for label, v in pairs.items() if label != "time"}
    repeats = sum(map(len, found)) > 4 * len(labels) and len(values) > len(labels)
    return repeats and len(found) > _USUAL_SHARE * len(some)


def _unlabelled(line: str) -> str:
    if ":" not in line and "=" not in line:
        return line[:80]
    return _PAIR.sub("", _MONITOR_STAMP.sub("", line[:_MAX_CHARACTERS]))


def as_table(head: list[str], lines: Iterable[str]) -> Iterator[str]:
    """Yield a header, and then a line for each line, so that their numbers stay the same.

    Titles stay as remarks. A first or last sample that lacks a value was cut, and is left out.
    """
    counts = Counter(label for line in head[-_LOOKED_AT:] for label in _pairs(line))
    usual = [label for label in counts if counts[label] >= _USUAL_SHARE * max(counts.values())]
    order = dict.fromkeys(label for line in head for label in _pairs(line) if label in usual)
    columns = list(order)
    yield "\t".join(columns)
    record: Record = {}
    has_begun, waiting = False, list[str]()
    for line in lines:
        pairs = {label: value for label, value in _pairs(line).items() if label in order}
        row = ""
        if pairs.keys() & record.keys():  # the sample before lacks a value
            if has_begun:
                waiting[-1:] = ["\t".join(record.get(label, "") for label in columns)]
            record = {}
        record |= pairs
        if len(record) == len(columns):
            row, record, has_begun = "\t".join(record[label] for label in columns), {}, True
            yield from waiting
            waiting.clear()
            yield row
        else:
            waiting.append("")
            if len(waiting) > _LOOKED_AT:
                yield waiting.pop(0)


def _pairs(line: str) -> Record:
    """Return a line's values by label. Its first words and its last unit are those of all."""
    line = _MONITOR_STAMP.sub("", line[:_MAX_CHARACTERS])
    found = list(_PAIR.finditer(line))
    if not found:
        return {}
    labels = [pair["label"].strip() for pair in found]
    units = [pair["unit"] if pair["unit"] and is_unit(pair["unit"]) else "" for pair in found]
    title = line[: found[0].start()].strip(' \t>{"')
    if len(found) > 1 and " " in labels[0] and not any(" " in label for label in labels[1:]):
        title, _, labels[0] = labels[0].rpartition(" ")
    title = title.strip(":= ") if title[:1].isalpha() else ""
    shared = units[-1] if not any(units[:-1]) and all(len(label) == 1 for label in labels) else ""
    time = _LEADING_TIME.match(line)
    return ({"time": time[1]} if time else {}) | {
        f"{title} {label}".strip() + f" [{unit or shared}]" * bool(unit or shared): pair["value"]
        for label, unit, pair in zip(labels, units, found, strict=True)
    }
