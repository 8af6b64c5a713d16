"""From a template to a page."""

import operator
from functools import cache, partial
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from sqlalchemy import func, select

from heavyspot_service import clock
from heavyspot_service.alerts.records import IS_OPEN
from heavyspot_service.api.context import Parts
from heavyspot_service.api.health import refused_clients
from heavyspot_service.pages import charts, quantities, words
from heavyspot_service.pages.frame import FILTERS
from heavyspot_service.pages.sentences import for_page
from heavyspot_service.store.schema import alerts


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("heavyspot_service.console"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    shown = (
        words.verdict,
        words.capital,
        words.without_keys,
        words.percent,
        words.degrees,
    )
    timed = (words.age, words.days_to, words.day, words.local_day, words.moment, charts.instant)
    templates.filters |= {function.__name__: function for function in (*shown, *timed)}
    templates.filters |= FILTERS
    templates.filters |= {"said": partial(for_page, words.moment), "to_edit": quantities.to_edit}
    templates.globals |= {"zip": zip, "GRAM": quantities.GRAM}
    templates.tests["contains"] = operator.contains
    return templates


def render(template: str, /, **values: Any) -> str:
    """Return a template filled in."""
    return _templates().get_template(template).render(now=clock.now(), **values)


def page(request: Request, template: str, /, *, status: int = 200, **values: Any) -> HTMLResponse:
    """Return a page, with what its frame shows of the whole service."""
    service: Parts = request.app.state.service
    unseen = select(func.count()).select_from(alerts).where(IS_OPEN, alerts.c.state == "raised")
    with service.database.read() as connection:
        new_alerts = connection.execute(unseen).scalar_one()
    text = render(
        template,
        chosen_units=quantities.READER.get().units,
        operator=request.state.role == "operator",
        has_login=service.settings.access.has_tokens,
        simulated=service.simulated,
        problem=service.problem,
        stalls=service.stalls,
        faulty_files=service.plant.problems,
        unread=service.plant.unread,
        refused_clients=refused_clients(service),
        new_alerts=new_alerts,
        **values,
    )
    return HTMLResponse(text, status)
