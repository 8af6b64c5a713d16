"""Putting the report's page together."""

from jinja2 import Environment, PackageLoader

from heavyspot.assessment import grams
from heavyspot_service.assessor.analysis import Analysis
from heavyspot_service.pages.charts import plotly_script
from heavyspot_service.pages.report_plots import channel_plots, machine_plots


def render_report(analysis: Analysis, *, title: str) -> str:
    """Return the page, with its scripts inside it."""
    templates = Environment(loader=PackageLoader("heavyspot_service.report", "."), autoescape=True)
    templates.filters["grams"] = grams
    return templates.get_template("report.html").render(
        title=title,
        machine=analysis.machine,
        reading=analysis.reading,
        assessment=analysis.assessment,
        machine_plots=machine_plots(analysis),
        channel_plots=channel_plots(analysis),
        plotly=plotly_script().read_text(encoding="utf-8"),
    )
