"""report.html: one file for the customer that needs nothing beside it, no script and no network."""

from mzwatch.results.report.page import write_report

__all__ = ["write_report"]
