"""Observations and what they mean: the variable, its steps in time, and their aggregation."""
