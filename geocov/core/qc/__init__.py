"""Finding bad values and bad stations before a model is fitted, with a quick robust model of its own."""

from .findings import COLUMNS, Screening, Suspect
from .run import screen

__all__ = ["COLUMNS", "Screening", "Suspect", "screen"]
