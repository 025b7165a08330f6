"""The report of a camera, and that of a rig: each one HTML page that holds its own styles and pictures."""

from hybrid_calib_ros.quality.report.page import render_report
from hybrid_calib_ros.quality.report.rig_page import render_rig_report

__all__ = ["render_report", "render_rig_report"]
