"""Recaptures of tagged fish: likelihood, results, residuals and simulation."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from hakesim.estimation.likelihoods.observations import FLOOR, Observations, Rows
from hakesim.estimation.likelihoods.residual_statistics import quantile_residuals
from hakesim.estimation.likelihoods.tags.cells import TagCells, planned_releases, tagged_species
from hakesim.io.stores.results import coordinates, variable
from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.tags import Tagging
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ZERO, ParameterGraph
from hakesim.scenario.schema.settings import Settings

_DIMS = "species release_year release_region liberty region tag_group"
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_POSSIBLE = 1e-8  # expected recaptures, below which a cell has no residual


class TagFit(NamedTuple):
    predicted: list[Array]  # for each species: ..., and the axes of `TagCells`
    dispersion: Array  # ..., 1. It is 0 for the Poisson
    nll: Array  # ..., release region


@dataclass(frozen=True)
class Recaptures(Observations):
    """Those of every species.

    `year` and `used` are over each one's liberty × release year × batch, end to end.
    """

    by_species: list["SpeciesRecaptures"]
    dispersion: np.ndarray  # node: 1. ZERO for the Poisson
    weight: Array

    @classmethod
    def collect(
        cls, scenario: ScenarioInputs, model: Model, graph: ParameterGraph
    ) -> dict[str, Self]:
        if not (names := tagged_species(scenario)) or not (tags := scenario.settings.tags):
            return {}
        parts, years, used, components = [], [], [], []
        for name in names:
            cells, structure = TagCells(scenario, name), scenario.settings.model
            parts.append(SpeciesRecaptures.of(cells, model, graph))
            liberty = np.arange(cells.shape[0])[:, None, None]
            years.append(
                np.ravel(liberty + cells.years[:, None] + 0 * cells.batches) - structure.first_year
            )
            used.append(np.ravel((liberty >= tags.mixing_years) & (cells.released > 0)))
            components += [
                f"tags {name}" + f" from {structure.regions[r]}" * (len(structure.regions) > 1)
                for r in np.unique(cells.region)
            ]
        year = np.concatenate(years)
        found = cls(
            components=tuple(components),
            year=year,
            used=1.0 * (np.concatenate(used) & (year < len(scenario.settings.model.years))),
            by_species=parts,
            dispersion=np.array([graph.optional("tags.dispersion", ZERO)]),
            weight=np.array(float(tags.weight)),
        )
        return {"tags": found}

    def _used(self) -> list[Array]:
        """For each species, in a shape that suits its cells."""
        shapes = [each.observed.shape[:3] for each in self.by_species]
        ends = np.cumsum([0, *map(np.prod, shapes)])
        return [
            self.used[a:b].reshape(*shape, 1, 1, 1, 1)
            for a, b, shape in zip(ends, ends[1:], shapes, strict=False)
        ]

    def evaluate(self, model: Model, history: Year, rates: Rates) -> TagFit:
        xp, dispersion = namespace(history.numbers), rates.values[self.dispersion]
        is_poisson, predicted, terms = not self.dispersion.any(), [], []
        theta = None if is_poisson else dispersion.reshape(*dispersion.shape[:-1], *[1] * 7)
        for each, used in zip(self.by_species, self._used(), strict=True):
            predicted.append(each.tagging.recaptures(model, history, rates))
            by_cell = count_nll(each.observed, predicted[-1] + FLOOR, theta) * used
            by_batch = by_cell.sum((-7, -6, -4, -3, -2, -1))
            region = each.tagging.releases.region
            terms.append(by_batch @ (region[:, None] == np.unique(region)).astype(float))
        return TagFit(predicted, dispersion, xp.concatenate(terms, -1) * self.weight)

    def _labelled(self, values: list[np.ndarray], settings: Settings, *about: str) -> xr.DataArray:
        parts = [
            each.labelled(np.where(used > 0, own, np.nan), settings)
            for each, own, used in zip(self.by_species, values, self._used(), strict=True)
        ]
        whole = xr.concat(parts, "species", join="outer").reindex(
            species=[*settings.species],
            region=settings.model.regions,
            release_region=settings.model.regions,
            tag_group=parts[0].tag_group.values,
        )
        labels = coordinates(**{dim: whole[dim].values for dim in _DIMS.split()})
        return xr.DataArray(variable(_DIMS, whole.values, *about), labels)

    def results(self, fit: TagFit, settings: Settings) -> xr.Dataset:
        observed = [each.observed for each in self.by_species]
        predicted = [each[0] for each in fit.predicted]
        variance = [self._law(fit, each).var() for each in predicted]
        return xr.Dataset(
            {
                "tags_observed": self._labelled(
                    observed, settings, "1", "tags recaptured and reported"
                ),
                "tags_predicted": self._labelled(
                    predicted, settings, "1", "tags expected to be reported"
                ),
                "tags_variance": self._labelled(variance, settings, "1", "variance of that count"),
            }
        )

    def _law(self, fit: TagFit, mean: np.ndarray) -> Any:
        theta, mean = float(np.ravel(fit.dispersion)[0]), mean + FLOOR
        return stats.nbinom(theta, theta / (theta + mean)) if theta else stats.poisson(mean)

    def residuals(self, fit: TagFit, settings: Settings, rng: np.random.Generator) -> xr.Dataset:
        """Randomised quantile residuals. A count that is not whole is first rounded at random."""
        found = []
        for each, (mean,) in zip(self.by_species, fit.predicted, strict=True):
            law, counts = self._law(fit, mean), np.floor(each.observed + rng.random(mean.shape))
            residual = quantile_residuals(law, counts, rng)
            found.append(np.where((mean > _POSSIBLE) | (counts > 0), residual, np.nan))
        return xr.Dataset(
            {"residual_tags": self._labelled(found, settings, "1", "quantile residual")}
        )

    @classmethod
    def planned_rows(cls, scenario: ScenarioInputs, wanted: Collection[str]) -> dict[str, Rows]:
        releases = list(planned_releases(scenario.settings)) if "tag_releases" in wanted else []
        found: dict[str, Rows] = {"tag_releases": iter(releases)} if releases else {}
        if not releases and "tag_recaptures" in wanted and "tag_releases" in scenario.tables:
            releases = scenario.tables["tag_releases"].rows[:1].to_dict("records")
        for first in releases[:1]:
            place = {key: first.get(key, "") for key in ("species", "year", "region")}
            none = {"release_year": place["year"], "release_region": place["region"], "count": 0}
            found["tag_recaptures"] = iter([place | none])
        return found

    def redrawn(
        self, fit: TagFit, truth: TagFit, rng: np.random.Generator, planned: Collection[str] = ()
    ) -> Self:
        """A draw of more fish than a batch released is thinned at random to that number."""
        parts = []
        for each, (mean,), used in zip(self.by_species, truth.predicted, self._used(), strict=True):
            counts = self._law(truth, mean).rvs(mean.shape, random_state=rng) * (used * mean > 0)
            most = np.floor(each.released + 1e-9).astype(int)
            for at in map(tuple, np.argwhere(counts.sum((0, 3, 4, 5, 6)) > most)):
                own = counts[:, at[0], at[1]]
                own[...] = rng.multivariate_hypergeometric(own.ravel(), most[at]).reshape(own.shape)
            parts.append(replace(each, observed=counts.astype(float)))
        return replace(self, by_species=parts)

    def tables(self, scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
        pairs = zip(tagged_species(scenario), self.by_species, strict=True)
        return {
            "tag_recaptures": pd.concat(TagCells(scenario, n).rows(x.observed) for n, x in pairs)
        }


@dataclass(frozen=True)
class SpeciesRecaptures:
    tagging: Tagging
    observed: Array  # over the axes of `TagCells`
    released: Array  # release year, batch
    length_group: np.ndarray  # batch
    labels: tuple[str, ...]  # of length group × fleets × sex × age group

    @classmethod
    def of(cls, cells: TagCells, model: Model, graph: ParameterGraph) -> Self:
        labels = tuple(cells.labels())
        return cls(
            cells.tagging(model, graph), cells.observed, cells.released, cells.length_group, labels
        )

    def labelled(self, values: np.ndarray, settings: Settings) -> xr.DataArray:
        releases, model = self.tagging.releases, settings.model
        by_batch = values.transpose(2, 1, 0, 5, 3, 4, 6).reshape(
            *values.shape[2::-1], len(model.regions), -1
        )
        groups = len(self.labels) // by_batch.shape[-1]
        whole = np.full((len(model.regions), groups, *by_batch.shape[1:]), np.nan)
        whole[releases.region, self.length_group] = by_batch
        whole = whole.transpose(2, 0, 3, 4, 1, 5)
        labels = (
            [[*settings.species][releases.species]],
            releases.years + model.first_year,
            model.regions,
            np.arange(len(values)),
            model.regions,
            list(self.labels),
        )
        return xr.DataArray(
            whole.reshape(1, *whole.shape[:4], -1), list(zip(_DIMS.split(), labels, strict=True))
        )


def count_nll(count: Array, mean: Array, theta: Array | None) -> Array:
    """The Poisson's, or that of a negative binomial with variance μ + μ² / θ. Any count will do."""
    xp = namespace(mean, count)
    found = _log_gamma(count + 1) - count * xp.log(mean)
    if theta is None:
        return found + mean
    found = found + (theta + count) * xp.log1p(mean / theta)
    return found + count * xp.log(theta) + _log_gamma(theta) - _log_gamma(count + theta)


def _log_gamma(x: Array) -> Array:
    """By Stirling's series at x + 8, to 1e-12. Its derivatives cost far less than JAX's own."""
    xp, z = namespace(x), x + 8
    series = sum(term / z ** (2 * n + 1) for n, term in enumerate(_STIRLING))
    rising = math.prod(x + n for n in range(8))
    return (z - 0.5) * xp.log(z) - z + math.log(2 * math.pi) / 2 + series - xp.log(rising)
