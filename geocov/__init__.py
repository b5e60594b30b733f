"""Kriged maps with honest uncertainty, from a covariogram learned from the data."""
