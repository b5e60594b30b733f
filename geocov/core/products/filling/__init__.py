"""Gaps in stations' records, filled from the model and from what each station's own record adds to it."""

from .clock import with_missing_steps
from .table import Gaps, fill_records, predict_at, summary_at

__all__ = ["Gaps", "fill_records", "predict_at", "summary_at", "with_missing_steps"]
