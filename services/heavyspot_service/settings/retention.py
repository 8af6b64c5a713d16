"""The [retention] table of the settings file."""

from typing import Annotated

from pydantic import Field

from heavyspot.basics.userfile import Number, Table


class RetentionSettings(Table):
    """How long every reading is kept whole. Without this table, nothing is ever deleted."""

    readings_days: Annotated[Number, Field(ge=1, le=36_500)]
