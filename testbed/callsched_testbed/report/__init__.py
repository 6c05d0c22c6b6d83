"""A schedule as one page that needs nothing from the network."""

from callsched_testbed.report.page import write_report

__all__ = ["write_report"]
