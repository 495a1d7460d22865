"""The catch history. A *removal* is a fleet's catch, or its part from one sex or one place.

A fleet's catches in numbers, and those that pool species, are removals of their own.
"""

from dataclasses import dataclass, field, replace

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


def collect_removals(settings: Settings, rows: pd.DataFrame, graph: ParameterGraph) -> Removals:
    model, fleets, species = settings.model, list(settings.fleets), list(settings.species)
    rows = model_catches(settings, rows)
    own = list(
        zip(
            rows.fleet.map(fleets.index),
            rows.sex,
            rows.region,
            rows.pooled,
            rows.counted,
            strict=True,
        )
    )
    keys = {key: k for k, key in enumerate(sorted(set(own)))}
    catch = np.zeros((len(model.years), len(species), len(keys)))
    catch[rows.year - model.first_year, rows.species.map(species.index), [keys[k] for k in own]] = (
        rows.catch
    )
    regions = np.array([settings.reach(fleets[fleet], place) for fleet, _, place, *_ in keys])
    is_pooled = np.array([model.is_pooled(year) for year in model.years])
    sds, errors = (
        [settings.fleets[fleets[key[0]]].catch_sd for key in keys],
        np.full(catch.shape, ZERO),
    )
    for k, (fleet, sex, place, pooled, counted) in enumerate(keys):
        for y, s in np.argwhere(catch[..., k] > 0) if sds[k] else ():
            parts = (
                "" if pooled else species[s],
                sex,
                place,
                "numbers" * counted,
                str(model.years[y]),
            )
            name = ".".join(filter(None, (f"fleets.{fleets[fleet]}.catch_errors", *parts)))
            errors[y, s, k] = graph.add(name, Parameter(value=0.0, estimate=True))
    return Removals(
        errors=errors,
        error_sd=np.array([sd or 1.0 for sd in sds]),
        fleet=np.array([fleet for fleet, *_ in keys]),
        sexes=np.array([[sex in ("", name) for name in model.sexes] for _, sex, *_ in keys]),
        regions=regions | is_pooled[:, None, None],
        catch=catch,
        pooled=np.array([key[3] for key in keys], dtype=bool),
        counted=np.array([key[4] for key in keys], dtype=bool),
    )
