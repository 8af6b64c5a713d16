"""The units in which pages are shown."""

from typing import Literal

Units = Literal["metric", "imperial"]
