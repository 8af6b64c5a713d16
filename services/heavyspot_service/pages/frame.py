"""Filling in a page that needs no other file."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from heavyspot.assessment import grams, plane_weights_words
from heavyspot.basics.planes import hole_number
from heavyspot_service.pages.charts import plotly_script


def render_page(template: str, /, *, plots: bool = True, **values: Any) -> str:
    """Return the page. With `plots`, the script that draws them is inside it."""
    script = plotly_script().read_text(encoding="utf-8") if plots else ""
    return _templates().get_template(template).render(plotly=script, **values)


@cache
def _templates() -> Environment:
    loader = PackageLoader("heavyspot_service.pages")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    templates.filters |= {"grams": grams, "weights": plane_weights_words, "hole": hole_number}
    return templates
