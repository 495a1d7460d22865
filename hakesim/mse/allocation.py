"""How a TAC is split among fleets and species."""

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.operating_model import OperatingModel, Start
from hakesim.population.model import Rates
from hakesim.population.step import Fishing


def recent_catch(om: OperatingModel) -> np.ndarray:
    """The catch (s, k) of the years that set the shares."""
    years = om.projection.allocation_years
    catch = om.model.removals.catch[-years:].sum(0)
    if not catch.any():
        raise InputError(
            f"projection.allocation_years: nothing was caught in the last {years} years, so a "
            "TAC cannot be split among fleets. Use more years."
        )
    return np.asarray(catch)


class Allocation:
    """Each fleet keeps its recent share of the catch.

    Within a fleet, "catch_shares" keeps the recent split between species. "fished_ratio" keeps
    the ratio of their fished proportions, so that the split follows their biomass.
    """

    def __init__(self, om: OperatingModel, rates: Rates, start: Start, fishing: Fishing) -> None:
        catch, self._fleet = recent_catch(om), om.model.removals.fleet
        self._shares = catch / catch.sum()
        self._follows_biomass = om.projection.species_split == "fished_ratio"
        recent = start.recent_fishing[:, -om.projection.allocation_years :]
        self._fished = sum(recent.swapaxes(0, 1))
        self._mass = fishing.selected_mass * rates.dynamics.half_survival[..., None, :, :]
        self._regions = fishing.regions

    @property
    def fished_species(self) -> np.ndarray:
        return np.asarray(self._shares.any(-1))

    def split(self, tac: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The catch wanted (replicate, s, k), from a TAC by replicate, or by species as well."""
        if tac.ndim == 2:
            of_species = self._shares.sum(-1, keepdims=True)
            return tac[..., None] * self._shares / np.where(of_species > 0, of_species, 1.0)
        if not self._follows_biomass:
            return tac[:, None, None] * self._shares

        wanted = np.zeros((len(tac), *self._shares.shape))
        for k, regions in enumerate(self._regions):
            present = numbers if regions.all() else numbers[:, :, :, regions]
            wanted[..., k] = np.einsum("nsgra,nsga->ns", present, self._mass[:, :, k])
        # The floor leaves a fleet's share defined when all its fish are gone.
        wanted = np.maximum(wanted, 1e-100) * self._fished
        for fleet in np.unique(self._fleet[self._shares.any(0)]):
            own = self._fleet == fleet
            weight = np.ascontiguousarray(wanted[..., own]).reshape(len(tac), -1).sum(-1)
            wanted[..., own] *= (tac * self._shares[:, own].sum() / weight)[:, None, None]
        return wanted
