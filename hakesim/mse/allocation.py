"""How a TAC is split among fleets, species and regions."""

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.advice import Advice
from hakesim.mse.operating_model import OperatingModel, Start
from hakesim.population.arrays import replicates_innermost
from hakesim.population.model import Rates
from hakesim.population.removals import sum_by
from hakesim.population.step import Fishing


class Allocation:
    """Splits a TAC among *parts*: each recent removal in each of its regions.

    Each fleet keeps its recent share of the catch. Within a fleet, "fished_ratio" keeps the
    ratios of the fished proportions, so that the split follows biomass. "catch_shares" keeps
    the split between species and removals, and only that between regions follows biomass.
    """

    def __init__(self, om: OperatingModel, rates: Rates, start: Start) -> None:
        removals, years, count = (
            om.model.removals,
            om.projection.allocation_years,
            len(start.survivors),
        )
        catch = removals.catch[-years:].sum(0)
        if not catch.any():
            raise InputError(
                f"projection.allocation_years: nothing was caught in the last {years} years, so a "
                "TAC cannot be split among fleets. Use more years."
            )
        removal, self.region = np.nonzero(removals.regions[-1] & catch.any(0)[:, None])
        self.fleet = removals.fleet[removal]
        whole = om.model.fishing(rates, -1)
        self.fishing = Fishing(
            replicates_innermost(whole.selectivity[..., removal, :, :], 4, count),
            replicates_innermost(whole.selected_mass[..., removal, :, :], 4, count),
            np.eye(removals.regions.shape[-1])[self.region],
        )
        self._mass = self.fishing.selected_mass * rates.dynamics.half_survival[..., None, :, :]
        self._fished = sum(start.recent_fishing[:, -years:, :, removal].swapaxes(0, 1))

        # Parts are pooled in groups, each of which has a fixed share of the TAC.
        self._species = species = np.arange(len(catch))[:, None]
        if om.projection.species_split == "fished_ratio":
            self._group = self.fleet + 0 * species
            self._shares = removals.by_fleet(catch, len(om.settings.fleets)).sum(0)
        else:
            self._group, self._shares = species * catch.shape[1] + removal, catch.ravel()

    def split(self, advice: Advice, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The catch wanted (replicate, s, part), and where some TAC has no fishery to take it."""
        biomass = [
            np.einsum("nsga,nsga->ns", numbers[:, :, :, region], self._mass[:, :, part])
            for part, region in enumerate(self.region)
        ]
        # The floor leaves a fleet's share defined when all its fish are gone.
        weight = np.maximum(np.stack(biomass, -1), 1e-100) * self._fished
        weight = weight * ~advice.closed[:, None, self.fleet, self.region]
        weight = _shared_out(self._shares[None], weight, self._group)[0]
        places = self._species, self.fleet, self.region
        cell = np.ravel_multi_index(places, advice.tac.shape[1:], mode="clip")
        return _shared_out(advice.tac.reshape(len(weight), -1), weight, cell)


def _shared_out(
    amounts: np.ndarray, weight: np.ndarray, label: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each label's amount, shared by weight; and the replicates with an amount that has none."""
    total = sum_by(weight.reshape(len(weight), -1), label.ravel(), amounts.shape[1])
    portion = weight / np.where(total > 0, total, 1.0)[:, label]
    return amounts[:, label] * portion, ((amounts > 0) & (total == 0)).any(1)
