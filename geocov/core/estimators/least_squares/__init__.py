"""Estimators that fit valid functions through a lag estimate."""
