"""The [health] table of the settings file."""

from typing import Annotated

from pydantic import AfterValidator, Field, SecretStr

from heavyspot.basics.userfile import Table
from heavyspot_service.access.secret import Secret


def _web_address(url: SecretStr) -> SecretStr:
    import httpx

    try:
        parsed = httpx.URL(url.get_secret_value())
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise ValueError('must be a web address, like "https://watcher.plant.example/ping/KEY"')
    return url


class HealthSettings(Table):
    """A part that has got nothing done for `stall_s` is stalled.

    `heartbeat_url` is fetched every `heartbeat_s`, for as long as the service is healthy.
    """

    stall_s: Annotated[float, Field(ge=1, le=3600)] = 60
    heartbeat_url: Annotated[Secret, AfterValidator(_web_address)] | None = None
    heartbeat_s: Annotated[float, Field(ge=0.1, le=86_400)] = 60
