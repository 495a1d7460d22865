"""The rules of CF-1.10 that bear on a field, checked on the file itself."""

import re

import netCDF4
import numpy as np
import pytest

import hakesim as hs

UNITS = {"1", "cm", "m", "km2", "year", "degrees_north", "degrees_east"}  # all known to UDUNITS
POSITIONS = {"degrees_north": "latitude", "degrees_east": "longitude"}


@pytest.mark.parametrize("kind", ["simulated", "fitted", "read"])
def test_a_saved_field_follows_cf(kind, simulated, geopop, tmp_path):
    fields = {"simulated": simulated[2], "fitted": hs.length_to_age(geopop)}
    hs.save(fields.get(kind, hs.read_field(geopop, cell_km=80)), tmp_path / "field.nc")
    with netCDF4.Dataset(tmp_path / "field.nc") as file:
        assert file.Conventions == "CF-1.10" and "simulated" in file.title and file.history
        assert {"latitude", "longitude"} <= {*file["abundance"].coordinates.split()}
        for name, values in file.variables.items():
            assert re.fullmatch(r"[A-Za-z]\w*", name) and values.long_name
            assert len({*values.dimensions}) == values.ndim
            assert values.units in UNITS or " since " in values.units, name
            assert getattr(values, "standard_name", None) == POSITIONS.get(values.units), name
            for other in getattr(values, "coordinates", "").split():
                assert {*file[other].dimensions} <= {*values.dimensions}
            if name in file.dimensions and np.issubdtype(values.dtype, np.number):
                assert not {"_FillValue", "missing_value"} & {*values.ncattrs()}, name
                assert (np.diff(values[:]) > 0).all()
