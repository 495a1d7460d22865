"""Results as zarr stores and netCDF files."""

import json
import sys
from collections.abc import Hashable, Sequence
from contextlib import suppress
from importlib.metadata import version
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.io.stores.arviz_tree import for_arviz
from hakesim.io.stores.destination import recover, staged
from hakesim.io.stores.locations import as_text, file_system, local_path, require_local
from hakesim.io.stores.netcdf_files import netcdf_attributes, open_netcdf, write_netcdf
from hakesim.io.stores.zarr_stores import METADATA, add_checksums, open_zarr, write_zarr

FORMAT = 1
NETCDF_ENDINGS = (".nc", ".nc4")

_DIMENSIONS = {
    "year": ("year", "year"),
    "age": ("year", "age"),
    "length": ("cm", "length"),
    "om": ("1", "operating model"),
    "procedure": ("1", "management procedure"),
    "component": ("1", "component of the objective"),
    "series": ("1", "abundance index"),
}


def variable(dims: str | Sequence[Hashable], data: Any, units: str, long_name: str) -> xr.Variable:
    """A described variable. `dims` may be one string with spaces between the names."""
    names = dims.split() if isinstance(dims, str) else dims
    if not hasattr(data, "dask"):
        data = np.asarray(data)
        if data.dtype == object and any(isinstance(each, np.str_) for each in data.flat):
            data = data.astype(str)  # a mixture of NumPy's strings and Python's cannot be stored
        data = data.astype(object) if data.dtype.kind == "U" else data
    return xr.Variable(names, data, {"units": units, "long_name": long_name})


def coordinates(**labels: Any) -> dict[str, xr.Variable]:
    """Described coordinates from each dimension's labels."""
    return {
        name: variable(name, values, *_DIMENSIONS.get(name, ("1", name.replace("_", " "))))
        for name, values in labels.items()
    }


def result_attributes(kind: str) -> dict[str, Any]:
    return {"hakesim_format": FORMAT, "hakesim_result": kind, "hakesim_version": version("hakesim")}


def require_result(result: object, *kinds: str) -> None:
    """Refuse anything but a hakesim result of one of these kinds."""
    kind = result.attrs.get("hakesim_result") if isinstance(result, xr.Dataset) else None
    if kind not in kinds:
        given = f"a result of kind '{kind}'" if kind else f"a {type(result).__name__}"
        wanted = " or ".join(f"'{name}'" for name in kinds)
        raise InputError(f"Expected a hakesim result of kind {wanted}, but got {given}.")


def with_variables(result: xr.Dataset, added: xr.Dataset) -> xr.Dataset:
    """`result` with more variables, in place of any over the dimensions that `added` labels."""
    return result.drop_dims(list(added.coords), errors="ignore").assign(added.variables)


def inference_data(fit: xr.Dataset) -> xr.DataTree:
    """Give a fit's posterior draws in the layout that ArviZ takes.

    Parameters
    ----------
    fit
        A fit with a posterior, from `fit` or `sample`.

    Returns
    -------
    xarray.DataTree
        The groups `posterior` and `sample_stats`, over `chain` and `draw`. They hold the fit's
        variables that start with those names, without the prefix.
    """
    if not isinstance(fit, xr.Dataset):
        require_result(fit, "fit")
    groups = _arviz_groups(fit)
    if not groups:
        raise InputError("This fit has no posterior draws. Add them with `sample`.")
    return for_arviz(groups)


def _arviz_groups(result: xr.Dataset) -> dict[str, xr.Dataset]:
    groups = {}
    for group in ("posterior", "sample_stats"):
        names = [str(name) for name in result.data_vars if str(name).startswith(f"{group}_")]
        if names:
            groups[group] = result[names].rename({n: n.removeprefix(f"{group}_") for n in names})
    return groups


def is_result(path: str | PathLike[str]) -> bool:
    """Whether it was written as one. It may since have been damaged."""
    if (local := local_path(path)) and not local.is_dir():
        return local.is_file() and "hakesim_format" in netcdf_attributes(local)
    files, root = file_system(path)
    with suppress(OSError, ValueError, KeyError, TypeError):
        return "hakesim_format" in json.loads(files.cat_file(f"{root}/.zattrs"))
    with suppress(OSError, ValueError, KeyError, TypeError):
        metadata = json.loads(files.cat_file(f"{root}/{METADATA}"))["metadata"]
        return "hakesim_format" in metadata[".zattrs"]
    return False


