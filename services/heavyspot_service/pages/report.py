"""Putting the report's page together."""

from heavyspot_service.assessor.analysis import Analysis
from heavyspot_service.pages.frame import render_page
from heavyspot_service.pages.quantities import names_of, shown_in
from heavyspot_service.pages.report_plots import channel_plots, machine_plots
from heavyspot_service.settings.units import Units


def render_report(analysis: Analysis, *, title: str, units: Units = "metric") -> str:
    """Return the page, with its scripts inside it."""
    with shown_in(units, names_of([analysis.machine])):
        return render_page(
            "report.html",
            title=title,
            machine=analysis.machine,
            reading=analysis.reading,
            assessment=analysis.assessment,
            machine_plots=machine_plots(analysis),
            channel_plots=channel_plots(analysis),
        )
