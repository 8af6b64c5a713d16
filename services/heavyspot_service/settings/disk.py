"""The [disk] table of the settings file."""

from typing import Annotated

from pydantic import Field

from heavyspot.basics.userfile import Number, Positive, Table


class DiskSettings(Table):
    """`capacity_gb` is the most that the store may take. PostgreSQL's disk is known only by it."""

    warn_days: Annotated[Number, Field(ge=1, le=3650)] = 30
    capacity_gb: Annotated[Positive, Field(le=1e9)] | None = None
