"""The balancing card as a page to print."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from heavyspot.assessment import grams, plane_weights_words
from heavyspot.basics.planes import hole_number
from heavyspot.jobs.card import Card
from heavyspot.machine import gost_class


def render_card(card: Card) -> str:
    """Return a page that needs no other file."""
    grade = card.grade_mm_s
    return _template().render(card=card, job=card.job, gost_class=grade and gost_class(grade))


@cache
def _template() -> Template:
    loader = PackageLoader("heavyspot_service.jobs", ".")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    templates.filters |= {"grams": grams, "weights": plane_weights_words, "hole": hole_number}
    return templates.get_template("card.html")
