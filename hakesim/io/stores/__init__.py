"""Results as zarr stores and netCDF files, written whole and read with checks."""
