"""A harvest rule with its short-term forecast, and the shortcut that applies it to the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from hakesim.errors import InputError
from hakesim.mse.procedures.controls import amounts, by_label
from hakesim.mse.procedures.decision import BuiltIn, Decision, Needs, like_tac
from hakesim.mse.procedures.manager_data import ManagerData
from hakesim.population.reference_points.forecast import Status
from hakesim.scenario.schema import rules

_SYMBOLS = {"spawning_biomass_msy": " B_MSY", "unfished_spawning_biomass": " K", "absolute": ""}
_ERROR = "_assessment_error"
ESTIMATES = (
    "spawning_biomass",
    "unfished_spawning_biomass",
    "spawning_biomass_msy",
    "fished_proportion_msy",
)
ESTIMATED = tuple(f"estimated_{name}" for name in ESTIMATES)


def _by_species(rule: rules.HarvestRule, known: ManagerData) -> dict[str, np.ndarray]:
    found = {}
    for key in ("trigger", "limit", "fishing_mortality"):
        if getattr(rule, key) is not None:
            found[key] = by_label(getattr(rule, key), known, "species")
            if lacking := list(known.labels["species"][np.isnan(found[key])]):
                raise InputError(f"The harvest rule's '{key}' has no value for {lacking[0]}.")
    if (found["limit"] > found["trigger"]).any():
        raise InputError("The harvest rule's 'limit' is above its 'trigger'. Change either.")
    return found


def harvest_needs(rule: rules.HarvestRule, known: ManagerData) -> Needs:
    _by_species(rule, known)
    return Needs(stored=ESTIMATED)


def harvest(
    rule: rules.HarvestRule, status: Status, known: ManagerData, species: Sequence[str]
) -> Decision:
    """The TAC that takes the rule's F. Where the status is not known, the last TAC stays.

    `species` are those of the status, in its order.
    """
    order, biomass = [known.place("species", name) for name in species], status.spawning_biomass
    stated = {key: values[order] for key, values in _by_species(rule, known).items()}
    level = biomass if rule.of == "absolute" else biomass / getattr(status, rule.of)
    width = np.maximum(stated["trigger"] - stated["limit"], 1e-300)
    share = ((level - stated["limit"]).clip(0, width)) / width
    target = stated.get("fishing_mortality", status.fishing_mortality_msy)
    mortality = rule.fraction * target * share
    catch = np.where(status.is_fished, status.catch_at(np.nan_to_num(mortality)), 0)
    has_failed = (np.isnan(mortality + catch) & status.is_fished).any(1)
    has_failed |= np.isnan(biomass).any(1)
    steps = {"spawning biomass": biomass, "share of the target F": share, "F": mortality}
    working = {
        f"{step} of {name}": values[:, s]
        for s, name in enumerate(species)
        for step, values in (steps | {"catch": catch}).items()
    }
    back = np.argsort(order)
    tac = catch[:, back] if rule.by_species else np.c_[sum(catch.T)]
    found = Decision(
        np.where(has_failed[:, None], 0, tac)[..., None, None, None],
        working=working,
        estimates={f"estimated_{name}": getattr(status, name)[:, back] for name in ESTIMATES},
    )
    if has_failed.any():
        held = like_tac(known.last_tac) * found.usual_shares(known)
        found = replace(found, tac=np.where(like_tac(has_failed), held, found.tac))
    return replace(found, bound={"failed_fit": has_failed})


def harvest_in_words(rule: rules.HarvestRule) -> str:
    target = "F_MSY" if rule.fishing_mortality is None else f"F = {amounts(rule.fishing_mortality)}"
    trigger, limit = (amounts(each, _SYMBOLS[rule.of]) for each in (rule.trigger, rule.limit))
    target = target if rule.fraction == 1 else f"{rule.fraction:g} × {target}"
    return target + f", falling from a biomass of {trigger} to zero at {limit}" * bool(rule.trigger)


@dataclass(frozen=True)
class Shortcut(BuiltIn):
    rule: rules.Shortcut

    def prepare(self, known: ManagerData) -> Needs:
        return harvest_needs(self.rule, known)._replace(sees_truth=True)

    def decide(self, known: ManagerData) -> Decision:
        if known.truth is None:
            raise InputError(
                "The shortcut needs the whole true stock: a projection, not by country"
            )
        rule, species = self.rule, xr.DataArray(np.ones(len(known.labels["species"])), dims="s")
        noise = known.chance.normal(0, species).values
        if _ERROR in known.memory:
            kept = rule.autocorrelation ** (known.year - known.memory[f"{_ERROR}_year"].values)
            noise = kept * known.memory[_ERROR].values + np.sqrt(1 - kept**2) * noise
        status = known.truth.scaled((1 + rule.bias) * np.exp(rule.sd * noise - rule.sd**2 / 2))
        errors = {_ERROR: noise, f"{_ERROR}_year": np.full(noise.shape, float(known.year))}
        memory = {name: xr.Variable(("replicate", "species"), x) for name, x in errors.items()}
        return replace(harvest(rule, status, known, list(known.labels["species"])), memory=memory)

    def __str__(self) -> str:
        rule = self.rule
        return (
            f"{harvest_in_words(rule)}, on the true stock with a bias of {rule.bias:+.0%} and an "
            f"error of sd {rule.sd:g} and autocorrelation {rule.autocorrelation:g}"
        )
