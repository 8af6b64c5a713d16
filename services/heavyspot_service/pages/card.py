"""The balancing card as a page to print."""

from heavyspot.jobs.card import Card
from heavyspot.machine import gost_class
from heavyspot_service.pages.frame import render_page
from heavyspot_service.pages.quantities import shown_in
from heavyspot_service.settings.units import Units


def render_card(card: Card, *, units: Units = "metric") -> str:
    """Return a page that needs no other file."""
    job, grade = card.job, card.grade_mm_s
    channels = [name for run in job.runs if run.measurement for name in run.measurement.x1]
    with shown_in(units, [job.name, *job.planes, *card.bearings, *channels]):
        return render_page(
            "card.html", plots=False, card=card, job=job, gost_class=grade and gost_class(grade)
        )
