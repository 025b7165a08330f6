"""The report: one HTML page that holds its own styles and pictures."""

from hybrid_calib_ros.quality.report.page import render_report

__all__ = ["render_report"]
