"""Rules that rest on a biomass: an assessed one, or the true one."""

from dataclasses import dataclass

import numpy as np

from hakesim.errors import InputError
from hakesim.mse.procedures.decision import BuiltIn, Decision
from hakesim.mse.procedures.index_rules import indices_of, or_last_tac, reference
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.mse.procedures.production import Assumptions, fit_production
from hakesim.scenario.schema import rules

TRUE_CATCH = "catch_at_fmsy"


@dataclass(frozen=True)
class HockeyStick(BuiltIn):
    rule: rules.HockeyStick

    def decide(self, known: ManagerData) -> Decision:
        rule, working, tac = self.rule, dict[str, np.ndarray](), np.zeros(len(known))
        for species in rule.species:
            capacity, growth, biomass = self._assess(known, species)
            ramp = np.clip((biomass / capacity - rule.limit) / (rule.trigger - rule.limit), 0, 1)
            own = rule.fraction * growth / 2 * ramp * biomass
            found = {"K": capacity, "r": growth, "biomass": biomass, "TAC": own}
            working |= {f"{name} of {species}": values for name, values in found.items()}
            tac += own
        return or_last_tac(tac, known, working, "failed_fit")

    def _assess(self, known: ManagerData, species: str) -> np.ndarray:
        rule, last = self.rule, known.year - 1
        used = list(indices_of({species: rule.species[species]}))
        first = min(known.first_observed(name, species, source) for name, _, source, _ in used)
        total, coverage = np.zeros((2, last + 1 - first, len(known)))
        for name, _, source, weight in used:
            relative = known.series(name, first, last, species, source)
            relative = relative / reference(known, rule.reference_years, name, species, source)
            is_there = ~np.isnan(relative)
            total += np.log(np.where(is_there, relative, 1) + 1e-300) * weight
            coverage += is_there * weight
        index = total / np.maximum(coverage, 1e-300)
        coverage /= sum(weight for *_, weight in used)

        catch = known.series("catch", first, last, species).sum(1) + np.zeros(len(known))
        # A catch that is not yet published is taken to follow the TAC.
        tacs = known.series("tac", known.latest("catch"), last)
        published = len(catch) - len(tacs)
        catch[published + 1 :] = (
            catch[published] * tacs[1:] / np.where(tacs[0] > 0, tacs[0], np.inf)
        )
        assumed = Assumptions(
            *(rule.growth_median, rule.growth_sd, rule.species[species].depletion),
            *(rule.depletion_sd, rule.process_sd, rule.index_sd),
        )
        return np.asarray(
            fit_production(catch.T.copy(), index.T.copy(), coverage.T.copy(), assumed)
        )

    def __str__(self) -> str:
        rule = self.rule
        return (
            f"{rule.fraction:g} F_MSY from a production model of {' and of '.join(rule.species)}, "
            f"refitted each year, falling from {rule.trigger:g} K to zero at {rule.limit:g} K"
        )


@dataclass(frozen=True)
class PerfectFmsy(BuiltIn):
    rule: rules.PerfectFmsy

    def decide(self, known: ManagerData) -> Decision:
        if TRUE_CATCH not in known.extras:
            raise InputError(
                "perfect_fmsy needs the whole true stock: a projection, not by country"
            )
        catch = known.extras.variables[TRUE_CATCH].transpose("replicate", "species").values
        return Decision(self.rule.fraction * catch[:, :, None, None, None])

    def __str__(self) -> str:
        return f"A yardstick: each species at {self.rule.fraction:g} F_MSY, with the truth known"


@dataclass(frozen=True)
class ConstantCatch(BuiltIn):
    tac: float

    def decide(self, known: ManagerData) -> Decision:
        return Decision.whole(self.tac, known)

    def __str__(self) -> str:
        return f"A TAC of {self.tac:g} kt every year" if self.tac else "No fishing"
