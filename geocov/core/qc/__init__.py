"""Finding bad values and bad stations before a model is fitted, with a quick robust model of its own.

1. Showers go to a square-root scale. Other positive variables, temperatures apart, take the plain, root or log scale on
   which differences between neighbours depend least on their level (`scale`).
2. In a stack, median polish takes out each station's constant offset, except for showers (`robust`).
3. Each value is kriged from its nearest trusted neighbours in its step, with the best of three power variograms
   (`neighbours`). Covariates get robust slopes in each step; those derived from the terrain are not used.
4. Its standard error comes from clipped residuals of the step, the station and its surroundings, and is widened for
   small networks, stated errors and covariates beyond the others' range (`departures`).
5. Steps 3 and 4 repeat without the worst value of each neighbourhood, so that one typo neither hides another nor
   condemns its neighbours. Suspect stations are barred in a second pass or, in a long record, from the start (`run`).

An early or late station that is kept is probably read at another hour. It is right about its own day, so it is the one
kind of suspect that the fit still learns from.
"""

from .findings import COLUMNS, Screening, Suspect
from .run import screen

__all__ = ["COLUMNS", "Screening", "Suspect", "screen"]
