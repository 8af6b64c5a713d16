"""The [waveforms] table of the settings file."""

from typing import Annotated

from pydantic import Field

from heavyspot.basics.userfile import Number, Table


class WaveformSettings(Table):
    """How much room each machine's waveforms may take in the store."""

    budget_mb: Annotated[Number, Field(ge=0.1, le=10_000)] = 50.0
