"""A field of abundance in a scenario's regions."""

import warnings
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr

from hakesim.errors import InputError, ResultWarning, refuse, unknown
from hakesim.io.fields.reader import FIELD_KINDS
from hakesim.io.geodata.longitudes import middle
from hakesim.io.geodata.reader import LAND, area_km2, parse_shapes
from hakesim.io.hauls.dataset import KT_PER_KG, has_lengths
from hakesim.io.stores.results import coordinates, require_result, variable
from hakesim.population.model import build_model
from hakesim.population.processes.growth import BEGIN_YEAR
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.scenario import Scenario
from hakesim.surveys.fields.indices import mass_units, weighted_index
from hakesim.surveys.fields.shapes import cell_shapes, overlaps
from hakesim.surveys.geopop.result import is_depth_model

_WELL_COVERED = 0.9


class Sizes(NamedTuple):
    """A species' lengths in the model, with the sexes averaged."""

    lengths: np.ndarray
    edges: np.ndarray
    mass: np.ndarray  # kg
    key: np.ndarray  # age, length


def species_sizes(model: Scenario | xr.Dataset, species: str) -> Sizes:
    """As a fit estimates them, or else as the scenario states them."""
    scenario = load_inputs(model)
    names = list(scenario.settings.species)
    refuse(scenario.name, list(unknown("species", "species", [species], names)))
    built, _ = build_model(scenario)
    parameters, plan, place = built.parameters, built.biology.growth, names.index(species)
    if not plan or not scenario.settings.species[species].growth:
        refuse(scenario.name, [f"{species} has no growth, which a field by length needs. Add it."])
    assert plan
    values = parameters.stated[parameters.nodes]
    if isinstance(model, xr.Dataset) and "estimate" in model:
        values = model.estimate.sel(parameter=list(parameters.names)).values
    size = plan.evaluate(parameters.values(parameters.working(values)))
    key, mass = size.length_key[BEGIN_YEAR, place], size.mass_at_length[place]
    return Sizes(plan.lengths, plan.edges, mass.mean(0), key.mean(0))


def region_shares(field: xr.Dataset, scenario: ScenarioInputs) -> tuple[np.ndarray, np.ndarray]:
    """The share (region, cell) of each cell's fish, and the share of each region that is covered.

    A cell's fish are spread evenly over its `area`, which is taken to lie in the regions as far as
    it can, and within the depths that were trawled.
    """
    require_result(field, *FIELD_KINDS)
    if not scenario.shapes:
        raise InputError(f"{scenario.name}: has no [geography], so its regions have no shapes.")
    shapes = parse_shapes(scenario.shapes, scenario.name, middle(field.longitude))
    cells = cell_shapes(field)
    regions = scenario.settings.model.regions
    inside = np.array([overlaps(cells, shapes[region]) for region in regions])
    if not inside.any():
        raise InputError(f"The field lies outside the regions of {scenario.name}.")
    areas = np.array([scenario.areas[region] for region in regions])
    if shapely.area(cells).any():
        sea = np.array([area_km2(cell) for cell in cells]) - overlaps(cells, shapes[LAND])
        # Shapes are rounded, so the regions may fall a little short of a cell that they fill.
        trawled = _trawled_share(field, scenario)[:, None]
        held = (inside * (trawled > 0)).sum(0) / np.maximum(
            np.minimum(field.area.values, sea), 1e-9
        )
        shares = inside * trawled / np.maximum((inside * trawled).sum(0), 1e-9)
        shares *= np.where(held > 0.99, 1, held)
        coverage = np.minimum(inside.sum(1), shares @ field.area.values) / areas
    else:
        shares = inside / np.maximum(inside.sum(0), 1)
        coverage = shares @ field.area.values / areas if "area" in field else 1.0 * inside.any(1)
        if "area" not in field:
            message = "The cells are points with no area, so any region with one counts as covered."
            warnings.warn(message, ResultWarning, stacklevel=3)
    short = [f"{r} ({c:.0%})" for r, c in zip(regions, coverage, strict=True) if c < _WELL_COVERED]
    if short:
        message = f"The field covers only part of {', '.join(short)}. The rest counts as empty."
        warnings.warn(message, ResultWarning, stacklevel=3)
    return shares, np.minimum(coverage, 1)


