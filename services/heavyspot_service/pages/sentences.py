"""heavyspot's own sentences in the reader's units and time.

They are written in metric units and stored as text, in alerts and on cards, so they are converted
as they are shown. A figure changes only together with its unit: whatever is missed is still true.
Users' notes never come this way, and their names are passed over.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from decimal import Decimal

from markupsafe import Markup
from pydantic import BaseModel

from heavyspot.assessment import grams
from heavyspot_service.pages.quantities import GRAM, READER, is_imperial, mass, scale_of
from heavyspot_service.pages.words import number, unbroken

_FIGURE = r"(?<![\w.])(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[+-]\d\d)?(?![.,]?\d)"
_UNIT = r"(?:g·mm|mm/s|mm|[uµ]m|kg|g|N)(?: rms| pk| pp)?(?![\w/·])|\(?uncalibrated\)?"
# These words lead a figure that shares its unit with the quantity before it.
_SHARING = r"up from |vector by |the limit of |the permissible |your alarm (?:['\"].*?['\"] )?at "
_PIECE = (
    rf"(?P<lead>{_SHARING})?(?P<figure>{_FIGURE})(?: (?P<unit>{_UNIT}))?"
    rf"|(?P<verb>(?:went|fell|rose) from )(?P<then>{_FIGURE})(?= to {_FIGURE} (?P<later>{_UNIT}))"
)
_QUANTITY = re.compile(rf"{_FIGURE} (?:{_UNIT})")
_NAMING = r"(?:(?<=plane )|(?<=channel )|(?<=bearing )|(?<=['\"])|(?<= at )|(?<=: )|(?<=the ))"
_PHRASES = {
    "unbalance in g·mm": "unbalance in oz·in",
    "masses are in grams": "masses are in ounces",
    "radii are in millimetres": "radii are in inches",
}
_TIME = re.compile(r"(\d{4}-\d\d-\d\d \d\d:\d\d) UTC")
_LEAST_FIGURES = 3  # "5 g" is 5.00 g, since sentences drop their last zeros


def in_units(text: str, source: object = None) -> str:
    """Return a sentence in the reader's units.

    `source` is what it was written from. Its weights are converted from their own masses, and not
    from the rounded ones, so that they read the same in a sentence and on a drawing.

    >>> from heavyspot_service.pages.quantities import shown_in
    >>> with shown_in("imperial"):
    ...     in_units("1X went from 1.27 to 5.08 mm/s rms; add 28.3 g")
    '1X went from 0.05 to 0.2 in/s rms; add 1 oz'
    """
    if not is_imperial() or not _QUANTITY.search(text):
        return _with_phrases(text) if is_imperial() else text
    masses, last_unit = _masses(source), ""

    def converted(found: re.Match[str]) -> str:
        nonlocal last_unit
        lead, figure, unit = found["lead"] or "", found["figure"], found["unit"]
        if found["then"]:
            return found["verb"] + _figure(found["then"], _key(found["later"]))
        if not figure or not (unit or (lead and last_unit)):
            return found[0]
        if unit == "g" and not lead:  # after "the limit of", it is an acceleration
            last_unit = ""
            return masses.get(found[0]) or f"{_figure(figure, GRAM)} oz"
        last_unit = _key(unit or last_unit)
        return f"{lead}{_figure(figure, last_unit)}" + f" {scale_of(last_unit).label}" * bool(unit)

    return _with_phrases(re.sub("|".join([*_name_patterns(text), _PIECE]), converted, text))


def for_page(when: Callable[[datetime], str], text: str, source: object = None) -> Markup:
    """Return a sentence for a page whose times, and plots, are as `when` gives them."""
    pieces = _TIME.split(unbroken(in_units(text, source)))
    return Markup().join(_time(piece, when) if at % 2 else piece for at, piece in enumerate(pieces))


def _time(text: str, when: Callable[[datetime], str]) -> str:
    try:
        return when(datetime.fromisoformat(text).replace(tzinfo=UTC))
    except (ValueError, OverflowError):  # a name that only looks like a time
        return f"{text} UTC"


def _with_phrases(text: str) -> str:
    for metric, imperial in _PHRASES.items():
        text = text.replace(metric, imperial)
    return text


def _key(unit: str) -> str:
    return unit.replace("µ", "u")


def _figure(written: str, unit: str) -> str:
    """Return the roundest figure that the written one can stand for: 28.3 g is 1 oz."""
    factor, metric = scale_of(unit).factor, Decimal(written.replace(",", ""))
    if factor == 1:
        return written
    figures = max(_LEAST_FIGURES, len(metric.as_tuple().digits))
    value, slack = factor * float(metric), factor * 10.0 ** (metric.adjusted() - figures + 1) / 2
    rounder = (float(f"{value:.{count}g}") for count in range(1, _LEAST_FIGURES))
    return number(next((one for one in rounder if abs(one - value) <= slack), value))


def _name_patterns(text: str) -> list[str]:
    """A name that is nothing but a quantity, like a plane "400 mm", is one where names stand."""
    names = (name for name in READER.get().spaced_names if name in text and _QUANTITY.search(name))
    return [
        _NAMING * bool(_QUANTITY.fullmatch(name))
        + rf"(?<![\w.])(?<!\d,){re.escape(name)}(?![\w/·]| rms| pp| at \d)"
        for name in sorted(names, key=len, reverse=True)
    ]


def _masses(source: object) -> dict[str, str]:
    """Return each weight as sentences give it, and as it is shown, unless two can't be told."""
    shown = defaultdict(set)
    for mass_g in _masses_g(source):
        shown[grams(mass_g)].add(mass(mass_g))
    return {written: texts.pop() for written, texts in shown.items() if len(texts) == 1}


def _masses_g(source: object) -> Iterator[float]:
    if isinstance(source, BaseModel):
        fields = vars(source)
        if "mass_g" in fields:
            yield fields["mass_g"]
        source = fields
    if isinstance(source, Mapping | list | tuple):
        for part in source.values() if isinstance(source, Mapping) else source:
            yield from _masses_g(part)
