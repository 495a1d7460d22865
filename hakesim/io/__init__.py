"""Tables in; zarr and netCDF in and out."""