def _trawled_share(field: xr.Dataset, scenario: ScenarioInputs) -> np.ndarray:
    """How much of each region's range of depths lies within that of the hauls."""
    settings = scenario.settings
    zones = settings.geography.regions if settings.geography else {}
    if not zones or "trawled_depths" not in field.attrs:
        return np.ones(len(settings.model.regions))
    top, bottom = np.transpose([zones[region].depths for region in settings.model.regions])
    return np.asarray(
        np.diff(np.clip([top, bottom], *field.trawled_depths), axis=0)[0] / (bottom - top)
    )


def to_model_lengths(field: xr.Dataset, sizes: Sizes) -> np.ndarray:
    """The share (class, model length) of each class. Fish beyond the ends join the end lengths."""
    if field.length[-1] > 2 * sizes.lengths[-1]:
        raise InputError(
            f"The field's lengths reach {float(field.length[-1]):g}, far beyond the model's "
            f"{sizes.lengths[-1]:g} cm. Give them in cm."
        )
    # As in a table of lengths, fish from 35 to 36 cm are at the model's length of 35.
    edges = sizes.edges + min(np.diff(sizes.edges)[0], 1) / 2
    start, end = field.length.values[:, None], field.length_end.values[:, None]
    below = np.clip((np.r_[-np.inf, edges[1:-1], np.inf] - start) / (end - start), 0, 1)
    return np.diff(below, axis=1)


def aggregate(field: xr.Dataset, model: Scenario | xr.Dataset, species: str) -> xr.Dataset:
    """Sum a field over the regions of a scenario, at the model's lengths.

    Parameters
    ----------
    field
        From `fit_geopop` or `read_field`.
    model
        A scenario with a `[geography]`, or a fit of one, whose estimated growth is then used.
    species
        The scenario's name for the field's species.

    Returns
    -------
    xarray.Dataset
        `abundance` over `year`, `length` and `region`, and `abundance_outside` the regions, which
        together sum to the field. A field of biomass with no lengths gives neither. `biomass` is
        over `region` and `year`. For a GeoPop fit it has a `biomass_se`, and is the depth model's
        `expected` or the paper's `median`. `coverage` is the share of each region's area that the
        cells cover.
    """
    scenario, sizes = load_inputs(model), species_sizes(model, species)
    shares, coverage = region_shares(field, scenario)
    if not has_lengths(field):
        return _biomass_alone(field, shares, coverage, scenario, species)
    spread = to_model_lengths(field, sizes)
    numbers = spread.T @ field.abundance.transpose("year", "length", "cell").values
    index, biomass, log_se = weighted_index(field, shares, KT_PER_KG * spread @ sizes.mass)
    biomass = index if is_depth_model(field) else biomass
    outside = numbers @ np.maximum(1 - shares.sum(0), 0)
    found = {
        "abundance": variable("year length region", numbers @ shares.T, "1", "abundance index"),
        "abundance_outside": variable("year length", outside, "1", "abundance in no region"),
    } | _biomass_variables(biomass, log_se, coverage, mass_units(field))
    regions = scenario.settings.model.regions
    labels = coordinates(year=field.year.values, length=sizes.lengths, region=regions)
    return xr.Dataset(found, labels, {"species": species, "data_origin": field.data_origin})


def _biomass_alone(
    field: xr.Dataset,
    shares: np.ndarray,
    coverage: np.ndarray,
    scenario: ScenarioInputs,
    species: str,
) -> xr.Dataset:
    if not (units := field.abundance.units).startswith("kt"):
        raise InputError("aggregate needs lengths or biomass, and this field has numbers alone.")
    biomass, _, log_se = weighted_index(field, shares, np.ones(1))
    found = _biomass_variables(biomass, log_se, coverage, units)
    labels = coordinates(year=field.year.values, region=scenario.settings.model.regions)
    return xr.Dataset(found, labels, {"species": species, "data_origin": field.data_origin})


def _biomass_variables(
    biomass: np.ndarray, log_se: np.ndarray | None, coverage: np.ndarray, units: str
) -> dict[str, xr.Variable]:
    found = {
        "biomass": variable("region year", biomass, units, "biomass index"),
        "coverage": variable("region", coverage, "1", "share of the region that the cells cover"),
    }
    if log_se is not None:
        found["biomass_se"] = variable("region year", biomass * log_se, units, "its standard error")
    return found
