"""How a TAC is split among fleets, species and regions."""

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.loop.kernels import BiomassIndex, share_out
from hakesim.mse.operating_model.model import OperatingModel, StartingState
from hakesim.mse.procedures.decision import Decision
from hakesim.population.discards import exposed
from hakesim.population.model import Rates
from hakesim.population.processes.removals import Removals
from hakesim.population.processes.selectivity.retention import Part
from hakesim.population.reference_points.equilibrium import CatchShares, Equilibrium
from hakesim.population.rows import rate_rows, replicates_last, sum_by_label
from hakesim.population.step.annual_step import Fishing, Outcome
from hakesim.scenario.tables.biology import FUTURE


class Allocation:
    """Splits a TAC among *parts*: each recent removal in each of its regions.

    Each fleet keeps its recent share of the catch. Within a fleet, "fished_ratio" keeps the
    ratios of the fished proportions, so that the split follows biomass. "catch_shares" keeps
    the split between species and removals, and only that between regions follows biomass.
    A species that was not caught when the others last were is fished only under a TAC of its own.
    """

    def __init__(self, om: OperatingModel, rates: Rates, start: StartingState) -> None:
        removals, count, catch = om.model.removals, len(start.survivors), om.history.recent_catch
        if not catch.any():
            raise InputError(
                f"{om.scenario.name}: has no catch in any year, so a TAC cannot be split among "
                "fleets. Give them a small catch in the last year, in the shares that are meant."
            )
        removal, region = np.nonzero(removals.regions[-1] & catch.any(0)[:, None])
        whole, everywhere = om.model.fishing(rates, FUTURE), np.eye(removals.regions.shape[-1])
        self.fishing = Fishing(
            whole.selectivity[..., removal, :, :],
            whole.selected_mass[..., removal, :, :],
            everywhere[region],
        )
        self._discarded = None
        if om.model.selectivity.has_discards:
            self._discarded = om.model.selected(rates, FUTURE, Part.DISCARDED)[1][
                ..., removal, :, :
            ]
        self.parts = Removals(
            removals.fleet[removal],
            removals.sexes[removal],
            self.fishing.regions[None],
            None,
            removals.pooled[removal],
            removals.counted[removal],
        )
        # From here on, one axis runs over species × part.
        species, part = np.divmod(np.arange(len(catch) * len(removal)), len(removal))
        self._shape = len(catch), len(removal), count
        removal, region = removal[part], region[part]
        fleet = removals.fleet[removal]
        self._places = {
            "species": species,
            "fleet": fleet,
            "region": region,
            "country": om.history.country_of_fleet[fleet],
        }
        self._sizes = {dim: len(om.labels.get(dim, [0])) for dim in self._places}
        mass = whole.selected_mass * rates.dynamics.half_survival[..., None, :, :]
        mass = rate_rows(mass, 4)
        mass = mass.reshape(-1, *mass.shape[2:])
        row, is_caught = species * catch.shape[1] + removal, catch[species, removal] > 0
        within = (everywhere[region] > 0) & is_caught[:, None]
        self._biomass = BiomassIndex(mass, row, species, within, np.zeros(len(row)))
        self._rates = rates
        self._is_protected = om.history.is_protected[species]
        recent = start.recent_fishing.sum(1)
        self._fished = replicates_last(recent[:, species, removal], 1, count)

        # Parts are pooled in groups, each of which has a fixed share of the TAC.
        if om.projection.species_split == "fished_ratio":
            pool = np.cumsum(om.history.is_protected) * om.history.is_protected
            groups = pool[:, None] * self._sizes["fleet"] + removals.fleet
            self._group, shares = groups.ravel()[row], np.bincount(groups.ravel(), catch.ravel())
        else:
            self._group, shares = row, catch.ravel()
        self._shares = replicates_last(shares, 1, count)

    def split(self, decision: Decision, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The catch wanted (species, part, replicate), and where some TAC has no fishery."""
        # The floor leaves a fleet's share defined when all its fish are gone.
        weight = np.maximum(self._biomass(numbers), 1e-100)
        weight *= self._fished
        if decision.tac.shape[1] == 1:
            weight[self._is_protected] = 0
        if decision.closed is not None:
            shape = len(decision.closed), self._sizes["fleet"], self._sizes["region"]
            closed = np.broadcast_to(decision.closed, shape)
            weight *= ~closed[:, self._places["fleet"], self._places["region"]].T
        weight = share_out(self._shares, weight, self._group)[0]
        places = self._places
        if decision.areas:
            places = places | {"region": np.take(decision.areas, places["region"])}
        cell = np.ravel_multi_index(tuple(places.values()), decision.tac.shape[1:], "clip")
        amounts = np.array(decision.tac.reshape(len(decision.tac), -1).T, order="C")
        wanted, untaken = share_out(amounts, weight, cell)
        return wanted.reshape(self._shape), untaken

    def equilibrium(self) -> Equilibrium:
        """The fishery if every TAC is split in this way."""
        group, ratio = self._group.reshape(self._shape[:2]), self._fished.reshape(self._shape)
        return Equilibrium.of(
            self._rates, self.fishing, CatchShares(group, self._shares[group, 0], ratio, True)
        )

    def exploitable_biomass(self, numbers: np.ndarray) -> np.ndarray:
        return self._biomass(numbers).reshape(self._shape)

    def discards(self, numbers: np.ndarray, outcome: Outcome) -> np.ndarray:
        """In kt: species, part, replicate."""
        if self._discarded is None:
            return 0 * outcome.catch
        present, fished, rate = (
            np.ascontiguousarray(np.moveaxis(each, -1, 0))
            for each in (numbers, outcome.fished, outcome.fished_proportion)
        )
        mortality, is_continuous = self._rates.biology.mortality, self._rates.dynamics.is_continuous
        met = exposed(present, fished, rate, self.fishing, mortality, is_continuous)
        return np.ascontiguousarray(np.moveaxis((met * self._discarded).sum((-2, -1)), 0, -1))

    def where_fished(self, allowed: np.ndarray) -> np.ndarray:
        """Whether there is fishing (species, fleet, region, replicate or 1)."""
        is_fished = allowed > 0
        if (is_fished == is_fished[..., :1]).all():
            is_fished = is_fished[..., :1]
        return self.total(is_fished.astype(float), "species", "fleet", "region") > 0

    def total(self, by_part: np.ndarray, *dims: str) -> np.ndarray:
        """(species, part, replicate) summed to (*dims, replicate)."""
        shape, count = [self._sizes[dim] for dim in dims], by_part.shape[-1]
        cell = np.ravel_multi_index([self._places[dim] for dim in dims], shape)
        totals = sum_by_label(by_part.reshape(-1, count), cell, int(np.prod(shape)))
        return np.asarray(totals.reshape(*shape, count))
