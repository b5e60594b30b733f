"""Measurements against peers and published figures. Run each from the repository root with `python -m`."""
