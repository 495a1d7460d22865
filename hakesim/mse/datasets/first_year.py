"""The first year's state and the past of an operating model that is made from arrays."""

from typing import Any

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.mse.datasets.labelling import SPECS, management_document, name_of, with_arrays
from hakesim.mse.datasets.own_arrays import SHORTHANDS, assumed
from hakesim.mse.datasets.reading import from_dataset, laid_out
from hakesim.mse.loop.conditions import Conditions
from hakesim.mse.operating_model.randomness import Draws, Stream
from hakesim.population.per_recruit import numbers_per_recruit, spawning_biomass
from hakesim.population.processes.removals import sum_by
from hakesim.population.reference_points.forecast import as_level, catch_over_rate, fishing_level
from hakesim.population.reference_points.levels import bisect
from hakesim.population.rows import replicates_last
from hakesim.population.step.harvest import Cells

_TRACE = 1e-9  # of F, which keeps the fleets' shares of an unfished stock defined
_STEPS, _MOST_EFFORT = 50, 5
_DERIVED = (
    *("numbers", "earlier_spawning_biomass", "unfished_spawning_biomass", "spawners_per_recruit"),
    *("fishery_catch", "fishery_effort", "index_abundance"),
    *("past_catch", "past_tac", "past_country_tac", "past_index", "past_index_cv"),
)


def with_first_year(given: xr.Dataset, count: int, seed: int) -> xr.Dataset:
    """`given` has its structure and its management. What it states itself stays."""
    draft = _Draft(given, Draws(seed, range(count)))
    _add_curve(draft)
    under = draft.conditions()
    start = _from_numbers if "numbers" in draft.stated else _at_equilibrium
    effort, numbers = start(draft, under)
    catch = _add_state(draft, under, effort, numbers)
    _add_tacs(draft)
    _add_indices(draft, under, numbers, catch)
    return draft.model


class _Draft:
    """A model with ones in place of what is still to be worked out."""

    def __init__(self, given: xr.Dataset, draws: Draws) -> None:
        self.shorthands = {
            n: laid_out(given, n, spec) for n, spec in SHORTHANDS.items() if n in given
        }
        self.stated, self.draws = {*given.data_vars}, draws
        countries = np.array(list(management_document(given).get("countries", {})), dtype=object)
        labels = {"replicate": np.arange(len(draws)), "country": countries}
        self.model = given.drop_vars(self.shorthands).assign_coords(labels)
        self.put(**{n: np.ones([self.model.sizes[d] for d in SPECS[n].dims]) for n in _DERIVED})

    def put(self, **arrays: Any) -> None:
        own = {name: values for name, values in arrays.items() if name not in self.stated}
        self.model = with_arrays(self.model, own)

    def get(self, name: str) -> np.ndarray:
        return laid_out(self.model, name, SPECS[name])

    def conditions(self) -> Conditions:
        om = from_dataset(self.model)
        return Conditions(om.design, om.stocks(self.draws, 1)[0], len(self.draws))

    def refuse(self, cause: str) -> InputError:
        return InputError(f"{name_of(self.model)}: {cause}")


def _add_curve(draft: _Draft) -> None:
    under = draft.conditions()
    per_recruit = under.stock.unfished_per_recruit(under.design)
    draft.put(spawners_per_recruit=spawning_biomass(per_recruit, under.spawning_mass))
    if (recruits := draft.shorthands.get("unfished_recruitment")) is not None:
        spawners = draft.conditions().stock.spawners_per_recruit
        draft.put(unfished_spawning_biomass=recruits * spawners)


def _stated_effort(draft: _Draft, under: Conditions) -> np.ndarray:
    """Each fleet's recent F (replicate, species, fleet), or else the same for all."""
    effort = as_level(
        draft.shorthands.get("fishing_mortality", np.array(0.1)), under.design.is_continuous
    )
    effort = under.stock.fishery_effort if "fishery_effort" in draft.stated else effort
    return _with_a_trace(effort + np.zeros((under.count, *under.stock.fishery_effort.shape[-2:])))


def _with_a_trace(effort: np.ndarray) -> np.ndarray:
    return np.where(effort.any(-1, keepdims=True), effort, _TRACE)


def _from_numbers(draft: _Draft, under: Conditions) -> tuple[np.ndarray, np.ndarray]:
    """Unless it is stated, the recent F is that which would take the last catch from these fish."""
    design, effort = under.design, _stated_effort(draft, under)
    numbers = under.stock.numbers + np.zeros((under.count, 1, 1, 1, 1))
    if {"fishing_mortality", "fishery_effort"} & draft.stated:
        return effort, numbers
    last, fleet = draft.get("past_catch")[..., -1, :, :], design.parts[0]
    cells = Cells.of(numbers, under.fishing, under.dynamics)
    for _ in range(_STEPS):
        by_part = catch_over_rate(cells, effort[..., fleet], design.is_continuous)
        biomass = sum_by(by_part, fleet, effort.shape[-1])
        effort = np.minimum(last / np.maximum(biomass, 1e-300), _MOST_EFFORT)
    return _with_a_trace(effort), numbers


