"""Finding the table in a text file or a sheet: its encoding, separator and names, and what stands around it."""
