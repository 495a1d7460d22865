"""Movement matrices that reproduce a field's distribution by age."""

from itertools import pairwise
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy.optimize import linprog
from scipy.sparse.csgraph import shortest_path

from hakesim.errors import InputError
from hakesim.io.geodata.reader import parse_shapes
from hakesim.io.hauls.dataset import require_lengths
from hakesim.io.stores.results import coordinates, variable
from hakesim.scenario.checks.spatial import adjacency
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.loading import load_inputs, load_scenario
from hakesim.scenario.scenario import Scenario
from hakesim.surveys.fields.products import mean_distribution
from hakesim.surveys.fields.regions import region_shares, species_sizes, to_model_lengths
from hakesim.surveys.grid import projection

_TIE_BREAK = 1e-3
_NEGLIGIBLE = 1e-9


def movement_from_field(
    field: xr.Dataset, model: Scenario | xr.Dataset, species: str
) -> xr.Dataset:
    r"""Find the least movement between regions that reproduces a field's distribution by age.

    An age's shares are the mean of those of its lengths, weighted by the model's length at age.
    Years count equally, and fish outside the regions are left out.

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
        `share` over `age` and `region`, and yearly `movement` over `age`, `region` and `to_region`.

    Notes
    -----
    With :math:`p_{a,r}` the share of age :math:`a` in region :math:`r`, the matrix :math:`X` solves

    .. math::

        \min_X \sum_{r,s} p_{a,r} X_{r,s} d_{r,s}^2
        \quad \text{subject to} \quad \sum_r p_{a,r} X_{r,s} = p_{a+1,s}

    where :math:`d` is the number of links crossed, or the distance if links do not join all the
    regions. Fish that swap places leave no trace in a distribution, so real mixing is at least this
    much. The plus group stays where it is. Mortality is taken to be the same in all regions.
    """
    scenario, sizes = load_inputs(model), species_sizes(model, species)
    in_regions = region_shares(field, scenario)[0]
    require_lengths(field, "movement_from_field")
    by_class = mean_distribution(field).transpose("length", "cell").fillna(0).values @ in_regions.T
    is_known = by_class.sum(1) > 0
    if not is_known.any():
        raise InputError(f"The field has no fish in the regions of {scenario.name}.")
    by_class = by_class[is_known] / by_class[is_known].sum(1, keepdims=True)
    known = field.isel(length=is_known)
    weights = to_model_lengths(known, sizes).T
    # A length outside the field's classes is distributed like the nearest class.
    nearest = abs(sizes.lengths[:, None] - known.length.values).argmin(1)
    weights = np.where(weights.any(1, keepdims=True), weights, np.eye(len(by_class))[nearest])
    shares = sizes.key @ (weights / weights.sum(1, keepdims=True)) @ by_class
    shares = np.where(shares < _NEGLIGIBLE, 0, shares)
    shares /= shares.sum(1, keepdims=True)

    cost, regions = _costs(scenario), scenario.settings.model.regions
    matrices = [least_movement(a, b, cost) for a, b in pairwise(shares)]
    about = "share of an age's survivors that moves to each region, by the rule of least movement"
    return xr.Dataset(
        {
            "share": variable("age region", shares, "1", "share of the age's fish"),
            "movement": variable(
                "age region to_region", [*matrices, np.eye(len(regions))], "1", about
            ),
        },
        coordinates(age=scenario.settings.model.ages, region=regions, to_region=regions),
        {"species": species, "data_origin": field.data_origin},
    )


def least_movement(before: np.ndarray, after: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The matrix X of least mean cost with `before` X = `after`: optimal transport."""
    size = len(before)
    sums = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
    # The solver's tolerances are absolute, so small shares need a large total.
    flows = linprog(cost.ravel(), A_eq=sums[:-1], b_eq=1e6 * np.r_[before, after][:-1]).x
    flows = np.maximum(flows.reshape(size, size), 0)
    flows += np.diag(flows.sum(1) == 0)
    return np.asarray(flows / flows.sum(1, keepdims=True))


def with_movement(scenario: Scenario, movement: xr.Dataset, *, name: str | None = None) -> Scenario:
    """Fix one species' movement, and its recruits' shares by region, in a scenario.

    Parameters
    ----------
    scenario
        From `load_scenario`.
    movement
        From `movement_from_field`, for the same regions.
    name
        A name for the new scenario. The default keeps the old one.

    Returns
    -------
    Scenario
        A copy with that movement, and without any factor that varied it.
    """
    inputs = load_inputs(scenario)
    if not isinstance(movement, xr.Dataset) or not {"share", "movement"} <= set(movement):
        raise InputError("movement: must be what `movement_from_field` returns.")
    if list(movement.region.values) != inputs.settings.model.regions:
        raise InputError(f"movement: its regions are not those of {inputs.name}.")
    species, is_simulated = movement.attrs["species"], movement.attrs["data_origin"] == "simulated"
    matrices = movement.movement.transpose("age", "region", "to_region").values
    ages = movement.age.values.tolist()
    table = {
        "recruits": {"shares": movement.share.isel(age=0).values},
        "groups": {
            f"age_{a}": {"first_age": a, "matrix": x} for a, x in zip(ages, matrices, strict=True)
        },
    }
    note = (
        f"The movement of {species} is the least that reproduces a "
        f"{'simulated ' * is_simulated}field's distribution by age. Real mixing may be greater."
    )
    key = f"species.{species}.movement"
    # A factor that varies this movement would undo it.
    varied = [
        f"factors.{factor}"
        for factor, levels in inputs.document.get("factors", {}).items()
        if any("movement" in each.get("species", {}).get(species, {}) for each in levels.values())
    ]
    changes: dict[str, Any] = {
        "remove": [key, *varied],
        key: table,
        "notes": [*inputs.settings.notes, note],
    }
    changes |= {"data.simulated": True} if is_simulated else {}
    return load_scenario(scenario, changes=changes, name=name)


def _costs(scenario: ScenarioInputs) -> np.ndarray:
    regions = scenario.settings.model.regions
    shapes = parse_shapes(scenario.shapes or "", scenario.name)
    centres = shapely.get_coordinates([shapes[region].centroid for region in regions])
    km = np.c_[projection(*centres.mean(0))(*centres.T)]
    squared = ((km[:, None] - km) ** 2).sum(-1)
    squared /= max(squared.max(), 1e-9)
    joined = sum(adjacency(scenario.settings).values(), np.zeros_like(squared))
    steps = shortest_path(joined, unweighted=True)
    return np.asarray(steps**2 + _TIE_BREAK * squared if np.isfinite(steps).all() else squared)
