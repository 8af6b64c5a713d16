"""Whose units a request's page is in. The API's own figures are always metric."""

from typing import cast, get_args

from fastapi import Request

from heavyspot_service.api.context import TheService
from heavyspot_service.pages.quantities import READER, Reader, names_of
from heavyspot_service.settings.units import Units

# The browser keeps the choice in a cookie. An open page sends its own as a header, so that a
# choice made in another tab can't change the unit beside a half-typed figure.
UNITS = "heavyspot-units"


async def choose_units(request: Request, service: TheService) -> None:
    """This runs in the request's own task, whose context the route's thread then inherits."""
    asked = (request.headers.get(UNITS), request.cookies.get(UNITS))
    units = next((one for one in asked if one in get_args(Units)), service.settings.units)
    READER.set(Reader(cast(Units, units), lambda: names_of(service.plant.machines.values())))
