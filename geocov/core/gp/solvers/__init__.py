"""Kriging systems on metric coordinates: global, local, and shared among the steps of a stack."""
