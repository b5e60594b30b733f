"""The one order of work and the one table of options, which Python, the command line and QGIS share.

Nothing is imported here, so that `geocov --help` and QGIS's dialogs can read the table without NumPy.
"""
