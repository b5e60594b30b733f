"""From files, folders and tables in any layout to `Observations`, for Python and QGIS alike.

`gathering.open_table` makes one `Table` of the input, and `stations.read_observations` finds the stations, times and
values in it. What needs a library, such as opening a workbook, comes from the front end as `formats.Formats`.
"""
