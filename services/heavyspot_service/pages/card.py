"""The balancing card as a page to print."""

from heavyspot.jobs.card import Card
from heavyspot.machine import gost_class
from heavyspot_service.pages.frame import render_page


def render_card(card: Card) -> str:
    """Return a page that needs no other file."""
    grade = card.grade_mm_s
    return render_page(
        "card.html", plots=False, card=card, job=card.job, gost_class=grade and gost_class(grade)
    )
