"""The simulation studies of the papers behind geocov, rerun beside their published figures."""
