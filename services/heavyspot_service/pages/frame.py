"""Filling in a page that needs no other file."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from heavyspot.assessment import grams, plane_weights_words
from heavyspot.basics.planes import hole_number
from heavyspot.events import PlaneWeight
from heavyspot.jobs.guide import PlaneView
from heavyspot_service.pages import quantities, words
from heavyspot_service.pages.charts import plotly_script
from heavyspot_service.pages.sentences import in_units


def weights(listed: Sequence[PlaneWeight], planes: Mapping[str, PlaneView] | None = None) -> str:
    """Return weights as a list, plane by plane, with any radius that is not its plane's own."""
    elsewhere = [
        f"; the {grams(one.mass_g)} at a radius of {one.radius_mm:g} mm"
        for one in listed
        if planes
        and one.plane in planes
        and one.radius_mm not in (None, planes[one.plane].radius_mm)
    ]
    return in_units(plane_weights_words(listed) + "".join(elsewhere), listed)


# How the templates here and the console's write what is measured.
FILTERS: dict[str, Callable[..., Any]] = {
    "hole": hole_number,
    "in_units": in_units,
    "mass": quantities.mass,
    "number": words.number,
    "quantity": quantities.quantity,
    "scale_of": quantities.scale_of,
    "scaled": quantities.scaled,
    "stated_unit": quantities.stated_unit,
    "unbroken": words.unbroken,
    "weights": weights,
}


def render_page(template: str, /, *, plots: bool = True, **values: Any) -> str:
    """Return the page. With `plots`, the script that draws them is inside it."""
    script = plotly_script().read_text(encoding="utf-8") if plots else ""
    return _templates().get_template(template).render(plotly=script, **values)


@cache
def _templates() -> Environment:
    loader = PackageLoader("heavyspot_service.pages")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    templates.filters |= FILTERS
    return templates
