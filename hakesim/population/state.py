"""The numbers of fish over six dimensions, as a lazy array."""

import warnings

import numpy as np
import xarray as xr

from hakesim.errors import InputError, ResultWarning
from hakesim.io.stores.results import coordinates, require_result
from hakesim.population.summary import DESCRIPTIONS


def state(result: xr.Dataset) -> xr.DataArray:
    r"""Numbers of fish, in millions, over species × sex × region × age × length × year.

    The array is lazy: it costs no memory until a part of it is used, so select before you compute.

    Parameters
    ----------
    result
        A fit, an operating model, or a projection that was run with ``keep_numbers=True``.

    Returns
    -------
    xarray.DataArray
        The numbers at the start of each year. A projection also has its `om`, `procedure` and
        `replicate` dimensions, and an operating model has its `start_year` alone. A model with no
        growth has no `length`. Where only some species or models have growth, the others are NaN,
        with a warning.

    Notes
    -----
    .. math:: N_{a,l} = N_a P_{a,l}

    where :math:`N_a` is the number of age :math:`a`, and :math:`P_{a,l}` the share of them in
    length class :math:`l`.
    """
    require_result(result, "fit", "mse", "operating_model")
    if result.attrs["hakesim_result"] == "operating_model":
        result = _at_the_start(result)
    if "numbers" not in result:
        raise InputError("This projection has no numbers at age. Run it with keep_numbers=True.")
    split = {"year": 10, "procedure": 1, "om": 1, "replicate": 25}
    numbers, key = (
        part.chunk({dim: size for dim, size in split.items() if dim in part.dims})
        for part in (result.numbers, result.get("length_key", xr.DataArray(1.0)))
    )
    if "length_key" in result and (lacking := _without_lengths(result)):
        warnings.warn(
            f"{', '.join(lacking)}: no growth, and so no lengths. Those fish are NaN here, which "
            "sums take as 0. Use the variable `numbers` for them.",
            ResultWarning,
            stacklevel=2,
        )
    order = [..., "species", "sex", "region", "age", "length", "year"]
    product = (numbers * key).transpose(*order, missing_dims="ignore").rename("numbers")
    product.attrs = dict(zip(("units", "long_name"), DESCRIPTIONS["numbers"], strict=True))
    return product


def _at_the_start(model: xr.Dataset) -> xr.Dataset:
    """An operating model's numbers and any length key, in its one year."""
    found, year = model[[n for n in ("numbers", "length_key") if n in model]], int(model.start_year)
    found = found.sel(year=year, method="ffill", drop=True) if "year" in found.dims else found
    found = found.sel(time_of_year=0, drop=True) if "time_of_year" in found.dims else found
    numbers = found.numbers.expand_dims(year=1).assign_coords(coordinates(year=[year]))
    return found.assign(numbers=numbers).drop_vars("start_year")


def _without_lengths(result: xr.Dataset) -> list[str]:
    """The species that have numbers in some model, but no length key in it."""
    first = result[["numbers", "length_key"]].isel(
        replicate=slice(1), procedure=slice(1), year=slice(1), missing_dims="ignore"
    )
    has_fish, has_key = (
        first[name].notnull().any(set(first[name].dims) - {"om", "species"}) for name in first
    )
    lacking = has_fish & ~has_key
    lacking = lacking.any("om") if "om" in lacking.dims else lacking
    return [str(name) for name in np.ravel(result.species)[np.ravel(lacking)]]
