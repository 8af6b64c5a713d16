"""One analysis as a self-contained page."""

from heavyspot_service.pages.report import render_report

__all__ = ["render_report"]
