"""From the text and cells of a table to columns of numbers, times and stations, for Python and QGIS alike."""
