"""Every heuristic and threshold on the way from observations to a model."""
