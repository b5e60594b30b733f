"""Files and xarray objects in and out."""
