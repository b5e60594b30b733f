"""Estimators of the covariogram: by likelihood, by least squares, and empirical ones for diagnostics."""
