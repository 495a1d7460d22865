"""How a TAC is split among fleets, species and regions."""

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.loop.conditions import Conditions
from hakesim.mse.loop.kernels import share_out
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.operating_model.stock import Stock
from hakesim.mse.procedures.decision import Decision
from hakesim.population.reference_points.equilibrium import CatchShares, Equilibrium
from hakesim.population.rows import replicates_last, sum_by_label


class Allocation:
    """Splits a TAC among *parts*: each recent fishery in each of its regions.

    Each fleet keeps its recent share of the catch. Within a fleet, "fished_ratio" keeps the
    ratios of the fished proportions, so that the split follows biomass. "catch_shares" keeps
    the split between species and fisheries, and only that between regions follows biomass.
    A species that was not caught when the others last were is fished only under a TAC of its own.
    """

    def __init__(self, om: OperatingModel, stock: Stock, count: int) -> None:
        design, catch = om.design, om.design.fishery_catch
        if not catch.any():
            raise InputError(
                f"{om.name}: has no catch in any year, so a TAC cannot be split among "
                "fleets. Give them a small catch in the last year, in the shares that are meant."
            )
        fishery, region = design.parts
        self.fleet_of_part = design.fleet_of_fishery[fishery]
        self._shape = len(catch), len(fishery), count
        self.recent = replicates_last(stock.fishery_effort[..., fishery], 2, count)
        # From here on, one axis runs over species × part.
        species, part = np.divmod(np.arange(len(catch) * len(fishery)), len(fishery))
        fleet = self.fleet_of_part[part]
        self._places = {
            "species": species,
            "fleet": fleet,
            "region": region[part],
            "country": om.history.country_of_fleet[fleet],
        }
        self._sizes = {dim: len(om.labels.get(dim, [0])) for dim in self._places}
        self._is_protected = design.protected[species]

        # Parts are pooled in groups, each of which has a fixed share of the TAC.
        row = species * catch.shape[1] + fishery[part]
        if om.projection.species_split == "fished_ratio":
            pool = np.cumsum(design.protected) * design.protected
            groups = pool[:, None] * self._sizes["fleet"] + design.fleet_of_fishery
            self._group, shares = groups.ravel()[row], np.bincount(groups.ravel(), catch.ravel())
        else:
            self._group, shares = row, catch.ravel()
        self._shares = replicates_last(shares, 1, count)

    def open_to(self, decision: Decision, effort: np.ndarray) -> np.ndarray:
        """`effort` (species, part, replicate), without the parts that may not fish."""
        weight = effort.reshape(-1, self._shape[-1])
        if decision.tac.shape[1] == 1 and self._is_protected.any():
            weight = weight * ~self._is_protected[:, None]
        if decision.closed is not None:
            shape = len(decision.closed), self._sizes["fleet"], self._sizes["region"]
            closed = np.broadcast_to(decision.closed, shape)
            weight = weight * ~closed[:, self._places["fleet"], self._places["region"]].T
        return weight.reshape(self._shape)

    def split(self, decision: Decision, biomass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The catch wanted (species, part, replicate), and where some TAC has no fishery."""
        # The floor leaves a fleet's share defined when all its fish are gone.
        weight = self.open_to(decision, np.maximum(biomass, 1e-100) * self.recent)
        weight = share_out(self._shares, weight.reshape(-1, self._shape[-1]), self._group)[0]
        places = self._places
        if decision.areas:
            places = places | {"region": np.take(decision.areas, places["region"])}
        cell = np.ravel_multi_index(tuple(places.values()), decision.tac.shape[1:], "clip")
        amounts = np.array(decision.tac.reshape(len(decision.tac), -1).T, order="C")
        wanted, untaken = share_out(amounts, weight, cell)
        return wanted.reshape(self._shape), untaken

    def equilibrium(self, under: Conditions) -> Equilibrium:
        """The fishery if every TAC is split in this way."""
        group = self._group.reshape(self._shape[:2])
        shares = CatchShares(group, self._shares[group, 0], self.recent, True)
        return Equilibrium.of(
            under.dynamics, under.curve, under.spawning_mass, under.fishing, shares
        )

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