def save(result: xr.Dataset, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result, whole or not at all.

    Parameters
    ----------
    result
        What a hakesim function returned.
    path
        A local path: a netCDF file if it ends in ``.nc`` or ``.nc4``, and otherwise a zarr store.
    overwrite
        Whether to replace an earlier hakesim result at `path`. Nothing else is ever replaced.
    """
    if not isinstance(result, xr.Dataset) or "hakesim_format" not in result.attrs:
        raise InputError("Only hakesim results can be saved. Use xarray's own writers for others.")
    with staged(path := require_local(path), overwrite, is_result) as scratch:
        write_result(result, scratch, as_netcdf=path.suffix.lower() in NETCDF_ENDINGS)


def write_result(result: xr.Dataset, path: Path, as_netcdf: bool) -> None:
    """This process writes it all, since a cluster's workers may not see the path."""
    distributed = sys.modules.get("distributed")
    if distributed and distributed.futures_of(result):  # only the cluster has its values
        result = result.compute()
    with dask.config.set(scheduler="threads"):
        plain = _with_cf_encoding(result)
        if as_netcdf:
            return write_netcdf({"": plain, **_arviz_groups(plain)}, path)
        # Slicing leaves uneven chunks, which zarr cannot hold.
        lazy = {n: v.chunk(dict(zip(v.dims, v.data.chunksize, strict=True)))
                for n, v in plain.variables.items() if v.chunks}  # fmt: skip
        plain = plain.assign(lazy)
        write_zarr({"": plain, **_arviz_groups(plain)}, path)
        add_checksums(path)


def _with_cf_encoding(result: xr.Dataset) -> xr.Dataset:
    """CF allows no fill value on coordinate variables or their bounds."""
    plain = result.drop_encoding()
    bounds = {each.attrs.get("bounds") for each in plain.variables.values()}
    for name, values in plain.variables.items():
        is_complete = name in plain.coords and not values.isnull().any()
        if values.dtype.kind == "f" and (is_complete or name in {*plain.dims, *bounds}):
            values.encoding["_FillValue"] = None
    return plain


def open_result(path: str | PathLike[str]) -> xr.Dataset:
    """Open a stored result.

    Parameters
    ----------
    path
        A zarr store or netCDF file that hakesim wrote. A zarr store may also be at an fsspec URL.

    Returns
    -------
    xarray.Dataset
        The result as it was saved. Variables over `replicate` are Dask arrays, and stay on disk
        until they are used.

    Raises
    ------
    InputError
        If a part of the store is missing, cut or altered: now, or when that part is read.
    """
    stored = _open(path)
    found = stored.attrs.get("hakesim_format")
    if found is None:
        raise InputError(f"{path}: is not a finished hakesim result. Check the path.")
    if not isinstance(found, Real) or float(found) > FORMAT:
        raise InputError(
            f"{path}: has format {found}, from hakesim {stored.attrs.get('hakesim_version')}. "
            f"This version reads formats up to {FORMAT}; upgrade hakesim."
        )
    texts = {name: v.astype(object) for name, v in stored.variables.items() if v.dtype.kind in "UT"}
    stored.update(texts)
    return stored


open = open_result  # its public name


def _open(target: str | PathLike[str]) -> xr.Dataset:
    if (path := local_path(target)) is None:
        if (url := as_text(target)).lower().endswith(NETCDF_ENDINGS):
            raise InputError(f"{url}: netCDF needs a local path. Download it first.")
        if _is_unfinished(url):
            raise InputError(f"{url}: is unfinished. Run the same projection again to resume it.")
        return open_zarr(url)
    recover(path)
    if not path.exists():
        if path.with_name(f"{path.name}.unfinished").exists():
            raise InputError(f"{path}: is unfinished. Run the same projection again to resume it.")
        raise InputError(f"{path}: does not exist. Check the path.")
    if path.suffix == ".toml" or (path / "scenario.toml").exists():
        raise InputError(f"{path}: is a scenario, not a result. Fit it first.")
    # A worker, or this process later on, may have another working folder.
    return open_zarr(str(path.resolve())) if path.is_dir() else open_netcdf(path.resolve())


def _is_unfinished(url: str) -> bool:
    files, root = file_system(url)
    with suppress(Exception):  # opening it reports what is wrong
        return not files.exists(f"{root}/{METADATA}") and files.exists(f"{root}.unfinished")
    return False
