"""Held-out accuracy on distinct networks, against other tools. benchmarks/README.md has the method."""
