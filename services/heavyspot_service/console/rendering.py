"""From a template to a page."""

import operator
from functools import cache
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from sqlalchemy import func, select

from heavyspot.assessment import grams, plane_weights_words
from heavyspot.basics.planes import hole_number
from heavyspot_service import clock
from heavyspot_service.alerts.records import IS_OPEN
from heavyspot_service.api.context import Parts
from heavyspot_service.api.health import refused_clients
from heavyspot_service.pages import charts, quantities, words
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
        words.unbroken,
        words.without_keys,
        words.number,
        words.percent,
        words.degrees,
    )
    timed = (words.age, words.days_to, words.day, words.moment)
    templates.filters |= {function.__name__: function for function in (*shown, *timed, grams)}
    measured = (quantities.quantity, quantities.scaled, quantities.scale_of, quantities.stated_unit)
    templates.filters |= {function.__name__: function for function in (*measured, charts.instant)}
    templates.globals["zip"] = zip
    templates.filters |= {"weights": plane_weights_words, "hole": hole_number}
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
        operator=request.state.role == "operator",
        has_login=service.settings.access.has_tokens,
        simulated=service.simulated,
        problem=service.problem,
        faulty_files=service.plant.problems,
        refused_clients=refused_clients(service),
        new_alerts=new_alerts,
        **values,
    )
    return HTMLResponse(text, status)
