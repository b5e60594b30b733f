"""geocov for QGIS. The modules at this level load on Python 3.9 and without SciPy; of core they import only
the table of options.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import Plugin

    return Plugin(iface)
