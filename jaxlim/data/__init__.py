"""Files, pandas and xarray objects, checks, preprocessing and saved fits."""
