"""A calculation's plots as one self-contained page."""

from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, PackageLoader

from heavyspot.errors import InputError
from heavyspot_service.cli.output import say
from heavyspot_service.pages.charts import Figure, plotly_script


def write_page(path: Path, title: str, figures: Mapping[str, Figure]) -> None:
    """Write the figures under their captions."""
    loader = PackageLoader("heavyspot_service.cli.calc", ".")
    page = Environment(loader=loader, autoescape=True).get_template("page.html")
    script = plotly_script().read_text(encoding="utf-8")
    try:
        path.write_text(page.render(title=title, figures=figures, plotly=script), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    say(f"The plots are in {path}.", err=True)
