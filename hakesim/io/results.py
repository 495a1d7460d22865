"""Results as zarr stores and netCDF files."""

import json
from collections.abc import Hashable, Sequence
from importlib.metadata import version
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.io.destination import local_path, recover, staged

FORMAT = 1
NETCDF_ENDINGS = (".nc", ".nc4")
# Zarr's second format has settled string types and consolidated metadata; its third has not.
ZARR_OPTIONS: dict[str, Any] = {"zarr_format": 2, "consolidated": True}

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
    """A fit's posterior draws as ArviZ lays them out: groups `posterior` and `sample_stats`."""
    groups = _arviz_groups(fit)
    if not groups:
        raise InputError("This fit has no posterior draws. Add them with `sample`.")
    return xr.DataTree.from_dict(groups)


def _arviz_groups(result: xr.Dataset) -> dict[str, xr.Dataset]:
    groups = {}
    for group in ("posterior", "sample_stats"):
        names = [str(name) for name in result.data_vars if str(name).startswith(f"{group}_")]
        if names:
            groups[group] = result[names].rename({n: n.removeprefix(f"{group}_") for n in names})
    return groups


def is_result(path: str | PathLike[str]) -> bool:
    if (folder := local_path(path)) and folder.is_dir():  # far quicker than opening it
        try:
            return (
                "hakesim_format"
                in json.loads((folder / ".zmetadata").read_bytes())["metadata"][".zattrs"]
            )
        except (OSError, ValueError, KeyError, TypeError):
            return False
    try:
        with _open(path) as stored:
            return "hakesim_format" in stored.attrs
    except InputError:
        return False


def save(result: xr.Dataset, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result, whole or not at all.

    Parameters
    ----------
    result
        What a hakesim function returned.
    path
        A netCDF file if it ends in ``.nc``; otherwise a zarr store.
    overwrite
        Replace an earlier hakesim result. Nothing else is ever replaced.
    """
    if not isinstance(result, xr.Dataset) or "hakesim_format" not in result.attrs:
        raise InputError("Only hakesim results can be saved. Use xarray's own writers for others.")
    if (path := local_path(path)) is None:  # type: ignore[assignment]
        raise InputError("`save` needs a local path. Only `project` writes to a URL.")
    plain = _with_cf_encoding(result)
    with staged(path, overwrite, is_result) as scratch:
        if path.suffix.lower() in NETCDF_ENDINGS:
            write_netcdf(plain, scratch)
        else:
            # Slicing leaves uneven chunks, which zarr cannot hold.
            lazy = {n: v.chunk(dict(zip(v.dims, v.data.chunksize, strict=True)))
                    for n, v in plain.data_vars.items() if v.chunks}  # fmt: skip
            plain.assign(lazy).to_zarr(scratch, **ZARR_OPTIONS)
            for name, group in _arviz_groups(plain).items():
                group.to_zarr(scratch, mode="a", group=name, **ZARR_OPTIONS)


def _with_cf_encoding(result: xr.Dataset) -> xr.Dataset:
    """CF allows no fill value on coordinate variables or their bounds."""
    plain = result.drop_encoding()
    bounds = {each.attrs.get("bounds") for each in plain.variables.values()}
    for name, values in plain.variables.items():
        is_complete = name in plain.coords and not values.isnull().any()
        if values.dtype.kind == "f" and (is_complete or name in {*plain.dims, *bounds}):
            values.encoding["_FillValue"] = None
    return plain


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    try:
        result.to_netcdf(path, engine="netcdf4")
        for name, group in _arviz_groups(result).items():
            group.to_netcdf(path, "a", group=name, engine="netcdf4")
    except RuntimeError as error:  # as the netCDF library reports a full disk
        raise OSError(f"cannot write netCDF ({error}). Is the disk full?") from None


def open_result(path: str | PathLike[str]) -> xr.Dataset:
    """Open a stored result. Variables over replicates stay on disk until they are used."""
    stored = _open(path)
    found = stored.attrs.get("hakesim_format")
    if found is None:
        raise InputError(f"{path}: is not a finished hakesim result. Check the path.")
    if not isinstance(found, Real) or float(found) > FORMAT:
        raise InputError(
            f"{path}: has format {found}, from hakesim {stored.attrs.get('hakesim_version')}. "
            f"This version reads formats up to {FORMAT}; upgrade hakesim."
        )
    for values in stored.variables.values():
        if "replicate" not in values.dims:
            values.load()
    if "replicate" not in stored.dims:
        stored.close()
    texts = {name: v.astype(object) for name, v in stored.variables.items() if v.dtype.kind in "UT"}
    return stored.assign(texts)


def _open(target: str | PathLike[str]) -> xr.Dataset:
    if (path := local_path(target)) is None:
        try:
            return xr.open_zarr(str(target), consolidated=True, decode_timedelta=False)  # type: ignore[no-any-return]
        except (OSError, ValueError, KeyError, ImportError) as error:
            raise InputError(f"{target}: is not a finished zarr store ({error}).") from None
    recover(path)
    if not path.exists():
        if path.with_name(f"{path.name}.unfinished").exists():
            raise InputError(f"{path}: is unfinished. Run the same projection again to resume it.")
        raise InputError(f"{path}: does not exist. Check the path.")
    if path.suffix == ".toml" or (path / "scenario.toml").exists():
        raise InputError(f"{path}: is a scenario, not a result. Fit it first.")
    try:
        engine = "zarr" if path.is_dir() else "netcdf4"
        options: dict[str, Any] = {"consolidated": True} if path.is_dir() else {}
        return xr.open_dataset(path, engine=engine, chunks={}, decode_timedelta=False, **options)
    except (OSError, ValueError, KeyError):
        raise InputError(
            f"{path}: is not a finished zarr store or netCDF file. Check the path."
        ) from None
