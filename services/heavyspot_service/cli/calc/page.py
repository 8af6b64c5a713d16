"""A calculation's plots as one self-contained page."""

from collections.abc import Mapping
from pathlib import Path

from heavyspot.errors import InputError
from heavyspot_service.cli.output import say
from heavyspot_service.pages.charts import Figure
from heavyspot_service.pages.frame import render_page


def write_page(path: Path, title: str, figures: Mapping[str, Figure]) -> None:
    """Write the figures under their captions."""
    page = render_page("plots.html", title=title, figures=figures)
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    say(f"The plots are in {path}.", err=True)
