"""The [health] table of the settings file."""

from typing import Annotated

from pydantic import Field

from heavyspot.basics.userfile import Table


class HealthSettings(Table):
    """A part that has got nothing done for `stall_s` is stalled."""

    stall_s: Annotated[float, Field(ge=1, le=3600)] = 60