def _at_equilibrium(draft: _Draft, under: Conditions) -> tuple[np.ndarray, np.ndarray]:
    """The recent F, in its stated ratios if there is a depletion, and the numbers it leaves."""
    design, stock, fishing = under.design, under.stock, under.fishing
    effort, fleet = _stated_effort(draft, under), design.parts[0]

    def settled(effort: np.ndarray) -> np.ndarray:
        factors = effort[..., fleet], fishing.selectivity, fishing.regions
        demand = np.einsum("...k,...kga,kr->...gra", *factors)
        escaping = np.exp(-demand) if design.is_continuous else (1 - demand).clip(1e-3)
        survival = np.exp(-stock.natural_mortality)[..., None, :] * escaping
        per_recruit = numbers_per_recruit(survival, under.dynamics.movement)
        spawners = spawning_biomass(per_recruit, under.spawning_mass)
        recruits = under.curve.equilibrium_recruitment(spawners)
        return np.asarray(per_recruit * recruits[..., None, None, None])

    def depletion(effort: np.ndarray) -> np.ndarray:
        spawners = spawning_biomass(settled(effort), under.spawning_mass)
        return np.asarray(spawners / stock.unfished_spawning_biomass)

    if (wanted := draft.shorthands.get("depletion")) is not None:
        limit = as_level(-np.log1p(-design.max_fished_proportion), design.is_continuous)
        level = fishing_level(effort[..., fleet], fishing, None)
        most = effort * (limit / np.maximum(level, 1e-300))[..., None]
        share = bisect(lambda x: depletion(most * x[..., None]) > wanted, level.shape)
        if np.isnan(share).any():
            raise draft.refuse(
                "depletion: no fishing within the limit brings the stock so low. Raise it, or "
                "check `selectivity`."
            )
        effort = most * np.maximum(share, _TRACE)[..., None]
    if (depletion(effort) < 1e-6).any():
        raise draft.refuse("fishing_mortality: leaves no stock. Lower it, or give `depletion`.")
    return effort, settled(effort)


def _add_state(
    draft: _Draft, under: Conditions, effort: np.ndarray, numbers: np.ndarray
) -> np.ndarray:
    """Also gives the catch (replicate, species, part) that this effort takes."""
    design, sizes = under.design, draft.model.sizes

    def parents(own: np.ndarray) -> np.ndarray:
        spawners = spawning_biomass(own, under.spawning_mass)
        return np.asarray(spawners[..., None, :].repeat(sizes["parent_year"], -2))

    rate, cells = effort[..., design.parts[0]], Cells.of(numbers, under.fishing, under.dynamics)
    catch = rate * catch_over_rate(cells, rate, design.is_continuous)
    by_fleet = sum_by(catch, design.parts[0], sizes["fleet"])
    draft.put(numbers=numbers, earlier_spawning_biomass=parents(numbers), fishery_effort=effort)
    draft.put(
        fishery_catch=by_fleet.mean(0), past_catch=by_fleet[:, None].repeat(sizes["past_year"], 1)
    )
    if "numbers" not in draft.stated:
        recruits = under.curve.unfished_recruitment[..., None, None, None]
        unfished = under.stock.unfished_per_recruit(design) * recruits
        draft.put(unfished_numbers=unfished, earlier_unfished_spawning_biomass=parents(unfished))
    if "past_catch" not in draft.stated:
        draft.model = assumed(draft.model, "The past catches are those of the recent F.")
    return np.asarray(catch)


def _add_tacs(draft: _Draft) -> None:
    """They are taken to be the catches."""
    history, by_fleet = from_dataset(draft.model).history, draft.get("past_catch").sum(-2)
    countries = draft.model.sizes["country"]
    by_country = sum_by(by_fleet, history.country_of_fleet, countries or 1)[..., :countries]
    draft.put(past_tac=by_fleet.sum(-1), past_country_tac=by_country)


def _add_indices(draft: _Draft, under: Conditions, numbers: np.ndarray, catch: np.ndarray) -> None:
    """Past surveys that are not given are simulated, in the years whose numbers are known."""
    stock, count = under.stock, under.count
    fished = under.step(replicates_last(numbers, 4, count), replicates_last(catch, 2, count)).fished

    def measured(own: np.ndarray) -> np.ndarray:
        return under.abundance(replicates_last(own, 4, count), fished).T

    draft.put(index_abundance=(now := measured(numbers)))
    if "past_index" not in draft.stated:
        index = np.full((count, draft.model.sizes["past_year"], now.shape[1]), np.nan)
        index[:, -1 if "numbers" in draft.stated else 0 :] = now[:, None]
        if (past := draft.shorthands.get("past_numbers")) is not None:
            index = np.stack([measured(each) for each in np.moveaxis(past, -5, 0)], 1)
        noise = np.moveaxis(draft.draws.normals(Stream.ASSUMED_SURVEYS, index.shape[1:]), -1, 0)
        index = stock.catchability[..., None, :] * index ** stock.index_power[..., None, :]
        draft.put(past_index=index * np.exp(stock.index_sd[..., None, :] * noise))
        draft.model = assumed(draft.model, "The past surveys are simulated.")
    is_lacking = np.isnan(draft.get("past_index"))
    draft.put(past_index_cv=np.where(is_lacking, np.nan, under.design.index_cv))
