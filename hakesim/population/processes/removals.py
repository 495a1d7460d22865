"""The catch history. A *removal* is a fleet's catch, or its part from one sex or one place.

A fleet's catches in numbers, and those that pool species, are removals of their own.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hakesim.population.arrays import Array, namespace
from hakesim.population.processes.parameters import Values
from hakesim.scenario.parameter_graph import ZERO, ParameterGraph
from hakesim.scenario.schema.parameter import Parameter
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.catches import model_catches


@dataclass(frozen=True)
class Removals:
    fleet: np.ndarray  # removal
    sexes: np.ndarray  # removal, sex
    regions: np.ndarray  # year, removal, region
    catch: Array  # year, species, removal: in kt, or millions. Each species has a pooled one whole
    pooled: np.ndarray  # removal
    counted: np.ndarray  # removal: whether it is in numbers
    errors: np.ndarray = field(default_factory=lambda: np.array(ZERO))  # nodes, as `catch`
    error_sd: Array = 1.0  # removal: of the log of true over recorded catch

    @property
    def are_masses(self) -> bool:
        """Whether `catch` is each species' own, in kt."""
        return not (self.pooled | self.counted).any()

    def true_catch(self, values: Values) -> Array:
        """`catch`, with any errors that are estimated."""
        if not self.errors.any():
            return self.catch
        return self.catch * namespace(values.current).exp(values[self.errors])

    def as_masses(self, catch: np.ndarray) -> "Removals":
        """With each species' catch in kt, as a history found it."""
        return replace(self, catch=catch, pooled=self.pooled & False, counted=self.counted & False)

    def by_fleet(self, by_removal: np.ndarray, fleets: int) -> np.ndarray:
        """Sum the last axis over each fleet's removals."""
        return sum_by(by_removal, self.fleet, fleets)


def sum_by(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Sum the last axis by label, one term at a time so that rounding never varies."""
    totals = np.zeros((*values.shape[:-1], count))
    for place, label in enumerate(labels):
        totals[..., label] += values[..., place]
    return totals


class _Removal(NamedTuple):
    fleet: int
    sex: str  # "" for all
    place: str
    pooled: bool
    counted: bool


def _error_nodes(
    settings: Settings, graph: ParameterGraph, removal: _Removal, catch: np.ndarray
) -> np.ndarray:
    """One for each catch (year, species) above zero, if its fleet's catches are uncertain."""
    fleet, nodes = list(settings.fleets)[removal.fleet], np.full(catch.shape, ZERO)
    if not settings.fleets[fleet].catch_sd:
        return nodes
    for y, s in np.argwhere(catch > 0):
        species = "" if removal.pooled else list(settings.species)[s]
        unit = "numbers" if removal.counted else ""
        parts = species, removal.sex, removal.place, unit, str(settings.model.years[y])
        name = ".".join([f"fleets.{fleet}.catch_errors", *filter(None, parts)])
        nodes[y, s] = graph.add(name, Parameter(value=0.0, estimate=True))
    return nodes


def collect_removals(settings: Settings, rows: pd.DataFrame, graph: ParameterGraph) -> Removals:
    model, fleets, species = settings.model, list(settings.fleets), list(settings.species)
    rows = model_catches(settings, rows)
    columns = rows.fleet.map(fleets.index), rows.sex, rows.region, rows.pooled, rows.counted
    of_rows = list(map(_Removal, *columns))
    removals = {removal: k for k, removal in enumerate(sorted(set(of_rows)))}
    catch = np.zeros((len(model.years), len(species), len(removals)))
    places = [removals[each] for each in of_rows]
    catch[rows.year - model.first_year, rows.species.map(species.index), places] = rows.catch
    errors = np.full(catch.shape, ZERO)
    for removal, k in removals.items():
        errors[..., k] = _error_nodes(settings, graph, removal, catch[..., k])
    regions = np.array([settings.reach(fleets[each.fleet], each.place) for each in removals])
    is_pooled = np.array([model.is_pooled(year) for year in model.years])
    return Removals(
        fleet=np.array([each.fleet for each in removals]),
        sexes=np.array([[each.sex in ("", sex) for sex in model.sexes] for each in removals]),
        regions=regions | is_pooled[:, None, None],
        catch=catch,
        pooled=np.array([each.pooled for each in removals], dtype=bool),
        counted=np.array([each.counted for each in removals], dtype=bool),
        errors=errors,
        error_sd=np.array([settings.fleets[fleets[x.fleet]].catch_sd or 1.0 for x in removals]),
    )
