"""Model files: the present format, and pure upgrades of the earlier ones."""
