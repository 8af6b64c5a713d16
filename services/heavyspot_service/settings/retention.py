"""The [retention] table of the settings file."""

from typing import Annotated

from pydantic import Field

from heavyspot.basics.userfile import Number, Table


class RetentionSettings(Table):
    """How long readings and cleared alerts are kept. Without this table, nothing is deleted.

    Cleared alerts are kept as long as readings, unless `alerts_days` is given.
    """

    readings_days: Annotated[Number, Field(ge=1, le=36_500)]
    alerts_days: Annotated[Number, Field(ge=1, le=36_500)] | None = None
