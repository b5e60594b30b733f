"""Kriging solvers and random fields, on metric coordinates."""
