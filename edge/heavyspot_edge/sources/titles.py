"""What the title lines of a text file state: its rate, its speed and its units."""

import re

from heavyspot_edge.sources.labels import SECONDS, is_unit, time_unit
from heavyspot_edge.tables.cells import letters, parse_number
from heavyspot_edge.tables.lines import split_cells

_MAX_CHARACTERS = 200
_FACT = re.compile(
    r"[#%/\s\"]*(?P<name>[A-Za-z][A-Za-z_ /.()\[\]\u00b5\u03bc]{0,40}?)[\"\s:=,;|]+(CH\d: *)?"
    r"(?P<value>\d+([.,]\d+)?([eE][+-]?\d+)?)[\"\s,;|]*"
    r"(?P<unit>[km]?(hz|sa?/s|sps)|samples/s(ec)?|rpm|[mun\u00b5\u03bc]?s(ec(onds?)?)?)?[\"\s,;|]*",
    re.I,
)
_BRACKETED = re.compile(r"(.+?)\s*[\[(](.+)[\])]")
_RATE_UNIT = re.compile(r"([kKM]?)(?i:hz|sa?/s|sps|samples/s(ec)?)")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6}
_INTERVAL = re.compile(
    r"(x|t|time|horizontal)?inc(r|rement)?|(sampl(e|ing)|time|t)(interval|period|step)"
    r"|d[tx]|delta[tx]|hresolution"
)
_UNIT_KEY = re.compile(r"(y|v|vertical|channel|eng|engineering|axis|yaxis)?units?(label)?")


def is_fact(line: str) -> bool:
    """Return whether a line gives one number a name, like "Sample rate: 25600 Hz"."""
    fact = _FACT.fullmatch(line) if len(line) < _MAX_CHARACTERS else None
    return bool(fact and not ("," in fact["value"] and "," in line[: fact.start("value")]))


def stated_facts(above: list[str], separator: str | None, width: int) -> dict[str, float]:
    """Return the named numbers: rates in Hz, and the time between samples as "dt_s".

    An oscilloscope puts them in its header rows too, beyond the `width` of the samples.
    """
    spare = [split_cells(line, separator)[width:][:8] for line in above[-2:]]
    beside = [cell for row in spare for cell in row]
    if len(spare) == 2:
        beside += [f"{name}={value}" for name, value in zip(*spare, strict=False)]
    rows = (split_cells(line, separator) for line in above[-100:])
    beside += [f"{row[0]}={row[1]}" for row in rows if len(row) > 2 and row[0] in row[2:]]
    found = (_fact(text, separator) for text in [*above, *beside] if is_fact(text))
    return dict(fact for fact in found if fact)


def stated_units(above: list[str], separator: str | None, width: int) -> list[str]:
    """Return each column's unit by a line like "Vertical Units,V,V" or "Unit: g"."""
    for line in reversed(above[-100:]):
        key, *cells = split_cells(line.lstrip("#%/ "), separator) or [""]
        if keyed := re.fullmatch(r"([\w ]+?)\s*[:=]\s*([^,;|\t]+)[\s,;|]*", line.lstrip("#%/ ")):
            key, cells = keyed[1], [keyed[2].strip()]
        if key in cells:  # the key stands before each channel's value
            cells = [cell for cell in cells if cell and cell != key]
        cells = [re.sub(r"^CH\d: *", "", cell).strip("[]() ") for cell in cells]
        if _UNIT_KEY.fullmatch(letters(key)) and cells:
            if len(cells) == 1 and is_unit(cells[0]) and not time_unit(cells[0]):
                return cells * width
            if len(cells) in (width - 1, width):
                return ["", *cells][-width:]
    return [""] * width


def _fact(text: str, separator: str | None) -> tuple[str, float] | None:
    fact = _FACT.fullmatch(text)
    # 25.600 could be a fraction or thousands, and a comma could part two cells.
    if not fact or re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", fact["value"]):
        return None
    is_comma = "," in fact["value"]
    value = parse_number(fact["value"], "," if is_comma else ".")
    if value is None or (is_comma and separator == ","):
        return None
    name, unit = fact["name"].strip(), fact["unit"] or ""
    if (bracketed := _BRACKETED.fullmatch(name)) and bracketed[2].lower() != "rpm":
        name, unit = bracketed[1], unit or bracketed[2]
    if _INTERVAL.fullmatch(letters(name)) and (time_unit(unit) or (not unit and value < 0.1)):
        return "dt_s", value * SECONDS[time_unit(unit) or "s"]
    if rate := _RATE_UNIT.fullmatch(unit):
        is_bare_rate = letters(name) in ("rate", "scanrate", "datarate", "odr")
        is_sampling = is_bare_rate and (letters(name) != "rate" or "hz" not in unit.lower())
        return "sample rate" if is_sampling else name, value * _PREFIXES[rate[1]]
    return None if time_unit(unit) else (name, value)
