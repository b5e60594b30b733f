"""How results look in QGIS: names, colours, style files, their place among the layers, time, and the print layout."""
