"""What a reader has chosen to see, and what a view answers with."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, Field

from heavyspot_service.pages.charts import Plot

ViewName = Literal["trends", "spectrum", "envelope", "waveform", "waterfall", "orbit", "vector"]
_Text = Annotated[str, Field(max_length=255)]


class Choice(BaseModel):
    """`time` picks the nearest waveform, and `recording` an upload in place of the kept ones."""

    view: ViewName | None = None
    channel: _Text = ""
    recording: _Text = ""
    time: AwareDatetime | None = None
    over: AwareDatetime | Literal["baseline", "none"] = "baseline"
    axis: Literal["hz", "cpm", "orders"] = "hz"
    quantity: Literal["usual", "acceleration", "velocity", "displacement"] = "usual"
    reach: Literal["usual", "10", "50", "all"] = "usual"
    scale: Literal["linear", "log"] = "linear"
    lines: Literal["named", "none"] = "named"
    turns: Literal["3", "8", "all"] = "8"
    days: Literal["1", "7", "30", "90", "all"] = "all"


@dataclass(frozen=True)
class Peak:
    """A line of a spectrum. `at` is on the chosen axis, and `name` says what lies there."""

    at: float
    hz: float
    order: float
    size: float
    name: str


@dataclass
class View:
    """Plots, and a sentence under them. With no plot, the sentence says why."""

    plots: list[Plot] = field(default_factory=list)
    caption: str = ""
    peaks: list[Peak] = field(default_factory=list)
    peak_unit: str = ""
    quantity: str = ""  # the one that is shown
