"""Arrays in, arrays out. This package is copied into the QGIS plugin, so its imports are relative."""
