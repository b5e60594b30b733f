"""Plots and the HTML report. This is the only part of core that imports matplotlib, so import it lazily."""

from .curves import draw_lags, draw_spectrum
from .page import notebook_html, render_report, write_report
from .panels import draw_model

__all__ = ["draw_lags", "draw_model", "draw_spectrum", "notebook_html", "render_report", "write_report"]
