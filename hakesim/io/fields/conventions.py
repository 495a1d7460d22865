"""What the CF conventions ask of a field."""

import xarray as xr

_STANDARD_NAMES = {"degrees_north": "latitude", "degrees_east": "longitude"}


def with_cf_attributes(field: xr.Dataset, made_by: str) -> xr.Dataset:
    """The field with a title and history, and with standard names for all its positions."""
    field = field.copy()
    for values in field.variables.values():
        if name := _STANDARD_NAMES.get(values.attrs.get("units", "")):
            values.attrs["standard_name"] = name
    species = field.attrs["species"] or "fish"
    label = " (simulated)" * (field.attrs["data_origin"] == "simulated")
    return field.assign_attrs(
        Conventions="CF-1.10",
        title=f"Abundance of {species} by year, length and place{label}",
        history=f"Made by hakesim.{made_by}",
    )
