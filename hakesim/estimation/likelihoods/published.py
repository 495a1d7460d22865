"""Another assessment's figures as log-normal priors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hakesim.population.arrays import Array, namespace
from hakesim.population.history import Year
from hakesim.population.model import Model, Rates
from hakesim.population.reference_points.traced_msy import traced_msy
from hakesim.scenario.schema.settings import Settings

_FIGURES = ("spawning_biomass", "unfished_spawning_biomass", "msy", "spawning_biomass_msy")


@dataclass(frozen=True)
class PublishedPriors:
    log_figure: Array  # figure, species
    precision: Array  # figure, species: 1 / sd², or 0 where there is no prior
    year: np.ndarray  # species: of the spawning biomass
    msy_years: int  # 0 if neither MSY nor B_MSY has a prior

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        log_figure, precision = np.zeros((2, len(_FIGURES), len(settings.species)))
        year = np.zeros(len(settings.species), int)
        for s, species in enumerate(settings.species.values()):
            if (published := species.published) and published.prior_sd:
                year[s] = published.year - settings.model.first_year
                for place, name in enumerate(_FIGURES):
                    if figure := getattr(published, name):
                        log_figure[place, s] = np.log(figure)
                        precision[place, s] = published.prior_sd**-2
        msy_years = settings.model.msy_years if precision[2:].any() else 0
        return cls(log_figure, precision, year, msy_years) if precision.any() else None

    def before(self, end: int) -> Self:
        """Without those of an assessment that had later data."""
        return replace(self, precision=self.precision * (self.year < end))

    def nll(self, model: Model, history: Year, rates: Rates) -> Array:
        ours = [
            history.spawning_biomass[..., self.year, np.arange(len(self.year))],
            rates.stock_recruit.unfished_spawning_biomass,
        ]
        if self.msy_years:
            msy = traced_msy(model, rates, history.fished_proportion[..., -self.msy_years :, :, :])
            ours += [msy.catch.sum(-1), msy.spawning_biomass.sum(-1)]
        log = namespace(history.numbers).log
        return sum(
            (self.precision[place] * (log(own + 1e-30) - self.log_figure[place]) ** 2).sum(-1) / 2
            for place, own in enumerate(ours)
        )
