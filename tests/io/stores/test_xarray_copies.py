"""A result that xarray wrote in its default format, zarr's third."""

import numpy as np
import pytest
import xarray as xr
from zarr.codecs import BloscCodec

import hakesim as hs

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.mark.parametrize("codec", [{}, {"compressors": [BloscCodec()]}])
def test_it_opens_whole_or_is_refused(tmp_path, codec):
    result = xr.Dataset(
        {"estimate": (("replicate", "year"), np.arange(1.0, 7).reshape(3, 2)), "nll": 2.5},
        {"year": [2001, 2002]},
        {"hakesim_format": 1, "hakesim_result": "fit"},
    )
    result.to_zarr(
        path := tmp_path / "copy.zarr", encoding={"estimate": {"chunks": (2, 2)} | codec}
    )
    assert hs.open(path).estimate.chunks
    xr.testing.assert_identical(hs.open(path).load(), result)
    chunk = path / "estimate/c/1/0"
    for damage in (lambda: chunk.write_bytes(chunk.read_bytes()[:-4]), chunk.unlink):
        damage()
        with pytest.raises(hs.InputError, match=r"copy\.zarr: is damaged"):
            hs.open(path).load()
